"""`mcmc` for every wrapper, for covariates and for pooling, and a fault in each kind of prior."""

import numpy as np
import pytest
from lives import LIVES, sample_and_model
from sampling import (
    assert_matches_exact,
    assert_matches_lives,
    assert_pointwise_adds_up,
    assert_same_density,
    clean_run,
    problem_of,
)
from scipy import special, stats

import kumabayes as kb
from kumabayes._pymc import compat

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")

RNG = np.random.default_rng(1)
X, LIFE = RNG.normal(size=40), RNG.weibull(2, 40)
LOT = np.repeat(list("ABCDEFGH"), 5)


def stopped(life, stop=np.inf, **columns):
    status = np.where(life < stop, "failed", "right")
    return kb.Sample(np.minimum(life, stop), status, columns=columns or None)


#: Models of two or three unknowns, whose support has an end that the draws come close to.
NEAR_AN_END = {
    "gev": (
        stopped(stats.genextreme(0.35, 1000, 50).rvs(25, random_state=1)),
        kb.Model("gev", xi="normal(0,0.3)", mu="normal(1000,200)", sigma="gamma(3,0.05)"),
    ),
    "generalized Pareto": (
        stopped(stats.genpareto(-0.3, 0, 50).rvs(40, random_state=1)),
        kb.Model("generalized_pareto", xi="normal(0,0.3)", sigma="gamma(3,0.05)"),
    ),
    "bounds": (
        stopped(10 + 30 * RNG.beta(2, 3, 60)),
        kb.Model(
            "bounded(kumaraswamy)", 2, "gamma(4,1.5)", lower="normal(8,4)", upper="uniform(20,60)"
        ),
    ),
    "a threshold under a covariate": (
        stopped((5 + 3 * LIFE**2) * np.exp(0.3 * X), 14, x=X),
        kb.Model(
            "shifted(exponential)",
            rate="gamma(2,4)",
            threshold="uniform(0,20)",
            covariates="x",
            slope_x="normal(0,1)",
        ),
    ),
}
LARGER = {
    "a family for each cause": sample_and_model("a family for each cause"),
    "Eyring": sample_and_model("Eyring, in kelvin"),
    "a threshold for each lot": (
        stopped((5 + 3 * LIFE) * np.exp(0.3 * X), x=X, lot=np.repeat(["a", "b"], 20)),
        kb.Model(
            "weibull3",
            threshold="normal(4,3)",
            shape="gamma(8,4)",
            scale="gamma(4,1)",
            by="lot",
            shared="shape",
            covariates="threshold ~ x",
            threshold_slope_x="normal(0,3)",
        ),
    ),
    "three normals": (
        stopped(RNG.normal(np.repeat([0, 6, 12], 25))),
        kb.Model(
            "mixture(normal,normal,normal)",
            **{f"mu_{i}": "normal(5,10)" for i in (1, 2, 3)},
            **{f"sigma_{i}": "gamma(4,4)" for i in (1, 2, 3)},
        ),
    ),
    "a pooled shape and scale": (
        stopped(10 * LIFE, 10, lot=LOT),
        kb.Model(
            "weibull",
            by="lot",
            shape="lognormal(normal(0.5,1),half_normal(0.5))",
            scale="lognormal(normal(2,2),half_normal(1))",
        ),
    ),
    "pooled lots that hardly differ": (
        stopped(10 * LIFE, 8, lot=LOT),
        kb.Model("lognormal", by="lot", shared="sigma", mu="normal(normal(2,2),half_normal(1))"),
    ),
    "a pooled cured share": (
        stopped(np.where(X > 0.3, np.inf, LIFE), 3, lot=LOT),
        kb.Model(
            "cure(exponential)",
            by="lot",
            shared="rate",
            rate="gamma(4,4)",
            cured="beta(gamma(4,1),gamma(4,1))",
        ),
    ),
}


