"""The command line and model files, as a user runs them."""

import importlib
import io
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT, values
from support import CASES, DATA

import kumabayes as kb
from kumabayes._cli import options
from kumabayes._cli.main import main, parser
from kumabayes._data.plans.schemes import SCHEMES, plan_from_settings
from kumabayes._methods.catalogue import METHODS
from kumabayes._model.families.catalogue import BUILT_IN
from kumabayes._model.losses import LOSSES, as_loss
from kumabayes._settings.model_file import TABLES, TOP_KEYS

PLAIN = shlex.quote(str(DATA / "inputs" / "plain.csv"))
REMOVALS = shlex.quote(str(DATA / "inputs" / "removals_column.csv"))
SHASTA = "kumabayes/data/shasta.csv"
PROGRESSIVE = "kumabayes/data/shasta_progressive.csv"
ANALYSES = [path for path in sorted(ROOT.glob("models/*.toml")) if "_study" not in path.name]


def process(*words, **settings):
    command = [sys.executable, "-X", "importtime", "-m", "kumabayes", *words]
    return subprocess.run(command, text=True, stderr=subprocess.PIPE, check=False, **settings)


def imported(finished):
    return set(re.findall(r"(?m)^import time:.*\| +(\S+)$", finished.stderr))


def test_help_has_examples_and_imports_no_numpy():
    finished = process("analyze", "--help", stdout=subprocess.PIPE)
    assert finished.returncode == 0
    assert finished.stdout.index("examples:") < finished.stdout.index("--help") < 1000
    assert "argparse" in imported(finished)
    assert "numpy" not in imported(finished)


def test_help_names_what_the_registries_hold():
    assert set(options.FAMILIES.split(", ")) == set(BUILT_IN)
    assert set(options.METHODS.split(", ")) == set(METHODS)
    assert {*options.SCHEMES.split(", "), "separate", "joint"} == set(SCHEMES)
    labels = options.LOSSES.replace("(w,LOSS)", "(0.5,squared)").split(", ")
    named = {type(as_loss(re.sub(r"\(.\)", "(1)", label))) for label in labels}
    assert named == set(LOSSES.values())


def test_a_closed_pipe_is_quiet_and_exact_needs_no_sampler():
    reader, writer = os.pipe()
    os.close(reader)
    finished = process("analyze", str(ROOT / SHASTA), "--method", "exact", stdout=writer)
    os.close(writer)
    assert finished.returncode == 141
    assert all(line.startswith("import time:") for line in finished.stderr.splitlines())
    assert not {"pymc", "arviz", "matplotlib", "scipy.stats"} & imported(finished)


