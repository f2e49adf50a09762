"""Formulas, groups, warnings, tables and planning, from flags and from TOML."""

import json
import math
import shlex
from pathlib import Path

import pytest
from commands import estimates, values
from support import OUTSIDE, needs_outside

import kumabayes as kb
from kumabayes._cli.main import main

SHASTA = "kumabayes/data/shasta.csv"
LOTS = (
    "time,status,lot,volts\n1,failed,A,1\n3,failed,A,1\n4,right,A,1\n2,failed,B=2,2\n3,right,B=2,2"
)
DOUBTFUL = "time,q\n1,a\n2,b\n3,a\n4,b\n5,b\n6,a\n7,b"
HARD = OUTSIDE.parent / "inputs" / "hard"


def cases(path):
    found = json.loads(path.read_text("utf-8")) if path.exists() else []
    return pytest.mark.parametrize("case", found, ids=lambda case: case["file"])


@pytest.mark.parametrize(
    ("flags", "twin"),
    [
        ("--cdf '1 - (1 - x^alpha)^beta' --support 0,1", "kumaraswamy"),
        ("--cumulative-hazard beta*x^alpha --family mine", "weibull"),
        ("--survival 'normal_cdf((mu - log(x))/sigma)' --domain mu=real", "lognormal"),
    ],
)
def test_a_formula_is_its_built_in_twin(run, flags, twin):
    line = f"analyze {SHASTA} --method mle --quantity B10 --quantity R(0.7) --json"
    assert values(run(f"{line} {flags}")) == pytest.approx(values(run(f"{line} --family {twin}")))
    compared = run(f"compare {SHASTA} --family {twin} {flags} --no-loo --json")["models"]
    assert compared[0]["aic"] == pytest.approx(compared[1]["aic"])


def test_compare_gives_a_prior_to_the_families_that_have_the_parameter(run):
    line = f"compare {SHASTA} --family weibull --family exponential --shape 1 --no-loo"
    first, second = run(f"{line} --json")["models"]
    assert first["aic"] == pytest.approx(second["aic"])
    assert "weibull has shape 1.0" in run(line)


@pytest.mark.parametrize(
    ("flags", "toml", "expected"),
    [
        ("--by-column lot", 'by = "lot"', {"rate[A]": 2 / 8, "rate[B=2]": 1 / 5}),
        ("--by-column lot --shared rate", 'by = "lot"\nshared = "rate"', {"rate": 3 / 13}),
        ("--causes lot", 'causes = "lot"', {"rate[A]": 2 / 13, "rate[B=2]": 1 / 13}),
        (
            "--stress linear(volts,1)",
            'stress = "linear(volts,1)"',
            {"rate": 2 / 8, "slope_volts": math.log(5 / 4)},
        ),
        (
            "--by-column lot --prior rate[B=2]=0.7",
            'by = "lot"\npriors.rate = {"B=2" = 0.7}',
            {"rate[A]": 2 / 8, "mean[B=2]": 1 / 0.7},
        ),
    ],
)
def test_groups_causes_and_stress(run, flags, toml, expected):
    Path("model.toml").write_text(toml)
    for given in (flags, "--model model.toml"):
        found = estimates(
            run(f"analyze - --family exponential --method mle --json {given}", 0, LOTS)
        )
        assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "rate"),
    [("--by-column lot --group A", 2 / 8), ("--stress linear(volts,1) --at volts=2", 1 / 5)],
)
def test_predict_for_a_group_or_a_stress(run, flags, rate):
    (row,) = run(f"predict - --family exponential --method mle --json {flags}", 0, LOTS)[
        "predictions"
    ]
    assert row["median"] == pytest.approx(math.log(2) / rate)


@pytest.mark.parametrize(
    ("toml", "plan"),
    [
        (
            "plans = {A = {units = 5}, B = {units = 9, failures = 4}}",
            kb.plans.separate("lot", A=kb.plans.complete(5), B=kb.plans.type2(9, 4)),
        ),
        (
            'scheme = "joint"\nplan = {removals = "1*7"}\nunits = {A = 5, B = 9}',
            kb.plans.joint("lot", kb.Plan("1*7"), A=5, B=9),
        ),
    ],
)
def test_plans_over_groups(run, toml, plan):
    Path("m.toml").write_text(f'family = "exponential"\nby = "lot"\n[plan]\ncolumn = "lot"\n{toml}')
    text = run("simulate --model m.toml --parameter rate[A]=1 --parameter rate[B]=3 --seed 1")
    found = run("analyze - --model m.toml --method mle --quantity rate[B] --json", stdin=text)
    sample = plan.simulate("exponential", rate={"A": 1, "B": 3}, seed=1)
    rows = sample.to_frame().query("lot == 'B'")
    failures = rows["count"][rows.status == "failed"].sum()
    assert estimates(found)["rate[B]"] == pytest.approx(failures / (rows.time @ rows["count"]))
    assert found["plan"] == json.loads(json.dumps(plan.settings))


