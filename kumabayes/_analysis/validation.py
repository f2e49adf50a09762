"""Verdicts: each analytic estimate against the exact posterior, or against the draws."""

import math
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from kumabayes._likelihood.status import Result, Status
from kumabayes._methods.accuracy import VERDICTS, approximation_error, graded, posterior_scale
from kumabayes._methods.exact import Exact
from kumabayes._model.losses import SIGNED_MEAN, VARIANCE, Loss
from kumabayes._model.quantities import Quantity

if TYPE_CHECKING:
    from kumabayes._methods.mcmc.sampled import Sampled

MOST_Z = 4.0
#: The draws that must lie beyond the end of an interval for its Monte Carlo error to hold.
FEWEST_BEYOND = 20
BY_DRAWS = "There is no exact value, so this is judged against the draws."
_NOT_SAMPLED = "Nothing was sampled: add mcmc to the methods to check this."
_NO_ERROR = "The draws give no value or no Monte Carlo error for this."
_HEAVY = "The tail is so heavy that the draws' Monte Carlo error means nothing."
_SPARSE = "Too few draws lie beyond an end to check it: take more draws."


class Draws(Protocol):
    """The sampled counterpart of a method."""

    def estimate(self, quantity: Quantity, loss: Loss) -> Result: ...
    def mcse(self, quantity: Quantity, loss: Loss) -> Result: ...
    def heavy_tail(self, quantity: Quantity, loss: Loss) -> bool: ...
    def doubt(self) -> str: ...


class Check(NamedTuple):
    """One cell of the validation table."""

    sampled: float = math.nan
    mcse: float = math.nan
    z: float = math.nan
    error: float = math.nan
    verdict: str = "undefined"
    note: str = ""


class EndsCheck(NamedTuple):
    """The two ends of an `exact` interval against the draws' quantiles."""

    lower_sampled: float = math.nan
    lower_mcse: float = math.nan
    lower_z: float = math.nan
    upper_sampled: float = math.nan
    upper_mcse: float = math.nan
    upper_z: float = math.nan
    verdict: str = ""
    verdict_note: str = ""


def _compared(value: float, sampled: Result, mcse: Result, own_error: float = 0.0) -> Check:
    found, error = float(sampled.value[0]), float(mcse.value[0])
    # Rounding error is all that parts two values of a quantity that hardly varies.
    unit = math.hypot(error, own_error, 1e-12 * value)
    return Check(found, error, (value - found) / unit if unit else 0.0 * (value - found))


def _against_draws(
    value: float, draws: Draws | None, quantity: Quantity, loss: Loss, own_error: float = 0.0
) -> Check:
    if draws is None:
        return Check()
    return _compared(value, draws.estimate(quantity, loss), draws.mcse(quantity, loss), own_error)


def _has_no_variance(exact: Exact, quantity: Quantity, loss: Loss) -> bool:
    """Whether something that the rule averages has an infinite variance."""
    if (suited := exact.suited(quantity, loss)) is None:
        return False
    doubled = (VARIANCE if m == SIGNED_MEAN else m._replace(s=2 * m.s) for m in suited.terms)
    return any(exact.moment(quantity, moment).status[0] == Status.INFINITE for moment in doubled)


def _doubt(check: Check, draws: Draws | None, exact: Exact, quantity: Quantity, loss: Loss) -> str:
    """Why the draws cannot judge an estimate, or ''."""
    if draws is None:
        return _NOT_SAMPLED
    if doubt := draws.doubt():
        return doubt
    if math.isnan(check.z):
        return _NO_ERROR
    heavy = _has_no_variance(exact, quantity, loss) or draws.heavy_tail(quantity, loss)
    return _HEAVY if heavy else ""


def check_by_draws(
    value: float, draws: Draws | None, exact: Exact, quantity: Quantity, loss: Loss
) -> Check:
    """The verdict on an `exact` or `ebayes` estimate."""
    own_error = 0.0 if draws is None else np.nan_to_num(exact.error(quantity, loss).value[0])
    check = _against_draws(value, draws, quantity, loss, own_error)
    if doubt := _doubt(check, draws, exact, quantity, loss):
        return check._replace(verdict="unchecked", note=doubt)
    return check._replace(verdict="good" if abs(check.z) <= MOST_Z else "poor")


def check_approximation(
    value: float, draws: "Sampled | None", exact: Exact, quantity: Quantity, loss: Loss
) -> Check:
    """The verdict on a `lindley` or `tk` estimate: by `exact`, or else by the draws."""
    check = _against_draws(value, draws, quantity, loss)
    error = approximation_error(Result.of(value), exact, quantity, loss)
    if not error.status[0]:
        return check._replace(error=float(error.value[0]), verdict=VERDICTS[graded(error.value)[0]])
    if (doubt := _doubt(check, draws, exact, quantity, loss)) or draws is None:
        why = exact.problem.reason(error.status[0])
        note = f"There is no exact value to compare with. {why} {'' if doubt == why else doubt}"
        return check._replace(verdict="unchecked", note=note.strip())
    gap, scale = value - check.sampled, posterior_scale(draws, quantity).value
    # The approximation is not blamed for what the draws' own error could explain.
    grade = graded(np.maximum(abs(gap) - 2 * check.mcse, 0.0) / scale)[0]
    return check._replace(error=float(gap / scale[0]), verdict=VERDICTS[grade], note=BY_DRAWS)


def check_ends(
    ends: tuple[float, float],
    levels: tuple[float, float],
    draws: "Sampled | None",
    quantity: Quantity,
    size: int,
) -> EndsCheck:
    """The verdict on an `exact` interval, whose ends leave the shares `levels` below them.

    An end with a level of 0 or 1 is that of the quantity's range, and needs no check.
    """
    if math.isnan(ends[0]) or math.isnan(ends[1]):
        return EndsCheck(verdict="undefined")
    if draws is None:
        return EndsCheck(verdict="unchecked", verdict_note=_NOT_SAMPLED)
    checks, judged = [Check(), Check()], []
    for place, (end, p) in enumerate(zip(ends, levels, strict=True)):
        if min(p, 1 - p) * size >= FEWEST_BEYOND:
            error = _quantile_error(draws, quantity, p, size)
            checks[place] = _compared(end, draws.quantile(quantity, p), error)
            judged.append(abs(checks[place].z))
    if doubt := draws.doubt():
        verdict, note = "unchecked", doubt
    elif not judged or np.isnan(judged).any():
        verdict, note = "unchecked", _NO_ERROR if judged else _SPARSE
    else:
        verdict = "good" if max(judged) <= MOST_Z else "poor"
        note = _SPARSE if len(judged) < sum(0 < p < 1 for p in levels) else ""
    return EndsCheck(*checks[0][:3], *checks[1][:3], verdict, note)


def _quantile_error(draws: "Sampled", quantity: Quantity, p: float, size: int) -> Result:
    """ArviZ's error, or that of independent draws over the whole span of the verdict if more.

    ArviZ's rests on the few draws within one error, and can be half its true size by chance.
    """
    reach = MOST_Z * math.sqrt(p * (1 - p) / size)
    low, high = (draws.quantile(quantity, p + side * reach).value for side in (-1, 1))
    error, status = draws.quantile_mcse(quantity, p)
    return Result.of(np.fmax(error, (high - low) / (2 * MOST_Z)), status)
