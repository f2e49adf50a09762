"""The report of an analysis."""

import os
from functools import partial

from kumabayes._analysis.analysis import BaseAnalysis
from kumabayes._display.grid import Grid, joined
from kumabayes._numerics.arrays import quiet
from kumabayes._plots.evidence import Evidence
from kumabayes._plots.probability import probability
from kumabayes._plots.series import MOST_SERIES
from kumabayes._report import answer, findings
from kumabayes._report.blocks import Absent, Block, Code, Finding
from kumabayes._report.page import Page
from kumabayes._report.provenance import analysis_code, checksum
from kumabayes._report.sections import checks as sections_checks
from kumabayes._report.sections import estimates as sections
from kumabayes._report.sections import groups
from kumabayes._report.wording import capital, family_name
from kumabayes._saving.atomic import writable
from kumabayes._saving.versions import installed, made_with


def _provenance(page: Page, evidence: Evidence) -> None:
    analysis, sampled = evidence.analysis, bool(evidence.analysis.diagnostics)
    versions, now = made_with(analysis.estimates, sampled=sampled), installed(sampled=sampled)
    facts = [("versions", versions), *[("report drawn by", now)] * (now != versions)]
    facts += [("seed", str(analysis.seed)), ("SHA-256 of the data", checksum(analysis.sample))]
    page.add(Grid("", (), facts), Code(analysis.command or analysis_code(evidence)))


_FINDINGS = {
    "What was tested": findings.tested,
    "The estimates": findings.estimates,
    "Whether the groups differ": groups.difference,
    "Whether every group has a failure": groups.barren,
    "How far the use level lies from the data": groups.distance,
    "Whether the shape is common": groups.shape,
    "Whether the model fits": findings.fit,
    "Whether the sampler can be trusted": findings.sampler,
    "Whether the approximations can be trusted": findings.approximations,
    "Whether the priors matter": findings.priors,
}
_SECTIONS = {
    "data": ("The data and the model", sections.data),
    "estimates": ("Estimates", sections.estimates),
    "groups": ("", groups.section),
    "validation": ("Validation of the methods", sections.validation),
    "posterior": ("Prior and posterior", sections.posterior),
    "fit": ("Lifetimes and goodness of fit", sections.fit),
    "sampler": ("Sampler diagnostics", sections_checks.sampler),
    "checks": ("Predictive checks and sensitivity", sections_checks.checks),
    "again": ("Making this report again", _provenance),
}


def _first_screen(page: Page, evidence: Evidence, found: list[Block]) -> None:
    page.add(*(doubts := list(findings.doubts(evidence))))
    page.extend("The answer", answer.lead(evidence))
    if answer.headline_method(evidence):
        checks = [block for block in found if isinstance(block, Finding)]
        complete = not any(isinstance(block, Absent) for block in found)
        page.add(answer.trust([*doubts, *checks], complete=complete))
    page.picture(
        "Probability plot",
        "The points are the failures. If the model suits them, they follow its line.",
        partial(probability, evidence),
        rows=12 + min(len(evidence.parts), MOST_SERIES) * bool(evidence.model.column),
    )
    page.extend("The table of the answer", answer.table(evidence))


@quiet
def analysis_page(analysis: BaseAnalysis) -> Page:
    evidence, origin = Evidence(analysis), analysis.sample.origin
    name = family_name(evidence.family.name)
    model = f"{capital(name) if evidence.family.built_in else name} model"
    page = Page("Life test report", f"{origin.name} · {model}" if origin else model)
    page.section("answer", "")
    page.section("findings", "Findings")
    for title, found in _FINDINGS.items():
        page.extend(title, found(evidence))
    page.section("answer", "")
    with page.part("The answer"):
        _first_screen(page, evidence, page.sections["findings"][1])
    bound = evidence.model
    kinds = {"groups": bound.by, "causes": bound.causes, "stress": bound.stresses}
    for key, (heading, fill) in _SECTIONS.items():
        heading = heading or capital(joined(name for name, given in kinds.items() if given))
        page.section(key, heading)
        with page.part(heading):
            fill(page, evidence)
    return page


def write_report(analysis: BaseAnalysis, path: str | os.PathLike[str]) -> None:
    target = writable(path)
    analysis_page(analysis).write(target)
