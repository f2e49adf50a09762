"""The progressive scheme that is best by a criterion."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from kumabayes._data.plans.plan import Plan
from kumabayes._display.grid import Displayed, Grid, counted, number
from kumabayes._model.errors import InputError, NoEstimateError, whole
from kumabayes._model.families.family import Family
from kumabayes._model.quantities import Quantity, QuantityLike, as_quantity
from kumabayes._numerics.arrays import Array, blocks, quiet
from kumabayes._planning.assessment import Assessment, assessed, check_invertible
from kumabayes._planning.expected import Lifetime
from kumabayes._planning.ranks import MOST_RANKS, Nodes, on_test, rank_chances
from kumabayes._planning.search import rivals, schemes, search
from kumabayes._planning.truth import Truth

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = {
    "duration": "expected duration",
    "determinant": "determinant of the inverse information",
    "trace": "trace of the inverse information",
}


@dataclass(frozen=True, repr=False, eq=False)
class BestPlan(Displayed):
    """What `kb.best_plan` returns.

    Attributes:
        plan: The winner.
        assessment: What `kb.assess` gives for the winner.
        criterion: What was minimised, in words.
        rivals: For the winner and each rival: `scheme`, `removals`, the criterion's `value`, the
            `efficiency` and the expected `duration`.
        exhaustive: Whether every scheme was tried.
        tried: The number that were.
    """

    plan: Plan
    assessment: Assessment
    criterion: str
    rivals: list[dict[str, Any]]
    exhaustive: bool
    tried: int

    @property
    def value(self) -> float:
        """The winner's value of the criterion."""
        return float(self.rivals[0]["value"])

    def to_frame(self) -> "pd.DataFrame":
        """`rivals` as a table."""
        import pandas as pd

        return pd.DataFrame(self.rivals)

    @property
    def sentence(self) -> str:
        """The answer in words."""
        units, failures = self.plan.units, self.plan.failures
        size = f"for {counted(units, 'unit')} and {counted(failures, 'failure')}"
        found = f"the removals {self.plan.short_removals} give the least {self.criterion}."
        if self.exhaustive:
            return f"Among all the schemes {size} ({self.tried:,}), {found}"
        power = math.log10(schemes(units, failures))
        return (
            f"Among the schemes tried {size}, {found} The search was not exhaustive: it made "
            f"{self.tried:,} local trials among about 1e{power:.0f} schemes."
        )

    def grids(self) -> list[Grid]:
        rows = [
            [
                row["scheme"],
                Plan(row["removals"]).short_removals,
                number(row["value"]),
                "-" if math.isnan(row["efficiency"]) else f"{row['efficiency']:.1%}",
                number(row["duration"]),
            ]
            for row in self.rivals
        ]
        header = ["scheme", "removals", "criterion", "efficiency", "duration"]
        return [Grid(self.sentence, header, rows, labels=2), *self.assessment.grids()]

    def json_object(self) -> dict[str, Any]:
        own = ("sentence", "criterion", "value", "exhaustive", "tried", "rivals")
        return self.assessment.json_object() | {name: getattr(self, name) for name in own}


