"""Quadrature rules for the average over hyperpriors.

A few hyperparameters get a product of rules, each from a ladder of sizes. Many get one randomised
rule for them all.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from kumabayes._model.domains import Domain
from kumabayes._model.priors import Hyperprior, Prior
from kumabayes._numerics.arrays import EPSILON, Array, quiet

_GAUSS_SIZES = (4, 6, 10, 16)
#: When a pole or a kink lies near an end of the range, tanh-sinh rules with these steps follow.
_STEPS = (1 / 4, 1 / 8, 1 / 16, 1 / 32)
_REACH = 3.25
#: The nodes on each rung, and past the last.
SIZES = np.array([*_GAUSS_SIZES, *(1 + 2 * _REACH / step for step in _STEPS), np.inf])
#: Not a rule, but the two ends of the range, where an expectation is first infinite.
ENDS = -1
#: The independent scrambles of a randomised rule.
_COPIES = 8


@quiet
def hyper_quantile(hyperprior: Prior, domain: Domain, p: Array | float) -> Array:
    """A positive hyperparameter is kept above 0, where its prior would be improper."""
    value = hyperprior.quantile(p, domain)
    return value if domain is Domain.REAL else np.maximum(value, 1e-100)


@functools.lru_cache(maxsize=512)
@quiet
def hyper_rule(
    hyperprior: Prior, rung: int, domain: Domain = Domain.POSITIVE
) -> tuple[Array, Array]:
    """Nodes, and weights that sum to 1."""
    if rung >= len(_GAUSS_SIZES):
        return _tanh_sinh(hyperprior, domain, _STEPS[rung - len(_GAUSS_SIZES)])
    ends, halves = np.array([1e-9, 1 - 1e-9]), np.full(2, 0.5)
    if not isinstance(hyperprior, Hyperprior):
        if rung == ENDS:
            return hyper_quantile(hyperprior, domain, ends), halves
        return _gauss(hyperprior, domain, _GAUSS_SIZES[rung])
    low, high, a, b, tilt = hyperprior.form
    if rung == ENDS:
        return low + (high - low) * ends, halves
    roots, weights = special.roots_jacobi(_GAUSS_SIZES[rung], b - 1, a - 1)
    share = (1 + roots) / 2
    weights = weights * (1 + tilt * (share - 1))
    return low + (high - low) * share, weights / weights.sum()


def _squeezing(
    prior: Prior, domain: Domain
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """A map of a hyperparameter onto a finite range, where it has every moment, and its inverse."""
    low, centre, high = prior.quantile(np.array([0.001, 0.5, 0.999]), domain).tolist()
    if domain is Domain.REAL:
        width = high - low
        return lambda x: np.arctan((x - centre) / width), lambda v: centre + width * np.tan(v)
    return lambda x: 1 / (1 + high / x), lambda v: np.maximum(high * v / (1 - v), 1e-100)


def _gauss(prior: Prior, domain: Domain, size: int) -> tuple[Array, Array]:
    """Gauss's rule in the squeezed variable, by Lanczos's method on a fine rule (Gautschi 2004)."""
    nodes, weights = _tanh_sinh(prior, domain, _STEPS[-1])
    squeeze, restore = _squeezing(prior, domain)
    squeezed, basis = squeeze(nodes), np.sqrt(weights)[:, None]
    for _ in range(size - 1):
        basis = np.linalg.qr(np.column_stack([basis, squeezed * basis[:, -1]]))[0]
    roots, vectors = np.linalg.eigh(basis.T * squeezed @ basis)
    return restore(roots), vectors[0] ** 2


def _tanh_sinh(hyperprior: Prior, domain: Domain, step: float) -> tuple[Array, Array]:
    t = np.arange(-_REACH, _REACH + step / 2, step)
    logit = np.pi * np.sinh(t)
    shares = np.clip(special.expit(logit), 0, 1 - EPSILON)
    weights = np.cosh(t) * special.expit(logit) * special.expit(-logit)
    return hyper_quantile(hyperprior, domain, shares), weights / weights.sum()


class RandomisedRule(NamedTuple):
    #: Hyperparameters × nodes.
    nodes: Array
    weights: Array
    #: The weights with each scramble left out in turn. The spread of their results is the error.
    left_out: Array


@functools.lru_cache(maxsize=32)
@quiet
def randomised_rule(hyperpriors: Sequence[tuple[Prior, Domain]], power: int) -> RandomisedRule:
    """Scrambled Sobol points, 2^power in each scramble, weighted to be exact for low polynomials.

    That weighting is the method of control variates (Owen 2013, "Monte Carlo theory, methods and
    examples", chapter 8). An estimate is nearly quadratic in the hyperparameters, so it leaves
    little to chance.
    """
    from scipy.stats import qmc

    rng = np.random.default_rng(0)
    each = (qmc.Sobol(len(hyperpriors), rng=rng).random_base2(power) for _ in range(_COPIES))
    shares = np.clip(np.vstack(list(each)).T, 1e-9, 1)
    nodes = np.array(
        [hyper_quantile(*pair, p) for pair, p in zip(hyperpriors, shares, strict=True)]
    )
    powers = np.array(
        [_centred_powers(*pair, x) for pair, x in zip(hyperpriors, nodes, strict=True)]
    )
    products = [one * other for one, other in itertools.combinations(powers[:, 0], 2)]
    controls = [np.ones(nodes.shape[1])]
    for more in (powers[:, 0], powers[:, 1], products, powers[:, 2], powers[:, 3]):
        if len(controls) + len(more) <= nodes.shape[1] // 3:
            controls += list(more)
    copy = np.arange(nodes.shape[1]) >> power
    means = np.eye(len(controls))[0]
    weights = [
        np.linalg.lstsq(np.array(controls) * (copy != out), means)[0] for out in range(-1, _COPIES)
    ]
    return RandomisedRule(nodes, weights[0], np.array(weights[1:]))


def _centred_powers(prior: Prior, domain: Domain, at: Array) -> Array:
    """The first four powers of the squeezed hyperparameter, standardised, less their means."""
    nodes, weights = _tanh_sinh(prior, domain, _STEPS[-1])
    squeezed = _squeezing(prior, domain)[0](np.r_[nodes, at])
    squeezed -= weights @ squeezed[: len(nodes)]
    powers = (squeezed / np.sqrt(weights @ squeezed[: len(nodes)] ** 2)) ** np.arange(1, 5)[:, None]
    return np.asarray(powers[:, len(nodes) :] - (powers[:, : len(nodes)] @ weights)[:, None])
