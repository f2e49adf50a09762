"""Finding the highest optimum of a likelihood or a posterior, with no starting value."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from kumabayes._likelihood.coordinates import Coordinate
from kumabayes._likelihood.posterior import Posterior
from kumabayes._model.domains import Domain
from kumabayes._numerics.arrays import Array, Values, blocks
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.newton import Optimum, maximise
from kumabayes._numerics.series import optimum_near
from kumabayes._numerics.surface import Section

_SCAN = np.linspace(-1, 1, 32)[:, None]
#: How far a guess is likely to be out.
_LINE = 0.5
#: By the number of a family's parameters that are searched: the trials about each pattern, and
#: how many of the best trials are climbed from.
_EFFORT = {2: (8, 3), 3: (8, 8), 4: (5, 12), 5: (3, 16)}
#: A second optimum counts if it is this many sds away, and has this log share of the mass.
_APART, _LOG_SLIGHT = 3.0, -12.0


class Rivals(NamedTuple):
    """Other optima that were met, and the replication of each."""

    replications: Array
    optima: Optimum


def _conditional_mode(
    surface: Posterior, replications: Array, section: Section
) -> tuple[Array, Array | float]:
    """The optimum of a section over the axes past the core, and the log of its width."""
    if surface.dims == len(surface.core):
        return np.zeros((0, len(replications))), 0.0
    hypers = [
        axis.of(np.full(len(replications), np.clip(axis.centre, -2, 2))) for axis in surface.hypers
    ]
    start = np.reshape(
        hypers + [term.start[replications] for term in surface.open], (-1, len(replications))
    )
    if not hypers and all(term.settled for term in surface.open):
        return start, 0.0
    if len(start) == 1:
        at, sd = section.conditional_mode(start[0])
        return at[None], np.log(sd)
    found = maximise(section.point, np.arange(len(replications)), start, tolerance=1e-2, rounds=40)
    return found.place, -found.curvature.log_determinant / 2


def at_conditional_mode(surface: Posterior, replications: Array, core: Array) -> Array:
    """Core axes × replications, with the other axes at their best for those."""
    if surface.dims == len(core):
        return core
    return np.vstack(
        [
            core,
            _conditional_mode(surface, replications, surface.section(replications, list(core)))[0],
        ]
    )


def maximise_from(
    surface: Posterior, replications: Array, core: Array, tolerance: float
) -> Optimum:
    start = at_conditional_mode(surface, replications, core)
    return maximise(surface.point, replications, start, tolerance=tolerance)


def profile(surface: Posterior, replications: Array, core: Array, *, area: bool = False) -> Array:
    """The height, or log area, over the other axes, at core axes × trials × replications.

    NaN where rounding error hides it.
    """
    tiled, flat = np.tile(replications, core.shape[1]), core.reshape(len(core), -1)
    heights = np.empty(len(tiled))
    for block in blocks(len(tiled), surface.width, 2**18):
        section = surface.section(tiled[block], list(flat[:, block]))
        rest, log_width = _conditional_mode(surface, tiled[block], section)
        point = section(list(rest))
        height = value_of(point.height) + (log_width if area else 0.0)
        heights[block] = np.where(point.noise > 1e-4 * (1 + np.abs(height)), np.nan, height)
    return heights.reshape(core.shape[1:])


def find_optimum(
    surface: Posterior, start: Values | None, tolerance: float
) -> tuple[Optimum, Rivals | None]:
    """Climb from `start` or the family's guess, and search widely where that leads nowhere."""
    replications = np.arange(surface.size)
    if not _roles(surface):
        slopes = np.zeros((len(surface.core), surface.size))
        return maximise_from(surface, replications, slopes, tolerance), None
    start = _guess(surface) if start is None else start
    if start is None:
        return _search(surface, replications, tolerance)
    nothing = np.zeros(surface.size)
    core = np.array(
        [axis.of(value_of(start.get(axis.name, 0.0)) + nothing) for axis in surface.core]
    )
    # For one small sample, twenty points cost no more than one.
    alone = surface.size == surface.dims == 1 and _is_small(surface)
    if alone and (near := optimum_near(surface.point, float(core[0, 0]), _LINE)):
        return near, None
    optimum = maximise_from(surface, replications, core, tolerance)
    if optimum.found.all():
        return optimum, None
    lost = np.flatnonzero(~optimum.found)
    found, rivals = _search(surface, lost, tolerance)
    return optimum.replaced(lost, found), rivals


def _is_small(surface: Posterior) -> bool:
    return sum(surface.likelihoods.columns(group).at.size for group in surface.groups) < 500


def _roles(surface: Posterior) -> dict[str, Coordinate]:
    """The family's parameters among the core axes. All groups start from the same values."""
    parameters = surface.model.family.parameters
    return {axis.role: axis for axis in surface.core if axis.role and axis.role in parameters}


def _times(surface: Posterior) -> tuple[Array, Array, Array]:
    """For each row of the likelihoods: coordinates, their failures, and their units."""
    each = [surface.likelihoods.columns(group) for group in surface.groups]
    parts = [(part.at, part.failed, part.own + np.abs(part.other)) for part in each]
    at, failed, units = parts[0] if len(parts) == 1 else map(np.hstack, zip(*parts, strict=True))
    return at, failed, units


