"""Likelihood-ratio bounds whose critical values come from simulation.

A `profile` bound compares the signed root r of the likelihood ratio with a normal quantile, which
is too hopeful when failures are few. Here the test is rerun many times at the MLE, and r is found
in each rerun at the value that is true there. Its quantiles take the normal ones' place. Where r is
a pivot, as for the shape or a quantile of a Weibull under type-II censoring, the level is exact.

Reference: Jeng and Meeker (2000), Technometrics 42, 135-148.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from kumabayes._data.batch import Batch
from kumabayes._data.plans.base import BasePlan
from kumabayes._data.plans.plan import Plan
from kumabayes._data.resampling import plan_to_rerun, resample, resample_width
from kumabayes._likelihood.edges import END
from kumabayes._likelihood.peak import Maximum
from kumabayes._likelihood.problem import Problem, single
from kumabayes._likelihood.status import Status
from kumabayes._methods.profile import Profile
from kumabayes._model.errors import SEED_STEP, NoEstimateError
from kumabayes._model.model import Model
from kumabayes._model.quantities import Quantity
from kumabayes._model.quantities.base import Placed
from kumabayes._model.quantities.lifetime import Reliability, Unreliability
from kumabayes._numerics.arrays import Array, Number, Values, blocks, quiet
from kumabayes._numerics.jets import value_of

#: With fewer failures than this for each unknown parameter, a one-sided 95% profile bound can
#: hold less than 93% of the time. docs/coverage.md has the simulations.
FEW_FAILURES = 25
#: The numbers of reruns, each 1 less than a multiple of 200 so that the usual levels fall on an
#: order statistic. One sample gets as many as `_WORK` allows, and each sample of a study the least.
_LEAST_RERUNS, _MOST_RERUNS = 399, 3999
_WORK = 1_280_000
#: How many numbers of the reruns' tables are worked on at once, and how many may be kept.
_BLOCK, _KEPT = 2**18, 2**22


def _failures(batch: Batch) -> Array:
    """Strata × replications: the units that are known to have failed."""
    tables = [stratum.table for stratum in batch.strata]
    return np.array([(t.failed + t.left).sum(axis=1) + t.between.sum(axis=1) for t in tables])


def few_failures(problem: Problem) -> bool:
    """Whether the first replication has so few failures that profile bounds may be too narrow.

    Groups that share no parameter are judged one by one.
    """
    for piece in problem.pieces("likelihood"):
        strata = (stratum for group in piece.groups for stratum in piece.likelihoods.strata[group])
        if _failures(Batch(tuple(strata)))[:, 0].sum() < FEW_FAILURES * len(piece.priors):
            return True
    return False


def _evident_plan(model: Model, batch: Batch) -> BasePlan | None:
    """Progressive type-II censoring, if every survivor of one plain sample left at a failure."""
    if model.columns or batch.size > 1:
        return None
    table = batch.table
    failed, right = table.failed[0].astype(int), table.right[0].astype(int)
    if table.late or table.left.any() or table.between.any() or right[failed == 0].any():
        return None
    if not right.any() or failed.sum() > 10**4:
        return None
    order = np.argsort(table.at[0])
    removals = np.zeros(failed.sum(), int)
    np.add.at(removals, failed[order].cumsum() - 1, right[order])
    return Plan(removals.tolist())


class _Reruns:
    """Simulated reruns of each replication's test, at its MLE, for some of the groups."""

    def __init__(
        self, problem: Problem, groups: tuple[str, ...], seed: int, count: int | None
    ) -> None:
        self.model = model = problem.model.with_groups(groups)
        self._batch = Batch(tuple(each for each in problem.batch.strata if each.group in groups))
        self._plan = plan_to_rerun(model, self._batch, problem.plan)
        if problem.plan is None:
            self._plan = _evident_plan(model, self._batch)
        names = [name for name, entry in model.parameters.items() if entry.role is not None]
        self.values = {name: problem.mle.values[name] for name in names}
        #: The replications that have an MLE to rerun at.
        self.replications = np.flatnonzero(problem.mle.status_of(names) == 0)
        self._seed, self._width = seed, resample_width(model, self._batch, self._plan)
        # Each step of a climb costs the square of the parameters, and more of them take more steps.
        unknown = len(problem.part(names, "likelihood").priors)
        cost = max(self._width, 20) * max(unknown, 2) ** 3 * (2 if model.family.wrapper else 1)
        if model.family.definition.inverse is None:  # its quantiles and tails take iterations
            cost *= 5
        affordable = _WORK // cost
        usual = min(max(affordable // 200 * 200 - 1, _LEAST_RERUNS), _MOST_RERUNS)
        self.count = count or (usual if problem.size == 1 else _LEAST_RERUNS)
        self._kept: list[tuple[Array, Problem]] = []
        self._profiles: dict[tuple[Problem, bytes], Profile] = {}

    def __iter__(self) -> Iterator[tuple[Array, Problem]]:
        """Blocks of reruns, with the replication that each is of. Every pass gives the same."""
        if len(self.replications) * self.count * self._width > _KEPT:
            return self._simulated()
        self._kept = self._kept or list(self._simulated())
        return iter(self._kept)

    def _simulated(self) -> Iterator[tuple[Array, Problem]]:
        # A seed that was drawn for the user leaves no remainder, so it does not move the bounds.
        rng = np.random.default_rng([self._seed % SEED_STEP, 1])
        # Without a plan, each sample has a pattern of censoring of its own.
        together = [self.replications] if self._plan else self.replications[:, None]
        for replications in together:
            owners = np.repeat(replications, self.count)
            for block in blocks(len(owners), self._width, _BLOCK):
                values = {name: value[owners[block]] for name, value in self.values.items()}
                pattern = self._batch.take(replications[:1])
                batch = resample(self.model, pattern, self._plan, values, rng)
                yield owners[block], Problem(self.model, batch, start=values)

    def roots(
        self, quantity: Quantity, scores: Array, unit: Array, given: Values
    ) -> tuple[Array, Array]:
        """The signed root of each rerun at its true score, and whether each r is far from a pivot.

        The arguments have a value for every replication of the problem. The roots are
        `replications` × `count`, and NaN where a rerun has no MLE.
        """
        needs, roots, failures, unusual = quantity.needs(self.model), [], [], []
        for owners, problem in self:
            part = problem.part(needs, "likelihood")
            sound = np.flatnonzero(single(part.mle).status_of(needs) == 0)
            mine, found = owners[sound], np.full(len(owners), np.nan)
            if len(sound):
                profile = self._profiles.get((part, key := sound.tobytes())) or Profile(part, sound)
                if self._kept:
                    self._profiles[part, key] = profile
                found[sound] = profile.roots(
                    quantity,
                    np.arange(len(sound)),
                    scores[mine],
                    unit[mine],
                    start={name: value[mine] for name, value in self.values.items()},
                    given={name: value_of(value)[mine] for name, value in given.items()},
                    tolerance=0.03,
                )
            roots.append(found)
            failures.append(_failures(problem.batch))
            unusual.append(np.isnan(found) | (part.mle.kind == Maximum.END_OF_DOMAIN))
        counts = np.hstack(failures).reshape(-1, len(self.replications), self.count)
        often = np.concatenate(unusual).reshape(-1, self.count).mean(axis=1) > 0.05
        random = np.ptp(counts, axis=2).any(axis=0)
        return np.concatenate(roots).reshape(-1, self.count), random | often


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
        self._reruns: dict[tuple[str, ...], _Reruns] = {}
        #: By a quantity's parameters: the first replication's reruns, and those with no MLE.
        self._lost: dict[frozenset[str], tuple[int, int]] = {}

    def _reruns_of(self, groups: tuple[str, ...]) -> _Reruns:
        if groups not in self._reruns:
            if len(self._reruns) >= 8:  # so that hundreds of groups do not fill the memory
                self._reruns.clear()
            self._reruns[groups] = _Reruns(self._problem, groups, self._seed, self._count)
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
        self, reruns: _Reruns, profile: Profile, quantity: Quantity, shares: Array, given: Values
    ) -> Array:
        scores, unit = np.full((2, self._problem.size), np.nan)
        scores[profile.replications], unit[profile.replications] = profile.scale(quantity, given)
        roots, doubtful = reruns.roots(quantity, scores, unit, given)
        if reruns.replications[0] == 0:
            lost = int(np.isnan(roots[0]).sum())
            self._lost[quantity.needs(profile.model)] = reruns.count, lost
        z, normal = _quantiles(np.clip(roots, -40, 40), shares), special.ndtri(shares)
        # Reruns at the end of a quantity's own range say nothing of a truth inside it.
        z[~(np.abs(scores[reruns.replications]) < END) & quantity.positive(profile.model)] = normal
        # With a random number of failures, or maxima at the edge of a parameter's range, r is far
        # from a pivot, and the simulation alone can fall short.
        cautious = np.where(shares < 0.5, np.minimum(z, normal), np.maximum(z, normal))
        every = np.full((self._problem.size, len(shares)), np.nan)
        every[reruns.replications] = np.where(doubtful[:, None], cautious, z)
        return np.asarray(every[profile.replications])

    def _by_inversion(
        self,
        reruns: _Reruns,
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
            f"{lost:,} of the {count:,} simulated reruns of the test had no MLE. They were "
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
