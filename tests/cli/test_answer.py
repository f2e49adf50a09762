"""The short answer, its words, its exports and its summary on one page."""

import csv
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._analysis import analyze as running

LIVES = np.random.default_rng(3).weibull(2, 60) * 1000
WEIBULL = "analyze fleet.csv --family weibull"


def write(name, **columns):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(autouse=True)
def files(run):
    write("fleet.csv", Hours=LIVES)
    early = np.sort(LIVES)[:4]
    write("few.csv", time=[*early, early[-1]], status=[1] * 4 + [0], count=[1] * 4 + [56])


def test_the_plain_answer_is_short_and_fits_nothing_else(run, monkeypatch):
    fitted, real = [], running.estimator_class
    monkeypatch.setattr(running, "estimator_class", lambda name: fitted.append(name) or real(name))
    text = run("analyze fleet.csv")
    lines = text.splitlines()
    assert fitted == ["mle"]
    assert len(lines) < 30
    assert "--details" in lines[-1]
    assert "so the Weibull is used" in text
    assert "The model fits the data." in text
    assert not re.search("alpha|beta|lindley|lognormal", text)
    shape, _, scale = stats.weibull_min.fit(LIVES, floc=0)
    b10 = stats.weibull_min(shape, scale=scale).ppf(0.1)
    (printed,) = re.findall(r"(?m)^  B10 +(\S+) +\S+ to \S+ +hours$", text)
    assert float(printed) == pytest.approx(b10, rel=1e-4)


def test_times_between_0_and_1_still_get_the_kumaraswamy(run):
    result = run("analyze - --method mle --json", stdin=".2 .3 .5 .9")
    assert (result["model"]["family"], result["remarks"]) == ("kumaraswamy", [])


@pytest.mark.parametrize(
    ("flags", "kept", "dropped"), [("", "shape", "alpha"), ("--alpha gamma(2,1)", "alpha", "shape")]
)
def test_stated_methods_show_the_validation_without_repeated_rows(run, flags, kept, dropped):
    tables = run(f"{WEIBULL} --method exact --method tk {flags}").partition("Estimates")[2]
    assert "Validation" in tables
    assert f"\n  {kept} " in tables
    assert f"\n  {dropped} " not in tables


def test_few_failures_get_calibrated_limits_and_released_keys_keep_theirs(run):
    line = "analyze few.csv --family weibull --method mle --quantity shape --side lower"
    fit = kb.fit(kb.read("few.csv"), "weibull", "mle")
    kinds = "profile", "calibrated"
    profile, calibrated = (fit.interval("shape", kind=k, side="lower")[0] for k in kinds)
    result = run(f"{line} --json")
    (answer,), (interval,) = result["answer"], result["intervals"]
    assert (interval["kind"], interval["lower"]) == ("profile", pytest.approx(profile))
    assert (answer["kind"], answer["lower"]) == ("calibrated", pytest.approx(calibrated))
    assert calibrated < profile
    text = run(line)
    assert f"at least {calibrated:#.5g} with 95% confidence" in text
    assert "calibrated by simulation" in text
    (row,) = rows_of(run(f"{line} --format csv"))
    assert [float(row[k]) for k in ("lower", "answer_lower")] == pytest.approx(
        [profile, calibrated], rel=1e-4
    )
    text = run(f"{line} --interval profile")
    assert f"at least {profile:#.5g}" in text
    assert "may be too narrow" in text


def test_a_posterior_is_never_called_a_confidence_interval(run):
    line = "analyze few.csv --family weibull --method exact --shape gamma(4,2) --quantity B10"
    text = run(f"{line} --report r.html --output t.md")
    for said in (text, Path("r.html").read_text("utf-8"), Path("t.md").read_text("utf-8")):
        assert "confidence" not in said


def test_several_kinds_of_interval_are_further_rows(run):
    line = f"{WEIBULL} --method mle --quantity B10 --interval wald --interval profile"
    fit = kb.fit(kb.Sample(LIVES), "weibull", "mle")
    found = run(f"{line} --json --save a.nc")
    assert [record["kind"] for record in found["intervals"]] == ["wald", "profile"]
    for record in found["intervals"]:
        ends = fit.interval("B10", kind=record["kind"])
        assert (record["lower"], record["upper"]) == pytest.approx(ends)
        assert f"{ends[0]:.5g}" in run(line)
    assert kb.load("a.nc").json_object()["intervals"] == found["intervals"]
    assert "needs the method exact" in run(f"{line} --interval hdi")


