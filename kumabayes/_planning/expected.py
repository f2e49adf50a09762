"""What a plan is expected to give: by quadrature where it is progressive, else by simulation."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from kumabayes._data.batch import Batch
from kumabayes._data.plans.base import BasePlan
from kumabayes._data.plans.plan import Plan
from kumabayes._data.simulation import simulate
from kumabayes._display.progress import progress
from kumabayes._likelihood.problem import Problem
from kumabayes._model.errors import NoEstimateError
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array, Number, blocks, quiet
from kumabayes._numerics.jets import slope_and_bend, value_of
from kumabayes._numerics.namespace import xp
from kumabayes._planning.ranks import MOST_RANKS, Nodes, on_test
from kumabayes._planning.truth import Truth

#: A share of an integral that is too small to matter.
_NEGLIGIBLE = 1e-9
#: The settings of a plan whose removals do not depend on the clock.
_PROGRESSIVE = {"removals", "group_size", "unobserved", "time_limit", "min_failures"}


class Expected(NamedTuple):
    """Each field has a row for every simulated test, or the one row of a quadrature."""

    failures: Array
    duration: Array
    no_failure: Array
    #: On the free scale.
    information: Array


class Lifetime:
    """The true lifetime at the nodes. The first failure of a group has `group_size` hazards."""

    @quiet
    def __init__(self, truth: Truth, nodes: Nodes, group_size: int = 1) -> None:
        self.truth, self.nodes, self.family = truth, nodes, truth.model.family
        logs = nodes.log_hazard - math.log(group_size)
        self.at = value_of(self.family.at_cumulative_hazard(logs, truth.values()))
        self.log_time = value_of(self.family.support.log_time(self.at, xp))
        self.log_hazard_rate = self.family.log_hazard_at(self.at, truth.values(1))

    @quiet
    def information(self, log_weights: Array, score: Number | None = None) -> Array:
        """Σ weight·∇s ∇sᵀ over the last axis. s is the log hazard rate, unless it is given."""
        slopes = self.truth.gradient(self.log_hazard_rate if score is None else score)
        weights, lost = np.exp(log_weights), ~np.isfinite(slopes).all(axis=1)
        if np.any(weights[..., lost].sum(axis=-1) > _NEGLIGIBLE * weights.sum(axis=-1)):
            raise NoEstimateError(
                f"The hazard of {self.family} cannot be computed at the times of this test."
            )
        slopes[lost | (np.atleast_2d(weights).max(axis=0) == 0)] = 0.0
        return np.tensordot(weights, slopes[:, :, None] * slopes[:, None, :], axes=1)

    @quiet
    def mean_time(self, log_weights: Array) -> Array:
        """Σ weight·time. It is infinite if the terms have not died away at the last node."""
        reached = self.log_time < np.inf
        terms = (log_weights + self.log_time)[..., reached]
        total = special.logsumexp(terms, axis=-1)
        return np.where(terms[..., -1] - total > math.log(_NEGLIGIBLE), np.inf, np.exp(total))


def has_quadrature(plan: Plan) -> bool:
    settings, early = dict(plan.settings), sum(plan.planned[:-1])
    if not (early and plan.min_failures and plan.time_limit < math.inf):
        settings.pop("after_limit", None)  # it has nothing to act on
    ranks = plan.unobserved + plan.failures + early
    return settings.keys() <= _PROGRESSIVE and (not early or ranks <= MOST_RANKS)


@quiet
def by_quadrature(plan: Plan, truth: Truth) -> Expected:
    """Σ E ∇log h ∇log hᵀ over the failures that are seen, and the time of the stop."""
    family, size, unseen = truth.model.family, plan.group_size, plan.unobserved
    running = on_test(np.array([0] * unseen + list(plan.planned)))
    groups, limited = int(running[0]), plan.time_limit < family.support.high
    log_limit = math.inf
    if limited:
        at = family.support.coordinate(np.array([plan.time_limit]))
        log_limit = value_of(family.log_cumulative_hazard_at(at, truth.values())).item()
        log_limit += math.log(size)
    if not log_limit > -700:
        raise NoEstimateError(
            f"At these values no unit fails by the time limit, {plan.time_limit:g}: lengthen it."
        )
    nodes = Nodes(groups, groups - int(running[-1]) + 1, log_limit)
    life, late = Lifetime(truth, nodes, size), nodes.log_hazard > log_limit
    every, last = nodes.progressive(running)
    # Past the limit, the test goes on only for its least number of failures.
    every_late = last_late = np.full(len(late), -np.inf)
    if limited and plan.min_failures:
        every_late, last_late = nodes.progressive(running[: unseen + plan.min_failures])
    seen = np.where(late, every_late, every)
    duration = life.mean_time(np.where(late, last_late, last))
    if limited:
        duration += plan.time_limit * (np.exp(last) - np.exp(last_late))[late].sum()
    information = life.information(seen)
    if unseen:
        # Up to the first observed failure, there is only that one order statistic to learn from.
        until, first = nodes.progressive(running[: unseen + 1])
        at, values = life.at, truth.values(1)
        score = unseen * family.log_cdf_at(at, values) + life.log_hazard_rate
        score += (groups - unseen) * family.log_sf_at(at, values)
        information += life.information(first, score) - life.information(until)
    certain = not limited or plan.min_failures > 0
    failures = np.exp(seen).sum() if limited else float(len(running))
    no_failure = 0.0 if certain else np.exp(-groups * np.exp(log_limit))
    return Expected(*(np.array([x]) for x in (failures, duration, no_failure, information)))


@quiet
def by_simulation(plan: BasePlan, truth: Truth, replications: int, seed: int) -> Expected:
    """Tests run at the true values, each with its observed information there."""
    model, rng, parts = truth.model, np.random.default_rng(seed), []
    with progress("Simulating the plan", replications) as advance:
        for block in blocks(replications, plan.width * len(truth.names), 2**17):
            size = len(range(replications)[block])
            batch = simulate(model, plan, truth.values(size=size), rng)
            log_likelihood = Problem(model, batch).log_likelihood(truth.values(2, size))
            bend = slope_and_bend(log_likelihood, len(truth.names), size)[1]
            failures, duration = _outcome(batch, model.family.support)
            parts.append(Expected(failures, duration, 1.0 * (failures == 0), bend.T))
            advance(size)
    return Expected(*map(np.concatenate, zip(*parts, strict=True)))


def _outcome(batch: Batch, support: Support) -> tuple[Array, Array]:
    """For each replication, the units that failed, and the last time at which any unit was seen."""
    failures, stop = np.zeros(batch.size), np.full(batch.size, -np.inf)
    for table in (stratum.table for stratum in batch.strata):
        failed = table.failed + table.left
        failures += failed.sum(axis=1) + table.between.sum(axis=1)
        for at, units in ((table.at, failed + table.right), (table.upper, table.between)):
            stop = np.maximum(stop, np.where(units > 0, at, -np.inf).max(axis=1, initial=-np.inf))
    return failures, support.time(stop)
