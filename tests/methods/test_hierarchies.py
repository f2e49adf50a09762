"""Hierarchical priors: pooling of any parameter, one sample's hyperparameters, and E-Bayes."""

import numpy as np
import pytest
from lives import LIVES, sample_and_model
from scipy import special, stats

import kumabayes as kb
from kumabayes._model.domains import Domain
from kumabayes._model.losses import Squared
from kumabayes._model.quantities import as_quantity

RNG = np.random.default_rng(4)
LOTS = np.repeat(np.arange(15), 3)
LOGS = RNG.normal(3, 0.4, 15)[LOTS] + RNG.normal(0, 0.5, 45)
SAMPLE = kb.Sample(np.exp(LOGS), columns={"lot": [f"L{lot}" for lot in LOTS]})
MEANS = LOGS.reshape(15, 3).mean(axis=1)


def assert_within_its_error(fit, label, expected, most=0.01):
    """The stated standard error must be small beside the posterior sd, and cover the truth."""
    error = fit.estimator.error(as_quantity(label, fit.model), Squared()).value[0]
    assert 0 < error < most * fit.sd(label), label
    assert fit.estimate(label) == pytest.approx(expected, abs=5 * error), label


def test_the_reference_for_pooled_lots():
    name = "lots whose mu is pooled"
    fit = kb.fit(*sample_and_model(name))
    for _, label, loss, expected in LIVES[name]["expect"]:
        assert fit.estimate(label, loss) == pytest.approx(expected, rel=2e-3), label


def test_pooled_normal_means_against_their_closed_form():
    """With complete samples the lots' means integrate out, which leaves a plain grid."""
    model = kb.Model(
        "lognormal", by="lot", shared="sigma", mu="normal(normal(0,10),half_normal(1))"
    )
    mean, sd, sigma = np.meshgrid(
        np.linspace(1.5, 4.5, 61), np.arange(0.01, 2, 0.02), np.linspace(0.2, 1.2, 51), sparse=True
    )
    spread = sd**2 + sigma**2 / 3
    log = -(mean**2) / 200 - sd**2 / 2 - 31 * np.log(sigma)
    log = log - ((LOGS - MEANS[LOTS]) ** 2).sum() / (2 * sigma**2)
    log = log - sum((m - mean) ** 2 for m in MEANS) / (2 * spread) - 7.5 * np.log(spread)
    weights = special.softmax(log)
    shrunk = mean + sd**2 / spread * (MEANS[0] - mean)
    fit = kb.fit(SAMPLE, model)
    for label, values in {"mu_mean": mean, "mu_sd": sd, "sigma": sigma, "mu[L0]": shrunk}.items():
        assert_within_its_error(fit, label, (weights * values).sum(), most=0.02)
    new = (weights * special.ndtr((mean - 3.5) / sd)).sum()
    assert fit.probability("mu[new] > 3.5") == pytest.approx(new, abs=0.01)
    draws = fit.estimator.draws(4000, np.random.default_rng(1))
    assert np.mean(draws["mu[new]"] > 3.5) == pytest.approx(new, abs=4 * np.sqrt(new / 4000) + 0.01)


def test_a_pooled_exponential_prior_is_a_pooled_gamma():
    """The first goes by inner integrals, and the second by its conjugate form on a grid."""
    few = kb.Sample(np.exp(LOGS[:12] - 3), columns={"lot": LOTS[:12]})
    general, closed = (
        kb.fit(few, kb.Model("weibull", alpha="gamma(6,3)", beta=prior, by="lot", shared="alpha"))
        for prior in ("exponential(gamma(2,2))", "gamma(1,gamma(2,2))")
    )
    assert_within_its_error(general, "beta_rate", closed.estimate("gamma"))
    assert_within_its_error(general, "R(1)[2]", closed.estimate("R(1)[2]"), most=0.02)
    assert general.estimator.log_marginal.value == pytest.approx(
        closed.estimator.log_marginal.value, abs=0.01
    )


def test_e_bayes_under_a_normal_hierarchy():
    model = kb.Model("lognormal", by="lot", sigma=0.5, mu="normal(normal(2,1),uniform(0.2,1))")
    sd = np.arange(0.2005, 1, 0.001)
    expected = np.mean(2 + sd**2 / (sd**2 + 0.25 / 3) * (MEANS[0] - 2))
    assert kb.fit(SAMPLE, model, "ebayes").estimate("mu[L0]") == pytest.approx(expected, rel=1e-6)


def test_one_samples_hyperparameters_are_quantities():
    times = np.array([0.3, 0.9, 1.4, 2.2])
    fit = kb.fit(
        kb.Sample(times), kb.Model("exponential", rate="gamma(uniform(1,5),decreasing(0,6))")
    )
    eta, gamma = np.meshgrid(np.arange(1.005, 5, 0.01), np.arange(0.005, 6, 0.01), sparse=True)
    log = eta * np.log(gamma) - (eta + 4) * np.log(gamma + times.sum()) + np.log(6 - gamma)
    weights = special.softmax(log + special.gammaln(eta + 4) - special.gammaln(eta))
    assert fit.estimate("eta") == pytest.approx((weights * eta).sum(), rel=1e-4)
    assert fit.estimate("gamma*rate") == pytest.approx(
        (weights * gamma * (eta + 4) / (gamma + times.sum())).sum(), rel=1e-4
    )
    assert fit.probability("gamma < 2") == pytest.approx((weights * (gamma < 2)).sum(), abs=1e-4)
    for method in ("lindley", "ebayes"):
        with pytest.raises(kb.NoEstimateError, match="hyperparameters"):
            kb.fit(fit.sample, fit.model, method).estimate("eta")


def test_e_bayes_with_three_hierarchical_priors():
    """The causes are independent, so the average of R(t) is a product of three double integrals."""
    times, causes = np.linspace(0.1, 2, 12), list("aaaaaabbbbcc")
    model = kb.Model("exponential", causes="mode", rate="gamma(uniform(1,3),uniform(0,4))")
    fit = kb.fit(kb.Sample(times, columns={"mode": causes}), model, "ebayes")
    eta, gamma = np.meshgrid(np.arange(1.005, 3, 0.01), np.arange(0.005, 4, 0.01))
    share = (gamma + times.sum()) / (gamma + times.sum() + 0.5)
    assert_within_its_error(
        fit, "R(0.5)", np.prod([np.mean(share ** (eta + d)) for d in (6, 4, 2)])
    )
    rng = np.random.default_rng(2)
    rates = rng.gamma(rng.uniform(1, 3, (40_000, 3)) + np.array([6, 4, 2])) / (
        rng.uniform(0, 4, (40_000, 3)) + times.sum()
    )
    low, high = fit.interval("R(0.5)", 0.8)
    below = [np.mean(np.exp(-0.5 * rates.sum(axis=1)) < end) for end in (low, high)]
    assert below == pytest.approx([0.1, 0.9], abs=0.008)


@pytest.mark.parametrize("domain", ["positive", "unit"])
def test_a_pooled_normal_prior_keeps_its_truncation(domain):
    mean, sd, high = np.array([-2.0, 0.3, 4.0]), np.array([0.5, 2.0, 0.7]), Domain(domain).range[1]
    twin = stats.truncnorm(-mean / sd, (high - mean) / sd, mean, sd)
    found = kb.Normal(0, 1).log_normaliser(Domain(domain), mean, sd) - ((0.4 - mean) / sd) ** 2 / 2
    np.testing.assert_allclose(found, twin.logpdf(0.4), rtol=1e-9)
