"""Simulation-based calibration: if the truth comes from the prior, its posterior rank is uniform.

The test is Kolmogorov-Smirnov's, on the ranks of each model's quantities.
"""

import zlib
from typing import NamedTuple

import numpy as np
from scipy import stats

import kumabayes as kb
from kumabayes._data.simulation import bind_plan, simulate
from kumabayes._likelihood.problem import Problem
from kumabayes._methods.registry import estimator_class
from kumabayes._model.quantities import as_quantity

#: The chance that a whole run fails although every posterior is right.
LEVEL = 0.001


class Case(NamedTuple):
    model: kb.Model
    #: A time in the middle of the lives that its priors give.
    middle: float
    quantities: tuple[str, ...]
    #: Its own plans by name, if the usual ones do not suit it.
    plans: dict | None = None


def _released(family, middle, beta):
    return Case(kb.Model(family, "gamma(6,3)", beta), middle, ("alpha", "beta", f"R({middle})"))


MODELS = {
    **{
        f"{family}, {kind}": _released(family, middle, beta)
        for family, middle in (
            ("kumaraswamy", 0.6),
            ("inverted_kumaraswamy", 0.9),
            ("gumbel2", 1.3),
        )
        for kind, beta in (
            ("fixed", "gamma(3,2)"),
            ("hierarchical", "gamma(beta(3,2),decreasing(0,1))"),
        )
    },
    "one parameter": Case(kb.Model("rayleigh", scale="inverse_gamma(5,4)"), 1.1, ("scale",)),
    "three parameters": Case(
        kb.Model(
            "exponentiated_weibull", shape="gamma(12,8)", scale="gamma(12,12)", power="gamma(12,8)"
        ),
        1.0,
        ("shape", "scale", "power", "R(1)"),
    ),
    "grouped": Case(
        kb.Model("weibull", "gamma(6,3)", "gamma(3,2)", by="lot", shared="alpha"),
        0.7,
        ("alpha", "beta[A]", "P(A<B)"),
    ),
    "pooled": Case(
        kb.Model("exponential", rate="gamma(gamma(6,2),gamma(6,3))", by="lot"),
        0.5,
        ("eta", "gamma", "rate[A]", "rate[new]"),
    ),
    "threshold": Case(
        kb.Model("weibull3", shape="gamma(25,10)", scale="gamma(8,8)", threshold="uniform(0,1)"),
        1.5,
        ("shape", "threshold", "B10"),
        {"type2": lambda t: kb.plans.type2(15, 10), "type1": lambda t: kb.plans.type1(15, 1.4 * t)},
    ),
    "cure": Case(
        kb.Model("cure(weibull)", shape="gamma(12,6)", scale="gamma(8,8)", cured="beta(3,3)"),
        1.0,
        ("scale", "cured", "R(1)"),
        {"type1": lambda t: kb.plans.type1(25, 1.5 * t)},
    ),
    "mixture": Case(
        kb.Model("mixture(exponential,exponential)", rate_1="gamma(2,1)", rate_2="gamma(2,1)"),
        0.5,
        ("rate_1", "weight_1", "R(0.5)"),
        {"type2": lambda t: kb.plans.type2(25, 20)},
    ),
    "regression": Case(
        kb.Model(
            "weibull", "gamma(6,3)", "gamma(3,2)", covariates="dose", slope_dose="normal(0,0.5)"
        ),
        0.8,
        ("alpha", "slope_dose", "B10[dose=2]"),
        {
            "separate": lambda t: kb.plans.separate(
                "dose", dict.fromkeys(range(-2, 3), kb.plans.type1(4, t))
            )
        },
    ),
    "step stress": Case(
        kb.Model(
            "weibull",
            "gamma(6,3)",
            "gamma(3,2)",
            stress="linear(load,0)",
            slope_load="normal(-1,0.4)",
        ),
        0.5,
        ("alpha", "slope_load", "B10"),
        {"steps": lambda t: kb.plans.separate("load", {f"steps(0,{t}:1)": kb.plans.type2(20, 16)})},
    ),
}
PLANS = {
    "complete": lambda t: kb.plans.complete(10),
    "type1": lambda t: kb.plans.type1(15, t),
    "type2": lambda t: kb.plans.type2(15, 8),
    "progressive": lambda t: kb.plans.progressive("3,0,0,2,0,0,0,3"),
    "first_failure": lambda t: kb.plans.first_failure("2,0,0,1,0,0,2", 3),
    "general_progressive": lambda t: kb.plans.general_progressive("2,0,0,1,0,0,3", 2),
    "doubly_censored": lambda t: kb.plans.doubly_censored(15, 8, 3),
    "progressive_hybrid": lambda t: kb.plans.progressive_hybrid("1*8", t),
    "adaptive_progressive": lambda t: kb.plans.adaptive_progressive("1*8", t),
    "generalized_hybrid": lambda t: kb.plans.generalized_hybrid("1*8", t, 4),
    "hybrid1": lambda t: kb.plans.hybrid1(15, 8, t),
    "hybrid2": lambda t: kb.plans.hybrid2(15, 8, t),
    "generalized_hybrid2": lambda t: kb.plans.generalized_hybrid2("1*6,4", 0.8 * t, 1.2 * t),
    "unified_hybrid": lambda t: kb.plans.unified_hybrid("1*6,4", 3, 0.8 * t, 1.2 * t),
    "improved_adaptive": lambda t: kb.plans.improved_adaptive("1*8", 0.7 * t, 1.2 * t),
    "random_removals": lambda t: kb.plans.random_removals(16, 8, 0.3),
    "progressive_type1": lambda t: kb.plans.progressive_type1(16, [0.7 * t, t, 1.3 * t], [2, 2]),
    "inspected": lambda t: kb.plans.inspected(20, [0.7 * t, t, 1.3 * t], [2, 2]),
    "multiply_censored": lambda t: kb.plans.multiply_censored(15, [2, 3, 6, 9, 10]),
    "records": lambda t: kb.plans.records(4),
}
#: How the groups of a model are tested.
GROUP_PLANS = {
    "separate": lambda t: kb.plans.separate(
        "lot", A=PLANS["type2"](t), B=PLANS["type1"](t), C=PLANS["complete"](t)
    ),
    "joint": lambda t: kb.plans.joint("lot", PLANS["progressive"](t), A=6, B=5, C=5),
}


