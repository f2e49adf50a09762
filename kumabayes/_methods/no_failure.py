"""Likelihood-ratio bounds for a group in which no unit failed.

Its likelihood keeps rising as its life grows, so it has no MLE. It still rules out short lives. If
the group shares its shape with others, that bounds its life, and its ratio to theirs, from below.
"""

import numpy as np
from scipy import special

from kumabayes._data.batch import Batch
from kumabayes._likelihood.problem import Problem, single
from kumabayes._methods.profile import Profile
from kumabayes._model.quantities import Quantity
from kumabayes._numerics.arrays import Array

#: This fraction of a failure gives the likelihood a peak, from which the search can start.
_FRACTION = 0.02


def bounds_without_failure(
    problem: Problem, quantity: Quantity, shares: Array, *, calibrated: bool
) -> Array:
    """Replications × shares of the quantity's score. NaN where the likelihood has no bound."""
    needs = quantity.needs(problem.model)
    part = problem.part(needs, "likelihood")
    strata = []
    for stratum in problem.batch.strata:
        table = stratum.table
        if stratum.group in part.groups:
            own = [each.table for each in problem.likelihoods.strata[stratum.group]]
            none = ~np.hstack([np.hstack([t.failed, t.left, t.between]) for t in own]).any(axis=1)
            times = np.where(table.right > 0, table.at, -np.inf)
            last = (np.arange(times.shape[1]) == times.argmax(axis=1)[:, None]) & (table.right > 0)
            table = table._replace(
                failed=table.failed + _FRACTION * (last & np.reshape(none, (-1, 1)))
            )
        strata.append(stratum._replace(table=table))
    near = single(Problem(problem.model, Batch(tuple(strata))).part(needs, "likelihood").mle)

    z = special.ndtri(shares)
    if calibrated:
        # Reruns at an endless life would never fail. But the drop in log L is minus the log of the
        # chance of no failure, so the exact test is at hand: that chance must exceed the tail.
        z = np.sign(z) * np.sqrt(-2 * np.log(np.minimum(shares, 1 - shares)))
    scores = np.full((problem.size, len(shares)), np.nan)
    if len(held := np.flatnonzero(near.status == 0)):
        scores[held] = Profile(part, held, near).bounds(quantity, np.tile(z, (len(held), 1)))
    return scores
