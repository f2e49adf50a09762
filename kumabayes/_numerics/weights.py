"""Expectations along the first axis of a trapezoid rule, with their own error and tail checks.

The rule for far tails: going outward, an integral is cut at the first node where the weight is
under 1e-15 of its peak and the integrand under 1e-8 of its own. With no such node it is open.
"""

import math
from typing import NamedTuple

import numpy as np

from kumabayes._numerics.arrays import Array

_LOG_FAR = math.log(1e-15)
DIED = 1e-8
_LOG_DIED = math.log(DIED)
#: An end of a rule that holds less than this share of the peak needs no cut.
CLOSED = 1e-10
#: Under this spread of sT, E exp(sT) is too near 1 for its log to keep its digits.
_SLIGHT = 1e-3


class Weights(NamedTuple):
    """Normalised log weights, NaN where the density cannot be computed."""

    log: Array
    far: Array
    #: The log of their sum by the rule with every other node.
    log_half: Array
    #: The larger end's share of the peak.
    edge: Array
    #: The log of the sum that normalised them.
    log_total: Array

    @classmethod
    def of(cls, log: Array) -> "Weights":
        log = np.where(np.isfinite(log), log, np.nan)
        far = log < np.fmax.reduce(log, axis=0) + _LOG_FAR
        kept, edge = _trimmed(log, far)
        log_total, log_half, _ = _summed(kept)
        return cls(log - log_total, far, log_half, edge, log_total)

    @property
    def values(self) -> Array:
        return np.asarray(np.fmax(np.exp(np.minimum(self.log, 0.0)), 0.0))

    def take(self, replications: Array | slice) -> "Weights":
        return Weights(*(part[..., replications] for part in self))


class Tilted(NamedTuple):
    """log E exp(sT) / s, with what is needed to judge it."""

    value: Array
    #: Its distance from the value by every other node.
    error: Array
    edge: Array
    #: The rough sd of T.
    spread: Array
    #: Each node's share of the integral.
    shares: Array


def _trimmed(log: Array, far: Array) -> tuple[Array, Array]:
    """The log integrand with -∞ past each cut, and the share of the peak at an uncut end."""
    if len(log) == 1:
        return log, np.zeros(log.shape[1:])
    edge = np.exp(np.maximum(log[0], log[-1]) - log.max(axis=0))
    unsure = ~(edge < CLOSED)
    if not unsure.any():
        return log, edge
    some, distant, middle = (
        log[:, unsure],
        np.broadcast_to(far, log.shape)[:, unsure],
        len(log) // 2,
    )
    peak = np.fmax.reduce(np.where(distant, -np.inf, some), axis=0)
    ends = []
    for outward in (np.s_[middle:], np.s_[middle::-1]):
        side = some[outward]
        highest = np.maximum(np.maximum.accumulate(side, axis=0), peak)
        died = distant[outward] & ((side - highest < _LOG_DIED) | (side == -np.inf))
        dropped = np.logical_or.accumulate(died | np.isnan(side), axis=0)
        dropped[0] = False
        last = side[(~dropped).sum(axis=0) - 1, np.arange(side.shape[1])]
        ends.append(np.where(died.any(axis=0), -np.inf, last))
        side[dropped] = -np.inf
    log = log.copy()
    log[:, unsure] = some
    end = np.maximum(*ends)
    edge[unsure] = np.where(end == -np.inf, 0.0, np.exp(end - some.max(axis=0)))
    return log, edge


def _summed(log: Array) -> tuple[Array, Array, Array]:
    """The log sum, the log of the half rule's sum over it, and each node's share."""
    if len(log) == 1:
        return log[0], np.zeros(log.shape[1:]), np.ones_like(log)
    top = log.max(axis=0)
    shares = np.exp(log - np.where(np.isinf(top), 0.0, top))
    even, odd = shares[::2].sum(axis=0), shares[1::2].sum(axis=0)
    total = even + odd
    shares /= total
    log_total = np.where(np.isinf(top), top, top + np.log(total))
    return log_total, np.where(np.isinf(top), 0.0, np.log(2 * even / total)), shares


def tilted(weights: Weights, values: Array, s: float, one_sd: int) -> Tilted:
    """log E exp(sT) / s, where T has `values` and moves by about an sd in `one_sd` nodes."""
    nothing = np.zeros(values.shape[1:])
    if len(values) == 1:
        return Tilted(values[0], nothing, nothing, nothing, np.ones_like(values))
    middle = len(values) // 2
    spread = np.abs(values[[middle - one_sd, middle + one_sd]] - values[middle]).max(axis=0)
    slight = abs(s) * spread < _SLIGHT
    if slight.all():
        return _slightly_tilted(weights.log, weights.far, weights.log_half, values, s, spread)
    kept, edge = _trimmed(weights.log + s * values, weights.far)
    log_total, log_half, shares = _summed(kept)
    error = np.abs((log_half - weights.log_half) / s)
    result = Tilted(log_total / s, error, edge, spread, shares)
    if slight.any():
        log, far = (np.broadcast_to(part, values.shape)[:, slight] for part in weights[:2])
        half = np.broadcast_to(weights.log_half, slight.shape)[slight]
        better = _slightly_tilted(log, far, half, values[:, slight], s, spread[slight])
        for whole, part in zip(result, better, strict=True):
            whole[..., slight] = part
    return result


def _slightly_tilted(
    log: Array, far: Array, log_half: Array, values: Array, s: float, spread: Array
) -> Tilted:
    """The same through E expm1(s(T - centre)), whose tails must vanish as well."""
    centre = values[len(values) // 2]
    exponent = s * (values - centre)
    excess = np.expm1(exponent) / s
    log_size = np.where(exponent > 40, exponent - math.log(abs(s)), np.log(np.abs(excess)))
    unit = np.log(np.maximum(spread, 1e-9 * np.abs(centre)) + 1e-300)
    kept, edge = _trimmed(log + np.logaddexp(exponent, log_size - unit), far)
    terms = np.where(kept > -np.inf, np.copysign(np.exp(log + log_size), excess), 0.0)
    mean, half = terms.sum(axis=0), 2 * terms[::2].sum(axis=0) / np.exp(log_half)
    tilt, _, shares = _summed(np.where(kept > -np.inf, log + exponent, -np.inf))
    # A far tail can make the tilt large after all.
    large = np.abs(tilt) > 0.1
    value = np.where(large, tilt, np.log1p(s * mean)) / s
    error = np.abs(mean - half) / np.where(large, np.exp(tilt), 1.0)
    return Tilted(centre + value, error, edge, np.abs(terms).sum(axis=0), shares)
