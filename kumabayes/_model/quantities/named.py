"""Parameters as quantities: the model's own, and the others that its family answers to."""

import functools
from dataclasses import dataclass

import numpy as np

from kumabayes._model.domains import Domain
from kumabayes._model.errors import InputError, unknown
from kumabayes._model.families.catalogue import REGISTRY
from kumabayes._model.families.family import Family
from kumabayes._model.life import Conditions
from kumabayes._model.model import Model
from kumabayes._model.naming import alias_of, sources_of, stretches
from kumabayes._model.quantities.base import DecayIn, Placed, PowerOf, Quantity
from kumabayes._numerics.arrays import Array, Number, Values
from kumabayes._numerics.jets import slope_and_bend, value_of, variables
from kumabayes._numerics.namespace import xp


class OnFreeScale(Quantity):
    """A quantity whose score is its free value."""

    def domain(self, model: Model) -> Domain:
        raise TypeError("OnFreeScale is only a base class")

    def range(self, model: Model) -> tuple[float, float]:
        return self.domain(model).range

    def value(self, model: Model, values: Values) -> Number:
        return self.domain(model).value(self.score(model, values))

    def log(self, model: Model, values: Values) -> Number:
        free, domain = self.score(model, values), self.domain(model)
        if domain is Domain.POSITIVE:
            return free
        log: Number = -xp.log1pexp(-free) if domain is Domain.UNIT else xp.log(free)
        return log

    def from_score(self, model: Model, score: Array) -> tuple[Array, Array]:
        domain = self.domain(model)
        slope = np.broadcast_to(value_of(domain.log_jacobian(score)), np.shape(score))
        return value_of(domain.value(score)), slope

    def to_score(self, model: Model, value: Array) -> Array:
        domain = self.domain(model)
        return np.asarray(domain.free(np.clip(value, *domain.range)))

    def form(self, model: Model, values: Values, name: str) -> PowerOf | DecayIn | None:
        return self.power_form(model, values, name) if self.positive(model) else None


@dataclass(frozen=True)
class Entry(OnFreeScale):
    """One entry of the model's vector."""

    name: str  # type: ignore[misc]

    @property
    def label(self) -> str:
        return self.name

    def checked(self, model: Model) -> Quantity:
        if not any(
            self.name in names for names in (model.parameters, model.unseen, model.hyperpriors)
        ):
            raise unknown("parameter", self.name, model.parameters)
        return self

    def needs(self, model: Model) -> frozenset[str]:
        return frozenset([self.name])

    def domain(self, model: Model) -> Domain:
        entry = model.parameters.get(self.name) or model.unseen.get(self.name)
        return entry.domain if entry else Domain.POSITIVE  # a hyperparameter of one sample

    def score(self, model: Model, values: Values) -> Number:
        return values[self.name]

    def form(self, model: Model, values: Values, name: str) -> PowerOf | DecayIn | None:
        return PowerOf(0.0, 1.0) if name == self.name else Quantity.form(self, model, values, name)


class LifeEntry(Entry):
    """An entry that is a B-life."""

    time_power = 1
    of_life = True


class OfFamily(Placed, OnFreeScale):
    """Something that the family has a name for, in a group or at a stress."""

    def checked(self, model: Model) -> Quantity:
        family, name = model.family, self.stem
        if name not in family.parameters and name not in family.derived:
            having = [k for k, f in REGISTRY.items() if name in (*f.parameters, *f.derived)]
            raise InputError(
                f"{family} has no {name}. These families have one: {', '.join(having)}."
            )
        if self.place.slopes(model) and _stretch_of(family, name) is None:
            raise InputError(
                f"{family}'s {name} is not a power of the time scale, so it has a value only at "
                f"the use level. Ask for a life instead, as in median{self.place.label}."
            )
        super().checked(model)
        if name in family.parameters and not self.place.stress:
            entry = model.names_of(self.place.group or "")[name]
            return LifeEntry(entry) if self.of_life else Entry(entry)
        return self

    def needs(self, model: Model) -> frozenset[str]:
        names = model.names_of(self.place.group or "")
        moves = self.place.slopes(model) and _stretch_of(model.family, self.stem)
        slopes = self.place.slopes(model) if moves else []
        return frozenset([*(names[own] for own in sources_of(model.family, self.stem)), *slopes])

    def domain(self, model: Model) -> Domain:
        family = model.family
        return family.domains.get(self.stem) or family.derived[self.stem].domain

    def score(self, model: Model, values: Values) -> Number:
        free = _free(model.family, self.stem, model.of_group(values, self.place.group or ""))
        if self.place.slopes(model) and (power := _stretch_of(model.family, self.stem)):
            return free + model.log_life_factor(values, self.place.levels(model)) * power
        return free


@dataclass(frozen=True)
class Scale(OfFamily):
    """`scale`: SciPy's scale parameter, for the families that have one."""

    name = "scale"
    time_power = 1


@dataclass(frozen=True)
class Named(OfFamily):
    """Any other parameter of the family."""

    which: str

    @property
    def stem(self) -> str:
        return self.which


class NamedLife(Named):
    """A B-life that is one of the model's parameters."""

    of_life = True


def named(name: str, place: Conditions) -> OfFamily:
    return Scale(place=place) if name == Scale.name else Named(name, place=place)


def _free(family: Family, name: str, values: Values) -> Number:
    own = alias_of(family, name)
    return values[own] if own else family.derived[name].free(values, xp)


@functools.lru_cache(maxsize=256)
def _stretch_of(family: Family, name: str) -> float | None:
    """How far the free value of `name` moves when log life moves by 1, if that is a constant."""
    found = []
    for point, move in stretches(family):
        values = dict(zip(family.parameters, variables(point, 1), strict=True))
        found.append(
            float(move @ slope_and_bend(_free(family, name, values), len(move), 1)[0][:, 0])
        )
    if not found or abs(found[0] - found[1]) > 1e-6:
        return None
    return round(found[0]) if abs(found[0] - round(found[0])) < 1e-6 else found[0]
