"""Wrappers, the whole line, covariates, steps and a family for each cause, under a plan."""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb

P = kb.plans
STEPS = "steps(1,40:3)"
OWN = {"name": "normal", "survival": "exp(-(x/sigma)^2/2)"}
#: A plan, the model's family and structure, the true values, and a quantity.
CASES = {
    "whole line": (P.type1(60, -4), {"family": "normal"}, {"mu": -5, "sigma": 2}, "B10"),
    "inspected below 0": (
        P.inspected(90, [-6, -5, 0]),
        {"family": "sev"},
        {"mu": -5, "sigma": 2},
        "mu",
    ),
    "threshold": (
        P.complete(150),
        {"family": "weibull3"},
        {"shape": 3.5, "scale": 10, "threshold": 5},
        "B10",
    ),
    "cure": (
        P.type1(120, 9),
        {"family": "cure(exponential)"},
        {"rate": 0.5, "cured": 0.3},
        "cured",
    ),
    "atom": (
        P.type2(100, 80),
        {"family": "zero_inflated(exponential)"},
        {"rate": 2, "zeros": 0.2},
        "zeros",
    ),
    "own inside": (
        P.type1(120, 9),
        {"family": {"name": "cure(normal)", "families": [OWN]}},
        {"sigma": 2, "cured": 0.3},
        "sigma",
    ),
    "covariates": (
        P.separate("age", dict.fromkeys([1, 3], P.joint("sex", P.type2(60, 50), f=30, m=30))),
        {"family": "weibull", "covariates": "age + sex"},
        {"shape": 2, "scale": 9, "slope_age": -0.2, "slope_sex_m": 0.4},
        "slope_sex_m",
    ),
    "steps": (
        P.separate("volts", {STEPS: P.type2(120, 100)}),
        {"family": "exponential", "stress": "power(volts,1)"},
        {"rate": 0.01, "slope_volts": -1},
        "slope_volts",
    ),
    "by cause": (
        P.separate("load", dict.fromkeys([0, 1], P.type2(75, 65))),
        {
            "family": {"seal": "exponential", "wear": "lognormal"},
            "causes": "mode",
            "covariates": "load",
        },
        {"rate": 0.1, "mu": 2, "sigma": 0.5, "slope_load": -0.8},
        "B10[load=1]",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_study_has_the_spread_that_planning_expects_and_is_saved(name, tmp_path):
    plan, structure, truth, quantity = CASES[name]
    model, size = kb.Model(**structure), 100
    options = {"quantities": quantity, "methods": "mle", "replications": size, "seed": 1}
    study = kb.study(plan, model, truth=truth, checkpoint=tmp_path / "run", workers=1, **options)
    sd = kb.assess(plan, quantities=quantity, **structure, **truth, replications=500).sd(quantity)
    summary = study.summary.squeeze()
    assert summary.failed <= 2
    assert abs(summary.bias) < 0.2 * sd + 4 * summary.bias_mcse
    assert abs(summary.rmse - sd) < 0.05 * sd + 4 * summary.rmse_mcse

    sample = study.replay(0)
    assert sample == plan.adopt(sample)
    analysis = kb.analyze(sample.replaced(time_unit="hours"), model, quantity, methods="mle")
    # What the user registers later must not change the meaning of a file.
    for saved, path in ((study, tmp_path / "study.nc"), (analysis, tmp_path / "analysis.nc")):
        saved.save(path)
    for taken in ("normal", "sev", "exponential"):
        kb.Family.from_formula(taken, survival="exp(-k*x^3)")
    assert kb.load(tmp_path / "study.nc") == study
    loaded = kb.load(tmp_path / "analysis.nc")
    assert (loaded, loaded.model, loaded.sample.time_unit) == (analysis, analysis.model, "hours")


def test_a_test_that_never_ends_is_counted_or_refused():
    plan, truth = P.type2(10, 7), {"rate": 1, "cured": 0.3}
    study = kb.study(
        plan, "cure(exponential)", truth=truth, methods="mle", replications=300, seed=1
    )
    endless = study.failures.estimates.sel(reason="ENDLESS_TEST").max().item()
    assert stats.binomtest(endless, 300, stats.binom(10, 0.7).cdf(6)).pvalue > 1e-3
    with pytest.raises(kb.NoEstimateError, match="never ends"):
        study.replay(study.failures.example.sel(reason="ENDLESS_TEST").max().item())
    with pytest.raises(kb.NoEstimateError, match="never ends"):
        P.complete(60).simulate("cure(exponential)", **truth, seed=1)
    with pytest.raises(kb.NoEstimateError, match="may never end"):
        kb.assess(plan, "cure(exponential)", **truth, replications=100)


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        ({"family": "weibull", "shape": 3, "scale": 5}, "normal"),
        ({"family": "normal", "mu": 4, "sigma": 2}, "lognormal"),
        ({"family": "zero_inflated(exponential)", "rate": 1, "zeros": 0.05}, "exponential"),
        ({"family": "zero_inflated(exponential)", "rate": 1, "zeros": 0.2}, "normal"),
    ],
)
def test_a_family_on_another_support_sees_the_same_times(truth, family):
    options = {"quantities": "B50", "methods": "mle", "replications": 12, "seed": 1, "raw": True}
    study = kb.study(P.type2(20, 15), family, truth=truth, **options)
    for index, estimate in enumerate(study.raw.estimate.values.ravel()):
        sample = study.replay(index)
        if family != "normal" and sample.time.min() <= 0:
            assert np.isnan(estimate)
        else:
            assert estimate == pytest.approx(kb.fit(sample, family, "mle").estimate("B50"))


def test_maxima_at_the_end_of_a_range_are_counted_and_kept_in():
    """With the hazard a + 2bx, the MLE has b = 0 just when Σx² ≥ 2(Σx)²/n."""
    model = kb.Model({"name": "linear", "cumulative_hazard": "a*x + b*x^2"})
    options = {"quantities": "b", "methods": "mle", "replications": 60, "seed": 1, "raw": True}
    study = kb.study(P.complete(15), model, truth={"a": 1, "b": 0.02}, **options)
    times = np.array([study.replay(index).time for index in range(60)])
    at_end = (times**2).mean(axis=1) >= 2 * times.mean(axis=1) ** 2
    estimates = study.raw.estimate.values.ravel()
    assert at_end.sum() > 5
    assert np.array_equal(estimates == 0, at_end)
    assert study.summary.failed.item() == 0
    assert study.summary.irregular.item() >= at_end.sum()
    assert study.summary["mean"].item() == pytest.approx(estimates.mean())
    assert "not regular" in study.table()
