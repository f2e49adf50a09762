"""What plans observe and refuse, against samples worked by hand."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._data.plans.schemes import SCHEMES, arguments_of, plan_from_settings

F, R = "failed", "right"
SEPARATE = kb.plans.separate(
    "lot", {1: kb.plans.type1(3, 1), 2: kb.plans.type2(5, 4), 3: kb.Plan("0")}
)


def rows(sample):
    return [tuple(row) for row in sample.to_frame().dropna(axis=1, how="all").fillna(0).values]


@pytest.mark.parametrize(
    ("sample", "case", "expected"),
    [
        (
            kb.plans.hybrid2(5, 2, 3.5).observe([1, 2, 3, 4]),
            "at the minimum time",
            [(1, F, 1), (2, F, 1), (3, F, 1), (3.5, R, 2)],
        ),
        (
            kb.plans.generalized_hybrid2("1,1", 5, 6).observe([1, 2, 3]),
            "with no unit left, before the minimum time",
            [(1, F, 1), (1, R, 1), (2, F, 1), (3, F, 1)],
        ),
        (
            kb.plans.improved_adaptive("1*3", 1.5, 9).observe([1, 2, 3]),
            "at the last planned failure, after removals had ended",
            [(1, F, 1), (1, R, 1), (2, F, 1), (3, F, 1), (3, R, 2)],
        ),
        (
            kb.plans.progressive_type1(4, "2, 4, 6", "1, 5, 0").observe([2, 3]),
            "with no unit left, before the last time",
            [(2, F, 1), (2, R, 1), (3, F, 1), (4, R, 1)],
        ),
        (
            kb.plans.inspected(9, [2, 4], [1]).observe([3, 2]),
            "at the last time",
            [(2, "left", 3, 0), (2, R, 1, 0), (2, "interval", 2, 4), (4, R, 3, 0)],
        ),
        (
            kb.plans.multiply_censored(7, [2, 5]).observe([8, 3]),
            "at the last planned failure",
            [(3, "left", 1, 0), (3, F, 1, 0), (3, "interval", 2, 8), (8, F, 1, 0), (8, R, 2, 0)],
        ),
        (
            kb.plans.multiply_censored(4, [1, 4]).observe([3, 3]),
            "at the last planned failure",
            [(3, F, 1), (3, F, 2), (3, F, 1)],
        ),
        (kb.plans.records(2).observe([3, 8]), "at the last record", [(3, F, 1, 0), (8, F, 1, 3)]),
        (
            kb.plans.joint("lot", kb.Plan("2,1"), A=3, B=2).observe(
                {"A": [1], "B": [2]}, removals={"A": [1], "B": [1]}
            ),
            "at the last planned failure",
            [(1, F, 1, "A"), (1, R, 1, "A"), (2, R, 1, "A"), (1, R, 1, "B"), (2, F, 1, "B")],
        ),
    ],
)
def test_observed_rows(sample, case, expected):
    assert rows(sample) == expected
    assert sample.plan.case(sample) == case


def test_a_list_of_failures_keeps_its_columns_and_says_what_is_not_used():
    columns = {"lot": [2, 1, 1, 1], "mode": ["x", "y", "z", "w"]}
    plan = kb.plans.separate("lot", {1: kb.plans.type2(3, 2), 2: kb.plans.complete(1)})
    sample = plan.adopt(kb.Sample([5, 9, 4, 4], columns=columns))
    assert rows(sample) == [
        (4, F, 1, 1, "z"),
        (4, F, 1, 1, "w"),
        (4, R, 1, 1, ""),
        (5, F, 1, 2, "x"),
    ]
    assert sample.origin.remarks == ("not used: 1 time past the stop of the plan",)


@pytest.mark.parametrize(
    "rows",
    [
        kb.Sample([2, 4], count=[3, 2]),
        kb.Sample([2, 2, 4, 4], [F, R, F, R], [3, 1, 2, 3]),
        kb.Sample([2, 0], "interval", [2, 3], [4, 2]),
    ],
)
def test_inspections_are_taken_in_the_usual_layouts(rows):
    plan = kb.plans.inspected(9, [2, 4], [1])
    assert plan.adopt(rows) == plan.observe([3, 2])


@pytest.mark.parametrize(
    ("limit", "least", "rule", "case", "survivors"),
    [
        (0.15, 2, "continue", "I", {0.1: 1, 0.2: 3}),
        (0.05, 2, "suspend", "I", {0.2: 4}),
        (0.25, 1, "continue", "II", {0.1: 1, 0.2: 1, 0.25: 2}),
        (0.9, 1, "continue", "III", {0.1: 1, 0.2: 1, 0.3: 1}),
    ],
)
def test_the_three_hybrid_cases(limit, least, rule, case, survivors):
    plan = kb.plans.generalized_hybrid("1*3", limit, least, after_limit=rule)
    sample = plan.observe([0.3, 0.1, 0.2])
    rows = sample.to_frame().query("status == 'right'")
    assert dict(zip(rows["time"], rows["count"], strict=True)) == survivors
    assert f"(case {case})" in repr(sample)


@pytest.mark.parametrize(
    ("text", "removals"),
    [
        ("10,0*3", (10, 0, 0, 0)),
        ("3*0, 2", (0, 0, 0, 2)),
        ("(1 * 2, 4)", (1, 1, 4)),
        ("14*1", (14,)),
    ],
)
def test_removals_as_text(text, removals):
    assert kb.Plan(text).removals == removals


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kb.Plan("14*1").observe(range(1, 15)), r"n = 15, m = 1.*there are 14"),
        (lambda: kb.Plan("1*3").observe([1, 2]), "need 3"),
        (lambda: kb.Plan("1,1").observe(kb.Sample([1, 2])), r"pass its `\.failures`"),
        (lambda: kb.Plan("0*99999999999"), "at most 2,000,000"),
        (lambda: kb.Plan([1, -1]), "Entry 2 of removals"),
        (lambda: kb.Plan("1,1", group_size=2, unobserved=1), "cannot go with"),
        (lambda: kb.Plan("1,1", unobserved=1, time_limit=1), "min_failures"),
        (lambda: kb.Plan("1,1", min_failures=3), "more than the plan has"),
        (lambda: kb.plans.type2(5, 6), "too few"),
        (lambda: kb.Plan("1,1", min_time=3, time_limit=2), "min_time=3 cannot come after"),
        (lambda: kb.plans.improved_adaptive("1,1", 3, 2), "removals_until=3 cannot come after"),
        (lambda: kb.plans.hybrid2(5, 3, 9).observe([1, 2]), "need 3"),
        (lambda: kb.Plan("1,1", min_time=9).observe([1, 2, 3, 4]), "at most 3 units can fail"),
        (lambda: kb.Plan("1,1", min_time=1.5).observe([1, 2, 3]), "need 2"),
        (lambda: kb.plans.random_removals(5, 2, 1.5), "from 0 to 1"),
        (lambda: kb.plans.random_removals(5, 2, 0.5).observe([1, 2]), "removals are data"),
        (lambda: kb.plans.random_removals(5, 2, 0.5).observe([1, 2], [1, 1]), "add up to 2"),
        (lambda: kb.plans.random_removals(5, 2, 0).observe([1, 2], [1, 2]), "at the last failure"),
        (lambda: kb.plans.progressive("binomial(0.3)", units=9), "both units and failures"),
        (lambda: kb.plans.progressive("binomal(0.3)"), "Did you mean 'binomial'"),
        (lambda: kb.plans.progressive("beta_binomial(2)"), r"beta_binomial\(a,b\)"),
        (lambda: kb.Plan("binomial", units=5, failures=2).simulate("weibull", 1, 1), "their p"),
        (lambda: kb.Plan("uniform", 2, units=9, failures=2), "not a multiple of group_size"),
        (lambda: kb.Plan("1,1", units=5), "makes 4 units, but units is 5"),
        (lambda: kb.Plan("1,1").observe([1, 2], [1, 1]), "fixes its removals"),
        (
            lambda: kb.Plan("uniform", units=9, failures=3, removals_until=1).observe(
                [1, 2, 3], [1, 1]
            ),
            "comes too late",
        ),
        (lambda: kb.plans.inspected(5, [1, 2], "uniform").observe([1, 1]), "removals are data"),
        (lambda: kb.plans.inspected(5, [1, 2], "uniform").observe([3, 0], [3]), "only 2 units"),
        (lambda: kb.plans.generalized_hybrid(units=9, failures=4, time_limit=1), "needs min_fail"),
        (lambda: kb.plans.multiply_censored(9, [2, 6], time_limit=2).observe([1]), "from 4 to 7"),
        (lambda: kb.plans.type1(5, -1).simulate("weibull", 1, 1), "below the support"),
        (lambda: kb.plans.inspected(5, [2, 1]), "1 follows 2"),
        (lambda: kb.plans.inspected(5, "1,x"), "must be a number, got 'x'"),
        (lambda: kb.plans.inspected(5, [1, 2], [1, 1, 1]), "2 times, but 3 removals"),
        (lambda: kb.plans.inspected(5, [1, 2]).observe([0.5, 1.5]), "number of new failures"),
        (lambda: kb.plans.inspected(5, [1, 2], [2]).observe([1, 3]), "2 units left.*3 failures"),
        (lambda: kb.plans.inspected(5, [0.5, 2]).simulate("kumaraswamy", 1, 1), "past the support"),
        (lambda: kb.plans.progressive_type1(3, [1, 2], [2]).observe([0.5, 1.5]), "0 units left"),
        (
            lambda: kb.plans.progressive_type1(3, [1, 2], [2]).observe([3, 4]),
            "2 failure times after",
        ),
        (lambda: kb.plans.inspected(5, [1, 2]).adopt(kb.Sample([1.5])), "only at its times, 1,2"),
        (lambda: kb.plans.inspected(5, [1, 2]).adopt(kb.Sample([2], "left")), "from 1 to 2"),
        (lambda: kb.plans.multiply_censored(5, [0, 2]), "from 1 to units"),
        (lambda: kb.plans.multiply_censored(5, [2, 4]).observe([1]), "needs 2 failure times"),
        (lambda: kb.plans.records(3).observe([1, 3, 2]), "above the one before it: see row 3"),
        (lambda: kb.plans.records(2).adopt(kb.Sample([1, 3], entry=[0, 2])), "entered at 1"),
        (lambda: kb.plans.type2(3, 1).adopt(kb.Sample([1, 2], [F, R], [1, 2])), "'right' at 1"),
        (lambda: kb.plans.type2(4, 1).adopt(kb.Sample([1, 1], [F, R], [1, 2])), "has 4 units"),
        (lambda: kb.plans.separate("lot"), "from 1 to 10,000 groups"),
        (lambda: kb.plans.separate("lot", A=3), "Expected a plan"),
        (lambda: SEPARATE.observe({1: [1], 4: [1]}), "group '4'"),
        (lambda: SEPARATE.observe({1: [], 2: [1], 3: [1]}), "In lot 2: .* need 4"),
        (lambda: SEPARATE.adopt(kb.Sample([1])), "needs the column 'lot'"),
        (lambda: kb.plans.joint("lot", kb.Plan("1,1"), A=1, B=2), "3 units in all.*has 4"),
        (lambda: kb.plans.joint("lot", kb.plans.records(2), A=1, B=1), "withdraws units"),
        (lambda: kb.plans.joint("lot", kb.Plan("1,1"), A=1, B=3).observe(A=[1, 2]), "lot A has 1"),
        (lambda: kb.plans.joint("lot", kb.Plan("1,1"), A=2, B=2).observe(A=[1, 2]), "share of the"),
        (lambda: kb.Plan("1").simulate("weibull", 1), "value for beta"),
        (lambda: kb.Plan("1").simulate("weibull", [1, 2], 1), "single number"),
        (lambda: kb.Plan("1").simulate(kb.Model("weibull", alpha=1)), "a number for beta"),
        (lambda: kb.Plan("1").simulate(kb.Model("weibull", 1, 1, by="lot")), "plans.separate"),
        (lambda: plan_from_settings({"scheme": "record"}), "Did you mean 'records'"),
        (lambda: plan_from_settings({"scheme": "records"}), "needs count"),
        (lambda: plan_from_settings({"removals": "1", "min_tim": 1}), "Did you mean 'min_time'"),
    ],
)
def test_bad_input_names_the_rule(make, message):
    with pytest.raises(kb.InputError, match=message):
        make()


def test_the_binomials_p_is_estimated_from_the_removals_that_were_made():
    # Of 7 spare groups 2 leave, then 1 of 5, and 0 of 4. The last failure is no occasion.
    plan = kb.plans.first_failure("binomial", 2, units=22, failures=4)
    sample = plan.observe([1, 2, 3, 4], [2, 1, 0, 4])
    record = plan.removal_record(sample)
    grid = np.linspace(0.001, 0.999, 9981)
    likelihood = stats.binom.pmf([[2], [1], [0]], [[7], [5], [4]], grid).prod(axis=0)
    assert record["p"] == pytest.approx(grid[likelihood.argmax()], abs=1e-4)
    assert record["se"] == pytest.approx((3 / (3 / 16) ** 2 + 13 / (13 / 16) ** 2) ** -0.5)
    assert sample.plan.removals == "binomial(0.1875)"
    assert "estimate p as 0.1875" in str(sample)
    # A time limit ends the occasions, and the survivors there are no removal.
    stopped = kb.plans.progressive_hybrid("binomial(0.5)", 2.5, units=11, failures=4)
    assert stopped.removal_record(stopped.observe([1, 2], [2, 1]))["p"] == 3 / 12
    inspected = kb.plans.inspected(20, [1, 2, 3], "binomial(0.5)")
    assert inspected.removal_record(inspected.observe([4, 3, 1], [2, 5]))["p"] == 7 / (16 + 11)


def test_hybrid_schemes_take_units_with_failures():
    sizes, removals = {"units": 9, "failures": 4}, "0*3,5"
    for make, rule in [
        (kb.plans.progressive_hybrid, {}),
        (kb.plans.adaptive_progressive, {}),
        (kb.plans.generalized_hybrid, {"min_failures": 2}),
        (kb.plans.generalized_hybrid2, {"min_time": 1}),
        (kb.plans.unified_hybrid, {"min_time": 1, "min_failures": 2}),
        (kb.plans.improved_adaptive, {"removals_until": 1}),
    ]:
        assert make(**sizes, time_limit=2, **rule) == make(removals, time_limit=2, **rule)


def test_multiple_censoring_stops_at_its_time_limit():
    plan = kb.plans.multiply_censored(9, [2, 6], time_limit=4.5)
    sample = plan.observe(range(1, 10))
    rows = sample.to_frame()[["time", "status", "count"]].values.tolist()
    assert rows == [[2, "left", 1], [2, "failed", 1], [2, "interval", 2], [4.5, "right", 5]]
    assert sample == plan.observe([2], survivors=5)
    assert plan.case(sample) == "at the time limit"


def test_the_manual_has_every_scheme_with_its_arguments():
    page = (Path(__file__).parents[2] / "docs" / "plans.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| `([\w, ]+)` \|", page, re.MULTILINE))
    for name, make in SCHEMES.items():
        arguments = ", ".join(arguments_of(make))
        own = listed.pop(name)
        assert arguments in (own, f"{own}, units, failures")
    assert not listed
    assert sorted(SCHEMES) == kb.plans.__all__


def test_the_data_sets():
    sizes = [
        (s.units, len(s.failures)) for s in (getattr(kb.datasets, n)() for n in kb.datasets.__all__)
    ]
    assert sizes == [(30, 30), (30, 10), (42, 42), (42, 21)]
    for part, whole in (("shasta_progressive", "shasta"), ("fibre_first_failure", "fibre")):
        assert set(getattr(kb.datasets, part)().failures) <= set(
            getattr(kb.datasets, whole)().failures
        )
