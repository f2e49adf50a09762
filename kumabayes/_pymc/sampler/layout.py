"""One posterior as the data of a compiled model, with a place for each variable to start.

The variables are one vector of free values, with the known entries last.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kumabayes._data.batch import Batch
from kumabayes._model.domains import Domain
from kumabayes._model.families.family import Family
from kumabayes._model.model import Model
from kumabayes._model.priors import Prior
from kumabayes._model.priors.jeffreys import Tabulated
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._numerics.jets import X, derivative, value_of, variable
from kumabayes._numerics.namespace import xp
from kumabayes._pymc.sampler import pivots, rows, starts
from kumabayes._pymc.sampler.blocks import Block, Placement, Priors, Stage, Unknown, unknowns
from kumabayes._pymc.sampler.forms import table_terms
from kumabayes._pymc.sampler.roles import families_of
from kumabayes._pymc.sampler.sums import Sums
from kumabayes._pymc.sampler.whitening import Whitening

#: Up to this many variables, the whitening uses every pair's correlation.
_MOST_DENSE = 12


class Structure(NamedTuple):
    """All that a compiled model depends on."""

    families: tuple[Family, ...]
    #: The parameter that each coefficient acts on, or None for life.
    targets: tuple[str | None, ...]
    blocks: tuple[Block, ...]
    #: The name of each of the data, and whether it is a vector.
    data: tuple[tuple[str, int], ...]


class SamplerInput(NamedTuple):
    structure: Structure
    data: dict[str, Array]
    #: The place of each sampled variable in the vector.
    places: dict[str, int]
    whitening: Whitening


@quiet
def lay_out(
    model: Model, batch: Batch, replication: int, priors: Priors, given: Mapping[str, float]
) -> SamplerInput:
    """`given` has free values to start from. Any may be missing."""
    variables = unknowns(model, batch, priors)
    builder = _Builder(model, batch, replication, variables, given)
    blocks: dict[Block, list[Unknown]] = {}
    for item in sorted(variables, key=lambda item: item.block.stage):
        blocks.setdefault(item.block, []).append(item)
    for number, (block, members) in enumerate(blocks.items()):
        builder.add(f"block{number}", block, members)

    groups = [item.group if len(variables) > _MOST_DENSE else None for item in variables]
    origin = np.nan_to_num(builder.origin, posinf=0, neginf=0)
    # Under covariates, a limit is set by one row here and by another there.
    kinked = bool(model.coefficients) and any(block.stage is Stage.LIMITED for block in blocks)
    whitening = Whitening(origin, builder.steps[: len(variables)], groups, smooth=not kinked)
    data = builder.data | whitening.data()
    # Bounds only add a constant to the log density, so they need no model of their own.
    families = tuple(f.within((0, 1) if model.bounds else None) for f in families_of(model))
    kinds = tuple((name, values.ndim) for name, values in data.items())
    structure = Structure(families, builder.sums[0].targets, tuple(blocks), kinds)
    sampled = {item.name: builder.places[item.name] for item in variables if item.name}
    return SamplerInput(structure, data, sampled, whitening)


class _Builder:
    """The data of the rows and of each block, and the coordinates at which to start.

    Attributes:
        start: The vector of free values at the start.
        origin: The coordinates that give it.
        steps: For each coordinate, a first guess at a small step.
    """

    def __init__(
        self,
        model: Model,
        batch: Batch,
        replication: int,
        variables: list[Unknown],
        given: Mapping[str, float],
    ) -> None:
        names = [item.name for item in variables]
        self.places = {name: place for place, name in enumerate([*names, *model.known])}
        self.origin, self.steps = np.zeros(len(names)), np.full(len(self.places), 0.1)
        self.start = np.array([*self.origin, *model.known.values()])
        self.data: dict[str, Array] = {"vector.known": self.start.copy()}
        self.tables: list[rows.FamilyRows] = []
        self.sums: list[Sums] = []
        for number, family in enumerate(families_of(model)):
            self.tables.append(
                own := rows.tabulated(model, batch, family, replication, self.places)
            )
            self.sums.append(Sums(family, own.targets, own.data, self.start, xp))
            self.data |= {f"family{number}.{key}": values for key, values in own.data.items()}
        self.events = np.sum([own.events for own in self.tables], axis=0)
        self._choose_starts(model, variables, given)
        for index, name in enumerate(model.coefficients):
            terms = (x for key, x in self.data.items() if f".term{index}_" in key)
            self.steps[self.places[name]] /= max(np.abs(x).max() for x in terms) or 1.0

    def _choose_starts(
        self, model: Model, variables: list[Unknown], given: Mapping[str, float]
    ) -> None:
        lost = [item for item in variables if item.name not in given and item.name]
        guesses: dict[str, float] = {}
        for sums in self.sums if lost else ():
            guesses |= starts.guessed(sums)
        for name, free in given.items():
            self.start[self.places[name]] = free
        for item in lost:
            entry = model.parameters.get(item.name)
            guess = guesses.get(entry.role or "") if entry else None
            self.start[self.places[item.name]] = starts.from_prior(item) if guess is None else guess
        # A multiplier with no start begins where it suits the others and the data.
        wanted = [self.places[x.name] for x in lost if x.block.placement is not Placement.GAMMA]
        for sums, own in zip(self.sums, self.tables, strict=True):
            if sums.family.multiplier and (chosen := np.isin(own.scales, wanted)).any():
                suited = np.log(np.maximum(self.events[own.scales], 1)) - sums.log_exposure(_add_at)
                self.start[own.scales[chosen]] = suited[chosen]

    def add(self, table: str, block: Block, members: list[Unknown]) -> None:
        place = np.array([self.places[item.name] for item in members])
        columns = {"place": place, "events": self.events[place]}
        for index, given in enumerate(zip(*(item.arguments for item in members), strict=True)):
            columns[str(index)] = _argument(given, self.places, once=block.hierarchical)
        if isinstance(block.kind, Tabulated):
            columns |= table_terms(block.kind, len(members))
        if block.clipped:
            columns["low"], columns["high"] = np.array([item.limits for item in members]).T
        if block.stage is Stage.SCALE:
            columns["owner"] = np.searchsorted(self.tables[block.family].scales, place)
        match block.placement:
            case Placement.DIRECT if block.clipped:
                self._add_limited(block, columns)
            case Placement.DIRECT:
                self.origin[place] = self.start[place]
            case Placement.LOGIT:
                self.origin[place] = _logit_of_share(block.domain, columns, self.start[place])
            case Placement.GAMMA:
                self._add_gamma(block, columns)
            case Placement.NORMAL if block.stage is Stage.SCALE:
                self._add_pivots(block, members, columns)
            case Placement.NORMAL:
                # Roughly, each failure gives an information of 1 on a log, and less on a logit.
                each = 1.0 if block.domain is Domain.POSITIVE else 0.25
                columns |= {"centre": self.start[place], "information": each * columns["events"]}
        self.data.update({f"{table}.{key}": values for key, values in columns.items()})

    def _add_limited(self, block: Block, columns: dict[str, Array]) -> None:
        """Start inside the limits, and choose how far from them the clipping is felt."""
        place, low, high = columns["place"], columns["low"], columns["high"]
        softness = 1 / np.sqrt(columns["events"] + 1)
        for sums in self.sums:
            for above, places, limits in sums.limits():
                sign, least = 1.0 if above else -1.0, np.full(len(self.start), np.inf)
                np.minimum.at(least, np.broadcast_to(places, limits.shape), sign * limits)
                if above:
                    high = np.minimum(high, least[place])
                else:
                    low = np.maximum(low, -least[place])
            if sums.family.end_parameters:
                # So soft a clipping amounts to the log of the distance from the limit.
                times = sums.family.support.time(starts.failure_times(sums))
                spread = np.ptp(times) if block.domain is Domain.REAL and len(times) else 0.0
                softness = np.full(len(place), spread or 1.0)
        margin = np.minimum(softness, high - low) / 100
        self.start[place] = start = np.clip(self.start[place], low + margin, high - margin)
        # The inverse of `posterior.softly_clipped`.
        inward = xp.log1mexp((low - start) / softness) - xp.log1mexp((start - high) / softness)
        self.origin[place], self.steps[place] = start + softness * inward, 0.1 * softness
        columns["softness"] = softness

    def _add_gamma(self, block: Block, columns: dict[str, Array]) -> None:
        events, (shape_varies, rate_varies) = columns["events"], block.arguments
        if not shape_varies:
            columns["events"] = np.where(events + columns["0"] > 0, events, 1 - columns["0"])
        if block.stage is Stage.SCALE:
            # With no exposure, only a rate can centre it. With neither, anything will do.
            has_rate = bool(rate_varies) | (columns["1"] > 0)
            floor = self.tables[block.family].data["largest.floor"]
            floor[columns["owner"]] *= np.where(has_rate, 1e-100, 1.0)
        else:  # as if its events were a multiplier's, at the start
            columns["log_exposure"] = np.log(events + 1e-100) - self.start[columns["place"]]

    def _add_pivots(self, block: Block, members: list[Unknown], columns: dict[str, Array]) -> None:
        """Add each scale's pivot, and what puts it at its start when its coordinate is 0."""
        sums, centre = self.sums[block.family], self.start[columns["place"]]
        if block.clipped:
            centre = np.clip(centre, columns["low"], columns["high"])
            precision = 12 / (columns["high"] - columns["low"]) ** 2
        else:
            precision = _prior_curvature(members, centre)
        columns |= {key: values[columns["owner"]] for key, values in pivots.pivots(sums).items()}
        log_z = sums.log_z(columns, variable(centre, X, 1))
        slope = np.abs(derivative(log_z, X)) + 0 * centre
        columns |= {
            "centre": centre,
            "log_z": value_of(log_z),
            "step": 0.1 / np.maximum(slope, 1e-100 if block.domain is Domain.REAL else 0.1),
            "precision": np.maximum(precision, columns["events"] == 0),
        }
        if sums.targets and not sums.family.plain.multiplier and not sums.family.parts:
            ageing = sums.log_z({**columns, "at": variable(columns["at"], X, 1)}, centre)
            columns["per_age"] = np.nan_to_num(-derivative(ageing, X) / derivative(log_z, X))
            columns["shift"] = pivots.covariates_shift(sums, columns)
        if block.clipped:
            information = columns["events"] * slope**2 + columns["precision"]
            columns["softness"] = 0.5 / np.sqrt(information)