def schemes_of(name):
    return MODELS[name].plans or (GROUP_PLANS if MODELS[name].model.column else PLANS)


def without_survivors_at_the_stop(batch):
    table = batch.table
    at_stop = table.at == table.at.max(axis=1, keepdims=True)
    return type(batch).of(table._replace(right=np.where(at_stop, 0.0, table.right)))


def ranks(method, name, scheme, replications, fault=None):
    """Quantities × replications of the posterior probability below the truth."""
    rng = np.random.default_rng(zlib.crc32(f"{method} {name} {scheme}".encode()))
    model, middle, labels, _ = MODELS[name]
    plan = schemes_of(name)[scheme](middle)
    model = bind_plan(model, plan)
    truth = model.draw(rng, replications)
    if model.family.wrapper == "mixture":  # its parts have one prior, so they are kept in order
        truth = model.family.ordered(truth)
    batch = simulate(model, plan, truth, rng)
    problem = Problem(model, fault(batch) if fault else batch)
    quantities = [as_quantity(label, model) for label in labels]
    find = _exact_ranks if method == "exact" else _sampled_ranks
    # As scores, since under a hierarchical prior β underflows and R(t) rounds to 0 or 1.
    with np.errstate(all="ignore"):
        return np.array(find(problem, {q: q.score(model, truth) for q in quantities}, rng))


def _exact_ranks(problem, scores, rng):
    exact, replications = estimator_class("exact")(problem), np.arange(problem.size)
    found = [
        exact.serving(q).score_cdf(q, replications, true, 1e-3)[:, 0] for q, true in scores.items()
    ]
    return np.where(exact.status, np.nan, found)


def _sampled_ranks(problem, scores, rng):
    seed = int(rng.integers(2**31))
    sampled = estimator_class("mcmc")(problem, seed=seed, draws=250, tune=150, chains=1)
    # Thinned, since ranks among correlated draws are not uniform.
    draws, found = {name: part[:, 0, ::5] for name, part in sampled.values.items()}, []
    for quantity, true in scores.items():
        gap = quantity.score(problem.model, draws) - true[:, None]
        below, tied = (gap < 0).sum(axis=1), (gap == 0).sum(axis=1)
        rank = (below + (tied + 1) * rng.random(problem.size)) / (gap.shape[1] + 1)
        found.append(np.where(sampled.status, np.nan, rank))
    return found


def p_values(found):
    """One for each quantity."""
    assert not np.isnan(found).any(), "a replication has no posterior"
    return np.array([stats.kstest(row, "uniform").pvalue for row in found])