def test_a_console_without_greek(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stdin", io.StringIO("τ\n0.2\n0.5\n0.6"))
    assert main(["analyze", "-", "--method", "mle"]) == 0
    assert b"column 'tau'" in console.buffer.getvalue()


def test_ctrl_c(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(importlib.import_module("kumabayes._reading.reading"), "read", interrupt)
    assert "interrupted" in run(f"analyze {PLAIN}", 130)


def test_json_has_the_counts_and_the_mle(run):
    result = run(f"analyze {PLAIN} --method mle --json")
    assert result["sample"] == {"units": 10, "failed": 4, "right": 6, "left": 0, "interval": 0}
    assert values(result)["mle", "alpha", "squared"] == pytest.approx(2.311339, rel=1e-6)
    assert values(result)["mle", "beta", "squared"] == pytest.approx(1.594133, rel=1e-6)


def test_a_missing_estimate_is_null_with_a_note(run):
    line = "analyze - --alpha 2 --beta gamma(2,1) --method mle --method exact --json"
    result = run(line, stdin="time,status,count\n0.4,right,12")
    assert values(result)["exact", "beta", "squared"] == pytest.approx(0.646780, rel=1e-6)
    assert (result["estimates"][0]["value"], bool(result["estimates"][0]["note"])) == (None, True)


@pytest.mark.parametrize(
    ("flags", "exposure", "said"),
    [
        ("", 6, "3 failures, 0 survivors"),
        ("--units 5", 12, "type-II: n = 5, m = 3"),
        ("--units 5 --time-limit 4", 14, "type-I: n = 5"),
        ("--removals 1,0,1 --units 5", 10, "progressive type-II: n = 5, m = 3"),
        ("--removals 0*3 --group-size 2", 12, "n = 3 groups of 2"),
    ],
)
def test_plan_flags_give_the_exponential_mle(run, flags, exposure, said):
    line = f"analyze - --family weibull --alpha 1 --method mle {flags}"
    assert said in run(line, stdin="1 2 3")
    estimate = values(run(f"{line} --json", stdin="1 2 3"))["mle", "beta", "squared"]
    assert estimate == pytest.approx(3 / exposure)


def test_times_past_the_stop_are_said_back(run):
    assert "1 time past the stop" in run("analyze - --method mle --time-limit .5", stdin=".1 .2 .6")


@pytest.mark.parametrize(
    "flags", ["--units 10", "--removals 2,0,1,3", "--removals 2,0,1,3 --units 10"]
)
@pytest.mark.parametrize("file", [PLAIN, REMOVALS], ids=["rows", "removals"])
def test_a_plan_that_agrees_with_the_rows_changes_nothing(run, file, flags):
    line = f"analyze {file} --method mle --json"
    assert values(run(f"{line} {flags}")) == values(run(line))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("analyze missing.csv", "Cannot open missing.csv"),
        ("analyze models", "Cannot open models"),
        (f"analyze {PROGRESSIVE} --removals 21*1", "n = 22, m = 1"),
        (f"analyze {PROGRESSIVE} --removals 1*21 --units 40", "n = 42, m = 21"),
        (f"analyze {PROGRESSIVE} --units 20", "too few for 21"),
        (f"analyze {PROGRESSIVE} --time-limit 0.9", "needs --units"),
        (f"analyze {PROGRESSIVE} --removals 0*99999999999", "at most 2,000,000"),
        (f"analyze {PLAIN} --units 11", "own censoring rows"),
        (f"analyze {PLAIN} --removals 0,2,1,3", "0 units with the status 'right' at 0.21"),
        (f"analyze {PLAIN} --units 10 --time-limit 0.7", "own censoring rows"),
        (f"analyze {REMOVALS} --removals 0,2,1,3", "the file has 2,0,1,3"),
        (f"analyze {PLAIN} --bounds 0.3,1 --method mle", "row 2 (0.21)"),
        (f"analyze {PLAIN} --bounds 1", "LO,HI"),
        (f"analyze {PLAIN} --family weibul", "Did you mean 'weibull'"),
        (f"analyze {PLAIN} --report nowhere/out.html", "Cannot write --report"),
        (f"analyze {PLAIN} --save models", "is a folder"),
        (f"analyze {PLAIN} --save {PLAIN}", "would overwrite an input"),
        (f"predict {PLAIN} --rank 3 --size 2", "--rank 3"),
        (f"predict {SHASTA} --by 0.9", "need survivors"),
        ("simulate --alpha 2 --units 5", "--beta"),
        ("simulate --alpha 2 --beta 3", "removals"),
        ("simulate --family lognormal --parameter mu=1 --units 5", "--parameter sigma="),
        ("analyze missing.csv --draws 9999999999", "(--draws) can be at most 10,000,000"),
        (f"analyze {PLAIN} --shape 2", "--family weibull"),
        (f"analyze {PLAIN} --prior gamma(2,1)", "write a name, = and its value"),
        (f"analyze {PLAIN} --family weibull --prior shap=2", "Did you mean 'shape'"),
        (f"analyze {PLAIN} --cdf x^a --survival 1-x^a", "not several"),
        (f"analyze {PLAIN} --support 0,1", "describe a formula"),
        (f"analyze {PLAIN} --by-column lot", "'lot'"),
        (f"analyze {PLAIN} --side left", "lower"),
        (f"analyze {PLAIN} --output {PLAIN}", "would overwrite an input"),
        (f"analyze {PROGRESSIVE} --units 30 --min-time 0.5", "needs the planned failures"),
        (f"compare {PLAIN} --family weibull --prior mu=1", "None of the families"),
        (f"analyze {PLAIN} --by-column a --by-column b", "given twice: 'a' and 'b'"),
        (f"compare {PLAIN} --survival 1-x^a --survival 1-x^b", "given twice"),
        (f"analyze {PLAIN} --output o.docx", "not written as a .docx"),
        (f"analyze {PLAIN} --report o.docx", ".pdf, .html"),
        ("plan", "--reliability"),
        ("plan --reliability 0.9", "--prob"),
        ("plan --reliability 1 --prob 0.9", "reliability of 1"),
        ("plan --reliability 0.9 --prob 0.9 --time 2", "--shape"),
        ("plan --reliability 0.9 --prob 0.9 --time-limit 2", "no use for time_limit"),
        ("plan --alpha 2 --beta 3 --units 5 --failures 6", "too few for 6 failures"),
        ("plan --alpha 2 --beta 3 --removals 1*4 --best trace", "--units and --failures"),
        ("plan --alpha 2 --beta 3 --units 5 --plot out.doc", "png"),
    ],
)
def test_bad_input_exits_2(run, line, message):
    assert message in run(line, 2)


