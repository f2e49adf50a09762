"""The classical methods and their intervals, for thresholds, edges, atoms and regressions."""

import numpy as np
import pytest
from scipy import optimize, stats

import kumabayes as kb
from kumabayes._data.batch import Batch
from kumabayes._data.simulation import simulate
from kumabayes._likelihood.problem import Problem
from kumabayes._methods.mps import MaximumSpacings

RNG = np.random.default_rng(5)
#: Its density is infinite at the threshold, so the likelihood has no local maximum.
STEEP = np.sort(100 + 40 * RNG.weibull(0.6, 30))
SHIFTED = np.sort(5 + RNG.exponential(2, 8))
U_SHAPED = np.sort(10 + 50 * RNG.beta(0.5, 0.6, 40))


def lowest(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxiter": 5000}
    with np.errstate(all="ignore"):
        return optimize.minimize(function, start, method="Nelder-Mead", options=options)


def minus_log_spacings(shares):
    return np.nan_to_num(-np.log(np.diff(shares, prepend=0, append=1)).sum(), nan=np.inf)


def test_spacings_estimate_a_threshold_that_has_no_mle():
    with pytest.raises(kb.NoEstimateError, match="mps"):
        kb.fit(kb.Sample(STEEP), "weibull3", "mle")
    fit = kb.fit(kb.Sample(STEEP), "weibull3", "mps", seed=1, replications=199)

    def objective(shape, threshold, scale):
        return minus_log_spacings(-np.expm1(-(((STEEP - threshold) / scale) ** shape)))

    best = lowest(lambda v: objective(*v), [0.7, 99, 40])
    assert [fit.estimate(q) for q in ("shape", "threshold", "scale")] == pytest.approx(best.x, 1e-5)
    for end in fit.interval("shape"):
        held = lowest(lambda v, end=end: objective(end, *v), best.x[1:])
        assert 2 * (held.fun - best.fun) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)
    lower, upper = fit.interval("shape", kind="bootstrap")
    assert lower < 0.6 < upper < 1


def test_spacings_estimate_bounds_that_have_no_mle():
    with pytest.raises(kb.NoEstimateError, match="mps"):
        kb.fit(kb.Sample(U_SHAPED), "bounded(kumaraswamy)", "mle")

    def objective(v):
        share = (U_SHAPED - v[2]) / (v[3] - v[2])
        return minus_log_spacings(1 - (1 - share ** v[0]) ** v[1])

    fit = kb.fit(kb.Sample(U_SHAPED), "bounded(kumaraswamy)", "mps")
    found = [fit.estimate(name) for name in ("alpha", "beta", "lower", "upper")]
    assert found == pytest.approx(lowest(objective, [0.6, 0.6, 9.5, 60.5]).x, rel=1e-5)


def test_spacings_leave_the_atom_out_of_the_first_gap():
    fit = kb.fit(kb.Sample([0, 0, 0, *SHIFTED]), "zero_inflated(weibull)", "mps")
    assert fit.estimate("zeros") == pytest.approx(3 / (3 + len(SHIFTED) + 1))
    alone = kb.fit(kb.Sample(SHIFTED), "weibull", "mps")
    assert fit.estimate("shape") == pytest.approx(alone.estimate("shape"))


def test_spacings_in_a_regression_run_from_the_failure_before():
    rng = np.random.default_rng(1)
    x = rng.normal(size=20)
    logs = 1 + 0.5 * x + 0.3 * rng.normal(size=20)
    x, logs = x[np.argsort(logs)], np.sort(logs)

    def objective(v):
        law = stats.norm(v[0] + v[1] * x, v[2])
        gaps = law.cdf(logs) - law.cdf(np.r_[-np.inf, logs[:-1]])
        return -np.log(gaps).sum() - law.logsf(logs)[-1]

    sample = kb.Sample(np.exp(logs), columns={"x": x})
    fit = kb.fit(sample, kb.Model("lognormal", covariates="x"), "mps")
    found = [fit.estimate(name) for name in ("mu", "slope_x", "sigma")]
    assert found == pytest.approx(lowest(objective, [1, 0.5, 0.3]).x, rel=1e-5)
    # A simulated rerun holds each value of the covariate in a stratum of its own.
    apart = Batch(tuple(fit.estimator.problem.batch.strata[0].split()))
    assert MaximumSpacings(Problem(fit.model, apart)).values["slope_x"] == pytest.approx(found[1])


def test_a_regression_slope_gets_students_bounds():
    rng, reruns = np.random.default_rng(2), 3999
    x, logs = rng.normal(size=(2, 6))
    line = stats.linregress(x, logs)
    sample, model = kb.Sample(np.exp(logs), columns={"x": x}), kb.Model("lognormal", covariates="x")
    ends = kb.fit(sample, model, "mle", replications=reruns).interval("slope_x", 0.9, "calibrated")
    levels = stats.t(4, line.slope, line.stderr).cdf(ends)
    assert levels == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / reruns))


