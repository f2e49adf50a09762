"""Plans that withdraw units at fixed times, and see either the failures or only their number."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._data.cells import as_numbers, require
from kumabayes._data.lifetimes import Lifetimes
from kumabayes._data.packing import pack
from kumabayes._data.plans.base import BasePlan
from kumabayes._data.plans.matching import as_times, check_same_rows, in_time_order
from kumabayes._data.plans.pools import check_size
from kumabayes._data.plans.removals import (
    MAX_FAILURES,
    as_counts,
    as_rising,
    as_units,
    items_of,
    listed,
    shortened,
)
from kumabayes._data.procedure import Lives, Scale
from kumabayes._data.runs import Run
from kumabayes._data.sample import FAILED, INTERVAL, LEFT, RIGHT, Sample
from kumabayes._data.table import Table
from kumabayes._display.grid import counted
from kumabayes._model.errors import InputError, positive
from kumabayes._model.labels import label_of
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array

MAX_TIMES = 10_000


@dataclass(frozen=True, init=False, repr=False)
class Timed(BasePlan):
    """At the j-th time, min(Rⱼ, those left) units leave, and at the last time all do."""

    size: int
    times: tuple[float, ...]
    #: One for each time but the last.
    withdrawals: tuple[int, ...]

    def __init__(
        self,
        units: int,
        times: Iterable[float] | str,
        removals: Iterable[int] | str | None = None,
    ) -> None:
        given = items_of("times", times)
        if len(given) > MAX_TIMES:
            raise InputError(f"A plan has at most {MAX_TIMES:,} times, got {len(given):,}.")
        fixed = as_rising("times", tuple(positive("Each of times", time) for time in given))
        made = (0,) * len(fixed) if removals is None else as_counts("removals", removals)
        if len(made) not in (len(fixed) - 1, len(fixed)):
            raise InputError(
                f"There are {counted(len(fixed), 'time')}, but {counted(len(made), 'removal')}. "
                "Give one for each time. The last is all that are left, and may be left out."
            )
        self.__dict__.update(size=as_units(units), times=fixed, withdrawals=made[: len(fixed) - 1])

    @property
    def units(self) -> int:
        return self.size

    @property
    def settings(self) -> dict[str, Any]:
        lists = {"times": list(self.times), "removals": list(self.withdrawals)}
        return {"scheme": self.constructor, "units": self.units, **lists}

    @property
    def sizes(self) -> str:
        return f"n = {self.units:,}, {counted(len(self.times), 'time')}"

    @property
    def cases(self) -> tuple[str, ...]:
        early = self.times_every_failure or len(self.times) > 1
        return ("at the last time", "with no unit left, before the last time")[: 1 + early]

    def classify(self, failures: Array, stop: Array, scale: Scale) -> Array:
        return np.asarray(stop < scale(self.times[-1]), dtype=np.intp)

    def facts(self) -> list[tuple[str, str]]:
        removals = shortened(listed(self.withdrawals)) + ", then " * bool(self.withdrawals)
        times = ("times", shortened(listed(self.times)))
        return [*super().facts(), times, ("removals", removals + "all that are left")]

    def check_support(self, support: Support) -> None:
        if self.times[0] <= support.low:
            raise InputError(f"The plan's time {self.times[0]:g} is below the support {support}.")

    def _withdrawn(self, failures: Array) -> Array:
        """The units that leave at each time, given the failures since the one before."""
        running, withdrawn = self.units, []
        planned = (*self.withdrawals, self.units)
        for time, failed, removal in zip(self.times, failures.tolist(), planned, strict=True):
            if failed > running:
                raise InputError(
                    f"The plan ({self._described}) has {counted(running, 'unit')} left "
                    f"on test for the spell that ends at {label_of(time)}, but there are "
                    f"{counted(int(failed), 'failure')} in it."
                )
            withdrawn.append(min(removal, running - int(failed)))
            running -= int(failed) + withdrawn[-1]
        return np.array(withdrawn)

    def runs(self, lives: Lives, rng: np.random.Generator) -> list[Run]:
        return [Run({}, self.mixed([lives({})], [self.units], rng)[0])]

    def _spells(
        self, lives: list[Lifetimes], units: list[int], rng: np.random.Generator
    ) -> Iterator[tuple[Lifetimes, Array, Array, Array, Array]]:
        """For each kind, its life and, as replications × times: hazard, chance, failures,
        withdrawn.
        """
        at = lives[0].support.coordinate(np.array([0.0, *self.times]))
        hazard = np.array([life.hazard_by(at) for life in lives])
        chance = -np.expm1(-np.nan_to_num(np.diff(hazard), nan=np.inf).clip(0))
        failures, withdrawn = np.zeros((2, *chance.shape), np.int64)
        running = np.repeat(np.array(units)[:, None], lives[0].size, axis=1)
        for spell, removal in enumerate(self.withdrawals):
            failures[..., spell] = rng.binomial(running, chance[..., spell])
            running -= failures[..., spell]
            withdrawn[..., spell] = _chosen(running, removal, rng)
            running -= withdrawn[..., spell]
        failures[..., -1] = rng.binomial(running, chance[..., -1])
        withdrawn[..., -1] = running - failures[..., -1]
        return zip(lives, hazard, chance, failures, withdrawn, strict=True)


def _chosen(running: Array, wanted: int, rng: np.random.Generator) -> Array:
    """Kinds × replications: how many of each kind there are among units picked at random."""
    chosen, others = np.zeros_like(running), running.sum(axis=0)
    left = np.minimum(wanted, others)
    for kind, own in enumerate(running[:-1]):
        others = others - own
        chosen[kind] = rng.hypergeometric(own, others, left)
        left -= chosen[kind]
    chosen[-1] = left
    return chosen


class ProgressiveType1(Timed):
    """Units are withdrawn at fixed times, and every failure is timed."""

    constructor = "progressive_type1"

    @property
    def scheme(self) -> str:
        return "progressive type-I"

    @property
    def width(self) -> int:
        return min(self.units, MAX_FAILURES) + len(self.times)

    @property
    def marks(self) -> list[tuple[float, str]]:
        return [(time, "removal time") for time in self.times[:-1]] + [
            (self.times[-1], "time limit")
        ]

    def observe(self, times: ArrayLike) -> Sample:
        """The sample, given the failure times in any order. Those past the stop are ignored."""
        given, fixed = np.sort(as_times(times)), np.array(self.times)
        *failures, later = np.bincount(np.searchsorted(fixed, given), minlength=len(fixed) + 1)
        withdrawn = self._withdrawn(np.array(failures))
        if later > withdrawn[-1]:
            raise InputError(
                f"The plan ({self._described}) has {counted(withdrawn[-1], 'unit')} left "
                f"at its last time, but there are {counted(int(later), 'failure time')} after that."
            )
        seen = given[: len(given) - later]
        codes = np.repeat([FAILED, RIGHT], [len(seen), len(fixed)])
        sample = in_time_order(np.r_[seen, fixed], codes, np.r_[np.ones(len(seen)), withdrawn])
        return sample.replaced(plan=self)

    def mixed(
        self, lives: list[Lifetimes], units: list[int], rng: np.random.Generator
    ) -> list[Table]:
        ends, tables = lives[0].support.coordinate(np.array([0.0, *self.times])), []
        for life, hazard, chance, failures, withdrawn in self._spells(lives, units, rng):
            check_size(int(failures.sum(axis=1).max()))
            cells = np.repeat(np.arange(failures.size), failures.ravel())
            replication, spell = np.divmod(cells, len(self.times))
            share = (1 - rng.random(len(cells))) * chance[replication, spell] * (1 - 2**-53)
            lived = life.take(replication).after(hazard[replication, spell, None], share[:, None])[
                :, 0
            ]
            leaving = np.nonzero(withdrawn)
            at = np.r_[lived.clip(ends[spell], ends[spell + 1]), ends[leaving[1] + 1]]
            codes = np.repeat([FAILED, RIGHT], [len(cells), len(leaving[0])])
            count = np.r_[np.ones(len(cells)), withdrawn[leaving]]
            tables.append(pack(life.size, np.r_[replication, leaving[0]], codes, at, at, count))
        return tables


class Inspected(Timed):
    """Units are inspected and withdrawn at fixed times. Only the number of failures is seen."""

    constructor = "inspected"

    @property
    def scheme(self) -> str:
        return "progressive type-I interval" if any(self.withdrawals) else "inspected"

    @property
    def width(self) -> int:
        return 2 * len(self.times)

    @property
    def times_every_failure(self) -> bool:
        return False

    @property
    def marks(self) -> list[tuple[float, str]]:
        return [(time, "inspection") for time in self.times]

    def check_support(self, support: Support) -> None:
        super().check_support(support)
        if self.times[-1] > support.high or self.times[0] == support.high:
            raise InputError(f"The inspection at {self.times[-1]:g} is past the support {support}.")

    def observe(self, counts: ArrayLike) -> Sample:
        """The sample, given the number of new failures found at each inspection."""
        found, fixed = as_numbers("counts", counts), np.array(self.times)
        rule = "An inspected test sees the number of new failures at each inspection"
        if len(found) != len(fixed):
            raise InputError(f"{rule}, so it needs {len(fixed):,} counts, got {len(found):,}.")
        require((found >= 0) & (found == np.floor(found)), found, f"{rule}, a whole number")
        require(found <= self.units, found, f"A count cannot be above the {self.units:,} units")
        codes = np.repeat([LEFT, RIGHT, INTERVAL], [1, len(fixed), len(fixed) - 1])
        count = np.r_[found[0], self._withdrawn(found), found[1:]]
        upper = np.r_[np.full(len(fixed) + 1, np.nan), fixed[1:]]
        sample = in_time_order(np.r_[fixed[0], fixed, fixed[:-1]], codes, count, upper)
        return sample.replaced(plan=self)

    def recorded(self, sample: Sample) -> dict[str, Any]:
        ends = np.where(sample.codes == INTERVAL, sample.upper, sample.time)
        failures = sample.count * (sample.codes != RIGHT)
        counts = np.bincount(np.searchsorted(self.times, ends), failures, len(self.times) + 1)
        return {"counts": counts[:-1].astype(np.int64).tolist()}

    def _applied(self, sample: Sample) -> Sample:
        """A failure at the time of an inspection is one that was found there."""
        fixed, found = np.array([0.0, *self.times, np.nan]), sample.codes == FAILED
        spell = np.searchsorted(self.times, sample.time)
        require(
            ~found | (sample.time == fixed[spell + 1]) | (sample.count == 0),
            sample.time,
            f"An inspected test finds failures only at its times, {shortened(listed(self.times))}",
            sample.source_rows,
        )
        later = found & (spell > 0)
        rows = Sample.unchecked(
            np.where(later, fixed[spell], sample.time),
            np.select([later, found], [INTERVAL, LEFT], sample.codes),
            sample.count,
            np.where(later, sample.time, sample.upper),
            sample.entry,
            sample.columns,
        ).replaced(origin=sample.origin)
        if sample.totals["right"] or sample.units == self.units:
            return super()._applied(rows)
        # With no survivor listed, the plan supplies them.
        observed = self.observe(**self.recorded(rows))
        check_same_rows(observed.take(observed.codes != RIGHT), rows, self._described)
        return observed

    def mixed(
        self, lives: list[Lifetimes], units: list[int], rng: np.random.Generator
    ) -> list[Table]:
        ends, tables = lives[0].support.coordinate(np.array(self.times)), []
        for life, _, _, failures, withdrawn in self._spells(lives, units, rng):
            at = np.tile(ends, (life.size, 1))
            left, between = np.zeros(at.shape), failures[:, 1:].astype(float)
            left[:, 0] = failures[:, 0]
            right = withdrawn.astype(float)
            tables.append(
                Table(at, np.zeros(at.shape), right, left, at[:, :-1], at[:, 1:], between)
            )
        return tables