def flags_with_a_value():
    (commands,) = parser()._subparsers._group_actions
    for command in commands.choices.values():
        for action in command._actions:
            if action.option_strings and action.nargs is None:
                yield command, action


def test_no_repeated_flag_of_any_command_is_dropped_in_silence(capsys):
    forms = [("3", "4"), ("0,3", "0,4"), ("a=3", "a=4"), ("csv", "text"), ("lower", "upper")]
    for command, action in (flags := list(flags_with_a_value())):
        flag, file = action.option_strings[0], ["file"] * bool(command._get_positional_actions())
        for first, second in forms:
            try:
                once = command.parse_args([*file, flag, second])
            except SystemExit:
                continue
            try:
                twice = command.parse_args([*file, flag, first, flag, second])
            except SystemExit:
                assert "given twice" in capsys.readouterr().err
            else:
                kept = getattr(twice, action.dest) != getattr(once, action.dest)
                assert kept or first in twice.replaced[0] or "3" in twice.replaced[0], flag
            break
        else:
            pytest.fail(f"No form of value suits {flag}")
    assert len(flags) > 100


def test_a_replaced_value_is_said_and_listed(run):
    line = f"analyze {PLAIN} --method mle --json --alpha 1 --prior alpha=2 --prob 0.8 --prob 0.9"
    result = run(line)
    assert values(result)["mle", "alpha", "squared"] == 2
    assert ["alpha" in text for text in result["warnings"]] == [True, False]
    assert "--prob was given twice: 0.9 is used, and 0.8 is not." in run.err
    assert "given twice" in run(f"{line} --strict", 2)


