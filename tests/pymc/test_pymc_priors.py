"""The sampler's density against that of `to_pymc`, and both against SciPy's priors."""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._likelihood.problem import Problem
from kumabayes._pymc import compat
from kumabayes._pymc.naming import variables_of
from kumabayes._pymc.sampler import nuts
from kumabayes._pymc.sampler.layout import lay_out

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


def log_density_of(plain, model):
    """From free values to the log density that the plain PyMC model gives them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        plain = pm.model.transform.conditioning.remove_value_transforms(plain)
        logp = plain.compile_logp()
    names = {variable.name for variable in plain.free_RVs}

    def log_density(free):
        point, jacobian = {}, 0.0
        for name, (domain, entries) in variables_of(model).items():
            own = {entry: free[entry] for entry in entries.values() if entry in free}
            jacobian += sum(map(domain.log_jacobian, own.values()))
            values = domain.value(np.array(list(own.values())))
            if name in names:
                point[name] = values[0] if None in entries else values
            else:
                point |= dict(zip(own, values, strict=True))
        return logp(point) + jacobian

    return log_density


@np.errstate(all="ignore")
def assert_same_density(sample, model):
    """They may differ by a constant. The sampler's map is differentiated numerically."""
    problem = Problem.of(sample, model)
    layout = lay_out(problem.model, problem.batch, 0, problem.priors, {})
    density, gaps = nuts.whitened_density(layout), []
    plain = log_density_of(kb.to_pymc(sample, model), problem.model)
    for point in np.random.default_rng(0).normal(0, 0.5, (4, density.size)):
        moves = 1e-5 * np.eye(density.size)
        map_slopes = [density.expanded(point + x) - density.expanded(point - x) for x in moves]
        log_jacobian = np.linalg.slogdet(np.array(map_slopes)[:, : density.size])[1]
        values, (value, gradient) = density.expanded(point), density(point)
        free = {name: values[place] for name, place in layout.places.items()}
        gaps.append(value - log_jacobian - plain(free))
        slopes = [(density(point + x)[0] - density(point - x)[0]) / 2e-5 for x in moves]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    assert np.ptp(gaps) < 1e-6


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
