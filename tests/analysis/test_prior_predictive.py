"""What the priors say before the data, and the probability of a comparison after them."""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._analysis.prior_predictive import prior_curves

RATE = stats.gamma(3, scale=1 / 200)
MODEL = kb.Model("exponential", rate="gamma(3,200)")


def test_a_prior_predictive_table_has_the_quantiles_of_each_quantity():
    table = kb.prior_predictive(MODEL, ["mean", "R(50)"], prob=0.8).set_index("quantity")
    rates, found = RATE.ppf([0.5, 0.9, 0.1]), table[["median", "lower", "upper"]]
    np.testing.assert_allclose(found, [1 / rates, np.exp(-50 * rates)], rtol=1e-3)


def test_the_curves_are_those_of_the_priors():
    curves = prior_curves(MODEL)
    np.testing.assert_allclose(curves.median, np.exp(-curves.times * RATE.median()), atol=1e-3)
    np.testing.assert_allclose(curves.lower, np.exp(-curves.times * RATE.ppf(0.975)), atol=2e-3)
    assert curves.median[0] > 0.98
    assert curves.median[-1] < 0.02


def test_a_hierarchical_prior_predicts_any_group():
    model = kb.Model("lognormal", by="lot", mu="normal(normal(2,3),4)")
    table = kb.prior_predictive(model, ["mu[A]", "mu[A] - mu[new]"])
    np.testing.assert_allclose(table.upper, stats.norm([2, 0], [5, 32**0.5]).ppf(0.975), rtol=5e-3)
    with pytest.raises(kb.InputError, match=r"sigma\[A\] has the improper prior"):
        kb.prior_predictive(model, "B10[A]")


def test_a_life_that_the_priors_allow_to_be_infinite():
    model = kb.Model("cure(exponential)", rate=1, cured="uniform(0,0.8)")
    (row,) = kb.prior_predictive(model, "median").itertuples()
    assert (row.median, row.upper) == pytest.approx((np.log(6), np.inf), rel=1e-3)
    assert "never fails" in row.note


HOURS = np.array([2.1, 3.4, 3.9, 5.2, 6.1, 4.5, 6.2, 7.8, 9.0, 11.5])
LOTS = kb.Sample(HOURS, columns={"lot": ["<5 mm"] * 4 + ["B"] * 6})
FIRST, SECOND = stats.gamma(4, scale=1 / HOURS[:4].sum()), stats.gamma(6, scale=1 / HOURS[4:].sum())
FASTER = stats.betaprime(4, 6, scale=HOURS[4:].sum() / HOURS[:4].sum()).sf(1)


@pytest.fixture(scope="module")
def fit():
    return kb.fit(LOTS, kb.Model("exponential", by="lot"))


@pytest.mark.parametrize(
    ("comparison", "expected"),
    [
        ("mean[B] > 8", SECOND.cdf(1 / 8)),
        ("8 <= mean[B]", SECOND.cdf(1 / 8)),
        ("0.1 < rate[<5 mm] ≤ 1/4", FIRST.cdf(0.25) - FIRST.cdf(0.1)),
        ("B10[<5 mm] < B10[B]", FASTER),
        ("R(3)[B] > R(3)[<5 mm]", FASTER),
        ("log(rate[B]) > -2", SECOND.sf(np.exp(-2))),
        ("rate[B] > -1", 1),
        ("R(3)[B] >= 1", 0),
    ],
)
def test_the_probability_of_a_comparison(fit, comparison, expected):
    assert fit.probability(comparison) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("text", ["mean[B]", "1 < 2", "mean[B] = 3", "1 < mean[B] > 2", "> 3", 4])
def test_what_is_no_comparison_is_refused(fit, text):
    with pytest.raises(kb.InputError, match="as in 'B10 > 400'"):
        fit.probability(text)


@pytest.mark.parametrize("method", ["mle", "tk"])
def test_a_probability_needs_a_posterior_distribution(method):
    with pytest.raises(kb.NoEstimateError, match="use exact or mcmc"):
        kb.fit(LOTS, "exponential", method).probability("mean > 5")