def test_a_bad_time_is_named_by_its_row_in_the_file(run):
    assert "row 2 (37.5)" in run(
        "analyze - --bounds 0,1 --removals 1*3", 2, stdin="time\n37.5\n0.2\n0.4"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('famly = "weibull"', "Did you mean 'family'"),
        ("[plan]\ntime_limt = 1", "Did you mean 'time_limit'"),
        ('removals = "1*21"', "belongs under [plan]"),
        ('[plan]\nlosses = ["squared"]', "belongs at the top"),
        ("family = weibull", "not valid TOML"),
        ("alpha = {shape = 1}", "text or numbers"),
        ("plan = 3", "must be a table"),
        ("priors = 3", "must be a table"),
        ("by = [0.9]", "under [predict]"),
        ('[priors]\nlosses = ["squared"]', "belongs at the top"),
        ("alpha = 2\n[priors]\nalpha = 3", "twice"),
        ('family = {name = "mine", cfd = "x^a"}', "Did you mean 'cdf'"),
    ],
)
def test_bad_model_files(run, text, message):
    Path("model.toml").write_text(text)
    assert message in run(f"analyze {PLAIN} --model model.toml", 2)


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("shasta case I, gamma priors", "--min-failures 19"),
        ("shasta case II, gamma priors", ""),
        ("shasta case III, flat priors", "--time-limit 0.9 --alpha gamma(0,0) --beta gamma(0,0)"),
    ],
)
def test_flags_override_the_model_file(run, case, flags):
    line = f"analyze {PROGRESSIVE} --model models/tu_gui_2020.toml --method exact --json {flags}"
    found, expected = values(run(line)), {tuple(row[:3]): row[3] for row in CASES[case]["expect"]}
    assert len(shared := found.keys() & expected.keys()) >= 6
    assert [found[key] for key in shared] == pytest.approx([expected[key] for key in shared])


def test_a_flag_can_extend_a_named_scheme(run):
    Path("model.toml").write_text('[plan]\nscheme = "type2"\nunits = 6\nfailures = 3', "utf-16")
    line = "analyze - --model model.toml --method mle"
    assert "n = 8, m = 3" in run(f"{line} --units 8", stdin=".1 .2 .3")
    assert "n = 6 groups of 2" in run(f"{line} --group-size 2", stdin=".1 .2 .3")


@pytest.mark.parametrize("path", ANALYSES, ids=lambda path: path.stem)
def test_the_commands_in_each_model_file_run(run, path):
    lines = re.findall(r"(?m)^# +kumabayes (.*)", path.read_text())
    assert any(line.startswith("analyze") for line in lines)
    for line in lines:
        if line.startswith("analyze"):
            estimates = values(run(f"{line} --method exact --json"))
            assert all(value > 0 for value in estimates.values())
        else:
            run(line + " --rank 1" * line.startswith("predict"))


@pytest.mark.parametrize(
    ("flags", "plan"),
    [
        ("--units 9 --failures 4", kb.plans.type2(9, 4)),
        ("--units 9 --time-limit 0.4", kb.plans.type1(9, 0.4)),
        ("--removals 1*4 --unobserved 2", kb.plans.general_progressive("1*4", 2)),
        (
            "--removals 2*6 --group-size 2 --time-limit .2 --min-failures 3",
            kb.Plan("2*6", 2, 0, 0.2, 3),
        ),
        ("--units 9 --failures 3 --time-limit .5", kb.plans.hybrid1(9, 3, 0.5)),
        ("--scheme hybrid2 --units 9 --failures 3 --time-limit .5", kb.plans.hybrid2(9, 3, 0.5)),
        (
            "--removals 1*4 --min-time .6 --time-limit .8",
            kb.plans.generalized_hybrid2("1*4", 0.6, 0.8),
        ),
        (
            "--scheme unified_hybrid --removals 1*4 --min-failures 2 --min-time .3 --time-limit .4",
            kb.plans.unified_hybrid("1*4", 2, 0.3, 0.4),
        ),
        (
            "--removals 2*5 --removals-until .2 --time-limit .7",
            kb.plans.improved_adaptive("2*5", 0.2, 0.7),
        ),
        ("--units 12 --failures 5 --p 0.3", kb.plans.random_removals(12, 5, 0.3)),
        ("--units 12 --times .3,.6 --removals 2", kb.plans.progressive_type1(12, [0.3, 0.6], [2])),
        ("--scheme inspected --units 20 --times .3,.5,.7", kb.plans.inspected(20, [0.3, 0.5, 0.7])),
        ("--units 9 --ranks 2,3,7", kb.plans.multiply_censored(9, [2, 3, 7])),
        ("--records 4", kb.plans.records(4)),
    ],
)
def test_simulated_files_are_read_back_whole(run, flags, plan):
    text = run(f"simulate --alpha 2 --beta 3 --seed 4 {flags}")
    expected = plan.simulate("kumaraswamy", 2, 3, seed=4)
    assert kb.read(io.StringIO(text)).to_frame().equals(expected.to_frame())
    result = run(f"analyze - --method mle --quantity alpha --json {flags}", stdin=text)
    assert (plan_from_settings(result["plan"]), result["warnings"]) == (plan, [])


