"""The parts of a study that need no estimator: the truth, the totals and the rounding."""

import functools

import numpy as np
import pytest
from scipy import special, stats

import kumabayes as kb
from kumabayes._studies.figure_table import Figure
from kumabayes._studies.tally import Running
from kumabayes._studies.truth import priors_drawn

SIZE = 20_000


def draw(prior):
    model = kb.Model("weibull", alpha=2, beta=prior)
    values = model.draw(np.random.default_rng(1), SIZE)
    return values | {"priors": priors_drawn(model, values, model)}


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        ("gamma(2.5,4)", stats.gamma(2.5, scale=1 / 4)),
        ("gamma(0.2,0.5)", stats.gamma(0.2, scale=2)),
        ("weibull(2,3)", stats.weibull_min(2, scale=3**-0.5)),
        ("lognormal(1,0.5)", stats.lognorm(0.5, scale=np.e)),
        ("uniform(2,5)", stats.uniform(2, 3)),
    ],
)
def test_the_truth_follows_its_prior(prior, reference):
    truth = draw(prior)
    assert stats.kstest(np.exp(truth["beta"]), reference.cdf).pvalue > 1e-4
    assert (truth["alpha"] == np.log(2)).all()
    assert truth["priors"] == {}


def test_a_tiny_shape_gives_logs_where_the_draws_underflow():
    logs = draw("gamma(0.0001,1)")["beta"]
    assert (logs < -745).mean() > 0.9
    error = np.sqrt(special.polygamma(1, 1e-4) / SIZE)
    assert logs.mean() == pytest.approx(special.digamma(1e-4), abs=4 * error)


@pytest.mark.parametrize(
    ("hyperprior", "cdf"),
    [
        ("decreasing(1,5)", lambda x: 1 - (5 - x) ** 2 / 16),
        ("increasing(1,5)", lambda x: (x**2 - 1) / 24),
    ],
)
def test_beta_is_drawn_with_its_own_hyperparameters(hyperprior, cdf):
    truth = draw(f"gamma(beta(2,3),{hyperprior})")
    eta, rate = truth["priors"]["beta"]
    assert stats.kstest(eta, stats.beta(2, 3).cdf).pvalue > 1e-4
    assert stats.kstest(rate, cdf).pvalue > 1e-4
    uniform = special.gammainc(eta, rate * np.exp(truth["beta"]))
    assert stats.kstest(uniform, "uniform").pvalue > 1e-4


def merged(values, used, cuts):
    ends = zip([0, *cuts], [*cuts, values.shape[-1]], strict=True)
    parts = [Running.of(values[..., a:b], used[..., a:b], a) for a, b in ends]
    return functools.reduce(Running.then, parts)


def test_totals_in_parts_equal_those_of_the_whole():
    rng = np.random.default_rng(2)
    values, used = 1e8 + rng.normal(size=(3, 500)), rng.random((3, 500)) < 0.7
    used[1, :200] = used[2] = False
    total = merged(np.where(used, values, np.nan), used, [1, 130, 200])
    for row in range(2):
        kept = values[row, used[row]]
        assert total.value[row] == pytest.approx(kept.mean(), rel=1e-15)
        assert total.mcse[row] == pytest.approx(stats.sem(kept), rel=1e-7)
        assert values[row, total.place[row]] == total.largest[row] == kept.max()
    assert np.isnan([total.value[2], total.mcse[2]]).all()


@pytest.mark.parametrize("odd", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("place", [0, 5])
def test_a_value_beyond_a_float_is_never_averaged_away(odd, place):
    values = np.insert(np.ones(5), place, odd)
    total = merged(values, np.ones(6, bool), [3])
    np.testing.assert_equal([total.value, total.mcse], [odd, np.nan])
    assert total.dominated(total.mean)


@pytest.mark.parametrize("size", [100, 1000, 10_000])
def test_the_flag_tells_an_infinite_mean_from_a_finite_one(size):
    rng = np.random.default_rng(3)
    light = Running.of(rng.normal(size=(100, size)) ** 2)
    heavy = Running.of(rng.standard_cauchy((100, size)) ** 2)
    assert light.dominated(light.mean).mean() < 0.02
    assert heavy.dominated(heavy.mean).mean() > 0.85


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        (Figure(0.257310, 0.0052), "0.257 (0.005)"),
        (Figure(0.257310, 0.00123), "0.2573 (0.0012)"),
        (Figure(2.10526, 0.0996), "2.11 (0.10)"),
        (Figure(-0.0001, 0.005), "0.000 (0.005)"),
        (Figure(12345.6, 470.0), "12300 (500)"),
        (Figure(3.21e9, 2.84e9, True), "3.2e9 (2.8e9)†"),
        (Figure(-4.567e-7, 5e-9), "-4.57e-7 (0.05e-7)"),
        (Figure(3.0000000000000004, 1e-17), "3"),
        (Figure(np.inf, np.nan, True), "inf†"),
        (Figure(), "-"),
        (Figure(1234567), "1234567"),
    ],
)
def test_a_figure_is_rounded_to_its_error(figure, text):
    assert figure.text() == text
