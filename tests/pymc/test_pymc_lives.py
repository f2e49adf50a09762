"""`mcmc` and `to_pymc` for wrappers, covariates and changing stress. `tests/slow` has more."""

import numpy as np
import pytest
from lives import sample_and_model
from sampling import assert_matches_lives, assert_same_density, clean_run, problem_of

import kumabayes as kb
from kumabayes._methods.mcmc.sampled import Sampled
from kumabayes._pymc import compat
from kumabayes._pymc.ordering import in_order

pytensor = compat.library("pytensor")

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")

RNG = np.random.default_rng(1)
X = RNG.normal(size=30)


@pytest.mark.parametrize(
    "name",
    [
        "two-parameter exponential: the MLE is the first failure",
        "two exponentials, whose labels may switch",
        "step stress",
    ],
)
def test_reference_cases(name):
    assert_matches_lives(name)


def test_a_threshold_stays_below_every_failure_under_covariates():
    sample = kb.Sample((5 + RNG.exponential(3, 30)) * np.exp(0.3 * X), columns={"x": X})
    model = kb.Model("shifted(exponential)", threshold="uniform(0,20)", covariates="x")
    assert_same_density(sample, model.with_priors({"rate": "gamma(2,4)"}))


def test_a_year_as_a_covariate_has_the_least_squares_slope_for_its_mean():
    life = 1e6 + 3e4 * X + 1e4 * np.sin(np.arange(30))
    sample = kb.Sample(life, columns={"year": 2000 + 5 * X})
    slope = clean_run(problem_of(sample, kb.Model("normal", covariates="year"))).values[
        "slope_year"
    ]
    assert abs(slope.mean() - np.polyfit(5 * X, life, 1)[0]) < 4 * compat.mcse(slope[0])


@pytest.mark.parametrize("name", ["three-parameter Weibull", "dead on arrival", "annual maxima"])
def test_a_plain_model_starts_where_it_has_a_density(name):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        plain = kb.to_pymc(*sample_and_model(name))
        assert np.isfinite(plain.compile_logp()(plain.initial_point()))


def test_a_plan_with_a_profile_beside_a_plain_level_is_run_again():
    tests = {"steps(1,40:2)": kb.plans.type2(4, 2), "3": kb.plans.type2(3, 2)}
    model = kb.Model("weibull", shape=2, scale=100, slope_v=-1, stress="power(v,1)")
    fit = kb.fit(kb.plans.separate("v", tests).simulate(model, seed=1), model, "mcmc", draws=10)
    exits = compat.groups(fit.idata)["posterior_predictive"]["time"].to_numpy()
    assert np.all(exits[..., [1, 1, 5]] == exits[..., [2, 3, 6]])  # survivors leave at the stop
    assert np.all(exits[..., [0, 4]] < exits[..., [1, 5]])


def test_only_parts_that_nothing_else_tells_apart_are_renumbered():
    alike = dict.fromkeys(["rate_1", "rate_3"], "gamma(1,1)")
    model = kb.Model("mixture(exponential,exponential,exponential)", rate_2="gamma(9,1)", **alike)
    natural = {"rate_1": 1.0, "rate_2": 9.0, "rate_3": 2.0, "weight_1": 0.1, "weight_2": 0.3}
    domains = model.family.domains
    found, stuck = in_order(model, {k: domains[k].free(np.array([x])) for k, x in natural.items()})
    assert [domains[k].value(x)[0] for k, x in found.items()] == pytest.approx([2, 9, 1, 0.6, 0.3])
    assert stuck == 0


def test_parts_that_cannot_be_renumbered_are_doubted():
    sample = kb.Sample(np.exp(X), columns={"x": np.sin(np.arange(30))})
    priors = dict.fromkeys(["rate_1", "rate_2"], "gamma(4,4)")
    priors |= {"weight_1_slope_x": "normal(0,1)"}
    model = kb.Model("mixture(exponential,exponential)", covariates="weight_1 ~ x", **priors)
    assert "out of order" in Sampled(problem_of(sample, model), draws=50, tune=50).doubt()
