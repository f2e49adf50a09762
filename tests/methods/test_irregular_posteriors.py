"""The Bayes methods on heavy tails, thresholds, atoms and infinite lives."""

import numpy as np
import pytest
from lives import sample_and_model
from scipy import special, stats

import kumabayes as kb


def weighted_quantiles(values, weights, shares):
    order = np.argsort(values, axis=None)
    values, weights = values.ravel()[order], weights.ravel()[order]
    return np.interp(shares, (np.cumsum(weights) - weights / 2) / weights.sum(), values)


@pytest.mark.parametrize("times", [[500, 700], [500, 700, 800], [500, 700, 800, 850]], ids=len)
def test_a_lognormal_with_few_failures_has_quantiles(times):
    sample = kb.Sample([*times, 1000], ["failed"] * len(times) + ["right"], [1] * len(times) + [8])
    fit = kb.fit(sample, "lognormal")
    # In log sigma and z = (log 1000 - mu) / sigma, the posterior has no heavy tail.
    log_sigma, z = np.meshgrid(np.arange(-5, 16, 0.02), np.arange(-6, 4, 0.02))
    sigma = np.exp(log_sigma)
    log = 8 * special.log_ndtr(-z) + (1 - len(times)) * log_sigma
    log -= sum((z + np.log(time / 1000) / sigma) ** 2 for time in times) / 2
    logs = np.log(1000) + sigma * (special.ndtri(0.1) - z)
    expected = weighted_quantiles(logs, special.softmax(log), [0.1, 0.5, 0.9])
    low, high = fit.interval("B10", 0.8)
    assert np.log([low, fit.estimate("B10", "absolute"), high]) == pytest.approx(expected, abs=0.01)


def test_a_reliability_that_may_be_exactly_one():
    """Before the threshold R(t) is 1, so its posterior has an atom."""
    sample, model = sample_and_model("two-parameter exponential: the MLE is the first failure")
    fit, first = kb.fit(sample, model), sample.failures.min()
    gap, rate = np.meshgrid(np.arange(0.001, 2, 0.002), np.arange(0.002, 1.5, 0.004))
    exposure = sample.count @ (sample.time - first) + sample.units * gap
    weights = special.softmax((len(sample.failures) + 1) * np.log(rate) - rate * (4 + exposure))
    values = np.exp(-rate * np.maximum(3.1 - first + gap, 0))
    low = weighted_quantiles(values, weights, 0.025)
    assert fit.interval("R(3.1)") == pytest.approx((low, 1), rel=1e-3)
    assert fit.interval("F(3.1)") == pytest.approx((0, 1 - low), rel=1e-2)
    assert fit.estimate("R(3.1)", "absolute") == 1
    assert fit.estimate("R(3.1)") == pytest.approx((weights * values).sum(), rel=1e-4)
    assert fit.probability("R(3.1) < 1") == pytest.approx(weights[values < 1].sum(), abs=0.01)


@pytest.mark.parametrize("method", ["lindley", "tk"])
def test_the_approximations_decline_a_maximum_at_the_edge_of_the_data(method):
    with pytest.raises(kb.NoEstimateError, match="edge"):
        kb.fit(*sample_and_model("a Pareto by formula"), method)


def test_a_life_that_may_be_infinite_has_a_lower_bound():
    times = np.array([0.5, 1.0, 1.2, 2.0, 3.1])
    sample = kb.Sample([*times, 6], ["failed"] * 5 + ["right"], [1] * 5 + [6])
    fit = kb.fit(sample, kb.Model("cure(exponential)", rate="gamma(4,8)", cured="beta(2,2)"))
    rate, cured = np.meshgrid(np.arange(0.002, 2.5, 0.004), np.arange(0.001, 1, 0.002))
    log = 8 * np.log(rate) - rate * (8 + times.sum()) + np.log(cured) + 6 * np.log1p(-cured)
    weights = special.softmax(log + 6 * np.log(cured + (1 - cured) * np.exp(-6 * rate)))
    medians = np.where(cured < 0.5, stats.expon.ppf(0.5 / (1 - cured)) / rate, 1e300)
    low, high = fit.interval("median", 0.9)
    assert (low, high) == pytest.approx(
        (weighted_quantiles(medians, weights, 0.05), np.inf), rel=3e-3
    )
    with pytest.raises(kb.NoEstimateError, match="never fails"):
        fit.estimate("median")
