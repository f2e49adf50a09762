"""What every loss offers: a Bayes rule and a risk, in terms of posterior moments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._model.labels import Labelled
from kumabayes._numerics.arrays import Array, quiet


class Moment(NamedTuple):
    """A posterior expectation, held as (1/s) log E exp(sT). T is log u if `of_log`, else u.

    So `Moment(1.0)` is log E u. Dividing by s makes it tend to E T as s tends to 0, and a rule
    loses no digits to cancellation there.
    """

    s: float
    of_log: bool = True


MEAN = Moment(1.0)
#: Small enough to be the limit at 0 in double precision.
LIMIT = 1e-30
#: The mean and the variance of a quantity that has no log.
SIGNED_MEAN, VARIANCE = Moment(LIMIT, of_log=False), Moment(0.0, of_log=False)

Moments = Callable[[Moment], Array]


@dataclass(frozen=True)
class Loss(Labelled):
    """A loss function: what it costs to estimate a quantity u as û.

    Calling it with `(estimate, truth)` returns that cost. A Bayes method reports the û with the
    least posterior expected loss, which is called the loss's rule. E is the posterior mean.
    """

    @quiet
    def __call__(self, estimate: ArrayLike, truth: ArrayLike) -> Any:
        return self._loss(np.asarray(estimate, float), np.asarray(truth, float))[()]

    @property
    def signed(self) -> "Loss | None":
        """The form of this loss for a quantity that can be negative, or None if it has none."""
        return None

    @property
    def needs_positive(self) -> bool:
        return self.signed is None

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray(np.abs(estimate - truth))

    @property
    def terms(self) -> dict[Moment, float]:
        """The weight of each moment in the rule, or in its log. Empty for the median."""
        return {}

    def rule(self, moment: Moments) -> Array:
        total = np.asarray(sum(weight * moment(item) for item, weight in self.terms.items()))
        return np.exp(total) if next(iter(self.terms)).of_log else total

    def risk(self, moment: Moments) -> Array:
        """The posterior expected loss of the rule's own estimate."""
        raise TypeError("the risk of the median needs more than moments")
