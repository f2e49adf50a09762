"""The censored log-likelihood of a batch, with the family's multiplier in closed form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kumabayes._data.batch import Batch, Stratum
from kumabayes._likelihood.columns import Columns, columns_of, stacked
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, Number, Values, blocks, of_replications
from kumabayes._numerics.elementary import log_add
from kumabayes._numerics.jets import joined, linear, picked, value_of
from kumabayes._numerics.namespace import xp
from kumabayes._numerics.sums import LOG_ZERO, log_sum

#: How many numbers are worked on at once: just under what malloc maps afresh for each array.
_BLOCK = 15_500
_COLUMN = np.s_[:, None]


class Slice(NamedTuple):
    """The log-likelihood at given values of the rest, as a function of b, the multiplier's log.

    It is base + failures·b - exp(b)·D + Σ counts·log(1 - exp(-exp(b + others))). The sum covers
    units censored on the other side than the family's own, and the width of each interval.
    """

    base: Number
    failures: Array
    log_exposure: Number
    #: 0, or `LOG_ZERO` if D is 0. `log_exposure` then holds only a scale for the multiplier.
    log_exposed: Array | float
    others: Number
    counts: Array

    def __call__(self, b: Number) -> Number:
        """`b` may have more axes, in front of the points' own."""
        total: Number = (
            self.base + b * self.failures - xp.exp(b + (self.log_exposure + self.log_exposed))
        )
        if not self.counts.shape[1]:
            return total
        column = linear(lambda part: np.asarray(part)[..., None], b)
        for block in blocks(self.counts.shape[1], np.size(value_of(total)), 2**17):
            total = total + self._other_side(column, block)
        return total

    def _other_side(self, b: Number, block: slice) -> Number:
        terms = xp.log_other_tail(b + picked(self.others, (slice(None), block)))
        counts = self.counts[:, block]
        return linear(lambda part: np.einsum("...j,...j", part, counts), terms)

    def shifted(self, shift: Number) -> "Slice":
        """The same function, of b + shift."""
        others = self.others
        if self.counts.shape[1]:
            others = others - picked(shift, (..., None))
        return self._replace(
            base=self.base - shift * self.failures,
            log_exposure=self.log_exposure - shift,
            others=others,
        )

    def take(self, points: Array) -> "Slice":
        return Slice._make(picked(part, points) for part in self)

    def plus(self, other: "Slice") -> "Slice":
        """The sum of two groups' slices, which share their multiplier."""
        exposed = np.maximum(self.log_exposed, other.log_exposed)
        one, two = (part.log_exposure + (part.log_exposed - exposed) for part in (self, other))
        return Slice(
            self.base + other.base,
            self.failures + other.failures,
            log_add(one, two),
            exposed,
            joined([self.others, other.others], axis=1),
            np.hstack([self.counts, other.counts]),
        )


