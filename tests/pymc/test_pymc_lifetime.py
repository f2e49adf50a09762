"""`Lifetime`, against SciPy and PyMC's own distributions."""

import pickle

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._pymc import compat

pm, pytensor = compat.library("pymc"), compat.library("pytensor")
pt = pytensor.tensor

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")

TWINS = {
    "weibull": ({"shape": 1.7, "scale": 3.1}, stats.weibull_min(1.7, scale=3.1)),
    "gamma": ({"shape": 2.5, "rate": 4}, stats.gamma(2.5, scale=0.25)),
    "lognormal": ({"mu": -0.3, "sigma": 0.3}, stats.lognorm(0.3, scale=np.exp(-0.3))),
    "kumaraswamy": ({"alpha": 1, "beta": 3, "bounds": (2, 6)}, stats.beta(1, 3, 2, 4)),
    "gev": ({"mu": -2, "sigma": 1.5, "xi": -0.3}, stats.genextreme(0.3, -2, 1.5)),
    "weibull3": ({"shape": 2, "scale": 3, "threshold": -1}, stats.weibull_min(2, -1, 3)),
}


@pytest.fixture(autouse=True)
def _without_a_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        yield


def weibull(**options):
    return kb.pymc.Lifetime.dist("weibull", **{"shape": 1.5, "scale": 2.0} | options)


@pytest.mark.parametrize("family", TWINS)
def test_each_function_matches_scipy(family):
    parameters, law = TWINS[family]
    life = kb.pymc.Lifetime.dist(family, **parameters)
    p = np.array([0, 1e-6, 0.3, 0.999, 1, 1.5])
    beyond = np.array(law.support()) + np.array([-1, 1])
    x = np.r_[law.ppf(p[1:4]), beyond[np.isfinite(beyond)]]
    graphs = [pm.logp(life, x), pm.logcdf(life, x), pm.logccdf(life, x), pm.icdf(life, p)]
    expected = [law.logpdf(x), law.logcdf(x), law.logsf(x), law.ppf(p)]
    for found, wanted in zip(pytensor.function([], graphs)(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8)
    drawn = pm.draw(kb.pymc.Lifetime.dist(family, size=2000, **parameters), random_seed=1)
    assert stats.kstest(drawn, law.cdf).pvalue > 0.001


def test_units_that_fail_at_once_or_never_have_their_shares():
    family, given = "cure(zero_inflated(exponential))", {"rate": 1, "zeros": 0.2, "cured": 0.25}
    life, x = kb.pymc.Lifetime.dist(family, **given), np.array([-1, 0, 1, np.inf])
    expected = [0, 0.15, 0.6 / np.e, 0.25], [0, 0.15, 0.75 - 0.6 / np.e, 1]
    for function, wanted in zip((pm.logp, pm.logcdf), expected, strict=True):
        np.testing.assert_allclose(np.exp(function(life, x).eval()), wanted)
    drawn = pm.draw(kb.pymc.Lifetime.dist(family, size=2000, **given), random_seed=1)
    shares = [np.mean(drawn == 0), np.mean(drawn == np.inf)]
    assert shares == pytest.approx([0.15, 0.25], abs=4 * 0.44 / np.sqrt(2000))


def test_a_known_whole_shape_leaves_no_zero_for_pytensor_to_rewrite_for_ever():
    with pm.Model() as model:
        kb.pymc.Lifetime("life", "gamma", 2, pm.Gamma("rate", 2, 1, size=2), observed=[1.0, 3.0])
    density = model.logp_dlogp_function(ravel_inputs=True)
    density.set_extra_values({})
    assert density(np.zeros(2))[1] == pytest.approx([2, 0])


def test_a_numerical_quantile_has_its_gradient():
    shape = pt.dscalar()
    quantile = pm.icdf(kb.pymc.Lifetime.dist("gamma", shape=shape, rate=2), 0.3)
    change = np.diff(stats.gamma.ppf(0.3, [2.5 - 1e-5, 2.5 + 1e-5], scale=0.5))[0] / 2e-5
    assert pt.grad(quantile, shape).eval({shape: 2.5}) == pytest.approx(change, rel=1e-6)


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda make: pm.Censored.dist(make(2.0), lower=0.5, upper=40, size=3000),
        lambda make: pm.Truncated.dist(make(2.0), lower=0.5, upper=3, size=3000),
        lambda make: pm.Mixture.dist([0.3, 0.7], [make(1.0), make(9.0)], size=3000),
        lambda make: pm.Mixture.dist([0.3, 0.7], make(np.array([1.0, 9.0])), size=3000),
    ],
    ids=["censored", "truncated", "mixture", "batched mixture"],
)
def test_pymcs_wrappers_take_it_as_they_take_their_own(wrapped):
    ours = wrapped(lambda scale: weibull(scale=scale))
    theirs = wrapped(lambda scale: pm.Weibull.dist(1.5, scale))
    x = np.resize([0.2, 0.5, 1.3, 3.0, 7.0], 3000)
    np.testing.assert_allclose(pm.logp(ours, x).eval(), pm.logp(theirs, x).eval(), rtol=1e-6)
    assert stats.ks_2samp(*pm.draw([ours, theirs], random_seed=1)).pvalue > 0.001