def test_times_that_round_to_an_end_are_not_written(run):
    assert "too close to an end" in run("simulate --alpha 2 --beta 1e-4 --units 20 --seed 1", 1)


def test_compare_ranks_every_family(run):
    compared = run(f"compare {SHASTA} --no-loo --json")
    rows = {row["model"]: row for row in compared["models"]}
    assert rows.keys() >= set(BUILT_IN) - set(compared["unsuited"]) >= {"weibull", "weibull3"}
    assert rows["kumaraswamy"]["aic"] == pytest.approx(-27.2619, abs=1e-4)
    assert (rows["lomax"]["aic"], rows["lomax"]["rank"]) == (None, None)
    assert "lomax: No finite MLE" in run(f"compare {SHASTA} --no-loo")


def test_predict_matches_the_reference(run):
    case = CASES["shasta case II, gamma priors"]["predict"][0]
    line = f"predict {PROGRESSIVE} --model models/tu_gui_2020.toml --loss absolute --json"
    (row,) = run(f"{line} --rank {case['rank']} --size {case['size']}")["predictions"]
    assert [row["lower"], row["median"], row["upper"]] == pytest.approx(case["values"])
    assert row["points"] == {"absolute": row["median"]}


def test_predict_for_the_withdrawn_units(run):
    line = "predict - --family weibull --alpha 1 --units 5 --method mle --withdrawn --by 7"
    result = run(f"{line} --json", stdin="1 2 3")
    # The rate is 3/12, and the two survivors start afresh at 3.
    assert result["withdrawn"][0]["first_median"] == pytest.approx(3 + math.log(2) / 0.5)
    assert result["counts"][0]["mean"] == pytest.approx(2 * (1 - math.exp(-1)))
    assert "first median" in run(line, stdin="1 2 3")


def flags_of(command, run):
    return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", run(f"{command} --help"))) - {"--help"}


def test_the_manual_and_the_parser_have_the_same_flags(run):
    def named(*pages):
        text = "".join((ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in pages)
        return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text)) - {"--help"}

    commands = ("analyze", "compare", "predict", "forecast", "plan", "simulate")
    flags = set().union(*(flags_of(command, run) for command in commands))
    assert named("command-line", "everyday", "planning") <= flags
    assert flags <= named("command-line", "planning", "files")


def test_the_manual_has_the_keys_of_a_model_file():
    rows = dict(
        re.findall(r"(?m)^\| (.*?) \| (.*) \|$", (ROOT / "docs/command-line.md").read_text("utf-8"))
    )
    places = {"at the top": set(TOP_KEYS) - {"priors"}}
    for place, keys in (places | {f"`[{title}]`": keys for title, keys in TABLES.items()}).items():
        assert set(re.findall(r"`(\w+)`", rows[place])) == set(keys)


@pytest.mark.parametrize(
    "command", ["analyze", "compare", "predict", "forecast", "plan", "simulate", "study"]
)
def test_help_opens_with_examples_that_parse(run, command):
    text = run(f"{command} --help")
    assert text.index("examples:") < text.index("options:")
    for line in re.findall(r"(?m)^  kumabayes ([^|\n]*)", text):
        assert parser().parse_args(shlex.split(line)).run
