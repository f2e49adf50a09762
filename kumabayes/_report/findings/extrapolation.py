"""Whether the answer is about a time at which the data show nothing. It needs no simulation."""

from collections.abc import Iterator

import numpy as np

from kumabayes._analysis.answer import Answer, AnswerRow
from kumabayes._data.sample import INTERVAL, RIGHT
from kumabayes._display.grid import joined
from kumabayes._model.quantities import Quantile
from kumabayes._model.quantities.lifetime import AtTime
from kumabayes._report.blocks import Finding
from kumabayes._report.wording import capital


def outside_the_data(found: Answer, row: AnswerRow) -> str:
    """'after' if a row is about a time past all in the data, 'before' if ahead of every failure."""
    sample, model = found.analysis.sample, found.model
    quantity = found.quantities.get(row.quantity)
    if model.stresses or not isinstance(quantity, AtTime | Quantile):
        return ""  # under a stress, times at the use level cannot be set beside those of the data
    time = quantity.t if isinstance(quantity, AtTime) else row.estimate
    ends, seen = np.where(sample.codes == INTERVAL, sample.upper, sample.time), sample.count > 0
    if time > ends[seen].max():
        return "after"
    failures = ends[seen & (sample.codes != RIGHT)]
    return "before" if len(failures) and time < failures.min() else ""


def extrapolation(found: Answer) -> Iterator[Finding]:
    """Warn of an answer about a time at which the data show nothing."""
    if not found.method:
        return
    rows = [found.leading_row()] if found.by_default else found.rows()
    places = {"after": "beyond the times seen", "before": "below the first failure"}
    for side, place in places.items():
        if labels := [row.quantity for row in rows if outside_the_data(found, row) == side]:
            text = f"There the figure for {joined(labels, 4)} rests on the family, not on the data."
            gist = f"the answer lies {place}"
            yield Finding("caution", f"{capital(gist)}.", text, gist=gist)
