"""No part of a report fails on awkward data, with draws or without."""

import numpy as np
import pytest

import kumabayes as kb
from kumabayes._report.analysis import analysis_page

RNG = np.random.default_rng(1)
PROPER = kb.Model("kumaraswamy", "gamma(2,1)", "gamma(2,1)")
SHASTA = kb.datasets.shasta()
CASES = {
    "beta near 1e31": (kb.Sample(RNG.weibull(3.4, 30) * 1e-9), "weibull"),
    "beta beyond a float": (kb.Sample(1e9 * RNG.normal(1, 0.01, 25)), "weibull"),
    "many decades": (kb.Sample(RNG.lognormal(0, 8, 40)), "gumbel2"),
    "bounds": (kb.Sample(10 + 90 * RNG.beta(2, 3, 25)), kb.Model("kumaraswamy", bounds=(10, 100))),
    "both known": (SHASTA, kb.Model("kumaraswamy", 3, 2)),
    "beta known": (SHASTA, kb.Model("kumaraswamy", beta=2)),
    "improper": (kb.Sample([0.6], "right", [30]), "kumaraswamy"),
    "survivors": (kb.Sample([0.6], "right", [30]), PROPER),
    "intervals": (
        kb.Sample([0, 6, 12, 24], "interval", [6, 0, 5, 9], [6, 12, 24, np.inf]),
        "weibull",
    ),
    "current status": (
        kb.Sample([1, 1, 2, 2, 3, 3], ["left", "right"] * 3, [1, 9, 3, 7, 5, 5]),
        "weibull",
    ),
    "one inspection": (kb.Sample([5, 5], ["left", "right"], [3, 9]), kb.Model("weibull", alpha=2)),
    "one failure": (kb.Sample([0.4]), PROPER),
    "no MLE": (SHASTA, kb.Model("lomax", "gamma(2,1)", "gamma(2,1)")),
    "uniform priors": (SHASTA, kb.Model("kumaraswamy", "uniform(1,3)", "uniform(0,2)")),
    "times that round to 1": (
        kb.plans.type2(12, 10).simulate("kumaraswamy", 2, 0.005, seed=1),
        kb.Model("kumaraswamy", 2),
    ),
    "1e12 units": (
        kb.Sample([1, 2, 3, 9], ["failed"] * 3 + ["right"], [1, 1, 1, 10**12]),
        "weibull",
    ),
    "two hyperpriors": (
        SHASTA,
        kb.Model("kumaraswamy", "gamma(uniform(1,3),1)", "gamma(2,increasing(1,3))"),
    ),
}


@pytest.mark.parametrize("methods", [None, "mle", "tk"], ids=["all", "mle", "tk"])
@pytest.mark.parametrize("name", CASES)
def test_no_part_fails(name, methods, tmp_path):
    analysis = kb.analyze(*CASES[name], methods=methods, seed=1, draws=200, tune=300, chains=2)
    analysis.save(tmp_path / "a.nc")
    loaded = kb.load(tmp_path / "a.nc")
    assert loaded == analysis
    for fault in analysis_page(loaded).faults:
        raise fault
