"""The search among the progressive schemes of one size. A scheme is a column of removals."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kumabayes._display.progress import progress
from kumabayes._numerics.arrays import Array, blocks

#: The steps of `rank_chances` that a search may take: some ten seconds.
BUDGET = 2 * 10**9

Cost = Callable[[Array], Array]


class Found(NamedTuple):
    removals: Array
    tried: int
    exhaustive: bool


def schemes(units: int, failures: int) -> int:
    return math.comb(units - 1, failures - 1)


def rivals(units: int, failures: int) -> dict[str, Array]:
    spare, places = units - failures, np.arange(failures)
    return {
        "all removed first": spare * (places == 0),
        "all removed last": spare * (places == failures - 1),
        "evenly spread": np.diff(np.arange(failures + 1) * spare // failures),
    }


def search(cost: Cost, units: int, failures: int) -> Found:
    """The scheme of least cost: among all if the budget allows, else by local moves."""
    each = (units - failures + 1) * failures + 10 * units + 100
    allowed, width = max(4, BUDGET // each), max(256, 2**16 // units)
    if (total := schemes(units, failures)) > allowed:
        return _descend(cost, units, failures, allowed, width)
    winners = []
    with progress("Trying every scheme", total) as advance:
        for removals in _every(units, failures, width):
            costs = cost(removals)
            winners.append((costs.min(), removals[:, costs.argmin()].copy()))
            advance(len(costs))
    return Found(min(winners, key=lambda pair: pair[0])[1], total, exhaustive=True)


def _every(units: int, failures: int, width: int) -> Iterator[Array]:
    """Go through every scheme, as a choice of the units left after each failure but the last."""
    choices = itertools.combinations(range(units - 1, 0, -1), failures - 1)
    while chosen := list(itertools.islice(choices, width)):
        left = np.array(chosen, dtype=np.int64).reshape(len(chosen), failures - 1).T
        yield -np.diff(left, axis=0, prepend=units, append=0) - 1


def _descend(cost: Cost, units: int, failures: int, allowed: int, width: int) -> Found:
    """Take the best move of units between two failures while one helps, from several starts."""
    # The winner often removes nearly every spare unit at one failure.
    places = np.linspace(0, failures - 1, min(failures, allowed // 4)).round()
    at_once = (units - failures) * (np.arange(failures)[:, None] == places)
    ends, tried = [], len(places)
    with progress("Searching among the schemes") as advance:
        leading = at_once[:, np.argsort(cost(at_once))[:4]]
        starts = np.unique(np.column_stack([leading, *rivals(units, failures).values()]), axis=1)
        for least, here in sorted(zip(cost(starts), starts.T, strict=True), key=lambda p: p[0]):
            while tried < allowed:
                source, target, amount = _moves(here, min(allowed - tried, allowed // 4))
                best = here
                for block in blocks(len(amount), 1, width):
                    columns = np.arange(len(amount[block]))
                    moved = np.repeat(here[:, None], len(columns), axis=1)
                    moved[source[block], columns] -= amount[block]
                    moved[target[block], columns] += amount[block]
                    costs = cost(moved)
                    if costs.min() < least - 1e-13:
                        least, best = costs.min(), moved[:, costs.argmin()]
                    advance(len(columns))
                tried += len(amount)
                if best is here:
                    break
                here = best
            ends.append((least, here))
    return Found(min(ends, key=lambda pair: pair[0])[1], tried, exhaustive=False)


def _moves(removals: Array, most: int) -> tuple[Array, Array, Array]:
    """List the moves to try, as arrays of (from which failure, to which, how many units).

    A move takes all the removals at a failure, or a power of two. A long list is thinned.
    """
    takes = np.array(
        [
            (place, amount)
            for place, held in enumerate(removals.tolist())
            if held
            for amount in sorted({held, *(2**power for power in range(held.bit_length()))})
        ]
    )
    total = len(takes) * (len(removals) - 1)
    chosen = np.linspace(0, total - 1, min(total, most)).round().astype(np.int64)
    take, other = np.divmod(chosen, len(removals) - 1)
    source, amount = takes[take].T
    return source, other + (other >= source), amount
