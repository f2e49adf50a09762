"""One posterior as the data of a compiled model, with a place for each variable to start.

The variables are one vector, with the known entries last. Those with the same kind of prior are a
block, whose terms are one operation on vectors, however many groups there are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kumabayes._data.batch import Batch
from kumabayes._model.domains import Domain
from kumabayes._model.families.family import Family
from kumabayes._model.model import Model
from kumabayes._model.priors import Gamma, Hyperprior, Normal, Prior, Uniform
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._numerics.jets import X, derivative, value_of, variable
from kumabayes._numerics.namespace import xp
from kumabayes._pymc.sampler import pivots, rows
from kumabayes._pymc.sampler.whitening import Whitening

#: For each unknown entry, its prior and that prior's arguments: numbers, or hyperpriors.
Priors = Mapping[str, tuple[Prior, tuple[Any, ...]]]
#: The order in which the blocks are placed: each may be centred on those before it. A multiplier
#: that is neither conjugate nor hierarchical is placed as any other carrier is.
HYPERPARAMETER, PARAMETER, MULTIPLIER, CARRIER = range(4)
#: Up to this many variables, the whitening uses every pair's correlation.
_MOST_DENSE = 12
#: Stands for an infinite end of a free value's range.
_FAR = 1e100


class Block(NamedTuple):
    """What some variables have in common."""

    turn: int
    #: `Hyperprior` for any prior on a finite range. A carrier's is `Uniform`, with free ends.
    kind: type[Prior]
    domain: Domain
    #: For each of the prior's arguments, whether it is a variable too.
    varies: tuple[bool, ...]

    @property
    def standardised(self) -> bool:
        """Whether it is placed by its gamma distribution, given the others."""
        return self.kind is Gamma and (self.turn == MULTIPLIER or any(self.varies))


class Structure(NamedTuple):
    """All that a compiled model depends on."""

    family: Family
    blocks: tuple[Block, ...]
    #: The name of each of the data, and whether it is a vector.
    data: tuple[tuple[str, int], ...]


class Layout(NamedTuple):
    structure: Structure
    data: dict[str, Array]
    #: The place of each sampled variable in the vector.
    places: dict[str, int]
    whitening: Whitening


class _Variable(NamedTuple):
    name: str
    group: str | None
    block: Block
    prior: Prior
    #: A number, or the name of a hyperparameter.
    arguments: tuple[Any, ...]


def _variable(
    name: str, group: str | None, turn: int, domain: Domain, prior: Prior, arguments: Sequence[Any]
) -> _Variable:
    kind = type(prior)
    if kind is Uniform and turn >= MULTIPLIER:
        arguments = np.clip(np.asarray(domain.free(np.array(arguments))), -_FAR, _FAR).tolist()
    elif isinstance(prior, Hyperprior):
        kind, arguments, turn = Hyperprior, prior.form, min(turn, PARAMETER)
    elif turn == MULTIPLIER and kind is not Gamma and prior.as_gamma:
        kind, arguments = Gamma, prior.as_gamma
    block = Block(turn, kind, domain, tuple(isinstance(item, str) for item in arguments))
    return _Variable(name, group, block, prior, tuple(arguments))


def _variables(model: Model, batch: Batch, priors: Priors) -> list[_Variable]:
    found, carrier = {}, rows.carrier(model.family)
    conjugate = rows.is_conjugate(model.family, batch)
    for name, (prior, given) in priors.items():
        entry, arguments = model.parameters[name], list(given)
        for index, item in enumerate(given):
            if isinstance(item, Prior):
                hyper = arguments[index] = entry.hyper[("eta", "gamma")[index]]
                group = None if entry.pooled else entry.group
                found[hyper] = _variable(
                    hyper, group, HYPERPARAMETER, Domain.POSITIVE, item, item.arguments
                )
        hierarchical = any(isinstance(item, Prior) for item in given)
        turn = PARAMETER if entry.role else HYPERPARAMETER
        if entry.role and entry.role == model.family.multiplier and (conjugate or hierarchical):
            turn = MULTIPLIER
        elif entry.role and entry.role == carrier and not hierarchical:
            turn = CARRIER
        found[name] = _variable(name, entry.group, turn, entry.domain, prior, arguments)
    if len(found) == 1:
        # In one dimension NUTS turns back too soon. A spare normal variable doubles the ESS.
        found[""] = _variable("", None, PARAMETER, Domain.REAL, Normal(0, 1), (0.0, 1.0))
    return list(found.values())


@quiet
def lay_out(
    model: Model, batch: Batch, replication: int, priors: Priors, peak: Mapping[str, float]
) -> Layout:
    """`peak` has free values to start from. Any may be missing."""
    variables = _variables(model, batch, priors)
    placing = _Placing(model, batch, replication, variables, peak)
    blocks: dict[Block, list[_Variable]] = {}
    for item in sorted(variables, key=lambda item: item.block.turn):
        blocks.setdefault(item.block, []).append(item)
    for number, (block, replications) in enumerate(blocks.items()):
        placing.add(f"block{number}", block, replications)

    scale = np.full(len(variables), 0.1)
    for stress in model.stresses:
        if stress.slope in priors:
            loads = stress.load(np.concatenate([s.covariates[stress.column] for s in batch.strata]))
            scale[placing.places[stress.slope]] /= np.abs(loads).max() or 1.0
    groups = [item.group if len(variables) > _MOST_DENSE else None for item in variables]
    whitening = Whitening(np.nan_to_num(placing.origin, posinf=0, neginf=0), scale, groups)
    data = placing.data | whitening.data()
    # Bounds only add a constant to the log density, so they need no model of their own.
    family = model.family.within((0, 1) if model.bounds else None)
    kinds = tuple((name, values.ndim) for name, values in data.items())
    sampled = {item.name: placing.places[item.name] for item in variables if item.name}
    return Layout(Structure(family, tuple(blocks), kinds), data, sampled, whitening)


class _Placing:
    """The data of the rows and of each block, and the coordinates at which to start."""

    def __init__(
        self,
        model: Model,
        batch: Batch,
        replication: int,
        variables: list[_Variable],
        peak: Mapping[str, float],
    ) -> None:
        names = [item.name for item in variables]
        self.places = {name: place for place, name in enumerate([*names, *model.known])}
        self.owners = {name: index for index, name in enumerate(rows.carriers(model))}
        self.counted = rows.tabulated(model, batch, replication, self.places)
        self.origin = np.zeros(len(names))
        known = np.array([*self.origin, *model.known.values()])
        self.data = self.counted.data | {"vector.known": known}
        self.data["largest.floor"] = np.where(self.counted.exposed, 0.0, 1.0)
        self.start = known.copy()
        self.start[: len(names)] = [_start(x, peak.get(x.name)) for x in variables]
        self.sums = rows.Sums(model.family, self.data, self.start, xp)
        # A multiplier with no peak starts where it suits the data.
        unplaced = [x for x in variables if x.block.turn >= MULTIPLIER and x.name not in peak]
        lost = [item.name for item in unplaced if not item.block.standardised]
        if lost and model.family.multiplier:
            owner, place = ([index[name] for name in lost] for index in (self.owners, self.places))
            events = np.maximum(self.counted.informing[place], 1)
            self.start[place] = np.log(events) - self.sums.log_exposure(_add_at)[owner]

    def add(self, table: str, block: Block, replications: list[_Variable]) -> None:
        place = np.array([self.places[item.name] for item in replications])
        columns = {"place": place, "events": self.counted.informing[place]}
        for index, given in enumerate(zip(*(item.arguments for item in replications), strict=True)):
            columns[str(index)] = _argument(given, self.places)
        if block.turn >= MULTIPLIER:
            columns["owner"] = np.array([self.owners[item.name] for item in replications])
        if block.standardised:
            self._standardise(block, columns)
        elif block.turn >= MULTIPLIER:
            self._anchor(table, block, columns)
        else:
            self.origin[place] = _coordinate(block, columns, self.start[place])
        self.data.update({f"{table}.{key}": values for key, values in columns.items()})

    def _standardise(self, block: Block, columns: dict[str, Array]) -> None:
        events = columns["events"]
        if not block.varies[0]:
            columns["events"] = np.where(events + columns["0"] > 0, events, 1 - columns["0"])
        if block.turn == MULTIPLIER:
            # With no exposure, only a rate can centre it. With neither, anything will do.
            has_rate = block.varies[1] | (columns["1"] > 0)
            self.data["largest.floor"][columns["owner"]] *= np.where(has_rate, 1e-100, 1.0)
        else:  # as if its events were a multiplier's, at the start
            columns["log_exposure"] = np.log(events + 1e-100) - self.start[columns["place"]]

    def _anchor(self, table: str, block: Block, columns: dict[str, Array]) -> None:
        """Add each carrier's pivot, and what puts it at its start when its coordinate is 0."""
        anchor = self.start[columns["place"]]
        if block.kind is Uniform:
            anchor = np.clip(anchor, columns["0"], columns["1"])
            bend = 12 / (columns["1"] - columns["0"]) ** 2
        else:
            arguments = (columns[str(index)] for index in range(len(block.varies)))
            kernel = block.kind.kernel(xp, variable(anchor, X, 2), block.domain, *arguments)
            bend = -np.nan_to_num(derivative(kernel, 2 * X))
        for key, values in pivots.pivots(self.sums).items():
            self.data[f"{table}.{key}"] = values[columns["owner"]]
        log_z = pivots.log_z(self.sums, table, variable(anchor, X, 1))
        columns |= {
            "anchor": anchor,
            "log_z": value_of(log_z),
            "nudge": 0.1 / np.maximum(np.abs(derivative(log_z, X)), 0.1 + 0 * anchor),
            "precision": np.maximum(bend, columns["events"] == 0),
        }
        if block.kind is Uniform:
            information = columns["events"] * derivative(log_z, X) ** 2 + columns["precision"]
            columns["softness"] = 0.5 / np.sqrt(information)


