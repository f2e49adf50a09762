"""The mean, the sd and the mean residual life: in closed form, or else integrated."""

import math
from dataclasses import dataclass

import numpy as np

from kumabayes._model.errors import positive
from kumabayes._model.life import Life, log_time_slope
from kumabayes._model.model import Model
from kumabayes._model.naming import stretching
from kumabayes._model.quantities.base import DecayIn, Placed, PowerOf, Quantity, replaced
from kumabayes._model.quantities.integral import log_integral
from kumabayes._model.quantities.lifetime import AtTime
from kumabayes._numerics.arrays import Array, Number, Values, quiet
from kumabayes._numerics.elementary import log_add
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.namespace import xp

#: The cumulative hazards of the quartiles.
_QUARTILES = np.log(-np.log([0.75, 0.25]))
#: Past this cumulative hazard, rounding in it outweighs the error of 1/h for the residual life.
_LOG_WORN = math.log(1e8)
#: Lives whose logs spread less than this are all as long as their median.
_SHARP = 1e-7


def _closed(life: Life, power: int) -> Number | None:
    """log E X^power, if the family has it in closed form."""
    return life.log_moment(power)


def bulk(first: Array, third: Array) -> tuple[Array, Array]:
    """A centre and a spread for an integral, from two quartiles."""
    return (first + third) / 2, np.maximum(third - first, 1e-9 * np.abs(first))


class _OfLife(Placed):
    may_diverge = True
    of_life = True

    def _plain_life(self, model: Model, values: Values) -> Life:
        return self.place.life(
            model, {name: value_of(values[name]) for name in self.place.needs(model)}
        )

    @quiet
    def _log_residual(self, model: Model, values: Values, age: float) -> Number:
        """log ∫ S(x) / S(age) dx beyond an age, over y with exp(at) = exp(age) + exp(y)."""
        family, life = model.family, self._plain_life(model, values)
        new = age == -np.inf
        worn = -np.inf if new else value_of(life.log_cumulative_hazard(np.asarray(age)))
        ends = [value_of(life.at_cumulative_hazard(np.logaddexp(worn, q))) for q in _QUARTILES]
        centre, spread = bulk(*(end + np.log(-np.expm1(age - end)) for end in ends))

        def log_f(some: Values, y: Array) -> Number:
            at = y if new else np.logaddexp(age, y)
            log_slope: Array = log_time_slope(family, at) + y - at
            return self.place.life(model, some).log_sf(at) + log_slope

        needed = {name: values[name] for name in self.place.needs(model)}
        old = np.asarray(worn > _LOG_WORN)
        sharp = (spread < _SHARP) & (not family.support.bounded)
        area = log_integral(log_f, needed, np.where(old | sharp, np.nan, centre), spread)
        if new:
            return replaced(area, sharp, centre)
        life = self.place.life(model, values)
        residual = replaced(area - life.log_sf(np.asarray(age)), sharp, centre)
        return replaced(residual, old, -value_of(life.log_hazard(np.asarray(age))))

    def _log_mean(self, model: Model, values: Values) -> Number:
        if (closed := _closed(self.place.life(model, values), 1)) is not None:
            return closed
        low = model.family.support.low
        above = self._log_residual(model, values, -np.inf)
        return log_add(above, math.log(low) if low else -math.inf)

    @quiet
    def _log_sd(self, model: Model, values: Values, *, relative: bool) -> Number:
        log_mean = self._log_mean(model, values)
        if (second := _closed(self.place.life(model, values), 2)) is not None:
            log = second * 0.5 + xp.log1mexp(log_mean * 2.0 - second) * 0.5
            return replaced(log - log_mean if relative else log, value_of(second) == np.inf, np.inf)
        family, life, support = model.family, self._plain_life(model, values), model.family.support

        def log_f(some: Values, at: Array) -> Number:
            # The square about a fixed point, which is the mean, has smooth derivatives.
            gap = value_of(support.log_time(at, xp)) - value_of(some[""])
            square = 2 * (np.maximum(gap, 0) + np.log(-np.expm1(-np.abs(gap))))
            weight: Array = square + log_time_slope(family, at)
            return self.place.life(model, some).log_pdf(at) + weight

        about = value_of(log_mean)
        needed = {name: values[name] for name in self.place.needs(model)} | {"": about}
        centre, spread = bulk(*(value_of(life.at_cumulative_hazard(q)) for q in _QUARTILES))
        second = log_integral(log_f, needed, centre, spread)
        off = xp.expm1(log_mean - about)
        log = (second + xp.log1p(-off * off * xp.exp(-second))) * 0.5 + about
        infinite = (about == np.inf) | (value_of(second) == np.inf)
        return replaced(log - log_mean if relative else log, infinite, np.inf)


@dataclass(frozen=True)
class Mean(_OfLife):
    """`mean`, or `MTTF`: the mean life."""

    name = "mean"

    def range(self, model: Model) -> tuple[float, float]:
        return model.family.support.low, model.family.support.high

    @quiet
    def log(self, model: Model, values: Values) -> Number:
        return self._log_mean(model, values)

    @quiet
    def form(self, model: Model, values: Values, name: str) -> PowerOf | DecayIn | None:
        if _closed(self.place.life(model, {**values, name: np.float64(0)}), 1) is not None:
            return self.power_form(model, values, name)
        return super().form(model, values, name)


@dataclass(frozen=True)
class StandardDeviation(_OfLife):
    """`sd`: the standard deviation of life."""

    name = "sd"
    monotone = False

    def log(self, model: Model, values: Values) -> Number:
        return self._log_sd(model, values, relative=False)


@dataclass(frozen=True)
class Variation(_OfLife):
    """`cv`: the sd of life over its mean."""

    name = "cv"
    monotone = False

    def _idle(self, model: Model) -> set[str]:
        """The entries that only stretch time, and so leave a ratio of times as it is."""
        idle, groups = set(self.place.slopes(model)), self.place.groups(model)
        if len(groups) == 1 and (role := stretching(model.family)):
            idle.add(model.names_of(groups[0])[role])
        return idle

    def needs(self, model: Model) -> frozenset[str]:
        return self.place.needs(model) - self._idle(model)

    def log(self, model: Model, values: Values) -> Number:
        needed = {name: values[name] for name in self.needs(model)}
        at_unit = needed | dict.fromkeys(self._idle(model), np.float64(0))
        return self._log_sd(model, at_unit, relative=True)


@dataclass(frozen=True)
class MeanResidualLife(AtTime, _OfLife):
    """`mrl(t)`: the mean of the life that is left to a unit of age t."""

    name = "mrl"

    def __post_init__(self) -> None:
        self._check("t", positive, or_zero=True)

    def checked(self, model: Model) -> Quantity:
        at_start = self.t == model.family.support.low
        return Placed.checked(self, model) if at_start else super().checked(model)

    def log(self, model: Model, values: Values) -> Number:
        return self._log_residual(model, values, float(self.at(model)))
