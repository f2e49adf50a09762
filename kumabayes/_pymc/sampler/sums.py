"""Sums over one family's tables, at a vector of free values, for NumPy or PyTensor."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from kumabayes._data.sample import FAILED
from kumabayes._model.domains import Domain
from kumabayes._model.families.family import Family
from kumabayes._pymc.sampler.roles import LimitedParameter, limits_of, scale_of
from kumabayes._pymc.sampler.rows import TABLES, exposing, own_side, within
from kumabayes._pymc.terms import RowLife

#: Stands for an infinite end of a free value's range.
FAR = 1e100
#: A free value that dwarfs any other, and the size past which an end is taken to be infinite.
_REACH, _ENDLESS = 150.0, 1e250
#: A late entry takes this share of its g off the exposure, which rounding must leave positive.
_NEARLY_ALL = 1 - 1e-9


class Sums:
    """`data` and `targets` are those of `rows.tabulated`.

    Attributes:
        free: The vector of free values.
        with_scales: The vector from which the scales are read. The sampler finds them last, and
            this way g is one graph before and after it does.
    """

    def __init__(
        self,
        family: Family,
        targets: tuple[str | None, ...],
        data: Mapping[str, Any],
        free: Any,
        xp: Any,
    ) -> None:
        self.family, self.targets, self.data, self.xp = family, targets, data, xp
        self.free = self.with_scales = free

    def table(self, name: str) -> dict[str, Any]:
        """A table's columns. It is empty if the sample has no such rows."""
        return within(self.data, name)

    def places(self, rows: Mapping[str, Any], role: str) -> Any:
        """Where the rows' values of a parameter are in the vector."""
        key = f"place{self.family.parameters.index(role)}"
        return rows[key] if key in rows else self.data[key]

    def life(self, rows: Mapping[str, Any], fixed: Mapping[str, Any] | None = None) -> RowLife:
        """The rows' lives. The free values in `fixed` replace those in the vector."""
        scale = scale_of(self.family)
        values = {
            role: (self.with_scales if role == scale else self.free)[self.places(rows, role)]
            for role in self.family.parameters
        }
        slopes = [(t, self.free[self.data[f"slope{i}"]]) for i, t in enumerate(self.targets)]
        return RowLife(self.family, {**values, **(fixed or {})}, slopes, rows, self.xp)

    def log_z(self, rows: Mapping[str, Any], scale: Any, column: str = "at") -> Any:
        """log z in some rows, at a free value of the scale."""
        return self.life(rows, {str(scale_of(self.family)): scale}).log_z(rows[column])

    def log_likelihood(self) -> list[Any]:
        """Each table's part."""
        parts = []
        for table, code in TABLES.items():
            if not (rows := self.table(table)):
                continue
            life = self.life(rows)
            terms = rows["count"] * life.term(code, rows["at"], rows.get("upper", 0.0))
            if code == FAILED:
                terms += rows["withdrawn"] * life.term(TABLES[own_side(self.family)], rows["at"])
            parts.append(terms.sum())
        return parts

    def log_exposure(self, add_at: Callable[[Any, Any, Any], Any]) -> Any:
        """log Σ count × g for each multiplier. `add_at(vector, places, values)` is a sum."""
        largest = self.table("largest")
        top, total = self.log_z(largest, 0.0), largest["floor"]
        for table, column in exposing(self.family).items():
            if not (rows := self.table(table)):
                continue
            weight = rows["count"] + rows["withdrawn"] if table == "failed" else rows["count"]
            if table == "entered":
                weight = weight * _NEARLY_ALL
            share = self.xp.exp(self.log_z(rows, 0.0, column) - top[rows["owner"]])
            total = add_at(total, rows["owner"], weight * share)
        return top + self.xp.log(total)

    def limits(self) -> Iterator[tuple[bool, Any, Any]]:
        """Limits on free values: whether they are upper ones, their places, and their values."""
        for limit in limits_of(self.family):
            if rows := self.table(limit.end):
                yield limit.above, self.places(rows, limit.role), self._limit(limit, rows)

    def _limit(self, limit: LimitedParameter, rows: Mapping[str, Any]) -> Any:
        """The free value at which the end would reach each row's time."""
        family, xp = self.family, self.xp
        # At a free value of 0, what is left of the parameter is the effect of its covariates.
        life = self.life(rows, {limit.role: 0.0 * rows["at"]})
        value = family.support.time_at(life.age(rows["at"]), xp)
        if limit.role not in family.end_parameters:
            # The end is infinite, or it is linear in this parameter and two values fix the line.
            ends: list[Any] = [
                family.ends(life.values | {limit.role: free}, xp)[limit.end == "high"]
                for free in (-_REACH, _REACH)
            ]
            finite = _ENDLESS - abs(ends[1])
            near, far = xp.if_negative(finite, 0.0, ends[0]), xp.if_negative(finite, 1.0, ends[1])
            value = xp.if_negative(finite, 0.0, (value - near) / (far - near) * math.exp(_REACH))
        return _free_limit(value, family.domains[limit.role], xp) - life.values[limit.role]


def _free_limit(value: Any, domain: Domain, xp: Any) -> Any:
    """The free value of a limit. One outside the domain is as good as infinite."""
    if domain is Domain.REAL:
        return value
    log = xp.if_negative(-value, xp.log(xp.if_negative(-value, value, 1.0)), -FAR)
    if domain is Domain.POSITIVE:
        return log
    return xp.if_negative(value - 1, log - xp.log1p(-xp.if_negative(value - 1, value, 0.0)), FAR)