def _argument(given: Sequence[Any], places: Mapping[str, int]) -> Array:
    """An argument of a block's priors, or its places. One that is pooled is evaluated once."""
    if not isinstance(given[0], str):
        return np.array(given, float)
    return np.array(places[given[0]] if len(set(given)) == 1 else [places[n] for n in given])


def _add_at(vector: Array, places: Array, values: Array) -> Array:
    return np.asarray(vector + np.bincount(places, values, len(vector)))


def _start(item: _Variable, peak: float | None) -> float:
    """The free value at the peak, or else at the prior's median, unless that is far-fetched."""
    domain = item.block.domain
    if peak is not None:
        return peak
    if any(item.block.varies) or not all(item.prior.tails(domain)):
        return 0.0
    median = float(np.asarray(domain.free(item.prior.quantile(0.5, domain))))
    vague = item.block.kind is Gamma and item.arguments[0] < 0.5
    return median if math.isfinite(median) and not vague else 0.0


def _coordinate(block: Block, columns: dict[str, Array], free: Array) -> Array:
    """What NUTS moves: the free value, or on a finite range the logit of its share of that."""
    if block.kind is not Hyperprior:
        return free
    low, high = columns["0"], columns["1"]
    value = np.asarray(block.domain.value(free))
    log_share = np.log(np.maximum(value - low, 0.0) / (high - low))
    if block.domain is Domain.POSITIVE:
        log_share = np.where(low == 0, free - np.log(high), log_share)
    log_share = np.where(log_share > -np.inf, np.minimum(log_share, -0.01), -4.6)
    return np.asarray(log_share - np.log(-np.expm1(log_share)))
