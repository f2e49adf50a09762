"""The mass of a grid on which a smooth function is at most some value.

A trapezoid rule is the integral of the sinc interpolant of its weights, so the mass up to any
point of a line of the grid is a sum of sine integrals. Summing over the lines is again smooth.
"""

import numpy as np
from scipy import special

from kumabayes._core.arrays import Array
from kumabayes._likelihood.grid import Grid
from kumabayes._likelihood.quadrature import Outcome, weighted

_STENCIL = np.arange(8)
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL - 3.5, increasing=True)).T
#: Lines run along y unless the function moves this much faster along x.
_PREFERENCE = 3.0


def _crossings(gaps: Array, node: Array, line: Array) -> tuple[Array, Array]:
    """Where a line passes 0 between `node` and the next, and its slope there."""
    before, after = gaps[node, line], gaps[node + 1, line]
    straight = node + np.nan_to_num(before / (before - after), nan=0.5)
    first = np.clip(node - 3, 0, len(gaps) - len(_STENCIL))
    powers = gaps[first[:, None] + _STENCIL, line[:, None]] @ _TO_POWERS
    slopes = powers[:, 1:] * _STENCIL[1:]
    at = straight - first - 3.5
    for _ in range(4):
        terms = np.vander(at, len(_STENCIL), increasing=True)
        slope = np.vecdot(slopes, terms[:, :-1])
        at = at - np.vecdot(powers, terms) / slope
    at += first + 3.5
    found = np.abs(at - node - 0.5) < 0.501
    return np.where(found, at, straight), np.where(found, slope, after - before)


def _along_lines(weights: Array, gaps: Array) -> tuple[Array, Array]:
    """For nodes × lines, each line's mass where the gap is at most 0, and its density at 0."""
    below, totals = gaps <= 0, weights.sum(axis=0)
    node, line = np.nonzero((below[1:] != below[:-1]) & (np.abs(totals) > 1e-17))
    at, slope = _crossings(gaps, node, line)
    angle, crossed = np.pi * (at[:, None] - np.arange(len(gaps))), weights[:, line].T
    mass = totals[line] / 2 + np.vecdot(crossed, special.sici(angle)[0]) / np.pi
    density = np.nan_to_num(np.vecdot(crossed, np.sinc(angle / np.pi)) / np.abs(slope))
    lines = len(totals)
    masses = np.bincount(line, np.where(below[node, line], mass, -mass), lines)
    return masses + totals * below[-1], np.bincount(line, density, lines)


def _across_lines(weights: Array, gaps: Array) -> Array:
    """For nodes × lines × members: the mass, the density, and the error along and across."""
    flat = (len(gaps), -1)
    mass, density = (
        part.reshape(gaps.shape[1:])
        for part in _along_lines(weights.reshape(flat), gaps.reshape(flat))
    )
    coarse = 2 * _along_lines(weights[::2].reshape(len(gaps[::2]), -1), gaps.reshape(flat)[::2])[0]
    total = mass.sum(axis=0)
    along = np.abs(coarse.reshape(mass.shape).sum(axis=0) - total)
    across = np.abs(2 * mass[::2].sum(axis=0) - total) * (len(mass) > 1)
    return np.stack([total, density.sum(axis=0), along, across])


def _movement(line: Array, one_sd: int) -> Array:
    middle = len(line) // 2
    return np.asarray(np.abs(line[middle + one_sd] - line[middle - one_sd]))


def mass_below(grid: Grid, gaps: Array, tail: float, factor: Array | None = None) -> Outcome:
    """The mass where `gaps` ≤ 0, and its derivative as they fall. `factor` scales each node.

    The check is on the share beyond the boundary, down to `tail`.
    """
    shares, inner = grid.outer.values, grid.inner()[0]
    inner_edge = np.zeros(len(grid.members))
    if gaps.ndim == 2:
        weights, gaps = shares[None], gaps[None]
    else:
        weights, inner_edge = inner.values * shares, weighted(shares, inner.edge)
    unknown = np.where(np.isnan(gaps), weights, 0.0).sum(axis=(0, 1))
    if factor is not None:
        weights = np.where(weights > 1e-18, weights * factor, 0.0)
    along_x = np.full(len(grid.members), len(gaps) == 1)
    if min(gaps.shape[:2]) > 1:
        by_x = _movement(gaps[len(gaps) // 2], grid.rules[0].one_sd)
        along_x = by_x > _PREFERENCE * _movement(gaps[:, gaps.shape[1] // 2], grid.rules[1].one_sd)
    found = np.empty((4, len(grid.members)))
    for chosen, order in ((along_x, (1, 0, 2)), (~along_x, (0, 1, 2))):
        if chosen.any():
            found[:, chosen] = _across_lines(
                *(part[..., chosen].transpose(order) for part in (weights, gaps))
            )
    mass, _, along, across = found
    beyond = np.sqrt(np.clip(np.minimum(mass, 1 - mass), tail, 0.025) / 0.025)
    # Along a line the error squares with each halving. Across lines a kink may slow it.
    along, across = (
        error / (allowed * beyond + 10 * grid.noise)
        for error, allowed in ((along, 1e-4), (across, 4e-6))
    )
    errors = np.where(along_x, [along, across], [across, along])
    value = np.where(unknown < 1e-10, found[:2], np.nan)
    return Outcome(value, np.stack([grid.outer.edge, inner_edge]), errors)
