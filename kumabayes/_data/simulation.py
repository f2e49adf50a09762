"""Running any plan on any model, for a batch of parameters at once."""

from collections.abc import Iterable, Mapping

import numpy as np

from kumabayes._data.batch import Batch, Stratum, check_levels, too_low, with_groups
from kumabayes._data.cells import number_in
from kumabayes._data.lifetimes import Lifetimes, as_replications
from kumabayes._data.packing import combined
from kumabayes._data.procedure import Procedure
from kumabayes._data.runs import Causes, Run, sample_from
from kumabayes._data.sample import Sample
from kumabayes._data.table import Table
from kumabayes._model.errors import InputError, shown
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, Values, quiet


def bind_plan(model: Model, plan: Procedure, *, to_fit: bool = True) -> Model:
    """The model with the plan's groups. One that is `to_fit` needs two levels of each stress."""
    plan.check_support(model.family.support)
    if missing := unset_columns(model, plan):
        raise InputError(
            f"The model reads the column {missing[0]!r}, which the plan does not set. Use "
            f"kb.plans.separate({missing[0]!r}, ...) or kb.plans.joint({missing[0]!r}, ...)."
        )
    if model.causes and (model.causes in plan.columns or not plan.times_every_failure):
        raise InputError(
            f"Competing causes need a plan that times every failure and leaves {model.causes!r} "
            f"to chance, which this one ({plan.scheme}) does not."
        )
    places = [_stratum_of(model, cells) for cells in plan.cells]
    if model.column:
        names = list(dict.fromkeys(group for group, _ in places))
        model = with_groups(model, list(model.groups) if model.causes else names, "the plan")
    if model.stresses and to_fit:
        check_levels(model, np.array([stress for _, stress in places]), "the plan")
    return model


def unset_columns(model: Model, plan: Procedure) -> list[str]:
    return [name for name in model.columns if name != model.causes and name not in plan.columns]


def _stratum_of(model: Model, cells: Mapping[str, str]) -> tuple[str, tuple[float, ...]]:
    """The group and the stress of the units that have these cells."""
    levels = tuple(number_in(cells[stress.column]) for stress in model.stresses)
    for place, (stress, level) in enumerate(zip(model.stresses, levels, strict=True)):
        given = f"the plan has {shown(cells[stress.column])}"
        if not np.isfinite(level):
            raise InputError(f"The stress {stress.column!r} must be finite numbers, and {given}.")
        if level <= stress.lowest:
            raise InputError(f"{too_low(model, place)}, and {given}.")
    return cells[model.by] if model.by else "", levels


@quiet
def simulate(model: Model, plan: Procedure, values: Values, rng: np.random.Generator) -> Batch:
    """Run a plan once for each replication of `values`, on a bound model."""
    support = model.family.support
    plan.check_support(support)
    values = as_replications(values)

    def life(cells: Mapping[str, str]) -> Lifetimes:
        return Lifetimes.under(model, values, *_stratum_of(model, cells))

    runs = plan.runs(life, rng)
    cases = plan.cases_of([run.table for run in runs], support.coordinate)
    if model.causes:
        for index, run in enumerate(runs):
            blamed = life(run.cells).blame(run.table.at, rng)
            runs[index] = run._replace(causes=Causes(model.causes, model.groups, blamed))
    return Batch(strata_of(model, runs), cases, tuple(runs))


def strata_of(model: Model, runs: Iterable[Run]) -> tuple[Stratum, ...]:
    """Simulated tests as a bound model sees them, which need not be the one that made them."""
    found: dict[tuple[str, tuple[float, ...]], list[Table]] = {}
    for run in runs:
        group, stress = _stratum_of(model, run.cells)
        tables = {group: run.table}
        if model.causes:
            if run.causes is None or not set(run.causes.names) <= set(model.groups):
                raise InputError(f"The model's causes in {model.causes!r} are not the truth's.")
            places = np.array([model.groups.index(name) for name in run.causes.names])
            tables = by_cause(run.table, places[run.causes.blamed], model.groups)
        for name, table in tables.items():
            found.setdefault((name, stress), []).append(table)
    return in_order((Stratum(*place, _as_one(tables)) for place, tables in found.items()), model)


def by_cause(table: Table, blamed: Array, names: tuple[str, ...]) -> dict[str, Table]:
    """A table of first failures as each cause sees it."""
    own = {name: table.failed * (blamed == place) for place, name in enumerate(names)}
    return {
        name: table._replace(failed=failed, right=table.right + (table.failed - failed))
        for name, failed in own.items()
    }


def in_order(strata: Iterable[Stratum], model: Model) -> tuple[Stratum, ...]:
    places = {name: place for place, name in enumerate(model.groups)}
    return tuple(sorted(strata, key=lambda stratum: (places[stratum.group], stratum.stress)))


def _as_one(tables: list[Table]) -> Table:
    # An inspection at the very end of a bounded support leaves intervals with an open end.
    plain = len(tables) == 1 and np.isfinite(tables[0].upper).all()
    return tables[0] if plain else combined(tables)


def sample_of(model: Model, plan: Procedure, batch: Batch, replication: int) -> Sample:
    """One replication of a simulated batch as a sample, with its plan and its columns."""
    times = [time for time, _ in plan.marks]
    return sample_from(batch.runs, replication, model.family.support, times).replaced(plan=plan)
