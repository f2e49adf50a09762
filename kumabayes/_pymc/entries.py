"""A sample as the entries of an observed variable: their log-likelihoods and predictive draws."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kumabayes._data.batch import row_groups, row_stresses
from kumabayes._data.plans.base import plan_of
from kumabayes._data.sample import FAILED, INTERVAL, LEFT, RIGHT, Sample
from kumabayes._data.simulation import simulate, unset_columns
from kumabayes._data.table import Table, place_rows
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, blocks, quiet
from kumabayes._numerics.namespace import xp as numpy_xp
from kumabayes._pymc.terms import Life

#: Past this many units, an entry stands for a whole row.
UNIT_LIMIT = 2000


class Entries:
    """An entry for each unit, in the order of the rows, or for each row of a large sample.

    Its methods take `parameters`: for each of `slots`, free values whose last axis is over the
    entries, or else absent or of length 1.

    Attributes:
        row: The row of the sample that each entry comes from.
        time: The exit time of each entry. For an interval it is the lower end.
        placed: The entries in the family's coordinates. Their `count` is their weight.
        group: Each entry's place in `groups`. Under causes it is -1 unless it failed from one.
        slots: A parameter and its cause, which is None where there are none, and for a slope.
    """

    def __init__(
        self,
        sample: Sample,
        model: Model,
        groups: Sequence[str] | None = None,
        *,
        by_row: bool = False,
    ) -> None:
        """With `groups`, the model's other groups, or its other causes, are left out."""
        self.sample, self.model, self.family = sample, model, model.family
        self.groups = model.groups if groups is None else tuple(groups)
        places = {name: place for place, name in enumerate(self.groups)}
        group = np.array([*(places.get(name, -1) for name in model.groups), -1])
        group = group[row_groups(sample, model)]
        by_unit = sample.units <= UNIT_LIMIT and not by_row
        copies = sample.count if by_unit else (sample.count > 0) | by_row
        self.row = np.repeat(np.arange(len(sample)), copies * ((group >= 0) | (not model.by)))
        self.time, self.group = sample.time[self.row], group[self.row]
        weight = np.ones(len(self.row)) if by_unit else sample.count[self.row].astype(float)
        self.placed = place_rows(sample, self.family).take(self.row)._replace(count=weight)
        self.levels = row_stresses(sample, model)[self.row]
        self._causes = list(range(len(self.groups))) if model.causes else [None]
        self.slots = [(role, cause) for cause in self._causes for role in self.family.parameters]
        self.slots += [(stress.slope, None) for stress in model.stresses]

    def __len__(self) -> int:
        return len(self.row)

    def part(self, some: slice) -> "Entries":
        part = copy.copy(self)
        part.row, part.time, part.group = self.row[some], self.time[some], self.group[some]
        part.placed, part.levels = self.placed.take(some), self.levels[some]
        return part

    def sources(self) -> list[tuple[list[str], Array | None]]:
        """For each slot, the model's entries that fill it, and which of them each entry has."""
        model, found = self.model, list[tuple[list[str], Array | None]]()
        for role, cause in self.slots:
            if role not in model.varying:
                found.append(([role], None))
            elif cause is None:
                found.append(([model.names_of(group)[role] for group in self.groups], self.group))
            else:
                found.append(([model.names_of(self.groups[cause])[role]], None))
        return found

    def _life(self, parameters: Sequence[Any], cause: int | None, some: Array, xp: Any) -> Life:
        given = {
            slot: x if not x.ndim or getattr(x, "type", x).shape[-1] == 1 else x[..., some]
            for slot, x in zip(self.slots, parameters, strict=True)
        }
        stretches = [
            given[stress.slope, None] * stress.load(levels[some])
            for stress, levels in zip(self.model.stresses, self.levels.T, strict=True)
        ]
        values = {role: given[role, cause] for role in self.family.parameters}
        return Life(self.family, values, sum(stretches) if stretches else None, xp)

    def terms(self, parameters: Sequence[Any], at: Any, xp: Any) -> Iterator[tuple[Array, Any]]:
        """Some entries, and a term of the log-likelihood of one unit of each. The terms add."""
        placed = self.placed
        entries = np.flatnonzero((placed.codes >= 0) & (placed.count > 0))
        for cause in self._causes:
            codes = placed.codes[entries]
            if cause is not None:
                codes = np.where(self.group[entries] == cause, codes, RIGHT)
            for code in np.unique(codes):
                some = entries[codes == code]
                life = self._life(parameters, cause, some, xp)
                yield some, life.term(code, at[some], placed.upper[some])
            if placed.entry is not None and len(late := entries[placed.entry[entries] > -np.inf]):
                yield late, -self._life(parameters, cause, late, xp).term(RIGHT, placed.entry[late])

    @quiet
    def draw(self, parameters: Sequence[Array], rng: np.random.Generator, *, rerun: bool) -> Array:
        """Draws × entries of exit times, for parameters of draws × 1 or draws × entries.

        If `rerun`, they differ only between the groups, so the sample's plan can be run again.
        """
        plan, size = plan_of(self.sample), len(parameters[0])
        rerun &= plan is not None and not unset_columns(self.model, plan)
        rerun &= self.groups == self.model.groups
        times = np.empty((size, len(self)))
        for block in blocks(size, len(self), 2**18):
            times[block] = (self._rerun if rerun else self._redraw)(
                [values[block] for values in parameters], rng
            )
        return times

    def _rerun(self, parameters: Sequence[Array], rng: np.random.Generator) -> Array:
        """Run the plan again. An entry gets the exit time of the unit with the same rank."""
        plan, model, support = plan_of(self.sample), self.model, self.family.support
        assert plan is not None
        values = {
            name: given[:, 0 if index is None or given.shape[1] == 1 else np.argmax(index == place)]
            for (names, index), given in zip(self.sources(), parameters, strict=True)
            for place, name in enumerate(names)
        }
        batch = simulate(model, plan, values, rng)
        tables = {
            (s.group, tuple(x[0] for x in s.covariates.values())): s.table for s in batch.strata
        }
        strata: dict[tuple[str, tuple[float, ...]], list[int]] = {}
        for entry, levels in enumerate(self.levels.tolist()):
            group = self.groups[self.group[entry] if model.by else 0]
            strata.setdefault((group, tuple(levels)), []).append(entry)
        if not strata.keys() <= tables.keys():
            return self._redraw(parameters, rng)
        at = np.empty((batch.size, len(self)))
        for stratum, some in strata.items():
            at[:, some] = _by_rank(tables[stratum], self.placed.at[some], self.placed.count[some])
        times = support.time(at)
        for time, _ in plan.marks:  # the plan's own times, with no rounding
            times[at == support.coordinate(time)] = time
        return times

    def _lives(self, parameters: Sequence[Array], rng: np.random.Generator) -> Array:
        """A life for each entry that has lasted until it entered."""
        family, entry = self.family, self.placed.entry
        first = np.full((len(parameters[0]), len(self)), np.inf)
        for cause in self._causes:
            life = self._life(parameters, cause, np.arange(len(self)), numpy_xp)
            stretch = 0.0 if life.stretch is None else life.stretch
            log_hazard = np.log(rng.standard_exponential(first.shape))
            if entry is not None:
                late = entry > -np.inf
                spent = family.log_cumulative_hazard_at(
                    np.where(late, entry, 0) - stretch, life.values
                )
                log_hazard = np.logaddexp(log_hazard, np.where(late, np.asarray(spent), -np.inf))
            at = family.at_cumulative_hazard(log_hazard, life.values) + stretch
            first = np.minimum(first, np.asarray(at))
        return family.support.time(first)

    def _redraw(self, parameters: Sequence[Array], rng: np.random.Generator) -> Array:
        """Draw a life for each entry, and watch it as that entry was watched."""
        life = self._lives(parameters, rng)
        codes, upper = self.sample.codes[self.row], self.sample.upper[self.row]
        spans = codes == INTERVAL
        visits = np.unique([self.family.support.low, *self.time[spans], *upper[spans]])
        last_visit = visits[np.searchsorted(visits, life, side="right") - 1]
        if self.sample.late:
            last_visit = np.maximum(last_visit, self.sample.entry[self.row])
        # Survivors at the last time of all show that the test stopped there.
        end = np.nanmax([self.time, upper])
        stop = end if (self.time[codes == RIGHT] == end).any() else np.inf
        seen = np.select(
            [codes == FAILED, codes == RIGHT, codes == LEFT],
            [life, np.minimum(life, self.time), np.maximum(life, self.time)],
            last_visit,
        )
        return np.asarray(np.minimum(seen, stop))


def _by_rank(table: Table, at: Array, count: Array) -> Array:
    """For each replication, the exit of the unit that has the rank of each of these entries."""
    order = np.argsort(at, kind="stable")
    ranks = np.empty(len(at))
    ranks[order] = np.cumsum(count[order]) - count[order]
    units = np.hstack([table.left + table.failed + table.right, table.between])
    exits = np.where(units > 0, np.hstack([table.at, table.lower]), -np.inf)
    order = np.argsort(exits, axis=1, kind="stable")
    gone = np.cumsum(np.take_along_axis(units, order, axis=1), axis=1)
    columns = np.array([np.searchsorted(run, ranks, side="right") for run in gone])
    ranked = np.take_along_axis(exits, order, axis=1)
    return np.take_along_axis(ranked, np.minimum(columns, exits.shape[1] - 1), axis=1)
