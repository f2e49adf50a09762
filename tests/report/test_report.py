"""The reports: what they say, that no part fails, and how they look in a browser."""

import base64
import dataclasses
import hashlib
import re
import runpy
import shutil
import struct
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from support import DATA, reference

import kumabayes as kb
from kumabayes._data.sample import Origin
from kumabayes._plots import timeline as plot_timeline
from kumabayes._plots.evidence import Evidence
from kumabayes._report.analysis import analysis_page
from kumabayes._report.blocks import Absent, Finding, Picture
from kumabayes._report.findings.methods import sampler
from kumabayes._report.provenance import analysis_code, checksum, study_code
from kumabayes._report.study import study_page
from kumabayes._report.wording import rounded

ANALYTIC = ["mle", "exact", "lindley", "tk"]
MARKUP = "<b>lot & 7</b>"
LONG = "x" * 150


def sound(page):
    for fault in page.faults:
        raise fault
    return page


def blocks(page, kind):
    return [b for _, section in page.sections.values() for b in section if isinstance(b, kind)]


def findings(page):
    return {finding.headline: finding for finding in blocks(page, Finding)}


def page_of(sample, model, **options):
    analysis = kb.analyze(sample, model, seed=1, **{"methods": ANALYTIC} | options)
    return sound(analysis_page(analysis))


@pytest.fixture(scope="module")
def kept():
    return kb.load(DATA / "saved" / "analysis_pymc5.nc")


@pytest.fixture(scope="module")
def good():
    sample, model = reference("shasta, hierarchical, alpha unknown")
    sample = sample.replaced(origin=Origin(f"{MARKUP}{LONG}.csv", ("column =1+1 \udcff",)))
    quantities = {"R(0.75)": "R(0.75)", MARKUP: "beta", "alpha": lambda a, b: a * b, "寿命": "B10"}
    methods = [*ANALYTIC, "ebayes"]
    analysis = kb.analyze(sample, model, quantities, methods=methods, seed=1)
    analysis = dataclasses.replace(analysis, command=f"kumabayes analyze '</pre><script>{LONG}'")
    return analysis, sound(analysis_page(analysis))


@pytest.fixture(scope="module")
def study():
    return kb.study(
        {MARKUP: kb.plans.type2(8, 4), "=1+1": kb.plans.complete(40)},
        {"wrong": kb.Model("weibull", alpha=2, beta="gamma(30,10)")},
        truth={"alpha": 2, "beta": 1},
        methods=["mle", "exact", "lindley"],
        intervals=True,
        replications=60,
        seed=1,
        workers=1,
    )


@pytest.fixture(scope="module")
def of_study(study):
    return sound(study_page(study))


def test_the_findings_give_the_test_and_the_estimates(good):
    analysis, page = good
    found, fit = findings(page), kb.fit(analysis.sample, analysis.model)
    assert re.search("42 units, 18 failed and 24 were.*case II", found["What was tested."].text)
    low, high = fit.interval("R(0.75)")
    expected = (
        f"about {fit.estimate('R(0.75)', 'absolute'):.1%} (95% interval: {low:.1%} to {high:.1%})"
    )
    assert expected in found["The estimates."].items[0]
    assert found["The estimates."].items[2].startswith("The quantity alpha is")
    assert found["The model fits the data."].tone == "good"
    assert "E-Bayes beside H-Bayes" in page.html()
    assert "results of a Python function are kept: alpha." in page.html()


def test_users_text_stays_text(good, study, of_study):
    for text in (good[1].html(), of_study.html()):
        assert "&lt;b&gt;lot &amp; 7&lt;/b&gt;" in text
        assert "<b>lot" not in text
        assert "<script" not in text
    figures = (
        base64.b64decode(picture.data.partition(",")[2]) for picture in blocks(good[1], Picture)
    )
    assert any(MARKUP in "".join(ElementTree.fromstring(svg).itertext()) for svg in figures)
    assert "'=1+1" in study.table("csv")
    assert r"\textless{}b\textgreater{}lot \& 7" in study.table("latex")


def test_a_loaded_analysis_gives_the_same_report_under_any_style(good, tmp_path):
    analysis, page = good
    analysis.save(tmp_path / "a.nc")
    with mpl.rc_context({"font.size": 30, "axes.facecolor": "red"}):
        kb.load(tmp_path / "a.nc").report(tmp_path / "a.html")
        assert mpl.rcParams["font.size"] == 30
    assert (tmp_path / "a.html").read_bytes() == page.html().encode()


def test_a_poor_lindley_is_called_out():
    found = findings(page_of(*reference("inverted kumaraswamy, general progressive")))
    assert (
        "poor for alpha, beta and B10"
        in found["Lindley's approximation cannot be trusted here."].text
    )
    assert "The Tierney–Kadane approximation is accurate here." in found


def test_a_misfit_is_called_out():
    times = np.r_[np.linspace(0.9, 1.1, 30), np.linspace(2.9, 3.1, 30)]
    assert "The model does not fit the data." in findings(
        page_of(kb.Sample(times), "weibull", methods="mle")
    )


def test_three_failures_in_large_units():
    sample = kb.Sample([1.2e9, 2.9e9, 4.1e9, 5e9], ["failed"] * 3 + ["right"], [1, 1, 1, 17])
    found = findings(page_of(sample, "weibull", quantities=["B10", "R(6e9)"]))
    life, reliability = found["The estimates."].items
    assert (
        f"about {kb.fit(sample, 'weibull', 'mle').estimate('B10') / 1e9:.2f}0".replace(".", ",")
        in life
    )
    assert "6,000,000,000" in reliability
    assert "later than any in the data" in reliability
    assert {"Only 3 units failed.", "There are too few failures to judge the fit."} <= set(found)


