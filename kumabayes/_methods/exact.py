"""`exact`: the posterior itself, on grids where it can be, and by a randomised rule past that."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._likelihood.status import Result, Status, first_failure
from kumabayes._methods.base import Estimator, routed
from kumabayes._methods.distribution import is_irregular
from kumabayes._methods.gridded import Gridded
from kumabayes._methods.hyperparameters import ServingHyperparameters
from kumabayes._model.losses import Loss
from kumabayes._model.priors import Gamma
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, Number, Values, quiet
from kumabayes._numerics.grid import MOST_AXES

if TYPE_CHECKING:
    from kumabayes._methods.randomised import Randomised

#: By the number of axes: the least nodes on each, for drawing and for weighing anew.
_TO_DRAW, _TO_WEIGH = (1, 8192, 256, 40), (1, 120, 120, 40)
#: Where each node costs a sum over this many rows, draws are spread over a coarser grid.
_MANY_ROWS, _COARSE = 100, 40
#: The most by which the logs of the totals by a grid and by the randomised rule may differ.
_SAME_TOTAL = 5e-3


class Exact(ServingHyperparameters, Gridded):
    """Under a hierarchical prior this is hierarchical Bayes."""

    ties = "posterior"
    #: Each scramble of a randomised rule has at most 2^power points.
    power = 13
    #: The most axes of a grid for a quantity that needs several conjugate parameters.
    most_axes = MOST_AXES

    @cached_property
    def randomised(self) -> "Randomised":
        from kumabayes._methods.pooled import Pooled
        from kumabayes._methods.randomised import Randomised

        made = None if self._has_funnel else Randomised(self.problem, power=self.power)
        if made is None or (self.model.pooled and (made.status == Status.TOO_MANY).all()):
            made = Pooled(self.problem, power=self.power)
        made.keeps_zeros = self.keeps_zeros
        return made

    @cached_property
    def _has_funnel(self) -> bool:
        return any(axis.has_funnel for axis in self.problem.posterior.unknown.values())

    @cached_property
    @quiet
    def _too_wide(self) -> bool:
        """Whether no grid can follow the posterior."""
        surface = self.problem.posterior
        if surface.dims > MOST_AXES or self._has_funnel:
            return True
        if not (surface.dims and is_irregular(self.model)):
            return False
        # Where an end depends on several parameters, as a GEV's does, no axis stops at it.
        family = self.model.family_of(self.problem.groups[0])
        if surface.dims > 1 and len(family.moving_ends) > len(family.end_parameters):
            return True
        return bool(np.isin(super()._status(), (Status.UNRESOLVED, Status.SEVERAL_MODES)).any())

    def _status(self) -> Array:
        return self.randomised.status if self._too_wide else super()._status()

    @cached_property
    def _served(self) -> dict[Quantity, Estimator | None]:
        """None stands for this estimator, which must not hold itself and outlive its use."""
        return {}

    def serving(self, quantity: Quantity) -> Estimator:
        if (found := self._served.get(quantity, self)) is self:
            found = self._choose(quantity)
            self._served[quantity] = None if found is self else found
        return found or self

    def _choose(self, quantity: Quantity) -> Estimator:
        if (other := super().serving(quantity)) is not self:
            return other.serving(quantity)
        names, unseen = self.conjugate(quantity), self.model.unseen
        crowded = len(names) > 1 and self.problem.posterior.dims + len(names) > self.most_axes
        not_gamma = any(
            name in unseen and not isinstance(unseen[name].prior, Gamma) for name in names
        )
        if self._too_wide or crowded or not_gamma:
            return self.randomised
        return self

    # E-Bayes asks these three of the posterior at each of its nodes.

    @routed
    def guide(self, quantity: Quantity) -> Result:
        return super().guide(quantity)

    @routed
    def finite_share(self, quantity: Quantity) -> Result:
        return super().finite_share(quantity)

    @routed
    def score_cdf(
        self, quantity: Quantity, replications: Array, scores: Array, tail: float
    ) -> Array:
        return super().score_cdf(quantity, replications, scores, tail)

    @routed
    def estimate(self, quantity: Quantity, loss: Loss) -> Result:
        return self._either("estimate", quantity, loss, of_moments=bool(loss.terms))

    @routed
    def risk(self, quantity: Quantity, loss: Loss) -> Result:
        return self._either("risk", quantity, loss, of_moments=True)

    @routed
    def sd(self, quantity: Quantity) -> Result:
        return self._either("sd", quantity, of_moments=True)

    @routed
    def quantile(self, quantity: Quantity, p: float) -> Result:
        return self._either("quantile", quantity, p)

    @routed
    def interval(self, quantity: Quantity, prob: float, kind: str, side: str = "both") -> Result:
        return self._either("interval", quantity, prob, kind, side)

    @routed
    def quartile_range(self, quantity: Quantity) -> Result:
        return self._either("quartile_range", quantity)

    @routed
    def cdf(self, quantity: Quantity, values: ArrayLike) -> Result:
        return self._either("cdf", quantity, values)

    def _either(
        self, question: str, quantity: Quantity, *more: object, of_moments: bool = False
    ) -> Result:
        """The grid's answer, or the randomised rule's where a kink or an atom defeats the grid."""
        # The question has been routed already.
        result: Result = getattr(Gridded, question).__wrapped__(self, quantity, *more)
        if not np.count_nonzero(result.status):
            return result
        lost = (result.status == Status.UNRESOLVED) & (self.status == 0)
        # In a regular model it is a far tail that defeats a moment, and points would not see it.
        if not lost.any() or (of_moments and not is_irregular(self.model)):
            return result
        other: Result = getattr(self.randomised, question)(quantity, *more)
        # The two totals agree only if the points have missed no mass.
        lost &= np.abs(self.randomised.log_total - self._quadrature.log_total) < _SAME_TOTAL
        lost &= ~np.isin(other.status, (Status.TOO_MANY, Status.HEAVY_TAIL))
        return Result(
            np.where(lost, other.value.T, result.value.T).T,
            np.where(lost, other.status, result.status),
        )

    def error(self, quantity: Quantity, loss: Loss) -> Result:
        """The standard error of an estimate by the randomised rule. On a grid it is 0."""
        other, status = self.serving(quantity), self.estimate(quantity, loss).status
        drawn = np.ones(self.problem.size, bool)
        if isinstance(other, Exact):
            drawn = other.on_grid(quantity, loss).status != status
            if not drawn.any():
                return Result.of(np.zeros(self.problem.size), status)
            other = other.randomised
        errors = cast("Randomised", other).error(
            quantity, lambda points: points.estimate(quantity, loss)
        )
        return Result.of(np.where(drawn, errors.value, 0.0), status)

    @quiet
    def on_grid(self, quantity: Quantity, loss: Loss) -> Result:
        """An estimate by the grid alone. A median is otherwise asked of `quantile` above."""
        return (
            Gridded.estimate(self, quantity, loss)
            if loss.terms
            else Gridded.quantile(self, quantity, 0.5)
        )

    @cached_property
    @quiet
    def log_marginal(self) -> Result:
        """log ∫ L·prior, without the plan's constant."""
        if self.problem.divisible:
            parts = [self._on(piece).log_marginal for piece in self.problem.pieces("posterior")]
            total = np.sum([part.value for part in parts], axis=0)
            return Result.of(total, self.problem.proper, first_failure(*(p.status for p in parts)))
        surface = self.problem.posterior
        constant = sum(axis.log_constant for axis in surface.unknown.values())
        total = (self.randomised if self._too_wide else self._quadrature).log_total
        improper = Status.NO_MARGINAL * math.isnan(constant)
        return Result.of(total + surface.constant + constant, self.status, improper)

    def log_prior(self, name: str, free: Array) -> Array:
        """The log prior density of an entry's free value, up to a constant if it is improper."""
        return self.problem.log_prior({name: free}, [name])

    @quiet
    def nodes(self) -> tuple[dict[str, Array], Array]:
        """Free values and weights that stand for the first replication's posterior."""
        if len(self.problem.priors) > MOST_AXES:
            drawn = self.draws(40_000, np.random.default_rng(0))
            return {name: part[0] for name, part in drawn.items()}, np.full(40_000, 1 / 40_000)
        part = self._on(self.problem.part(self.problem.priors, "posterior"))
        surface = part.problem.posterior
        return part.fine_grid(0, _TO_WEIGH[len(surface.unknown)], list(surface.collapsed)).flat()

    @quiet
    def draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Independent draws of each free value, replications × size. NaN where it has no
        posterior.
        """
        shape = self.problem.size, size
        drawn = {name: np.full(shape, value) for name, value in self.model.known.items()}
        for piece in self.problem.pieces("posterior"):
            drawn |= self._on(piece).own_draws(size, rng)
        every = (*self.model.parameters, *self.model.unseen)
        return {name: drawn[name] if name in drawn else np.full(shape, np.nan) for name in every}

    def own_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Those with an axis come from a fine rule's nodes, and the rest from their gamma laws."""
        surface, replications = self.problem.posterior, self._replications
        drawn = {name: np.full((self.problem.size, size), np.nan) for name in surface.unknown}
        held = [axis.name for axis in surface.axes]
        if self._too_wide:
            drawn |= (resampled := self.randomised.draws(size, rng))
            held = list(resampled)
        for replication in replications.tolist() if surface.dims and not self._too_wide else ():
            costly = surface.dims == 2 and max(surface.cost, surface.width) > _MANY_ROWS
            grid = self.fine_grid(replication, _COARSE if costly else _TO_DRAW[surface.dims], ())
            found = grid.spread(size, rng) if costly or surface.dims > 2 else grid.chosen(size, rng)
            for axis in surface.axes:
                drawn[axis.name][replication] = found[axis.name]
        given = dict[str, Number](self.model.known)
        given |= {name: drawn[name][replications].T for name in held}
        for name in (*surface.collapsed, *self.model.unseen) if len(replications) else ():
            if name not in given:
                drawn[name] = np.full((self.problem.size, size), np.nan)
                drawn[name][replications] = self._conditional_draws(name, given, size, rng).T
        return drawn

    def _conditional_draws(
        self, name: str, given: Values, size: int, rng: np.random.Generator
    ) -> Array:
        """Size × replications of a conjugate entry, or of one of a group not yet seen."""
        entry, replications = self.model.unseen.get(name), self._replications
        if entry is None:
            return self.problem.posterior.draw(name, replications, given, size, rng)
        if given.keys() >= set(entry.hyper.values()):
            prior = entry.prior_at(given)
        else:  # E-Bayes has fixed the hyperparameters, at other values in each replication
            entries = (self.model.parameters[other] for other in self.problem.priors)
            twin = next((e.name for e in entries if e.role == entry.role and e.pooled), None)
            if twin is None:
                return np.full((size, len(replications)), np.nan)
            kind, arguments = self.problem.priors[twin]
            prior = kind.at(*(x[replications] for x in arguments))
        return prior.draw(rng, (size, len(replications)), entry.domain)
