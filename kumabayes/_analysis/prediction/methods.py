"""The methods of a `Fit` that predict."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._analysis.interval import Interval
from kumabayes._data.cells import as_numbers
from kumabayes._data.sample import Sample
from kumabayes._methods.base import Estimator
from kumabayes._model.errors import InputError, positive, probability
from kumabayes._model.life import conditions_of
from kumabayes._model.losses import Loss, as_loss
from kumabayes._model.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from kumabayes._analysis.prediction.counts import Count
    from kumabayes._analysis.prediction.future import FutureFailure


class Predicting:
    """The base class that gives `Fit` its predictions. Each loads its module on first use."""

    sample: Sample
    model: Model
    estimator: Estimator

    def _failure(
        self,
        rank: int,
        size: int,
        survived: float,
        group: str | None,
        stress: Mapping[str, float] | None,
    ) -> "FutureFailure":
        from kumabayes._analysis.prediction.future import FutureFailure

        place = conditions_of(self.model, group, stress)
        if not place.needs(self.model) <= {*self.model.parameters, *self.model.unseen}:
            raise InputError(
                f"Life differs with {self.model.column!r}: name the group, as in "
                f"group={self.model.groups[0]!r} (--group)."
                if place.group is None
                else "A group not yet seen needs each parameter shared, or given one proper prior."
            )
        return FutureFailure.checked(self.model, place, rank, size, survived)

    def predict(
        self,
        rank: int,
        size: int,
        probs: ArrayLike = (0.025, 0.5, 0.975),
        *,
        survived: float = 0,
        group: str | None = None,
        stress: Mapping[str, float] | None = None,
    ) -> Any:
        """Quantiles of the time of the `rank`-th failure among `size` future units.

        P(Y ≤ y) = E I_F(y)(rank, size - rank + 1). With `survived`, the units have already lived
        that long. `mle` plugs in its estimates, so its quantiles leave out their uncertainty.

        Examples:
            >>> fit = kb.fit(kb.datasets.shasta(), kb.Model("kumaraswamy"))
            >>> fit.predict(1, 10, [0.025, 0.975]).round(3).tolist()
            [0.103, 0.512]
        """
        from kumabayes._analysis.prediction.times import predictive_quantile

        failure = self._failure(rank, size, survived, group, stress)
        levels = [probability("Each of probs", p) for p in as_numbers("probs", probs)]
        times = np.array([predictive_quantile(self.estimator, failure, p) for p in levels])
        return times if np.ndim(probs) else float(times[0])

    def predict_interval(
        self,
        rank: int,
        size: int,
        prob: float = 0.95,
        *,
        survived: float = 0,
        group: str | None = None,
        stress: Mapping[str, float] | None = None,
    ) -> Interval:
        """The equal-tailed interval of the failure that `predict` describes."""
        prob = probability("prob", prob)
        levels = [(1 - prob) / 2, (1 + prob) / 2]
        ends = self.predict(rank, size, levels, survived=survived, group=group, stress=stress)
        return Interval.of(ends, prob, "equal_tailed")

    def predict_point(
        self,
        rank: int,
        size: int,
        loss: Loss | str = "squared",
        *,
        survived: float = 0,
        group: str | None = None,
        stress: Mapping[str, float] | None = None,
    ) -> float:
        """The best prediction under a loss, of the failure that `predict` describes."""
        from kumabayes._analysis.prediction.times import point_prediction

        failure = self._failure(rank, size, survived, group, stress)
        return point_prediction(self.estimator, failure, as_loss(loss))

    def predict_withdrawn(self, prob: float = 0.95) -> "pd.DataFrame":
        """When the first and the last of the units withdrawn at each time will fail.

        Each has its median and an equal-tailed interval, in its own group and at its own stress.
        """
        from kumabayes._analysis.prediction.withdrawn import withdrawn_failures

        return withdrawn_failures(self.estimator, self.sample, probability("prob", prob))

    def predict_count(
        self,
        time: float | None = None,
        prob: float = 0.95,
        *,
        within: float | None = None,
        group: str | None = None,
    ) -> "Count":
        """How many of the survivors fail: `(mean, lower, upper, units)`.

        Give the age `time` by which they do so, or `within`: how long each runs on from its own
        age. The equal-tailed interval is simulated with the fit's seed. It includes the uncertainty
        of the parameters, except that `mle` and `mps` plug in their estimates for a `time`.

        Examples:
            >>> fleet = kb.Sample([400, 500, 900, 1000], ["failed", "right"] * 2, [4, 90, 6, 50])
            >>> count = kb.fit(fleet, "weibull", "mle", seed=1).predict_count(within=300)
            >>> count.units, count.lower < count.mean < count.upper
            (140, True)
        """
        from kumabayes._analysis.prediction.counts import predicted_count

        if (time is None) == (within is None):
            raise InputError(
                "Give one of time (the age by which the survivors fail) and within (how much "
                "longer each of them runs)."
            )
        span = positive("within", within) if time is None else positive("time", time)
        prob = probability("prob", prob)
        return predicted_count(self.estimator, self.sample, span, prob, group, further=time is None)
