"""Roots of a batch of increasing functions."""

from collections.abc import Callable

import numpy as np

from kumabayes._numerics.arrays import EPSILON, Array, quiet


@quiet
def solve_increasing(
    function: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    *,
    stride: Array | float = 1.0,
    tolerance: float = 1e-11,
    enough: float = 0.0,
    reach: float = 1e300,
    rounds: int = 200,
) -> Array:
    """Solve f(x) = 0 by Newton's method, kept inside a bracket that it finds itself.

    `function(replications, x)` gives the values and slopes for the replications still unsolved, and
    `tolerance` is in units of `stride`. A value within `enough` of 0 needs only one more step. A
    root beyond `reach` of the start comes back as an infinity, and one that cannot be found as
    NaN. SciPy's solvers need a bracket from the caller or take no slope.
    """
    root = np.full(len(start), np.nan)
    replications = np.flatnonzero(np.isfinite(start))
    x = start[replications].astype(float)
    unit = np.broadcast_to(stride, start.shape)[replications]
    radius = 2.0 * unit
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    last = np.full_like(x, np.inf)
    for _ in range(rounds):
        if not len(replications):
            break
        value, slope = function(replications, x)
        newton = -value / slope
        size = np.abs(newton)
        small = tolerance * unit + 4 * EPSILON * np.abs(x)
        near = (size <= small) | ((np.abs(value) <= enough) & (size <= 0.01 * radius))
        arrived = (value == 0) | (near & np.isfinite(slope))
        if arrived.all():
            root[replications] = np.where(value == 0, x, x + newton)
            break
        # An undefined value lies beyond the root, as seen from the side already found.
        broken = np.isnan(value)
        lost = broken & (np.isfinite(low) == np.isfinite(high))
        below = np.where(broken, np.isfinite(high), value < 0)
        low, high = np.where(below, x, low), np.where(below, high, x)
        bracketed = np.isfinite(high - low)
        trusted = (x + newton > low) & (x + newton < high) & (size < 0.7 * last)
        trusted &= bracketed | (size <= radius)
        fallback = np.where(bracketed, (low + high) / 2 - x, np.where(below, radius, -radius))
        step = np.where(value == 0, 0.0, np.where(trusted | arrived, newton, fallback))
        radius = np.where(trusted, radius, 3 * radius)
        last = np.where(bracketed | trusted, np.abs(step), size)
        last = np.where(np.isnan(last), np.inf, last)
        x = x + step
        escaped = ~bracketed & (np.abs(x - start[replications]) > reach)
        done = arrived | (high - low <= small) | escaped | lost
        if done.any():
            answer = np.where(lost, np.nan, np.where(escaped, np.sign(step) * np.inf, x))
            root[replications[done]] = answer[done]
            replications, x, low, high, last, radius, unit = (
                part[~done] for part in (replications, x, low, high, last, radius, unit)
            )
    return root
