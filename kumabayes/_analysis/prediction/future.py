"""A future order statistic, and the functions of the parameters that describe it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from kumabayes._model.errors import InputError, positive, whole
from kumabayes._model.life import Conditions, Life
from kumabayes._model.losses import Moment
from kumabayes._model.model import Model
from kumabayes._model.quantities import Differenced
from kumabayes._numerics.arrays import Array, Values, blocks
from kumabayes._numerics.grid import rule
from kumabayes._numerics.namespace import xp
from kumabayes._numerics.weights import CLOSED, Weights, tilted


def log_hazard_between(life: Life, start: Array, end: Array) -> Array:
    """log(H(end) - H(start)), for coordinates. The start may be -∞."""
    later = np.asarray(life.log_cumulative_hazard(end))
    if (new := start == -np.inf).all():
        return later
    earlier = np.asarray(life.log_cumulative_hazard(np.where(new, 0.0, start)))
    gap = np.minimum(np.where(new, -np.inf, earlier - later), 0.0)
    return np.asarray(later + np.where(np.isinf(later), 0.0, np.asarray(xp.log1mexp(gap))))


def flattened(values: Values, names: frozenset[str]) -> tuple[dict[str, Array], tuple[int, ...]]:
    """Some entries as flat arrays of one length, and the shape that they broadcast to."""
    arrays = np.broadcast_arrays(*(np.asarray(values[name], float) for name in names))
    return {name: array.ravel() for name, array in zip(names, arrays, strict=True)}, arrays[0].shape


@dataclass(frozen=True)
class FutureFailure:
    """The `rank`-th failure of `size` units that have lived to the coordinate `start`."""

    place: Conditions
    rank: int
    size: int
    start: float

    @classmethod
    def checked(
        cls, model: Model, place: Conditions, rank: int, size: int, survived: float
    ) -> "FutureFailure":
        rank, size = whole("rank", rank, least=1), whole("size", size, least=1)
        if rank > size:
            raise InputError(f"rank must be at most size, got failure {rank} of {size} units.")
        support = model.family.support
        if positive("survived", survived, or_zero=True) >= support.high:
            raise InputError(f"survived={survived:g} is past the end of {support}.")
        return cls(place, rank, size, float(support.coordinate(survived)))

    @property
    def shapes(self) -> tuple[int, int]:
        """Those of the beta distribution of the share that has failed by then."""
        return self.rank, self.size - self.rank + 1

    def at_logit(self, model: Model, logit: Array, values: Values) -> Array:
        """The coordinate by which the share with this logit has failed."""
        life, log = self.place.life(model, values), np.asarray(xp.log_log1pexp(logit))
        if self.start > -np.inf:
            log = np.logaddexp(log, np.asarray(life.log_cumulative_hazard(np.array(self.start))))
        return np.asarray(life.at_cumulative_hazard(log))

    def logit_at(self, p: Array) -> Array:
        below, above = self.shapes
        share, rest = special.betaincinv(below, above, p), special.betainccinv(above, below, p)
        return np.asarray(np.log(share) - np.log(rest))


@dataclass(frozen=True)
class Chance(Differenced):
    """The probability that the failure comes by the coordinate `at`, or else after it."""

    may_vanish = True
    failure: FutureFailure
    at: float
    after: bool

    def needs(self, model: Model) -> frozenset[str]:
        return self.failure.place.needs(model)

    def range(self, model: Model) -> tuple[float, float]:
        return 0.0, 1.0

    def log_values(self, model: Model, values: Values) -> Array:
        ends = np.array(self.failure.start), np.array(self.at)
        hazard = np.exp(log_hazard_between(self.failure.place.life(model, values), *ends))
        below, above = self.failure.shapes
        if self.after:
            return np.asarray(np.log(special.betainc(above, below, np.exp(-hazard))))
        return np.asarray(np.log(special.betainc(below, above, -np.expm1(-hazard))))


@dataclass(frozen=True)
class GivenParameters(Differenced):
    """A moment of the failure time at fixed parameters, on the scale of time.

    The same moment of this quantity over the posterior is that of the predictive distribution.
    """

    failure: FutureFailure
    moment: Moment
    #: How often the step of the rule over the failure's share is halved.
    halvings: int

    def needs(self, model: Model) -> frozenset[str]:
        return self.failure.place.needs(model)

    def range(self, model: Model) -> tuple[float, float]:
        return model.family.support.low, model.family.support.high

    def log_values(self, model: Model, values: Values) -> Array:
        (below, above), (s, of_log) = self.failure.shapes, self.moment
        offsets, log_steps, one_sd = rule(2, self.halvings)
        sd = min(1.0, np.sqrt(1 / below + 1 / above))
        logit = (np.log(below / above) + sd * offsets)[:, None]
        weights = Weights.of(
            log_steps[:, None] - below * np.logaddexp(0, -logit) - above * np.logaddexp(0, logit)
        )
        flat, shape = flattened(values, self.needs(model))
        found = np.empty(int(np.prod(shape)))
        for block in blocks(len(found), len(logit), 2**17):
            at = self.failure.at_logit(model, logit, {k: v[block] for k, v in flat.items()})
            log = np.asarray(model.family.support.log_time(at, xp))
            given = tilted(weights, log if of_log else np.exp(log), s, one_sd)
            found[block] = np.where(given.edge > CLOSED, s * np.inf, given.value)
        return np.reshape(found if of_log else np.log(found), shape)