def _guess(surface: Posterior) -> Values | None:
    """The family's own rough values, from the mean and sd of the failures' coordinates."""
    family = surface.model.family
    if len({axis.role for axis in surface.unknown.values()} & set(family.parameters)) < len(
        family.parameters
    ):
        return None
    at, failed, _ = _times(surface)
    failures = failed.sum(axis=1)
    centre = np.vecdot(at, failed) / failures
    spread = np.sqrt(np.vecdot((at - centre[:, None]) ** 2, failed) / failures)
    guess = family.guess(centre, np.where(spread > 1e-12, spread, np.nan))
    if guess is None:
        return None
    return {
        axis.name: (guess[axis.role] + np.zeros(len(centre)))[surface.rows]  # type: ignore[index]
        for axis in surface.core
        if axis.role in guess
    }


def _placed(surface: Posterior, trials: dict[str, Array]) -> Array:
    """Core axes × trials × replications, from the free values of each role. Slopes start at 0."""
    nothing = np.zeros(next(iter(trials.values())).shape)
    return np.array([axis.of(trials.get(axis.role or "", nothing)) for axis in surface.core])


def _search(
    surface: Posterior, replications: Array, tolerance: float
) -> tuple[Optimum, Rivals | None]:
    roles, rows = _roles(surface), surface.rows[replications]
    at, _, units = (part[rows] for part in _times(surface))
    if len(roles) == 1:
        reach = np.minimum(np.abs(at).max(axis=1) + 14, 700)
        line = _placed(surface, dict.fromkeys(roles, _SCAN * reach))
        return _scan(surface, replications, line, tolerance), None
    centre = np.vecdot(at, np.minimum(units, 1.0)) / np.minimum(units, 1.0).sum(axis=1)
    core = _placed(surface, _trials(roles, np.nan_to_num(centre)))
    heights = np.nan_to_num(profile(surface, replications, core), nan=-np.inf, neginf=-np.inf)
    best = np.argsort(-heights, axis=0)[: _EFFORT[len(roles)][1]]
    starts = np.take_along_axis(core, best[None], axis=1).reshape(len(core), -1)
    optima = maximise_from(surface, np.tile(replications, len(best)), starts, tolerance)
    # A climb to the edge wins if it is truly higher: no optimum is then the highest point.
    lead = 1e-6 if all(axis.prior is None for axis in surface.axes) else 1e6
    merit = optima.height - 1e3 * optima.noise + lead * optima.found
    chosen = np.nan_to_num(merit, nan=-np.inf, posinf=-np.inf).reshape(best.shape).argmax(axis=0)
    winners = chosen * len(replications) + np.arange(len(replications))
    ahead = optima.take(np.tile(winners, len(best)))
    gain = [each.height - each.curvature.log_determinant / 2 for each in (optima, ahead)]
    apart = ahead.distance(optima.place) > _APART
    others = np.flatnonzero(optima.found & apart & (gain[0] - gain[1] > _LOG_SLIGHT))
    return optima.take(winners), Rivals(
        replications[others % len(replications)], optima.take(others)
    )


def _scan(surface: Posterior, replications: Array, core: Array, tolerance: float) -> Optimum:
    """Climb from the best of a line of trials."""
    heights = np.nan_to_num(profile(surface, replications, core), nan=-np.inf, neginf=-np.inf)
    columns = np.arange(len(replications))
    optimum = maximise_from(
        surface, replications, core[:, heights.argmax(axis=0), columns], tolerance
    )
    # A narrow peak can stand above a plateau that is higher than its neighbours in the scan.
    inner = heights[1:-1]
    humps = np.where(inner > np.maximum(heights[:-2], heights[2:]) + 1e-7, inner, -np.inf)
    again = np.flatnonzero(~optimum.found & np.isfinite(humps.max(axis=0)))
    if not len(again):
        return optimum
    start = core[:, 1 + humps.argmax(axis=0)[again], again]
    other = maximise_from(surface, replications[again], start, tolerance)
    higher = np.flatnonzero(other.found & ~(other.height < optimum.height[again]))
    return optimum.replaced(again[higher], other.take(higher))


@functools.cache
def _patterns(count: int) -> tuple[Array, Array]:
    """Roles × trials: each one's power of the time scale, and its scatter about that."""
    each = _EFFORT[count][0]
    powers = np.repeat(list(itertools.product((0.0, 1.0, -1.0), repeat=count)), each, axis=0)
    steps = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])[:count]
    scatter = 6 * (np.arange(len(powers))[:, None] * steps % 1) - 3
    scatter[::each] = 0.0
    return powers.T[..., None], scatter.T[..., None]


def _trials(roles: dict[str, Coordinate], centre: Array) -> dict[str, Array]:
    """A parameter is a shape, a time or a rate: it is tried near 1, the times and 1 over them."""
    trials = {}
    for (role, axis), power, scatter in zip(roles.items(), *_patterns(len(roles)), strict=True):
        free = scatter + power * centre * (axis.domain != Domain.UNIT)
        if axis.domain == Domain.REAL:
            free = np.where(power < 0, np.exp(centre) * (1 + scatter / 3), free)
        trials[role] = np.vstack([free, np.full(len(centre), np.nan_to_num(axis.centre))])
    return trials
