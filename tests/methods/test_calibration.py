"""A short run of simulation-based calibration. `make calibration` runs all of it."""

import pytest
from calibration import LEVEL, MODELS, PLANS, p_values, ranks, without_survivors_at_the_stop

# Every plan once, with the models of one or two parameters in rotation.
RUNS = [("exact", list(MODELS)[i % 7], scheme, 120) for i, scheme in enumerate(PLANS)] + [
    ("exact", "three parameters", "type2", 60),
    ("exact", "grouped", "joint", 100),
    ("exact", "pooled", "separate", 60),
    ("exact", "threshold", "type2", 20),
    ("exact", "cure", "type1", 20),
    ("exact", "regression", "separate", 100),
    ("exact", "step stress", "steps", 100),
    ("mcmc", "kumaraswamy, fixed", "generalized_hybrid", 150),
    ("mcmc", "kumaraswamy, hierarchical", "first_failure", 150),
]
EACH = LEVEL / sum(len(MODELS[run[1]].quantities) for run in RUNS)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: "-".join(run[:3]))
def test_ranks_are_uniform(run):
    assert p_values(ranks(*run)).min() > EACH


@pytest.mark.parametrize(("method", "replications"), [("exact", 200), ("mcmc", 150)])
def test_it_fails_when_the_survivors_at_the_stop_are_left_out(method, replications):
    run = method, "kumaraswamy, fixed", "generalized_hybrid", replications
    assert p_values(ranks(*run, fault=without_survivors_at_the_stop)).min() < EACH
