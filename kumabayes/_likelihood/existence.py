"""Why there is no MLE, and whether a posterior is proper."""

import numpy as np

from kumabayes._data.table import Table
from kumabayes._likelihood.coordinates import Coordinate
from kumabayes._likelihood.posterior import Posterior
from kumabayes._likelihood.search import profile
from kumabayes._likelihood.status import Status, edge_status
from kumabayes._numerics.arrays import Array
from kumabayes._numerics.newton import Optimum
from kumabayes._numerics.ridge import follow

#: On one axis, a tail is judged at the first of these distances where it can be computed.
_PROBES = (np.array([2.0**20, 256.0]), np.array([16.0, 4.0, 1.0]))
_ENDS = np.array([[-1.0, 1.0], [-2.0, 2.0]])
#: On more, its ridge is followed out to these distances.
_MARCH = 2.0 ** np.arange(10)
_WEAKEST = 3
#: A density that falls by less than this over a doubling of the distance has no integral.
_LEAST_FALL = np.log(2) + 0.005


def _extreme(tables: list[Table], sign: float, *sides: str) -> Array:
    """The last time (sign 1) or the first (-1) of the failures and of some censored units."""
    found = []
    for table in tables:
        counted = table.failed + sum(getattr(table, side) for side in sides)
        ends = table.lower if (sign > 0) == (len(sides) == 1) else table.upper
        times, held = np.hstack([table.at, ends]), np.hstack([counted, table.between]) > 0
        found.append(np.where(held, sign * times, -np.inf).max(axis=1))
    return np.asarray(sign * np.max(found, axis=0))


def running_off(surface: Posterior, place: Array) -> tuple[list[Coordinate], Array]:
    """For each column of a place, the core axis that lies farthest out, and its coordinate."""
    core = np.nan_to_num(place[: len(surface.core)])
    farthest = np.abs(core).argmax(axis=0)
    return [surface.core[index] for index in farthest], core[farthest, np.arange(len(farthest))]


def _is_level(surface: Posterior, replications: Array) -> Array | bool:
    """Whether the one core axis makes no difference, as when two parameters act only together."""
    if len(surface.core) != 1:
        return False
    far = 10 + max(np.abs(surface.likelihoods.columns(g).at).max() for g in surface.groups)
    trials = np.outer([-far, 0.0, far], np.ones(len(replications)))
    return np.asarray(np.ptp(profile(surface, replications, trials[None]), axis=0) < 1e-7)


def why_no_mle(surface: Posterior, replications: Array, place: Array) -> Array:
    """The reason for each of some replications, whose climbs ended at `place`."""
    several = len({axis.role for axis in surface.unknown.values()}) > 1
    nothing, only_left, tied, flat = [], [], [], []
    for group in surface.groups:
        tables = [
            s.table.take(surface.rows[replications]) for s in surface.likelihoods.strata[group]
        ]
        alive_until, dead_by = _extreme(tables, 1, "right"), _extreme(tables, -1, "left")
        first, last = (_extreme(tables, sign, "right", "left") for sign in (-1, 1))
        meet = several & (alive_until <= dead_by)
        nothing.append(dead_by == np.inf)
        only_left.append(alive_until == -np.inf)
        tied.append(meet & np.any([table.failed.any(axis=1) for table in tables], axis=0))
        flat.append(meet & (first == last))
    reasons = {
        Status.NO_FAILURES: np.any(nothing, axis=0),
        Status.ONLY_LEFT: np.any(only_left, axis=0),
        Status.TIED: np.all(tied, axis=0),
        Status.FLAT: np.all(flat, axis=0) | _is_level(surface, replications),
    }
    edges = np.full(len(replications), Status.UNRESOLVED if surface.core else Status.EDGE)
    if surface.core:
        ends = [edge_status(a.name, x) for a, x in zip(*running_off(surface, place), strict=True)]
        edges = np.where(np.isnan(place[: len(surface.core)]).any(axis=0), edges, ends)
    return np.select(list(reasons.values()), list(reasons), edges)


def tails_vanish(surface: Posterior, replications: Array, optimum: Optimum) -> Array:
    """Whether each core axis's marginal density falls faster than 1 / its distance, both ways."""
    if len(surface.core) == 1:
        falls = _probed(surface, replications, optimum.place[0])
    else:
        falls = np.vstack(
            [_marched(surface, replications, optimum, axis) for axis in _doubted(surface)]
        )
    return np.asarray(~(falls < _LEAST_FALL).any(axis=0))


def _doubted(surface: Posterior) -> list[int]:
    """The common core axes, and those of the few groups that have the fewest failures."""
    ranked = sorted(surface.groups, key=lambda g: surface.likelihoods.columns(g).failed.sum())
    return [i for i, axis in enumerate(surface.core) if axis.group in (None, *ranked[:_WEAKEST])]


def _probed(surface: Posterior, replications: Array, x: Array) -> Array:
    falls = np.full((2, len(replications)), np.nan)
    for offsets in _PROBES:
        if not len(unsure := np.flatnonzero(np.isnan(falls).any(axis=0))):
            break
        probes = np.multiply.outer(offsets, _ENDS).reshape(-1, 1) + x[unsure]
        heights = profile(surface, replications[unsure], probes[None], area=True)
        for near, far in heights.reshape(len(offsets), 2, 2, -1):
            falls[:, unsure] = np.where(np.isnan(falls[:, unsure]), near - far, falls[:, unsure])
    return falls


def _marched(surface: Posterior, replications: Array, optimum: Optimum, axis: int) -> Array:
    """The last fall that could be computed, on each side."""
    falls = near = np.full((2, len(replications)), np.nan)
    # A real parameter has no scale of its own, so its distances start from its sd.
    sd = np.sqrt(optimum.curvature.covariance[axis, axis])
    unit = np.maximum(np.minimum(sd, surface.widest[axis]), 1.0)
    for found in follow(surface, replications, optimum, axis, _MARCH[:, None, None] * unit):
        area = found.height - found.curvature.log_determinant / 2
        far = np.where(found.found & (found.noise < 1e-4), area, np.nan).reshape(2, -1)
        falls, near = np.where(np.isnan(near - far), falls, near - far), far
        if not (far > optimum.height - (1e4 if surface.dims < 6 else 100)).any():
            break
    return falls
