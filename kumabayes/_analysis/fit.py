"""One method fitted to one sample."""

import inspect
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kumabayes._analysis.asking import (
    Quantities,
    other_groups,
    reason,
)
from kumabayes._analysis.interval import Interval
from kumabayes._analysis.overview import overview
from kumabayes._analysis.prediction.methods import Predicting
from kumabayes._data.sample import Sample, as_sample
from kumabayes._display.grid import Displayed, Grid, number
from kumabayes._display.progress import progress
from kumabayes._likelihood.problem import Problem
from kumabayes._likelihood.status import Result, Status
from kumabayes._methods.base import SIDES, Estimator
from kumabayes._methods.catalogue import CLASSICAL, KINDS, METHODS
from kumabayes._methods.registry import estimator_class
from kumabayes._model.errors import (
    InputError,
    NoEstimateError,
    choice,
    probability,
    settled_seed,
    unknown,
)
from kumabayes._model.losses import Loss, as_loss
from kumabayes._model.model import Model, as_model
from kumabayes._model.quantities import Quantity, QuantityLike, as_quantity
from kumabayes._numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Fit(Predicting, Displayed):
    """What `kb.fit` returns. A result that does not exist raises `NoEstimateError`.

    A quantity is a label such as `"R(0.75)"`, an object, or a function of the parameters. Under a
    model with groups or stress, predictions take `group="A"` and `stress={"celsius": 80}`. The
    defaults are the use level, and the first failure from any cause.

    Attributes:
        sample: The sample.
        model: The model.
        method: The name of the method.
        seed: The seed that repeats whatever is random in this fit.
    """

    def __init__(self, sample: Sample, method: str, estimator: Estimator) -> None:
        self.sample, self.model, self.method = sample, estimator.problem.model, method
        self.seed, self.estimator = estimator.seed, estimator

    def _single(self, result: Result, what: str, *items: object) -> Array:
        if result.status[0]:
            why = reason(self.sample, self.estimator.problem, result.status[0])
            raise NoEstimateError(f"{what.format(*items)}: {why}")
        return np.asarray(result.value[0])

    def _watched(self, quantity: Quantity, *, slow: bool = False) -> AbstractContextManager[object]:
        """A sign of life, for what can take seconds. The rest is spared its thread."""
        slow = slow or quantity.may_diverge or self.method == "ebayes" or len(self.model.priors) > 2
        return progress("Estimating") if slow else nullcontext()

    def estimate(self, quantity: QuantityLike, loss: Loss | str = "squared") -> float:
        """The estimate under a loss. `mle` and `mps` ignore the loss."""
        asked = as_quantity(quantity, self.model), as_loss(loss)
        with self._watched(asked[0]):
            return float(self._single(self.estimator.estimate(*asked), "{} under {}", *asked))

    def risk(self, quantity: QuantityLike, loss: Loss | str = "squared") -> float:
        """The posterior expected loss of the estimate. `ebayes` averages it over the hyperprior."""
        asked = as_quantity(quantity, self.model), as_loss(loss)
        with self._watched(asked[0]):
            found = self.estimator.risk(*asked)
        return float(self._single(found, "The risk of {} under {}", *asked))

    def sd(self, quantity: QuantityLike) -> float:
        """The posterior sd, or for `mle` and `mps` the standard error from the curvature."""
        asked = as_quantity(quantity, self.model)
        with self._watched(asked):
            return float(self._single(self.estimator.sd(asked), "The sd of {}", asked))

    def interval(
        self,
        quantity: QuantityLike,
        prob: float = 0.95,
        kind: str | None = None,
        *,
        side: str = "both",
    ) -> Interval:
        """(lower, upper), with its level and kind as attributes.

        A posterior has the kinds `equal_tailed` (the default) and `hdi`. `mle` has `profile` (the
        default), `wald`, `wald_log`, `bootstrap` and `bootstrap_t`. A profile or bootstrap interval
        that the data do not close runs to the end of the quantity's range. So does the other end
        of a bound, with `side="lower"` or `"upper"`. `lindley` and `tk` have no intervals.
        """
        asked, prob = as_quantity(quantity, self.model), probability("prob", prob)
        side, kinds = choice("side", side, SIDES), self.estimator.kinds
        if not kinds:
            raise NoEstimateError(Status.NO_INTERVAL.reason)
        kind = choice(f"kind of {self.method} interval", kinds[0] if kind is None else kind, kinds)
        with self._watched(asked, slow=KINDS[kind].simulated):
            found = self.estimator.interval(asked, prob, kind, side)
        ends = self._single(found, "The interval of {}", asked)
        return Interval.of(ends, prob, kind, side, self.estimator.interval_note(asked, kind))

    def _only_for(self, method: str, attribute: str) -> Any:
        if self.method != method:
            raise NoEstimateError(f"Only method={method!r} has {attribute}; this is {self.method}.")
        return self.estimator

    @property
    def loglik(self) -> float:
        """For `mle`: the maximum of log L, without the plan's constant."""
        return float(self._only_for("mle", "loglik").peak.height[0])

    @property
    def correlation(self) -> float | dict[str, float]:
        """For `rrx` and `rry`: the correlation of the points on probability paper, by any group."""
        if not hasattr(self.estimator, "correlation"):
            raise NoEstimateError(f"Only rank regression has a correlation; this is {self.method}.")
        found: float | dict[str, float] = self.estimator.correlation
        return found

    @cached_property
    def idata(self) -> Any:
        """For `mcmc`: the draws for ArviZ, with the data, log-likelihoods and predictive draws."""
        return self._only_for("mcmc", "idata").idata(self.sample, predictive=True)

    def to_frame(
        self, quantities: Quantities | None = None, *, prob: float = 0.95
    ) -> "pd.DataFrame":
        """A row for each `quantity`: `estimate`, `sd`, `lower`, `upper` and `note`.

        The default is the model's headline quantities and its parameters. A Bayes estimate is the
        posterior mean, and the interval is of the method's default kind.
        """
        import pandas as pd

        rows = overview(self.method, self.estimator, quantities, probability("prob", prob))
        return pd.DataFrame(rows, columns=["quantity", "estimate", "sd", "lower", "upper", "note"])

    def grids(self) -> list[Grid]:
        kinds, rows = self.estimator.kinds, overview(self.method, self.estimator, None, 0.95)
        header = ["", *(("estimate", "se") if self.method in CLASSICAL else ("mean", "sd"))]
        header += ["lower", "upper"] * bool(kinds)
        cells = [[label, *map(number, values[: len(header) - 1])] for label, *values in rows]
        labels: dict[str, list[str]] = {}
        for label, *_, note in rows:
            labels.setdefault(note, []).append(label)
        notes = [f"{', '.join(names)}: {note}" for note, names in labels.items() if note]
        notes += [f"Intervals are 95% {kind}." for kind in kinds[:1]] + list(self.model.remarks)
        notes += other_groups(self.model)
        facts = [("sample", self.sample.summary()), *self.model.facts()]
        if self.method == "mle":
            facts.append(("log L", number(self.loglik, 8)))
        if self.method == "mcmc":
            facts.append(("seed", str(self.seed)))
            notes += filter(None, [self._only_for("mcmc", "draws").doubt()])
        return [
            Grid(f"Fit by {self.method}", (), facts),
            Grid("Estimates", header, cells, labels=1, notes=notes),
        ]


