"""Forecasts and calibrated predictions, against closed forms and simulated futures."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import kumabayes as kb
from kumabayes._plots.decisions import cost, forecast

LIFE = stats.weibull_min(1.6, scale=20)
KNOWN = kb.Model("weibull", shape=1.6, scale=20)


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr("kumabayes._analysis.prediction.counts._MOST_DRAWS", 10_000)


def test_survivors_and_sales_under_a_warranty_match_simulated_units():
    ages, counts, sales = np.array([0, 3, 9, 14]), [40, 50, 60, 70], [30, 0, 80]
    fit = kb.fit(kb.Sample(ages, "right", counts), KNOWN, "mle", seed=1)
    table = fit.forecast(4, 2, sales, 12, 0.8)
    now = np.r_[np.repeat(ages, counts), np.repeat([0, -2, -4], sales)]
    edges = np.clip(now + 2 * np.arange(5)[:, None], None, np.maximum(now, 12))
    chances = -np.diff(LIFE.sf(edges), axis=0) / LIFE.sf(now)
    np.testing.assert_allclose(table["mean"], chances.sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(table.total_mean, chances.sum(axis=1).cumsum(), rtol=1e-10)
    draws = np.random.default_rng(1).random((4000, 1, len(now)))
    totals = (draws < chances.cumsum(axis=0)).sum(axis=2)
    error = 4 * np.sqrt(0.09 / 4000 + 0.09 / 10_000)
    for prefix, seen in (("total_", totals), ("", np.diff(totals, prepend=0))):
        for name, share in (("lower", 0.1), ("upper", 0.9)):
            ends = table[prefix + name].to_numpy()
            assert np.all((seen < ends).mean(axis=0) - error < share)
            assert np.all((seen <= ends).mean(axis=0) + error > share)


def test_the_running_total_carries_the_uncertainty_of_the_rate():
    sample = kb.Sample([0.5, 1e-3], ["failed", "right"], [10, 4000])
    fit = kb.fit(sample, kb.Model("exponential", rate="gamma(2,1)"), seed=1)
    last = fit.forecast(5, every=0.02).iloc[-1]
    assert last.total_mean == pytest.approx(4000 * (1 - 1.01**-12), rel=1e-6)
    rates = stats.gamma(12, scale=0.1).ppf((np.arange(1000) + 0.5) / 1000)
    count, error = stats.binom(4000, -np.expm1(-0.1 * rates)), 4 * np.sqrt(0.05 / 10_000)
    assert count.cdf(last.total_upper).mean() == pytest.approx(0.975, abs=error)
    spares = fit.predict_count(within=0.1, side="upper")
    assert spares.lower == 0
    assert count.cdf(spares.upper).mean() == pytest.approx(0.95, abs=error)
    assert fit.predict_count(within=0.1, side="lower").upper == 4000


def test_each_cause_gets_its_incidence():
    lives = {"seal": (0.7, 30), "wear": (4, 9)}
    model = kb.Model(
        "weibull", shape={"seal": 0.7, "wear": 4}, scale={"seal": 30, "wear": 9}, causes="k"
    )
    sample = kb.Sample(
        [1, 2, 5], ["failed", "failed", "right"], [1, 1, 900], columns={"k": [*lives, ""]}
    )
    fit = kb.fit(sample, model, "mle", seed=1)
    table = fit.forecast(2, 3, [400], group="*").set_index("group")

    def sf(x):
        return np.exp(-sum((x / scale) ** shape for shape, scale in lives.values()))

    for cause, life in lives.items():

        def share(start, life=life):
            return integrate.quad(
                lambda x: life[0] / x * (x / life[1]) ** life[0] * sf(x), start, start + 3
            )[0]

        means = np.array([900 * share(5 + t) / sf(5) + 400 * share(t) for t in (0, 3)])
        np.testing.assert_allclose(table.loc[cause, "mean"], means, rtol=1e-4)
        middle = (table.loc[cause, "lower"] + table.loc[cause, "upper"]) / 2
        np.testing.assert_allclose(middle, means, atol=2)
    assert fit.forecast(2, 3, [400], group="wear").equals(table.loc["wear"].reset_index(drop=True))


def test_each_group_has_its_own_sales():
    sample = kb.Sample([1, 2], "right", [10, 20], columns={"lot": ["A", "B"]})
    fit = kb.fit(sample, kb.Model("exponential", rate={"A": 0.1, "B": 0.5}, by="lot"), seed=1)
    means = [10 * -np.expm1(-0.1), 120 * -np.expm1(-0.5)]
    table = fit.forecast(1, sales={"B": [100]}, group="*")
    assert table["mean"].tolist() == pytest.approx([sum(means), *means])
    assert fit.forecast(1, sales=[100], group="B")["mean"].item() == pytest.approx(means[1])
    for options, message in (
        ({"sales": [5]}, "whose the sales are"),
        ({"sales": {"C": [5]}}, "Unknown group"),
        ({"sales": {"A": [-5]}}, "whole number"),
        ({"warranty": 0}, "warranty must"),
        ({"kind": "calibrated"}, "is for mle"),
    ):
        with pytest.raises(kb.InputError, match=message):
            fit.forecast(1, **options)


@pytest.mark.parametrize("method", ["mle", "exact"])
def test_a_fleet_whose_covariates_all_differ(method):
    rng = np.random.default_rng(3)
    ages, load = rng.uniform(0, 10, 4000), rng.normal(0, 1, 4000)
    model = kb.Model("weibull", shape=1.6, scale=20, covariates="load", slope_load=-0.5)
    fit = kb.fit(kb.Sample(ages, "right", columns={"load": load}), model, method, seed=1)
    life = stats.weibull_min(1.6, scale=20 * np.exp(-0.5 * load))
    chances = 1 - life.sf(ages + 2) / life.sf(ages)
    count = fit.predict_count(within=2)
    assert count.mean == pytest.approx(chances.sum(), rel=1e-9)
    sd = np.sqrt(chances @ (1 - chances))
    assert count[1:3] == pytest.approx(stats.norm(count.mean, sd).interval(0.95), abs=1 + 0.25 * sd)


@pytest.mark.parametrize(
    ("family", "known", "sf"),
    [
        ("normal", {"mu": -1, "sigma": 2}, stats.norm(-1, 2).sf),
        ("cure(exponential)", {"rate": 1, "cured": 0.4}, lambda x: 0.4 + 0.6 * np.exp(-x)),
        ("zero_inflated(exponential)", {"rate": 1, "zeros": 0.4}, lambda x: 0.6 * np.exp(-x)),
        ("shifted(exponential)", {"rate": 1, "threshold": 1.2}, stats.expon(1.2).sf),
        ("bounded(beta)", {"a": 2, "b": 2, "lower": -1, "upper": 2}, stats.beta(2, 2, -1, 3).sf),
    ],
)
def test_counts_and_times_on_every_support(family, known, sf):
    for method in ("mle", "exact"):
        fit = kb.fit(kb.Sample([0.5], "right", 100), kb.Model(family, **known), method, seed=1)
        means = 100 * -np.diff(sf(np.array([0.5, 1.5, 2.5]))) / sf(0.5)
        means += 10 * -np.diff([1, sf(1), sf(2)])
        np.testing.assert_allclose(fit.forecast(2, sales=[10])["mean"], means, rtol=1e-9)
        assert sf(fit.predict(1, 1, 0.5)) == pytest.approx(0.5)
        early, late = fit.predict(1, 1, [0.3, 0.7])
        assert (early == 0, late == np.inf) == ("zeros" in known, "cured" in known)


def test_a_normal_predicts_by_students_t_below_zero():
    values = np.array([-9.0, -7.7, -7.2, -6.9, -5.5, -7.9, -8.4, -7.1])
    future = stats.t(7, values.mean(), values.std(ddof=1) * np.sqrt(1 + 1 / 8))
    bayes = kb.fit(kb.Sample(values), "normal")
    assert bayes.predict_interval(1, 1) == pytest.approx(future.interval(0.95), rel=1e-5)
    assert bayes.predict_point(1, 1) == pytest.approx(values.mean(), rel=1e-5)
    with pytest.raises(kb.NoEstimateError, match="can be negative"):
        bayes.predict_point(1, 1, "entropy")
    # Calibration is exact here, but for the error of its reruns.
    classical = kb.fit(kb.Sample(values), "normal", "mle", seed=1, replications=4000)
    ends = classical.predict_interval(1, 1, 0.9, kind="calibrated")
    assert future.cdf(ends) == pytest.approx([0.05, 0.95], abs=0.004)
    assert future.cdf(classical.predict_interval(1, 1, 0.9))[0] > 0.08


def test_a_calibrated_count_after_a_type2_test_mixes_over_the_pivot():
    """The rate times the total time on test is gamma(3, 1), whatever the rate."""
    sample = kb.plans.type2(200, 3).observe([1.0, 2.0, 3.0])
    fit = kb.fit(sample, "exponential", "mle", seed=1, replications=4000)
    rates = stats.gamma(3).ppf((np.arange(1000) + 0.5) / 1000) / (6 + 197 * 3)
    future = stats.binom(197, -np.expm1(-30 * rates))
    count = fit.predict_count(33, 0.9, kind="calibrated")
    for end, share in zip(count[1:3], (0.05, 0.95), strict=True):
        assert future.cdf(end - 1).mean() - 0.015 < share < future.cdf(end).mean() + 0.015


def test_the_pictures_show_the_numbers():
    fit = kb.fit(
        kb.plans.complete(30).simulate("weibull", shape=3, scale=50, seed=1), "weibull", "mle", 1
    )
    curve, best, _ = cost(fit, 5, Figure().add_subplot()).lines
    for age, rate in itertools.islice(curve.get_xydata().tolist(), 0, None, 10):
        assert rate == pytest.approx(fit.estimate(f"cost_rate({age!r},5)"))
    assert best.get_xdata()[0] == fit.estimate("replacement(5)")
    table = fit.forecast(3, 10, [100], kind="plug_in")
    ax = forecast(table, Figure().add_subplot(), total=True, actual=[1, 5, 9])
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        table.total_mean.tolist(),
        [1, 6, 15],
    ]
    assert [bar.get_y() for bar in ax.patches] == table.total_lower.tolist()
