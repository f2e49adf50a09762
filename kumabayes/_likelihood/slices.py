"""The log-likelihood as a function of the multiplier alone, once the sums over units are done."""

from typing import NamedTuple

import numpy as np

from kumabayes._numerics.arrays import Array, Number, blocks
from kumabayes._numerics.elementary import log_add
from kumabayes._numerics.jets import joined, linear, picked, value_of
from kumabayes._numerics.namespace import xp


class Slice(NamedTuple):
    """The log-likelihood at given values of the rest, as a function of b, the multiplier's log.

    It is base + failures·b - exp(b)·D + Σ counts·log(1 - exp(-exp(b + others))). The sum covers
    units censored on the other side than the family's own, and the width of each interval.
    """

    base: Number
    failures: Array
    log_exposure: Number
    #: 0, or `LOG_ZERO` if D is 0. `log_exposure` then holds only a scale for the multiplier.
    log_exposed: Array | float
    others: Number
    counts: Array

    def __call__(self, b: Number) -> Number:
        """`b` may have more axes, in front of the points' own."""
        total: Number = (
            self.base + b * self.failures - xp.exp(b + (self.log_exposure + self.log_exposed))
        )
        if not self.counts.shape[1]:
            return total
        column = linear(lambda part: np.asarray(part)[..., None], b)
        for block in blocks(self.counts.shape[1], np.size(value_of(total)), 2**17):
            total = total + self._other_side(column, block)
        return total

    def _other_side(self, b: Number, block: slice) -> Number:
        terms = xp.log_other_tail(b + picked(self.others, (slice(None), block)))
        counts = self.counts[:, block]
        return linear(lambda part: np.einsum("...j,...j", part, counts), terms)

    def shifted(self, shift: Number) -> "Slice":
        """The same function, of b + shift."""
        others = self.others
        if self.counts.shape[1]:
            others = others - picked(shift, (..., None))
        return self._replace(
            base=self.base - shift * self.failures,
            log_exposure=self.log_exposure - shift,
            others=others,
        )

    def take(self, points: Array) -> "Slice":
        return Slice._make(picked(part, points) for part in self)

    def plus(self, other: "Slice") -> "Slice":
        """The sum of two groups' slices, which share their multiplier."""
        exposed = np.maximum(self.log_exposed, other.log_exposed)
        one, two = (part.log_exposure + (part.log_exposed - exposed) for part in (self, other))
        return Slice(
            self.base + other.base,
            self.failures + other.failures,
            log_add(one, two),
            exposed,
            joined([self.others, other.others], axis=1),
            np.hstack([self.counts, other.counts]),
        )
