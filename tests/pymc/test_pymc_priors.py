"""The sampler's density against that of `to_pymc`, and both against SciPy's priors."""

import numpy as np
import pytest
from sampling import assert_same_density
from scipy import stats

import kumabayes as kb
from kumabayes._pymc import compat

pm, pytensor = compat.library("pymc"), compat.library("pytensor")

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")

SAMPLE = kb.Sample(
    [0.4, 0.9, 0.3, 0.5, 1.1, 0.7, 1.6, 0.8, 1.3],
    ["failed", "right", "left", "interval", "failed", "failed", "right", "failed", "failed"],
    [2, 3, 1, 2, 1, 1, 1, 1, 1],
    [np.nan, np.nan, np.nan, 0.8, *[np.nan] * 5],
    entry=[0, 0.2, 0, 0, 0.5, 0, 0, 0, 0],
    columns={"lot": list("ABCABCABC"), "volts": [1, 2, 3, 1, 3, 2, 2, 1, 3]},
)


def by_lot(family, **priors):
    return kb.Model(family, by="lot", **priors)


MODELS = {
    "many kinds": by_lot(
        "weibull",
        shape={"A": "weibull(2,0.5)", "B": "inverse_gamma(3,2)", "C": "half_normal(2)"},
        scale={"A": "uniform(0.1,9)", "B": "normal(1,2)", "C": "density(1/(1 + x^2))"},
    ),
    "hyperpriors": kb.Model(
        "weibull", "gamma(beta(2,3),decreasing(1,3))", "gamma(uniform(1,2),increasing(1,3))"
    ),
    "pooled normal": by_lot(
        "lognormal", mu="normal(normal(2,2),gamma(2,2))", sigma="normal(gamma(2,2),exponential(1))"
    ),
    "covariates": kb.Model(
        "weibull", covariates=["lot", "shape ~ log(volts)"], stress="eyring(volts,0)"
    ),
    "jeffreys": kb.Model("gamma", shape="jeffreys", rate="jeffreys"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_sampler_has_the_density_of_the_plain_model(name):
    assert_same_density(SAMPLE, MODELS[name])


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("exponential(3)", stats.expon(scale=1 / 3)),
        ("half_normal(2)", stats.halfnorm(scale=2)),
        ("density(1/(1 + x^2))", stats.halfcauchy()),
        (stats.gamma(2, scale=3), stats.gamma(2, scale=3)),
    ],
)
def test_to_pymc_has_the_newer_priors_with_their_draws(prior, law):
    beta, x = kb.to_pymc(SAMPLE, kb.Model("weibull", 1, prior))["beta"], np.array([-1, 0.3, 4.0])
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        np.testing.assert_allclose(pm.logp(beta, x).eval(), law.logpdf(x), rtol=1e-6)
        assert stats.kstest(pm.draw(beta, 300, random_seed=1), law.cdf).pvalue > 0.001