def fit(
    sample: Sample,
    model: Model | str,
    method: str = "exact",
    seed: int | np.random.Generator | None = None,
    **options: Any,
) -> Fit:
    """Fit a model to a sample by one method. No starting value is needed.

    Args:
        sample: The censored sample.
        model: The family and the priors.
        method: `mle`, `mps`, `exact`, `lindley`, `tk`, `ebayes` or `mcmc`. `lindley` and `tk` are
            poor choices for few failures or a strong prior, and like `mcmc` they cannot see that
            an expectation is infinite: `kb.analyze` checks them.
        seed: For `mcmc`, the bootstrap and predicted counts.
        **options: For `mcmc`: `draws`, `tune`, `chains`, `progress` and `sampler` (`"nutpie"` or
            `"pymc"`). For `mle` and `mps`: `replications`, the size of the bootstrap.

    Raises:
        NoEstimateError: There is no finite MLE, or the posterior is improper.

    Examples:
        >>> fit = kb.fit(kb.datasets.shasta(), kb.Model("kumaraswamy"), method="mle")
        >>> round(fit.estimate("alpha"), 6), round(fit.loglik, 6)
        (3.435507, 15.630974)
    """
    sample, model, method = as_sample(sample), as_model(model), choice("method", method, METHODS)
    problem, kind = Problem.of(sample, model), estimator_class(method)
    if METHODS[method].hierarchical and not problem.model.hyperpriors:
        raise InputError(f"{Status.NOT_HIERARCHICAL.reason} This model has none: {model!r}.")
    if options:
        valid = list(inspect.signature(kind).parameters)[1:]
        for name in options.keys() - valid:
            raise unknown(f"option of {method}", name, valid)
    with progress("Fitting") if len(problem.priors) > 2 and method != "mcmc" else nullcontext():
        estimator = kind(problem, seed=settled_seed(seed), **options)
        if estimator.status[0]:
            raise NoEstimateError(reason(sample, problem, estimator.status[0]))
    return Fit(sample, method, estimator)
