"""What a family's parameters do, as far as a search or a sampler needs to know."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kumabayes._model.domains import Domain
from kumabayes._model.families.family import Family
from kumabayes._model.layout import ModelLayout
from kumabayes._model.naming import stretches
from kumabayes._model.priors import Prior
from kumabayes._numerics.arrays import quiet

_SHARES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])


@functools.lru_cache(maxsize=128)
def locations(family: Family) -> frozenset[str]:
    """The real parameters that are times, such as a normal's `mu` or a threshold."""
    real = {name for name, domain in family.domains.items() if domain is Domain.REAL}
    if family.wrapper in ("shifted", "bounded"):
        return frozenset(family.added)
    if family.parts:
        return frozenset(p.names[name] for p in family.parts for name in locations(p.family))
    ends = real & family.end_parameters.keys()
    if not family.support.whole_line:
        return frozenset(ends)
    if not (moves := stretches(family)):
        return frozenset(ends or real)
    return frozenset(
        real & {n for n, x in zip(family.parameters, moves[0][1], strict=True) if abs(x) > 1e-7}
    )


def mixture_in(family: Family) -> Family | None:
    """The mixture that a family is, or that it wraps under the same names."""
    while len(family.parts) == 1:
        family = family.parts[0].family
    return family if family.parts else None


class Neighbours(NamedTuple):
    """Two parts of a mixture, by their places from 0. The median of `later` is the greater."""

    earlier: int
    later: int
    #: How many parts are in order up to `later`, with it included.
    rank: int


def ordered_parts(model: ModelLayout, group: str, *, priors: bool) -> Iterator[Neighbours]:
    """The parts of a group's mixture that only their order can tell apart.

    Such parts have one family, and the same known values and covariates. With `priors` they must
    also have the same priors, and the weights a symmetric one.
    """
    mixture = mixture_in(model.family_of(group))
    if mixture is None:
        return
    names = model.names_of(group)
    if not all(role in names for role in mixture.parameters):
        return  # the user has put another parameter, such as B10, in a part's place

    def told(role: str) -> object:
        """All that the model says of a parameter."""
        prior = model.parameters[names[role]].prior
        terms = [effect.parts for effect in model.coding.effects if effect.target == role]
        return (
            (prior if priors or not isinstance(prior, Prior) else None),
            role in model.varying,
            terms,
        )

    weights = [model.parameters[names[role]].prior for role in mixture.added]
    if not all(_is_symmetric(prior, len(weights), priors=priors) for prior in weights):
        return
    if len(weights) > 1 and any(formula.target in mixture.added for formula in model.covariates):
        return
    # Parts that share some parameters between groups cannot be swapped in one group alone.
    if len({role in model.varying for role in mixture.parameters}) > 1:
        return
    alike: list[tuple[object, list[int]]] = []
    for place, part in enumerate(mixture.parts):
        key = part.family, [told(role) for role in part.names.values()]
        if places := next((places for other, places in alike if other == key), None):
            yield Neighbours(places[-1], place, len(places) + 1)
            places.append(place)
        else:
            alike.append((key, [place]))


@quiet
def _is_symmetric(prior: Prior | float, weights: int, *, priors: bool) -> bool:
    """Whether a weight's prior is the same after any swap of the parts."""
    if not isinstance(prior, Prior):
        return abs(prior - 1 / (weights + 1)) < 1e-12
    return not priors or is_even(prior) or (weights == 1 and _mirrors_itself(prior))


def is_even(prior: Prior) -> bool:
    """Whether the prior of a share is uniform on (0, 1)."""
    return _is_plain(prior) and np.allclose(
        prior.quantile(_SHARES, Domain.UNIT), _SHARES, atol=1e-9
    )


def _mirrors_itself(prior: Prior) -> bool:
    if not _is_plain(prior):
        return False
    quantiles = prior.quantile(_SHARES, Domain.UNIT)
    return np.allclose(quantiles + quantiles[::-1], 1.0, atol=1e-7)


def _is_plain(prior: Prior) -> bool:
    return not prior.hyperpriors and all(prior.tails(Domain.UNIT))
