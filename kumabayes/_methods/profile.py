"""Profile-likelihood bounds.

The optimum of log L less a penalty on a score's distance from a goal lies on that score's profile.
The goal is moved until the optimum's log L has fallen far enough.
"""

from collections.abc import Sequence

import numpy as np

from kumabayes._likelihood.problem import Problem, single
from kumabayes._likelihood.search import at_conditional_mode
from kumabayes._model.quantities import Entry, Quantity
from kumabayes._numerics.arrays import Array, Number
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.newton import Point, maximise
from kumabayes._numerics.roots import solve_increasing

#: The penalty's curvature, over that of the profile at its peak.
_STIFFNESS = 10.0
#: Past this distance in the score, a profile that is level is taken to stay so.
_FAR = 20.0
_OPEN = 1e6
#: With more core axes than this, a search starts from the peak alone.
_MOST_TIPS = 5
#: Tips that all lie within this share of Wald's distance belong to a plain ellipse.
_ROUND = 0.02


class Region:
    """Where twice the fall in log L is at most z², in a problem that is not divisible.

    It can be bent, or run on to an edge, so a bound is sought from its tips as well as its peak.
    """

    def __init__(self, problem: Problem, replications: Array, z: Array) -> None:
        self._problem, self._replications, self._z = problem, replications, z
        self._peak = single(problem.mle)
        core = self._peak.surface.core
        self._tips: list[Array] = []
        owners = np.repeat(replications, 2)
        near = np.tile([-0.98, 0.98], len(replications)) * np.abs(z).min()
        elliptic = True
        for axis in core if len(core) <= _MOST_TIPS and len(problem.priors) > 1 else ():
            search = _Search(problem, Entry(axis.name), owners, near)
            search.bounds()
            self._tips.append(search.inside[: len(core)].reshape(len(core), -1, 2))
            elliptic &= bool((np.abs(search.bound - search.z) < _ROUND * search.z).all())
        if elliptic:
            self._tips.clear()

    def bounds(self, quantity: Quantity) -> Array:
        """Replications × z: the farthest that a quantity gets on the side of each z."""
        problem, replications, z = self._problem, self._replications, self._z
        peak = self._peak.optimum.place[: len(self._peak.surface.core), replications, None]
        starts = np.concatenate([peak, *self._tips], axis=2)
        shape = len(replications), starts.shape[2], len(z)
        owners = np.broadcast_to(replications[:, None, None], shape).ravel()
        core = np.repeat(starts, len(z), axis=2).reshape(len(starts), len(owners))
        found = _Search(problem, quantity, owners, np.resize(z, len(owners)), core).bounds()
        every = np.full((problem.size, len(z)), np.nan)
        side = np.where(z < 0, -1.0, 1.0)
        every[replications] = side * np.fmax.reduce(found.reshape(shape) * side, axis=1)
        return quantity.from_score(problem.model, every)[0]


class _Search:
    """Each point of it is a replication, a z and a start. Distances are in `unit`s of the score."""

    def __init__(
        self,
        problem: Problem,
        quantity: Quantity,
        owners: Array,
        z: Array,
        core: Array | None = None,
    ) -> None:
        self.model, self.quantity, self.owners = problem.model, quantity, owners
        needs, peak = quantity.needs(self.model), single(problem.mle)
        self.surface = problem.surface(priors=False, opened=needs)
        self.place, self.side, self.z = peak.place_on(self.surface)[:, owners], np.sign(z), abs(z)
        jet = quantity.score(self.model, peak.jets(needs))
        self.centre, sd = value_of(jet)[owners], np.sqrt(peak.variance(jet))[owners]
        # A flat top has a large sd, and shoulders as sharp as any.
        self.unit = np.minimum(sd, 1.0) if quantity.positive(self.model) else sd
        self.top = value_of(self.surface.point(owners, list(self.place)).height)
        if core is not None and len(core):
            self.place = at_conditional_mode(self.surface, owners, core)
        #: The last place of each that was in the region.
        self.inside = self.place.copy()
        self.origin = value_of(self._at(np.arange(len(z)), list(self.place))[1])
        self.goal, self.bound = np.zeros((2, len(z)))

    def _at(self, some: Array, place: Sequence[Number]) -> tuple[Point, Number]:
        point = self.surface.point(self.owners[some], place)
        score = self.quantity.score(self.model, self.surface.values(place, point.carried))
        return point, (score - self.centre[some]) * (self.side[some] / self.unit[some])

    def _penalised(self, some: Array, place: Sequence[Number]) -> Point:
        point, distance = self._at(some, place)
        miss = distance - self.goal[some]
        return Point(point.height - miss * miss * (_STIFFNESS / 2), point.noise, {})

    def _shortfall(self, some: Array, goal: Array) -> tuple[Array, Array]:
        """How far the root is past z, and its slope. Along the profile it is nearly a line."""
        self.goal[some] = goal
        optimum = maximise(self._penalised, some, self.place[:, some], tolerance=1e-5, rounds=200)
        # A climb that starts on a plateau cannot come back from it.
        self.place[:, some[optimum.found]] = optimum.place[:, optimum.found]
        point, reached = self._at(some, list(optimum.place))
        distance, fall = value_of(reached), self.top[some] - value_of(point.height)
        slope, left = _STIFFNESS * (goal - distance), self.z[some] ** 2 / 2 - fall
        self.inside[:, some[left > -1e-3]] = optimum.place[:, left > -1e-3]
        self.bound[some] = distance + np.where(np.abs(left) < 1e-3, left / slope, np.nan)
        # A climb that cannot follow its goal has met the score's own limit, or a float's.
        stuck = ~optimum.found & (distance < goal / 2) & (goal > _FAR)
        level = (distance * self.unit[some] > _FAR) & (stuck | (slope * distance < 1e-4 * left))
        ended = (level | stuck) & (left > 0)
        self.bound[some[ended]] = np.where(level, np.inf, distance)[ended]
        root = np.sqrt(np.maximum(2 * fall, 0.0))
        past = np.where(goal < self.origin[some], -self.z[some], root - self.z[some])
        rate = np.abs(slope) / root
        return np.where(ended, 0.0, past), rate / (1 + rate**2 / _STIFFNESS)

    def bounds(self) -> Array:
        moves = (self.unit > 0) & (self.z > 0)
        start = np.where(moves, np.maximum(self.z, self.origin) + self.z / _STIFFNESS, np.nan)
        # A tip on the other side of the peak has nothing to add.
        start[self.origin < -self.z] = np.nan
        found = solve_increasing(self._shortfall, start, enough=1e-5, tolerance=1e-7, reach=_OPEN)
        distance = np.where(np.isfinite(found), self.bound, found)
        return np.asarray(self.centre + np.where(moves, self.side * self.unit * distance, 0.0))
