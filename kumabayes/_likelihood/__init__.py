"""The censored likelihood, the posterior density and their peaks, for a batch of samples."""
