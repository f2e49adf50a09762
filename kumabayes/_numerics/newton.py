"""The optima of a batch of surfaces, by a damped Newton's method."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kumabayes._numerics.arrays import EPSILON, Array, Number, quiet
from kumabayes._numerics.curvature import Curvature
from kumabayes._numerics.jets import joined, moved, picked, slope_and_bend, value_of, variables

#: A log density with less slope and curvature than this is taken to have no optimum.
FLAT = 1e-9
#: Rounding error, as a share of the slope and curvature, past which neither can be read.
_BLURRED = 1e-3


class Point(NamedTuple):
    """A log density, with its rounding error and whatever else was found on the way to it."""

    height: Number
    noise: Array
    carried: dict[str, Number]

    def take(self, replications: Array) -> "Point":
        carried = {name: picked(part, replications) for name, part in self.carried.items()}
        return Point(picked(self.height, replications), picked(self.noise, replications), carried)


#: The point of some replications, from a coordinate for each axis.
Function = Callable[[Array, Sequence[Number]], Point]


class Optimum(NamedTuple):
    """For each replication, an optimum. Where none was `found`, it is where the climb ended."""

    #: Dims × replications.
    place: Array
    height: Array
    #: The negated second derivatives.
    bend: Array
    noise: Array
    found: Array
    #: The point's, to first order.
    carried: dict[str, Number]

    @property
    def curvature(self) -> Curvature:
        return Curvature.of(self.bend)

    def distance(self, place: Array) -> Array:
        """In sds, to a place of dims × any axes × replications."""
        away = np.moveaxis(place, 0, -2) - self.place
        return np.asarray(np.sqrt(np.einsum("...im,ijm,...jm->...m", away, self.bend, away)))

    def take(self, replications: Array) -> "Optimum":
        carried = {name: picked(part, replications) for name, part in self.carried.items()}
        return Optimum._make([*(part[..., replications] for part in self[:-1]), carried])

    @classmethod
    def joined(cls, parts: Sequence["Optimum"]) -> "Optimum":
        carried = {
            name: joined([part.carried[name] for part in parts]) for name in parts[0].carried
        }
        fields = zip(*(part[:-1] for part in parts), strict=True)
        return cls._make([*(np.concatenate(field, axis=-1) for field in fields), carried])

    def replaced(self, replications: Array, other: "Optimum") -> "Optimum":
        """A copy with the optima of `other` at `replications`."""
        order = np.arange(len(self.height))
        order[replications] = len(order) + np.arange(len(replications))
        return Optimum.joined([self, other]).take(order)


class _State(NamedTuple):
    """Where each replication that is still climbing stands."""

    place: Array
    height: Array
    slope: Array
    bend: Array
    noise: Array

    @classmethod
    def at(cls, place: Array, point: Point) -> "_State":
        height = value_of(point.height)
        slope, bend = slope_and_bend(point.height, *place.shape)
        return cls(place, height, slope, bend, point.noise + EPSILON * np.abs(height))

    def take(self, replications: Array) -> "_State":
        return _State._make(part[..., replications] for part in self)

    def below(self, before: "_State") -> Array:
        sound = np.isfinite(self.height + (self.slope + self.bend.sum(axis=0)).sum(axis=0))
        return np.asarray(~((self.height >= before.height - 16 * before.noise) & sound))


class _Pace(NamedTuple):
    #: The longest step that is trusted.
    radius: Array
    #: What Newton's step is stretched by.
    boost: Array
    #: The size of the last step.
    last: Array


@quiet
def maximise(
    function: Function,
    replications: Array,
    start: Array,
    *,
    tolerance: float = 1e-6,
    first: Point | None = None,
    rounds: int = 120,
) -> Optimum:
    """Climb from dims × replications until a step is under `tolerance` sds. `first` is at the
    start.
    """
    point = first or function(replications, variables(start, 2))
    before = state = _State.at(start, point)
    if not len(start):
        found = np.isfinite(state.height)
        return Optimum(start, state.height, state.bend, state.noise, found, point.carried)
    places = np.arange(len(replications))
    pace = _Pace._make(np.zeros(len(replications)) + np.array([[2.0], [1.0], [np.inf]]))
    ended: list[tuple[Array, Optimum]] = []
    for remaining in range(rounds, -1, -1):
        curvature = Curvature.of(state.bend)
        slope, firmness = curvature.reduced(state.slope), np.abs(curvature.pivots)
        steps = slope / (firmness + 1e-300)
        size, gain = np.abs(steps).max(axis=0), (slope * steps).sum(axis=0)
        weakest, least = curvature.pivots.min(axis=0), FLAT + state.noise / _BLURRED
        arrived = gain < tolerance**2 + (16 * state.noise) ** 2 / weakest
        bend = state.bend
        if len(start) == 1 and before is not state:
            steps, bend = _by_secant(state, before, steps)
            arrived |= np.maximum(3 * size * np.maximum(pace.last**2, size), gain / 10) < tolerance
        arrived &= (size < max(0.01, tolerance)) & (weakest > least)
        live = np.abs(slope) + firmness > least
        if not (readable := live.all(axis=0)).all():
            # On a plateau of some axes, the others can still be climbed.
            steps = np.where(live, steps, 0.0)
            size = np.abs(steps).max(axis=0)
            readable |= (slope * steps).sum(axis=0) > tolerance**2 + 16 * state.noise
        done = arrived | ~(readable & (pace.radius > 1e-13)) | (not remaining)
        if finished := np.count_nonzero(done):
            move = np.where(arrived, curvature.expanded(steps), 0.0)
            carried = {name: moved(part, move) for name, part in point.carried.items()}
            height = state.height + np.where(arrived, gain / 2, 0.0)
            optimum = Optimum(state.place + move, height, bend, state.noise, arrived, carried)
            if finished == len(done):
                ended.append((places, optimum))
                break
            ended.append((places[done], optimum.take(done)))
            state, curvature, places = state.take(~done), curvature.take(~done), places[~done]
            pace, steps, size = _Pace._make(p[~done] for p in pace), steps[:, ~done], size[~done]
        radius, boost, last = pace
        if np.count_nonzero(size > np.minimum(radius, 0.01)):
            # On an exponential wall Newton's steps stay the same size, so they are stretched.
            boost = np.where(np.abs(size * boost / last - 1) < 0.1, 2 * boost, 1.0)
            steps = np.minimum(np.maximum(boost * steps, -radius), radius)
            size = np.minimum(boost * size, radius)
        place = state.place + curvature.expanded(steps)
        point = function(replications[places], variables(place, 2))
        before, state = state, _State.at(place, point)
        pace = _Pace(np.minimum(np.maximum(radius, 3 * size), 1e19), boost, size)
        if np.count_nonzero(worse := state.below(before)):
            state = _State._make(np.where(worse, *pair) for pair in zip(before, state, strict=True))
            pace = _Pace._make(np.where(worse, [size / 4, size * 0 + 1, size + np.inf], pace))
    if len(ended) == 1:
        return ended[0][1]
    order, optima = zip(*ended, strict=True)
    return Optimum.joined(optima).take(np.argsort(np.concatenate(order)))


def _by_secant(state: _State, before: _State, step: Array) -> tuple[Array, Array]:
    """In one dimension the last two points give a third derivative, which saves a round.

    Gives a better step, and the curvature at its end.
    """
    back, bend = before.place - state.place, state.bend[0]
    half_third = (3 * (before.slope - state.slope) / back + 2 * bend + before.bend[0]) / back
    change = -2 * half_third * step / bend
    change = np.where(np.abs(change) < 0.1, change, 0.0)
    return step * (1 - change / 2), state.bend * (1 + change)
