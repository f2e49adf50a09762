"""Rank regression: a straight line through the median ranks on the family's probability paper.

References: Benard and Bos-Levenbach (1953) for the positions, and Johnson (1964) for the ranks of a
censored sample.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from kumabayes._likelihood.status import Status, first_failure
from kumabayes._methods.distances import MinimumDistance, total
from kumabayes._methods.positions import Positions
from kumabayes._model.families.family import Family
from kumabayes._model.life import Conditions, Life
from kumabayes._numerics.arrays import Array, Number, Values, quiet
from kumabayes._numerics.jets import picked, value_of

#: Each paper's vertical scale, as a function of the share that has failed.
PAPERS: dict[str, Callable[[Array], Array]] = {
    "Weibull": lambda p: np.log(-np.log1p(-p)),
    "normal": special.ndtri,
    "logistic": special.logit,
    "Gumbel": lambda p: -np.log(-np.log(p)),
    "exponential": lambda p: -np.log1p(-p),
}
_SHARES = np.array([0.02, 0.2, 0.5, 0.8, 0.98])


def _unshifted(family: Family) -> Family:
    return family.parts[0].family if family.wrapper == "shifted" else family


@quiet
def paper_of(family: Family) -> str | None:
    """The paper on which a family, less any threshold, is straight whatever its parameters.

    Time's coordinate runs across it. The answer comes from the quantiles, not from the name, so a
    family that a user typed has its paper too.
    """
    family = _unshifted(family)
    trials = {
        name: np.array([[0.3], [-0.5]]) + 0.17 * index
        for index, name in enumerate(family.parameters)
    }
    across = np.diff(value_of(family.quantile_at(_SHARES, trials)), axis=-1)
    for name, paper in PAPERS.items():
        slopes = across / np.diff(paper(_SHARES))
        if np.allclose(slopes, slopes[..., :1], rtol=1e-7, atol=0):
            return name
    return None


def _across(family: Family, values: Values, at: Array) -> Number:
    """Where some times lie across the paper, which starts at any threshold."""
    if family.wrapper != "shifted":
        return at
    return _unshifted(family).support.coordinate_at(at - values[family.added[0]])


class _RankRegression(MinimumDistance):
    @cached_property
    def _paper(self) -> str | None:
        return paper_of(self.model.family)

    @cached_property
    def _refusal(self) -> Array:
        return first_failure(super()._refusal, Status.NO_PAPER * (self._paper is None))

    def _line(self, life: Life, positions: Positions) -> tuple[Number, Number, Number]:
        """Each point's place across the paper, its distance right of the line, and the line's run
        for a rise of 1.
        """
        paper, family, values = PAPERS[self._paper or ""], life.family, life.values
        across = _across(family, values, positions.at)
        if family.wrapper == "shifted":
            family, values = _unshifted(family), family.parts[0].values(values)
        low, high = (family.quantile_at(p, values) for p in _SHARES[[1, 3]])
        below, above = paper(_SHARES[[1, 3]])
        run = (high - low) * (1 / (above - below))
        return across, across - low - run * (paper(positions.median) - below), run

    def positions(self, group: str = "") -> tuple[Array, Array]:
        """The first replication's failure times in a group, and the median rank of each."""
        own = self._positions[group]
        held = own.weight[0] > 0
        return self.model.family.support.time(own.at[0, held]), own.median[0, held]

    @quiet
    def correlation_in(self, group: str = "") -> float:
        """The correlation of a group's points on probability paper. NaN unless two times differ."""
        own = self._positions[group]
        if own.distinct[0] < 2 or self._paper is None:
            return np.nan
        values = {name: picked(value, 0) for name, value in self.values.items()}
        life, held = Conditions(group or None).life(self.model, values), own.weight[0] > 0
        across = value_of(_across(life.family, life.values, own.at[0, held]))
        return float(np.corrcoef(across, PAPERS[self._paper](own.median[0, held]))[0, 1])

    @property
    def correlation(self) -> float | dict[str, float]:
        """That of the first replication's points, by group if there are groups."""
        if not self.model.column:
            return self.correlation_in()
        return {group: self.correlation_in(group) for group in self.model.groups}


class OnY(_RankRegression):
    """`rry`: the squared vertical distances."""

    def distance(self, life: Life, positions: Positions) -> Number:
        _, miss, run = self._line(life, positions)
        return total(miss * miss / (run * run), positions.weight)


class OnX(_RankRegression):
    """`rrx`: the squared horizontal distances."""

    def distance(self, life: Life, positions: Positions) -> Number:
        across, miss, _ = self._line(life, positions)
        squares, weight = total(miss * miss, positions.weight), positions.weight
        if life.family.wrapper != "shifted" or len(life.family.parameters) < 3:
            return squares
        # A far threshold would squeeze all the distances to nothing, so they are taken relative to
        # the points' own spread. The threshold then gives the highest correlation, as is usual.
        share = weight / weight.sum(axis=1, keepdims=True)
        centred = across - picked(total(across, share), np.s_[:, None])
        return squares / total(centred * centred, share)
