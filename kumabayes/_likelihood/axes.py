"""Choosing the axes of a surface, so that a step of 1 along any of them is of a useful size."""

from collections.abc import Mapping, Sequence

import numpy as np

from kumabayes._likelihood.coordinates import Coordinate
from kumabayes._likelihood.likelihood import Likelihoods
from kumabayes._likelihood.limits import Limited, limits_of
from kumabayes._model.structure import locations


def units_of(likelihoods: Likelihoods) -> dict[str, float]:
    """What a real entry is multiplied by, for its axis.

    A coefficient's axis is its effect over the range of its term. An entry that is a time, or adds
    to one, is measured in the spread of the times.
    """
    model, units = likelihoods.model, dict[str, float]()
    timed = {group: locations(model.family_of(group)) for group in likelihoods.strata}
    roles, per_time = frozenset[str]().union(*timed.values()), 1.0
    if roles or (likelihoods.design is not None and model.family.acts_on_life == "add"):
        per_time = 1 / _spread(likelihoods)
        units = {model.names_of(group)[role]: per_time for group in timed for role in timed[group]}
    if (design := likelihoods.design) is not None:
        highest, lowest = design.terms.max(axis=(1, 2)), design.terms.min(axis=(1, 2))
        reach = np.where(highest > lowest, highest - lowest, np.abs(highest)).tolist()
        for name, target, size in zip(design.names, design.targets, reach, strict=True):
            is_time = target in roles if target else model.family.acts_on_life == "add"
            units[name] = (size or 1.0) * (per_time if is_time else 1.0)
    return units


def _spread(likelihoods: Likelihoods) -> float:
    """The standard deviation of the distinct times, in a typical replication."""
    support, spreads = likelihoods.model.family.support, []
    for group in list(likelihoods.strata)[:20]:
        times = support.time(likelihoods.columns(group).at[:50])
        spread = times.std(axis=1)
        spreads.append(np.where(spread > 0, spread, np.abs(times[:, 0])))
    found = np.concatenate(spreads)
    usable = found[(found > 0) & np.isfinite(found)]
    return float(np.median(usable)) if len(usable) else 1.0


def with_limits(
    likelihoods: Likelihoods, groups: Sequence[str], axes: Mapping[str, Coordinate]
) -> Mapping[str, Coordinate]:
    """The same axes, with those that have a limit measured from it. These come last."""
    model = likelihoods.model
    if not (model.families or model.family.parts or model.family.moving):
        return axes
    limits = limits_of(likelihoods, groups, axes)
    plain = {name: axis for name, axis in axes.items() if name not in limits}
    return plain | {name: Limited(axes[name], limit) for name, limit in limits.items()}
