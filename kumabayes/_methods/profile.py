"""The profile likelihood of any quantity: its bounds, and its signed root at a given value.

The profile at ψ is the highest log L among the parameters that give the quantity the value ψ. Its
signed root r(ψ) is the root of twice its drop from the maximum, with the sign of ψ less the
estimate. A bound is the ψ at which r reaches a critical value z.

A quantity need not be a parameter, so the constraint is met by a penalty. The maximum of log L,
less a quadratic penalty on the quantity's distance from a goal, always lies on the profile. The
goal is moved until that point is the one that is wanted (the method of multipliers: Nocedal and
Wright 2006, Numerical Optimization, chapter 17). Quantities are handled through their `score`,
which covers the real line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kumabayes._likelihood.peak import Single
from kumabayes._likelihood.posterior import Posterior
from kumabayes._likelihood.problem import Problem, single
from kumabayes._likelihood.search import at_conditional_mode
from kumabayes._model.quantities import Entry, Quantity
from kumabayes._numerics.arrays import Array, Number, Values
from kumabayes._numerics.jets import Jet, picked, value_of
from kumabayes._numerics.newton import Point, maximise
from kumabayes._numerics.roots import solve_increasing

#: The penalty's curvature, as a multiple of the profile's at its peak. A soft penalty is quick to
#: climb, but skips any stretch where the profile is more convex. Stiffer ones are then tried.
_STIFFNESSES = (10.0, 300.0, 1e4)
#: Distances are linear up to about this many standard errors, and logarithmic beyond.
_LINEAR = 3.0
#: Past this distance, a profile that is level is taken to stay so.
_FAR = 8.0
#: A logarithm past this belongs to a value that no float can hold.
_LOG_LIMIT = 750.0
#: With more axes than this, a search starts from the peak alone.
_MOST_AXES = 5
#: A region is an ellipse if its extremes all lie within this share of Wald's.
_ELLIPTIC = 0.02


def _compressed(distance: Number) -> Number:
    """asinh, scaled. With few failures a bound can be thousands of standard errors away."""
    x = value_of(distance) / _LINEAR
    value = _LINEAR * np.arcsinh(x)
    if not isinstance(distance, Jet):
        return value
    first = 1 / np.hypot(1.0, x)
    return distance.chain([value, first, -x * first**3 / _LINEAR])


def _expanded(distance: Array) -> Array:
    """The inverse of `_compressed`."""
    return np.asarray(_LINEAR * np.sinh(distance / _LINEAR))


def place_of(surface: Posterior, replications: Array, values: Values) -> Array:
    """Axes × replications: where some free values lie on a surface."""
    nothing = np.zeros(len(replications))
    place = np.array([axis.of(value_of(values[axis.name]) + nothing) for axis in surface.axes])
    if surface.open:
        shifts = surface.point(replications, list(place)).carried
        for index, term in enumerate(surface.open, surface.dims - len(surface.open)):
            place[index] += value_of(shifts[term.axis.name])
    return place


class _Reached(NamedTuple):
    """Points on the profile."""

    place: Array
    #: Whether each climb converged.
    found: Array
    distance: Array
    #: How far log L is below its maximum, and the derivative of that by the distance.
    drop: Array
    slope: Array


class _Path:
    """The profile of one quantity, for many searches at once.

    Search i belongs to the replication `owners[i]`, whose highest log L is `top[i]`. It measures
    the score from `centre[i]` in steps of `unit[i]`, which is negative for a search downwards.
    `given` has any further values that the quantity reads, with one for each search.
    """

    def __init__(
        self,
        surface: Posterior,
        quantity: Quantity,
        owners: Array,
        top: Array,
        centre: Array,
        unit: Array,
        given: Values | None = None,
    ) -> None:
        self.surface, self.quantity, self.owners = surface, quantity, owners
        self.top, self.centre, self.unit, self._given = top, centre, unit, given or {}
        self._goal, self.stiffness = np.zeros(len(owners)), _STIFFNESSES[0]
        #: The least drop that was met at a point where the quantity is at the end of its range.
        self.drop_at_end = np.full(len(owners), np.inf)
        self._limit = _LOG_LIMIT if quantity.positive(surface.model) else np.inf

    def at(self, some: Array, place: Sequence[Number]) -> tuple[Point, Number]:
        """log L and the compressed distance, for some of the searches."""
        point = self.surface.point(self.owners[some], place)
        values = self.surface.values(place, point.carried)
        values |= {name: picked(value, some) for name, value in self._given.items()}
        score = self.quantity.score(self.surface.model, values)
        # A climb cannot stop where a moment of life is infinite, but its trial steps land there.
        if (ended := value_of(score) * np.sign(self.unit[some]) >= self._limit).any():
            drop = self.top[some] - value_of(point.height) + 1e3 * point.noise
            self.drop_at_end[some] = np.fmin(self.drop_at_end[some], np.where(ended, drop, np.inf))
        return point, _compressed((score - self.centre[some]) * (1 / self.unit[some]))

    def _penalised(self, some: Array, place: Sequence[Number]) -> Point:
        point, distance = self.at(some, place)
        miss = distance - self._goal[some]
        return Point(point.height - miss * miss * (self.stiffness / 2), point.noise, {})

    def climb(self, some: Array, goal: Array, start: Array, tolerance: float) -> _Reached:
        """The point of the profile that each goal leads to."""
        self._goal[some] = goal
        optimum = maximise(self._penalised, some, start, tolerance=tolerance, rounds=100)
        point, distance = self.at(some, list(optimum.place))
        drop = np.maximum(self.top[some] - value_of(point.height), 0.0)
        slope = self.stiffness * (goal - value_of(distance))
        return _Reached(optimum.place, optimum.found, value_of(distance), drop, slope)


class _BoundSearch:
    """Follows a path outwards from some starting places, until the root reaches z > 0."""

    def __init__(self, path: _Path, start: Array, z: Array) -> None:
        self._path, self._z, self._start = path, z, start
        #: The last place of each search that was inside the region.
        self.inside = start.copy()
        self._origin, self._bound = np.zeros((2, len(z)))

    def _excess(self, some: Array, goal: Array) -> tuple[Array, Array]:
        """How far the root is past z, and its derivative by the goal. It is nearly a line."""
        place, found, distance, drop, slope = self._path.climb(
            some, goal, self._start[:, some], 1e-5
        )
        z = self._z[some]
        left = z**2 / 2 - drop
        # A climb cannot come back from a plateau, and may not from far outside the region.
        trusted = found & (left > -(z**2))
        self._start[:, some[trusted]] = place[:, trusted]
        self.inside[:, some[left > -1e-3]] = place[:, left > -1e-3]
        self._bound[some] = distance + np.where(np.abs(left) < 1e-3, left / slope, np.nan)

        level = (left > 0) & (distance > _FAR) & (np.abs(slope) < 3e-5 * left)
        endless = level | (self._path.drop_at_end[some] < z**2 / 2)
        # However hard it is pulled, a quantity cannot pass its own highest value.
        cornered = (left > 0) & (slope > 1e5 * left) & (slope > 1e3)
        self._bound[some[cornered]] = distance[cornered]
        self._bound[some[endless]] = np.inf

        root = np.sqrt(2 * drop)
        excess = np.where(goal < self._origin[some], -z, root - z)
        rate = np.abs(slope) / root
        return np.where(endless | cornered, 0.0, excess), rate / (
            1 + rate**2 / self._path.stiffness
        )

    def distances(self) -> Array:
        """Each bound's distance from the centre, in units. NaN if it was not found."""
        path, z = self._path, self._z
        sought = (path.unit != 0) & (z > 0)
        distance = np.where(sought, np.nan, 0.0)
        for path.stiffness in _STIFFNESSES:
            self._start = self.inside.copy()
            self._origin = value_of(path.at(np.arange(len(z)), list(self._start))[1])
            distance[sought & np.isposinf(self._origin)] = np.inf
            # A start on the other side of the peak has nothing to add.
            sought &= np.isfinite(self._origin) & (self._origin >= -z)
            soft = path.stiffness == _STIFFNESSES[0]
            goal = np.maximum(value_of(_compressed(z)) if soft else 0.0, self._origin)
            goal = np.where(sought, goal + z / _STIFFNESSES[0], np.nan)
            found = solve_increasing(
                self._excess,
                goal,
                stride=1.0 if soft else 0.2,
                enough=1e-5,
                tolerance=1e-7,
                reach=1e7,
                rounds=20 if soft else 60,
            )
            distance[np.isfinite(found)] = _expanded(self._bound[np.isfinite(found)])
            if not (sought := sought & np.isnan(distance)).any():
                break
        return distance


