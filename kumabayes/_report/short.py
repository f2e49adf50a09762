"""What `kumabayes analyze` prints: the short answer, or with `details` every table."""

import logging
from collections.abc import Callable, Iterable

from kumabayes._analysis.tables import answer_grids, interval_grid, model_facts, repeated_labels
from kumabayes._display.grid import Grid
from kumabayes._model.errors import NoEstimateError
from kumabayes._plots.evidence import Evidence
from kumabayes._report.blocks import Finding
from kumabayes._report.findings import estimates, family, groups

MORE = "--details adds the Bayes estimates and their validation."

Check = Callable[[Evidence], Iterable[Finding]]


def _lines(evidence: Evidence, check: Check, *, always: bool = False) -> list[str]:
    """A check's findings, or unless `always` only those that are warnings."""
    try:
        found = [each for each in check(evidence) if always or each.tone in ("caution", "bad")]
    except NoEstimateError:  # the answer gives the reason
        return []
    except Exception as error:  # the answer must be printed all the same
        logging.getLogger("kumabayes").warning("A check failed: %r", error)
        return [f"A fault in kumabayes stopped a check: {error!r}."]
    return [f"{each.headline} {each.text}".strip() for each in found]


def _checks(evidence: Evidence) -> list[Grid]:
    """The checks of the family go with a classical answer, since they use no prior."""
    found = evidence.analysis.answered
    if not found.method:
        return []
    lines = _lines(evidence, groups.difference, always=True)
    if found.classical:
        lines += _lines(evidence, family.fit, always=True)
        lines += _lines(evidence, family.other_families)
    lines += _lines(evidence, groups.distance) + _lines(evidence, estimates.extrapolation)
    return [Grid("Checks", (), [], notes=lines)] if lines else []


def printed(evidence: Evidence) -> list[Grid]:
    """The tables to print for an analysis."""
    analysis, model = evidence.analysis, evidence.model
    found = analysis.answered
    if analysis.details:
        return [*analysis.grids(), *_checks(evidence)]
    facts, remarks = model_facts(found), [*model.remarks, *analysis.remarks]
    # The model's own facts name the columns that it uses.
    read = [(name, text) for name, text in analysis.sample.facts() if name != "columns"]
    grids = [Grid("Sample", (), [*read, *facts], notes=remarks)]
    if not found.method:
        reasons = dict.fromkeys(filter(None, analysis.notes.values.ravel().tolist()))
        grids.append(Grid("No answer", (), [], notes=list(reasons)))
    grids += answer_grids(found)
    if analysis.further_intervals and found.method:
        grids.append(interval_grid(analysis, repeated_labels(found), [found.method]))
    return [*grids, *_checks(evidence), Grid(MORE, (), [])]
