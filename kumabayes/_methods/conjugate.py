"""Moments of a gamma posterior of β in closed form, without cancellation."""

import math

import numpy as np
from scipy import special

from kumabayes._core.arrays import Array, Number
from kumabayes._core.losses import Moment
from kumabayes._core.namespace import xp
from kumabayes._core.quantities import DecayInBeta, PowerOfBeta

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 10
#: Past this |s|, the series for a reliability is long and may cancel.
_SERIES_TO = 2.0


def log_rising(x: Array, q: Number) -> Array:
    """log(Γ(x + q) / Γ(x)) to full relative accuracy, also for a tiny q or a huge x."""
    if np.ndim(q) == 0 and q in (1, 2, -1, -2):
        steps = range(int(q)) if q > 0 else range(int(q), 0)
        total = math.copysign(1, q) * sum(np.log(x + step) for step in steps)
        return np.where(x + q > 0, total, np.inf)
    raised = _STIRLING_FROM * bool(np.any(np.minimum(x, x + q) < _STIRLING_FROM))
    z = x + raised
    growth = np.log1p(q / z)
    total = (z - 0.5) * growth - q + q * np.log(z + q)
    for term, coefficient in enumerate(_STIRLING):
        power = -1 - 2 * term
        total = total + coefficient * z**power * np.expm1(power * growth)
    for step in range(raised):
        total = total - np.log1p(q / (x + step))
    return np.where(x + q > 0, total, np.inf)


def log_gamma_tails(shape: Array, p: Array) -> Array:
    """The logs of the values of a standard gamma variable with p below, and with p above."""
    tails = np.log([special.gammaincinv(shape, p), special.gammainccinv(shape, p)])
    near_zero = (np.log([p, 1 - p]) + special.gammaln(shape + 1)) / shape
    return np.where(near_zero < -100, near_zero, tails)


def _cumulant(shape: Array, log_scale: Array, s: float) -> Array:
    """log E exp(s V) / s for a gamma variable V."""
    log = log_scale + math.log(abs(s))
    if s < 0:
        return np.asarray(shape * xp.log1pexp(log) / -s)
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
    form: PowerOfBeta | DecayInBeta | None, moment: Moment, shape: Array, log_scale: Array
) -> Array | None:
    """A moment given α, where β is gamma with that shape and scale. None with no closed form."""
    s = moment.s
    if isinstance(form, DecayInBeta) and moment.of_log:
        return -_cumulant(shape, log_scale + form.log_rate, -s)
    if isinstance(form, DecayInBeta) and abs(s) <= _SERIES_TO:
        return _decay_series(shape, log_scale + form.log_rate, s)
    if not isinstance(form, PowerOfBeta):
        return None
    log_factor, power = form
    if np.ndim(power) == 0 and power == 0:
        return np.asarray(log_factor if moment.of_log else np.exp(log_factor))
    if moment.of_log:
        return np.asarray(log_factor + power * log_scale + log_rising(shape, s * power) / s)
    if np.ndim(power) == 0 and power == 1:
        return _cumulant(shape, log_scale + log_factor, s)
    return None
