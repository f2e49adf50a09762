"""`Fit.distribution`, against SciPy's distributions at the same estimates."""

import numpy as np
import pytest
from scipy import integrate, stats

import kumabayes as kb

RNG = np.random.default_rng(1)
VOLTS, MODES = np.repeat([2.0, 4.0], 15), RNG.choice(["wear", "shock"], 30)
SAMPLE = kb.Sample(RNG.weibull(2, 30) * 800 / VOLTS**2, columns={"volts": VOLTS, "mode": MODES})
TIMES = np.array([20.0, 90.0, 400.0])


def assert_same(found, expected):
    for method in ("pdf", "sf", "logcdf"):
        assert getattr(found, method)(TIMES) == pytest.approx(getattr(expected, method)(TIMES))
    assert found.ppf([0, 0.1, 1]) == pytest.approx(expected.ppf([0, 0.1, 1]))
    assert (found.mean(), found.std()) == pytest.approx((expected.mean(), expected.std()))


@pytest.mark.parametrize("method", ["mle", "rrx", "exact"])
def test_it_is_at_the_estimates_or_the_posterior_medians(method):
    fit = kb.fit(SAMPLE, "lognormal", method)
    mu, sigma = (fit.estimate(name, "absolute") for name in ("mu", "sigma"))
    assert_same(fit.distribution(), stats.lognorm(sigma, scale=np.exp(mu)))


def test_under_a_stress():
    fit = kb.fit(SAMPLE, kb.Model("weibull", stress="power(volts,1)"), "mle")
    scale = fit.estimate("scale") * 3 ** fit.estimate("slope_volts")
    expected = stats.weibull_min(fit.estimate("shape"), scale=scale)
    assert_same(fit.distribution(stress={"volts": 3}), expected)


def test_the_first_failure_from_two_causes():
    fit = kb.fit(SAMPLE, kb.Model("lognormal", causes="mode"), "mle")
    first, wear, shock = (fit.distribution(group=cause) for cause in (None, "wear", "shock"))
    assert first.sf(TIMES) == pytest.approx(wear.sf(TIMES) * shock.sf(TIMES))
    assert first.mean() == pytest.approx(integrate.quad(first.sf, 0, np.inf)[0])


def test_what_has_no_single_distribution_says_so():
    with pytest.raises(kb.InputError, match="name a group"):
        kb.fit(SAMPLE, kb.Model("weibull", by="mode"), "mle").distribution()
    with pytest.raises(kb.NoEstimateError, match="median"):
        kb.fit(SAMPLE, "weibull", "tk").distribution()
