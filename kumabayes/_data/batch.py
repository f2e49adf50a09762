"""A sample split into the strata of a model: its groups or causes, at each stress."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kumabayes._data.causes import doubts_of_causes
from kumabayes._data.cells import labelled, named_rows, number_in, require
from kumabayes._data.runs import Run
from kumabayes._data.sample import FAILED, RIGHT, Sample
from kumabayes._data.table import Table, place_rows, tabulated
from kumabayes._model.arguments import MAX_GROUPS
from kumabayes._model.errors import DataWarning, InputError, shown
from kumabayes._model.labels import label_of
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array

#: Every cause has a table of all the rows.
MAX_CAUSES = 100


class Stratum(NamedTuple):
    """Units with one set of parameters. For a cause, the failures from others are survivors."""

    group: str
    stress: tuple[float, ...]
    table: Table


class Batch(NamedTuple):
    """Samples with the same strata, which are in order of group and then of stress."""

    strata: tuple[Stratum, ...]
    #: For a simulation, each replication's index in `plan.cases`, and the tests as they were run.
    cases: Array | None = None
    runs: tuple[Run, ...] = ()

    @classmethod
    def of(cls, table: Table) -> "Batch":
        return cls((Stratum("", (), table),))

    @property
    def size(self) -> int:
        return self.strata[0].table.size

    @property
    def table(self) -> Table:
        (only,) = self.strata
        return only.table

    def take(self, replications: Array | slice) -> "Batch":
        return Batch(
            tuple(
                Stratum(group, stress, table.take(replications))
                for group, stress, table in self.strata
            ),
            None if self.cases is None else self.cases[replications],
            tuple(run.take(replications) for run in self.runs),
        )


def bind(model: Model, sample: Sample) -> Model:
    """The model with the sample's groups, in order of first appearance."""
    for doubt in doubts_of_causes(sample, model.causes) if model.causes else ():
        warnings.warn(doubt, DataWarning, stacklevel=1)
    if model.column:
        model = with_groups(model, _groups(sample, model, model.column)[0], "the data")
    if model.stresses:
        check_levels(model, row_stresses(sample, model)[sample.count > 0], "the data")
    return model


def with_groups(model: Model, names: list[str], source: str) -> Model:
    """Bind a model to the groups that `source` has. A cause may be known from the priors alone."""
    if model.causes:
        names = list(dict.fromkeys([*names, *model.named_groups]))
        if not names:
            raise InputError(
                f"No failure in {source} names a cause in the column {model.causes!r}. "
                "Name the causes with a dict of priors or values, such as {'wear': 2, 'shock': 1}."
            )
    kind, limit = ("causes", MAX_CAUSES) if model.causes else ("groups", MAX_GROUPS)
    if len(names) > limit:
        raise InputError(
            f"The column {model.column!r} has {len(names):,} {kind}, and the limit is {limit:,}. "
            "Check that it is the right column, or merge the rare ones."
        )
    return model.with_groups(names)


def check_levels(model: Model, levels: Array, source: str) -> None:
    """Refuse stresses, as rows × stresses, that cannot show a slope."""
    for stress, column in zip(model.stresses, levels.T, strict=True):
        if stress.slope not in model.known and np.ptp(column) == 0:
            raise InputError(
                f"The stress {stress.column!r} has only one level in {source}, "
                f"{label_of(column[0])}, and a slope needs two or more. Add another level, or give "
                f"{stress.slope} a known value."
            )


def column_named(sample: Sample, name: str, user: str = "model") -> Array:
    if name not in sample.columns:
        held = f"only {', '.join(map(shown, sample.columns))}" if sample.columns else "none"
        raise InputError(
            f"The {user} needs the column {name!r}, and the sample has {held}. Keep it with "
            f"kb.read(..., columns=[{name!r}]) or kb.Sample(..., columns={{{name!r}: [...]}})."
        )
    return sample.columns[name]


