"""The posterior itself: closed forms where β is conjugate, and quadrature for the rest."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from kumabayes._core.arrays import Array, quiet
from kumabayes._core.losses import MEAN, Moment
from kumabayes._core.quantities import Quantity
from kumabayes._core.status import Result, Status, first_failure
from kumabayes._likelihood.cumulative import mass_below
from kumabayes._likelihood.grid import Centre, Grid, Level, rules
from kumabayes._likelihood.problem import Problem
from kumabayes._likelihood.quadrature import (
    TOLERANCE,
    Outcome,
    Quadrature,
    Task,
    in_parts,
    weighted,
)
from kumabayes._likelihood.weights import Tilted, tilted
from kumabayes._methods.base import MomentEstimator
from kumabayes._methods.conjugate import conditional_moment
from kumabayes._methods.distribution import Distributed


class Exact(Distributed, MomentEstimator):
    """Under a hierarchical prior this is hierarchical Bayes, by way of the marginal prior."""

    @quiet
    def __init__(self, problem: Problem, *, seed: int = 0) -> None:
        super().__init__(problem, seed=seed)
        self._family, surface, status = problem.model.family, problem.posterior, problem.proper
        ones = np.ones(problem.size)
        if surface.alpha.known is None:
            centre = Centre(problem.mode.x, problem.mode.x_sd, problem.mode.noise)
            status = first_failure(status, (problem.mode.status != 0) * Status.UNRESOLVED)
        else:
            noise = surface.section(np.arange(problem.size), ones * surface.alpha.known).noise
            centre = Centre(ones * surface.alpha.known, ones, noise)
        self._quadrature = Quadrature(surface, centre, np.flatnonzero(status == 0))
        self.status = Result.of(self._quadrature.log_total, status).status
        self._members = np.flatnonzero(self.status == 0)
        self._cdf_levels: dict[Quantity, Array] = {}
        self._guides: dict[Quantity, tuple[Array, Array]] = {}

    @cached_property
    def log_marginal(self) -> Result:
        """log ∫ L·prior, without the plan's constant."""
        priors = self.problem.priors.values()
        constant = sum(0.0 if prior._hyperpriors else prior._log_constant for prior, _ in priors)
        improper = Status.NO_MARGINAL * math.isnan(constant)
        total = self._quadrature.log_total + self.problem.likelihood.constant + constant
        return Result.of(total, self.status, improper)

    @quiet
    def log_prior(self, name: str, log_theta: Array) -> Array:
        """The log prior density of log θ, up to a constant if the prior is improper."""
        prior, axis = self.problem.priors[name][0], getattr(self.problem.posterior, name)
        constant = 0.0 if prior._hyperpriors else np.nan_to_num(prior._log_constant)
        kernel = axis.log_kernel(np.zeros(1, int), log_theta) + constant
        return np.where(axis.inside(log_theta), kernel, -np.inf)

    def _run(self, task: Task, levels: Array | None = None, width: int = 0) -> Result:
        value, status = np.full((self.problem.size, width or 1), np.nan), self.status.copy()
        found = self._quadrature.run(task, self._members, levels, width)
        value[self._members] = found.value.reshape(-1, width or 1)
        status[self._members] = found.status
        return Result(value if width else value[:, 0], status)

    def _moment(self, quantity: Quantity, moment: Moment) -> Result:
        def numerically(grid: Grid) -> Outcome:
            inner, log_beta = grid.inner()
            log = quantity._log(self._family, grid.first, log_beta)
            values = log if moment.of_log else np.exp(log)
            if values.ndim == 2:
                return _over_alpha(grid, moment, values)
            given_alpha = tilted(inner, values, moment.s, grid.rules[1].one_sd)
            return _over_alpha(grid, moment, given_alpha.value, given_alpha)

        def task(grid: Grid) -> Outcome:
            if grid.shape is not None:
                form = quantity._form(self._family, grid.first)
                values = conditional_moment(form, moment, grid.shape, grid.log_scale)
                if values is not None:
                    return _over_alpha(grid, moment, values)
            return in_parts(numerically)(grid)

        value, status = self._run(task)
        low, high = quantity._range(self._family)
        if (high < math.inf) if moment.s > 0 else (low > 0 or not moment.of_log):
            # A bounded integrand has a finite integral, so it was only beyond reach.
            status[status == Status.INFINITE] = Status.UNRESOLVED
        return Result(value * np.sign(moment.s), status)

    def _scores(self, quantity: Quantity, grid: Grid) -> Array:
        return np.asarray(quantity._score(self._family, grid.first, grid.inner()[1]))

    def guide(self, quantity: Quantity) -> tuple[Array, Array]:
        def task(grid: Grid) -> Outcome:
            scores = self._scores(quantity, grid)
            scores = scores if scores.ndim == 3 else scores[None]
            row, column = len(scores) // 2, scores.shape[1] // 2
            steps = []
            for line, rule in zip((scores[row], scores[:, column]), grid.rules, strict=True):
                middle, step = len(line) // 2, rule.one_sd * (len(line) > 1)
                move = line[middle + step] - line[middle - step]
                steps.append(move / (2 * rule.offsets[middle + step] if step else 1))
            centre, sd = (
                np.nan_to_num(scores[row, column], posinf=1e3, neginf=-1e3),
                np.hypot(*steps),
            )
            sd = np.where(np.isfinite(sd) & (sd > 0), sd, 1e-3)
            return Outcome(np.stack([centre, sd]), *np.zeros((2, 2, len(grid.members))))

        if quantity not in self._guides:
            self._guides[quantity] = tuple(self._run(in_parts(task), width=2).value.T)
        return self._guides[quantity]

    def score_cdf(self, quantity: Quantity, members: Array, scores: Array, tail: float) -> Array:
        targets = np.empty(self.problem.size)
        targets[members] = scores

        def task(grid: Grid) -> Outcome:
            return mass_below(grid, self._scores(quantity, grid) - targets[grid.members], tail)

        levels = self._cdf_levels.setdefault(quantity, self._quadrature.levels.copy())
        return self._quadrature.run(in_parts(task), members, levels, width=2).value

    def _quantile_values(self, quantity: Quantity, members: Array, p: float) -> Array:
        surface = self.problem.posterior
        if surface.shape is None or surface.alpha.known is None or not quantity._monotone:
            return super()._quantile_values(quantity, members, p)
        section = surface.section(members, self._quadrature.centre.x[members])
        shape = surface.shape[members]
        # Which tail of β gives this quantile depends on the way that the quantity moves.
        tails = np.log([special.gammaincinv(shape, p), special.gammainccinv(shape, p)])
        small = (np.log([[p], [1 - p]]) + special.gammaln(shape + 1)) / shape
        log_beta = section.second(np.where(small < -100, small, tails))
        scores = quantity._score(self._family, section.first, log_beta)
        chosen = scores.min(axis=0) if p < 0.5 else scores.max(axis=0)
        return quantity._from_score(self._family, chosen)[0]

    def _absolute_risk(self, quantity: Quantity) -> Result:
        """E |u - m| = E u - m + 2 E (m - u)⁺, where m is the median."""
        mean, median = self.moment(quantity, MEAN), self.quantile(quantity, 0.5)
        targets = quantity._to_score(self._family, median.value)
        unit = np.abs(self._for_each(quantity, 0.25) - median.value)

        def task(grid: Grid) -> Outcome:
            scores, members = self._scores(quantity, grid), grid.members
            short = median.value[members] - quantity._from_score(self._family, scores)[0]
            return mass_below(grid, scores - targets[members], 0.025, short / unit[members])

        below = self._run(in_parts(task), width=2).value[:, 0] * unit
        risk = np.exp(mean.value) - median.value + 2 * below
        return Result.of(risk, mean.status, median.status)

    def _nodes(self, member: int, least: int) -> tuple[Array, Array, Array]:
        """A member's nodes and weights, with at least `least` nodes on each free axis."""
        surface, level = self.problem.posterior, self._quadrature.levels[member].copy()
        if surface.shape is not None:
            level[1] = np.searchsorted([-20, -3, -0.2], -surface.shape[member])
        for axis, rule in enumerate(rules(surface, Level(*level.tolist()))):
            level[2 + axis] += max(0, math.ceil(math.log2(least / len(rule.offsets))))
        grid = self._quadrature.grid(np.array([member]), Level(*level.tolist()))
        inner, log_beta = grid.inner()
        weights = inner.values * grid.outer.values
        held = weights > 1e-20
        log_alpha = np.broadcast_to(grid.first, weights.shape)
        return log_alpha[held], log_beta[held], weights[held] / weights[held].sum()

    @quiet
    def nodes(self) -> tuple[Array, Array, Array]:
        """log α, log β and the weights of a rule for the first member's posterior."""
        return self._nodes(0, 120)

    @quiet
    def draws(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent draws of log α and log β, members × size, from a fine rule's nodes."""
        drawn = np.full((2, self.problem.size, size), np.nan)
        free = self.problem.posterior.free
        for member in self._members.tolist():
            *logs, weights = self._nodes(member, 256 if all(free) else 1024 if free[0] else 8192)
            drawn[:, member] = np.stack(logs)[:, rng.choice(len(weights), size, p=weights)]
        return drawn[0], drawn[1]


def _over_alpha(grid: Grid, moment: Moment, values: Array, inner: Tilted | None = None) -> Outcome:
    """A moment times the sign of s, from its value at each α and the checks on those."""
    whole = tilted(grid.outer, values, moment.s, grid.rules[0].one_sd)
    checks = np.zeros((3, len(grid.members)))
    if inner is not None:
        checks[:2] = [weighted(whole.shares, part) for part in (inner.edge, inner.error)]
        checks[2] = inner.spread[len(values) // 2]
    size = np.abs(whole.value)
    # A narrow posterior needs more digits, since its sd comes from a difference of moments.
    scale = np.fmin(1.0 if moment.of_log else size, 100 * (whole.spread + checks[2]))
    allowed = (TOLERANCE + grid.noise) * scale + 1e-12 * size + 1e-300
    # However little it moves the result, a tilted peak that falls between nodes is not resolved.
    errors = np.stack([whole.error, checks[1]]) / np.minimum(allowed, 0.01 / abs(moment.s))
    return Outcome(whole.value * np.sign(moment.s), np.stack([whole.edge, checks[0]]), errors)
