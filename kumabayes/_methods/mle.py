"""Maximum likelihood: the estimate, its standard error and five kinds of interval."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from kumabayes._data.resampling import resampled_blocks
from kumabayes._likelihood.problem import Problem, single
from kumabayes._likelihood.status import Result, Status
from kumabayes._methods.base import Estimator, at_mle
from kumabayes._methods.catalogue import METHODS
from kumabayes._methods.profile import Region
from kumabayes._model.errors import whole
from kumabayes._model.losses import Loss, Squared
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, Number, quiet
from kumabayes._numerics.jets import joined, terms_of, value_of


class MaximumLikelihood(Estimator):
    """It ignores the priors and the loss. `replications` is the size of the bootstrap."""

    kinds = METHODS["mle"].kinds

    def __init__(self, problem: Problem, *, seed: int = 0, replications: int = 2000) -> None:
        super().__init__(problem, seed=seed)
        self.replications = whole("replications", replications, least=20)
        self._maximised = self._objective(problem)
        self.peak = self._maximised.mle
        self._regions: dict[tuple[Problem, tuple[float, ...]], Region] = {}
        self._estimates: dict[Quantity, Result] = {}

    def _objective(self, problem: Problem) -> Problem:
        """The problem whose likelihood is maximised."""
        return problem

    def _status(self) -> Array:
        if not self.problem.divisible:
            return self.peak.status
        each = np.array(
            [self.peak.status_of([name]) for name in self.peak.names] or [self.peak.status]
        )
        return np.asarray(each[0] * each.all(axis=0))

    @quiet
    def estimate(self, quantity: Quantity, loss: Loss) -> Result:
        if quantity not in self._estimates:
            self._estimates[quantity] = self._checked(quantity, *at_mle(self._maximised, quantity))
        return self._estimates[quantity]

    def _linear(self, quantity: Quantity) -> tuple[Array, Array]:
        """A quantity's log if it has one, else itself, and the standard error of that."""
        form = quantity.log if quantity.positive(self.model) else quantity.value
        jet = form(self.model, self.peak.jets(quantity.needs(self.model)))
        return value_of(jet), np.sqrt(self.peak.variance(jet))

    @quiet
    def sd(self, quantity: Quantity) -> Result:
        estimate, status = self.estimate(quantity, Squared())
        sd = self._linear(quantity)[1]
        return Result.of(estimate * sd if quantity.positive(self.model) else sd, status)

    def _bounds(self, quantity: Quantity, shares: Sequence[float], kind: str) -> Result:
        estimate, status = self.estimate(quantity, Squared())
        z = special.ndtri(shares)
        if self.problem.constant(quantity) is not None or status.all():
            return Result.of(estimate[:, None] + 0 * z, status)
        if kind == "profile":
            part = self._maximised.part(quantity.needs(self.model), "likelihood")
            if (key := (part, tuple(shares))) not in self._regions:
                self._regions[key] = Region(part, np.flatnonzero(single(part.mle).found == 0), z)
            return Result.of(self._regions[key].bounds(quantity), status)
        if kind.startswith("bootstrap"):
            ends = self._bootstrap(quantity, shares, kind == "bootstrap_t")
            return Result.of(ends, status, self.peak.status)
        if kind == "wald":
            return Result.of(estimate[:, None] + self.sd(quantity).value[:, None] * z, status)
        log, sd = (part[:, None] for part in self._linear(quantity))
        signed = Status.NEEDS_POSITIVE * (not quantity.positive(self.model))
        return Result.of(np.exp(log + sd * z), status, signed)

    def draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Replications × size of each free value, from the normal law of the estimates."""
        return self.peak.draws(size, rng)

    @cached_property
    def _refits(self) -> dict[int, dict[str, Number]]:
        """For each replication, the jets of its resamples' estimates, NaN where there is none."""
        problem, rng, refits = self.problem, np.random.default_rng(self.seed), {}
        names = [name for name, entry in self.model.parameters.items() if entry.role is not None]
        for replication in np.flatnonzero(self.peak.status == 0).tolist():
            batch = problem.batch.take(slice(replication, replication + 1))
            values = {
                n: np.full(self.replications, self.peak.values[n][replication]) for n in names
            }
            parts = []
            for block in resampled_blocks(self.model, batch, problem.plan, values, rng):
                peak = self._objective(Problem(self.model, block)).mle
                lost = {name: np.where(peak.status_of([name]), np.nan, 0.0) for name in names}
                parts.append({name: jet + lost[name] for name, jet in peak.jets(names).items()})
            refits[replication] = {name: joined([part[name] for part in parts]) for name in names}
        return refits

    def _bootstrap(self, quantity: Quantity, shares: Sequence[float], studentised: bool) -> Array:
        """Percentiles, or those of the t statistic on the scale of the quantity's score."""
        own = quantity.score(self.model, self.peak.jets(quantity.needs(self.model)))
        centre, sd = value_of(own), np.sqrt(self.peak.variance(own))
        scores = np.full((self.problem.size, len(shares)), np.nan)
        for replication, refit in self._refits.items():
            known = refit if studentised else {n: value_of(jet) for n, jet in refit.items()}
            jet = quantity.score(self.model, known)
            series = value_of(jet)
            if studentised:
                spread = np.sqrt(sum(term * term for term in terms_of(jet).values()))
                series = (
                    centre[replication] - sd[replication] * (series - centre[replication]) / spread
                )
            for column, share in enumerate(shares):
                # A resample with no estimate could lie anywhere, so it counts against each end.
                held = np.where(np.isnan(series), np.copysign(np.inf, share - 0.5), series)
                scores[replication, column] = np.quantile(
                    held, share, method="lower" if share < 0.5 else "higher"
                )
        return quantity.from_score(self.model, scores)[0]
