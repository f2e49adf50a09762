"""The PyMC model that `mcmc` samples. Every number in it is data, so it is compiled once.

NUTS moves "steps". A linear map (`whitening`) turns them into a coordinate for each variable, and
the variable's `Placement` turns that into its free value. Each map adds its log Jacobian.
"""

from typing import Any

import pytensor.tensor as pt

from kumabayes._model.domains import Domain
from kumabayes._model.priors.jeffreys import Tabulated
from kumabayes._pymc import compat
from kumabayes._pymc.namespace import xp
from kumabayes._pymc.sampler import pivots, priors
from kumabayes._pymc.sampler.blocks import Block, Placement, Stage
from kumabayes._pymc.sampler.forms import Kind
from kumabayes._pymc.sampler.layout import SamplerInput
from kumabayes._pymc.sampler.least import LeastAt
from kumabayes._pymc.sampler.rows import within
from kumabayes._pymc.sampler.sums import Sums

pm = compat.library("pymc")

#: The name of the vector of free values.
VALUES = "values"


def build(layout: SamplerInput, *, fixed_lengths: bool = False) -> Any:
    """The model. PyTensor's own backends need `fixed_lengths` to handle a vector of length 1."""
    # With no parent, so that a model that the caller has open does not take these variables.
    with pm.Model(model=None) as model:
        data = {
            name: pm.Data(name, values, shape=values.shape if fixed_lengths else None)
            for name, values in layout.data.items()
        }
        steps = pm.Flat("steps.taken", shape=data["steps.origin"].shape)
        moves = data["map.value"] * steps[data["map.column"]]
        coordinates = _add_at(data["steps.origin"], data["map.row"], moves)
        structure, free, placed = layout.structure, data["vector.known"], []
        every = [
            Sums(family, structure.targets, within(data, f"family{number}"), free, xp)
            for number, family in enumerate(structure.families)
        ]
        for number, block in enumerate(structure.blocks):
            own = within(data, f"block{number}")
            if block.stage is Stage.LIMITED:
                own |= _limits(own, every)
            coordinate = coordinates[own["place"]]
            values, log_jacobian = _placed(block, own, coordinate, every[block.family])
            placed.append((block, own, coordinate, values, log_jacobian))
            free = _add_at(free, own["place"], values)
            for sums in every:
                sums.with_scales = free
                if block.stage < Stage.SCALE:
                    sums.free = free
        for number, (block, own, coordinate, values, log_jacobian) in enumerate(placed):
            log_prior = _log_prior(block, own, coordinate, values, free)
            pm.Potential(f"prior{number}", log_prior + pt.sum(log_jacobian))
        for number, part in enumerate(x for sums in every for x in sums.log_likelihood()):
            pm.Potential(f"likelihood{number}", part)
        pm.Deterministic(VALUES, free)
    return model


def _add_at(vector: Any, places: Any, values: Any) -> Any:
    return pt.inc_subtensor(vector[places], values)


def _limits(own: dict[str, Any], every: list[Sums]) -> dict[str, Any]:
    """A block's `low` and `high`: the prior's limits, or the data's where those are closer."""
    nearest = {False: -own["low"], True: own["high"]}
    for sums in every:
        for above, places, limits in sums.limits():
            limits = limits if above else -limits
            places = places + pt.zeros_like(limits, dtype=places.dtype)
            least = LeastAt()(sums.free, limits, places)[own["place"]]
            nearest[above] = pt.switch(least < nearest[above], least, nearest[above])
    return {"low": -nearest[False], "high": nearest[True]}


def _arguments(block: Block, data: dict[str, Any], free: Any) -> list[priors.Argument]:
    found = []
    for index, domain in enumerate(block.arguments):
        given = data[str(index)]
        if domain is None:
            found.append(priors.Argument(given, xp.log(abs(given)), varies=False))
        else:
            found.append(priors.Argument(domain.value(free[given], xp), free[given], varies=True))
    return found


def _log_prior(block: Block, data: dict[str, Any], coordinate: Any, values: Any, free: Any) -> Any:
    """The log density of a block's free values. On a finite range, that of its coordinates."""
    kind = block.kind
    if kind is Kind.RANGE:
        return (priors.logit_of_beta(coordinate, data["2"], data["3"]) + data["4"] * values).sum()
    if isinstance(kind, Kind):
        return priors.DENSITIES[kind](values, block.domain, *_arguments(block, data, free)).sum()
    others = [free[data[str(index)]] for index in range(len(block.arguments))]
    if isinstance(kind, Tabulated):
        return priors.tabulated([values, *others], data, kind)
    return pt.sum(kind.kernel(xp, values, block.domain, *others))


def _placed(block: Block, data: dict[str, Any], coordinate: Any, sums: Sums) -> tuple[Any, Any]:
    """A block's free values, and the log Jacobians that `_log_prior` does not include."""
    values, log_jacobian = coordinate, 0.0 * coordinate
    if block.placement is Placement.LOGIT:
        values = _within(data["0"], data["1"], coordinate, block.domain)
    elif block.placement is Placement.GAMMA:
        log_exposure = data.get("log_exposure")
        if log_exposure is None:
            log_exposure = sums.log_exposure(_add_at)[data["owner"]]
        shape, rate = _arguments(block, data, sums.free)
        values, log_jacobian = _from_gamma(
            coordinate, shape.value + data["events"], xp.log_add(log_exposure, rate.log)
        )
    elif block.placement is Placement.NORMAL:
        mean, variance = _conditional_normal(block, data, sums)
        values, log_jacobian = mean + pt.sqrt(variance) * coordinate, xp.log(variance) / 2
    if block.clipped:
        values, log_slope = softly_clipped(values, data["low"], data["high"], data["softness"])
        log_jacobian += log_slope
    return values, log_jacobian


def softly_clipped(x: Any, low: Any, high: Any, softness: Any) -> tuple[Any, Any]:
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


def _from_gamma(step: Any, shape: Any, log_rate: Any) -> tuple[Any, Any]:
    """The log of a gamma variable from a roughly normal one, and the map's log slope.

    A multiplier is strongly correlated with the other parameters. Given them it is about
    Gamma(prior shape + events, prior rate + exposure), so the sampler works relative to that.
    Gamma(s) is Gamma(s + 1) U^(1/s), whose second factor is the long tail.
    """
    spread = 1 / pt.sqrt(shape + 1)
    log = xp.log1p(shape) - log_rate + spread * step - xp.log1pexp(-step) / shape
    return log, xp.log(spread + pt.sigmoid(-step) / shape)


def _conditional_normal(block: Block, data: dict[str, Any], sums: Sums) -> tuple[Any, Any]:
    """Roughly the mean and the variance of a free value, given the earlier stages.

    For a pooled prior this is a partly non-centred parametrisation (Papaspiliopoulos, Roberts and
    Sköld 2007), which has no funnel whether a group has many failures or none.
    """
    centre = data["centre"]
    if block.stage is Stage.SCALE:
        best, information = pivots.best_given_others(sums, data)
    else:
        best, information = centre, data["information"]
    if not block.hierarchical:
        variance = 1 / (information + data["precision"])
        return centre + (best - centre) * information * variance, variance
    assert isinstance(block.kind, Kind)
    arguments = _arguments(block, data, sums.free)
    prior_centre, prior_variance = priors.centre_and_variance(block.kind, block.domain, *arguments)
    share = 1 / (1 + information * prior_variance)
    return best + (prior_centre - best) * share, prior_variance * share
