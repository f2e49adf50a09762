"""`exact`: the posterior itself, on grids where it can be, and by a randomised rule past that."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from kumabayes._likelihood.status import Result, Status, first_failure
from kumabayes._methods.base import Estimator
from kumabayes._methods.gridded import Gridded
from kumabayes._methods.hyperparameters import ServingHyperparameters
from kumabayes._model.losses import Loss
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, Number, quiet
from kumabayes._numerics.grid import MOST_AXES

if TYPE_CHECKING:
    from kumabayes._methods.randomised import Randomised

#: By the number of axes: the least nodes on each, for drawing and for weighing anew.
_TO_DRAW, _TO_WEIGH = (1, 8192, 256, 40), (1, 120, 120, 40)


class Exact(ServingHyperparameters, Gridded):
    """Under a hierarchical prior this is hierarchical Bayes."""

    ties = "posterior"

    @cached_property
    def randomised(self) -> "Randomised":
        from kumabayes._methods.randomised import Randomised

        return Randomised(self.problem)

    @property
    def _too_wide(self) -> bool:
        return self.problem.posterior.dims > MOST_AXES

    def _status(self) -> Array:
        return self.randomised.status if self._too_wide else super()._status()

    def serving(self, quantity: Quantity) -> Estimator:
        if (other := super().serving(quantity)) is not self:
            return other.serving(quantity)
        more = len(self.conjugate(quantity))
        if self._too_wide or (more > 1 and self.problem.posterior.dims + more > MOST_AXES):
            return self.randomised
        return self

    def error(self, quantity: Quantity, loss: Loss) -> Result:
        """The standard error of an estimate by the randomised rule. On a grid it is 0."""
        if isinstance(other := self.serving(quantity), Gridded):
            return Result.of(np.zeros(self.problem.size), other.estimate(quantity, loss).status)
        part = cast("Randomised", other)
        return part.error(quantity, lambda points: points.estimate(quantity, loss))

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
        return part.fine_nodes(0, _TO_WEIGH[len(surface.unknown)], list(surface.collapsed))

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
        if self._too_wide:
            drawn |= self.randomised.draws(size, rng)
        for replication in replications.tolist() if surface.dims and not self._too_wide else ():
            nodes, weights = self.fine_nodes(replication, _TO_DRAW[surface.dims], ())
            chosen = rng.choice(len(weights), size, p=weights)
            for axis in surface.axes:
                drawn[axis.name][replication] = nodes[axis.name][chosen]
        given = dict[str, Number](self.model.known)
        given |= {axis.name: drawn[axis.name][replications].T for axis in surface.axes}
        for name in (*surface.collapsed, *self.model.unseen) if len(replications) else ():
            drawn[name] = np.full((self.problem.size, size), np.nan)
            drawn[name][replications] = surface.draw(name, replications, given, size, rng).T
        return drawn
