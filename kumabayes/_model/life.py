"""Life at a place: in a group, at a stress, or until the first failure from any cause."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kumabayes._model.errors import InputError, real, shown, unknown
from kumabayes._model.families.family import Family
from kumabayes._model.labels import label_of
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, Number, Values, of_replications
from kumabayes._numerics.elementary import log_add
from kumabayes._numerics.jets import Jet, value_of
from kumabayes._numerics.namespace import xp
from kumabayes._numerics.roots import solve_increasing


class Life:
    """A family at some values, with time stretched by exp(`shift`). Times are coordinates."""

    def __init__(self, family: Family, values: Values, shift: Number = 0.0) -> None:
        self.family, self.values, self.shift = family, values, shift
        self._moved = not (isinstance(shift, float) and shift == 0)

    def _own(self, at: Number) -> Number:
        return at - self.shift if self._moved else at

    def _outer(self, at: Number) -> Number:
        return at + self.shift if self._moved else at

    def log_z(self, at: Number) -> Number:
        """log(-log) of S or of F, whichever is the place's `side`."""
        return self.family.log_z(self._own(at), self.values)

    def log_sf(self, at: Number) -> Number:
        return self.family.log_sf_at(self._own(at), self.values)

    def log_cdf(self, at: Number) -> Number:
        return self.family.log_cdf_at(self._own(at), self.values)

    def log_pdf(self, at: Number) -> Number:
        return self._own(self.family.log_pdf_at(self._own(at), self.values))

    def log_hazard(self, at: Number) -> Number:
        return self._own(self.family.log_hazard_at(self._own(at), self.values))

    def log_cumulative_hazard(self, at: Number) -> Number:
        return self.family.log_cumulative_hazard_at(self._own(at), self.values)

    def at_cumulative_hazard(self, log: Number) -> Number:
        return self._outer(self.family.at_cumulative_hazard(log, self.values))

    def quantile(self, p: Array | float) -> Number:
        return self._outer(self.family.quantile_at(p, self.values))


class FirstFailure(Life):
    """The shortest of independent lives, whose hazards add."""

    def __init__(self, family: Family, causes: Sequence[Values], shift: Number = 0.0) -> None:
        super().__init__(family, {}, shift)
        self._causes = [Life(family, values, shift) for values in causes]

    def log_cumulative_hazard(self, at: Number) -> Number:
        return functools.reduce(log_add, (life.log_cumulative_hazard(at) for life in self._causes))

    def log_hazard(self, at: Number) -> Number:
        return functools.reduce(log_add, (life.log_hazard(at) for life in self._causes))

    log_z = log_cumulative_hazard

    def log_sf(self, at: Number) -> Number:
        return sum((life.log_sf(at) for life in self._causes[1:]), self._causes[0].log_sf(at))

    def log_cdf(self, at: Number) -> Number:
        return xp.log_other_tail(self.log_cumulative_hazard(at))  # type: ignore[no-any-return]

    def log_pdf(self, at: Number) -> Number:
        return self.log_hazard(at) + self.log_sf(at)

    def quantile(self, p: Array | float) -> Number:
        return self.at_cumulative_hazard(np.log(-np.log1p(-p)))

    def at_cumulative_hazard(self, log: Number) -> Number:
        numbers = [log, self.shift, *(v for life in self._causes for v in life.values.values())]
        shape = np.broadcast_shapes(*(np.shape(value_of(number)) for number in numbers))

        def flat(number: Number) -> Array:
            return np.broadcast_to(value_of(number), shape).ravel()

        target, shift = flat(log), flat(self.shift)
        causes = [{name: flat(v) for name, v in life.values.items()} for life in self._causes]

        def excess(replications: Array, at: Array) -> tuple[Array, Array]:
            some = [
                {name: of_replications(v, replications) for name, v in item.items()}
                for item in causes
            ]
            life = FirstFailure(self.family, some)
            reached = value_of(life.log_cumulative_hazard(at))
            log_slope = value_of(life.log_hazard(at)) + log_time_slope(self.family, at) - reached
            return reached - target[replications], np.exp(log_slope)

        # No cause alone gets there sooner than all of them together.
        alone = [value_of(self.family.at_cumulative_hazard(target, item)) for item in causes]
        start = functools.reduce(np.fmin, alone)
        root = np.where(np.isinf(start), start, solve_increasing(excess, start))
        at: Number = (root + shift).reshape(shape)
        if orders := [number.order for number in numbers if isinstance(number, Jet)]:
            slope = excess(np.arange(root.size), root)[1].reshape(shape)
            for _ in range(max(orders)):  # each Newton step settles one more derivative
                at = at - (self.log_cumulative_hazard(at) - log) / slope
        return at