def test_a_probability_is_the_posteriors(run):
    """With a known shape of 1 and the prior 1/rate, the rate is gamma(n, total time)."""
    line = "analyze fleet.csv --family exponential --probability 'mean > 900'"
    expected = stats.gamma(len(LIVES), scale=1 / LIVES.sum()).cdf(1 / 900)
    (found,) = run(f"{line} --method mle --json")["probabilities"]
    assert found["probability"] == pytest.approx(expected, rel=1e-5)
    assert re.search(rf"mean > 900 +exact +{expected:.3f}"[:-1], run(line))


def test_mtbf_is_the_mean_with_a_note(run):
    text = run("analyze fleet.csv --family exponential --quantity MTBF")
    assert re.search(rf"MTBF +{LIVES.mean():.5g} .* hours", text)
    assert "mean life" in text


def test_an_export_holds_every_part_with_its_limits_or_its_reason(run):
    openpyxl = pytest.importorskip("openpyxl")
    parts = ["=1+1", "007", *(f"P{k}" for k in range(13))]
    status = ["failed"] * 56 + ["right"] * 4
    write("parts.csv", time=LIVES, status=status, part=np.repeat(parts, 4))
    line = "analyze parts.csv --family exponential --by-column part --method mle --interval wald"
    assert "--output writes them all" in run(f"{line} --output t.csv")
    run(f"{line} --output t.xlsx")
    book = openpyxl.load_workbook("t.xlsx")
    header, *cells = book.worksheets[0].values
    sheet = [dict(zip(header, row, strict=True)) for row in cells]
    for rows in (rows_of(Path("t.csv").read_text("utf-8")), sheet):
        assert list(rows[0])[:3] == ["quantity", "loss", "mle"]
        by_label = {row["quantity"]: row for row in rows}
        for part, lives in zip(parts[:-1], LIVES.reshape(-1, 4), strict=False):
            row, reach = by_label[f"mean[{part}]"], stats.norm.ppf(0.975) / 2
            expected = lives.mean() * np.array([1, 1 - reach, 1 + reach])
            found = [float(row[name]) for name in ("answer", "lower", "upper")]
            assert found == pytest.approx(expected)
        assert "no unit failed" in by_label["mean[P12]"]["note"]
    assert isinstance(sheet[0]["lower"], float)
    groups = {(cell.value, cell.data_type) for cell in book["Answer"]["B"][1:]}
    assert groups == {(part, "s") for part in parts}


def test_the_latex_has_the_limits_and_the_posterior_risks(run):
    line = "analyze fleet.csv --family exponential --method mle --method exact --quantity rate"
    text, posterior = run(f"{line} --format latex"), stats.gamma(60, scale=1 / LIVES.sum())
    assert "exact risk" in text
    assert f"{posterior.var():.4e}"[:6] in text
    assert f"{posterior.ppf(0.025):.5g}" in text


def test_the_groups_are_tested_in_the_printed_answer(run):
    write("lots.csv", time=np.r_[LIVES[:30], 5 * LIVES[30:]], lot=["A"] * 30 + ["B"] * 30)
    assert "The groups differ." in run("analyze lots.csv --family exponential --by-column lot")


def test_the_plain_report_has_no_comparison_of_methods(run):
    run(f"{WEIBULL} --quantity B1 --report r.html")
    text = Path("r.html").read_text("utf-8")
    assert re.search(r"1% of the units fail, B1, is about \S+ hours", text)
    assert not re.search("Lindley|finding bad", text)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="there is no pdftotext to read it with")
def test_the_pdf_is_one_page_with_the_answer(run):
    Path("fleet.csv").rename("$a^$ <b>.csv")
    run("analyze '$a^$ <b>.csv' --family weibull --report r.pdf")
    text = subprocess.run(["pdftotext", "r.pdf", "-"], capture_output=True, text=True).stdout
    b10 = kb.fit(kb.Sample(LIVES), "weibull", "mle").estimate("B10")
    assert text.count("\f") == 1
    assert f"B10, is about {b10:.0f} hours" in " ".join(text.split())
    assert "$a^$ <b>.csv" in text


