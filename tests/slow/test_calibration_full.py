"""Simulation-based calibration of each model under each named plan.

With `-s` it prints the table of docs/calibration.md.
"""

import itertools

import numpy as np
import pytest
from calibration import LEVEL, MODELS, p_values, ranks, schemes_of, without_survivors_at_the_stop

METHODS = "exact", "mcmc"
#: Each quantity, for each plan and for the plans together.
EACH = LEVEL / sum(
    len(METHODS) * len(case.quantities) * (len(schemes_of(name)) + 1)
    for name, case in MODELS.items()
)


def replications(method, name):
    """For each plan."""
    if name == "mixture" and method == "exact":  # parts that overlap need very large grids
        return 100
    if MODELS[name].model.column or MODELS[name].plans:
        return 500
    return 60 if method == "mcmc" else 100 if name == "three parameters" else 500


@pytest.mark.parametrize(("method", "name"), list(itertools.product(METHODS, MODELS)))
def test_ranks_are_uniform(method, name):
    found = [ranks(method, name, scheme, replications(method, name)) for scheme in schemes_of(name)]
    together = np.hstack(found)
    by_plan, overall = min(p_values(one).min() for one in found), p_values(together).min()
    print(f"\n| `{method}` | {name} | {together.shape[1]:,} | {by_plan:.2g} | {overall:.2g} |")
    assert min(by_plan, overall) > EACH


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["kumaraswamy, fixed", "one parameter", "three parameters"])
def test_it_fails_when_the_survivors_at_the_stop_are_left_out(method, name):
    found = ranks(method, name, "type2", 120, fault=without_survivors_at_the_stop)
    print(f"\n| `{method}` | {name} | {p_values(found).min():.1g} |")
    assert p_values(found).min() < EACH