@pytest.mark.parametrize("command", ["analyze --method mle", "compare --no-loo", "predict"])
def test_a_doubt_is_printed_and_listed_or_refused(run, command):
    line, text = f"{command} - --family weibull", DOUBTFUL
    (doubt,) = run(f"{line} --json", stdin=text)["warnings"]
    assert "'q'" in doubt
    assert f"warning: {doubt}" in run.err
    assert doubt in run(f"{line} --strict", 2, text)
    Path("m.toml").write_text('[file]\nstatus = "q"\ncodes = {a = "right", b = "failed"}')
    settled = run(f"{line} --model m.toml --strict --json", stdin=text)
    assert (settled["warnings"], settled["sample"]["right"]) == ([], 3)


def test_a_value_may_start_with_a_minus(run):
    flags = "--status q --codes -1=right,1=failed --quantity -log(rate) --method mle --json"
    found = run(f"analyze - --family exponential {flags}", stdin="time,q\n2,1\n5,-1")
    assert estimates(found) == pytest.approx({"-log(rate)": math.log(7)})


def test_a_doubt_outlasts_the_plan(run):
    text = DOUBTFUL
    assert run("analyze - --family weibull --method mle --units 9 --json", stdin=text)["warnings"]


def test_tables_for_a_paper(run):
    sample, asked = kb.datasets.shasta(), {"methods": "mps", "kind": "wald", "quantities": "B10"}
    line = f"analyze {SHASTA} --method mps --interval wald --quantity B10"
    expected = kb.analyze(sample, "kumaraswamy", **asked).table("latex")
    assert run(f"{line} --format latex") == expected
    assert "Estimates" in run(f"{line} --output t.tex")
    assert Path("t.tex").read_text("utf-8") == expected
    compared = run(f"compare {SHASTA} --family weibull --family beta --no-loo --format latex")
    assert compared == kb.compare(sample, ["weibull", "beta"], loo=False).table("latex")


def test_plan_answers_its_three_questions(run):
    assert "test 45 units" in run("plan --reliability 0.95 --prob 0.9")
    shown = run("plan --reliability .9 --prob .9 --units 5 --shape 2 --true-reliability .99 --json")
    assert 0.9 ** (5 * shown["time"] ** 2) == pytest.approx(0.1)
    assert shown["chances"][0]["chance_of_passing"] == pytest.approx(
        0.99 ** (5 * shown["time"] ** 2)
    )
    line = "plan --family exponential --parameter rate=0.5 --units 4 --failures 2 --quantity mean"
    assessed = run(f"{line} --json --plot plan.svg")
    assert assessed["duration"] == pytest.approx(2 / 4 + 2 / 3)
    assert assessed["quantities"][0]["sd"] == pytest.approx(2 / math.sqrt(2))
    assert "<svg" in Path("plan.svg").read_text("utf-8")
    best = run(f"{line} --best duration --json")
    assert (best["plan"], best["warnings"]) == ({"removals": "0,2"}, [])
    assert best["rivals"][1]["efficiency"] == pytest.approx((2 / 4 + 2 / 3) / (2 / 4 + 2))


@needs_outside
@cases(HARD / "cases.json")
def test_files_that_were_misread(run, capsys, case):
    flags = "--family weibull --method mle --interval wald --quantity alpha --quantity scale --json"
    words = ["analyze", str(HARD / case["file"]), *flags.split()]
    status, (out, err) = main(words), capsys.readouterr()
    if case["doubt"] is not None:
        said = err if status else " ".join(json.loads(out)["warnings"])
        assert said
        assert case["doubt"] in said
    if case["flags"] is not None:
        found = estimates(run(f"{shlex.join(words)} --strict {case['flags']}"))
        assert [found["alpha"], found["scale"]] == pytest.approx(
            [case["alpha"], case["scale"]], 1e-5
        )


@needs_outside
@cases(OUTSIDE / "results.json")
def test_other_softwares_results(run, case):
    asked = " ".join(f"--quantity '{name}'" for name in case["expect"])
    line = f"analyze '{OUTSIDE / case['file']}' {case['flags']} --method {case['method']} {asked}"
    found = estimates(run(f"{line} --interval wald --json"), case["method"])
    assert found == pytest.approx(case["expect"], rel=case["rel"])


def test_a_bare_table_keeps_the_bound_and_the_remark(run):
    line = "analyze - --family weibull --method mle --quantity B10 --side lower"
    bound = run(f"{line} --json", 0, "3 5 8 13")["intervals"][0]["lower"]
    assert f"{bound:.4f}"[:5] in run(f"{line} --format csv", 0, "3 5 8 13")
    run(f"{line} --beta 0.1 --format csv", 0, "3 5 8 13")
    assert "--shape 0.1" in run.err


def test_a_refusal_names_the_way_forward(run):
    assert "--family weibull" in run("analyze - --alpha 2", 2, "3 5 8 13")
    line, lots = "analyze - --family weibull --by-column lot", "time,lot\n3,A\n5,a\n"
    assert "is its shape" in run(f"{line} --shared slope", 2, lots)
    assert "Valid: A, a." in run(f"{line} --quantity B10[C]", 2, lots)
