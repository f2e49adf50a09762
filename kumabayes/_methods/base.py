"""The interface that every method of estimation offers."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Concatenate, ParamSpec, Self, TypeVar, cast

import numpy as np

from kumabayes._likelihood.partition import Ties
from kumabayes._likelihood.problem import Problem
from kumabayes._likelihood.status import Codes, Result, Status
from kumabayes._model.losses import Loss
from kumabayes._model.model import Model
from kumabayes._model.quantities import NegativeValueError, Quantity
from kumabayes._numerics.arrays import Array, Values, quiet
from kumabayes._numerics.jets import value_of

SIDES = ("both", "lower", "upper")

#: The questions whose answers need a quantity's log, if it has one.
_BY_LOGS = ("estimate", "risk", "sd", "error")

E = TypeVar("E", bound="Estimator")
P = ParamSpec("P")
R = TypeVar("R")


def routed(
    method: Callable[Concatenate[E, Quantity, P], R],
) -> Callable[Concatenate[E, Quantity, P], R]:
    """Decorate a method so that it runs on the estimator `serving` its quantity.

    Floating-point warnings are silenced, since each result is checked and gets a status.
    """

    @functools.wraps(method)
    def wrapper(self: E, quantity: Quantity, /, *args: P.args, **kwargs: P.kwargs) -> R:
        # A user's function that is negative somewhere may be positive wherever this method looks.
        positive = quantity.if_positive()
        if positive is not None and (method.__name__ in _BY_LOGS or "wald_log" in args):
            with contextlib.suppress(NegativeValueError):
                return wrapper(self, positive, *args, **kwargs)
        if (other := self.serving(quantity)) is not self:
            return cast(R, getattr(other, method.__name__)(quantity, *args, **kwargs))
        with np.errstate(all="ignore"):
            return method(self, quantity, *args, **kwargs)

    return wrapper


@quiet
def at_mle(problem: Problem, quantity: Quantity) -> Result:
    """A quantity's MLE, in the whole problem that this one may be a part of."""
    if problem.origin:
        whole, replications = problem.origin
        return Result._make(part[replications] for part in at_mle(whole, quantity))
    status = problem.mle.status_of(quantity.needs(problem.model))
    return plugged_in(problem.model, quantity, problem.mle.values, status)


def plugged_in(model: Model, quantity: Quantity, values: Values, status: Array) -> Result:
    """A quantity at point estimates of the parameters. `status` says which of those exist."""
    if not quantity.needs(model) <= {*model.parameters, *model.unseen}:
        return Result.missing(len(status), Status.ONLY_POOLED)
    if (lost := np.count_nonzero(status)) == len(status):
        return Result.missing(len(status), status)
    value = value_of(quantity.value(model, values)) + np.zeros(len(status))
    if not lost and np.count_nonzero(np.isfinite(value)) == len(status):
        return Result(value, status)
    endless = quantity.may_diverge & np.isinf(value_of(quantity.score(model, values)))
    infinite = endless * Status[quantity.why_infinite] if np.any(endless) else Status.OK
    return Result.of(value, status, infinite, np.isnan(value) * Status.NO_VALUE)


