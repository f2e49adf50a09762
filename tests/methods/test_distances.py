"""Least squares, percentiles, the least distances and rank regression."""

import numpy as np
import pytest
from lives import LIVES, sample_and_model
from scipy import optimize, stats

import kumabayes as kb
from kumabayes._analysis.goodness.statistics import TESTS, Distances
from kumabayes._data.simulation import sample_of, simulate
from kumabayes._likelihood.problem import Problem
from kumabayes._methods.positions import Positions
from kumabayes._methods.registry import estimator_class
from kumabayes._model.losses import Squared
from kumabayes._model.quantities import Entry

ESTIMATORS = ("ls", "wls", "percentile", "cvm", "ad", "rrx", "rry")
CENSORED = kb.plans.progressive("1,0,3,0,0,2,0,0,1,0,0,4").simulate(
    "weibull", shape=1.8, scale=900, seed=3
)


@pytest.mark.parametrize(
    "name", [name for name in LIVES if LIVES[name]["expect"][0][0] in ESTIMATORS]
)
def test_the_reference_values(name):
    sample, model = sample_and_model(name)
    for method, quantity, _, value in LIVES[name]["expect"]:
        found = kb.fit(sample, model, method).estimate(quantity)
        assert found == pytest.approx(value, rel=1e-6), (method, quantity)


def test_positions_are_the_moments_of_f_at_each_failure():
    plan, model = kb.plans.progressive("2,0,3,1"), kb.Model("exponential")
    size = 40_000
    table = simulate(model, plan, {"rate": np.zeros(size)}, np.random.default_rng(1)).table
    positions = Positions.of(table)
    shares = stats.expon.cdf(np.exp(positions.at))
    error = 4 * np.sqrt(positions.variance[0] / size)
    assert (np.abs(shares.mean(axis=0) - positions.mean[0]) < error).all()
    assert shares.var(axis=0) == pytest.approx(positions.variance[0], rel=0.06)


def test_at_a_tie_failures_come_before_survivors():
    sample = kb.Sample([5, 5, 9], ["right", "failed", "failed"], [3, 2, 1])
    positions = Positions.of(Problem.of(sample, kb.Model("weibull")).batch.table)
    assert positions.at_risk.tolist() == [[6, 5, 1]]


@pytest.mark.parametrize("method", ["cvm", "ad"])
@pytest.mark.parametrize("last", [[], [5000.0]], ids=["ends at a failure", "ends at a survivor"])
def test_a_least_distance_minimises_the_statistic_of_the_test_of_fit(method, last):
    sample = kb.Sample(
        [*CENSORED.time, *last],
        [*CENSORED.status, *["right"] * len(last)],
        [*CENSORED.count, *[1] * len(last)],
    )
    table = Problem.of(sample, kb.Model("weibull")).batch.table

    def statistic(logs):
        distances = Distances(table, lambda at: np.exp(logs[0]) * (at - logs[1]))
        return distances.all(4)[0, TESTS.index(method)]

    fit = kb.fit(sample, "weibull", method)
    found = np.log([fit.estimate("shape"), fit.estimate("scale")])
    options = {"xatol": 1e-6, "fatol": 1e-14}
    best = optimize.minimize(statistic, found + 0.05, method="Nelder-Mead", options=options)
    assert found == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_the_unit_of_time_does_not_matter(method):
    fits = [
        kb.fit(kb.Sample(CENSORED.time * unit, CENSORED.status, CENSORED.count), "weibull", method)
        for unit in (1, 1e-9, 1e9)
    ]
    lives = [fit.estimate("B10") / unit for fit, unit in zip(fits, (1, 1e-9, 1e9), strict=True)]
    assert lives == pytest.approx([lives[0]] * 3, rel=1e-6)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_a_batch_gives_each_replication_its_own_fit(method):
    model, plan = kb.Model("weibull"), kb.plans.type1(12, 0.55)
    values = {"alpha": np.full(10, 0.7), "beta": np.zeros(10)}
    batch = simulate(model, plan, values, np.random.default_rng(2))
    found = estimator_class(method)(Problem(model, batch)).estimate(Entry("alpha"), Squared())
    assert 0 < np.count_nonzero(found.status) < 7
    for replication, value in enumerate(found.value):
        sample = sample_of(model, plan, batch, replication)
        if found.status[replication]:
            with pytest.raises(kb.NoEstimateError):
                kb.fit(sample, model, method)
        else:
            assert kb.fit(sample, model, method).estimate("alpha") == pytest.approx(value, rel=1e-5)


