"""Draws as ArviZ expects them, and back."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kumabayes._data.sample import RIGHT, Sample
from kumabayes._model.domains import Domain
from kumabayes._model.errors import NoEstimateError
from kumabayes._model.model import Model
from kumabayes._model.priors import Prior
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.namespace import xp
from kumabayes._pymc import compat
from kumabayes._pymc.entries import Entries
from kumabayes._pymc.naming import DRAWS, TIME, UNIT, group_dimension, usable_name, variables_of
from kumabayes._pymc.ordering import in_order
from kumabayes._pymc.pointwise import Pointwise, groups_in

#: The most numbers in a group over chains × draws × entries: 400 MB of them.
MOST_NUMBERS = 5 * 10**7
#: The draws in each chain of `predictions`, and those in the one chain of `prior`.
_MOST_PREDICTIONS, _PRIOR_DRAWS = 100, 1000
#: What starts the name of a variable's free value, which is kept where the value has lost it.
_FREE = {Domain.POSITIVE: "log_", Domain.UNIT: "logit_", Domain.REAL: ""}


def overflows(free: Array, domain: Domain = Domain.POSITIVE) -> bool:
    """Whether a value rounds to 1, or its square, which a variance needs, leaves the floats."""
    if domain is Domain.REAL:
        return False
    return bool((np.abs(free) > 350).any() or (domain is Domain.UNIT and (free > 20).any()))


def comparable(free: Array, domain: Domain) -> Array:
    """A variable with its largest size at 1: ArviZ takes one of 1e-31 for a constant."""
    if overflows(free, domain):
        return free
    values = np.asarray(domain.value(free))
    return np.asarray(values / np.abs(values).max())


def _by_variable(
    model: Model, values: Mapping[str, Array], groups: list[str], fill: Mapping[str, float]
) -> Iterator[tuple[str, Domain, xr.DataArray]]:
    """Chains × draws for each entry, as variables over the groups.

    `fill` has a number for an entry with no draws, and under "" one for a group with no entry.
    """
    dimension = group_dimension(model)
    held: dict[str, Array | float] = {**fill, **values}
    for name, (domain, entries) in variables_of(model).items():
        if not (present := [entry for entry in entries.values() if entry in values]):
            continue
        if None in entries:
            yield name, domain, xr.DataArray(values[present[0]], dims=DRAWS)
            continue
        shape = values[present[0]].shape
        each = [np.broadcast_to(held.get(entries.get(g, ""), np.nan), shape) for g in groups]
        yield name, domain, xr.DataArray(np.dstack(each), {dimension: groups}, (*DRAWS, dimension))


def _dataset(variables: Mapping[str, Any]) -> xr.Dataset:
    """Variables whose dimensions of chains, draws and units are numbered from 0."""
    made = xr.Dataset(variables)
    counted = [name for name in (*DRAWS, UNIT) if name in made.dims]
    return made.assign_coords({name: np.arange(made.sizes[name]) for name in counted})


def _draws(
    model: Model, values: Mapping[str, Array], groups: list[str], asked: Mapping[str, Quantity]
) -> xr.Dataset:
    """The parameters, and then the quantities that were asked for."""
    variables: dict[str, Any] = {}
    for name, domain, free in _by_variable(model, values, groups, model.known):
        variables[name] = free.copy(data=np.array(domain.value(free.to_numpy())))
        if overflows(free.to_numpy(), domain):
            variables[_FREE[domain] + name] = free.copy()
    shape = next(iter(values.values())).shape
    flat: dict[str, Array | float] = {name: free.reshape(1, -1) for name, free in values.items()}
    flat |= model.known
    for label, quantity in asked.items():
        if missing := quantity.needs(model) - flat.keys():
            raise NoEstimateError(f"{label} has no draws: {min(missing)} has no proper posterior.")
        if label not in variables or quantity.label != label:
            drawn = np.broadcast_to(value_of(quantity.value(model, flat)), (1, math.prod(shape)))
            taken = {**variables, group_dimension(model): None}
            variables[usable_name(label, taken)] = DRAWS, drawn.reshape(shape).copy()
    return _dataset(variables)


def _log_prior(model: Model, values: Mapping[str, Array], groups: list[str]) -> xr.Dataset:
    """The log density of each variable's value, given its hyperparameters.

    An improper prior has no constant, and a group in which the parameter is known has 0.
    """
    held: dict[str, Array | float] = {**model.known, **values}
    logs = {}
    for name, entry in (model.parameters | model.hyperparameters).items():
        if name not in values or not isinstance(entry.prior, Prior):
            continue
        prior, free, domain = entry.prior_at(held), values[name], entry.domain
        arguments = [*prior.arguments, *(held[other] for other in entry.others)]
        log = prior.kernel(xp, free, domain, *arguments) - domain.log_jacobian(free)
        if entry.hyper:
            log = log + prior.log_normaliser(domain, *map(np.asarray, arguments))
        elif all(prior.tails(domain)):
            log = log + prior.log_constant(domain)
        logs[name] = np.array(np.broadcast_to(value_of(log), free.shape))
    zeros = dict.fromkeys([*model.parameters, ""], 0.0)
    return _dataset({name: log for name, _, log in _by_variable(model, logs, groups, zeros)})


def _prior(
    model: Model, groups: list[str], asked: Mapping[str, Quantity], rng: np.random.Generator
) -> xr.Dataset | None:
    """Draws from the priors, if all of them are proper."""
    entries = (model.parameters[name] for name in model.priors)
    if not model.priors or not all(all(model.priors[e.name].tails(e.domain)) for e in entries):
        return None
    # A draw may be no distribution, as where the weights of a mixture sum past 1.
    drawn = model.draw(rng, _PRIOR_DRAWS)
    sound = np.ones(_PRIOR_DRAWS, bool)
    for group in groups:
        sound &= model.family_of(group).admissible(model.of_group(drawn, group))
    values = {name: x[None, sound] for name, x in drawn.items() if name not in model.known}
    return _draws(model, in_order(model, values)[0], groups, asked) if sound.any() else None


@quiet
def free_draws(posterior: xr.Dataset, model: Model) -> dict[str, Array]:
    """Chains × draws of the free value of each entry and hyperparameter that `posterior` has."""
    shape = tuple(posterior.sizes[name] for name in DRAWS)
    found: dict[str, Array] = {}
    for name, (domain, entries) in variables_of(model).items():
        if name == "sample_" and name not in posterior:  # as files of formats 1 and 2 have it
            name = "sample"
        if name not in posterior:
            continue
        as_free = _FREE[domain] + name in posterior
        held = posterior[_FREE[domain] + name if as_free else name].transpose(..., *DRAWS)
        free = np.asarray(held if as_free else domain.free(held.to_numpy())).reshape(-1, *shape)
        groups = [None] if None in entries else held[held.dims[0]].to_numpy().tolist()
        found |= {entries[g]: x for g, x in zip(groups, free, strict=True) if g in entries}
    return found | {name: np.full(shape, value) for name, value in model.known.items()}


@quiet
def inference_data(
    sample: Sample,
    model: Model,
    values: Mapping[str, Array],
    statistics: Mapping[str, Array],
    rng: np.random.Generator | None,
    quantities: Mapping[str, Quantity] | None = None,
) -> Any:
    """InferenceData or a DataTree. With `rng` it has draws from the prior and predictive ones too.

    `values` are chains × draws of the free values of the unknown entries and hyperparameters.
    """
    shape = next(iter(values.values())).shape
    entries = Entries(sample, model, sampled := groups_in(model, values))
    about = {
        "row": entries.row,
        "status": sample.status[entries.row],
        "upper": sample.upper[entries.row],
        "weight": entries.placed.count,
        # ArviZ looks for the status under the observed variable's own name, with 1 for a failure.
        TIME: np.isin(entries.placed.codes, (RIGHT, -1), invert=True).astype(np.int8),
    }
    if sample.late:
        about["entry"] = sample.entry[entries.row]
    if model.column:
        about["group"] = np.array([*sampled, ""])[entries.group]
    for column, cells in entries.covariates.items():
        about[usable_name(column, about)] = cells
    groups = {
        "posterior": _draws(model, values, sampled, quantities or {}),
        "sample_stats": _dataset({name: (DRAWS, x) for name, x in statistics.items()}),
        "log_prior": _log_prior(model, values, sampled),
        "observed_data": _dataset({TIME: (UNIT, entries.time)}),
        "constant_data": _dataset({name: (UNIT, x) for name, x in about.items()}),
    }

    def by_entry(numbers: Array) -> xr.Dataset:
        return _dataset({TIME: ((*DRAWS, UNIT), numbers.reshape(shape[0], -1, len(entries)))})

    if len(entries) * math.prod(shape) > MOST_NUMBERS:
        groups["posterior"].attrs["note"] = (
            "There is no log_likelihood or posterior_predictive, as each would hold over "
            f"{MOST_NUMBERS:,} numbers. Take fewer draws, or use kb.compare for LOO."
        )
    else:
        pointwise = Pointwise(entries, values)
        terms = np.fromiter(pointwise.terms(), (float, (pointwise.size,)), len(entries))
        terms *= entries.placed.count[:, None]
        groups["log_likelihood"] = by_entry(terms.T)
        if rng is not None:
            groups["posterior_predictive"] = by_entry(pointwise.predicted(rng))
            some = slice(None, None, -(-shape[1] // _MOST_PREDICTIONS))
            thinned = Pointwise(entries, {name: x[:, some] for name, x in values.items()})
            lives = by_entry(thinned.lives(rng))
            groups["predictions"] = lives.assign_coords(draw=np.arange(shape[1])[some])
    if rng is not None and (prior := _prior(model, sampled, quantities or {}, rng)) is not None:
        groups["prior"] = prior
    return compat.from_groups({name: group for name, group in groups.items() if len(group)})
