"""Where a variable starts when the posterior has no mode and the likelihood no maximum."""

import math

import numpy as np

from kumabayes._model.priors import Numerical
from kumabayes._numerics.arrays import Array
from kumabayes._pymc.sampler.blocks import Unknown
from kumabayes._pymc.sampler.forms import Kind
from kumabayes._pymc.sampler.sums import Sums


def failure_times(sums: Sums) -> Array:
    """The coordinates at which failures were seen."""
    columns = (sums.data.get(name, []) for name in ("failed.at", "between.upper", "left.at"))
    return np.concatenate(list(columns)[: 2 if sums.family.has_atom else 3])


def guessed(sums: Sums) -> dict[str, float]:
    """The family's own rough free values, if it has any and the failures have a spread."""
    at = failure_times(sums)
    if len(at) < 2 or np.ptp(at) == 0:
        return {}
    guess = sums.family.full_guess(at.mean(keepdims=True), at.std(keepdims=True)) or {}
    found = {role: float(np.ravel(np.asarray(free))[0]) for role, free in guess.items()}
    return {role: free for role, free in found.items() if math.isfinite(free)}


def from_prior(item: Unknown) -> float:
    """The free value of the prior's median, unless there is none or it is far-fetched."""
    (prior, arguments), domain = item.prior, item.block.domain
    if any(item.block.arguments):
        return 0.0
    prior = prior if isinstance(prior, Numerical) else prior.at(*arguments)
    if not all(prior.tails(domain)) or (item.block.kind is Kind.GAMMA and item.arguments[0] < 0.5):
        return 0.0
    median = float(np.asarray(domain.free(prior.quantile(0.5, domain))))
    return median if math.isfinite(median) else 0.0