class Estimator:
    """A method fitted to a batch of samples, which are called its replications.

    Each question is answered for all of them at once, as a `Result`. Nothing raises when one
    replication has no answer: that one gets NaN and a status that says why.
    """

    #: The kinds of interval, the default first.
    kinds: ClassVar[tuple[str, ...]] = ()
    #: What makes groups depend on each other. If it is set, a quantity is computed from only the
    #: groups that bear on it.
    ties: ClassVar[Ties | None] = None
    #: Whether a value too small for a float is 0, as it should be for a term of an average.
    keeps_zeros = False

    def __init__(self, problem: Problem, *, seed: int = 0) -> None:
        self.problem, self.model, self.seed = problem, problem.model, seed
        self._parts: dict[Problem, Self] = {}
        self._ranges: dict[Quantity, Result] = {}

    def __getstate__(self) -> dict[str, object]:
        """Leave out the caches that are keyed by quantity, as a user's function may not pickle."""

        def by_quantity(held: object) -> bool:
            key = next(iter(held), None) if isinstance(held, dict) else None
            return isinstance(key[0] if isinstance(key, tuple) else key, Quantity)

        return {name: {} if by_quantity(held) else held for name, held in vars(self).items()}

    @cached_property
    @quiet
    def status(self) -> Array:
        """For each replication, whether the method has anything to give."""
        if not (self.ties and self.problem.divisible):
            return self._status()
        found = None
        for piece in self.problem.pieces(self.ties):
            own = self._on(piece).status
            found = own if found is None else np.where(own, found, own)
            if not found.any():
                break
        return np.asarray(found)

    def _status(self) -> Array:
        return np.zeros(self.problem.size, np.int8)

    def _on(self, part: Problem) -> Self:
        """The same method, fitted to a part of the problem."""
        if part is self.problem:
            return self
        if part not in self._parts:
            self._parts[part] = type(self)(part, seed=self.seed)
        return self._parts[part]

    def serving(self, quantity: Quantity) -> "Estimator":
        """The estimator of the smallest part of the problem that determines a quantity."""
        if not (self.ties and self.problem.divisible):
            return self
        return self._on(self.problem.part(quantity.needs(self.model), self.ties))

    def estimate(self, quantity: Quantity, loss: Loss) -> Result:
        """The point estimate. A classical method ignores the loss."""
        return self._missing(Status.NO_FORM)

    def sd(self, quantity: Quantity) -> Result:
        """The posterior sd, or the standard error."""
        return self._missing(Status.NO_POSTERIOR)

    def risk(self, quantity: Quantity, loss: Loss) -> Result:
        """The posterior expected loss of the estimate."""
        return self._missing(Status.NO_POSTERIOR)

    def quantile(self, quantity: Quantity, p: float) -> Result:
        """A posterior quantile."""
        return self._missing(Status.NO_POSTERIOR)

    @routed
    def interval(self, quantity: Quantity, prob: float, kind: str, side: str = "both") -> Result:
        """Replications × (lower, upper). A bound's other end is that of the quantity's range."""
        if side == "both":
            return self._bounds(quantity, ((1 - prob) / 2, (1 + prob) / 2), kind)
        bound, status = self._bounds(quantity, (1 - prob if side == "lower" else prob,), kind)
        ends = np.tile(quantity.range(self.model), (len(bound), 1)).astype(float)
        ends[:, int(side == "upper")] = bound[:, 0]
        return Result.of(ends, status)

    def interval_note(self, quantity: Quantity, kind: str) -> str:
        """What a reader should know of the first replication's interval, once it is found."""
        return ""

    @routed
    def quartile_range(self, quantity: Quantity) -> Result:
        if quantity not in self._ranges:
            self._ranges[quantity] = self._quartile_range(quantity)
        return self._ranges[quantity]

    def _quartile_range(self, quantity: Quantity) -> Result:
        ends, status = self.interval(quantity, 0.5, "equal_tailed")
        return Result.of(ends[:, 1] - ends[:, 0], status)

    def _bounds(self, quantity: Quantity, shares: Sequence[float], kind: str) -> Result:
        """Replications × shares: the limit that has each share of the probability below it."""
        return Result.missing((self.problem.size, len(shares)), self.status, Status.NO_INTERVAL)

    def _missing(self, status: Status) -> Result:
        return Result.missing(self.problem.size, self.status, status)

    def _checked(self, quantity: Quantity, value: Array, *statuses: Codes) -> Result:
        """Make a result, giving a status to any overflow and to an underflow that would mislead."""
        if np.count_nonzero(np.isfinite(value) & (value != 0)) == value.size:
            return Result.of(value, self.status, *statuses)
        lost: Any = np.isinf(value)
        if not (value.all() or quantity.may_vanish or self.keeps_zeros):
            lost |= (value == 0) & quantity.positive(self.model)
        return Result.of(value, self.status, *statuses, lost * np.int8(Status.BEYOND_FLOAT))

    def _checked_quantile(self, quantity: Quantity, value: Array, *statuses: Codes) -> Result:
        if quantity.may_diverge:
            statuses = (*statuses, np.isinf(value) * np.int8(Status[quantity.why_infinite]))
        return self._checked(quantity, value, *statuses)

    def _checked_bounds(self, quantity: Quantity, ends: Array) -> Result:
        """A heavy tail may leave a moment of life no upper end, and still a lower one."""
        judged = ends[:, 0] if quantity.may_diverge else ends[:, -1]
        return Result.of(ends, self._checked_quantile(quantity, judged).status)
