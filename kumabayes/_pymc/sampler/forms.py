"""Each prior as one of the few kinds that the sampler compiles. This does not load PyMC."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from kumabayes._model import priors
from kumabayes._model.domains import Domain
from kumabayes._model.priors.jeffreys import Tabulated, hinges
from kumabayes._numerics.arrays import Array


class Kind(Enum):
    """A kind of prior, with the arguments of the prior of that name unless a comment says."""

    GAMMA = auto()
    INVERSE_GAMMA = auto()
    WEIBULL = auto()
    #: Normal on the free scale, as a lognormal or a logit-normal prior is.
    FREE_NORMAL = auto()
    NORMAL = auto()
    HALF_NORMAL = auto()
    BETA = auto()
    #: On the whole line.
    FLAT = auto()
    #: (low, high, a, b, power): a beta(a, b) stretched over a range, times θ^power.
    RANGE = auto()


def flat_form(domain: Domain) -> tuple[Kind, tuple[float, ...]]:
    if domain is Domain.REAL:
        return Kind.FLAT, ()
    return (Kind.GAMMA, (1.0, 0.0)) if domain is Domain.POSITIVE else (Kind.BETA, (1.0, 1.0))


def form_of(
    prior: priors.Prior, domain: Domain, arguments: Sequence[Any]
) -> tuple[Kind | priors.Numerical, tuple[Any, ...]]:
    """The kind and its arguments: numbers, or names. A numerical prior is a kind of its own."""
    written: tuple[Any, ...] = (prior, *arguments)
    match written:
        case (priors.Numerical() as numerical, *_):
            return numerical, tuple(arguments)
        case (priors.Flat(),):
            return flat_form(domain)
        case priors.Power(), c:
            return Kind.GAMMA, (1 - c, 0.0)
        case (priors.Exponential(), rate) | (priors.Weibull(), 1, rate):
            return Kind.GAMMA, (1.0, rate)
        case priors.Weibull(), a, b if 0 in (a, b):
            return Kind.GAMMA, (a, 0.0)
        case priors.Beta(), a, b if domain is not Domain.UNIT:
            return Kind.RANGE, (0.0, 1.0, a, b, 0.0)
        case priors.Uniform(), low, high:
            return Kind.RANGE, (low, high, 1.0, 1.0, 0.0)
        case priors.Decreasing(), low, high:
            return Kind.RANGE, (low, high, 1.0, 2.0, 0.0)
        case priors.Increasing(), low, high:
            return Kind.RANGE, (low, high, 1.0, 1.0, 1.0)
    return _SAME_ARGUMENTS[type(prior)], tuple(arguments)


_SAME_ARGUMENTS = {
    priors.Gamma: Kind.GAMMA,
    priors.InverseGamma: Kind.INVERSE_GAMMA,
    priors.Weibull: Kind.WEIBULL,
    priors.LogNormal: Kind.FREE_NORMAL,
    priors.LogitNormal: Kind.FREE_NORMAL,
    priors.Normal: Kind.NORMAL,
    priors.HalfNormal: Kind.HALF_NORMAL,
    priors.Beta: Kind.BETA,
}


def table_terms(prior: Tabulated, variables: int) -> dict[str, Array]:
    """A tabulated prior as columns, with a row for each variable of a block and each term."""
    variable, *terms = np.indices((variables, *prior.weights.shape)).reshape(
        1 + prior.weights.ndim, -1
    )
    columns = {"terms.variable": variable, "terms.weight": prior.weights[*terms]}
    for index, (knots, term) in enumerate(zip(prior.knots, terms, strict=True)):
        knot, steepness = hinges(knots, prior.steepness)
        columns |= {f"terms.knot{index}": knot[term], f"terms.steepness{index}": steepness[term]}
    return columns