def test_all_survivors():
    sample = kb.Sample([0.6], "right", [30])
    page = page_of(sample, "kumaraswamy")
    assert "improper" in " ".join(findings(page)["There are no estimates."].items)
    assert [picture.title for picture in blocks(page, Picture)] == ["Timeline"]
    page = page_of(sample, kb.Model("kumaraswamy", 2, "gamma(1,1)"))
    assert "No unit failed." in findings(page)
    assert "Reliability" in [picture.title for picture in blocks(page, Picture)]


def test_short_chains_are_not_trusted(kept):
    page = sound(analysis_page(kept))
    assert "effective sample size" in findings(page)["The sampler cannot be trusted."].text
    titles = {picture.title for picture in blocks(page, Picture)}
    assert {"Trace of β", "Ranks of β", "Energy", "Influence of each row"} <= titles
    assert not blocks(page, Absent)


@pytest.mark.parametrize(("verdict", "disagrees"), [("good", False), ("poor", True)])
def test_a_sound_sampler_is_trusted_and_heard(kept, verdict, disagrees):
    validation = kept.validation.copy(deep=True)
    validation["verdict"].loc[{"method": "exact"}] = verdict
    changed = dataclasses.replace(
        kept, validation=validation, diagnostics=kept.diagnostics | {"doubt": ""}
    )
    found = list(sampler(Evidence(changed)))
    assert [finding.tone for finding in found] == ["good"] + ["bad"] * disagrees
    assert ("They agree" in found[0].text) != disagrees


def test_a_part_that_breaks_does_not_take_the_report_down(monkeypatch, caplog):
    monkeypatch.setattr(plot_timeline, "timeline", lambda source, ax: 1 / 0)
    page = analysis_page(kb.analyze(kb.Sample([0.6], "right"), "weibull", methods="exact"))
    assert [type(fault) for fault in page.faults] == [ZeroDivisionError]
    assert "Not shown: Timeline" in page.html()
    assert "SHA-256" in page.html()
    assert "Timeline" in caplog.text


def test_a_bad_path_is_refused(kept, tmp_path):
    with pytest.raises(kb.InputError, match="folder does not exist"):
        kept.report(tmp_path / "absent" / "r.html")


@pytest.mark.parametrize(
    "sample",
    [
        kb.datasets.shasta(),
        reference("shasta case I, flat priors")[0],
        kb.Sample(
            [0.1, 0.2, 0.3, 0.5],
            ["left", "interval", "failed", "interval"],
            [1, 2, 3, 4],
            [np.nan, 0.4, np.nan, np.inf],
        ),
    ],
)
def test_the_code_makes_the_analysis_again(sample, tmp_path):
    model = kb.Model("kumaraswamy", 2, "gamma(1,1)", bounds=(0, 2))
    analysis = kb.analyze(
        sample, model, {"it's": "B10"}, "linex(1)", ["mle", "exact"], prob=0.9, kind="wald"
    )
    (tmp_path / "again.py").write_text(analysis_code(Evidence(analysis)).rpartition("\n")[0])
    assert runpy.run_path(str(tmp_path / "again.py"))["analysis"] == analysis


def test_the_code_makes_the_study_again(study, tmp_path):
    (tmp_path / "again.py").write_text(study_code(study.design).rpartition("\n")[0])
    assert runpy.run_path(str(tmp_path / "again.py"))["study"] == study


def test_the_checksum_is_as_documented():
    content = struct.pack("<8d", 1, 2, 0, 3, 1, 5, 0, 4)
    sample = kb.Sample([1, 2], ["failed", "interval"], [1, 5], [np.nan, 4])
    assert checksum(sample) == hashlib.sha256(content).hexdigest()


def test_rounding_keeps_an_interval_apart_and_a_reliability_below_one():
    assert rounded([1000.2, 1000.1, 1000.4], None) == ["1000.2", "1000.1", "1000.4"]
    assert rounded([718260861.0, 9.6e-35, np.inf], None) == ["718,000,000", "9.60e-35", "infinity"]
    assert rounded([0.5, 0.9999996], kb.Reliability(1)) == ["50%", "99.99996%"]


def test_a_study_names_the_intervals_that_miss(of_study):
    """The prior is sure that β is near 3, and the truth is 1."""
    found = findings(of_study)
    assert re.search("intervals of exact .as low", found["Some intervals miss too often."].text)
    assert "mle (2)" in found["Which methods came closest."].items[0]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium on PATH to open the report in")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        opened = playwright.chromium.launch(executable_path=path, args=flags)
        yield opened
        opened.close()


@pytest.mark.parametrize("which", ["analysis", "study"])
def test_in_a_browser(browser, good, study, of_study, which, tmp_path):
    analysis, page = good
    if which == "study":
        page = of_study
        numbers = [study.table("text").split("exact")[1].split()[1]]
    else:
        numbers = [
            f"{value:#.5g}" for value in analysis.estimates.sel(quantity="R(0.75)").values.flat
        ]
    page.write(path := tmp_path / "report.html")
    tab, complaints, requests = browser.new_page(viewport={"width": 390, "height": 800}), [], []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", complaints.append)
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(path.as_uri())
    text = tab.inner_text("body")
    for expected in (*numbers, MARKUP, "=1+1"):
        assert expected in text
    widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(blocks(page, Picture)) >= 3
    assert min(widths) > 0
    if which == "analysis":
        lead, plot = (tab.locator(f"#answer {part}").bounding_box() for part in (".lead", "img"))
        assert 0 < lead["y"] < plot["y"] < 800 - plot["height"]
    tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390
    # The width of A4 inside its margins: on paper a table cannot scroll.
    tab.set_viewport_size({"width": 680, "height": 800})
    tab.emulate_media(media="print")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 680
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