def test_a_survivor_far_in_the_tail_keeps_its_log_probability():
    assert pm.logp(pm.Censored.dist(weibull(), None, 800.0), 800.0).eval() == pytest.approx(-8000)


def test_an_unobserved_variable_starts_at_its_median_and_stays_in_its_support():
    with pm.Model(coords={"lot": list("ABC")}) as model:
        kb.pymc.Lifetime("life", "weibull", shape=1, scale=2, dims="lot")
        kb.pymc.Lifetime("level", "kumaraswamy", 1, 1, bounds=(2, 6))
    start = model.initial_point()
    np.testing.assert_allclose(np.exp(start["life_log__"]), [2 * np.log(2)] * 3)
    assert start["level_interval__"] == pytest.approx(0, abs=1e-12)
    assert "Lifetime" in model.str_repr()
    assert pickle.loads(pickle.dumps(weibull())).owner.op.family.parameters == ("shape", "scale")


def test_bad_parameters_are_refused_or_have_no_density():
    with pytest.raises(kb.InputError, match="scale must be positive"):
        weibull(scale=-1)
    with pytest.raises(kb.InputError, match="Lifetime needs each parameter of weibull once"):
        kb.pymc.Lifetime.dist("weibull", shape=1)
    with pytest.raises(kb.InputError, match=r"with pm\.Model"):
        kb.pymc.Lifetime("life", "weibull", 1, 1)
    with pm.Model() as model:
        kb.pymc.Lifetime("life", "weibull", 1, pm.Normal("beta"), observed=[1.0])
    assert model.compile_logp()({"beta": -1.0}) == -np.inf


@pytest.mark.parametrize("kind", ["Lifetime", "LifeTest"])
def test_a_model_predicts_at_new_covariates(kind):
    times = [1.0, 2.0, 3.0]
    observed = times if kind == "Lifetime" else kb.Sample(times, ["failed", "right", "right"], 2)
    with pm.Model():
        scale = pm.math.exp(pm.Normal("slope", 1, 1e-6) * pm.Data("x", [0.0, 0.5, 1.0]))
        life = getattr(kb.pymc, kind)("life", "weibull", shape=1, scale=scale, observed=observed)
        for x in ([-1.0, 0.0, 2.0, 3.0], [4.0]):
            pm.set_data({"x": x})
            drawn = pm.draw(life, 300, random_seed=1)
            assert drawn.shape == (300, len(x))
            assert np.all(np.abs(drawn.mean(axis=0) / np.exp(x) - 1) < 4 / np.sqrt(300))
