"""A posterior on grids: closed forms for conjugate parameters, and quadrature for the rest."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from kumabayes._likelihood.problem import Problem, single
from kumabayes._likelihood.status import Result, Status
from kumabayes._methods.conjugate import GammaPosterior, Score, conditional_moment
from kumabayes._methods.distribution import LEAST_ATOM, Distributed, at_an_end, solve_probit
from kumabayes._methods.moments import MomentEstimator
from kumabayes._model.losses import MEAN, SIGNED_MEAN, Moment
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, Number, Values, quiet
from kumabayes._numerics.cumulative import Cumulative, Search, nearly_normal_quartiles
from kumabayes._numerics.grid import Grid, Rule, rule, weighted
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.newton import Optimum
from kumabayes._numerics.nodes import Nodes
from kumabayes._numerics.quadrature import Outcome, Quadrature, Task, expectation, in_parts
from kumabayes._numerics.reordered import LocationsLast
from kumabayes._numerics.shortest import shortest_scores

#: What a task does on a grid that has an axis for every parameter that it needs.
Work = Callable[[Grid, Values], Outcome]

_KEPT_NUMBERS = 2**21
_HUGE = 1e300


def _expectation(grid: Grid, values: Array, moment: Moment) -> Outcome:
    outcome = expectation(grid, values, moment.s, relative=not moment.of_log)
    if not moment.of_log or outcome.edges.max(initial=0.0) < 0.1:
        return outcome
    # A power that is still rising at the grid's end, far past any float, needs no wider grid.
    centre = values[tuple(size // 2 for size in values.shape[:-1])]
    gained = abs(moment.s) * outcome.value - moment.s * centre
    endless = (outcome.edges.max(axis=0) >= 0.1) & (gained > 2e3)
    return outcome._replace(value=np.where(endless, np.inf, outcome.value))


def _cause(grid: Grid, values: Array, why_infinite: Status) -> Array:
    """For each replication, whether a quantity's own values explain why it has no expectation."""
    shares = grid.shares(values.ndim - 1)[-1]
    undefined, endless = (weighted(shares, flags) for flags in (np.isnan(values), values == np.inf))
    life = (endless > 1e-17) * why_infinite
    return np.where(undefined > 1e-9, Status.NO_VALUE, life)


