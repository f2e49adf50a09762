"""A sample as flat tables for the sampler: one for each family and each kind of term.

A table's columns are the data whose names start with its own, as `failed.at` does. They are `at`,
`count`, the design's columns, `place0` and so on for where each of the family's parameters is in
the vector, and `owner` for which of the scales the row has. A place that is the same in every row
is a scalar of the family's, outside any table.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kumabayes._data.batch import Batch, Stratum
from kumabayes._data.sample import FAILED, INTERVAL, LEFT, RIGHT
from kumabayes._model.families.family import Family
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array
from kumabayes._pymc.sampler.roles import limits_of, scale_of
from kumabayes._pymc.terms import design_columns

NamedColumns: TypeAlias = dict[str, Array]

#: The status of each table's term. `entered` holds the late entries, with negative counts.
TABLES = {"failed": FAILED, "right": RIGHT, "left": LEFT, "between": INTERVAL, "entered": RIGHT}


def own_side(family: Family) -> str:
    """The censored units whose term is -z."""
    return "right" if family.side == "survival" else "left"


def exposing(family: Family) -> dict[str, str]:
    """The column at which each table adds to the exposure, which is Σ count × g."""
    if family.side == "survival":
        return {"failed": "at", "right": "at", "between": "at", "entered": "at"}
    return {"failed": "at", "left": "at", "between": "upper"}


def within(data: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The data whose names start with `name` and a dot, without that prefix."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): x for key, x in data.items() if key.startswith(prefix)}


def strata_under(model: Model, batch: Batch, family: Family) -> list[Stratum]:
    return [each for each in batch.strata if model.family_of(each.group) == family]


def is_conjugate(model: Model, batch: Batch, family: Family) -> bool:
    """Whether there is a multiplier, and no unit is censored on the other side."""
    other = "left" if family.side == "survival" else "right"
    tables = (each.table for each in strata_under(model, batch, family))
    return bool(family.multiplier) and not any(getattr(table, other).any() for table in tables)


def _joined(strata: list[Stratum], part: str, like: str, replication: int, fill: Any) -> Array:
    """One replication's columns, over the strata. `fill` stands for a part that a table lacks."""
    return np.concatenate(
        [
            np.full(getattr(each.table, like).shape[1], fill)
            if (values := getattr(each.table, part)) is None
            else values[replication]
            for each in strata
        ]
    )


def _tables(strata: list[Stratum], replication: int, own: str) -> dict[str, NamedColumns]:
    """The rows that have units. `pattern` counts the rows of covariates over all the strata."""
    at, failed, right, left, entry = (
        _joined(strata, part, "at", replication, -np.inf)
        for part in ("at", "failed", "right", "left", "entry")
    )
    lower, upper, between, span_entry = (
        _joined(strata, part, "lower", replication, -np.inf)
        for part in ("lower", "upper", "between", "span_entry")
    )
    firsts = np.cumsum([0, *(each.patterns for each in strata[:-1])])
    single, span = (
        _joined(strata, part, like, replication, 0)
        + np.repeat(firsts, [getattr(each.table, like).shape[1] for each in strata])
        for part, like in (("pattern", "at"), ("span_pattern", "lower"))
    )
    censored = {"right": right, "left": left}
    entries = np.concatenate([entry, span_entry])
    entered = np.concatenate([failed + right + left, between]) * (entries > -np.inf)
    # Units withdrawn at a failure share its row, so that g is evaluated there once.
    withdrawn, censored[own] = censored[own], censored[own] * (failed == 0)
    tables = {
        "failed": {"at": at, "count": failed, "withdrawn": withdrawn, "pattern": single},
        **{side: {"at": at, "count": n, "pattern": single} for side, n in censored.items()},
        "between": {"at": lower, "upper": upper, "count": between, "pattern": span},
        "entered": {"at": entries, "count": -entered, "pattern": np.concatenate([single, span])},
    }
    return {
        name: {key: values[used] for key, values in columns.items()}
        for name, columns in tables.items()
        if (used := columns["count"] != 0).any()
    }


class FamilyRows(NamedTuple):
    """One family's tables, and what they hold."""

    data: NamedColumns
    #: The place of each of its scales in the vector, in the order of `owner`.
    scales: Array
    #: The failures, timed or not, that bear on each place in the vector. Units censored on the
    #: family's other side count as one in all.
    events: Array
    #: The parameter that each coefficient acts on, or None for life.
    targets: tuple[str | None, ...]


