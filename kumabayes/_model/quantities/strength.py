"""The chance that a life from one group is shorter than lives from another."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kumabayes._model.errors import InputError, whole
from kumabayes._model.life import Conditions, conditions_of, log_time_slope
from kumabayes._model.model import Model
from kumabayes._model.quantities.base import Quantity, check_entries
from kumabayes._model.quantities.integral import log_integral
from kumabayes._model.quantities.lifetime import Chance
from kumabayes._model.quantities.moments import bulk
from kumabayes._numerics.arrays import Array, Number, Values, quiet
from kumabayes._numerics.elementary import log_add
from kumabayes._numerics.jets import Jet, value_of
from kumabayes._numerics.namespace import xp

MAX_LIVES = 1000


@dataclass(frozen=True)
class Outlives(Chance):
    """`P(A<B,s,k)`: the chance that at least s of k lives from B exceed one from A.

    That is the chance that A's life is shorter than the (k - s + 1)-th shortest of B's.
    """

    name = "P"
    of_life = True
    first: str
    second: str
    s: int = 1
    k: int = 1

    def __post_init__(self) -> None:
        self._check("s", whole, least=1)
        self._check("k", whole, least=1)
        if not self.s <= self.k <= MAX_LIVES:
            raise InputError(f"{self} asks for s of k lives, so it needs s ≤ k ≤ {MAX_LIVES:,}.")

    @property
    def label(self) -> str:
        return f"P({self.first}<{self.second}{f',{self.s},{self.k}' * (self.s * self.k > 1)})"

    def checked(self, model: Model) -> Quantity:
        for group in (self.first, self.second):
            conditions_of(model, group)
        if self.first == self.second:
            raise InputError(f"{self} compares a group with itself: name two groups.")
        check_entries(self, model, self.label)
        return self

    def needs(self, model: Model) -> frozenset[str]:
        places = (self.first, self.second)
        if self._is_closed(model):
            return frozenset(model.names_of(g)[role] for g in places for role in model.varying)
        return Conditions(self.first).needs(model) | Conditions(self.second).needs(model)

    @staticmethod
    def _is_closed(model: Model) -> bool:
        return model.varying in ((), (model.family.multiplier,))

    def decays(self, model: Model) -> bool:
        return self._is_closed(model) and model.family.side == "cdf"

    @quiet
    def log_z(self, model: Model, values: Values) -> Number:
        if not self._is_closed(model):
            log_z: Number = xp.log_log1pexp(self._logit(model, values))
            return log_z
        # Where only the multiplier differs, exp(-z) is a product of terms j / (j + ratio).
        ratio: Number = np.float64(0)
        for role in model.varying:
            one, other = (values[model.names_of(g)[role]] for g in (self.first, self.second))
            ratio = one - other
        start = self.k - self.s + 1 if self.decays(model) else self.s
        ranks = range(start, self.k + 1)
        terms: list[Number] = [xp.log_log1pexp(ratio - math.log(j)) for j in ranks]
        return functools.reduce(log_add, terms)

    def _logit(self, model: Model, values: Values) -> Number:
        needed = {name: values[name] for name in self.needs(model)}
        log = self._log_chance(model, needed, shorter=True)
        if isinstance(log, Jet):
            return log - self._log_chance(model, needed, shorter=False)
        # Near 1, the other tail has to be integrated for its own digits.
        rest: Array = np.array(xp.log1mexp(log))
        if (near := value_of(log) > -1e-3).any():
            some = {k: np.broadcast_to(value_of(v), near.shape)[near] for k, v in needed.items()}
            rest[near] = self._log_chance(model, some, shorter=False)
        return log - rest

    def _log_chance(self, model: Model, values: Values, *, shorter: bool) -> Number:
        """∫ F_A, or ∫ S_A, against the density of B's order statistic."""
        rank, places = self.k - self.s + 1, (Conditions(self.first), Conditions(self.second))
        plain = {name: value_of(number) for name, number in values.items()}
        quartiles = np.array([0.25, 0.75])
        one, other = (
            bulk(*(value_of(place.life(model, plain).quantile(p)) for p in shares))
            for place, shares in zip(
                places, (quartiles, special.betaincinv(rank, self.s, quartiles)), strict=True
            )
        )
        # The nodes gather at the narrower of the two.
        centre, spread = (
            np.where(one[1] < other[1], a, b) for a, b in zip(one, other, strict=True)
        )

        def log_f(some: Values, at: Array) -> Number:
            first, second = (place.life(model, some) for place in places)
            log = first.log_cdf(at) if shorter else first.log_sf(at)
            log = log + second.log_pdf(at) + log_time_slope(model.family, at)
            log = log + second.log_cdf(at) * (rank - 1.0) if rank > 1 else log
            return log + second.log_sf(at) * (self.s - 1.0) if self.s > 1 else log

        total = float(special.betaln(rank, self.s))
        return log_integral(log_f, values, centre, spread) - total
