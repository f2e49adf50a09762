"""The first screen of an analysis's report: the answer, and whether to trust it."""

import math
from collections.abc import Iterable, Iterator

from kumabayes._analysis.answer import Answer, AnswerRow
from kumabayes._analysis.coefficients import remarks_on_conditions
from kumabayes._analysis.tables import limits_in_words, remarks_on_limits, side_of, sureness
from kumabayes._display.grid import Grid, joined, percent
from kumabayes._methods.catalogue import METHODS
from kumabayes._model.parameters import entry_name
from kumabayes._plots.evidence import Evidence
from kumabayes._report.blocks import Finding, Lead
from kumabayes._report.meanings import meaning
from kumabayes._report.wording import rounded, with_unit

MOST_ROWS = 10


def first_rows(found: Answer) -> list[AnswerRow]:
    """The rows that the first screen has room for."""
    return found.rows(found.first_labels(MOST_ROWS)[:MOST_ROWS])


def _rounded(found: Answer, row: AnswerRow) -> tuple[str, str]:
    """The estimate, and its interval or bound, which is '' if it has none."""
    figures = [row.estimate, row.lower, row.upper]
    estimate, lower, upper = rounded(figures, found.quantities.get(row.quantity))
    if math.isnan(row.lower) or math.isnan(row.upper):
        return estimate, ""
    return estimate, limits_in_words(side_of(found.analysis.side, *figures), lower, upper)


def _is_known(found: Answer, row: AnswerRow) -> bool:
    quantity = found.quantities.get(row.quantity)
    return quantity is not None and found.problem.constant(quantity) is not None


def _figures(found: Answer, row: AnswerRow) -> str:
    estimate, limits = (with_unit(text, row.unit) for text in _rounded(found, row))
    if not limits:
        return f"about {estimate}"
    if found.analysis.side == "both" and not math.isnan(row.estimate):
        return f"about {estimate} ({percent(found.analysis.prob)} interval: {limits})"
    return f"{limits}, with {sureness(found)}"


def sentence(found: Answer, row: AnswerRow, *, named: bool = True) -> str:
    quantity = found.quantities.get(row.quantity)
    subject = meaning(row.quantity if named else "", quantity, found.model, found.analysis.sample)
    estimate, limits = _rounded(found, row)
    if math.isnan(row.estimate) and not limits:
        return f"{subject} has no estimate. {row.note}"
    if _is_known(found, row):
        return f"{subject} is {with_unit(estimate, row.unit)}, from what was taken as known."
    text = f"{subject} is {_figures(found, row)}."
    if not limits:
        text += f" Do not rely on it, as it has no interval. {row.note}".rstrip()
    return text


def _across_groups(found: Answer) -> str:
    """The groups with the shortest and the longest B10."""
    model = found.model
    if not {entry_name("B10", group) for group in model.groups} <= set(found.labels):
        return ""
    estimates = {group: found.estimate(entry_name("B10", group)) for group in model.groups}
    ordered = sorted(
        (g for g in estimates if not math.isnan(estimates[g])), key=estimates.__getitem__
    )
    if len(ordered) < 2:
        return ""
    low, high = (
        f"in {model.column} {group} at {_figures(found, *found.rows([entry_name('B10', group)]))}"
        for group in (ordered[0], ordered[-1])
    )
    among = f"Of the {len(ordered)} with an estimate, it" if len(ordered) < len(estimates) else "It"
    use = " at the use level" if model.stresses else ""
    return (
        f"B10 is the time by which 10% of the units fail{use}. "
        f"{among} is shortest {low}, and longest {high}."
    )


def lead(evidence: Evidence) -> Iterator[Lead | Finding]:
    found, model = evidence.analysis.answered, evidence.model
    if not found.method:
        reasons = tuple(dict.fromkeys(evidence.analysis.notes.values.ravel().tolist()))
        text = "These data and this model do not determine an answer, for these reasons:"
        yield Finding("bad", "There are no estimates.", text, "", reasons)
        return
    text = _across_groups(found) if model.by and not model.pooled and found.by_default else ""
    yield Lead(text or sentence(found, found.leading_row()))


def grid(found: Answer, rows: list[AnswerRow]) -> Grid:
    """Some rows of the answer, rounded for reading."""
    cells = []
    for row in rows:
        estimate, limits = _rounded(found, row)
        label = f"{row.quantity} ({row.unit})" if row.unit else row.quantity
        limits = "known" if _is_known(found, row) else limits or "-"
        cells.append((label, "none" if math.isnan(row.estimate) else estimate, limits))
    median = not found.classical and METHODS[rows[0].method].kinds
    return Grid("", ["", "median" if median else "estimate", f"with {sureness(found)}"], cells, 1)


def table(evidence: Evidence) -> Iterator[Grid]:
    if not (found := evidence.analysis.answered).method:
        return
    rows = first_rows(found)
    about = f"{evidence.sample.summary()}. By {METHODS[found.method].title}."
    if more := found.rows_left_out(row.quantity for row in rows):
        about += f" There are {more:,} more estimates."
    notes = [" ".join([about, *remarks_on_limits(found, rows)]), *evidence.model.remarks]
    notes += remarks_on_conditions(found.model)
    yield grid(found, rows)._replace(notes=notes)


def trust(findings: Iterable[Finding], *, complete: bool) -> Finding:
    """One line, from the findings that bear on the answer. `complete`: every check was made."""
    bearing = [finding for finding in findings if finding.gist]
    bad, doubtful, good = (
        [finding.gist for finding in bearing if finding.tone == tone]
        for tone in ("bad", "caution", "good")
    )
    if not complete:
        doubtful.append("a check could not be made")
    if bad:
        return Finding("bad", "Do not rely on these numbers:", "; ".join(bad) + ".", "findings")
    if doubtful:
        text = "; ".join(doubtful) + "."
        return Finding("caution", "Use these numbers with care:", text, "findings")
    return Finding("good", "These numbers passed the checks:", f"{joined(good)}.", "findings")
