"""How a model's names, groups and stresses become one vector."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from kumabayes._model import parameters
from kumabayes._model.domains import Domain
from kumabayes._model.families.family import Family
from kumabayes._model.naming import alias_of, sources_of
from kumabayes._model.parameters import Given, Parameter, entry_name
from kumabayes._model.priors import Gamma, Jeffreys, Prior
from kumabayes._model.stress import Stress
from kumabayes._numerics.arrays import Array, Number, Values

#: How many groups the headline lists.
_LISTED = 12


class ModelLayout:
    """The side of a model that the methods see."""

    family: Family
    by: str | None
    causes: str | None
    shared: tuple[str, ...]
    stresses: tuple[Stress, ...]
    #: What each of the family's parameters, and each slope, was given.
    given: dict[str, Given]
    #: `("",)` with no column. With one, it is empty until `with_groups` binds the model.
    groups: tuple[str, ...]

    @property
    def column(self) -> str | None:
        """The column that holds the groups or the causes."""
        return self.by or self.causes

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column of a sample that the model reads."""
        stressed = tuple(stress.column for stress in self.stresses)
        return (self.column, *stressed) if self.column else stressed

    @property
    def named_groups(self) -> tuple[str, ...]:
        """The groups that have a prior or a value of their own, in order."""
        by_group = (item for item in self.given.values() if isinstance(item, dict))
        return tuple(dict.fromkeys(group for item in by_group for group in item))

    def _is_common(self, role: str) -> bool:
        alone = not self.column or role in self.shared or role not in self.family.parameters
        return alone or isinstance(self.given[role], float)

    @cached_property
    def _pooled_roles(self) -> list[str]:
        varying = [role for role in self.given if self.by and not self._is_common(role)]
        return [role for role in varying if parameters.hierarchical_priors(self.given[role])]

    def _entries(self, role: str, groups: Sequence[str]) -> list[Parameter]:
        # One parameter's hyperparameters are plain `eta` and `gamma`, unless a family has those.
        pooled, multiplier = self._pooled_roles, self.family.multiplier
        gammas = [
            r for r in pooled if type(parameters.hierarchical_priors(self.given[r])[0]) is Gamma
        ]
        plain = gammas[0] if gammas and multiplier not in gammas else multiplier
        free = role == plain and not {"eta", "gamma"} & self.given.keys()
        return parameters.entries(
            role,
            self.family.domains.get(role, Domain.REAL),
            self.given[role],
            [None] if self._is_common(role) else groups,
            "" if free else f"{role}_",
            pooled=role in pooled,
        )

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every entry of the vector: the family's, the slopes, then any pooled hyperparameters."""
        groups = self.groups or self.named_groups or ("*",)
        entries = [entry for role in self.given for entry in self._entries(role, groups)]
        found = {entry.name: entry for entry in entries}
        for group in groups if any(isinstance(e.prior, Jeffreys) for e in entries) else ():
            own = [found[name] for name in self.names_of(group).values()]
            entries += parameters.with_jeffreys(own, self.family)
        common = parameters.hyperparameters([entry for entry in entries if entry.pooled])
        return {entry.name: entry for entry in entries} | common

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The prior of each unknown entry."""
        entries = self.parameters.values()
        return {entry.name: entry.prior for entry in entries if isinstance(entry.prior, Prior)}

    @cached_property
    def known(self) -> dict[str, float]:
        """The free value of each known entry."""
        return {
            entry.name: float(np.asarray(entry.domain.free(entry.prior)))
            for entry in self.parameters.values()
            if not isinstance(entry.prior, Prior)
        }

    @cached_property
    def hyperpriors(self) -> dict[str, Prior]:
        """Each hyperprior, under the name of its variable."""
        return {name: cast(Prior, entry.prior) for name, entry in self.hyperparameters.items()}

    @cached_property
    def hyperparameters(self) -> dict[str, Parameter]:
        """Each hyperparameter. Only those of a pooled prior are also among `parameters`."""
        return parameters.hyperparameters(list(self.parameters.values()))

    def hyper_domain(self, name: str) -> Domain:
        return self.hyperparameters[name].domain

    @property
    def pooled(self) -> bool:
        """Whether the groups learn from each other, through a hierarchical prior."""
        return bool(self._pooled_roles)

    @cached_property
    def unseen_group(self) -> str | None:
        """The name of a group not yet seen: `new`, or `new_` if the data have a `new`."""
        name = "new"
        while name in self.groups:
            name += "_"
        return name if self.pooled else None

    @cached_property
    def unseen(self) -> dict[str, Parameter]:
        """The entries of a group not yet seen, for each parameter that has a proper prior."""
        entries = []
        for role, given in self.given.items():
            if self.unseen_group is None or self._is_common(role):
                continue
            if role in self._pooled_roles:
                model = next(e for e in self.parameters.values() if e.role == role and e.pooled)
                name = entry_name(role, self.unseen_group)
                entries.append(model._replace(name=name, group=self.unseen_group))
            elif isinstance(given, Prior) and all(given.tails(self.family.domains[role])):
                entries += self._entries(role, [self.unseen_group])
        return {entry.name: entry for entry in entries}

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The family's parameters that differ between the groups."""
        return tuple(role for role in self.family.parameters if not self._is_common(role))

    def names_of(self, group: str) -> dict[str, str]:
        """The entry that stands for each of the family's parameters in a group."""
        return {
            role: entry_name(role, group if role in self.varying else None)
            for role in self.family.parameters
        }

    def of_group(self, values: Values, group: str) -> dict[str, Number]:
        """The family's values in a group, as far as `values` has them."""
        return {role: values[name] for role, name in self.names_of(group).items() if name in values}

    def log_life_factor(self, values: Values, stress: Sequence[Any]) -> Number:
        """The log of life at these levels of the stresses, over life at the use levels."""
        total: Number = 0.0
        for law, level in zip(self.stresses, stress, strict=True):
            load = law.load(level)
            if load.ndim or load:
                total = values[law.slope] * load[()] + total
        return total

    def draw(self, rng: np.random.Generator, size: int) -> dict[str, Array]:
        """Free values from the priors: of every entry, hyperparameter and unseen entry."""
        return parameters.draw([*self.parameters.values(), *self.unseen.values()], rng, size)

    @cached_property
    def headline(self) -> tuple[str, ...]:
        """The labels of the quantities that an answer leads with."""
        family, plain = self.family, self.family.plain
        trade = [name for name in ("shape", "scale") if name in plain.derived]
        renamed = {alias_of(plain, name): name for name in trade}
        own = trade if len(trade) == 2 else [renamed.get(name, name) for name in plain.parameters]
        names = [*own, *(name for name in family.parameters if name not in plain.parameters)]
        labels = []
        groups = [*self.groups[:_LISTED], *([self.unseen_group] if self._foreseeable else [])]
        for name in dict.fromkeys([*names, "B10", "mean"]):
            of_life = name not in family.parameters and name not in family.derived
            sources = set(family.parameters) if of_life else sources_of(family, name)
            varies = bool(sources & set(self.varying))
            if not varies or (of_life and self.causes):
                labels.append(name)
            if varies:
                labels += [entry_name(name, group) for group in groups]
        extra = [
            name for name, entry in self.parameters.items() if entry.role not in family.domains
        ]
        return (*labels, *extra)

    @property
    def _foreseeable(self) -> bool:
        return self.pooled and len(self.unseen) == len(self.varying)