def test_a_threshold_is_named_with_its_own_answer(run):
    write("late.csv", time=2000 + LIVES)
    text = run("analyze late.csv --family weibull --quantity B1 --interval profile --report r.html")
    shape, threshold, scale = stats.weibull_min.fit(2000 + LIVES, 2, loc=2000, scale=1000)
    b1 = stats.weibull_min(shape, threshold, scale).ppf(0.01)
    said = rf"threshold fits clearly better.* B1 as {round(b1, -1):,.0f},.*--family weibull3"
    assert re.search(said, text)
    assert "The answer lies below the first failure." in text
    assert "passed the checks" not in Path("r.html").read_text("utf-8")


def test_a_weak_subpopulation_is_named(run):
    write("weak.csv", time=[*LIVES, 5000], status=[1] * 60 + [0], count=[1] * 60 + [240])
    assert "--family 'cure(weibull)'" in run("analyze weak.csv --family weibull")


def test_a_family_that_fits_as_well_and_moves_the_answer_is_named(run):
    early = np.sort(np.random.default_rng(4).lognormal(7, 1, 5000))[:60]
    write("young.csv", time=[*early, early[-1]], status=[1] * 60 + [0], count=[1] * 60 + [4940])
    line = "analyze young.csv --family weibull --quantity"
    assert re.search("lognormal fits as well.* B90 as", run(f"{line} B90"))
    assert "lognormal" not in run(f"{line} B1")


def test_a_maximum_at_the_edge_is_flagged(run):
    line = "analyze fleet.csv --survival exp(-r*(x-k)) --support k,inf --method mle --quantity k"
    result = run(f"{line} --json")
    assert result["answer"][0]["estimate"] == pytest.approx(LIVES.min())
    assert "not regular" in result["remarks"][0]
    assert "not regular" in run(line)


def test_a_regression_gives_its_coefficients_as_ratios_of_lives(run):
    """Exponential lives: the ratio of lives is that of the two means."""
    write("lots.csv", time=LIVES, lot=["A"] * 30 + ["B"] * 30)
    text = run("analyze lots.csv --family exponential --covariates lot --interval wald")
    ratio = LIVES[30:].mean() / LIVES[:30].mean()
    ends = ratio * np.exp(np.array([-1, 1]) * stats.norm.ppf(0.975) * np.sqrt(2 / 30))
    figures = re.search(r"slope_lot_B .* (\S+) +(\S+) to (\S+) +ratio of lives for lot B ag", text)
    assert list(map(float, figures.groups())) == pytest.approx([ratio, *ends], rel=1e-4)


def test_each_cause_may_have_its_own_family(run):
    write("modes.csv", time=LIVES, mode=["seal", "wear"] * 30)
    line = "analyze modes.csv --causes mode --method mle --interval wald --json"
    found = run(f"{line} --family seal=exponential,wear=weibull")
    assert found == run(f"{line} --family seal=exponential --family wear=weibull")
    estimates = {row["quantity"]: row["estimate"] for row in found["answer"]}
    assert estimates["rate[seal]"] == pytest.approx(30 / LIVES.sum())
    assert "shape[wear]" in estimates


def test_rank_regression_gives_its_correlation(run):
    positions = (np.arange(1, 61) - 0.3) / 60.4
    expected = np.corrcoef(np.log(np.sort(LIVES)), np.log(-np.log1p(-positions)))[0, 1]
    (remark,) = run(f"{WEIBULL} --method rry --quantity shape --json")["remarks"]
    assert float(remark.split()[-1].rstrip(".")) == pytest.approx(expected, abs=1e-5)


def test_a_group_with_no_failure_gives_a_bound(run):
    status = ["failed"] * 30 + ["right"] * 30
    write("new.csv", time=LIVES, status=status, design=["old"] * 30 + ["new"] * 30)
    line = "analyze new.csv --family exponential --by-column design --interval profile"
    # log L falls by (total time) / mean from its limit, and the profile allows half of z².
    bound = LIVES[30:].sum() / (stats.norm.ppf(0.975) ** 2 / 2)
    printed = re.search(r"mean\[new\] +- +at least (\S+)", run(line))[1]
    assert float(printed) == pytest.approx(bound, rel=1e-3)