class Profile:
    """The profile likelihoods of some replications of a problem that is not divisible.

    Where the likelihood has no peak but levels off towards an edge, `near` is the peak of a similar
    likelihood. Searches then start from there.
    """

    def __init__(self, problem: Problem, replications: Array, near: Single | None = None) -> None:
        self.problem, self.model, self.replications = problem, problem.model, replications
        self._peak, self._own_peak = near or single(problem.mle), near is None
        self._extremes_by_z: dict[bytes, Array] = {}

    def scale(self, quantity: Quantity, given: Values | None = None) -> tuple[Array, Array]:
        """For each replication, the quantity's score at the peak and a step to measure it by."""
        model, peak = self.model, self._peak
        jet = quantity.score(model, {**peak.jets(quantity.needs(model)), **(given or {})})
        sd = np.sqrt(peak.variance(jet))
        if quantity.positive(model):
            # A flat top has a large sd, but shoulders as steep as any.
            sd = np.where(sd > 0, np.minimum(sd, 1.0), 1.0)
        return (value_of(jet) + 0 * sd)[self.replications], sd[self.replications]

    def _surface(self, quantity: Quantity) -> tuple[Posterior, Array, Array]:
        """A surface with an axis for all that the quantity reads, its peak and the height there."""
        surface = self.problem.surface(priors=False, opened=quantity.needs(self.model))
        held = self.replications
        if self._own_peak:
            place = self._peak.place_on(surface)[:, held]
            return surface, place, value_of(surface.point(held, list(place)).height)
        place = place_of(surface, held, {n: x[held] for n, x in self._peak.values.items()})
        return surface, place, maximise(surface.point, held, place).height

    def _search(
        self, quantity: Quantity, which: Array, z: Array, core: Array | None = None
    ) -> tuple[Array, Array]:
        """For each (replication, z, start): the score at the bound, and a place just inside it."""
        (surface, place, top), (centre, unit) = self._surface(quantity), self.scale(quantity)
        owners, centre, unit = self.replications[which], centre[which], unit[which] * np.sign(z)
        start = place[:, which]
        if core is not None and len(core) and self._own_peak:
            start = at_conditional_mode(surface, owners, core)
        path = _Path(surface, quantity, owners, top[which], centre, unit)
        search = _BoundSearch(path, start, np.abs(z))
        return centre + unit * search.distances(), search.inside

    def _extremes(self, z: Array) -> Array:
        """Core axes × replications × places: where each parameter is extreme in the region r ≤ z.

        A region can be curved, or run on to an edge, so a bound is sought from these places as
        well as from the peak. There are none if the region is an ellipse.
        """
        core, count = self._peak.surface.core, len(self.replications)
        if (key := z.round(6).tobytes()) not in self._extremes_by_z:
            places, elliptic = [], True
            which, near = np.repeat(np.arange(count), 2), np.outer(z, [-0.98, 0.98]).ravel()
            wanted = self._own_peak and len(core) <= _MOST_AXES and len(self.problem.priors) > 1
            for axis in core if wanted else ():
                scores, inside = self._search(Entry(axis.name), which, near)
                centre, unit = (part[which] for part in self.scale(Entry(axis.name)))
                elliptic &= bool((np.abs((scores - centre) / (unit * near) - 1) < _ELLIPTIC).all())
                places.append(inside[: len(core)].reshape(len(core), count, 2))
            nowhere = np.zeros((len(core), count, 0))
            self._extremes_by_z[key] = nowhere if elliptic else np.concatenate(places, axis=2)
        return self._extremes_by_z[key]

    def bounds(self, quantity: Quantity, z: Array) -> Array:
        """The score at which the signed root reaches each z, which is replications × any."""
        peak = self._peak.optimum.place[: len(self._peak.surface.core), self.replications, None]
        starts = [np.concatenate([peak, self._extremes(np.abs(one))], axis=2) for one in z.T]
        columns = np.repeat(np.arange(z.shape[1]), [each.shape[2] for each in starts])
        which = np.repeat(np.arange(len(z)), len(columns))
        core = np.concatenate(starts, axis=2).reshape(len(peak), len(which))
        found = self._search(quantity, which, z[:, columns].ravel(), core)[0].reshape(len(z), -1)
        side = np.where(z < 0, -1.0, 1.0)
        first = np.searchsorted(columns, np.arange(z.shape[1]))
        return np.asarray(side * np.fmax.reduceat(found * side[:, columns], first, axis=1))

    def roots(
        self,
        quantity: Quantity,
        which: Array,
        scores: Array,
        unit: Array,
        *,
        start: Values | None = None,
        given: Values | None = None,
        tolerance: float = 1e-4,
    ) -> Array:
        """The signed root at each of some scores, for the replications numbered `which`.

        `start` may give free values at which the quantity has those scores.
        """
        (surface, place, top), owners = self._surface(quantity), self.replications[which]
        path = _Path(surface, quantity, owners, top[which], scores, unit, given)
        some, goal, roots = np.arange(len(which)), *np.zeros((2, len(which)))
        place = place[:, which]
        side = -np.sign(value_of(path.at(some, list(place))[1]))
        if start is not None:
            place = place_of(surface, owners, start)
        near = np.sqrt(tolerance)  # the last step leaves an error of about its square
        for _ in range(8):
            place, _, distance, drop, slope = path.climb(some, goal, place, near)
            # The root is nearly a line in the distance, so the last short step is taken along it.
            root = np.sqrt(2 * drop)
            rate = np.where(root > 1e-3, np.abs(slope) / root, 1.0)
            roots[some] = np.copysign(root, slope) - rate * distance
            again = np.abs(distance) * np.maximum(rate, 0.3) > near
            path.stiffness *= 3
            goal = (roots[some] * rate / path.stiffness)[again]
            if not len(some := some[again]):
                break
            place = place[:, again]
        return np.asarray(np.abs(roots) * side)
