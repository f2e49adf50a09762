"""The shortest interval that holds a given probability, in a few evaluations of the cdf.

A quantity is a rising function of its score, and the score is nearly a straight line in the probit
of its cdf. So each end of the interval gets a local model of that line, the shortest interval is
found on the model, and the cdf is evaluated there to mend the model.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from kumabayes._numerics.arrays import Array

#: For some of the ends (the lower ones, then the upper) at scores: their masses and densities.
Cdf: TypeAlias = Callable[[Array, Array], Array]
#: From scores to the quantity, and to the log of its derivative by the score.
FromScore: TypeAlias = Callable[[Array], tuple[Array, Array]]

#: A split is the logit of the share of the excluded probability that lies below the interval.
_SPLITS = np.r_[-np.inf, np.arange(-12.0, 12.5), np.inf][:, None]
#: The cdf is not evaluated farther into a tail than at this split.
_FARTHEST = 7.0
#: The last step may be this long, in probits. The error that is left is about its square.
_SETTLED = 5e-4
_ROUNDS = 8


class _Ends(NamedTuple):
    """The model at each end. Arrays are (lower, upper) × 1 × replications."""

    score: Array
    probit: Array
    #: The log of dscore/dprobit, and its derivative by the probit.
    log_stride: Array
    growth: Array

    def at(self, probit: Array) -> tuple[Array, Array]:
        """The scores, and their log densities but for a constant."""
        step = probit - self.probit
        score = self.score + np.exp(self.log_stride) * step * special.exprel(self.growth * step)
        log_density = -(probit**2) / 2 - self.log_stride - self.growth * step
        return np.where(np.isinf(probit), probit, score), log_density


def _probits(split: Array, prob: float) -> Array:
    below, above = (special.ndtri((1 - prob) * special.expit(s)) for s in (split, -split))
    return np.array([below, -above])


def _best_split(ends: _Ends, prob: float, from_score: FromScore) -> Array:
    """On the model: the best of a scan, then Newton's steps to where the densities are equal."""
    low, high = from_score(ends.at(_probits(_SPLITS, prob))[0])[0]
    split = _SPLITS[np.nan_to_num(high - low, nan=np.inf, posinf=np.inf).argmin(axis=0), 0]
    for _ in range(3):
        scores, log_density = ends.at(_probits(split + np.array([[0.0], [1e-5]]), prob))
        gap, nudged = np.subtract(*(log_density - from_score(scores)[1]))
        step = np.clip(1e-5 * gap / (gap - nudged), -1, 1)
        split = np.where(np.isfinite(split), split + step, split)
    return np.asarray(split)


def shortest_scores(cdf: Cdf, start: Array, prob: float, from_score: FromScore) -> Array:
    """(lower, upper) × replications of scores, from a `start` of that shape.

    An end is infinite if the interval runs to the end of the range. Both are NaN where the search
    does not settle. It is a local search, for distributions with one mode.
    """
    size = start.shape[1]
    found, active = np.full((2, size), np.nan), np.arange(size)
    scores, before = start[:, None], None
    for _ in range(_ROUNDS):
        mass, density = cdf(np.r_[active, active + size], scores.ravel())[:2].reshape(2, 2, 1, -1)
        probit = special.ndtri(mass)
        log_stride = -(probit**2 + np.log(2 * np.pi)) / 2 - np.log(density)
        if before is None:
            growth = np.diff(log_stride, axis=0) / np.diff(probit, axis=0) + 0 * probit
        else:
            moved = probit - before.probit
            secant = (log_stride - before.log_stride) / moved
            growth = np.where(np.abs(moved) > _SETTLED / 2, secant, before.growth)
        ends = _Ends(scores, probit, log_stride, growth)
        split = _best_split(ends, prob, from_score)[None]
        wanted, reached = (
            _probits(split, prob),
            _probits(np.clip(split, -_FARTHEST, _FARTHEST), prob),
        )
        step = np.abs(reached - probit).max(axis=(0, 1))
        settled = (step < _SETTLED) & (before is not None)
        done = settled & ((np.abs(split[0]) < _FARTHEST) | np.isinf(split[0]))
        found[:, active[done]] = ends.at(wanted)[0][:, 0, done]
        going = ~settled & np.isfinite(step)
        if not len(active := active[going]):
            break
        scores, before = ends.at(reached)[0][..., going], _Ends._make(p[..., going] for p in ends)
    return found