def _groups(sample: Sample, model: Model, column: str) -> tuple[list[str], Array]:
    cells, rows = column_named(sample, column), sample.source_rows
    needed = np.ones(len(sample), bool)
    if model.causes:
        require(
            (sample.codes <= RIGHT) | (sample.count == 0),
            None,
            "Competing causes need the time of every failure, so no row can be left-censored or "
            "an interval",
            rows,
        )
        needed = sample.codes == FAILED
    index = np.full(len(sample), -1)
    names, index[needed] = labelled(cells[needed])
    owner = "failure needs its cause" if model.causes else "row needs its group"
    require(
        (index >= 0) | ~needed | (sample.count == 0),
        None,
        f"The column {column!r} has an empty cell, and every {owner}",
        rows,
    )
    return names, index


def row_groups(sample: Sample, model: Model) -> Array:
    """Each row's index in `model.groups`. Under causes, a survivor has -1."""
    if not model.column:
        return np.zeros(len(sample), np.intp)
    names, index = _groups(sample, model, model.column)
    places = {name: place for place, name in enumerate(model.groups)}
    for name in names:
        if name not in places:
            raise InputError(
                f"The column {model.column!r} has {shown(name)}, which is not among the model's "
                f"groups: {shown(list(model.groups))}."
            )
    return np.asarray(np.array([*map(places.get, names), -1 if model.causes else 0])[index])


def row_stresses(sample: Sample, model: Model) -> Array:
    """Rows × stresses, in the columns' own units."""
    levels, rows = np.empty((len(sample), len(model.stresses))), sample.source_rows
    for place, stress in enumerate(model.stresses):
        cells = column_named(sample, stress.column)
        names, index = labelled(cells)
        values = np.array([*map(number_in, names), np.nan])[index]
        values = np.where((sample.count == 0) & (index < 0), stress.use, values)
        what = f"The stress {stress.column!r}"
        require((index >= 0) | (sample.count == 0), None, f"{what} has an empty cell", rows)
        require(np.isfinite(values), cells, f"{what} must be finite numbers", rows)
        if (low := values <= stress.lowest).any():
            raise InputError(f"{too_low(model, place)}: see {named_rows(low, values, rows)}.")
        levels[:, place] = values
    return levels


def too_low(model: Model, place: int) -> str:
    stress = model.stresses[place]
    floor = "0" if stress.lowest == 0 else f"absolute zero, {stress.lowest:g} °C"
    return f"Under {stress.label}, {stress.column!r} must be above {floor}"


def tabulate(sample: Sample, model: Model) -> Batch:
    """A sample as a batch of one, for a bound model."""
    rows = place_rows(sample, model.family)
    if not model.columns:
        return Batch.of(tabulated(rows))
    groups, levels = row_groups(sample, model), row_stresses(sample, model)
    strata = []
    for held in _alike(np.column_stack([groups * (not model.causes), levels]), model, sample):
        part, stress = rows.take(held), tuple(levels[held[0]].tolist())
        for place in range(len(model.groups)) if model.causes else [int(groups[held[0]])]:
            others = (part.codes == FAILED) & (groups[held] != place)
            table = tabulated(part._replace(codes=np.where(others, RIGHT, part.codes)))
            strata.append((place, Stratum(model.groups[place], stress, table)))
    return Batch(tuple(stratum for _, stratum in sorted(strata, key=lambda pair: pair[0])))


def _alike(keys: Array, model: Model, sample: Sample) -> Iterator[Array]:
    """The rows that share each key, in rising order of keys."""
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero((keys[order[1:]] != keys[order[:-1]]).any(axis=1)) + 1
    if len(starts) >= MAX_GROUPS:
        raise InputError(
            f"{' and '.join(map(repr, model.columns))} split the sample into {len(starts) + 1:,} "
            f"groups, and the limit is {MAX_GROUPS:,}. Round the stresses to fewer levels."
        )
    # A group of no units keeps a stratum, as it has parameters. A stress level of none has no use.
    parts = np.split(order, starts)
    return (held for held in parts if model.by or sample.count[held].any())
