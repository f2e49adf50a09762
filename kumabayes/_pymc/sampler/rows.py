"""A sample as flat tables, one for each kind of term, and the sums over them.

A table is the data whose names start with its own: `at`, `count`, the place in the vector of each
of the family's parameters, each stress's load, and `owner`, which carrier the row has.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kumabayes._data.batch import Batch
from kumabayes._data.sample import FAILED, INTERVAL, LEFT, RIGHT
from kumabayes._model.families.family import Family
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._numerics.jets import X, Y, derivative, variable
from kumabayes._pymc.terms import Life

#: The status of each table's term. `entered` holds the late entries, with negative counts.
TABLES = {"failed": FAILED, "right": RIGHT, "left": LEFT, "between": INTERVAL, "entered": RIGHT}
#: A late entry takes this share of its g off the exposure, which rounding must leave positive.
_NEARLY_ALL = 1 - 1e-9


def own_side(family: Family) -> str:
    """The censored units whose term is -z."""
    return "right" if family.side == "survival" else "left"


def is_conjugate(family: Family, batch: Batch) -> bool:
    """Whether there is a multiplier, and no unit is censored on the other side."""
    other = "left" if family.side == "survival" else "right"
    return bool(family.multiplier) and not any(getattr(s.table, other).any() for s in batch.strata)


@functools.lru_cache(maxsize=64)
@quiet
def carrier(family: Family) -> str | None:
    """The parameter that the data pin down given the rest: a multiplier, or a scale of time."""
    if family.multiplier:
        return family.multiplier
    at = variable(np.array([-0.6, 0.1, 0.7]), X, 1)
    values = {name: np.float64(0.2 + 0.1 * i) for i, name in enumerate(family.parameters)}
    for name, value in values.items():
        log_z = family.log_z(at, values | {name: variable(value, Y, 1)})
        shift = derivative(log_z, Y) / derivative(log_z, X)
        if np.ptp(shift) < 1e-6 * np.abs(shift).min():
            return name
    return None


def carriers(model: Model) -> list[str]:
    """The carrier's entries, in the order of `owner`."""
    role = carrier(model.family)
    return [name for name, entry in model.parameters.items() if role and entry.role == role]


def _joined(batch: Batch, part: str, replication: int) -> Array:
    """One replication's columns over the strata."""
    like = {"entry": "at", "span_entry": "lower"}.get(part, part)
    return np.concatenate(
        [
            np.full(getattr(table, like).shape[1], -np.inf)
            if values is None
            else values[replication]
            for table in (stratum.table for stratum in batch.strata)
            for values in [getattr(table, part)]
        ]
    )


def _columns(batch: Batch, replication: int, own: str) -> dict[str, dict[str, Array]]:
    at, failed, right, left, lower, upper, between, entry, span_entry = (
        _joined(batch, part, replication)
        for part in (
            *("at", "failed", "right", "left"),
            *("lower", "upper", "between", "entry", "span_entry"),
        )
    )
    single, span = (
        np.repeat(range(len(batch.strata)), [getattr(s.table, part).shape[1] for s in batch.strata])
        for part in ("at", "lower")
    )
    censored = {"right": right, "left": left}
    entries = np.concatenate([entry, span_entry])
    entered = np.concatenate([failed + right + left, between]) * (entries > -np.inf)
    # Units withdrawn at a failure share its row, so that g is evaluated there once.
    withdrawn, censored[own] = censored[own], censored[own] * (failed == 0)
    return {
        "failed": {"at": at, "count": failed, "withdrawn": withdrawn, "stratum": single},
        **{side: {"at": at, "count": n, "stratum": single} for side, n in censored.items()},
        "between": {"at": lower, "upper": upper, "count": between, "stratum": span},
        "entered": {"at": entries, "count": -entered, "stratum": np.concatenate([single, span])},
    }


class Counted(NamedTuple):
    """The tables, with what they hold for each carrier."""

    data: dict[str, Array]
    #: Failures, timed or not. Units censored on the other side count as one in all.
    events: Array
    #: Whether any unit adds to its Σ count g.
    exposed: Array
    #: The events of each place in the vector.
    informing: Array