class Gridded(Distributed, MomentEstimator):
    """For a problem that is not divisible, and whose surface has at most three axes."""

    def __init__(self, problem: Problem, *, seed: int = 0) -> None:
        super().__init__(problem, seed=seed)
        self._cdf_levels: dict[Quantity, Array] = {}
        self._kept: dict[tuple[object, ...], Array] = {}
        self._conjugates: dict[Quantity, list[str]] = {}

    def _status(self) -> Array:
        if not self.problem.posterior.dims:
            return self.problem.proper
        status = Result.of(self._quadrature.log_total, self.problem.proper).status
        if rivals := single(self.problem.mode).rivals:
            for index, replication in enumerate(rivals.replications.tolist()):
                if not status[replication] and not self._reaches(
                    replication, rivals.optima.take(np.array([index]))
                ):
                    status[replication] = Status.SEVERAL_MODES
        return status

    def _reaches(self, replication: int, optimum: Optimum) -> bool:
        """Whether a replication's grid has nodes on another optimum, so that its checks cover
        that.
        """
        grid = self._quadrature.grid(np.array([replication]), self._quadrature.levels[replication])
        nodes = np.array(np.broadcast_arrays(*self._nodes(grid)))
        return bool((optimum.distance(nodes) < 2).any())

    @cached_property
    def _replications(self) -> Array:
        return np.flatnonzero(self.status == 0)

    @cached_property
    def _quadrature(self) -> Quadrature:
        surface, optimum = self.problem.posterior, single(self.problem.mode).optimum
        replications = np.flatnonzero((self.problem.proper == 0) & optimum.found)
        # With no core axis, one wide rule costs less than a narrow one that fails.
        reach = 0 if surface.core else 1
        return Quadrature(self._ordered, self._ordered.moved(optimum), replications, reach=reach)

    @cached_property
    def _ordered(self) -> LocationsLast:
        return LocationsLast(self.problem.posterior, len(self.problem.posterior.core))

    def _nodes(self, grid: Grid) -> list[Array]:
        return self._ordered.restored([axis.nodes for axis in grid.axes])

    def conjugate(self, quantity: Quantity) -> list[str]:
        """The entries that a quantity needs, and that are gamma given those with an axis."""
        if quantity not in self._conjugates:
            collapsed, unseen = self.problem.posterior.collapsed, self.model.unseen
            needs = sorted(quantity.needs(self.model))
            self._conjugates[quantity] = [n for n in needs if n in collapsed or n in unseen]
        return self._conjugates[quantity]

    def _gamma(self, quantity: Quantity) -> tuple[GammaPosterior, Score] | None:
        """The posterior in closed form, if one conjugate parameter is all that is unknown."""
        surface, known = self.problem.posterior, self.model.known
        if surface.dims or len(names := self.conjugate(quantity)) != 1:
            return None
        carried = single(self.problem.mode).optimum.carried
        shape, shift = surface.conditional(names[0], np.arange(self.problem.size), known, carried)

        def score(log: Number) -> Number:
            return quantity.score(self.model, {**known, names[0]: log})

        return GammaPosterior(shape, -value_of(shift)), score

    def _values(self, grid: Grid) -> dict[str, Number]:
        surface = self.problem.posterior
        return surface.values(self._nodes(grid), grid.carried)

    def _extended(
        self, grid: Grid, more: Sequence[Rule], names: Collection[str]
    ) -> tuple[Grid, Values]:
        """With an axis for each of some conjugate entries."""
        given, surface = self._values(grid), self.problem.posterior
        values = dict(given)
        for name, along in zip(names, more, strict=True):
            shape, shift = surface.conditional(name, grid.replications, given, grid.carried)
            grid = grid.with_gamma(along, shape, -value_of(shift))
            values[name] = grid.axes[-1].nodes
        return grid, values

    def _levels(self, names: Collection[str]) -> Array:
        """The quadrature's own, and for each conjugate entry a reach that suits its shape."""
        own, collapsed = self._quadrature.levels, self.problem.posterior.collapsed
        if not names:
            return own.copy()
        levels = np.concatenate([own, np.zeros((len(own), len(names), 2), np.int8)], axis=1)
        for axis, name in enumerate(names, own.shape[1]):
            levels[:, axis, 0] = 1
            if name in collapsed and not (term := collapsed[name][0]).axis.pooled:
                shape = term.shape(collapsed[name][1], np.arange(len(own)), {})
                levels[:, axis, 0] = np.searchsorted([-20, -3, -0.2], -np.nan_to_num(shape))
        return levels

    def _task(self, quantity: Quantity, work: Work) -> Task:
        names = self.conjugate(quantity)
        return in_parts(lambda grid, more: work(*self._extended(grid, more, names)))

    def _run(self, quantity: Quantity, task: Task, width: int = 0) -> Result:
        levels, size = self._levels(self.conjugate(quantity)), self.problem.size
        found = self._quadrature.run(task, self._replications, levels, width)
        if len(self._replications) == size and not np.count_nonzero(found.endless | found.inexact):
            return Result.of(found.value)
        value, status = np.full((size, width) if width else size, np.nan), self.status.copy()
        value[self._replications] = found.value
        faults = np.where(found.endless, Status.INFINITE, found.inexact * Status.UNRESOLVED)
        status[self._replications] = faults
        return Result.of(value, status)

    def _moment(self, quantity: Quantity, moment: Moment) -> Result:
        model, surface, names = self.model, self.problem.posterior, self.conjugate(quantity)
        if gamma := self._gamma(quantity):
            form = quantity.form(model, model.known, names[0])
            if (value := conditional_moment(form, moment, *gamma[0])) is not None:
                endless = (value == moment.s * np.inf) * np.int8(Status.INFINITE)
                return Result.of(value, self.status, endless)
        causes = np.zeros(self.problem.size, np.int8)

        def numerically(grid: Grid, values: Values) -> Outcome:
            found = self._evaluated(quantity, grid, values, "log" if moment.of_log else "value")
            if not np.isfinite(found).all():
                diverges = quantity.may_diverge and moment.s > 0
                if diverges and moment == SIGNED_MEAN:  # -∞ leaves no mean either
                    found = np.where(found == -np.inf, np.inf, found)
                why = Status[quantity.why_infinite] if diverges else Status.OK
                causes[grid.replications] = _cause(grid, found, why)
            return _expectation(grid, found, moment)

        def task(grid: Grid, more: Sequence[Rule]) -> Outcome:
            values = self._values(grid)
            if len(names) == 1 and (form := quantity.form(model, values, names[0])) is not None:
                shape, shift = surface.conditional(
                    names[0], grid.replications, values, grid.carried
                )
                found = conditional_moment(form, moment, shape, -value_of(shift))
                if found is not None:
                    return _expectation(grid, found, moment)
            return self._task(quantity, numerically)(grid, more)

        value, status = self._run(quantity, task)
        low, high = quantity.range(model)
        if (high < math.inf) if moment.s > 0 else low > (0 if moment.of_log else -math.inf):
            # A bounded integrand has a finite integral, so it was only beyond reach.
            status[status == Status.INFINITE] = Status.UNRESOLVED
        status = np.where((status != 0) & (causes != 0), causes, status)
        return Result(value * np.sign(moment.s), status)

    def _variance(self, quantity: Quantity) -> Result:
        mean = self.moment(quantity, SIGNED_MEAN)

        def work(grid: Grid, values: Values) -> Outcome:
            away = self._evaluated(quantity, grid, values, "value") - mean.value[grid.replications]
            return expectation(grid, np.log(away**2 + 1e-300), 1.0, relative=False)

        log, status = self._run(quantity, self._task(quantity, work))
        return Result.of(np.exp(log), mean.status, status)

    def _evaluated(self, quantity: Quantity, grid: Grid, values: Values, kind: str) -> Array:
        """Its `log`, `value` or `score` on a grid, which is kept: it may be an integral itself."""
        if kind != "log" and quantity.positive(self.model):
            if kind == "value":
                return np.asarray(np.exp(self._evaluated(quantity, grid, values, "log")))
            kind = "log" if type(quantity).score is Quantity.score else kind
        key = (quantity, kind, grid.replications.tobytes(), *(id(axis.rule) for axis in grid.axes))
        if (found := self._kept.get(key)) is None:
            found = self._kept[key] = value_of(getattr(quantity, kind)(self.model, values))
            while len(self._kept) > 64 or sum(map(np.size, self._kept.values())) > _KEPT_NUMBERS:
                del self._kept[next(iter(self._kept))]
        return found

    def _scores(self, quantity: Quantity, grid: Grid, values: Values) -> Array:
        """NaN for a replication in which the quantity has an atom, which no grid can resolve."""
        scores = self._evaluated(quantity, grid, values, "score")
        if not (np.abs(scores) > 1e200).any():
            return scores
        share = weighted(grid.shares(scores.ndim - 1)[-1], at_an_end(quantity, scores))
        return np.where(share > LEAST_ATOM, np.nan, scores)

    @quiet
    def guide(self, quantity: Quantity) -> Result:
        """Replications × (a rough centre, a rough sd) of the score."""
        if quantity.monotone and (gamma := self._gamma(quantity)):
            centre, move = gamma[0].guide(gamma[1])
            return Result.of(np.stack([centre, np.abs(move)], axis=1), self.status)

        def work(grid: Grid, values: Values) -> Outcome:
            guide = np.array(Cumulative(grid, self._scores(quantity, grid, values)).guide)
            return Outcome(guide, *np.zeros((2, len(grid.axes), len(grid.replications))))

        return self._run(quantity, self._task(quantity, work), width=2)

    def finite_share(self, quantity: Quantity) -> Result:
        def work(grid: Grid, values: Values) -> Outcome:
            scores = self._scores(quantity, grid, values)
            share = 1 - weighted(grid.shares(scores.ndim - 1)[-1], scores == np.inf)
            return Outcome(np.maximum(share, 0.0), *np.zeros((2, len(grid.axes), len(share))))

        return self._run(quantity, self._task(quantity, work))

    def _quartile_range(self, quantity: Quantity) -> Result:
        """To a few parts in 1,000: from the score's cumulants, where it is nearly normal."""
        if self.problem.constant(quantity) is not None or self._gamma(quantity):
            return super()._quartile_range(quantity)
        names = self.conjugate(quantity)

        def task(grid: Grid, _: Sequence[Rule]) -> Outcome:
            wider, values = self._extended(grid, [rule(0, -1)] * len(names), names)
            found = nearly_normal_quartiles(wider, self._scores(quantity, wider, values))
            return Outcome(found, *np.zeros((2, len(grid.axes), len(grid.replications))))

        scores = self._run(quantity, in_parts(task), width=2).value.T
        ends = quantity.from_score(self.model, scores)[0]
        if len(skewed := np.flatnonzero(np.isnan(ends[0]) & (self.status == 0))):
            ends[:, skewed] = self._quantile_values(quantity, skewed, (0.25, 0.75))
        return Result.of(ends[1] - ends[0], self.status)

    def _on_distribution(
        self, quantity: Quantity, work: Work, replications: Array, width: int
    ) -> Array:
        """Work from the grids that the last task on this quantity's distribution needed."""
        if quantity not in self._cdf_levels:
            self._cdf_levels[quantity] = self._levels(self.conjugate(quantity))
        task = self._task(quantity, work)
        found = self._quadrature.run(task, replications, self._cdf_levels[quantity], width)
        return np.where((found.endless | found.inexact)[:, None], np.nan, found.value)

    def score_cdf(
        self, quantity: Quantity, replications: Array, scores: Array, tail: float
    ) -> Array:
        if quantity.monotone and (gamma := self._gamma(quantity)):
            return gamma[0].of(replications).cdf(gamma[1], scores)
        targets = np.empty(self.problem.size)
        targets[replications] = scores

        def work(grid: Grid, values: Values) -> Outcome:
            return Cumulative(grid, self._scores(quantity, grid, values)).at(
                targets[grid.replications], tail
            )

        return self._on_distribution(quantity, work, replications, 2)

    def _solve(
        self, quantity: Quantity, replications: Array, p: Array, enough: float
    ) -> tuple[Array, Array]:
        every = np.empty((len(p), self.problem.size))
        every[:, replications] = p

        def work(grid: Grid, values: Values) -> Outcome:
            cumulative = Cumulative(grid, self._scores(quantity, grid, values))
            shares = every[:, grid.replications]
            search = Search(cumulative, len(shares))
            start, spread = cumulative.first_guess(special.ndtri(shares)), cumulative.guide[1]
            spread = np.tile(spread, len(shares))
            scores = solve_probit(search, start.ravel(), spread, shares.ravel(), enough)
            value = np.concatenate([scores, search.last[1]]).reshape(2 * len(p), -1)
            return search.outcome(value, np.minimum(shares, 1 - shares))

        found = self._on_distribution(quantity, work, replications, 2 * len(p)).T
        return found[: len(p)], found[len(p) :]

    def _shortest_scores(self, quantity: Quantity, replications: Array, prob: float) -> Array:
        probits = special.ndtri((1 - prob) / 2) * np.array([[1.0], [-1.0]])
        from_score = functools.partial(quantity.from_score, self.model)
        if quantity.monotone and (gamma := self._gamma(quantity)):
            (posterior, score), both = gamma, np.tile(replications, 2)

            def cdf(some: Array, at: Array) -> Array:
                return posterior.of(both[some]).cdf(score, at).T

            start = posterior.of(replications).quantiles(score, special.ndtr(probits))
            return shortest_scores(cdf, start, prob, from_score)

        def work(grid: Grid, values: Values) -> Outcome:
            cumulative = Cumulative(grid, self._scores(quantity, grid, values))
            search = Search(cumulative, 2)
            scores = shortest_scores(search, cumulative.first_guess(probits), prob, from_score)
            # The quadrature would take an infinite result for an integral that diverges.
            scores = np.where(cumulative.has_one_mode(), np.clip(scores, -_HUGE, _HUGE), np.nan)
            return search.outcome(scores, (1 - prob) / 2)

        scores = self._on_distribution(quantity, work, replications, 2).T
        return np.where(np.abs(scores) == _HUGE, scores * np.inf, scores)

    def _quantile_values(
        self, quantity: Quantity, replications: Array, p: Sequence[float]
    ) -> Array:
        if not (quantity.monotone and (gamma := self._gamma(quantity))):
            return super()._quantile_values(quantity, replications, p)
        scores = gamma[0].of(replications).quantiles(gamma[1], np.array(p)[:, None])
        return quantity.from_score(self.model, scores)[0]

    def _distance(self, quantity: Quantity, centre: Array) -> Result:
        """E |u - c| = E u - c + 2 E (c - u)⁺."""
        positive = quantity.positive(self.model)
        mean, status = self.moment(quantity, MEAN if positive else SIGNED_MEAN)
        targets = quantity.to_score(self.model, centre)
        unit = np.ptp(self._for_each(quantity, 0.25, 0.75), axis=0) / 2

        def work(grid: Grid, values: Values) -> Outcome:
            scores, replications = (
                self._scores(quantity, grid, values),
                grid.replications,
            )
            short = centre[replications] - quantity.from_score(self.model, scores)[0]
            return Cumulative(grid, scores, short / unit[replications]).at(
                targets[replications], 0.025
            )

        below = self._run(quantity, self._task(quantity, work), width=2).value[:, 0] * unit
        return Result.of((np.exp(mean) if positive else mean) - centre + 2 * below, status)

    def fine_grid(self, replication: int, least: int, names: Collection[str]) -> Nodes:
        """A replication's grid, with at least `least` nodes on each axis. `names` get axes too."""
        quadrature, level = self._quadrature, self._levels(names)[replication]
        for axis, along in enumerate(quadrature.rules(level)):
            level[axis, 1] += max(0, math.ceil(math.log2(least / len(along.offsets))))
        grid = quadrature.grid(np.array([replication]), level)
        grid, values = self._extended(grid, quadrature.rules(level)[len(grid.axes) :], names)
        weights = grid.shares(len(grid.axes))[-1]
        shape = np.broadcast_shapes(
            weights.shape, *(np.shape(value_of(v)) for v in values.values())
        )
        nodes = {
            name: np.broadcast_to(value_of(part), shape)[..., 0] for name, part in values.items()
        }
        return Nodes(nodes, np.broadcast_to(weights, shape)[..., 0])