def test_rank_regression_is_a_line_through_the_median_ranks():
    times = np.sort(stats.fisk(3, scale=50).rvs(9, random_state=1))
    ranks = (np.arange(1, 10) - 0.3) / 9.4
    line = stats.linregress(np.log(times), np.log(ranks / (1 - ranks)))
    typed = kb.Family.from_formula("typed", survival="1/(1 + (x/s)^k)")
    for family, shape in (("loglogistic", "shape"), (typed, "k")):
        on_y, on_x = (kb.fit(kb.Sample(times), family, method) for method in ("rry", "rrx"))
        assert on_y.estimate(shape) == pytest.approx(line.slope)
        assert on_x.estimate(shape) == pytest.approx(line.slope / line.rvalue**2)
        assert on_x.correlation == pytest.approx(line.rvalue)
    assert np.array(on_x.estimator.positions()) == pytest.approx(np.array([times, ranks]))


def test_groups_that_share_a_shape_get_parallel_lines():
    rng = np.random.default_rng(4)
    times = np.sort(rng.weibull(2, (2, 7)) * [[10], [30]], axis=1)
    sample = kb.Sample(times.ravel(), columns={"lot": np.repeat(["A", "B"], 7)})
    heights = np.tile(np.log(-np.log1p(-(np.arange(1, 8) - 0.3) / 7.4)), 2)
    design = np.column_stack([np.log(times).ravel(), np.repeat(np.eye(2), 7, axis=0)])
    fit = kb.fit(sample, kb.Model("weibull", by="lot", shared="shape"), "rry")
    assert fit.estimate("shape") == pytest.approx(np.linalg.lstsq(design, heights)[0][0])
    assert set(fit.correlation) == {"A", "B"}


def test_the_bootstrap_has_the_law_of_the_estimate():
    """With sigma known, rank regression gives the mean log life, which is normal."""
    sample = kb.plans.complete(8).simulate("lognormal", mu=2, sigma=0.5, seed=1)
    fit = kb.fit(sample, kb.Model("lognormal", sigma=0.5), "rrx", seed=1, replications=4000)
    law = stats.norm(np.log(sample.time).mean(), 0.5 / np.sqrt(8))
    assert law.cdf(fit.interval("mu", 0.9)) == pytest.approx([0.05, 0.95], abs=0.014)
    assert fit.sd("mu") == pytest.approx(law.std(), rel=4 / np.sqrt(2 * 4000))


@pytest.mark.parametrize(
    ("sample", "model", "method", "reason"),
    [
        (kb.Sample([1, 2, 3], ["left", "failed", "failed"]), "weibull", "ls", "only failures and"),
        (kb.Sample([2, 3, 5], entry=[1, 0, 2]), "weibull", "ad", "late entry"),
        (kb.Sample([2, 3], ["failed", "right"], [4, 9]), "weibull", "wls", "distinct failure"),
        (CENSORED, "gamma", "rrx", "probability paper"),
        (kb.datasets.shasta(), "lomax", "percentile", "keeps improving"),
        (
            kb.Sample([9, 7, 4, 2], columns={"v": [1, 1, 2, 2]}),
            kb.Model("weibull", stress="power(v,1)"),
            "cvm",
            "covariates or stresses",
        ),
    ],
)
def test_where_an_estimator_does_not_apply_it_says_why(sample, model, method, reason):
    with pytest.raises(kb.NoEstimateError, match=reason):
        kb.fit(sample, model, method)
