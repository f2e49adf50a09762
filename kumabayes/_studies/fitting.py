"""Fit every model by every method to one chunk of samples."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kumabayes._data.batch import Batch
from kumabayes._likelihood.problem import Problem
from kumabayes._likelihood.status import Result, Status
from kumabayes._methods.accuracy import approximation_error
from kumabayes._methods.base import Estimator, at_mle
from kumabayes._methods.registry import CLASSICAL, estimator_class
from kumabayes._model.losses import Balanced
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array
from kumabayes._numerics.jets import value_of
from kumabayes._studies.binding import Fitted
from kumabayes._studies.design import Design
from kumabayes._studies.simulation import Chunk, method_seed, seen_by
from kumabayes._studies.truth import priors_drawn

#: Why a replication has no estimate: the methods' reasons, then those of a simulation.
REASONS = {status.name: status.reason for status in Status} | {
    "OUTSIDE_SUPPORT": "The sample has a time outside the support of the fitted family.",
    "EXTREME_SAMPLE": (
        "The true parameters are so extreme that the sample is beyond a floating-point number."
    ),
    "NOT_ASKED": "It was not asked for with this model and method.",
    "NO_QUANTITY": "Not every model has every quantity, nor every plan every group.",
}
OUTSIDE_SUPPORT, EXTREME_SAMPLE, NOT_ASKED, NO_QUANTITY = range(len(Status), len(REASONS))

Replications = Array | slice


class Fits:
    """A chunk's results: model × method × quantity, then the loss or the kind, then the
    replication.
    """

    def __init__(
        self, design: Design, chunk: Chunk, values: Mapping[str, Array], batch: Batch
    ) -> None:
        self.design, self.chunk, self.values = design, chunk, values
        self.binding = design.bindings[chunk.plan]
        models, methods, quantities, losses = map(len, list(design.coords.values())[1:])
        shape, kinds = (
            (models, methods, quantities),
            max(map(len, design.kinds.values()), default=0),
        )
        self.estimate = np.full((*shape, losses, chunk.size), np.nan)
        self.status = np.full(self.estimate.shape, NOT_ASKED, np.int8)
        self.lower, self.upper = np.full((2, *shape, kinds, chunk.size), np.nan)
        self.limits_status = np.full(self.lower.shape, NOT_ASKED, np.int8)
        self.truth = np.full((models, 1, quantities, 1, chunk.size), np.nan)
        self.has_truth, self.signed = np.zeros((2, models, 1, quantities, 1, 1), bool)
        #: What a balanced loss also measures against.
        self.mle = np.full((models, 1, quantities, chunk.size), np.nan)
        self.error = np.full((models, len(design.approximations), *self.status.shape[2:]), np.nan)
        self.untrusted = np.zeros((models, methods, 1, 1), np.int64)
        self._first: dict[object, int] = {}
        self._true: dict[Quantity, Array] = {}
        for row, (label, fitted) in enumerate(self.binding.models.items()):
            self._add_truth(row, fitted)
            self._add_model(row, label, fitted, batch)

    def _add_truth(self, row: int, fitted: Fitted) -> None:
        for column, quantity in _present(fitted.quantities):
            self.signed[row, 0, column] = not quantity.positive(fitted.model)
        for column, quantity in _present(fitted.true):
            if quantity not in self._true:
                self._true[quantity] = value_of(quantity.value(self.binding.truth, self.values))
            self.truth[row, 0, column], self.has_truth[row, 0, column] = self._true[quantity], True

    def _add_model(self, row: int, label: str, fitted: Fitted, simulated: Batch) -> None:
        design, model = self.design, fitted.model
        batch, extreme, outside = seen_by(model, self.binding.truth, simulated)
        unusable = np.where(extreme, EXTREME_SAMPLE, outside * OUTSIDE_SUPPORT)
        lacking = np.array([quantity is None for quantity in fitted.quantities])
        status = np.where(lacking[:, None, None], NO_QUANTITY, unusable)
        asked = [name not in design.omitted.get(label, ()) for name in design.methods]
        methods = list(itertools.compress(enumerate(design.methods), asked))
        for place, method in methods:
            self.status[row, place] = status
            self.limits_status[row, place, :, : len(design.kinds.get(method, ()))] = status
        if unusable.all() or lacking.all():
            return
        replications: Replications = (
            np.flatnonzero(unusable == 0) if unusable.any() else slice(None)
        )
        drawn = priors_drawn(self.binding.truth, self.values) if label in design.oracle else {}
        told = {
            name: (eta[replications], rate[replications])
            for name, (eta, rate) in drawn.items()
            if name in model.priors and model.parameters[name].hyper
        }
        plan = design.plans[self.chunk.plan]
        problem = Problem(model, batch.take(replications), priors=told, plan=plan)
        estimators = {}
        for place, method in methods:
            shares = method in CLASSICAL
            first = self._first.setdefault((method, _likelihood(fitted)), row) if shares else row
            if first == row:
                estimators[method] = self._add_method((row, place), fitted, problem, replications)
                continue
            for part in (self.estimate, self.status, self.lower, self.upper, self.limits_status):
                part[row, place] = part[first, place]
        for place, method in enumerate(design.approximations):
            if method in estimators and "exact" in estimators:
                self._add_errors((row, place), fitted, estimators["exact"], replications)
        if any(isinstance(loss, Balanced) for loss in design.losses.values()):
            for column, quantity in _present(fitted.quantities):
                self.mle[row, 0, column, replications] = at_mle(problem, quantity).value

    def _add_method(
        self, cell: tuple[int, int], fitted: Fitted, problem: Problem, replications: Replications
    ) -> Estimator:
        design, method = self.design, self.design.methods[cell[1]]
        options = design.sampling if method == "mcmc" else {}
        estimator = estimator_class(method)(
            problem, seed=method_seed(design, self.chunk), **options
        )
        if method == "mcmc":
            self.untrusted[cell] = _untrusted(estimator)
        for column, quantity in _present(fitted.quantities):
            for index, loss in enumerate(design.losses.values()):
                at = (*cell, column, index)
                if not index or method not in CLASSICAL:
                    result = estimator.estimate(quantity, loss)
                self.estimate[at][replications], self.status[at][replications] = result
            for index, kind in enumerate(design.kinds.get(method, ())):
                at = (*cell, column, index)
                limits, status = estimator.interval(quantity, design.prob, kind, design.side)
                self.lower[at][replications], self.upper[at][replications] = limits.T
                self.limits_status[at][replications] = status
        return estimator

    def _add_errors(
        self, cell: tuple[int, int], fitted: Fitted, exact: Estimator, replications: Replications
    ) -> None:
        design = self.design
        place = design.methods.index(design.approximations[cell[1]])
        for column, quantity in _present(fitted.quantities):
            for index, loss in enumerate(design.losses.values()):
                at = (cell[0], place, column, index)
                estimate = Result(self.estimate[at][replications], self.status[at][replications])
                error = approximation_error(estimate, exact, quantity, loss).value
                if design.errors_in_sds:
                    sd = exact.sd(quantity).value
                    gap = estimate.value - exact.estimate(quantity, loss).value
                    error = np.where(sd > 0, gap / sd, error)
                self.error[*cell, column, index][replications] = error


def _present(quantities: tuple[Quantity | None, ...]) -> Iterator[tuple[int, Quantity]]:
    return ((column, item) for column, item in enumerate(quantities) if item is not None)


def _likelihood(fitted: Fitted) -> object:
    """What the MLE depends on. Models that differ only in their priors share it."""
    model = fitted.model
    entries = tuple((name, model.known.get(name)) for name in model.parameters)
    return model.family, model.by, model.causes, model.stresses, entries, fitted.quantities


def _untrusted(sampled: Any) -> int:
    """How many replications have draws that R-hat, the ESS or divergences discredit."""
    from kumabayes._methods.mcmc.sampled import LEAST_ESS, MOST_R_HAT

    return sum(
        found["divergences"] > 0
        or not found["r_hat"] <= MOST_R_HAT
        or not (found["ess_bulk"] >= LEAST_ESS and found["ess_tail"] >= LEAST_ESS)
        for found in map(sampled.diagnostics, np.flatnonzero(sampled.status == 0).tolist())
    )