class _Criterion:
    """The log of a criterion for many schemes, from what each order statistic contributes."""

    def __init__(self, truth: Truth, units: int, criterion: str | Quantity) -> None:
        self.truth, self.units, self.criterion = truth, units, criterion
        nodes, ranks = Nodes(units, units), np.arange(1, units + 1)
        life, information, times = Lifetime(truth, nodes), [], []
        for block in blocks(units, len(nodes.hazard), 2**20):
            log_weights = nodes.log_weights(ranks[block])
            information.append(life.information(log_weights))
            times.append(life.mean_time(log_weights))
        self.information, self.times = np.concatenate(information), np.concatenate(times)
        if criterion != "duration":
            check_invertible(self.information.sum(axis=0), truth)
        if isinstance(criterion, Quantity):
            _, self.factor, self.slope = truth.slope(criterion)
            if not self.slope.any():
                raise InputError(f"{criterion} depends on no unknown parameter: choose another.")

    @quiet
    def logs(self, removals: Array) -> tuple[Array, Array]:
        """Of the criterion, and of the expected duration."""
        seen, last = rank_chances(on_test(removals), self.units)
        endless = np.isinf(self.times)
        duration = np.log(self.times[~endless] @ last[~endless])
        duration[removals[-1] < endless.sum()] = np.inf
        if self.criterion == "duration":
            return duration, duration
        information = np.tensordot(seen.T, self.information, axes=1)
        scales = 2 * self.truth.log_jacobian
        if self.criterion == "determinant":
            return scales.sum() - np.linalg.slogdet(information)[1], duration
        covariance = np.linalg.inv(information)
        if self.criterion == "trace":
            variances = np.log(np.diagonal(covariance, axis1=1, axis2=2)) + scales
            return special.logsumexp(variances, axis=1), duration
        return np.log(covariance @ self.slope @ self.slope) + 2 * np.log(self.factor), duration

    def cost(self, removals: Array) -> Array:
        """Schemes that tie, as all do for an exponential, are ranked by their duration."""
        value, duration = self.logs(removals)
        return np.where(np.isnan(value), np.inf, value + 1e-10 * np.minimum(duration, 1e3))


@quiet
def best_plan(
    units: int,
    failures: int,
    family: Family | str,
    criterion: QuantityLike = "determinant",
    *,
    quantities: QuantityLike | Iterable[QuantityLike] | None = None,
    known: str | Iterable[str] = (),
    **parameters: Any,
) -> BestPlan:
    """The progressive removals that minimise a criterion, beside the usual three schemes.

    Every scheme is tried where that takes seconds. Otherwise the search is local, and says so.

    Args:
        units: The units on test.
        failures: The failures to observe.
        family: A family or its name.
        criterion: `duration`; `determinant` or `trace`, of the inverse information on the
            parameters as they are named; or a quantity, for its large-sample variance.
        quantities: Those to tabulate for the winner.
        known: Parameters that the analysis will not estimate.
        **parameters: A number for each parameter, and `bounds`.

    Examples:
        >>> kb.best_plan(20, 5, "weibull", "duration", shape=2, scale=500).plan.removals
        (0, 0, 0, 0, 15)
    """
    units, failures = whole("units", units, least=1), whole("failures", failures, least=1)
    if failures > units:
        raise InputError(f"failures is {failures:,}, more than the {counted(units, 'unit')}.")
    if units > MOST_RANKS:
        raise InputError(f"The search takes at most {MOST_RANKS:,} units, got {units:,}.")
    if any(parameters.get(key) for key in ("by", "causes", "stress")):
        raise InputError("The search is for one sample, with no groups, causes or stress.")
    usual = rivals(units, failures)
    truth = Truth.of(Plan(usual["all removed last"]), family, known, parameters)
    named = criterion.strip().lower() if isinstance(criterion, str) else ""
    asked = named if named in CRITERIA else _as_quantity(criterion, truth)
    measure = _Criterion(truth, units, asked)
    found = search(measure.cost, units, failures)
    compared = {"best": found.removals} | usual
    logs, durations = measure.logs(np.stack(list(compared.values()), axis=1))
    words = CRITERIA.get(named) or f"variance of {criterion if named else asked}"
    if not np.isfinite(logs[0]):
        raise NoEstimateError(f"No scheme of this size has a finite {words}.")
    root = len(truth.names) if asked == "determinant" else 1
    rows = [
        {
            "scheme": name,
            "removals": Plan(removals).settings["removals"],
            "value": float(np.exp(log)),
            "efficiency": min(float(np.exp((logs[0] - log) / root)), 1.0),
            "duration": float(np.exp(duration)),
        }
        for (name, removals), log, duration in zip(compared.items(), logs, durations, strict=True)
    ]
    if quantities is None and named not in CRITERIA:
        quantities = criterion
    plan = Plan(found.removals)
    assessment = assessed(plan, truth, quantities)
    return BestPlan(plan, assessment, words, rows, found.exhaustive, found.tried)


def _as_quantity(criterion: QuantityLike, truth: Truth) -> Quantity:
    try:
        return as_quantity(criterion, truth.model)
    except InputError as error:
        raise InputError(f"The criterion is {', '.join(CRITERIA)} or a quantity. {error}") from None
