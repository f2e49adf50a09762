"""The peaks of a batch of surfaces, by a damped Newton's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kumabayes._core.arrays import EPSILON, Array, Number, quiet
from kumabayes._core.jets import Jet, X, Y, derivative, value_of, variable
from kumabayes._core.status import Status
from kumabayes._likelihood.surface import Point

#: A log density with less slope and curvature than this is taken to have no peak.
FLAT = 1e-9
#: Rounding error, as a share of the slope and curvature, past which neither can be read.
_BLURRED = 1e-3
_ROUNDS = 120


class Peak(NamedTuple):
    """For each member, a peak with the curvature there. With no peak, where the climb ended."""

    x: Array
    y: Array
    value: Array
    #: The negated second derivatives. An axis that is not free has 1.
    xx: Array
    xy: Array
    yy: Array
    log_alpha: Array
    alpha_x: Array
    log_beta: Array
    beta_x: Array
    beta_y: Array
    noise: Array
    status: Array

    @property
    def determinant(self) -> Array:
        return np.asarray(self.xx * self.yy - self.xy**2)

    @property
    def x_sd(self) -> Array:
        return np.asarray(np.sqrt(self.yy / self.determinant))

    def times_covariance(self, along_x: Number, along_y: Number) -> tuple[Array, Array]:
        """The inverse curvature times a vector."""
        determinant = self.determinant
        return (
            (self.yy * along_x - self.xy * along_y) / determinant,
            (self.xx * along_y - self.xy * along_x) / determinant,
        )

    def covariance_of(self, one: Number, other: Number) -> Array:
        """The first-order covariance of two jets in (x, y)."""
        along_x, along_y = self.times_covariance(derivative(one, X), derivative(one, Y))
        return np.asarray(along_x * derivative(other, X) + along_y * derivative(other, Y))

    @property
    def jets(self) -> tuple[Jet, Jet]:
        """log α and log β to first order in (x, y)."""
        return (
            Jet(self.log_alpha, {X: self.alpha_x}, 1),
            Jet(self.log_beta, {X: self.beta_x, Y: self.beta_y}, 1),
        )

    @property
    @quiet
    def covariance(self) -> Array:
        """Members × 2 × 2, of (log α, log β)."""
        entries = [[self.covariance_of(one, other) for other in self.jets] for one in self.jets]
        return np.moveaxis(np.array(entries), -1, 0)

    def replaced(self, members: Array, other: "Peak") -> "Peak":
        """A copy with the peaks of `other` at `members`."""
        parts = [part.copy() for part in self]
        for part, new in zip(parts, other, strict=True):
            part[members] = new
        return Peak(*parts)

    def take(self, members: Array) -> "Peak":
        return Peak(*(part[members] for part in self))


def _state(point: Point, x: Array, y: Array, free: tuple[bool, bool]) -> Array:
    """The fields of a `Peak` but its status, and then the gradient."""
    density, a, b, noise = point
    parts = (
        *(x, y, value_of(density)),
        -derivative(density, 2 * X) if free[0] else 1.0,
        -derivative(density, X + Y),
        -derivative(density, 2 * Y) if free[1] else 1.0,
        *(value_of(a), derivative(a, X), value_of(b), derivative(b, X), derivative(b, Y)),
        noise + EPSILON * np.abs(value_of(density)),
        *(derivative(density, X), derivative(density, Y)),
    )
    state = np.empty((len(parts), len(x)))
    for row, part in enumerate(parts):
        state[row] = part
    return state


@quiet
def climb(
    function: Callable[[Array, Number, Number], Point],
    members: Array,
    x: Array,
    y: Array,
    free: tuple[bool, bool],
    *,
    tolerance: float = 1e-6,
    first: Point | None = None,
) -> Peak:
    """Climb from (x, y) until a step is under `tolerance` sds. `first` is the point there."""

    def evaluate(running: Array, x: Array, y: Array) -> Array:
        point = function(running, variable(x, X, 2 * free[0]), variable(y, Y, 2 * free[1]))
        return _state(point, x, y, free)

    state = evaluate(members, x, y) if first is None else _state(first, x, y, free)
    result, found = state.copy(), np.zeros(len(x), bool)
    places = np.arange(len(x))
    radius, boost, last = np.full(len(x), 2.0), np.ones(len(x)), np.full(len(x), np.inf)
    for remaining in range(_ROUNDS, -1, -1):
        xx, xy, yy = state[3:6]
        noise, slope_x, slope_y = state[11:]
        # Eliminating y makes the step in x follow a ridge.
        lean = np.where(yy > 0, xy / yy, 0.0)
        slope, bend = slope_x - lean * slope_y, xx - lean * xy
        dx, dy = slope / (np.abs(bend) + 1e-300), slope_y / (np.abs(yy) + 1e-300)
        size, gain = np.maximum(np.abs(dx), np.abs(dy)), slope * dx + slope_y * dy
        signal = np.minimum(np.abs(slope) + np.abs(bend), np.abs(slope_y) + np.abs(yy))
        readable = signal > FLAT + noise / _BLURRED * all(free)
        readable &= np.abs(slope) + np.abs(bend) > noise / _BLURRED * free[0]
        weakest = np.minimum(bend, yy)
        arrived = (gain < tolerance**2 + (16 * noise) ** 2 / weakest) & (size < 0.01)
        arrived &= readable & (weakest > 0)
        done = arrived | ~(readable & (radius > 1e-13) & (radius < 1e19)) | (remaining == 0)
        if done.any():
            ended = state[:, done]
            _finish(ended, *(np.where(arrived, step, 0.0)[done] for step in (dx, dy - lean * dx)))
            result[:, places[done]], found[places[done]] = ended, arrived[done]
            if done.all():
                break
            state = state[:, ~done]
            places, radius, boost, last, lean, dx, dy, size = (
                part[~done] for part in (places, radius, boost, last, lean, dx, dy, size)
            )
        # On an exponential wall Newton's steps stay the same size, so they are stretched.
        boost = np.where(np.abs(size / last - 1) < 0.1, 2 * boost, 1.0)
        dx, dy = (np.minimum(np.maximum(boost * step, -radius), radius) for step in (dx, dy))
        trial = evaluate(members[places], state[0] + dx, state[1] + dy - lean * dx)
        better = (trial[2] >= state[2] - 16 * state[11]) & np.isfinite(trial.sum(axis=0))
        taken = np.maximum(np.abs(dx), np.abs(dy))
        radius = np.where(better, np.maximum(radius, 3 * taken), taken / 4)
        last = np.where(better, size, np.inf)
        state = np.where(better, trial, state)
    return Peak._make([*result[:12], (~found * Status.NO_MODE).astype(np.int8)])


def _finish(state: Array, dx: Array, dy: Array) -> None:
    """Take the last, tiny step without another evaluation."""
    state[0] += dx
    state[1] += dy
    state[6] += np.where(dx, state[7] * dx, 0.0)
    state[8] += np.where(dx, state[9] * dx, 0.0) + np.where(dy, state[10] * dy, 0.0)
