"""Tests of fit. Start at `tests`, which has `goodness_of_fit` and its bootstrap.

`residuals` puts all units on one scale, and `statistics` measures the distances on it.
"""
