"""`mcmc` on every reference case and every kind of model."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from sampling import (
    GENERAL,
    assert_matches_exact,
    assert_matches_general,
    assert_matches_reference,
    general_case,
    problem_of,
)
from support import CASES, DATA, reference

import kumabayes as kb
from kumabayes._methods.mcmc.sampled import Sampled
from kumabayes._pymc import compat
from kumabayes._pymc.sampler import nuts
from kumabayes._pymc.sampler.layout import lay_out

SHASTA = reference("shasta case II, gamma priors")[0]
SECONDS = kb.plans.type2(30, 15).simulate("weibull", 3.5, 1e-31, seed=1)
HUGE = kb.plans.type2(30, 15).simulate("gumbel2", 3.5, 1e31, seed=1)
INSPECTED = kb.Sample([0, 1, 2, 3], "interval", [3, 8, 6, 4], [1, 2, 3, np.inf])
CURRENT = kb.Sample([1, 1, 2, 2, 3, 3], ["left", "right"] * 3, [2, 8, 5, 5, 9, 1])
HIERARCHICAL = "gamma(uniform(1,3),increasing(0.5,2))"
FORMULAS = json.loads((DATA / "formulas.json").read_text())
MEANS = ["exact", "squared"]
MODELS = {
    "weibull in seconds": (SECONDS, kb.Model("weibull")),
    "vague lognormal beta": (SECONDS, kb.Model("weibull", beta="lognormal(0,100)")),
    "tight lognormal beta": (SECONDS, kb.Model("weibull", beta="lognormal(-70,0.05)")),
    "wide uniform beta": (SECONDS, kb.Model("weibull", beta="uniform(0,1)")),
    "binding uniform beta": (SECONDS, kb.Model("weibull", beta="uniform(1e-20,1e-19)")),
    "huge beta": (HUGE, kb.Model("gumbel2")),
    "huge hierarchical beta": (HUGE, kb.Model("gumbel2", 3.5, "gamma(beta(1,1),uniform(0,4))")),
    "a million survivors on the other side": (
        kb.plans.type2(10**6, 6).simulate("gumbel2", 3.5, 1e31, seed=1),
        kb.Model("gumbel2"),
    ),
    "only survivors": (kb.Sample([3.0], "right", 10), kb.Model("gumbel2", *["gamma(2,1)"] * 2)),
    "inspections": (INSPECTED, kb.Model("weibull")),
    "current status": (CURRENT, kb.Model("weibull", alpha="gamma(2,1)")),
    "beta known": (SHASTA, kb.Model("exponentiated_exponential", beta=3)),
    "both hierarchical": (SHASTA, kb.Model("lomax", HIERARCHICAL, HIERARCHICAL)),
}


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    assert_matches_reference(name)


@pytest.mark.parametrize("name", GENERAL)
def test_general_reference_cases(name):
    assert_matches_general(name)


@pytest.mark.parametrize("name", MODELS)
def test_hard_posteriors_match_quadrature(name):
    assert_matches_exact(*MODELS[name])


def test_a_beta_beyond_the_range_of_a_float():
    sample = kb.Sample(1e9 * kb.plans.complete(20).simulate("weibull", 60, 1, seed=1).time)
    sampled = Sampled(problem_of(sample, kb.Model("weibull")), seed=1)
    assert np.median(sampled.values["beta"]) < -800
    assert sampled.doubt() == ""
    assert "log_beta" in compat.groups(sampled.idata(sample))["posterior"]


def test_a_family_of_ones_own():
    burr = kb.Family(
        "burr_for_mcmc",
        side="survival",
        log_g=lambda x, alpha, xp: xp.log(xp.log1p(x.value**alpha.value)),
        log_slope=lambda x, alpha, xp: alpha.log - x.log - xp.log1pexp(-alpha.value * x.log),
    )
    assert_matches_exact(SHASTA, kb.Model(burr, "gamma(2,1)", "gamma(2,1)"))


def test_pymcs_own_sampler(capfd, caplog):
    assert_matches_exact(*reference("shasta, hierarchical, alpha unknown"), sampler="pymc")
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


@pytest.mark.filterwarnings("ignore:PyTensor could not link", "ignore:Numba will use object mode")
@pytest.mark.parametrize("name", ["shasta case II, flat priors", "fibre, alpha known, increasing"])
def test_pm_sample_on_to_pymc(name):
    pm, (sample, model) = compat.library("pymc"), reference(name)
    with kb.to_pymc(sample, model), np.errstate(all="ignore"):
        idata = pm.sample(chains=4, cores=1, random_seed=1, quiet=True)
        pm.compute_log_likelihood(idata, progressbar=False)
        drawn = pm.sample_posterior_predictive(idata, var_names=["time"], progressbar=False)
    assert idata["log_likelihood"]["time"].shape == (4, 1000, sample.units)
    assert drawn["posterior_predictive"]["time"].shape == (4, 1000, sample.units)
    beta = idata["posterior"]["beta"].to_numpy()
    assert abs(beta.mean() - kb.fit(sample, model).estimate("beta")) < 4 * compat.mcse(beta)


@pytest.mark.filterwarnings("ignore:PyTensor could not link", "ignore:Cannot cache compiled")
@pytest.mark.parametrize("name", ["gamma, progressive", "beta, type1", "lognormal, entry"])
def test_nutpie_compiles_the_incomplete_functions_in_to_pymc(name):
    nutpie, (sample, model) = compat.library("nutpie"), general_case(GENERAL[name])
    compiled = nutpie.compile_pymc_model(kb.to_pymc(sample, model))
    posterior = nutpie.sample(compiled, seed=1, progress_bar=False)["posterior"]
    means = {q: x for *kind, q, loss, x in GENERAL[name]["expect"] if [*kind, loss] == MEANS}
    assert means.keys() & model.priors.keys()
    for parameter in means.keys() & model.priors.keys():
        draws = posterior[parameter].to_numpy()
        assert abs(draws.mean() - means[parameter]) < 4 * compat.mcse(draws)
        assert compat.ess_bulk(draws) > 200


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_arviz_plots_the_trace():
    import matplotlib.pyplot as plt

    idata = kb.fit(*reference("shasta case II, gamma priors"), method="mcmc", seed=1).idata
    compat.library("arviz").plot_trace(idata)
    assert len(plt.gcf().axes) >= 2
    plt.close("all")


def test_the_sampler_needs_no_cache(tmp_path):
    """A file stands where each library would make its folder."""
    (home := tmp_path / "home").write_text("not a folder")
    places = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    blocked = dict.fromkeys(places, str(home)) | {"PYTENSOR_FLAGS": f"base_compiledir={home}"}
    code = (
        "import os, kumabayes as kb; "
        "fit = kb.fit(kb.datasets.shasta(), 'kumaraswamy', method='mcmc', seed=1); "
        "print(os.environ['XDG_CACHE_HOME'], fit.estimate('alpha'))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | blocked, capture_output=True, text=True
    )
    here = kb.fit(kb.datasets.shasta(), "kumaraswamy", method="mcmc", seed=1).estimate("alpha")
    assert run.stdout == f"{home} {here}\n", run.stderr


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula["name"])
def test_every_formula_has_its_gradient_in_the_sampler(formula):
    family = kb.Model(formula).family
    priors = {"positive": "lognormal(0.2,0.4)", "real": "normal(0.2,0.4)", "unit": "beta(3,3)"}
    model = kb.Model(family, priors={name: priors[d] for name, d in family.domains.items()})
    times = family.ppf(
        [0.02, 0.3, 0.7, 0.99, 0.6],
        *(prior.quantile(0.5, family.domains[name]) for name, prior in model.priors.items()),
    )
    problem = problem_of(kb.Sample(times, ["failed"] * 4 + ["left"]), model)
    density = nuts.whitened_density(lay_out(problem.model, problem.batch, 0, problem.priors, {}))
    for point, way in np.random.default_rng(0).normal(0, 2, (20, 2, density.size)):
        change = (density(point + 1e-5 * way)[0] - density(point - 1e-5 * way)[0]) / 2e-5
        assert density(point)[1] @ way == pytest.approx(change, rel=1e-5, abs=1e-5)
