"""Every plan's simulation against one that follows unit after unit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive import figures, follow, table_figures
from scipy import stats

import kumabayes as kb
from kumabayes._data.batch import tabulate
from kumabayes._data.packing import unpack
from kumabayes._data.plans.schemes import plan_from_settings
from kumabayes._data.simulation import bind_plan, sample_of, simulate
from kumabayes._model.families.catalogue import BUILT_IN, RELEASED

FIXTURES = Path(__file__).parents[1] / "fixtures"
PLANS = {
    "complete": kb.plans.complete(6),
    "type-I": kb.plans.type1(8, 0.6),
    "type-II": kb.plans.type2(9, 5),
    "progressive type-II": kb.plans.progressive("2,0,1,2"),
    "progressive first-failure": kb.plans.first_failure("1,0,2", 3),
    "general progressive": kb.plans.general_progressive("1,2,0,1", 3),
    "doubly censored": kb.plans.doubly_censored(10, 4, 2),
    "progressive hybrid": kb.plans.progressive_hybrid("1*5", 0.5),
    "adaptive progressive": kb.plans.adaptive_progressive("2*4", 0.4),
    "generalized progressive hybrid": kb.plans.generalized_hybrid("1*5", 0.5, 3),
    "suspended": kb.plans.generalized_hybrid("2*5", 0.35, 4, after_limit="suspend"),
    "type-I hybrid": kb.plans.hybrid1(9, 4, 0.7),
    "type-II hybrid": kb.plans.hybrid2(6, 3, 1.0),
    "generalized type-II progressive hybrid": kb.plans.generalized_hybrid2("2,0,1,2", 0.9, 1.1),
    "unified progressive hybrid": kb.plans.unified_hybrid("1,0,1,0,2", 3, 0.75, 0.8),
    "improved adaptive progressive": kb.plans.improved_adaptive("1*4", 0.6, 1.0),
    "every setting": kb.Plan("2,1,1", 2, 0, 0.6, 2, "suspend", min_time=0.55, removals_until=0.2),
    "unobserved, run on": kb.Plan("1,2", unobserved=2, min_time=1.1),
    "random removals": kb.plans.random_removals(12, 4, 0.3),
    "progressive type-I": kb.plans.progressive_type1(8, [0.3, 0.7, 1.1], [2, 3]),
    "progressive type-I interval": kb.plans.inspected(8, [0.3, 0.7, 1.1], [2, 3]),
    "multiply censored": kb.plans.multiply_censored(11, [3, 4, 7, 9]),
    "multiply censored hybrid": kb.plans.multiply_censored(11, [3, 4, 8], time_limit=0.8),
    "progressive first-failure, with random removals": kb.plans.first_failure(
        "beta_binomial(1,2)", 2, units=18, failures=4
    ),
    "unified progressive hybrid, with random removals": kb.plans.unified_hybrid(
        "uniform", 3, 0.7, 0.8, units=10, failures=4
    ),
    "random, adaptive": kb.plans.adaptive_progressive("binomial(0.3)", 0.4, units=11, failures=4),
    "random, inspected": kb.plans.inspected(9, [0.3, 0.7, 1.1], "binomial(0.3)"),
    "random, at fixed times": kb.plans.progressive_type1(9, [0.3, 0.7, 1.1], "uniform"),
}
WEIBULL = kb.Model("weibull", alpha=2, beta=1)
SIZE = 2000


def batch_of(model, plan, size=SIZE, seed=11):
    model = bind_plan(model, plan)
    values = {name: np.full(size, value) for name, value in model.known.items()}
    return model, simulate(model, plan, values, np.random.default_rng(seed))


def assert_alike(slow, fast):
    for one, other in zip(np.transpose(slow), fast, strict=True):
        # About 250 comparisons in all, so that sound simulations fail one time in 400.
        assert stats.ks_2samp(one.round(9), other.round(9), method="asymp").pvalue > 1e-5
        error = np.sqrt(one.var() / len(one) + other.var() / len(other))
        assert abs(one.mean() - other.mean()) <= 4.5 * error + 1e-9


def lives(plan, units, rng, scale=1.0, kind=""):
    k = getattr(plan, "group_size", 1)
    return [(life, kind) for life in scale * rng.weibull(2, (units // k, k)).min(axis=1)]


@pytest.mark.parametrize("name", PLANS)
def test_the_fast_simulation_agrees_with_a_unit_by_unit_one(name):
    plan, rng = PLANS[name], np.random.default_rng(12)
    slow = [figures(follow(plan, lives(plan, plan.units, rng), rng)) for _ in range(2 * SIZE)]
    assert_alike(slow, table_figures(batch_of(WEIBULL, plan, 2 * SIZE)[1].table))
    unnamed = ("suspended", "every setting", "unobserved, run on", "random,")
    assert name.startswith(unnamed) or plan.scheme == name


@pytest.mark.parametrize(
    "name",
    [
        "type-II",
        "general progressive",
        "unified progressive hybrid",
        "every setting",
        "random removals",
        "random, inspected",
        "progressive type-I",
        "progressive type-I interval",
    ],
)
def test_a_joint_plan_withdraws_whatever_the_group(name):
    inner, rng = PLANS[name], np.random.default_rng(13)
    plan = kb.plans.joint("lot", inner, A=4, B=inner.units - 4)
    tests = [
        follow(
            inner, lives(inner, 4, rng, 0.5, "A") + lives(inner, inner.units - 4, rng, 1, "B"), rng
        )
        for _ in range(SIZE)
    ]
    _, batch = batch_of(kb.Model("weibull", alpha=2, beta={"A": 4, "B": 1}, by="lot"), plan)
    for group, _, table in batch.strata:
        slow = [figures([row for row in rows if row[0] == group]) for rows in tests]
        assert_alike(slow, table_figures(table))


@pytest.mark.parametrize("name", ["unified progressive hybrid", "progressive type-I"])
def test_causes_compete_at_each_stress(name):
    inner, rng = PLANS[name], np.random.default_rng(14)
    model = kb.Model(
        "weibull",
        alpha={"wear": 3, "shock": 0.8},
        beta={"wear": 1, "shock": 0.4},
        causes="mode",
        stress="power(volts,10)",
        slope_volts=-1,
    )
    _, batch = batch_of(model, kb.plans.separate("volts", {20: inner, 10: inner}))
    assert [(item.group, *item.covariates["volts"]) for item in batch.strata] == [
        (cause, volts) for cause in ("wear", "shock") for volts in (20, 10)
    ]
    for volts in (10, 20):
        shape = (SIZE, inner.units)
        wear, shock = rng.weibull(3, shape), rng.weibull(0.8, shape) / 0.4**1.25
        first, kinds = np.minimum(wear, shock) * 10 / volts, np.where(wear < shock, "wear", "shock")
        tests = [
            follow(inner, zip(*units, strict=True), rng)
            for units in zip(first.tolist(), kinds.tolist(), strict=True)
        ]
        for cause, _, table in (item for item in batch.strata if item.covariates["volts"] == volts):
            slow = [
                figures([(k, status if k == cause else "right", t) for k, status, t in rows])
                for rows in tests
            ]
            assert_alike(slow, table_figures(table))


def test_records_agree_with_those_of_a_long_series():
    rng, slow = np.random.default_rng(15), []
    for _ in range(SIZE):
        found = [rng.weibull(2)]
        while len(found) < 3:
            # The wait for a record has no mean, so a long one is cut short by drawing above it.
            series = rng.weibull(2, 200)
            above = series[series > found[-1]]
            found.append(above[0] if len(above) else np.sqrt(found[-1] ** 2 + rng.exponential()))
        slow.append(found)
    table = batch_of(WEIBULL, kb.plans.records(3))[1].table
    assert_alike(slow, np.exp(table.at).T)
    assert np.array_equal(table.entry, np.c_[np.full(SIZE, -np.inf), table.at[:, :2]])


def test_the_cases_arise_as_often_as_they_should():
    plan = kb.plans.unified_hybrid("0*3,2", min_failures=2, min_time=1.0, time_limit=1.1)
    early, late = (stats.binom(6, -np.expm1(-(time**2))) for time in (1.0, 1.1))
    expected = {
        "after the time limit": late.cdf(1),
        "at the time limit": late.cdf(3) - late.cdf(1),
        "with no unit left, before the minimum time": early.pmf(6),
        "at the minimum time": early.sf(3) - early.pmf(6),
        "at the last planned failure": early.cdf(3) - late.cdf(3),
    }
    assert plan.cases == tuple(expected)
    counts = np.bincount(batch_of(WEIBULL, plan, 20_000)[1].cases)
    assert stats.chisquare(counts, 20_000 * np.array(list(expected.values()))).pvalue > 1e-3


GROUPED = {
    "records": kb.plans.records(4),
    "to the end of the support": kb.plans.inspected(5, [0.5, 0.8, 1], [1, 0]),
    "separate": kb.plans.separate(
        "lot", {1: PLANS["type-I hybrid"], 2: PLANS["random removals"], 3: kb.plans.records(2)}
    ),
    "nested": kb.plans.separate(
        "site", **dict.fromkeys("xy", kb.plans.joint("lot", PLANS["type-II hybrid"], A=2, B=4))
    ),
} | {
    f"joint {name}": kb.plans.joint("lot", PLANS[name], {"a [b]": 4, "é": PLANS[name].units - 4})
    for name in ("every setting", "random removals", "progressive type-I")
}


@pytest.mark.parametrize("name", PLANS | GROUPED)
def test_a_plan_takes_back_what_it_leaves(name):
    plan = (PLANS | GROUPED)[name]
    settings = json.loads(json.dumps(plan.settings))
    assert plan_from_settings(settings) == plan == pickle.loads(pickle.dumps(plan))
    assert hash(plan_from_settings(settings)) == hash(plan)
    family = "kumaraswamy" if "support" in name else "weibull"
    model, batch = batch_of(kb.Model(family, alpha=2, beta=1), plan, 25)
    for replication in range(batch.size):
        sample = sample_of(model, plan, batch, replication)
        assert sample.units == plan.units
        assert plan.case(sample) == plan.cases[batch.cases[replication]]
        observed = plan.observe(**plan.recorded(sample))
        assert observed == sample == pickle.loads(pickle.dumps(sample))
        assert plan.case(observed) == plan.case(sample)
        shuffled = observed.take(np.random.default_rng(replication).permutation(len(sample)))
        if "records" not in name and name != "separate":
            assert plan.adopt(shuffled).totals == sample.totals
        simulated, tabulated = batch.take([replication]).table, tabulate(observed, model).table
        for one, other in zip(unpack(simulated)[1:], unpack(tabulated)[1:], strict=True):
            assert np.sort(one) == pytest.approx(np.sort(other), abs=1e-9)
    assert plan.scheme in repr(sample)
    assert sum(part.units for part in plan.parts(sample).values()) == plan.units


@st.composite
def plans(draw):
    removals = draw(st.lists(st.integers(0, 4), min_size=1, max_size=8))
    group_size = draw(st.integers(1, 3))
    least = draw(st.integers(0, len(removals)))
    unobserved = draw(st.integers(0, 3)) if group_size == 1 and least else 0
    limit = draw(st.sampled_from([0.05, 0.4, 0.8, np.inf]))
    rule = draw(st.sampled_from(["continue", "suspend"]))
    times = {
        "min_time": min(limit, draw(st.sampled_from([0, 0, 0.3, 0.8, 5]))),
        "removals_until": draw(st.sampled_from([np.inf, 0.2, 0.6])),
    }
    return kb.Plan(removals, group_size, unobserved, limit, least, rule, **times)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(plans(), st.sampled_from(RELEASED), st.integers(0, 10**6))
def test_every_unit_is_accounted_for(plan, family, seed):
    sample = plan.simulate(family, 2, 1.5, seed=seed)
    groups = plan.unobserved + len(plan.removals) + sum(plan.removals)
    assert sample.units == groups * plan.group_size
    assert plan.min_failures <= len(sample.failures)
    assert np.all(sample.failures[len(plan.removals) :] <= plan.min_time)
    assert sample.totals["left"] == plan.unobserved
    assert plan.observe(sample.failures) == sample == plan.simulate(family, 2, 1.5, seed=seed)
    assert plan.case(sample) in plan.cases


def test_seeded_samples_are_those_of_the_first_release():
    for case in json.loads((FIXTURES / "seeded_samples.json").read_text()):
        sample = kb.Plan(**case["plan"]).simulate(case["family"], 2, 1.5, seed=case["seed"])
        assert sample.time == pytest.approx(case["time"], rel=1e-12)
        assert (sample.codes.tolist(), sample.count.tolist()) == (case["codes"], case["count"])


@pytest.mark.parametrize("family", BUILT_IN)
def test_any_family_is_simulated(family):
    family = BUILT_IN[family]
    named = dict.fromkeys(family.parameters, 0.8)
    times = family.ppf([0.3, 0.9], **named)
    for plan in (kb.plans.type1(2000, times[1]), kb.plans.progressive_type1(2000, times)):
        failures = plan.simulate(family, seed=5, **named).failures
        assert stats.binomtest(len(failures), 2000, 0.9).pvalue > 1e-4
        assert stats.kstest(family.cdf(failures, **named) / 0.9, "uniform").pvalue > 1e-4


def test_parameters_are_given_in_order_by_name_by_group_or_as_a_model():
    plan = kb.plans.separate("lot", A=kb.plans.complete(3), B=kb.plans.type2(5, 2))
    sample = plan.simulate("weibull", 2, 0.25, seed=1)
    model = kb.Model("weibull", alpha=2, beta={"A": 0.25, "B": 1}, by="lot")
    assert plan.simulate("weibull", shape=2, scale=2, seed=1).time == pytest.approx(sample.time)
    by_group = plan.simulate("weibull", 2, {"A": 0.25, "B": 1}, seed=1)
    assert by_group == plan.simulate(model, seed=1)
    assert by_group.time == pytest.approx(
        sample.time / np.where(sample.columns["lot"] == "A", 1, 2)
    )
