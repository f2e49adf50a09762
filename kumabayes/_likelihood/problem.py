"""A batch of samples under one model, with the work that its methods share."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Literal, cast

import numpy as np

from kumabayes._data.batch import Batch, bind, tabulate
from kumabayes._data.plans.base import BasePlan, plan_of
from kumabayes._data.sample import Sample
from kumabayes._likelihood.coordinates import Coordinate, PriorInUse
from kumabayes._likelihood.existence import running_off, tails_vanish, why_no_mle
from kumabayes._likelihood.likelihood import Likelihoods
from kumabayes._likelihood.peak import Peak, Several, Single
from kumabayes._likelihood.posterior import Posterior
from kumabayes._likelihood.search import find_optimum
from kumabayes._likelihood.status import Status, first_failure, reason_of
from kumabayes._likelihood.terms import Multiplied
from kumabayes._model.model import Model
from kumabayes._model.priors import FLAT, Gamma
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, Number, Values, of_replications, quiet
from kumabayes._numerics.jets import linear, value_of

FixedPriors = Mapping[str, tuple[Array, ...]]
#: What ties groups together: shared parameters always, and pooled priors under `posterior`.
Ties = Literal["likelihood", "fixed", "posterior"]
_TRIALS = np.array([-40.0, -9.0, -2.0, -0.3, 0.7, 3.0, 11.0, 40.0])


class Problem:
    """A bound model and a batch. `priors` puts gamma(shape, rate) arrays in some priors' place.

    One with groups is `divisible`: a question goes to the part that has the groups that it needs.
    """

    def __init__(
        self,
        model: Model,
        batch: Batch,
        *,
        priors: FixedPriors | None = None,
        plan: BasePlan | None = None,
    ) -> None:
        self.model, self.batch, self.plan, self.size = model, batch, plan, batch.size
        self.groups: Sequence[str] = model.groups
        self.divisible = model.column is not None
        self.likelihoods, self.rows = Likelihoods(model, batch), np.arange(batch.size)
        given = {name: (prior, prior.arguments) for name, prior in model.priors.items()}
        self.priors = self._fixed(given, priors or {})
        #: The problem that this is a part or a variant of, and each replication's place in it.
        self.origin: tuple[Problem, Array] | None = None
        self._start: Values | None = None
        self._parts: dict[tuple[frozenset[str], bool, bool], Problem] = {}
        self._constants: dict[Quantity, float | None] = {}

    @classmethod
    def of(cls, sample: Sample, model: Model) -> "Problem":
        bound = bind(model, sample)
        return cls(bound, tabulate(sample, bound), plan=plan_of(sample))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_constants": {}}  # a user's function may not pickle

    def _fixed(self, in_use: dict[str, PriorInUse], priors: FixedPriors) -> dict[str, PriorInUse]:
        for name, arguments in priors.items():
            own = self.model.priors[name]
            kind = own if own.hyperpriors and not isinstance(own, Gamma) else FLAT
            in_use[name] = (kind, tuple(arguments))
            for hyper in self.model.parameters[name].hyper.values():
                in_use.pop(hyper, None)
        return in_use

    def _like(self, **changes: object) -> "Problem":
        other = object.__new__(Problem)
        kept = vars(self).items()
        fields = {k: v for k, v in kept if not isinstance(getattr(Problem, k, 0), cached_property)}
        other.__dict__ = fields | {"_parts": {}} | changes
        return other

    def with_priors(self, replications: Array, priors: FixedPriors) -> "Problem":
        """Some replications, which may repeat, under fixed priors."""
        in_use = {
            name: (prior, tuple(of_replications(argument, replications) for argument in arguments))
            for name, (prior, arguments) in self.priors.items()
        }
        mode = vars(self).get("mode")
        return self._like(
            size=len(replications),
            rows=self.rows[replications],
            priors=self._fixed(in_use, priors),
            origin=(self, replications),
            _start=mode and {name: mode.values[name][replications] for name in self.priors},
        )

    # Parts

    @cached_property
    def _common(self) -> list[str]:
        return [name for name in self.priors if self.model.parameters[name].group is None]

    def _tied(self, ties: Ties) -> bool:
        roles = (self.model.parameters[name].role for name in self._common)
        return any(role is not None or ties == "posterior" for role in roles)

    def _own(self, group: str) -> list[str]:
        names = self.model.names_of(group).values()
        return [n for n in names if n in self.priors and self.model.parameters[n].group == group]

    @cached_property
    def _barren(self) -> dict[bool, frozenset[str]]:
        """The groups with no failure, and (True) those of them that have an improper prior."""
        none = [g for g in self.groups if self._own(g) and not self.likelihoods.any_failure(g)]
        vague = [g for g in none if not all(map(_proper, map(self.coordinate, self._own(g))))]
        return {False: frozenset(none), True: frozenset(vague)}

    def part(self, names: Collection[str], ties: Ties) -> "Problem":
        """The least that settles some entries.

        A group with no failure would leave no answer, so it is left out unless it is asked about.
        """
        if not self.divisible:
            return self
        entries = (self.model.parameters.get(name) for name in names if name in self.priors)
        asked = frozenset(entry.group for entry in entries if entry and entry.group is not None)
        tied, pooled = self._tied(ties), ties == "posterior"
        if tied:
            barren = self._barren[ties != "likelihood"]
            asked = barren - asked if len(barren) < len(self.groups) else frozenset()
        key = (asked, tied, pooled and self.model.pooled)
        if key not in self._parts:
            groups = [g for g in self.groups if g not in asked] if tied else sorted(asked)
            groups = groups or list(self.groups[:1])
            kept = [name for group in groups for name in self._own(group)]
            kept += [n for n in self._common if pooled or self.model.parameters[n].role]
            kept.sort(key=lambda name: self.model.parameters[name].group is not None)
            priors = {name: self.priors[name] for name in kept}
            origin = self.origin or (self, np.arange(self.size))
            self._parts[key] = self._like(
                groups=groups, priors=priors, divisible=False, origin=origin
            )
        return self._parts[key]

    def pieces(self, ties: Ties) -> list["Problem"]:
        """Independent parts that hold every group, but those that `part` leaves out."""
        if not self.divisible or self._tied(ties):
            return [self.part((), ties)]
        every = (self._own(group) for group in self.groups)
        return [self.part(names, ties) for names in every if names] or [self.part((), ties)]

    @cached_property
    def usable(self) -> "Problem":
        """Without the groups whose posterior is improper, if any others are left."""
        pieces = [piece for piece in self.pieces("posterior") if not piece.proper.all()]
        groups = {group for piece in pieces for group in piece.groups}
        if not self.proper.any() or not groups or len(groups) == len(self.groups):
            return self
        model = self.model.with_groups(tuple(group for group in self.groups if group in groups))
        batch = Batch(tuple(stratum for stratum in self.batch.strata if stratum.group in groups))
        arguments = {name: self.priors[name][1] for name in self.priors.keys() & model.priors}
        fixed = {n: a for n, a in arguments.items() if a and isinstance(a[0], np.ndarray)}
        return Problem(model, batch, priors=fixed, plan=self.plan)

    # Surfaces

    def coordinate(self, name: str, *, prior: bool = True, natural: bool = False) -> Coordinate:
        in_use = self.priors[name] if prior else None
        unit = self._units.get(name, 1.0)
        return Coordinate(self.model.parameters[name], in_use, natural=natural, unit=unit)

    @cached_property
    def _units(self) -> dict[str, float]:
        """A slope's axis is its effect on log life at the farthest level."""
        if (design := self.likelihoods.design) is None:
            return {}
        reach = np.abs(design.terms).max(axis=(1, 2))
        return {name: float(size) or 1.0 for name, size in zip(design.names, reach, strict=True)}

    @quiet
    def surface(
        self, *, priors: bool = True, natural: bool = False, opened: Collection[str] = ()
    ) -> Posterior:
        unknown = {
            name: self.coordinate(name, prior=priors, natural=natural)
            for name in self.priors
            if priors or self.model.parameters[name].role is not None
        }
        return Posterior(self.likelihoods, self.groups, self.rows, unknown, opened)

    @cached_property
    def posterior(self) -> Posterior:
        return self.surface()

    @quiet
    def log_likelihood(self, values: Values) -> Array:
        """At arrays whose first axis is the replications', or of any shape for a single
        replication.

        Jets give a jet.
        """
        shape = np.broadcast_shapes(*(np.shape(value_of(part)) for part in values.values()))
        shape = shape or (self.size,)
        flat = {n: linear(lambda p: np.broadcast_to(p, shape).ravel(), values[n]) for n in values}
        every = {**self.model.known, **flat}
        rows = np.repeat(self.rows, math.prod(shape) // self.size)
        total: Number = np.zeros(len(rows))
        for group in self.groups:
            total = total + self.likelihoods.of([group]).log_likelihood(rows, every)
        return cast(Array, linear(lambda part: part.reshape(shape), total))

    @quiet
    def log_prior(self, values: Values, names: Collection[str] | None = None) -> Array:
        """The first replication's log prior density of free values. An improper one has no
        constant.
        """
        total: Number = 0.0
        for name in self.priors if names is None else names:
            axis, free = self.coordinate(name), value_of(values[name])
            kernel = axis.log_kernel(np.zeros(1, int), free, values)
            kernel = kernel + np.nan_to_num(axis.kernel_constant)
            total = total + np.where(axis.inside(free), value_of(kernel), -np.inf)
        return np.asarray(total)

    @quiet
    def constant(self, quantity: Quantity) -> float | None:
        """The value of a quantity that depends on no unknown parameter, else None."""
        if quantity not in self._constants:
            known, needs = self.model.known, sorted(quantity.needs(self.model))
            if needs and known.keys().isdisjoint(needs):
                return self._constants.setdefault(quantity, None)
            trials = {
                name: np.full(9, known[name])
                if name in known
                else np.r_[np.roll(_TRIALS, k), np.nan]
                for k, name in enumerate(needs)
            }
            found = np.atleast_1d(value_of(quantity.value(self.model, trials)))
            self._constants[quantity] = float(found[0]) if np.all(found == found[0]) else None
        return self._constants[quantity]

    # Peaks

    def _from_groups(self, peak: str, ties: Ties) -> Values | None:
        """A start for independent groups: their own peaks."""
        if len(self.groups) == 1 or self._tied(ties):
            return None
        pieces = self._like(divisible=True).pieces(ties)
        return {n: getattr(piece, peak).values[n] for piece in pieces for n in piece.priors}

    @cached_property
    @quiet
    def mle(self) -> Peak:
        if self.divisible:
            peaks = [single(piece.mle) for piece in self.pieces("likelihood")]
            return Several(self.model, self.size, peaks, Status.NO_FAILURES)
        surface = self.surface(priors=False)
        optimum, _ = find_optimum(surface, self._from_groups("mle", "likelihood"), 1e-6)
        status = np.zeros(self.size, np.int8)
        if not optimum.found.all():
            lost = np.flatnonzero(~optimum.found)
            status[lost] = why_no_mle(surface, lost, optimum.place[:, lost])
        return Single(surface, optimum, status)

    @cached_property
    @quiet
    def mode(self) -> Peak:
        """Near the peak of the density of the free values, with conjugate ones integrated out."""
        if self.divisible:
            peaks = [single(piece.mode) for piece in self.pieces("posterior")]
            return Several(self.model, self.size, peaks, Status.IMPROPER)
        start = self._start or self._from_groups("mode", "posterior")
        if not start and (mle := vars(self).get("mle")) and len(self.posterior.core) == 1:
            start = {name: np.where(mle.status, np.nan, mle.values[name]) for name in mle.names}
        # It is only ever a centre or a start, so it need not be sharp.
        optimum, rivals = find_optimum(self.posterior, start, 0.1)
        return Single(self.posterior, optimum, ~optimum.found * np.int8(Status.NO_MODE), rivals)

    @cached_property
    @quiet
    def proper(self) -> Array:
        """For each replication, OK or IMPROPER."""
        if self.divisible:
            pieces = self.pieces("posterior")
            left_out = self._tied("posterior") and len(pieces[0].groups) < len(self.groups)
            return first_failure(*(piece.proper for piece in pieces), Status.IMPROPER * left_out)
        surface, proper = self.posterior, np.ones(self.size, bool)
        for term in surface.terms:
            if isinstance(term, Multiplied):
                proper &= term.proper()
        if surface.core and not all(map(_proper, surface.unknown.values())):
            optimum = single(self.mode).optimum
            replications = np.flatnonzero(proper := proper & optimum.found)
            if len(replications):
                some = optimum.take(replications) if len(replications) < self.size else optimum
                proper[replications] = tails_vanish(surface, replications, some)
        return np.asarray(~proper * Status.IMPROPER, dtype=np.int8)

    def reason(self, code: int) -> str:
        """A status of the first replication in words, with the parameter that runs off."""
        peaks = (single(p.mle) for p in self.pieces("likelihood")) if code == Status.EDGE else ()
        for peak in peaks:
            if peak.found[0] == code and peak.surface.core:
                (axis,), (x,) = running_off(peak.surface, peak.optimum.place[:, :1])
                end = axis.domain.range[int(x > 0)]
                trend = {np.inf: "grows without limit", -np.inf: "falls without limit"}
                way = trend.get(end, f"tends to {end:g}")
                return f"No finite MLE: the likelihood keeps rising as {axis.name} {way}."
        return reason_of(code)


def single(peak: Peak) -> Single:
    """The peak of a problem that is not divisible."""
    assert isinstance(peak, Single)
    return peak


def _proper(axis: Coordinate) -> bool:
    return all(end.all() if isinstance(end, np.ndarray) else end for end in axis.tails)