@pytest.mark.parametrize(
    "name", [name for name, case in LIVES.items() if any(e[0] == "exact" for e in case["expect"])]
)
def test_reference_cases(name):
    assert_matches_lives(name)


def by_scipy(name, v):
    """The life of each row under a model of `NEAR_AN_END`, and the priors, at values `v`."""
    sigma, xi = stats.gamma(3, scale=20), stats.norm(0, 0.3)
    if name == "gev":
        priors = {"mu": stats.norm(1000, 200), "sigma": sigma, "xi": xi}
        return stats.genextreme(-v["xi"], v["mu"], v["sigma"]), priors
    if name == "generalized Pareto":
        return stats.genpareto(v["xi"], 0, v["sigma"]), {"sigma": sigma, "xi": xi}
    factor = np.exp(v["slope_x"] * X)
    priors = {
        "rate": stats.gamma(2, scale=0.25),
        "threshold": stats.uniform(0, 20),
        "slope_x": stats.norm(),
    }
    return stats.expon(v["threshold"] * factor, factor / v["rate"]), priors


@pytest.mark.parametrize("name", [name for name in NEAR_AN_END if name != "bounds"])
def test_posteriors_near_an_end_match_importance_sampling(name):
    sample, model = NEAR_AN_END[name]
    sampled = clean_run(problem_of(sample, model))
    entries = sampled.model.parameters
    drawn = {key: entry.domain.value(sampled.values[key][0]) for key, entry in entries.items()}
    flat = np.array([x.ravel() for x in drawn.values()])
    proposal = stats.multivariate_t(flat.mean(axis=1), 1.5 * np.cov(flat), df=4, seed=1)
    points = proposal.rvs(100_000)
    values = dict(zip(drawn, points.T[..., None], strict=True))
    with np.errstate(all="ignore"):
        life, priors = by_scipy(name, values)
        failed = sample.status == "failed"
        log = np.where(failed, life.logpdf(sample.time), life.logsf(sample.time)).sum(axis=1)
    log += sum(priors[key].logpdf(x[:, 0]) for key, x in values.items()) - proposal.logpdf(points)
    weights = special.softmax(np.where(np.isnan(log), -np.inf, log))
    for draws, x in zip(drawn.values(), points.T, strict=True):
        mean = weights @ x
        error = np.hypot(compat.mcse(draws), np.linalg.norm(weights * (x - mean)))
        assert abs(draws.mean() - mean) < 4 * error
    assert_pointwise_adds_up(sample, sampled)
    assert_same_density(sample, model)


def test_unknown_bounds_match_quadrature():
    sample, model = NEAR_AN_END["bounds"]
    assert_pointwise_adds_up(sample, assert_matches_exact(sample, model))
    assert_same_density(sample, model)


@pytest.mark.parametrize("name", LARGER)
def test_larger_models_mix_and_have_the_plain_models_density(name):
    sample, model = LARGER[name]
    assert_pointwise_adds_up(sample, clean_run(problem_of(sample, model)))
    assert_same_density(sample, model)


@pytest.mark.parametrize(
    "prior",
    [
        "gamma(9,5)",
        "inverse_gamma(9,15)",
        "weibull(4,0.1)",
        "normal(2,0.5)",
        "half_normal(0.7)",
        "exponential(3)",
    ],
)
def test_a_fault_in_any_kind_of_prior_is_judged_poor(prior, monkeypatch):
    model = kb.Model("weibull", prior, "lognormal(0,1)")
    kind = type(model.priors["alpha"])
    kernel = kind.kernel

    def spoiled(xp, free, domain, *arguments):
        return kernel(xp, free - 0.4, domain, *arguments)

    monkeypatch.setattr(kind, "kernel", staticmethod(spoiled))
    analysis = kb.analyze(stopped(LIFE[:8]), model, "alpha", methods=["exact", "mcmc"], seed=1)
    assert analysis.validation["verdict"].item() == "poor"
