"""`kumabayes forecast`, and what `predict` adds for a classical method."""

import csv
import shlex

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from scipy import stats
from support import DATA

import kumabayes as kb

CHART = shlex.quote(str(DATA / "inputs" / "returns" / "month_names.csv"))


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr("kumabayes._analysis.prediction.counts._MOST_DRAWS", 4000)


def test_a_chart_is_forecast_written_and_checked(run, tmp_path):
    book, page = tmp_path / "returns.xlsx", tmp_path / "returns.html"
    line = (
        f"forecast {CHART} --nevada --periods 3 --sales 1000*2 --warranty 7 --hold-back 2 --seed 1"
    )
    result = run(f"{line} --json --output {book.as_posix()} --report {page.as_posix()}")
    life = stats.weibull_min(1.791585, scale=23.93332)
    ages, units = (
        np.array([6, 5, 4, 3, 2, 1, 0, -1]),
        [1019, 1124, 1342, 1463, 791, 898, 1000, 1000],
    )
    reached = life.sf(np.minimum(ages + np.arange(4)[:, None], 7)) / life.sf(ages)
    means = [row["mean"] for row in result["forecast"]]
    assert means == pytest.approx(-np.diff(reached, axis=0) @ units, rel=1e-5)
    assert [row["actual"] for row in result["held_back"]] == [77, 96]
    header, *rows = CalamineWorkbook.from_path(book).get_sheet_by_name("Forecast").to_python()
    assert [row[header.index("mean")] for row in rows[:3]] == pytest.approx(means)
    text = page.read_text("utf-8")
    assert f"Expect {sum(means):.1f} failures in the next 3 months" in text
    assert text.count("<img") == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sales 1,000", "whole numbers"),
        ("--sales 5 --sales 6", "once"),
        ("--sales 5 --hold-back 1", "Only a chart"),
        ("--periods 0", "periods must"),
        ("", "survivors or sales"),
    ],
)
def test_bad_input_is_explained(run, flags, message):
    assert message in run(f"forecast - --family weibull {flags}", 2, "1 2 3")


def test_predict_prints_calibrated_limits_and_keeps_the_plug_in_keys(run, tmp_path):
    line = "predict - --family exponential --units 200 --method mle --by 33 --side upper --seed 1"
    (count,) = run(f"{line} --json", stdin="1 2 3")["counts"]
    fit = kb.fit(kb.plans.type2(200, 3).observe([1, 2, 3]), "exponential", "mle", seed=1)
    spares = fit.predict_count(33, side="upper", kind="calibrated").upper
    assert (
        count["upper"]
        == fit.predict_count(33, side="upper").upper
        < spares
        == count["answer_upper"]
    )
    path = tmp_path / "spares.csv"
    assert f"at most {spares} with 95%" in run(f"{line} --output {path.as_posix()}", stdin="1 2 3")
    (row,) = csv.DictReader(path.read_text("utf-8").splitlines())
    assert float(row["upper"]) == spares