def log_time_slope(family: Family, at: Array) -> Array:
    """log dx/d(coordinate)."""
    support = family.support
    return support.log_width - at - np.exp(-at) if support.bounded else at


class Conditions(NamedTuple):
    """Whose life is meant. With no group under `causes`, that until the first failure."""

    group: str | None = None
    #: (column, level), for the stresses that are not at their use level.
    stress: tuple[tuple[str, float], ...] = ()

    @property
    def label(self) -> str:
        """What follows a quantity's name: nothing, `[A]`, `[celsius=80]` or `[A][celsius=80]`."""
        levels = ",".join(f"{column}={label_of(level)}" for column, level in self.stress)
        return "".join(f"[{part}]" for part in (self.group, levels) if part)

    def groups(self, model: Model) -> tuple[str, ...]:
        """The groups whose lives compete here."""
        if self.group is not None:
            return (self.group,)
        return model.groups if model.causes else ("",)

    def levels(self, model: Model) -> tuple[float, ...]:
        given = dict(self.stress)
        return tuple(given.get(law.column, law.use) for law in model.stresses)

    def slopes(self, model: Model) -> list[str]:
        pairs = zip(model.stresses, self.levels(model), strict=True)
        return [law.slope for law, level in pairs if level != law.use]

    def needs(self, model: Model) -> frozenset[str]:
        """The entries that life here depends on."""
        names = (name for group in self.groups(model) for name in model.names_of(group).values())
        return frozenset([*names, *self.slopes(model)])

    def side(self, model: Model) -> str:
        """Which tail is exp(-z)."""
        return model.family.side if len(self.groups(model)) == 1 else "survival"

    def is_multiplier(self, model: Model, name: str) -> bool:
        """Whether z here is proportional to the entry `name`."""
        role = model.family.multiplier
        return role is not None and {model.names_of(g)[role] for g in self.groups(model)} == {name}

    def life(self, model: Model, values: Values) -> Life:
        family, role = model.family, model.family.multiplier
        shift = model.log_life_factor(values, self.levels(model)) if self.stress else 0.0
        causes = [model.of_group(values, group) for group in self.groups(model)]
        if len(causes) == 1:
            return Life(family, causes[0], shift)
        if role and family.side == "survival" and model.varying == (role,):
            total = functools.reduce(log_add, (cause[role] for cause in causes))
            return Life(family, causes[0] | {role: total}, shift)
        return FirstFailure(family, causes, shift)


def conditions_of(model: Model, group: object = None, stress: object = None) -> Conditions:
    """The place of a group's name and a dict of stress levels, once both are checked."""
    name = None if group is None or group == "" else str(group)
    if name is not None and not model.column:
        raise InputError(f"The model has no groups, so there is no {name!r}: give it by or causes.")
    if name is not None and name not in model.groups and name != model.unseen_group:
        if name == "new":
            raise InputError(
                "A group not yet seen can be predicted only where groups pool: give the model "
                "by, and a hierarchical prior such as gamma(gamma(1,1),gamma(0.1,1))."
            )
        raise unknown("cause" if model.causes else "group", name, model.groups)
    stress = {} if stress is None else stress
    if not isinstance(stress, Mapping):
        raise InputError(f"stress must be a dict of levels by column, got {shown(stress)}.")
    laws = {law.column: law for law in model.stresses}
    for column in stress:
        if not laws:
            raise InputError(f"The model has no stress, so there is no level of {shown(column)}.")
        if column not in laws:
            raise unknown("stress", column, laws)
        laws[column].phi(real(f"The level of {column}", stress[column]))
    return Conditions(name, tuple((key, float(stress[key])) for key in laws if key in stress))