def _argument(given: Sequence[Any], places: Mapping[str, int], *, once: bool) -> Array:
    """An argument of a block's priors, or its places. If `once`, a common variable is a scalar."""
    if not isinstance(given[0], str):
        return np.array(given, float)
    common = once and len(set(given)) == 1
    return np.array(places[given[0]] if common else [places[name] for name in given])


def _add_at(vector: Array, places: Array, values: Array) -> Array:
    return np.asarray(vector + np.bincount(places, values, len(vector)))


def _prior_curvature(members: list[Unknown], free: Array) -> Array:
    """Minus the second derivative of each log prior, or 0 if that depends on other variables."""
    alike: dict[tuple[Prior, tuple[Any, ...]], list[int]] = {}
    for index, item in enumerate(members):
        if not any(item.block.arguments):
            alike.setdefault(item.prior, []).append(index)
    found = np.zeros(len(members))
    for (prior, arguments), some in alike.items():
        kernel = prior.kernel(xp, variable(free[some], X, 2), members[0].block.domain, *arguments)
        found[some] = -np.nan_to_num(derivative(kernel, 2 * X))
    return found


def _logit_of_share(domain: Domain, columns: dict[str, Array], free: Array) -> Array:
    """The logit of each value's share of its prior's range, moved inside that if need be."""
    low, high = columns["0"], columns["1"]
    value = np.asarray(domain.value(free))
    log_share = np.log(np.maximum(value - low, 0.0) / (high - low))
    if domain is Domain.POSITIVE:
        log_share = np.where(low == 0, free - np.log(high), log_share)
    log_share = np.where(log_share > -np.inf, np.minimum(log_share, -0.01), -4.6)
    return np.asarray(log_share - np.log(-np.expm1(log_share)))
