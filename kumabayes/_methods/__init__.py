"""The methods of estimation. Each is an `Estimator` that is fitted to a batch of samples.

Start with `catalogue`, which says what each method is, and `base`, which has their interface.

- Classical methods build on `classical`. `mle` and `mps` maximise a likelihood, with intervals from
  `profile` and `calibrated`. `distances` and `rank_regression` minimise a distance from the
  plotting positions of `positions`.
- Bayes methods are `exact`, `lindley`, `tk`, `ebayes` and `mcmc`.
"""