def test_a_threshold_at_the_first_failure():
    n, excess, reruns = len(SHIFTED), (SHIFTED - SHIFTED[0]).sum(), 3999
    fit = kb.fit(kb.Sample(SHIFTED), "shifted(exponential)", "mle", seed=1, replications=reruns)
    assert fit.maximum == "edge_of_data"
    assert fit.remark.split(".")[0] in " ".join(str(fit).split())
    for kind in ("wald", "wald_log", "fisher", "bootstrap_t"):
        with pytest.raises(kb.NoEstimateError, match="not regular"):
            fit.interval("rate", kind=kind)
    with pytest.raises(kb.NoEstimateError, match="not regular"):
        fit.sd("rate")
    reach = excess / n * np.expm1(stats.chi2(1).ppf(0.95) / 2 / n)
    assert fit.interval("threshold") == pytest.approx((SHIFTED[0] - reach, SHIFTED[0]))
    ends = np.array(fit.interval("threshold", 0.9, "bootstrap"))
    levels = stats.expon.sf(n * n * (SHIFTED[0] - ends) / excess)
    assert levels == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / reruns))
    # The first failure's distance from the threshold, over the mean excess, has an F distribution.
    ends = np.array(fit.interval("threshold", 0.9, "calibrated"))
    levels = stats.f(2, 2 * n - 2).sf(n * (n - 1) * (SHIFTED[0] - ends) / excess)
    assert levels == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / reruns))


def test_a_parameter_at_the_end_of_its_range():
    times = STEEP - 100
    family = kb.Family.from_formula("linear_hazard", cumulative_hazard="a*x + b*x^2")
    fit = kb.fit(kb.Sample(times), family, "mle", replications=199)
    assert (fit.maximum, fit.estimate("b")) == ("end_of_domain", 0)
    lower, upper = fit.interval("b")
    held = optimize.minimize_scalar(
        lambda a: (a * times + upper * times**2 - np.log(a + 2 * upper * times)).sum(),
        bounds=(0, 1),
        options={"xatol": 1e-10},
    )
    assert lower == 0
    assert 2 * (fit.loglik + held.fun) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)
    assert fit.interval("b", kind="calibrated") == pytest.approx((lower, upper))


def test_a_thresholds_profile_stops_where_the_likelihood_turns_up():
    times = np.sort(20 + 50 * np.random.default_rng(3).weibull(1.7, 25))
    fit = kb.fit(kb.Sample(times), "weibull3", "mle")
    assert fit.maximum == "local"
    assert fit.interval("threshold")[1] == pytest.approx(times[0], abs=0.05)
    assert 0.9 < fit.interval("shape")[0] < fit.estimate("shape")
    start = [fit.estimate("shape"), fit.estimate("scale")]
    for end in fit.interval("median"):

        def objective(v, end=end):
            threshold = end - v[1] * np.log(2) ** (1 / v[0])
            return -stats.weibull_min.logpdf(times, v[0], threshold, v[1]).sum()

        drop = fit.loglik + lowest(objective, np.multiply(start, [1.2, 1.3])).fun
        assert 2 * drop == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)


@pytest.mark.parametrize("method", ["rrx", "rry"])
def test_rank_regression_takes_the_threshold_of_highest_correlation(method):
    heights = np.log(-np.log1p(-(np.arange(1, 31) - 0.3) / 30.4))
    best = optimize.minimize_scalar(
        lambda log_gap: -np.corrcoef(np.log(STEEP - STEEP[0] + np.exp(log_gap)), heights)[0, 1]
    )
    fit = kb.fit(kb.Sample(STEEP), "weibull3", method)
    assert STEEP[0] - fit.estimate("threshold") == pytest.approx(np.exp(best.x), rel=1e-4)
    assert fit.correlation == pytest.approx(-best.fun)


def test_the_percentiles_of_a_shifted_exponential_are_a_line():
    line = stats.linregress(-np.log1p(-np.arange(1, 9) / 9), SHIFTED)
    fit = kb.fit(kb.Sample(SHIFTED), "shifted(exponential)", "percentile")
    assert fit.estimate("threshold") == pytest.approx(line.intercept)
    assert fit.estimate("rate") == pytest.approx(1 / line.slope)


def test_a_quantile_inside_the_atom_has_an_upper_limit():
    fit = kb.fit(kb.Sample([0, 0, *SHIFTED]), "zero_inflated(exponential)", "mle", replications=99)
    lower, upper = fit.interval("B10")

    def drop(zeros):
        rate = -np.log(0.9 / (1 - zeros)) / upper
        return (
            fit.loglik - 2 * np.log(zeros) - 8 * np.log((1 - zeros) * rate) + rate * SHIFTED.sum()
        )

    assert fit.estimate("B10") == lower == 0
    least = optimize.minimize_scalar(drop, bounds=(0, 0.1)).fun
    assert 2 * least == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)
    assert fit.interval("B10", kind="calibrated") == pytest.approx((lower, upper))
    assert fit.interval("B1") == (0, 0)


def test_rounding_in_a_narrow_gap_does_not_lose_the_maximum():
    model, truth = kb.Model("weibull"), {"alpha": np.full(600, 0.7), "beta": np.full(600, -9.0)}
    batch = simulate(model, kb.plans.complete(60), truth, np.random.default_rng(1))
    assert not MaximumSpacings(Problem(model, batch)).status.any()
