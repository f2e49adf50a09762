"""Simulation-based calibration of each paper's family, each named plan, and both kinds of prior.

With `-s` it prints the table of docs/calibration.md.
"""

import itertools

import numpy as np
import pytest
from calibration import LEVEL, MIDDLE, PLANS, PRIORS, p_values, ranks, without_survivors_at_the_stop

REPLICATIONS = {"exact": 1000, "mcmc": 120}
GROUPS = list(itertools.product(REPLICATIONS, MIDDLE, PRIORS))
#: Three quantities, for each plan and for the plans pooled.
EACH = LEVEL / (3 * len(GROUPS) * (len(PLANS) + 1))


@pytest.mark.parametrize(("method", "family", "prior"), GROUPS)
def test_ranks_are_uniform(method, family, prior):
    found = [ranks(method, family, scheme, prior, REPLICATIONS[method]) for scheme in PLANS]
    pooled = np.hstack(found)
    by_plan, overall = min(p_values(one).min() for one in found), p_values(pooled).min()
    cells = f"`{method}`", f"`{family}`", prior, f"{pooled.shape[1]:,}"
    print("\n|", " | ".join(cells), f"| {by_plan:.2g} | {overall:.2g} |")
    assert min(by_plan, overall) > EACH


@pytest.mark.parametrize(("method", "family"), list(itertools.product(REPLICATIONS, MIDDLE)))
def test_it_fails_when_the_survivors_at_the_stop_are_left_out(method, family):
    run = method, family, "type2", "fixed", REPLICATIONS[method]
    smallest = p_values(ranks(*run, fault=without_survivors_at_the_stop)).min()
    print(f"\n| `{method}` | `{family}` | {smallest:.1g} |")
    assert smallest < EACH
