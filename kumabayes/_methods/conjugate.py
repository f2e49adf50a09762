"""A multiplier's gamma posterior in closed form, without cancellation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from kumabayes._model.losses import Moment
from kumabayes._model.priors.gamma import LOG_TINY, log_gamma_quantile
from kumabayes._model.quantities import DecayIn, PowerOf
from kumabayes._numerics.arrays import Array, Number
from kumabayes._numerics.jets import X, derivative, value_of, variable
from kumabayes._numerics.namespace import xp
from kumabayes._numerics.roots import solve_increasing

#: A quantity's score, as a function of the multiplier's log.
Score = Callable[[Number], Number]

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 10
#: Past this |s|, the series for a reliability is long and may cancel.
_SERIES_TO = 2.0


def log_rising(x: Array, q: Array | float) -> Array:
    """log(Γ(x + q) / Γ(x)) to full relative accuracy, also for a tiny q or a huge x."""
    if np.ndim(q) == 0 and q in (1, 2, -1, -2):
        steps = range(int(q)) if q > 0 else range(int(q), 0)
        total = math.copysign(1, q) * sum(np.log(x + step) for step in steps)
        return np.where(x + q > 0, total, np.inf)
    raised = _STIRLING_FROM if np.any(np.minimum(x, x + q) < _STIRLING_FROM) else 0
    z = x + raised
    growth = np.log1p(q / z)
    total = (z - 0.5) * growth - q + q * np.log(z + q)
    for term, coefficient in enumerate(_STIRLING):
        power = -1 - 2 * term
        total = total + coefficient * z**power * np.expm1(power * growth)
    for step in range(raised):
        total = total - np.log1p(q / (x + step))
    return np.where(x + q > 0, total, np.inf)


class GammaPosterior(NamedTuple):
    """That of a multiplier when nothing else is unknown, for scores that move one way with it."""

    shape: Array
    log_scale: Array

    def of(self, replications: Array) -> "GammaPosterior":
        return GammaPosterior(self.shape[replications], self.log_scale[replications])

    def sloped(self, score: Score, log_gamma: Array) -> tuple[Array, Array]:
        jet = score(variable(log_gamma + self.log_scale, X, 1))
        return value_of(jet), derivative(jet, X) + np.zeros_like(log_gamma)

    def guide(self, score: Score) -> tuple[Array, Array]:
        """A rough centre of the score, and its move for an sd of the log, with its sign."""
        shape = np.maximum(self.shape, 1.0)
        centre, slope = self.sloped(score, np.log(shape))
        return centre, slope / np.sqrt(shape)

    def quantiles(self, score: Score, p: Array) -> Array:
        """The scores at a column of probabilities."""
        tails = [log_gamma_quantile(self.shape, p), log_gamma_quantile(self.shape, p, upper=True)]
        scores = value_of(score(np.array(tails) + self.log_scale))
        return np.asarray(np.where(p < 0.5, scores.min(axis=0), scores.max(axis=0)))

    def cdf(self, score: Score, targets: Array) -> Array:
        """Replications × (cdf, density) of the score."""
        sign = np.where(self.guide(score)[1] < 0, -1.0, 1.0)

        def excess(some: Array, log_gamma: Array) -> tuple[Array, Array]:
            value, slope = self.of(some).sloped(score, log_gamma)
            return sign[some] * (value - targets[some]), sign[some] * slope

        log = solve_increasing(excess, np.log(np.maximum(self.shape, 1.0)), reach=1e30)
        power = np.exp(self.shape * log - np.exp(log) - special.gammaln(self.shape + 1))
        below = np.where(log < LOG_TINY, power, special.gammainc(self.shape, np.exp(log)))
        density = np.nan_to_num(power * self.shape / np.abs(self.sloped(score, log)[1]))
        return np.stack([np.where(sign > 0, below, 1 - below), density], axis=1)


def _cumulant(shape: Array, log_scale: Array, s: float) -> Array:
    """log E exp(s V) / s for a gamma variable V."""
    log = log_scale + math.log(abs(s))
    if s < 0:
        return np.asarray(shape * np.logaddexp(0.0, log) / -s)
    return np.where(log >= 0, np.inf, shape * xp.log1mexp(log) / -s)


def _decay_series(shape: Array, log_scale: Array, s: float) -> Array:
    """log E exp(s exp(-V)) / s for a gamma variable V, by the powers of s."""
    scale, total, power, factor = np.exp(log_scale), np.zeros(()), 1, 1.0
    while abs(factor) > 1e-14:
        total = total + factor * np.exp(np.log1p(power * scale) * -shape)
        power += 1
        factor *= s / power
    return np.asarray(np.log1p(s * total) / s)


def conditional_moment(
    form: PowerOf | DecayIn | None, moment: Moment, shape: Array, log_scale: Array
) -> Array | None:
    """A moment given all but a multiplier of that shape and scale. None with no closed form."""
    s = moment.s
    if isinstance(form, DecayIn) and moment.of_log:
        return -_cumulant(shape, log_scale + value_of(form.log_rate), -s)
    if isinstance(form, DecayIn) and abs(s) <= _SERIES_TO:
        return _decay_series(shape, log_scale + value_of(form.log_rate), s)
    if not isinstance(form, PowerOf):
        return None
    log_factor, power = map(value_of, form)
    if np.ndim(power) == 0 and power == 0:
        return np.asarray(log_factor if moment.of_log else np.exp(log_factor))
    if moment.of_log:
        return np.asarray(log_factor + power * log_scale + log_rising(shape, s * power) / s)
    if np.ndim(power) == 0 and power == 1:
        return _cumulant(shape, log_scale + log_factor, s)
    return None
