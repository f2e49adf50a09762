"""The PyMC model that `mcmc` samples. Every number in it is data, so it is compiled once.

NUTS moves steps that a linear map turns into coordinates. A coordinate is a free value, or a logit
on a finite range, or a distance from where the other variables put this one.
"""

from typing import Any

import pytensor.tensor as pt

from kumabayes._model.domains import Domain
from kumabayes._model.priors import Hyperprior, Uniform
from kumabayes._pymc import compat
from kumabayes._pymc.namespace import xp
from kumabayes._pymc.sampler import pivots
from kumabayes._pymc.sampler.layout import MULTIPLIER, Block, Layout
from kumabayes._pymc.sampler.rows import Sums

pm = compat.library("pymc")

#: The name of the vector of free values.
VALUES = "values"


def build(layout: Layout, *, fixed_lengths: bool = False) -> Any:
    """The model. PyTensor's own backends need `fixed_lengths` to handle a vector of length 1."""
    family = layout.structure.family
    # With no parent, so that a model that the caller has open does not take these variables.
    with pm.Model(model=None) as model:
        data = {
            name: pm.Data(name, values, shape=values.shape if fixed_lengths else None)
            for name, values in layout.data.items()
        }
        steps = pm.Flat("steps.taken", shape=data["steps.origin"].shape)
        moves = data["map.value"] * steps[data["map.column"]]
        coordinates = _add_at(data["steps.origin"], data["map.row"], moves)
        sums = Sums(family, data, free := data["vector.known"], xp)
        for number, block in enumerate(layout.structure.blocks):
            prefix = f"block{number}."
            own = {key.removeprefix(prefix): x for key, x in data.items() if key.startswith(prefix)}
            coordinate = coordinates[own["place"]]
            if block.standardised:
                if block.turn == MULTIPLIER:
                    own["log_exposure"] = sums.log_exposure(_add_at)[own["owner"]]
                values, log_density = _standardised(block, own, coordinate, free)
            elif block.turn >= MULTIPLIER:
                pull, variance = pivots.pull(sums, f"block{number}", own)
                coordinate = own["anchor"] + pull + pt.sqrt(variance) * coordinate
                values, log_density = _placed(block, own, coordinate)
                log_density += xp.log(variance) / 2
            else:
                values, log_density = _placed(block, own, coordinate)
            free = sums.carrying = _add_at(free, own["place"], values)
            if block.turn < MULTIPLIER:
                sums.free = free
            pm.Potential(f"prior{number}", log_density.sum())
        for number, part in enumerate(sums.log_likelihood()):
            pm.Potential(f"likelihood{number}", part)
        pm.Deterministic(VALUES, free)
    return model


def _add_at(vector: Any, places: Any, values: Any) -> Any:
    return pt.inc_subtensor(vector[places], values)


def _placed(block: Block, data: dict[str, Any], coordinate: Any) -> tuple[Any, Any]:
    """A block's free values, and the log prior density of its coordinates."""
    given = [data[str(index)] for index in range(len(block.varies))]
    if block.kind is Hyperprior:
        low, high, *form = given
        log_density = Hyperprior.logit_kernel(xp, coordinate, *form)
        return _within(low, high, coordinate, block.domain), log_density
    value, log_jacobian = coordinate, 0.0
    if block.kind is Uniform:
        value, log_jacobian = _softly_clipped(coordinate, given[0], given[1], data["softness"])
    return value, block.kind.kernel(xp, value, block.domain, *given) + log_jacobian


def _softly_clipped(x: Any, low: Any, high: Any, softness: Any) -> tuple[Any, Any]:
    """A map onto (low, high) that leaves the middle alone, as a logit would not; its log slope."""
    over, under = xp.log1pexp((x - high) / softness), xp.log1pexp((low - x) / softness)
    return x + softness * (under - over), xp.log1mexp((low - high) / softness) - over - under


def _within(low: Any, high: Any, logit: Any, domain: Domain) -> Any:
    """The free value at a share of the way from `low` to `high`."""
    if domain is Domain.REAL:
        return low + (high - low) * pt.sigmoid(logit)

    def log_distance(margin: Any, logit: Any) -> Any:
        return xp.log_add(xp.log(high - low) - xp.log1pexp(-logit), xp.log(margin))

    log = log_distance(low, logit)
    return log if domain is Domain.POSITIVE else log - log_distance(1 - high, -logit)


def _standardised(block: Block, data: dict[str, Any], step: Any, free: Any) -> tuple[Any, Any]:
    """Given the rest, a multiplier is about Gamma(shape + events, rate + exposure).

    Moving it relative to that removes its ridge with the other parameters, and its funnel with
    the hyperparameters. Gamma(s) is Gamma(s + 1) U^(1/s), whose second factor is the long tail.
    """
    log_shape, log_rate = (
        free[data[str(index)]] if varies else xp.log(abs(data[str(index)]))
        for index, varies in enumerate(block.varies)
    )
    shape = xp.exp(log_shape) if block.varies[0] else data["0"]
    total = shape + data["events"]
    spread = 1 / pt.sqrt(total + 1)
    centre = xp.log1p(total) - xp.log_add(data["log_exposure"], log_rate)
    log = centre + spread * step - xp.log1pexp(-step) / total
    log_jacobian = xp.log(spread + pt.sigmoid(-step) / total)
    log_density = shape * log - xp.exp(log + log_rate) + log_jacobian
    if any(block.varies):  # the gamma's constant is then a variable
        log_density += shape * log_rate + log_shape - pt.gammaln(1 + shape)
    return log, log_density
