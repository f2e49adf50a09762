"""Tests of fit: published statistics, brute-force integrals, and the level of the p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import OUTSIDE
from watching import LIFE, SCHEMES, STRUCTURES, structured, watched

import kumabayes as kb
from kumabayes._analysis.goodness.residuals import distances
from kumabayes._data.simulation import sample_of, simulate
from kumabayes._likelihood.problem import Problem

KNOWN = kb.Model("weibull", alpha=1.5, beta=1)


def statistics(sample, model):
    return kb.goodness_of_fit(sample, model, replications=0).statistic


def test_the_fibre_and_shasta_statistics():
    found = statistics(kb.datasets.fibre(), kb.Model("kumaraswamy", alpha=0.5))
    assert found.iloc[:4].tolist() == pytest.approx(
        [0.159025, 0.179592, 1.164346, 0.108208], abs=1e-6
    )
    assert statistics(kb.datasets.shasta(), "kumaraswamy")["ks"] == pytest.approx(
        0.136188, abs=1e-6
    )


def test_all_six_match_the_table_of_kotb_and_others():
    """Their table is of a normal fit, so the times are moved to have the same probabilities."""
    time = kb.datasets.fibre().time
    moved = kb.Sample(LIFE.ppf(stats.norm.cdf(time, time.mean(), time.std())))
    found = statistics(moved, KNOWN).tolist()
    assert found == pytest.approx([0.1164, 0.0839, 0.6080, 0.0735, 5.2, 1.4929], abs=1e-4)


@pytest.mark.skipif(not OUTSIDE.exists(), reason="needs ../shared/outside")
@pytest.mark.parametrize(
    ("name", "family", "ks"),
    [
        ("covid_france", "kumaraswamy", 0.1110),
        ("covid_france", "inverted_kumaraswamy", 0.0984),
        ("p3_capacity", "kumaraswamy", 0.1963),
        ("p3_capacity", "inverted_kumaraswamy", 0.1442),
        ("endosulfan", "lomax", 0.0849),
    ],
)
def test_ks_matches_other_software(name, family, ks):
    sample = kb.Sample(pd.read_csv(OUTSIDE / f"{name}.csv").iloc[:, 0])
    assert statistics(sample, family)["ks"] == pytest.approx(ks, abs=1e-4)


def test_type2_censoring_gives_the_formulas_of_pettitt_and_stephens():
    n, r = 25, 15
    sample = kb.plans.type2(n, r).simulate("weibull", 1.5, 1, seed=1)
    u, i = LIFE.cdf(sample.failures), np.arange(1, r + 1)
    cvm = ((u - (2 * i - 1) / (2 * n)) ** 2).sum() + r / (12 * n**2) + n / 3 * (u[-1] - r / n) ** 3
    ad = -((2 * i - 1) * np.log(u / (1 - u))).sum() / n - 2 * np.log1p(-u).sum()
    ad -= ((r - n) ** 2 * np.log1p(-u[-1]) - r**2 * np.log(u[-1]) + n**2 * u[-1]) / n
    assert statistics(sample, KNOWN)[["cvm", "ad"]].tolist() == pytest.approx([cvm, ad])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_censored_statistics_match_their_definitions_on_a_fine_grid(scheme):
    n = 60
    sample = watched(scheme, n, np.random.default_rng(6))
    curve, tests = kb.survival_curve(sample), kb.goodness_of_fit(sample, KNOWN, replications=0)
    knots, levels = LIFE.cdf(curve.time), 1 - curve.survival.to_numpy()
    jumps = np.isin(curve.time, sample.failures)
    knots = np.r_[0, np.c_[knots - 1e-13, knots].ravel(), 1]
    levels = np.r_[0, np.c_[np.where(jumps, np.r_[0, levels[:-1]], levels), levels].ravel(), 1]
    low = knots[levels > 1e-9][0] if levels[1] > 1e-9 else 0
    high = knots[-2] if levels[-2] < 1 - 1e-9 else 1
    u = low + (high - low) * (np.arange(400_000) + 0.5) / 400_000
    excess, size = np.interp(u, knots, levels) - u, n * (high - low)
    edges = np.unique(np.r_[0, np.linspace(low, high, tests.attrs["classes"] + 1), 1])
    seen, expected = np.diff(np.interp(edges, knots, levels)), np.diff(edges)
    rising = np.r_[True, np.diff(levels) > 0] | np.r_[np.diff(levels) > 0, True]
    shares = (np.arange(1_200_000) + 0.5) / 1_200_000
    scores = stats.norm.ppf(np.interp(shares, levels[rising], knots[rising]))
    definitions = [
        np.abs(levels - knots).max(),
        size * np.mean(excess**2),
        size * np.mean(excess**2 / (u * (1 - u))),
        size * excess.var(),
        n * ((seen - expected) ** 2 / expected).sum(),
        n * stats.skew(scores) ** 2 / 6,
    ]
    assert tests.statistic.tolist() == pytest.approx(definitions, rel=1e-3, abs=1e-4)


def test_replications_of_a_ragged_batch_get_their_own_statistics():
    plan = kb.plans.generalized_hybrid("1*12", 0.6, 5)
    values = {"alpha": np.full(20, np.log(1.5)), "beta": np.zeros(20)}
    batch = simulate(KNOWN, plan, values, np.random.default_rng(1))
    together = distances(Problem(KNOWN, batch))[1].all(5)
    for replication in range(20):
        alone = distances(Problem.of(sample_of(KNOWN, plan, batch, replication), KNOWN))[1].all(5)
        assert together[replication] == pytest.approx(alone[0])


def test_p_values_match_scipys_bootstrap():
    time = LIFE.rvs(25, random_state=np.random.default_rng(2)) ** 1.2
    found = kb.goodness_of_fit(
        kb.Sample(time), kb.Model("weibull", alpha=1), seed=1, replications=4000
    )
    for name in ("ks", "cvm", "ad"):
        other = stats.goodness_of_fit(
            stats.expon, time, known_params={"loc": 0}, statistic=name, n_mc_samples=4000, rng=1
        )
        assert found.statistic[name] == pytest.approx(other.statistic)
        error = np.sqrt(2 * other.pvalue * (1 - other.pvalue) / 4000)
        assert found.p_value[name] == pytest.approx(other.pvalue, abs=4 * error)


@pytest.mark.parametrize(
    "plan",
    [
        kb.plans.complete(20),
        kb.plans.progressive("1*15"),
        kb.plans.generalized_hybrid("1*15", 0.55, 8),
    ],
    ids=["complete", "progressive", "hybrid"],
)
def test_p_values_are_uniform_under_the_true_model(plan):
    rng, size = np.random.default_rng(7), 60
    samples = (plan.simulate("kumaraswamy", 2, 3, seed=rng) for _ in range(size))
    tests = (kb.goodness_of_fit(s, "kumaraswamy", seed=rng, replications=49) for s in samples)
    p = [[*table.p_value, table.attrs["p_value"]] for table in tests]
    distance = stats.kstest(np.array(p), "uniform").statistic
    assert distance.max() < stats.kstwo.isf(1e-3, size) + 1 / 50


@pytest.mark.parametrize("scheme", ["right", "grouped", "missed"])
def test_a_wrong_family_is_rejected_without_a_plan(scheme):
    sample = watched(scheme, 1000, np.random.default_rng(8), stats.invweibull(2, scale=0.6))
    assert kb.goodness_of_fit(sample, "weibull", seed=1, replications=99).p_value.max() <= 0.02


def test_a_wrong_family_is_rejected_under_a_plan():
    sample = kb.plans.progressive("1*150").simulate("weibull", 2, 1, seed=1)
    tests = kb.goodness_of_fit(sample, "gumbel2", seed=1, replications=99)
    assert tests.p_value.max() <= 0.02
    assert tests.attrs["p_value"] == 0.01


def test_a_seed_repeats_the_table():
    first = kb.goodness_of_fit(kb.datasets.fibre(), "weibull", replications=50)
    again = kb.goodness_of_fit(
        kb.datasets.fibre(), "weibull", replications=50, seed=first.attrs["seed"]
    )
    pd.testing.assert_frame_equal(first, again)


@pytest.mark.parametrize(
    ("sample", "family", "test", "note"),
    [
        (kb.datasets.shasta(), "lomax", "ks", "No finite MLE"),
        (kb.Sample([1, 2, 4]), "weibull", "chi2", "needs 5 failures"),
        (kb.Sample([1, 2]), "weibull", "ks", "one value"),
        (kb.Sample([0, 1, 2], "interval", 9, [1, 2, np.inf]), "weibull", "ad", "nothing to test"),
        (kb.Sample([1, 2, 4], count=10**9), "weibull", "ks", "too many to simulate"),
    ],
)
def test_a_missing_p_value_has_a_reason(sample, family, test, note):
    row = kb.goodness_of_fit(sample, family, seed=1).loc[test]
    assert np.isnan(row.p_value)
    assert note in row.note


def test_refits_with_no_mle_are_counted():
    sample = kb.plans.type1(10, 1.0).observe([0.5])
    note = kb.goodness_of_fit(sample, kb.Model("weibull", alpha=1), seed=1).note["ks"]
    empty = np.exp(-10 / 9.5)
    assert int(note.split()[0]) == pytest.approx(
        999 * empty, abs=4 * np.sqrt(999 * empty * (1 - empty))
    )


def test_a_billion_units_cost_no_more_than_their_rows():
    edges = np.arange(6) * 0.4
    count = np.random.default_rng(1).multinomial(10**9, np.diff(np.r_[LIFE.cdf(edges), 1]))
    sample = kb.Sample(edges, "interval", count, np.r_[edges[1:], np.inf])
    assert kb.goodness_of_fit(sample, "weibull", seed=1).p_value.min() > 0.001
    assert kb.goodness_of_fit(sample, "exponentiated_exponential", seed=1).p_value.max() == 0.001


@pytest.mark.parametrize("option", [{"replications": -1}, {"replications": 2.5}, {"seed": "a"}])
def test_bad_options_are_named(option):
    with pytest.raises(kb.InputError, match=next(iter(option))):
        kb.goodness_of_fit(kb.datasets.fibre(), "weibull", **option)


@pytest.mark.parametrize("late", [False, True])
def test_groups_and_stress_are_pooled_by_their_hazards(late):
    rng = np.random.default_rng(3)
    entry, load, lot = rng.random(40) * late, rng.integers(0, 3, 40), rng.integers(0, 2, 40)
    time = entry + rng.exponential(size=40)
    sample = kb.Sample(time, entry=entry, columns={"load": load, "lot": lot})
    rates = {"0": 1.0, "1": 3.0}
    model = kb.Model("weibull", 2, rates, by="lot", stress="linear(load,0)", slope_load=0.3)
    start, met = ((1 + 2 * lot) * age**2 * np.exp(-0.6 * load) for age in (entry, time))
    if late:  # the total time on test, whose last value is no evidence
        due = np.sort((np.clip(met[:, None], start, met) - start).sum(axis=1))
        met = stats.expon.ppf(due[:-1] / due[-1])
    found = statistics(sample, model)
    assert found["ks"] == pytest.approx(stats.kstest(met, "expon").statistic)
    assert found["cvm"] == pytest.approx(stats.cramervonmises(met, "expon").statistic)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_wrong_family_is_rejected_and_the_true_one_is_not_in_any_structure(structure):
    sample, options = structured(structure, 400, np.random.default_rng(5))
    true, wrong = (
        kb.goodness_of_fit(sample, kb.Model(name, **options), seed=1, replications=99)
        for name in ("weibull", "gumbel2")
    )
    assert wrong.attrs["p_value"] <= 0.02 < true.attrs["p_value"]


def test_a_group_with_no_failure_is_left_out():
    time = LIFE.rvs(30, random_state=np.random.default_rng(1))
    lots = {"lot": ["A"] * 30 + ["B"]}
    sample = kb.Sample([*time, 0.1], ["failed"] * 30 + ["right"], columns=lots)
    tests = kb.goodness_of_fit(sample, kb.Model("weibull", by="lot"), seed=1, replications=99)
    assert tests.statistic.tolist() == pytest.approx(
        statistics(kb.Sample(time), "weibull").tolist()
    )
    assert tests.p_value.notna().all()


@pytest.mark.parametrize("timed", [True, False])
def test_wear_is_seen_in_a_fleet_that_was_watched_only_briefly(timed):
    rng, wearing = np.random.default_rng(2), stats.weibull_min(3.5, scale=60)
    entry = rng.integers(1, 60, 1500)
    life = wearing.isf(rng.random(1500) * wearing.sf(entry))
    failed = life < entry + 2
    time = np.where(failed & timed, life, entry + 2)
    sample = kb.Sample(time, np.where(failed, "failed" if timed else "left", "right"), entry=entry)
    true, wrong = (
        kb.goodness_of_fit(sample, name, seed=1, replications=99).attrs["p_value"]
        for name in ("weibull", "exponential")
    )
    assert wrong <= 0.02 < true


def test_rows_whose_stresses_all_differ_are_tested_and_reported():
    from kumabayes._report.analysis import analysis_page

    rng = np.random.default_rng(1)
    load, end = rng.uniform(1, 3, 500), rng.uniform(0, 0.5, 500)
    life = rng.weibull(2, 500) * np.exp(-load)
    status = np.where(life < end, "failed", "right")
    sample = kb.Sample(np.minimum(life, end), status, columns={"load": load})
    model = kb.Model("weibull", stress="linear(load,0)")
    assert kb.goodness_of_fit(sample, model, seed=1, replications=99).p_value.notna().all()
    page = analysis_page(kb.analyze(sample, model, methods="mle", seed=1))
    blocks = [block for _, some in page.sections.values() for block in some]
    pictures = {block.title for block in blocks if type(block).__name__ == "Picture"}
    assert not page.faults
    assert pictures >= {"Probability plot", "Life against load", "Reliability", "Hazard"}


def test_replications_have_a_stated_limit():
    with pytest.raises(kb.InputError, match="at most 1,000,000"):
        kb.goodness_of_fit(kb.datasets.fibre(), "weibull", replications=10**10)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("normal", stats.norm(-1, 2)),
        ("gev", stats.genextreme(-0.1)),
        ("weibull3", stats.weibull_min(3, 50, 10)),
        ("bounded(beta)", stats.beta(3, 3, -5, 9)),
    ],
)
def test_a_family_off_the_positive_range_has_the_textbook_statistics(family, law):
    sample = kb.Sample(time := law.rvs(150, random_state=1))
    found = kb.goodness_of_fit(sample, family, replications=39, seed=1)
    cdf = kb.fit(sample, family, "mle").distribution().cdf
    assert found.statistic["ks"] == pytest.approx(stats.kstest(time, cdf).statistic)
    assert found.statistic["cvm"] == pytest.approx(stats.cramervonmises(time, cdf).statistic)
    assert found.p_value.notna().all()


def test_a_regression_is_tested_by_its_residuals():
    rng = np.random.default_rng(2)
    x = rng.normal(size=80)
    log = 2 * x + rng.normal(size=80)
    sample, model = kb.Sample(np.exp(log), columns={"x": x}), kb.Model("lognormal", covariates="x")
    misses = log - np.polynomial.Polynomial.fit(x, log, 1)(x)
    ks = stats.kstest(misses / misses.std(), stats.norm.cdf).statistic
    assert kb.goodness_of_fit(sample, model, replications=0).statistic["ks"] == pytest.approx(ks)


def test_a_threshold_on_the_first_failure_has_no_infinite_statistics():
    sample = kb.Sample(5 + np.random.default_rng(1).exponential(size=30))
    found = kb.goodness_of_fit(sample, "shifted(exponential)", seed=1, replications=39)
    assert found.statistic.isna().tolist() == [False, False, True, False, False, True]
    assert "lies on a failure" in found.note["ad"]
