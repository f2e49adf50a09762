"""A study from a file and from the command line, and its tables."""

import csv
import io
import json
import re
from pathlib import Path

import pytest

import kumabayes as kb
from kumabayes._cli.main import main
from kumabayes._settings.study_file import read_study

PAPERS = sorted((Path(__file__).parents[2] / "models").glob("*_study.toml"))
FILE = """
replications = 200
seed = 3
methods = ["mle", "exact", "tk"]
losses = ["squared", "entropy"]

[truth]
family = "weibull"
alpha = 2
beta = 0.5

[plan]
units = 12

[plans]
early = { removals = "4,0*7" }
late = { failures = 8 }

[model]
alpha = 2
beta = "gamma(2,1)"
"""
HOSTILE = ["=1+1", "@SUM(A1)", "a|b <script> *c*", r"50% & $x_1$ \input{y} #^~", "[1]\nnext"]


@pytest.fixture
def path(tmp_path):
    (file := tmp_path / "study.toml").write_text(FILE)
    return file


@pytest.fixture(scope="module")
def study():
    return kb.study(
        {"early": kb.plans.progressive("4,0*7"), "late": kb.plans.type2(12, 8)},
        kb.Model("weibull", alpha=2, beta="gamma(2,1)"),
        truth={"beta": 0.5},
        methods=["mle", "exact", "tk"],
        losses=["squared", "entropy"],
        replications=200,
        seed=3,
    )


@pytest.fixture(scope="module")
def hostile():
    plans = {label: kb.plans.complete(5 + index) for index, label in enumerate(HOSTILE)}
    return kb.study(plans, kb.Model("weibull", 1), truth={"beta": 1}, replications=20, seed=1)


def command(*words):
    return main(["study", *map(str, words)])


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_file_is_the_same_study_as_the_call(path, study):
    assert kb.study(**read_study(path).arguments) == study


@pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.stem)
def test_each_papers_study_runs(paper):
    arguments, layout = read_study(paper)
    assert len(arguments["plans"]) >= (
        2 if "in the manner of the genre" in paper.read_text("utf-8") else 12
    )
    last = dict([arguments["plans"].popitem()])
    result = kb.study(**arguments | {"plans": last, "replications": 4})
    assert (result.summary.failed == 0).any(["method", "loss"]).all()
    assert result.table("csv", **layout).count("\n") > 4


def test_the_command_writes_what_python_gives(path, study, tmp_path, capsys):
    table, saved = tmp_path / "table.tex", tmp_path / "study.nc"
    assert command(path, "--output", table, "--save", saved, "--json") == 0
    assert table.read_text() == study.table("latex") + "\n" + study.accuracy_table("latex")
    assert kb.load(saved) == study
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [row["mse"] for row in printed["summary"]] == study.summary.mse.values.ravel().tolist()
    assert printed["summary"][0]["coverage"] is None


def test_options_replace_the_files_settings(path, tmp_path, capsys):
    options = ["--replications", 30, "--seed", 4, "--checkpoint", tmp_path / "run.npz"]
    assert command(path, *options, "--figure", "mae", "--column", "method", "--format", "csv") == 0
    result = kb.study(**read_study(path).arguments | {"replications": 30, "seed": 4})
    assert capsys.readouterr().out == result.table("csv", figures="mae", columns="method")
    assert command(path, "--checkpoint", tmp_path / "run.npz") == 2
    assert "replications, seed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicates", "Did you mean 'replications'"),
        ("[truth]", "[table]", "no [truth]"),
        ("beta = 0.5", "", "lacks beta"),
        ("4,0*7", "4,0*8", "In the plan 'early'"),
        ("failures = 8", "failure = 8", "the plan 'late'"),
        ("seed = 3", "seed = 3\nmodels = ['weibull']", "tables by label"),
        ("seed = 3", "seed = 3\ntable.figures = ['coverage']", "intervals"),
        ("seed = 3", "seed = 1.5", "whole number"),
        ("[model]", "[model]\noracle = 'yes'", "true or false"),
    ],
)
def test_a_mistake_in_the_file_is_named(path, capsys, old, new, message):
    path.write_text(FILE.replace(old, new))
    assert command(path) == 2
    assert message in capsys.readouterr().err


def test_output_paths_are_checked_before_the_run(path, tmp_path, capsys):
    for target, message in ((path, "overwrite"), (tmp_path / "no" / "t.md", "Cannot write")):
        assert command(path, "--output", target, "--checkpoint", tmp_path / "run.npz") == 2
        assert message in capsys.readouterr().err
    assert [item.name for item in tmp_path.iterdir()] == ["study.toml"]
    assert path.read_text() == FILE


def test_a_table_holds_the_summary_to_within_its_rounding(study):
    rows = rows_of(study.table("csv"))
    assert len(rows) == 2 * (1 + 2 + 2)
    for row in rows:
        labels = {dim: row[dim] or "squared" for dim in study.summary.dims}
        cell = study.summary.sel(labels)
        for name in ("mean", "bias", "mse"):
            error = cell[f"{name}_mcse"].item()
            assert float(row[name]) == pytest.approx(cell[name].item(), abs=error / 5)
            assert float(row[f"{name}_mcse"]) == pytest.approx(error, rel=0.2)


def test_dimensions_can_run_across_a_table(study):
    down = rows_of(study.table("csv", figures="mse", select={"plan": "late"}))
    across = rows_of(study.table("csv", figures="mse", columns=["method", "loss"]))[1]
    for row in down:
        assert across[" ".join(filter(None, [row["method"], row["loss"], "mse"]))] == row["mse"]
    assert r"\multicolumn{2}{c}{exact}" in study.table(
        "latex", figures="mse", columns=["method", "loss"]
    )
    assert len(rows_of(study.table("csv", figures="risk"))) == 12


def test_labels_stay_text_in_csv(hostile):
    labels = [row["plan"] for row in rows_of(hostile.table("csv"))]
    assert labels[::2] == ["'=1+1", "'@SUM(A1)", *HOSTILE[2:4], "[1] next"]


def test_labels_stay_text_in_markdown(hostile):
    from markdown_it import MarkdownIt

    tokens = MarkdownIt("commonmark").enable("table").parse(hostile.table())
    cells = [token.children for token in tokens if token.type == "inline" and token.children]
    assert {child.type for cell in cells for child in cell} == {"text"}
    assert {" ".join(label.split()) for label in HOSTILE} <= {cell[0].content for cell in cells}


def test_labels_stay_text_in_latex(hostile):
    text = hostile.table("latex")
    assert r"50\% \& \$x\_1\$ \textbackslash{}input\{y\} \#\textasciicircum{}" in text
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    assert len({len(re.findall(r"(?<!\\)&", row)) for row in rows}) == 1
    assert not any(row.startswith("[") for row in rows)
    assert "<script>" not in hostile._repr_html_()


@pytest.mark.parametrize(
    "options",
    [{"format": "html"}, {"figures": "mode"}, {"figures": []}, {"select": {"plan": "other"}}],
)
def test_a_table_refuses_what_it_does_not_have(study, options):
    with pytest.raises(kb.InputError):
        study.table(**options)


def test_the_accuracy_table_leaves_out_models_without_both_methods(path):
    path.write_text(FILE + "[models]\nboth = {}\nalone = { methods = ['tk'] }")
    rows = rows_of(kb.study(**read_study(path).arguments).accuracy_table("csv"))
    assert [row["model"] for row in rows] == ["both"] * 4
