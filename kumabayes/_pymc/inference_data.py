"""Draws as ArviZ expects them, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kumabayes._data.sample import Sample
from kumabayes._model.domains import Domain
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._pymc import compat
from kumabayes._pymc.entries import Entries
from kumabayes._pymc.naming import DRAWS, TIME, UNIT, group_dimension, variables_of
from kumabayes._pymc.pointwise import Pointwise, groups_in

#: The most numbers in a group over chains × draws × entries: 400 MB of them.
MOST_NUMBERS = 5 * 10**7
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


def _posterior(
    model: Model, values: Mapping[str, Array], groups: list[str], shape: tuple[int, ...]
) -> xr.Dataset:
    held: dict[str, Array | float] = {**model.known, **values}
    posterior, dimension = xr.Dataset(), group_dimension(model)
    for name, (domain, entries) in variables_of(model).items():
        if values.keys().isdisjoint(entries.values()):
            continue
        each = [
            np.broadcast_to(held.get(entries.get(group, ""), np.nan), shape)
            for group in ([None] if None in entries else groups)
        ]
        dims, free = (DRAWS, each[0]) if None in entries else ((*DRAWS, dimension), np.dstack(each))
        posterior[name] = dims, np.array(domain.value(free))
        if overflows(free, domain):
            posterior[_FREE[domain] + name] = dims, np.array(free)
    return posterior.assign_coords({dimension: groups} if dimension in posterior.dims else {})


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
) -> Any:
    """InferenceData or a DataTree. With `rng` it has posterior predictive draws too.

    `values` are chains × draws of the free values of the sampled variables.
    """
    shape = statistics["diverging"].shape
    entries = Entries(sample, model, sampled := groups_in(model, values))
    by_draw = {name: np.arange(size) for name, size in zip(DRAWS, shape, strict=True)}
    by_unit = {UNIT: np.arange(len(entries))}
    about = {
        "row": entries.row,
        "status": sample.status[entries.row],
        "upper": sample.upper[entries.row],
        "weight": entries.placed.count,
    }
    if sample.late:
        about["entry"] = sample.entry[entries.row]
    if model.column:
        about["group"] = np.array([*sampled, ""])[entries.group]
    groups = {
        "posterior": _posterior(model, values, sampled, shape).assign_coords(by_draw),
        "sample_stats": xr.Dataset({k: (DRAWS, v) for k, v in statistics.items()}, by_draw),
        "observed_data": xr.Dataset({TIME: (UNIT, entries.time)}, by_unit),
        "constant_data": xr.Dataset({k: (UNIT, v) for k, v in about.items()}, by_unit),
    }

    def by_entry(numbers: Array) -> xr.Dataset:
        return xr.Dataset({TIME: ((*DRAWS, UNIT), numbers.reshape(*shape, -1))}, by_draw | by_unit)

    if len(entries) * shape[0] * shape[1] > MOST_NUMBERS:
        groups["posterior"].attrs["note"] = (
            "There is no log_likelihood or posterior_predictive, as each would hold over "
            f"{MOST_NUMBERS:,} numbers. Take fewer draws, or use kb.compare for LOO."
        )
        return compat.from_groups(groups)
    pointwise = Pointwise(entries, values)
    terms = np.fromiter(pointwise.terms(), (float, (pointwise.size,)), len(entries))
    terms *= entries.placed.count[:, None]
    groups["log_likelihood"] = by_entry(terms.T)
    if rng is not None:
        groups["posterior_predictive"] = by_entry(pointwise.predicted(rng))
    return compat.from_groups(groups)
