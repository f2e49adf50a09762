"""A new design that outlived its test, beside an old one that did not."""

import numpy as np
import pytest
from brute_profile import log_likelihood
from scipy import optimize, stats

import kumabayes as kb

OLD = kb.Sample([310, 420, 505, 640, 780, 900], ["failed"] * 5 + ["right"], [1] * 5 + [5])
NEW = kb.Sample([900], "right", 10)
BOTH = kb.Sample(
    [*OLD.time, 900],
    [*OLD.status, "right"],
    [*OLD.count, 10],
    columns={"design": ["old"] * 6 + ["new"]},
)


@pytest.mark.parametrize(("family", "shared"), [("weibull", "shape"), ("lognormal", "sigma")])
def test_the_ratio_of_lives_has_a_lower_bound(family, shared):
    fit = kb.fit(BOTH, kb.Model(family, by="design", shared=shared), "mle")
    lower, upper = fit.interval("median[new]/median[old]", side="lower")

    def minus_log_likelihood(free):
        mu, sigma = np.array(free[0]), np.exp(np.array(free[1]))
        new = log_likelihood(NEW, family, mu + np.log(lower), sigma)
        return -log_likelihood(OLD, family, mu, sigma) - new

    best = optimize.minimize(minus_log_likelihood, [6.8, -0.7])
    drop = kb.fit(OLD, family, "mle").loglik + best.fun
    assert 2 * drop == pytest.approx(stats.norm.ppf(0.95) ** 2, abs=1e-4)
    assert lower > 1
    assert upper == np.inf
    assert fit.interval("median[old]/median[new]", 0.9) == pytest.approx((0, 1 / lower), rel=1e-4)
    assert fit.interval("R(500)[new]")[1] == 1
    with pytest.raises(kb.NoEstimateError, match="no unit failed"):
        fit.estimate("B10[new]")


def test_the_calibrated_bound_of_an_exponential_is_the_exact_one():
    fit = kb.fit(BOTH, kb.Model("exponential", by="design"), "mle")
    bound = fit.interval("mean[new]", kind="calibrated", side="lower").lower
    assert bound == pytest.approx(2 * 9000 / stats.chi2(2).ppf(0.95))
    ratio = fit.interval("mean[new]/mean[old]", kind="calibrated", side="lower").lower
    exposure = OLD.time @ OLD.count
    assert (exposure / (exposure + 9000 / ratio)) ** 5 == pytest.approx(0.05)


def test_the_other_group_keeps_its_calibrated_bounds():
    fit = kb.fit(BOTH, kb.Model("weibull", by="design", shared="shape"), "mle")
    alone = kb.fit(OLD, "weibull", "mle").interval("B10", kind="calibrated")
    assert fit.interval("B10[old]", kind="calibrated") == pytest.approx(alone, rel=1e-3)


def test_a_group_with_a_shape_of_its_own_has_no_bound():
    fit = kb.fit(BOTH, kb.Model("weibull", by="design"), "mle")
    with pytest.raises(kb.NoEstimateError, match="no unit failed"):
        fit.interval("B10[new]")
