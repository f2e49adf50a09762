"""Helpers for moments that have closed forms. A moment that diverges is +∞."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from kumabayes._numerics.arrays import Array, Number, quiet
from kumabayes._numerics.jets import Jet, linear, value_of
from kumabayes._numerics.namespace import xp
from kumabayes._numerics.special import log_gamma

#: From here on, two terms of Stirling's series are exact to rounding.
_LOG_STIRLING = float(np.log(1e3))


def log_factorial_of(u: Number) -> Number:
    """log Γ(1 + u)."""
    return log_rising(0.0, u)


@quiet
def log_rising(log_a: Number, step: Number) -> Number:
    """log Γ(a + step) - log Γ(a)."""
    a = xp.exp(log_a)
    log_end = xp.log(a + step)
    total = log_gamma(log_end) - log_gamma(log_a)
    if np.any(large := np.minimum(value_of(log_a), value_of(log_end)) > _LOG_STIRLING):
        # The difference cancels, and a itself may overflow.
        inverse = xp.exp(-log_a)
        growth = xp.log1p(step * inverse)
        over_ratio = xp.exp(-xp.log_growth(growth))
        tails = _stirling_tail(inverse * xp.exp(-growth)) - _stirling_tail(inverse)
        series = step * (log_a + growth + over_ratio - 1) - 0.5 * growth + tails
        total = _only(large, series) + _only(~large, total)
    return with_infinity(total, value_of(a + step) <= 0)


def gamma_series(count: int) -> list[float]:
    """The Taylor coefficients of Γ(1 - u), from those of its log, which are ζ(k)/k."""
    slopes, series = [0.0, np.euler_gamma, *special.zeta(np.arange(2, count))], [1.0]
    for n in range(1, count):
        series.append(float(sum(slopes[k] * series[n - k] for k in range(1, n + 1)) / n))
    return series


def with_infinity(number: Number, diverges: Array) -> Number:
    value = np.where(diverges, np.inf, value_of(number))
    return Jet(value, number.terms, number.order) if type(number) is Jet else value


@quiet
def about(point: Number, moments: Sequence[Number]) -> list[Number]:
    """E (Y - point)ᵏ for k = 1, 2, ..., from E Yᵏ."""
    found = []
    for order, moment in enumerate(moments, 1):
        total: Number = 1.0
        for k in range(1, order + 1):  # Horner's rule for the binomial sum
            total = math.comb(order, k) * moments[k - 1] - total * point
        found.append(with_infinity(total, value_of(moment) == np.inf))
    return found


def _stirling_tail(inverse: Number) -> Number:
    return inverse * (1 / 12 - inverse * inverse * (1 / 360))


def _only(mask: Array, number: Number) -> Number:
    return linear(lambda part: np.where(mask, part, 0.0), number)
