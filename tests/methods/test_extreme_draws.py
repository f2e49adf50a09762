"""A hierarchical prior can draw so small a β that every life is within exp(-1e30) of 1."""

import numpy as np
import pytest
from scipy.special import polygamma

import kumabayes as kb
from kumabayes._data.simulation import bind_plan, simulate
from kumabayes._likelihood.problem import Problem
from kumabayes._methods.registry import estimator_class


def extreme(family, tiny):
    plan, rng = kb.plans.complete(10), np.random.default_rng(1)
    model = bind_plan(kb.Model(family, "gamma(6,3)", "gamma(2,1)"), plan)
    truth = {"alpha": np.zeros(1), "beta": np.zeros(1)} | {tiny: np.log([1e-30])}
    return Problem(model, simulate(model, plan, truth, rng))


@pytest.mark.parametrize("family", ["kumaraswamy", "inverted_kumaraswamy"])
def test_the_sampler_keeps_its_precision_beside_a_huge_log_density(family):
    sampled = estimator_class("mcmc")(extreme(family, "beta"), seed=1, draws=1000, chains=2)
    assert not sampled.status.any()
    # β is gamma(2 + 10, about 1e31). Some 500 effective draws give its log's sd to about 3%.
    assert sampled.values["beta"].std() == pytest.approx(np.sqrt(polygamma(1, 12)), rel=0.15)


def test_both_sides_decline_where_rounding_loses_the_parameter():
    problem = extreme("inverted_kumaraswamy", "alpha")  # log f holds (α + 1) log(1 + x)
    assert estimator_class("exact")(problem).status.all()
    assert estimator_class("mcmc")(problem, seed=1).status.all()
