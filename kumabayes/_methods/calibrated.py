"""Likelihood-ratio bounds whose critical values come from simulation.

A `profile` bound compares the signed root r of the likelihood ratio with a normal quantile, which
is too hopeful when failures are few. Here the test is rerun many times at the MLE, and r is found
in each rerun at the value that is true there. Its quantiles take the normal ones' place. Where r is
a pivot, as for the shape or a quantile of a Weibull under type-II censoring, the level is exact.

Reference: Jeng and Meeker (2000), Technometrics 42, 135-148.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from kumabayes._data.batch import Batch
from kumabayes._likelihood.edges import END
from kumabayes._likelihood.problem import Problem
from kumabayes._likelihood.status import Status
from kumabayes._methods.profile import Profile
from kumabayes._methods.reruns import Reruns, failures_in
from kumabayes._model.errors import NoEstimateError
from kumabayes._model.model import Model
from kumabayes._model.quantities import Quantity
from kumabayes._model.quantities.base import Placed
from kumabayes._model.quantities.lifetime import Reliability, Unreliability
from kumabayes._numerics.arrays import Array, Number, Values, quiet
from kumabayes._numerics.jets import value_of

#: For each unknown parameter. With this many failures, the worst one-sided 95% profile bound holds
#: about 93% of the time for two parameters, and 91% for three. See docs/coverage.md.
FEW_FAILURES = 25


def few_failures(problem: Problem) -> bool:
    """Whether the first replication has so few failures that profile bounds may be too narrow.

    Groups that share no parameter are judged one by one.
    """
    for piece in problem.pieces("likelihood"):
        strata = (stratum for group in piece.groups for stratum in piece.likelihoods.strata[group])
        if failures_in(Batch(tuple(strata)))[:, 0].sum() < FEW_FAILURES * len(piece.priors):
            return True
    return False


@dataclass(frozen=True)
class _LogHazardBy(Placed):
    """The log cumulative hazard at a time that is passed among the values."""

    def score(self, model: Model, values: Values) -> Number:
        return self.place.life(model, values).log_cumulative_hazard(values[_TIME])


_TIME = " time"


def _quantiles(roots: Array, shares: Array) -> Array:
    """Rows × shares: the order statistic (count + 1) × share. NaN if there are too few."""
    ordered, count = np.sort(roots, axis=1), np.count_nonzero(~np.isnan(roots), axis=1)[:, None]
    rank = ((count + 1) * shares).round(9)
    below, above = (
        np.take_along_axis(ordered, np.clip(end - 1, 0, roots.shape[1] - 1).astype(int), axis=1)
        for end in (np.floor(rank), np.ceil(rank))
    )
    return np.where((rank >= 1) & (rank <= count), below + (above - below) * (rank % 1), np.nan)


class Calibration:
    """The simulated critical values of one problem. `count` is the number of reruns, if given."""

    def __init__(self, problem: Problem, seed: int, count: int | None) -> None:
        self._problem, self._seed, self._count = problem, seed, count
        self._reruns: dict[tuple[str, ...], Reruns] = {}
        #: By a quantity's parameters: the first replication's reruns, and those with no MLE.
        self._lost: dict[frozenset[str], tuple[int, int]] = {}

    def _reruns_of(self, groups: tuple[str, ...]) -> Reruns:
        if groups not in self._reruns:
            if len(self._reruns) >= 8:  # so that hundreds of groups do not fill the memory
                self._reruns.clear()
            self._reruns[groups] = Reruns(self._problem, groups, self._seed, self._count)
        return self._reruns[groups]

    def _groups(self, part: Problem, needs: frozenset[str]) -> tuple[str, ...]:
        """The groups to rerun: all if one test held them together, else those that matter."""
        problem, model = self._problem, self._problem.model
        together = problem.plan is not None and len(model.groups) <= 8
        if not model.by or (together and not problem.mle.status.all()):
            return tuple(model.groups)
        asked = {*part.groups, *(model.parameters[name].group for name in needs)}
        return tuple(group for group in model.groups if group in asked)

    @quiet
    def critical(self, profile: Profile, quantity: Quantity, shares: Array) -> tuple[Array, Array]:
        """The critical values of the signed root, and a status, for the profile's replications."""
        reruns = self._reruns_of(self._groups(profile.problem, quantity.needs(profile.model)))
        missing = np.full((len(profile.replications), len(shares)), np.nan)
        if not len(reruns.replications):
            return missing, np.full(len(missing), Status.NO_RERUNS)
        try:
            if isinstance(quantity, Reliability | Unreliability):
                z = self._by_inversion(reruns, profile, quantity, shares)
            else:
                z = self._at_estimate(reruns, profile, quantity, shares, {})
        except NoEstimateError:  # the test is too large to simulate
            return missing, np.full(len(missing), Status.NO_RERUNS)
        rerun = np.isin(profile.replications, reruns.replications)
        return z, np.where(rerun, np.isnan(z).any(axis=1) * Status.FEW_RERUNS, Status.NO_RERUNS)

    def _at_estimate(
        self, reruns: Reruns, profile: Profile, quantity: Quantity, shares: Array, given: Values
    ) -> Array:
        scores, unit = np.full((2, self._problem.size), np.nan)
        scores[profile.replications], unit[profile.replications] = profile.scale(quantity, given)
        roots, doubtful = reruns.roots(quantity, scores, unit, given)
        if reruns.replications[0] == 0:
            lost = int(np.isnan(roots[0]).sum()) if np.isfinite(scores[0]) else 0
            self._lost[quantity.needs(profile.model)] = roots.shape[1], lost
        z, normal = _quantiles(np.clip(roots, -40, 40), shares), special.ndtri(shares)
        # Reruns at the end of a quantity's own range say nothing of a truth inside it.
        end = END if quantity.positive(profile.model) else np.inf
        z[~(np.abs(scores[reruns.replications]) < end)] = normal
        # With a random number of failures, or maxima at the edge of a parameter's range, r is far
        # from a pivot, and the simulation alone can fall short.
        cautious = np.where(shares < 0.5, np.minimum(z, normal), np.maximum(z, normal))
        every = np.full((self._problem.size, len(shares)), np.nan)
        every[reruns.replications] = np.where(doubtful[:, None], cautious, z)
        return np.asarray(every[profile.replications])

    def _by_inversion(
        self,
        reruns: Reruns,
        profile: Profile,
        quantity: Reliability | Unreliability,
        shares: Array,
    ) -> Array:
        """For F(t) and R(t), whose own r is not a pivot even where that of a quantile is.

        F(t) = p says the same as Q(p) = t, so a bound p needs the critical value of Q(p). That
        depends a little on p, and the two are made to agree by the secant method.
        """
        model, held = profile.model, profile.replications
        life = quantity.place.life(model, self._problem.mle.values)
        hazard, sign = _LogHazardBy(place=quantity.place), 1.0
        if isinstance(quantity, Reliability):
            shares, sign = 1 - shares, -1.0

        def step(z: Array) -> Array:
            """The critical values that belong to the bounds at z, less z."""
            bounds = quantity.from_score(model, profile.bounds(quantity, sign * z))[0]
            found = np.empty_like(z)
            for column, bound in enumerate(bounds.T):
                log_hazard = np.zeros(self._problem.size)
                log_hazard[held] = np.log(-(np.log(bound) if sign < 0 else np.log1p(-bound)))
                at = value_of(life.at_cumulative_hazard(np.clip(log_hazard, -40.0, 4.0)))
                given = {_TIME: np.where(np.isfinite(at), at, quantity.at(model))}
                own = shares[column : column + 1]
                found[:, column] = self._at_estimate(reruns, profile, hazard, own, given)[:, 0]
            return np.asarray(found - z)

        z = np.tile(special.ndtri(shares), (len(held), 1))
        first = step(z)
        second = step(z + np.nan_to_num(first))
        shrinking = np.clip(np.nan_to_num(second / first), -1.0, 0.5)
        return np.asarray(sign * (z + first + second / (1 - shrinking)))

    def note(self, quantity: Quantity) -> str:
        """How many of the first replication's reruns had no MLE, or '' if all had one."""
        count, lost = self._lost.get(quantity.needs(self._problem.model), (0, 0))
        if not lost:
            return ""
        return (
            f"{lost:,} of the {count:,} simulated reruns of the test had no estimate. They were "
            "left out, so the level holds among tests that give an estimate."
        )

    @quiet
    def estimates(self, replication: int) -> dict[str, Array]:
        """Each free value's MLEs in the reruns of one replication. NaN where there is none."""
        reruns = self._reruns_of(tuple(self._problem.model.groups))
        found: dict[str, list[Array]] = {name: [] for name in reruns.values}
        for owners, problem in reruns:
            if (mine := owners == replication).any():
                for name, parts in found.items():
                    lost = problem.mle.status_of([name])
                    parts.append(np.where(lost, np.nan, problem.mle.values[name])[mine])
        nothing = [np.full(reruns.count, np.nan)]
        return {name: np.concatenate(parts or nothing) for name, parts in found.items()}
