"""A family at given values of its parameters, with the methods of SciPy's frozen distributions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._model.errors import InputError, shown, whole
from kumabayes._model.families import evaluation
from kumabayes._model.families.law import Law
from kumabayes._model.families.moments import about
from kumabayes._model.labels import label_of
from kumabayes._numerics.arrays import Array, Values, quiet
from kumabayes._numerics.jets import value_of

#: Panels in log H, where H = -log S is a unit exponential. They leave out 1e-290 of each tail.
_EDGES = np.sinh(np.linspace(-7.2, 2.57, 80))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Frozen:
    """One distribution, or an array of them. `Family.freeze` and `Fit.distribution` make it.

    Attributes:
        family: The family.
        kwds: The value of each parameter.
    """

    def __init__(self, family: Law, values: Values) -> None:
        columns = np.broadcast_arrays(*(value_of(values[name]) for name in family.parameters))
        self.family, self._shape = family, columns[0].shape
        self._values = dict(zip(family.parameters, columns, strict=True))
        self.kwds: dict[str, Any] = {
            name: family.domains[name].value(v[()]) for name, v in self._values.items()
        }

    def __repr__(self) -> str:
        given = (
            f"{name}={value if np.ndim(value) else label_of(float(f'{value:.6g}'))}"
            for name, value in self.kwds.items()
        )
        return f"<{self.family.name} with {', '.join(given)}>"

    def _at(self, function: Callable[..., Any], x: ArrayLike, **more: Any) -> Any:
        return function(self.family, *evaluation.broadcast(x, self._values), **more)

    def logpdf(self, x: ArrayLike) -> Any:
        """log f(x). At the atom of `zero_inflated`, the log of its mass."""
        return self._at(evaluation.log_pdf, x)

    def logcdf(self, x: ArrayLike) -> Any:
        """log F(x)."""
        return self._at(evaluation.log_cdf, x)

    def logsf(self, x: ArrayLike) -> Any:
        """log S(x)."""
        return self._at(evaluation.log_sf, x)

    @quiet
    def pdf(self, x: ArrayLike) -> Any:
        """The density f(x)."""
        return np.exp(self.logpdf(x))

    @quiet
    def cdf(self, x: ArrayLike) -> Any:
        """The distribution function F(x)."""
        return np.exp(self.logcdf(x))

    @quiet
    def sf(self, x: ArrayLike) -> Any:
        """The reliability S(x)."""
        return np.exp(self.logsf(x))

    @quiet
    def hazard(self, x: ArrayLike) -> Any:
        """The hazard rate f(x) / S(x)."""
        return np.exp(self._at(evaluation.log_hazard, x))

    def ppf(self, q: ArrayLike) -> Any:
        """The time by which the share `q` of units has failed."""
        return self._at(evaluation.quantile, q)

    def isf(self, q: ArrayLike) -> Any:
        """The time that the share `q` of units outlives."""
        return self._at(evaluation.quantile, q, upper=True)

    def median(self) -> Any:
        """The median life."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The range that holds this share of the lives, with equal tails."""
        share = evaluation.checked_shares(confidence)
        return self.ppf((1 - share) / 2), self.isf((1 - share) / 2)

    def support(self) -> tuple[Any, Any]:
        """The least and the greatest life."""
        return self.ppf(0.0), self.ppf(1.0)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random lives. `random_state` is a seed or a NumPy generator. A cured unit's life is ∞."""
        legacy = isinstance(random_state, np.random.RandomState)
        try:
            rng = random_state if legacy else np.random.default_rng(random_state)
            shares = np.asarray(rng.random(self._shape if size is None else size))
            np.broadcast_to(np.empty(self._shape), shares.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Cannot draw with size={shown(size)} and random_state={shown(random_state)}, for "
                f"parameters of the shape {self._shape}: {error}"
            ) from None
        return self.ppf(shares)

    def mean(self) -> Any:
        """The mean life, which may be infinite."""
        return self._central(1)[0][()]

    def var(self) -> Any:
        """The variance, which may be infinite."""
        return self._central(2)[1][()]

    def std(self) -> Any:
        """The standard deviation."""
        return np.sqrt(self.var())

    @quiet
    def stats(self, moments: str = "mv") -> Any:
        """Some of the mean (m), variance (v), skewness (s) and excess kurtosis (k), as in SciPy."""
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise InputError(f"moments must be some of the letters mvsk, got {shown(moments)}.")
        found = self._central(1 + max(map("mvsk".index, moments)))
        found[2:] = [m / found[1] ** (k / 2) - 3 * (k == 4) for k, m in enumerate(found[2:], 3)]
        chosen = tuple(found[k][()] for k, letter in enumerate("mvsk") if letter in moments)
        return chosen if len(chosen) > 1 else chosen[0]

    @quiet
    def moment(self, order: int) -> Any:
        """E X^order, for a whole order."""
        if not (order := whole("order", order)):
            return np.ones(self._shape)[()]
        origin, moments = self._moments(order)
        return np.asarray(about(-origin, moments)[-1])[()]

    @quiet
    def _central(self, count: int) -> list[Array]:
        origin, moments = self._moments(count)
        found = [origin + moments[0], *about(moments[0], moments)[1:]]
        return [np.array(np.broadcast_to(value_of(each), self._shape)) for each in found]

    def _moments(self, count: int) -> tuple[Any, list[Any]]:
        if self.family.has_moments:
            return self.family.moments(count, self._values)
        medians, each = np.asarray(self.median()), []
        for index in np.ndindex(self._shape):
            values = {name: column[index] for name, column in self._values.items()}
            median = float(medians[index])
            each.append([_integrated(self.family, values, median, k + 1) for k in range(count)])
        return medians, list(np.moveaxis(np.reshape(each, (*self._shape, count)), -1, 0))


def _integrated(law: Law, values: Values, origin: float, order: int) -> float:
    """E (X - origin)^order, as an integral of the quantile function. It is ±∞ if it diverges."""

    def integrand(log_h: Array) -> Array:
        distance = law.time(law.at_cumulative_hazard(log_h, values)) - origin
        size = np.exp(order * np.log(np.abs(distance)) + log_h - np.exp(log_h))
        return np.asarray(np.sign(distance) ** order * size)

    def areas(left: Array, width: Array) -> Array:
        return np.asarray(
            integrand(left[:, None] + width[:, None] * (1 + _NODES) / 2) @ _WEIGHTS * width / 2
        )

    # Each tail is followed until its quantiles overflow, and must have died away by then.
    heights = integrand(_EDGES)
    edges, heights = _EDGES[np.isfinite(heights)], heights[np.isfinite(heights)]
    if len(edges) < 2:
        return math.nan
    size = np.abs(heights).max()
    beyond = 0.0
    for last, before in (heights[:2], heights[:-3:-1]):
        if abs(last) > 1e-9 * size:
            beyond += last * math.inf if abs(last) >= abs(before) * (1 - 1e-9) else math.nan
    if beyond:
        return beyond
    left, width = edges[:-1], np.diff(edges)
    total, coarse = 0.0, areas(left, width)
    for _ in range(40):  # halve the panels that have not settled, as at a kink
        left, width = np.r_[left, left + width / 2], np.r_[width, width] / 2
        fine = areas(left, width)
        unsettled = np.tile(np.abs(fine.reshape(2, -1).sum(axis=0) - coarse) > 1e-11 * size, 2)
        total += fine[~unsettled].sum()
        left, width, coarse = left[unsettled], width[unsettled], fine[unsettled]
        if not 0 < len(left) < 2000:
            break
    return float(total + coarse.sum())
