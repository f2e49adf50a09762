"""Priors from a range, a formula, Jeffreys's rule, or another library's object."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from sampling import general_case
from scipy import special, stats

import kumabayes as kb
from kumabayes._model.domains import Domain
from kumabayes._model.priors import as_prior
from kumabayes._numerics.namespace import xp

POSITIVE, REAL, UNIT = Domain.POSITIVE, Domain.REAL, Domain.UNIT
LIVES = json.loads((Path(__file__).parents[1] / "fixtures/lives.json").read_text("utf-8"))
CASES = [case for case in LIVES if case["needs"] == "priors"]
SHARES = np.array([0.001, 0.3, 0.5, 0.9, 0.999])
TIMES = kb.Sample([0.4, 0.9, 1.1, 1.3, 1.8, 2.2, 2.3, 2.9, 3.0], ["failed"] * 8 + ["right"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case):
    sample, model = general_case(case)
    fit = kb.fit(sample, model)
    for method, quantity, loss, expected in case["expect"]:
        if method == "exact":
            assert fit.estimate(quantity, loss) == pytest.approx(expected, rel=2e-3), quantity
    assert kb.Model(**model.settings) == model == pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize(
    ("low", "high", "domain"), [(2, 50, POSITIVE), (-3, 1, REAL), (0.1, 0.95, UNIT)]
)
def test_between_has_equal_tails(low, high, domain):
    for label, tail in ((f"between({low},{high})", 0.025), (f"between({low},{high},0.8)", 0.1)):
        prior = as_prior("p", label, domain).resolved("p", domain)
        assert prior.label == label
        assert prior.quantile(np.array([tail, 1 - tail]), domain) == pytest.approx([low, high])


@pytest.mark.parametrize(
    ("formula", "domain", "twin"),
    [
        ("1/(1 + x^2)", POSITIVE, stats.halfcauchy()),
        ("1/(1 + (x - 3)^2)", REAL, stats.cauchy(3)),
        ("x^400*exp(-x/50)", POSITIVE, stats.gamma(401, scale=50)),
        ("exp(-(x + 900)^2/8)", REAL, stats.norm(-900, 2)),
        ("exp(-3*x)", UNIT, stats.truncexpon(3, scale=1 / 3)),
    ],
)
def test_a_formula_is_normalised_and_has_quantiles(formula, domain, twin):
    prior, values = as_prior("p", f"density({formula})", domain), twin.ppf(SHARES)
    free = domain.free(values)
    log = prior.kernel(xp, free, domain) + prior.log_constant(domain) - domain.log_jacobian(free)
    np.testing.assert_allclose(log, twin.logpdf(values), atol=1e-8)
    np.testing.assert_allclose(prior.quantile(SHARES, domain), values, rtol=1e-5)


@pytest.mark.parametrize("method", ["exact", "lindley", "tk"])
def test_a_formula_gives_what_its_built_in_twin_does(method):
    priors = {"alpha": "density(x^3*exp(-2*x))", "beta": "density(exp(-3*x))"}
    twins = {"alpha": "gamma(4,2)", "beta": "exponential(3)"}
    one, other = (kb.fit(TIMES, kb.Model("weibull", **p), method) for p in (priors, twins))
    assert one.estimate("R(1)") == pytest.approx(other.estimate("R(1)"), rel=1e-6)


@pytest.mark.parametrize(
    ("label", "improper"),
    [
        ("density(1/(1 + x))", True),
        ("density(exp(-x)/x)", True),
        ("density(1/x)", True),
        ("jeffreys", True),
        ("density(1/(1 + x)^1.1)", False),
    ],
)
def test_an_improper_prior_is_named(label, improper):
    assert ("improper" in dict(kb.Model("exponential", rate=label).facts())["rate"]) == improper


def _log_jeffreys(model, **natural):
    free = {name: np.log(value) for name, value in natural.items()}
    return sum(
        prior.kernel(xp, free[name], POSITIVE, *prior.arguments)
        if not (others := model.parameters[name].others)
        else prior.kernel(xp, free[name], POSITIVE, *(free[other] for other in others))
        for name, prior in model.priors.items()
    ) - sum(free.values())


def test_jeffreys_is_its_closed_form():
    x, y = np.geomspace(0.02, 300, 25), np.geomspace(30, 0.1, 25)
    gamma = _log_jeffreys(kb.Model("gamma", shape="jeffreys", rate="jeffreys"), shape=x, rate=y)
    assert np.ptp(gamma - np.log(np.sqrt(x * special.polygamma(1, x) - 1) / y)) < 1e-5
    lomax = _log_jeffreys(kb.Model("lomax", "jeffreys", "jeffreys"), alpha=y, beta=x)
    assert np.ptp(lomax + np.log(y * (x + 1) * np.sqrt(x * (x + 2)))) < 1e-5
    lognormal = kb.Model("lognormal", mu="jeffreys", sigma="jeffreys")
    assert list(lognormal.priors.values()) == [kb.Flat(), kb.Power(2)]
    # The other parameter keeps the prior that it was given.
    alone = kb.Model("weibull", shape="gamma(4,2)", scale="jeffreys")
    assert list(alone.priors.values()) == [kb.Gamma(4, 2), kb.Power(1)]


def test_a_jeffreys_prior_that_is_no_product_is_invariant():
    """It does not factor in the Gompertz's own parameters, and does in these."""
    ratio = {"name": "by_ratio", "survival": "exp(-c*expm1(a*x))"}
    own = kb.fit(TIMES, kb.Model("gompertz", "jeffreys", "jeffreys"))
    other = kb.fit(TIMES, kb.Model(ratio, a="jeffreys", c="jeffreys"))
    assert own.model.parameters["beta"].others == ("alpha",)
    assert own.estimate("R(1.5)") == pytest.approx(other.estimate("R(1.5)"), rel=1e-5)


