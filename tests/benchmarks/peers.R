# Times one fit with its standard errors. Prints the seconds and log L, or nothing if R lacks the package.
# Arguments: the package, a CSV file, the distribution, the terms, and how many fits to time.
arguments <- commandArgs(trailingOnly = TRUE)
if (suppressWarnings(require(arguments[1], character.only = TRUE, quietly = TRUE))) {
  data <- read.csv(arguments[2])
  formula <- as.formula(paste("survival::Surv(time, failed) ~", arguments[4]))
  fitter <- if (arguments[1] == "survival") survival::survreg else flexsurv::flexsurvreg
  fit <- function() {
    fitted <- fitter(formula, data = data, dist = arguments[3])
    vcov(fitted)
    fitted
  }
  fitted <- fit()
  seconds <- replicate(as.integer(arguments[5]), {
    start <- Sys.time()
    fit()
    as.numeric(Sys.time() - start, units = "secs")
  })
  cat(median(seconds), sprintf("%.12g", tail(fitted$loglik, 1)), "\n")
}
