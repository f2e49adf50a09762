"""Choosing the axes of a surface, so that a step of 1 along any of them is of a useful size."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kumabayes._likelihood.coordinates import Coordinate
from kumabayes._likelihood.likelihood import Likelihoods
from kumabayes._likelihood.limits import Limited, limits_of
from kumabayes._model.covariates.design import DesignMatrix
from kumabayes._model.domains import Domain
from kumabayes._model.naming import stretching
from kumabayes._model.structure import locations


def units_of(likelihoods: Likelihoods) -> dict[str, float]:
    """What a real entry is multiplied by, for its axis.

    A coefficient's axis is its effect over the range of its term. An entry that is a time, or adds
    to one, is measured in the spread of the times.
    """
    model, units = likelihoods.model, dict[str, float]()
    if likelihoods.design is None and Domain.REAL not in model.roles.values():
        return units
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
        for name, share in _own_shares(likelihoods, design):
            units[name] = units.get(name, 1.0) * share
    return units


def _own_shares(likelihoods: Likelihoods, design: DesignMatrix) -> Iterator[tuple[str, float]]:
    """Entries whose term the later ones nearly fix, as year² does year, and the share left.

    The likelihood is nearly flat in such an entry, and would pass for having no maximum.
    """
    model = likelihoods.model
    for target in dict.fromkeys(effect.target for effect in model.coding.effects):
        own = [index for index, acted in enumerate(design.targets) if acted == target]
        terms = design.terms[own, 0, :: 1 + design.terms.shape[2] // 2000]
        columns = np.vstack([terms[::-1], np.ones(terms.shape[1])]).T
        if len(columns) < columns.shape[1]:
            continue
        size = np.linalg.norm(columns, axis=0)
        size[:-1] = np.linalg.norm(columns[:, :-1] - columns[:, :-1].mean(axis=0), axis=0)
        # The intercept is often a multiplier, which is maximised out before any coefficient.
        centred = np.linalg.qr(columns[:, :-1] - columns[:, :-1].mean(axis=0)).R.diagonal()
        last = np.linalg.qr(columns).R[-1, -1]
        *slopes, intercept = np.abs(np.r_[centred, last]) / size
        shares = dict(zip((design.names[index] for index in own[::-1]), slopes, strict=True))
        for group in likelihoods.strata:
            family = model.family_of(group)
            role = target or (None if family.parts else stretching(family))
            if role and model.names_of(group)[role] != likelihoods.multiplier(group):
                shares[model.names_of(group)[role]] = intercept
        yield from ((name, float(share)) for name, share in shares.items() if 1e-12 < share < 0.01)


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
