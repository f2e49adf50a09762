"""Priors against SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, stats

import kumabayes as kb
from kumabayes._model.domains import Domain
from kumabayes._model.priors import as_prior
from kumabayes._numerics.namespace import xp

POSITIVE, REAL, UNIT = Domain.POSITIVE, Domain.REAL, Domain.UNIT

PROPER = [
    ("gamma(2.5,3)", POSITIVE, stats.gamma(2.5, scale=1 / 3)),
    ("inverse_gamma(3,2)", POSITIVE, stats.invgamma(3, scale=2)),
    ("weibull(1.7,2)", POSITIVE, stats.weibull_min(1.7, scale=2 ** (-1 / 1.7))),
    ("lognormal(-1,0.6)", POSITIVE, stats.lognorm(0.6, scale=np.exp(-1))),
    ("uniform(1,4)", POSITIVE, stats.uniform(1, 3)),
    ("uniform(-3,4)", REAL, stats.uniform(-3, 7)),
    ("uniform(0.2,1)", UNIT, stats.uniform(0.2, 0.8)),
    ("normal(-1,2)", REAL, stats.norm(-1, 2)),
    ("normal(1,2)", POSITIVE, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ("normal(-6,1)", POSITIVE, stats.truncnorm(6, np.inf, -6, 1)),
    ("normal(0.8,0.4)", UNIT, stats.truncnorm(-2, 0.5, 0.8, 0.4)),
    ("beta(4,0.7)", UNIT, stats.beta(4, 0.7)),
    ("flat", UNIT, stats.uniform()),
    ("exponential(4)", POSITIVE, stats.expon(scale=0.25)),
    ("half_normal(3)", POSITIVE, stats.halfnorm(scale=3)),
    ("logit_normal(1,2)", UNIT, stats.johnsonsb(-0.5, 0.5)),
]
SHARES = np.array([0.001, 0.3, 0.5, 0.9, 0.999])


def log_density(prior, value, domain):
    free = domain.free(value)
    kernel = prior.kernel(xp, free, domain, *prior.arguments)
    return kernel + prior.log_constant(domain) - domain.log_jacobian(free)


@pytest.mark.parametrize(("label", "domain", "twin"), PROPER, ids=[case[0] for case in PROPER])
def test_a_proper_prior_is_its_scipy_twin(label, domain, twin):
    prior, values = as_prior("p", label, domain), twin.ppf(SHARES)
    assert prior.label == label
    assert prior.tails(domain) == (True, True)
    np.testing.assert_allclose(log_density(prior, values, domain), twin.logpdf(values), atol=1e-9)
    np.testing.assert_allclose(prior.quantile(SHARES, domain), values, rtol=1e-9)
    draws = domain.value(prior.draw(np.random.default_rng(1), 4000, domain))
    assert stats.kstest(draws, twin.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "prior", [kb.Beta(2, 3), kb.Decreasing(1, 5), kb.Increasing(1, 5), kb.Increasing(0, 2)], ids=str
)
def test_a_hyperprior_has_the_density_of_its_quantiles(prior):
    for p in (0.2, 0.999):
        mass, _ = integrate.quad(
            lambda v: np.exp(log_density(prior, v, POSITIVE)), prior.form[0], prior.quantile(p)
        )
        assert mass == pytest.approx(p, rel=1e-9)


@pytest.mark.parametrize(
    ("label", "power", "tails"),
    [
        ("flat", 0, (True, False)),
        ("power(2)", 2, (False, True)),
        ("power(1)", 1, (False, False)),
        ("gamma(0,0)", 1, (False, False)),
        ("weibull(0,0)", 1, (False, False)),
        ("weibull(3,0)", -2, (True, False)),
    ],
)
def test_an_improper_prior_is_a_power(label, power, tails):
    prior, free = as_prior("p", label), np.array([-2.0, 0.0, 3.0])
    with np.errstate(divide="ignore"):
        kernel = prior.kernel(xp, free, POSITIVE, *prior.arguments)
    np.testing.assert_allclose(kernel, (1 - power) * free)
    assert (prior.tails(POSITIVE), prior.as_gamma) == (tails, (1 - power, 0))
    assert np.isnan(prior.log_constant(POSITIVE))


@pytest.mark.parametrize(
    ("label", "domain", "message"),
    [
        ("gamma(2,1)", REAL, "real parameter.*uniform, normal, flat"),
        ("power(1)", UNIT, "unit parameter.*beta"),
        ("beta(2,3)", POSITIVE, "domain unit"),
        ("uniform(-1,1)", POSITIVE, "reaches outside"),
        ("uniform(0,2)", UNIT, "reaches outside"),
        ("normal(-50,1)", POSITIVE, "next to no weight"),
        ("normal(0,0)", REAL, "sd in normal.* must be positive"),
        ("gamma(flat,1)", POSITIVE, "proper prior"),
        ("gamma(uniform(-1,1),1)", POSITIVE, "reaches outside"),
        (1.5, UNIT, "between 0 and 1"),
        (np.ma.masked, REAL, "masked"),
    ],
)
def test_a_prior_that_does_not_suit_its_parameter_is_refused(label, domain, message):
    with pytest.raises(kb.InputError, match=message):
        as_prior("p", label, domain)
