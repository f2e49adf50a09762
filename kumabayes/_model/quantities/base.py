"""What every quantity offers to the methods."""

import itertools
import math
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kumabayes._model.errors import InputError
from kumabayes._model.families.family import Family
from kumabayes._model.labels import Labelled
from kumabayes._model.life import Conditions, conditions_of
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, Number, Values
from kumabayes._numerics.jets import Jet, X, derivative, terms_of, value_of, variable
from kumabayes._numerics.namespace import xp


class PowerOf(NamedTuple):
    """u = exp(log_factor) m^power in a multiplier m: a gamma posterior has its moments."""

    log_factor: Number
    power: Number


class DecayIn(NamedTuple):
    """u = exp(-m exp(log_rate)) in a multiplier m."""

    log_rate: Number


@dataclass(frozen=True)
class Quantity(Labelled):
    """A function of a model's parameters. A positive one defines `log`, and any other `value`."""

    #: Whether 0 is a fair way to write a value too small for a float.
    may_vanish: ClassVar[bool] = False
    #: Whether it is known to move one way with each multiplier, whatever the other parameters.
    monotone: ClassVar[bool] = True
    #: Whether it can really be infinite, as a moment of life can. If not, ∞ is an overflow.
    may_diverge: ClassVar[bool] = False
    #: The name of the `Status` that explains such an infinite value.
    why_infinite: ClassVar[str] = "INFINITE_LIFE"
    #: 1 if it is a time, -1 if it is a rate, and so on. None if it has no unit, or that is unknown.
    time_power: ClassVar[int | None] = None
    #: Whether it is a property of life alone, and so has a meaning under any family.
    of_life: ClassVar[bool] = False

    def checked(self, model: Model) -> "Quantity":
        """The quantity as this model has it. `InputError` if it has no such thing."""
        return self

    def needs(self, model: Model) -> frozenset[str]:
        """The entries that it reads."""
        return frozenset(model.parameters)

    def positive(self, model: Model) -> bool:
        return self.range(model)[0] >= 0

    def range(self, model: Model) -> tuple[float, float]:
        return 0.0, math.inf

    def log(self, model: Model, values: Values) -> Number:
        raise TypeError("Quantity is only a base class")

    def value(self, model: Model, values: Values) -> Number:
        value: Number = xp.exp(self.log(model, values))
        return value

    def score(self, model: Model, values: Values) -> Number:
        """A rising function of the quantity that covers the real line, for finding quantiles."""
        return self.log(model, values) if self.positive(model) else self.value(model, values)

    def from_score(self, model: Model, score: Array) -> tuple[Array, Array]:
        """The quantity, and the log of its derivative by the score."""
        return (np.exp(score), score) if self.positive(model) else (score, np.zeros_like(score))

    def to_score(self, model: Model, value: Array) -> Array:
        return np.asarray(np.log(np.maximum(value, 0.0)) if self.positive(model) else value)

    def form(self, model: Model, values: Values, name: str) -> PowerOf | DecayIn | None:
        """How it depends on the multiplier `name`, given the rest, where that is simple."""
        if name in self.needs(model) or not self.positive(model):
            return None
        return PowerOf(self.log(model, values), 0.0)

    def power_form(self, model: Model, values: Values, name: str) -> PowerOf | None:
        """`PowerOf`, if the arithmetic of `log` is linear in the entry `name`."""
        if any(isinstance(values[other], Jet) for other in self.needs(model) - {name}):
            return self._power_form_of_jets(model, values, name)
        log = self.log(model, {**values, name: variable(np.zeros(()), X, 2)})
        return None if 2 * X in terms_of(log) else PowerOf(value_of(log), derivative(log, X))

    def _power_form_of_jets(self, model: Model, values: Values, name: str) -> PowerOf | None:
        plain = {other: value_of(values[other]) for other in self.needs(model) - {name}}
        if self.power_form(model, plain, name) is None:
            return None
        first, second = (self.log(model, {**values, name: np.float64(log)}) for log in (0, 1))
        return PowerOf(first, second - first)

    def exceeds(self, other: "Quantity") -> bool:
        """Whether it is known to be greater than `other`, whatever the parameters."""
        return False