class Likelihood:
    """That of one group, for each row of its columns. Stacked groups have a run of rows each."""

    def __init__(self, model: Model, group: str, columns: Columns) -> None:
        self._family, self.columns = model.family, columns
        names = model.names_of(group)
        self._names = {role: names[role] for role in names if role != model.family.multiplier}
        self._slopes = [stress.slope for stress in model.stresses]
        #: The entries that it reads.
        self.needs = (*self._names.values(), *self._slopes)
        self._counts, self._spans = columns.other[:, :0], columns.between.shape[1]
        self._other_columns = np.zeros(0, int)
        if np.count_nonzero(columns.other):
            self._other_columns = np.flatnonzero(columns.other.any(axis=0))
            self._counts = columns.other[:, self._other_columns]
        if self._spans:
            self._counts = np.hstack([self._counts, columns.between])
        #: How many columns make a gamma prior not conjugate.
        self.others = int(self._counts.shape[1])
        self.failures: Array = columns.failed.sum(axis=1)
        self.exposed = np.asarray(columns.own.any(axis=1))
        self._log_exposed: Array | float = 0.0
        own = columns.own
        if not self.exposed.all():
            self._log_exposed, own = LOG_ZERO * ~self.exposed, own + ~self.exposed[:, None]
        self._log_own = np.log(own)
        self._offsets = self._huge_constants()
        self._known = None
        if all(name in model.known for name in self.needs):
            self._known = self.at(np.arange(len(own)), model.known)

    def _huge_constants(self) -> Array | None:
        """A simulated life of exp(-1e13) has a log f beside which the rest would be lost.

        Where that is the same for any parameters, slices leave it out.
        """
        at = self.columns.at
        if not np.abs(at).max() > 1e3:
            return None
        one, other = (
            self._family.log_g_and_slope(at, dict.fromkeys(self._names, free))[1]
            for free in (0.0, 1.0)
        )
        return np.where((one == other) & (np.abs(at) > 1e3), value_of(one), 0.0)

    @property
    def constant(self) -> Array:
        """For each row, what to add to a slice for log L."""
        if self._offsets is None:
            return np.zeros(len(self.failures))
        return np.asarray(np.vecdot(self._offsets, self.columns.failed))

    @property
    def power_at_zero(self) -> Array:
        """For each row, the power of the multiplier by which L vanishes with it."""
        return np.asarray(self.failures + self._counts.sum(axis=1))

    def at(self, rows: Array, values: Values) -> Slice:
        """A slice for each of some rows, at its own values, which may be jets."""
        if self._known is not None:
            return self._known.take(rows)
        width = self.columns.at.shape[1]
        if len(rows) * width <= _BLOCK:
            base, log_exposure, others = self._sums(rows, values, _COLUMN)
        else:
            parts = [
                self._sums(rows[block], values, (block, None))
                for block in blocks(len(rows), width, _BLOCK)
            ]
            base, log_exposure, others = map(joined, zip(*parts, strict=True))
        exposed = picked(self._log_exposed, rows)
        return Slice(base, self.failures[rows], log_exposure, exposed, others, self._counts[rows])

    def _sums(self, chosen: Array, every: Values, index: object) -> tuple[Number, Number, Number]:
        columns, family = self.columns, self._family
        values = {role: picked(every[name], index) for role, name in self._names.items()}
        shape, rows = (len(chosen), columns.at.shape[1]), _as_run(chosen)
        at, failed = of_replications(columns.at, rows), of_replications(columns.failed, rows)
        longer: Number = 0.0
        for name, load in zip(self._slopes, columns.loads, strict=True):
            longer = picked(every[name], index) * of_replications(load, rows) + longer
        log_g, slope = family.log_g_and_slope(at - longer if self._slopes else at, values)
        if self._slopes:
            slope = slope - longer
        if self._offsets is not None:
            slope = slope - of_replications(self._offsets, rows)
        log_g, slope = _filled(log_g, shape), _filled(slope, shape)
        others: Number = np.empty((len(chosen), 0))
        if len(self._other_columns):
            others = picked(log_g, (slice(None), self._other_columns))
        if self._spans:
            near = picked(log_g, np.s_[:, -2 * self._spans : -self._spans])
            far = picked(log_g, np.s_[:, -self._spans :])
            others = joined([others, far + xp.log1mexp(near - far)], axis=1)
        if columns.entry is not None:
            entry = of_replications(columns.entry, rows)
            late = entry > -np.inf
            before = family.log_g(np.where(late, entry, at) - longer, values)
            log_g = log_g + xp.log1mexp(before - log_g + LOG_ZERO * ~late)
        base = linear(lambda part: np.vecdot(part, failed), slope)
        return base, log_sum(log_g + of_replications(self._log_own, rows)), others


def _as_run(rows: Array) -> Array | slice:
    """Rows that follow each other need no copy."""
    whole = len(rows) > 8 and rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return slice(rows[0], rows[-1] + 1) if whole else rows


def _filled(number: Number, shape: tuple[int, int]) -> Number:
    if type(number) is np.ndarray and number.shape == shape:
        return number
    return linear(
        lambda part: part if getattr(part, "shape", ()) == shape else np.broadcast_to(part, shape),
        number,
    )


class Likelihoods:
    """Those of a batch's groups, made as they are needed."""

    def __init__(self, model: Model, batch: Batch) -> None:
        self.model, self.size = model, batch.size
        self.strata: dict[str, list[Stratum]] = {}
        for stratum in batch.strata:
            self.strata.setdefault(stratum.group, []).append(stratum)
        self._columns: dict[str, Columns] = {}
        self._made: dict[tuple[str, ...], Likelihood] = {}

    def columns(self, group: str) -> Columns:
        if group not in self._columns:
            self._columns[group] = columns_of(self.model, self.strata[group])
        return self._columns[group]

    def of(self, groups: Sequence[str]) -> Likelihood:
        """That of one group, or of conjugate groups that differ only in their multiplier."""
        if (key := tuple(groups)) not in self._made:
            each = [self.columns(group) for group in key]
            columns = stacked(each) if len(each) > 1 else each[0]
            self._made[key] = Likelihood(self.model, key[0], columns)
        return self._made[key]

    def any_failure(self, group: str) -> bool:
        """Whether a unit of the group is known to have failed, in any replication."""
        tables = (stratum.table for stratum in self.strata.get(group, ()))
        return any(
            table.failed.any() or table.left.any() or table.between.any() for table in tables
        )