def tabulated(
    model: Model, batch: Batch, family: Family, replication: int, places: Mapping[str, int]
) -> FamilyRows:
    """The rows of the groups that have this family. `places` is where each entry is."""
    strata, own = strata_under(model, batch, family), own_side(family)
    tables = _tables(strata, replication, own)
    stratum = np.repeat(np.arange(len(strata)), [each.patterns for each in strata])
    names = [model.names_of(each.group) for each in strata]
    place = {role: np.array([places[named[role]] for named in names]) for role in family.parameters}
    scales, owner = np.unique(place.get(scale_of(family) or "", [0] * len(strata)), False, True)

    by_pattern, data = {"owner": owner[stratum]}, {}
    targets: tuple[str | None, ...] = ()
    for index, role in enumerate(family.parameters):
        if role in model.varying:
            by_pattern[f"place{index}"] = place[role][stratum]
        else:
            data[f"place{index}"] = np.array(place[role][0])
    if model.covariate_columns:
        designs = [model.design(each.covariates) for each in strata]
        steps = max(design.steps for design in designs)
        parts = [design_columns(design, family.support, steps) for design in designs]
        by_pattern |= {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        data |= {f"slope{i}": np.array(places[name]) for i, name in enumerate(designs[0].names)}
        targets = designs[0].targets

    def total(*kinds: str) -> Array:
        found = (tables[kind] for kind in kinds if kind in tables)
        counts = (np.bincount(stratum[t["pattern"]], t["count"], len(strata)) for t in found)
        return sum(counts, np.zeros(len(strata)))

    seen = total("failed", "between") + (total("left" if own == "right" else "right") > 0)
    events = sum(np.bincount(each, seen, len(places)) for each in place.values())
    tables |= _extremes(tables, family)
    tables["largest"] = _largest(tables, by_pattern["owner"], family)
    # Where no unit adds to a multiplier's exposure, this keeps its log finite.
    tables["largest"]["floor"] = 1.0 * (np.bincount(owner, total("failed", "between", own)) == 0)
    if "failed" in tables and (huge := family.huge_constants(tables["failed"]["at"])) is not None:
        tables["failed"]["constant"] = huge
    for name, rows in tables.items():
        pattern = rows.pop("pattern")
        rows |= {key: values[pattern] for key, values in by_pattern.items()}
        data |= {f"{name}.{key}": values for key, values in rows.items()}
    return FamilyRows(data, scales, np.asarray(events), targets)


def _stacked(tables: Mapping[str, NamedColumns], columns: Mapping[str, str]) -> NamedColumns:
    """The times in one column of each of some tables, with their patterns."""
    found = [(tables[name], column) for name, column in columns.items() if name in tables]
    return {
        "at": np.concatenate([np.zeros(0), *(rows[column] for rows, column in found)]),
        "pattern": np.concatenate([np.zeros(0, int), *(rows["pattern"] for rows, _ in found)]),
    }


def _last_of_each(rows: NamedColumns, *keys: Array) -> NamedColumns:
    """For each value of the last key, the row that comes last by the other keys."""
    order = np.lexsort(keys)
    last = order[np.append(np.diff(keys[-1][order]) != 0, True)]
    return {key: values[last] for key, values in rows.items()}


def _largest(tables: Mapping[str, NamedColumns], owner: Array, family: Family) -> NamedColumns:
    """For each scale, the row with about the largest g, or a stand-in if it has none."""
    times = _stacked(tables, dict.fromkeys(TABLES, "at"))["at"]
    middle = np.full(len(owner), np.median(times) if len(times) else 0.0)
    spare = {"spare": {"at": middle, "pattern": np.arange(len(owner))}}
    rows = _stacked({**tables, **spare}, {"spare": "at"} | exposing(family))
    genuine = np.arange(len(rows["at"])) >= len(owner)
    sign = 1.0 if family.side == "survival" else -1.0
    return _last_of_each(rows, sign * rows["at"], genuine, owner[rows["pattern"]])


def _extremes(tables: Mapping[str, NamedColumns], family: Family) -> dict[str, NamedColumns]:
    """The tables `low` and `high`: for each pattern, the time that limits that end."""
    failed_by = {"failed": "at", "between": "upper"}
    outlived = {"failed": "at", "between": "at"}
    if not family.has_atom:
        failed_by["left"] = "at"
    if not family.has_cure:
        outlived["right"] = "at"
    found = {}
    for end in dict.fromkeys(limit.end for limit in limits_of(family)):
        rows, sign = (
            (_stacked(tables, failed_by), -1) if end == "low" else (_stacked(tables, outlived), 1)
        )
        if len(rows["at"]):
            found[end] = _last_of_each(rows, sign * rows["at"], rows["pattern"])
    return found