def tabulated(model: Model, batch: Batch, replication: int, places: Mapping[str, int]) -> Counted:
    """The rows that have units. `places` is where each entry is in the vector."""
    family, own = model.family, own_side(model.family)
    batch = Batch(tuple(part for stratum in batch.strata for part in stratum.split()))
    names = [model.names_of(stratum.group) for stratum in batch.strata]
    owners = {name: index for index, name in enumerate(carriers(model))}
    common, varying = {}, {}
    for index, role in enumerate(family.parameters):
        place = np.array([places[named[role]] for named in names])
        if role in model.varying:
            varying[f"place{index}"] = place
        else:
            common[f"place{index}"] = place[0]
    for index, stress in enumerate(model.stresses):
        varying[f"load{index}"] = stress.load(
            [s.covariates[stress.column][0] for s in batch.strata]
        )
        common[f"slope{index}"] = np.array(places[stress.slope])
    role = carrier(family) or ""
    owner = np.array([owners.get(named.get(role, ""), 0) for named in names])

    tables = {}
    for name, columns in _columns(batch, replication, own).items():
        if (used := columns["count"] != 0).any():
            tables[name] = {key: values[used] for key, values in columns.items()}

    def total(*kinds: str) -> Array:
        found = (tables[kind] for kind in kinds if kind in tables)
        counts = (np.bincount(rows["stratum"], rows["count"], len(names)) for rows in found)
        return sum(counts, np.zeros(len(names)))

    events = total("failed", "between") + (total("left" if own == "right" else "right") > 0)
    informing = np.zeros(len(places))
    for key, place in (common | varying).items():
        if key.startswith("place"):
            np.add.at(informing, np.broadcast_to(place, len(names)), events)
    exposed = np.bincount(owner, total("failed", "between", own), len(owners)) > 0
    tables["largest"] = _largest(tables, owner, family)
    data = {key: np.asarray(value) for key, value in common.items()}
    for name, rows in tables.items():
        stratum = rows.pop("stratum")
        rows |= {key: values[stratum] for key, values in (varying | {"owner": owner}).items()}
        data |= {f"{name}.{key}": values for key, values in rows.items()}
    return Counted(data, np.bincount(owner, events, len(owners)), exposed, informing)


def _exposing(family: Family) -> dict[str, str]:
    """The column at which each table adds to Σ count g."""
    if family.side == "survival":
        return {"failed": "at", "right": "at", "between": "at", "entered": "at"}
    return {"failed": "at", "left": "at", "between": "upper"}


def _largest(tables: dict[str, dict[str, Array]], owner: Array, family: Family) -> dict[str, Array]:
    """For each carrier, the row with its largest g, or a stand-in if it has none."""
    sign = 1.0 if family.side == "survival" else -1.0
    times = [rows["at"] for rows in tables.values()]
    at = [np.full(len(owner), np.median(np.concatenate(times)) if times else 0.0)]
    stratum = [np.arange(len(owner))]
    for name, column in _exposing(family).items():
        if name in tables:
            at.append(tables[name][column])
            stratum.append(tables[name]["stratum"])
    rows = {"at": np.concatenate(at), "stratum": np.concatenate(stratum)}
    genuine = np.arange(len(rows["at"])) >= len(owner)
    owners = owner[rows["stratum"]]
    order = np.lexsort((sign * rows["at"], genuine, owners))
    last = order[np.append(np.diff(owners[order]) != 0, True)]
    return {key: values[last] for key, values in rows.items()}


class Sums:
    """The sums over the tables at a vector `free`, for NumPy or PyTensor.

    The carriers are read from `carrying`, so that g is one graph before and after they are placed.
    """

    def __init__(self, family: Family, data: Mapping[str, Any], free: Any, xp: Any) -> None:
        self.family, self.data, self.free, self.xp = family, data, free, xp
        self.carrying = free

    def life(self, table: str, carried: Any = None) -> Life:
        """The rows' lives, with the carrier's free value at `carried` if that is given."""
        data, free = self.data, self.free
        values = {
            role: (self.carrying if role == carrier(self.family) else free)[
                data.get(f"{table}.place{index}", data.get(f"place{index}"))
            ]
            for index, role in enumerate(self.family.parameters)
        }
        if carried is not None:
            values[carrier(self.family) or ""] = carried
        stretches = [
            free[place] * data[f"{table}.load{key.removeprefix('slope')}"]
            for key, place in data.items()
            if key.startswith("slope")
        ]
        stretch = sum(stretches[1:], stretches[0]) if stretches else None
        return Life(self.family, values, stretch, self.xp)

    def log_likelihood(self) -> list[Any]:
        """Each table's part."""
        data, parts = self.data, []
        for table, code in TABLES.items():
            if (at := data.get(f"{table}.at")) is None:
                continue
            life = self.life(table)
            terms = data[f"{table}.count"] * life.term(code, at, data.get(f"{table}.upper", 0.0))
            if code == FAILED:
                terms += data["failed.withdrawn"] * life.term(TABLES[own_side(self.family)], at)
            parts.append(terms.sum())
        return parts

    def log_exposure(self, add_at: Callable[[Any, Any, Any], Any]) -> Any:
        """log Σ count g for each multiplier. `add_at(vector, places, values)` is a sum."""
        data, xp = self.data, self.xp
        top = self.life("largest").log_g(data["largest.at"])
        total = data["largest.floor"]
        for table, column in _exposing(self.family).items():
            if (at := data.get(f"{table}.{column}")) is None:
                continue
            owner, weight = data[f"{table}.owner"], data[f"{table}.count"]
            if table == "failed":
                weight = weight + data["failed.withdrawn"]
            if table == "entered":
                weight = weight * _NEARLY_ALL
            log_g = self.life(table).log_g(at)
            total = add_at(total, owner, weight * xp.exp(log_g - top[owner]))  # type: ignore[index]
        return top + xp.log(total)
