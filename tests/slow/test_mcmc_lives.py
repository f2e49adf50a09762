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
from scipy import stats

import kumabayes as kb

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


@pytest.mark.parametrize("name", NEAR_AN_END)
def test_posteriors_near_an_end_match_quadrature(name):
    sample, model = NEAR_AN_END[name]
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