@dataclass(frozen=True)
class Placed(Quantity):
    """A quantity that can be asked of one group, or at one level of the stresses."""

    place: Conditions = field(default=Conditions(), kw_only=True, repr=False)

    @property
    def arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, item.name) for item in fields(self) if item.name != "place")

    @property
    def stem(self) -> str:
        """The label, without the place."""
        return super().label

    @property
    def label(self) -> str:
        return self.stem + self.place.label

    def needs(self, model: Model) -> frozenset[str]:
        return self.place.needs(model)

    def families(self, model: Model) -> list[Family]:
        """The family of each life that competes here. There is one, except under causes."""
        return [model.family for _ in self.place.groups(model)]

    def has_cure(self, model: Model) -> bool:
        """Whether some units here never fail."""
        return all(family.has_cure for family in self.families(model))

    def has_atom(self, model: Model) -> bool:
        """Whether some units here fail at the very start of the support."""
        return any(family.has_atom for family in self.families(model))

    def range_of_life(self, model: Model) -> tuple[float, float]:
        support = model.family.support
        return support.low, math.inf if self.has_cure(model) else support.high

    def checked(self, model: Model) -> Quantity:
        conditions_of(model, self.place.group, dict(self.place.stress))
        check_entries(self, model, f"{self.stem}[{(model.groups or ('A',))[0]}]")
        return self


def check_entries(quantity: Quantity, model: Model, example: str) -> None:
    """Refuse a quantity that names no group though it needs one, or a group with no prior."""
    missing = [
        name
        for name in quantity.needs(model)
        if name not in model.parameters and name not in model.unseen
    ]
    if not missing:
        return
    if min(missing).endswith(f"[{model.unseen_group}]"):
        role = min(missing).removesuffix(f"[{model.unseen_group}]")
        raise InputError(
            f"{quantity} needs {role} in a group not yet seen, of which nothing is known. "
            f"Share {role}, or give it one proper prior for all the groups."
        )
    raise InputError(
        f"{quantity} differs with {model.column!r}: name the group in brackets, as in {example}."
    )


#: Fourth-order central differences: the steps, and the weights of f' and of f''/2.
_STEPS = np.array([-2.0, -1.0, 1.0, 2.0])
_WEIGHTS = np.array([[1, -8, 8, -1], [-0.5, 8, 8, -0.5]]) / 12


class Differenced(Quantity):
    """A positive quantity known only by its values, whose derivatives come from differences."""

    def log_values(self, model: Model, values: dict[str, Array]) -> Array:
        """The log, at plain arrays of one shape."""
        raise TypeError("Differenced is only a base class")

    def log(self, model: Model, values: Values) -> Number:
        names = sorted(self.needs(model))
        arrays = np.broadcast_arrays(*(value_of(values[name]) for name in names))
        plain = dict(zip(names, arrays, strict=True))
        moving = [name for name in names if isinstance(values[name], Jet)]
        if not moving:
            return self.log_values(model, plain)
        # A slope is in the units of its stress, so only its own size can set its step.
        slopes = {stress.slope for stress in model.stresses}
        steps = {
            name: 1e-3 * (np.abs(plain[name]) + (plain[name] == 0) if name in slopes else 1.0)
            for name in moving
        }
        lines = [(name,) for name in moving] + list(itertools.combinations(moving, 2))
        stencil = {}
        for name, value in plain.items():
            offsets = np.append(np.outer([name in line for line in lines], _STEPS), 0.0)
            stencil[name] = value[..., None] + np.multiply.outer(steps.get(name, 0.0), offsets)
        found = self.log_values(model, stencil)
        centre = found[..., -1]
        rises = (found[..., :-1] - centre[..., None]).reshape(*centre.shape, len(lines), 4)
        first, second = np.einsum("...ls,ds->dl...", rises, _WEIGHTS)
        moves = {name: (values[name] - plain[name]) / steps[name] for name in moving}
        bends = dict(zip(lines, second, strict=True))
        total: Number = centre
        for name, slope in zip(moving, first, strict=False):
            total = moves[name] * (moves[name] * bends[name,] + slope) + total
        for one, other in lines[len(moving) :]:  # type: ignore[misc]
            mixed = bends[one, other] - bends[one,] - bends[other,]
            total = moves[one] * moves[other] * mixed + total
        return total


def chosen(where: Array, then: Number, otherwise: Number) -> Number:
    """`np.where` for arrays and jets."""
    picked: Number = xp.if_negative(np.where(where, -1.0, 1.0), then, otherwise)
    return picked


def replaced(number: Number, where: Array, value: Array | float) -> Number:
    """`number` with `value` at some entries. A jet keeps its coefficients."""
    merged = np.where(where, value, value_of(number))
    return Jet(merged, number.terms, number.order) if isinstance(number, Jet) else merged
