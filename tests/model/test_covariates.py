"""Formulas of covariates, their coding, stresses in steps, and what each refuses."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kumabayes as kb
from kumabayes._data.batch import bind
from kumabayes._data.resampling import resample
from kumabayes._likelihood.problem import Problem
from kumabayes._model.life import conditions_of

SIZE = 120
_RNG = np.random.default_rng(2)
COLUMNS = {
    "age": _RNG.uniform(40, 80, SIZE),
    "sex": _RNG.choice(["male", "female"], SIZE, p=[0.7, 0.3]),
    "oven": _RNG.choice([80.0, 100.0, 120.0], SIZE),
    "Temp (K)": _RNG.uniform(300, 400, SIZE),
    "wt.loss": _RNG.normal(size=SIZE),
}
TIMES = np.exp(3 + 0.02 * COLUMNS["age"] + 0.5 * _RNG.normal(size=SIZE))
SAMPLE = kb.Sample(TIMES, columns=COLUMNS)


def with_column(status="failed", **columns):
    return kb.Sample(TIMES, status, columns=COLUMNS | columns)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("age*sex", "age sex_male age_sex_male"),
        ("~ 1 + sex:age + age", "age sex_male_age"),
        ("age:sex", "age_sex_female age_sex_male"),
        ("factor(oven) + log(age)", "oven_100 oven_120 log_age"),
        ("`Temp (K)` + I(1/`Temp (K)`)", "Temp_K 1_Temp_K"),
        ("(age + oven + wt.loss)^2 - age:oven", "age oven wt_loss age_wt_loss oven_wt_loss"),
        ("I(age^2) + I(age/2)", "age_2 age_2_2"),
    ],
)
def test_a_formula_is_expanded_as_in_r(formula, names):
    bound = bind(kb.Model("lognormal", covariates=formula), SAMPLE)
    assert bound.coefficients == tuple(f"slope_{name}" for name in names.split())


def test_a_complete_lognormal_regression_is_least_squares():
    formula = "age*sex + factor(oven) + log10(`Temp (K)`) + I(wt.loss^2)"
    fit, male = (
        kb.fit(SAMPLE, kb.Model("lognormal", covariates=formula), "mle"),
        COLUMNS["sex"] == "male",
    )
    age, oven = COLUMNS["age"], COLUMNS["oven"]
    terms = [
        age,
        male,
        oven == 100,
        oven == 120,
        np.log10(COLUMNS["Temp (K)"]),
        COLUMNS["wt.loss"] ** 2,
    ]
    matrix = np.column_stack([np.ones(SIZE), *terms, age * male])
    expected, (residual,), *_ = np.linalg.lstsq(matrix, np.log(TIMES))
    errors = np.sqrt(np.linalg.inv(matrix.T @ matrix).diagonal() * residual / SIZE)
    names = ["mu", *fit.model.coefficients]
    assert_allclose([fit.estimate(name) for name in names], expected, rtol=1e-6)
    assert_allclose([fit.sd(name) for name in names], errors, rtol=1e-5)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "normal"])
def test_a_fit_does_not_depend_on_where_a_covariate_starts(family):
    model, years = kb.Model(family, covariates="year + I(year^2)"), np.round(COLUMNS["age"] / 4)
    near, far = (kb.fit(with_column(year=start + years), model, "mle") for start in (0, 2000))
    assert far.loglik == pytest.approx(near.loglik, rel=1e-8)
    assert far.estimate("B10[year=2015]") == pytest.approx(near.estimate("B10[year=15]"), rel=1e-5)


def test_a_covariate_left_out_is_at_its_median_or_commonest_level():
    fit = kb.fit(SAMPLE, kb.Model("weibull", covariates="age + sex"), "mle")
    typical = f"B10[age={np.median(COLUMNS['age']):.15g},sex=male]"
    assert fit.estimate("B10") == fit.estimate(typical)
    ratio = fit.estimate("B10") / fit.estimate("B10[sex=female]")
    assert ratio == pytest.approx(np.exp(fit.estimate("slope_sex_male")))


def test_twelve_thousand_distinct_stresses_are_one_table():
    rng = np.random.default_rng(3)
    load = rng.uniform(1, 3, 12_000)
    sample = kb.Sample(rng.lognormal(2 - 1.5 * np.log(load), 0.4), columns={"load": load})
    fit = kb.fit(sample, kb.Model("lognormal", stress="power(load,1)"), "mle")
    assert fit.estimate("slope_load") == pytest.approx(
        np.polyfit(np.log(load), np.log(sample.time), 1)[0]
    )


def test_a_model_is_remade_from_its_settings():
    by_cause = kb.Model({"a": "weibull3", "b": "gamma"}, causes="mode", stress="eyring(T,323,K)")
    for model in (kb.Model("weibull", covariates=["age", "shape ~ sex"], slope_age=0.1), by_cause):
        assert kb.Model(**model.settings) == pickle.loads(pickle.dumps(model)) == model
        assert dataclasses.replace(model) == model
    assert kb.Model("weibull", covariates="shape ~ sex").family.parameters == ("shape", "scale")


@pytest.mark.parametrize(
    ("formula", "sample", "message"),
    [
        (
            "age + months",
            with_column(months=12 * COLUMNS["age"] + 3),
            "months is collinear with age",
        ),
        ("age + one", with_column(one=np.full(SIZE, 0.1)), "one is the same in every row"),
        (
            "sex*lot",
            with_column(lot=np.where(COLUMNS["sex"] == "male", ["A", "B"] * 60, "A")),
            "sex = female and lot = B",
        ),
        ("lot", with_column(lot=["A"] * SIZE), "only one level"),
        ("factor(age)", SAMPLE, "120 levels, and the limit is 100"),
        ("log(wt.loss)", SAMPLE, r"log\(wt.loss\) has no finite value: see row"),
        ("log(sex)", SAMPLE, "needs numbers"),
        ("x", with_column(x=np.r_[np.nan, TIMES[1:]]), "empty or infinite cell.*row 1"),
        (
            "x",
            with_column(x=["n/a", *map(str, range(1, SIZE))]),
            r"mostly numbers.*row 1 \('n/a'\)",
        ),
        ("height", SAMPLE, "needs the column 'height'"),
        ("age^2", SAMPLE, r"I\(age\^2\)"),
        ("age - 1", SAMPLE, "intercept"),
        ("Temp K", SAMPLE, "backticks"),
        ("I(__import__('os'))", SAMPLE, "cannot be read"),
        ("colour ~ age", SAMPLE, "colour"),
    ],
)
def test_a_fault_in_the_covariates_is_named(formula, sample, message):
    with pytest.raises(kb.InputError, match=message):
        kb.fit(sample, kb.Model("weibull", covariates=formula), "mle")


def test_a_level_is_checked_against_the_data():
    model = kb.Model("weibull", covariates="sex")
    with pytest.raises(kb.InputError, match=r"not in the data.*'other'"):
        conditions_of(bind(model, SAMPLE), None, {"sex": "other"})
    with pytest.raises(kb.InputError, match="Did you mean 'slope_sex_male'"):
        kb.fit(SAMPLE, kb.Model("weibull", covariates="sex", slope_sex_female="normal(0,1)"))


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize("level", ["male", "female"])
def test_a_level_with_no_failure_is_named(family, level):
    sample = with_column(np.where(COLUMNS["sex"] == level, "right", "failed"))
    with pytest.raises(kb.NoEstimateError, match=f"no unit with sex = {level} failed"):
        kb.fit(sample, kb.Model(family, covariates="age + sex"), "mle")


def test_a_bounded_family_points_to_a_parameter():
    with pytest.raises(kb.InputError, match="beta ~ rain"):
        kb.Model("kumaraswamy", covariates="rain")


def test_a_temperatures_unit_does_not_change_the_activation_energy():
    celsius, energies = COLUMNS["oven"], []
    for unit, levels, use in (
        ("C", celsius, 40),
        ("K", celsius + 273.15, 313.15),
        ("F", 1.8 * celsius + 32, 104),
    ):
        model = kb.Model("weibull", stress=f"eyring(T,{use},{unit})")
        energies.append(kb.fit(with_column(T=levels), model, "mle").estimate("slope_T"))
    assert_allclose(energies, energies[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "offset"), [("temp", 273.15), ("T (K)", 0), ("TempK", 0), ("kelvin", 0)]
)
def test_kelvin_is_doubted_until_a_unit_is_stated(name, offset):
    sample, use = with_column(**{name: COLUMNS["oven"] + offset}), 40 + offset
    with pytest.warns(kb.DataWarning, match=rf"kelvin.*{use:g},K\)"):
        bind(kb.Model("weibull", stress=f"arrhenius({name},{use})"), sample)
    assert bind(kb.Model("weibull", stress=f"arrhenius({name},{use},C)"), sample).stresses[0].unit


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("steps(2,250)", "time:level"),
        ("steps(2,9:3,5:4)", "must rise"),
        ("steps(2,9:0)", "above 0"),
    ],
)
def test_a_bad_profile_is_refused_with_its_row(cell, message):
    sample = with_column(volts=["2", cell] * 60)
    with pytest.raises(kb.InputError, match=f"{message}.*row 2"):
        kb.fit(sample, kb.Model("weibull", stress="power(volts,2)"), "mle")


def test_a_simulated_step_stress_has_the_hazard_of_each_step():
    truth = kb.Model("exponential", rate=0.01, stress="linear(load,0)", slope_load=-np.log(4))
    plan = kb.plans.separate("load", {"steps(0,30:1,50:0)": kb.plans.complete(3000)})
    times = plan.simulate(truth, seed=1).time
    hazard = 0.01 * (times + 3 * np.clip(times - 30, 0, 20))
    assert stats.kstest(hazard, "expon").pvalue > 1e-3


def test_each_resampled_unit_keeps_its_own_covariates():
    end = np.quantile(TIMES, 0.8)
    sample = kb.Sample(
        np.minimum(TIMES, end), np.where(end > TIMES, "failed", "right"), columns=COLUMNS
    )
    problem = Problem.of(sample, kb.Model("lognormal", covariates="age + sex"))
    truth = {"mu": 2.0, "sigma": np.log(0.3), "slope_age": 0.03, "slope_sex_male": 0.4}
    values = {name: np.full(200, value) for name, value in truth.items()}
    batch = resample(problem.model, problem.batch, None, values, np.random.default_rng(4))
    refits = Problem(problem.model, batch).mle.values
    for name in ("slope_age", "slope_sex_male"):
        assert abs(refits[name].mean() - truth[name]) < 4 * refits[name].std() / np.sqrt(200)
    assert np.exp(batch.table.at.max()) == pytest.approx(end)


def test_a_categorical_of_numerals_is_a_factor():
    frame = pd.DataFrame({"time": TIMES, "oven": pd.Categorical(COLUMNS["oven"])})
    bound = bind(kb.Model("weibull", covariates="oven"), kb.read(frame, columns=["oven"]))
    assert bound.coefficients == ("slope_oven_100", "slope_oven_120")