def test_jeffreys_may_depend_on_a_conjugate_parameter():
    model = kb.Model("gompertz", "jeffreys", "gamma(2,10)")
    a, b = np.meshgrid(np.geomspace(1e-9, 8, 300), np.geomspace(1e-4, 4, 200))
    t = TIMES.time[:, None, None]
    log = 8 * np.log(b) + a * t[:8].sum() - (b * np.expm1(a * t) / a).sum(axis=0)
    log += model.priors["alpha"].kernel(xp, np.log(a), POSITIVE, np.log(b)) + 2 * np.log(b) - 10 * b
    weights = np.exp(log - log.max())
    expected = (weights * b).sum() / weights.sum()
    assert kb.fit(TIMES, model).estimate("beta") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("frozen", "domain"),
    [
        (stats.gamma(2.5, scale=3), POSITIVE),
        (stats.gamma(2.5, 0, 3), POSITIVE),
        (stats.chi2(5, scale=2), POSITIVE),
        (stats.invgamma(a=3, scale=2), POSITIVE),
        (stats.lognorm(0.4, scale=70), POSITIVE),
        (stats.expon(scale=5), POSITIVE),
        (stats.halfnorm(0, 2), POSITIVE),
        (stats.weibull_min(1.5, scale=40), POSITIVE),
        (stats.norm(-1, 3), REAL),
        (stats.uniform(-1, 3), REAL),
        (stats.beta(2, 5), UNIT),
    ],
)
def test_a_scipy_distribution_keeps_its_quantiles(frozen, domain):
    prior = as_prior("p", frozen, domain)
    np.testing.assert_allclose(prior.quantile(SHARES, domain), frozen.ppf(SHARES), rtol=1e-9)


def test_a_preliz_distribution_keeps_its_quantiles():
    pz = pytest.importorskip("preliz")
    for theirs in (pz.Gamma(mu=4, sigma=2), pz.Weibull(2, 30), pz.Exponential(scale=3)):
        np.testing.assert_allclose(as_prior("p", theirs).quantile(0.3), theirs.ppf(0.3), rtol=1e-6)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("between(0,4)", "strictly inside"),
        ("between(4,1)", "low < high"),
        ("between(1,4,95)", "between 0 and 1"),
        ("density(3 - x)", "is negative at rate = 3"),
        ("density(sqrt(x - 1))", "has no value"),
        ("density(0*x)", "is 0 over"),
        ("density(a*x)", "in x alone"),
        ("density(exp(-x)", "closing bracket"),
        ("lognormal(normal(0,1),1)", "needs by="),
        ("uniform(0,gamma(2,1))", "must be numbers"),
        (stats.gamma(2, loc=1), "No prior matches this gamma.*density"),
        (stats.t(3), "No prior matches this t"),
        (stats.gamma, "no parameters yet"),
        (stats.gamma([1, 2]), "arrays for parameters"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(kb.InputError, match=message):
        kb.Model("exponential", rate=prior)
