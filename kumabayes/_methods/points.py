"""Estimates from points that stand for a posterior: draws, or the nodes of a randomised rule."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._likelihood.status import Result, Status
from kumabayes._methods.moments import MomentEstimator
from kumabayes._model.losses import Moment
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, Values, quiet
from kumabayes._numerics.jets import value_of

#: Stands for an infinite log where two are subtracted.
_HUGE = 1e300
#: How many quantities' series are kept.
_KEPT = 16


class FromPoints(MomentEstimator, ABC):
    """A quantity's series is replications × points of its log if it has one, else of itself."""

    kinds = ("equal_tailed", "hdi")
    #: The points of each replication.
    _count: int
    _evaluated: dict[Quantity, Array]

    @abstractmethod
    def _points(self, needs: frozenset[str], replications: Array) -> Values:
        """Some replications × points of the free values."""

    @abstractmethod
    def _mean(self, series: Array) -> Array: ...

    @abstractmethod
    def _ranked(self, series: Array, shares: Sequence[float]) -> Array:
        """Replications × shares of a series' quantiles."""

    @abstractmethod
    def _candidates(self, series: Array, prob: float) -> tuple[Array, Array]:
        """Replications × candidates of the two ends of intervals that hold `prob`."""

    def _status_of(self, quantity: Quantity) -> Array:
        return self.status

    @quiet
    def _series(self, quantity: Quantity) -> Array:
        if quantity not in self._evaluated:
            if len(self._evaluated) >= _KEPT:
                del self._evaluated[next(iter(self._evaluated))]
            replications = np.flatnonzero(self._status_of(quantity) == 0)
            series = np.full((self.problem.size, self._count), np.nan)
            if len(replications):
                form = quantity.log if quantity.positive(self.model) else quantity.value
                values = self._points(quantity.needs(self.model), replications)
                series[replications] = value_of(form(self.model, values))
            self._evaluated[quantity] = np.clip(series, -_HUGE, _HUGE)
        return self._evaluated[quantity]

    def _natural(self, quantity: Quantity, series: Array) -> Array:
        return np.exp(series) if quantity.positive(self.model) else series

    def _quantile_of(self, quantity: Quantity, ranked: Array) -> Array:
        """A quantile of the series as one of the quantity, with its infinities restored."""
        return self._natural(
            quantity, np.where(np.abs(ranked) > _HUGE / 1e50, ranked * np.inf, ranked)
        )

    def _tilted(self, quantity: Quantity, moment: Moment) -> tuple[Array, Array]:
        """The T at which sT is largest, and expm1 of s times each T's distance from it.

        That neither overflows for a large s, nor loses its digits as s tends to 0.
        """
        series = self._series(quantity)
        values = series if moment.of_log else self._natural(quantity, series)
        top = values.max(axis=1) if moment.s > 0 else values.min(axis=1)
        gap = np.where(values == top[:, None], 0.0, values - top[:, None])
        return top, np.expm1(moment.s * gap)

    def _moment(self, quantity: Quantity, moment: Moment) -> Result:
        top, excess = self._tilted(quantity, moment)
        endless = (top >= _HUGE) & quantity.may_diverge
        value = top + np.log1p(self._mean(excess)) / moment.s
        return Result.of(
            value,
            self._status_of(quantity),
            endless * Status[quantity.why_infinite],
            np.isnan(top) * Status.NO_VALUE,
        )

    def _variance(self, quantity: Quantity) -> Result:
        series = self._series(quantity)
        variance = self._mean((series - self._mean(series)[:, None]) ** 2)
        return Result.of(variance, self._status_of(quantity))

    def _distance(self, quantity: Quantity, centre: Array) -> Result:
        gaps = np.abs(self._natural(quantity, self._series(quantity)) - centre[:, None])
        return Result.of(self._mean(gaps), self._status_of(quantity))

    @quiet
    def quantile(self, quantity: Quantity, p: float) -> Result:
        value = self._quantile_of(quantity, self._ranked(self._series(quantity), [p])[:, 0])
        return self._checked_quantile(quantity, value, self._status_of(quantity))

    @quiet
    def cdf(self, quantity: Quantity, values: ArrayLike) -> Result:
        """P(quantity ≤ value), with a value for each replication."""
        series = self._series(quantity)
        below = np.asarray(values) >= self._natural(quantity, series).T
        undefined = np.isnan(series).any(axis=1) * Status.NO_VALUE
        return Result.of(self._mean(below.T), self._status_of(quantity), undefined)

    def _bounds(self, quantity: Quantity, shares: Sequence[float], kind: str) -> Result:
        series = self._series(quantity)
        if kind == "hdi" and len(shares) == 2:
            low, high = self._candidates(series, round(shares[1] - shares[0], 12))
            logs = quantity.positive(self.model)
            widths = high + np.log(-np.expm1(low - high)) if logs else high - low
            best = np.argmin(widths, axis=1)[:, None]
            ends = np.hstack([np.take_along_axis(end, best, axis=1) for end in (low, high)])
        else:
            ends = self._ranked(series, shares)
        value, status = self._checked_bounds(quantity, self._quantile_of(quantity, ends))
        return Result.of(value, self._status_of(quantity), status)
