"""One fitted method's estimate, sd and interval of several quantities, with no gap unexplained."""

from typing import Any

import numpy as np

from kumabayes._analysis.asking import (
    Quantities,
    asked_quantities,
    left_out,
)
from kumabayes._display.progress import progress
from kumabayes._methods.base import Estimator
from kumabayes._model.covariates.coding import text_of
from kumabayes._model.losses import Squared
from kumabayes._model.quantities.base import Placed


def overview(
    method: str, estimator: Estimator, quantities: Quantities | None, prob: float
) -> list[tuple[Any, ...]]:
    """(label, estimate, sd, lower, upper, note) for each quantity."""
    model = estimator.problem.model
    asked = asked_quantities(quantities, model)
    rows: list[tuple[Any, ...]] = []
    with progress("Estimating", total=len(asked)) as advance:
        for label, quantity in asked.items():
            if quantities is None and (why := left_out(method, label, model)):
                rows.append((label, *[np.nan] * 4, why))
                continue
            results = [estimator.estimate(quantity, Squared()), estimator.sd(quantity)]
            results += [estimator.interval(quantity, prob, k) for k in estimator.kinds[:1]]
            values = [float(value) for result in results for value in np.ravel(result.value)]
            reasons = (estimator.problem.reason(r.status[0]) for r in results if r.status[0])
            notes = list(dict.fromkeys(reasons))
            if isinstance(quantity, Placed) and quantity.place.given and "=" not in label:
                at = (f"{column}={text_of(value)}" for column, value in quantity.place.given)
                notes.append(f"At {', '.join(at)}.")
            rows.append((label, *[*values, np.nan, np.nan][:4], " ".join(notes)))
            advance()
    return rows
