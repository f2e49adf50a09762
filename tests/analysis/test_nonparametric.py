"""The nonparametric curve, against SciPy's Kaplan-Meier and the conditions for a maximum."""

import numpy as np
import pytest
from scipy import optimize, stats
from watching import LIFE, SCHEMES, watched

import kumabayes as kb
from kumabayes._analysis.nonparametric import cells as nonparametric
from kumabayes._analysis.nonparametric.cells import estimate_cells
from kumabayes._data.batch import tabulate
from kumabayes._data.resampling import resample


def test_kaplan_meier_and_its_band_match_scipy():
    rng = np.random.default_rng(1)
    time, censored = rng.integers(1, 25, 60).astype(float), rng.random(60) < 0.4
    time[:2], censored[:2] = (1, 30), (False, True)
    count = rng.integers(1, 4, 60)
    curve = kb.survival_curve(
        kb.Sample(time, np.where(censored, "right", "failed"), count), prob=0.9
    )
    expected = stats.ecdf(
        stats.CensoredData.right_censored(np.repeat(time, count), np.repeat(censored, count))
    ).sf
    band = expected.confidence_interval(0.9, method="log-log")
    assert curve.time.tolist() == expected.quantiles.tolist()
    assert curve.survival.to_numpy() == pytest.approx(expected.probabilities)
    assert curve.lower.to_numpy() == pytest.approx(band.low.probabilities)
    assert curve.upper.to_numpy() == pytest.approx(band.high.probabilities)
    assert curve.attrs["estimator"] == "Kaplan-Meier"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_curve_maximises_the_likelihood_over_all_distributions(scheme):
    sample = watched(scheme, 120, np.random.default_rng(3))
    curve = kb.survival_curve(sample)
    points = np.r_[curve.time, np.inf]
    time, upper, status = (v[:, None] for v in (sample.time, sample.upper, sample.status))
    covers = np.select(
        [status == "failed", status == "right", status == "left"],
        [points == time, points > time, points <= time],
        (points > time) & (points <= upper),
    )
    mass = -np.diff(np.r_[1, curve.survival, 0])
    # The likelihood is concave, so it is at its maximum if no point's mass could raise it.
    assert np.all(mass >= -1e-15)
    assert (covers / (covers @ mass)[:, None]).mean(axis=0).max() < 1 + 1e-7
    assert np.all((curve.lower <= curve.survival) & (curve.survival <= curve.upper))


def test_left_censoring_is_kaplan_meier_with_time_reversed():
    rng = np.random.default_rng(4)
    life, limit = LIFE.rvs(80, random_state=rng), rng.uniform(0, 0.8, 80)
    life[0], limit[0] = 1e-4, 1e-3  # SciPy has no band where its curve ends at 0
    time, hidden = np.maximum(life, limit), life < limit
    curve = kb.survival_curve(kb.Sample(time, np.where(hidden, "left", "failed")))
    mirror = stats.ecdf(stats.CensoredData.right_censored(-time, hidden)).sf
    inner = curve[(curve.survival > 0) & (curve.survival < 1)]
    cdf = mirror.evaluate(-inner.time.to_numpy() - 1e-12)
    assert 1 - inner.survival.to_numpy() == pytest.approx(cdf, abs=1e-7)
    high = mirror.confidence_interval(0.5).high.evaluate(-inner.time.to_numpy() - 1e-12)
    spread = np.log(np.log(inner.lower) / np.log(inner.survival))
    error = spread * inner.survival * -np.log(inner.survival) / stats.norm.ppf(0.975)
    assert error.to_numpy() == pytest.approx((high - cdf) / stats.norm.ppf(0.75), rel=1e-5)


def test_the_band_of_overlapping_intervals_inverts_the_information():
    sample = kb.Sample(
        [0, 1, 2, 3, 4, 1, 0], "interval", [5, 7, 6, 4, 3, 8, 2], [1, 2, 3, 4, np.inf, 4, 2]
    )
    curve = kb.survival_curve(sample)
    covers = np.vstack([np.eye(5), [0, 1, 1, 1, 0], [1, 1, 0, 0, 0]])
    mass = -np.diff(np.r_[1, curve.survival, 0])
    scores = (covers[:, :-1] - covers[:, -1:]) / (covers @ mass)[:, None]
    covariance = np.linalg.inv(scores.T * sample.count @ scores)
    error = np.sqrt(np.diag(covariance.cumsum(0).cumsum(1)))
    survival = curve.survival.to_numpy()
    spread = stats.norm.ppf(0.975) * error / (survival * -np.log(survival))
    assert curve.lower.to_numpy() == pytest.approx(survival ** np.exp(spread))


def test_a_curve_with_too_many_steps_says_why_it_has_no_band(monkeypatch):
    monkeypatch.setattr(nonparametric, "MAX_STEPS", 5)
    curve = kb.survival_curve(watched("mixed", 60, np.random.default_rng(1)))
    assert curve.lower.isna().any()
    assert curve.survival.notna().all()
    assert "No band" in curve.attrs["note"]


def test_replications_of_a_batch_do_not_affect_each_other():
    model, rng = kb.Model("weibull"), np.random.default_rng(5)
    seen = tabulate(watched("mixed", 40, rng), model)
    batch = resample(model, seen, None, {"alpha": np.full(6, 0.4), "beta": np.zeros(6)}, rng).table
    together = estimate_cells(batch).mass
    for replication in range(6):
        alone = estimate_cells(batch.take([replication])).mass[0]
        assert together[replication, : len(alone)] == pytest.approx(alone, abs=1e-7)


def test_the_band_has_width_where_the_curve_is_one_or_zero():
    none_failed = kb.survival_curve(kb.Sample([5], "right", 10))
    assert none_failed.lower[0] == pytest.approx(stats.binomtest(10, 10).proportion_ci().low)
    all_failed = kb.survival_curve(kb.Sample([5], "failed", 10))
    assert all_failed.upper[0] == pytest.approx(stats.binomtest(0, 10).proportion_ci().high)


def test_counts_are_never_expanded():
    status = ["failed", "left", "interval", "right"]
    curve = kb.survival_curve(kb.Sample([1, 2, 2, 3], status, [1, 2, 4, 10**12], [1, 2, 3, 3]))
    assert 1 - curve.survival.to_numpy() == pytest.approx([3e-12, 3e-12, 7e-12], rel=1e-3, abs=0)


def test_plotting_positions_of_a_complete_sample():
    time = np.sort(kb.datasets.fibre().time)
    found = kb.plotting_positions(kb.Sample(time[::-1]), kb.Model("weibull", alpha=1))
    middles, fitted = (np.arange(30) + 0.5) / 30, stats.expon(scale=time.mean())
    assert found.empirical.to_numpy() == pytest.approx(middles)
    assert found.fitted.to_numpy() == pytest.approx(fitted.cdf(time))
    assert found["quantile"].to_numpy() == pytest.approx(fitted.ppf(middles))


def test_plotting_positions_of_grouped_data_are_at_the_inspections():
    found = kb.plotting_positions(kb.Sample([0, 1, 2], "interval", [2, 5, 3], [1, 2, 3]))
    assert found.to_numpy() == pytest.approx(np.array([[1, 0.2], [2, 0.7]]))


def test_bad_input_and_missing_fits_are_named():
    with pytest.raises(kb.InputError, match="prob must"):
        kb.survival_curve(kb.datasets.fibre(), prob=95)
    with pytest.raises(kb.InputError, match="sample must"):
        kb.survival_curve([1, 2])
    with pytest.raises(kb.NoEstimateError, match="No finite MLE"):
        kb.plotting_positions(kb.datasets.shasta(), "lomax")


def test_an_interval_from_zero_holds_its_upper_end():
    sample = kb.Sample([0, 2, 4], ["interval", "failed", "failed"], [1, 1, 3], [4, 2, 4])
    assert kb.survival_curve(sample).survival.tolist() == pytest.approx([0.75, 0])
    known = kb.Model("exponential", rate=np.log(4 / 3) / 2)  # its S(2) is 0.75, and S(4) 0.5625
    assert kb.goodness_of_fit(sample, known, replications=0).statistic["ks"] == pytest.approx(
        0.5625
    )


def random_rows(rng, late):
    """Rows of every kind on a few whole times, so that all sorts of tie arise."""
    size = int(rng.integers(4, 14))
    status = rng.choice(["failed", "right", "left", "interval"], size)
    time = rng.integers(0, 5, size) + (status == "left")
    upper = np.where(status == "interval", time + rng.integers(1, 4, size), np.nan)
    entry = np.floor(rng.random(size) * time) * late
    # One unit that is watched throughout keeps the curve above 0, where late entry needs it.
    rows = (time, 9), (status, "right"), (rng.integers(1, 5, size), 1), (upper, np.nan), (entry, 0)
    *columns, entry = (np.append(column, last)[: size + late] for column, last in rows)
    return kb.Sample(*columns, entry=entry)


@pytest.mark.parametrize("late", [False, True])
def test_the_curve_is_as_likely_as_a_direct_maximum(late):
    rng, points = np.random.default_rng(12), np.arange(-0.5, 10, 0.5)
    for _ in range(15):
        sample = random_rows(rng, late)
        time, upper, entry, status = (
            v[:, None] for v in (sample.time, sample.upper, sample.entry, sample.status)
        )
        seen = (points > entry) | (entry == 0) & (points >= -0.5 * (not late))
        covers = seen & np.select(
            [status == "failed", status == "right", status == "left"],
            [points == time, points > time, points < time],
            (points > time) & (points <= upper),
        )

        def masses(hazards):
            return -np.diff(np.exp(-np.cumsum(np.r_[0, hazards, np.inf])))

        def cost(hazards, covers=covers, seen=seen, count=sample.count):
            return count @ np.log(seen @ masses(hazards) / (covers @ masses(hazards)))

        bounds = [(1e-9, 20 if seen[:, place].any() else 1e-9) for place in range(len(points) - 1)]
        best = optimize.minimize(cost, np.full(len(bounds), 0.1), bounds=bounds, tol=1e-12)
        curve, mass = kb.survival_curve(sample), masses(best.x)
        direct = [mass[points > time].sum() for time in curve.time]
        assert curve.survival.to_numpy() == pytest.approx(direct, abs=1e-3)


def test_late_entry_is_kaplan_meier_on_the_units_at_risk():
    rng = np.random.default_rng(2)
    entry = rng.integers(1, 4, 90)
    time, failed = entry + rng.integers(1, 9, 90), rng.random(90) < 0.6
    failed[time == time.max()] = False
    sample = kb.Sample(time, np.where(failed, "failed", "right"), entry=entry)
    curve = kb.survival_curve(sample)
    ages = curve.time.to_numpy()[:, None]
    risk, deaths = ((entry < ages) & (time >= ages)).sum(1), (failed & (time == ages)).sum(1)
    survival = np.cumprod(1 - deaths / risk)
    spread = np.sqrt(np.cumsum(deaths / (risk * (risk - deaths)))) / -np.log(survival)
    assert curve.survival.to_numpy() == pytest.approx(survival)
    assert curve.lower.to_numpy() == pytest.approx(
        survival ** np.exp(stats.norm.ppf(0.975) * spread)
    )
    assert "conditional on life to 1," in curve.attrs["note"]


def test_a_common_entry_changes_neither_turnbulls_curve_nor_its_band():
    rows = [1, 2, 3, 4, 5, 2, 1], "interval", [5, 7, 6, 4, 3, 8, 2], [2, 3, 4, 5, np.inf, 5, 3]
    plain, late = (kb.survival_curve(kb.Sample(*rows, entry=entry)) for entry in (0, 0.5))
    assert late.to_numpy() == pytest.approx(plain.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("status", "note"), [("failed", "falls to 0 at 1 only"), ("right", "No unit was at risk")]
)
def test_a_gap_in_the_watch_is_said(status, note):
    sample = kb.Sample([1, 5, 6], [status, "failed", "right"], entry=[0, 3, 3])
    assert note in kb.survival_curve(sample).attrs["note"]


def test_positions_under_late_entry_lie_along_the_true_distribution():
    rng = np.random.default_rng(3)
    entry = 0.5 + rng.random(4000) * (np.arange(4000) % 2)
    sample = kb.Sample(LIFE.isf(rng.random(4000) * LIFE.sf(entry)), entry=entry)
    found = kb.plotting_positions(sample, kb.Model("weibull", 1.5, 1))
    assert found.fitted.to_numpy() == pytest.approx(LIFE.cdf(found.time))
    assert np.abs(found.empirical - found.fitted).max() < stats.kstwo.isf(1e-3, 2000)


def test_each_group_and_each_cause_has_its_own_curve():
    status = ["failed", "failed", "right", "failed", "failed"]
    sample = kb.Sample([1, 2, 3, 4, 5], status, columns={"k": list("ABABA")})
    by, causes = (
        kb.survival_curve(sample, model=kb.Model("exponential", **{key: "k"})).set_index("k")
        for key in ("by", "causes")
    )
    assert by.survival["A"].tolist() == pytest.approx([2 / 3, 2 / 3, 0])
    assert causes.survival["B"].tolist() == pytest.approx([1, 3 / 4, 3 / 4, 3 / 8, 3 / 8])
    found = kb.plotting_positions(sample, kb.Model("exponential", by="k")).set_index("k")
    assert found.fitted["B"].tolist() == pytest.approx(stats.expon(scale=3).cdf([2, 4]))


@pytest.mark.parametrize("late", [False, True])
def test_a_curve_moves_with_its_times_past_zero(late):
    time, upper = np.array([1.0, 2, 3, 4, 5, 6, 7]), np.array([np.nan, 5, np.nan, 6, *[np.nan] * 3])
    status = ["failed", "interval", "right", "interval", "failed", "right", "failed"]
    entry = np.array([0, 0, 1.5, 0, 4.5, 2.5, 0]) * late
    curve = kb.survival_curve(kb.Sample(time, status, upper=upper, entry=entry))
    moved = kb.Sample(time - 4, status, upper=upper - 4, entry=(entry - 4) * (entry > 0))
    found = kb.survival_curve(moved)
    np.testing.assert_allclose(found.assign(time=found.time + 4), curve, atol=1e-6)


def test_failures_at_an_atom_are_plotted_at_the_top_of_their_step():
    found = kb.plotting_positions(kb.Sample([0, 0, 1, 2, 4]), "zero_inflated(weibull)")
    assert found.iloc[0][["time", "empirical", "fitted"]].tolist() == pytest.approx([0, 0.4, 0.4])


def test_positions_under_covariates_are_those_of_the_residuals():
    rng = np.random.default_rng(1)
    x = rng.normal(size=21)
    log = x + rng.normal(size=21)
    line = np.polynomial.Polynomial.fit(x, log, 1)
    sample = kb.Sample(np.exp(log), columns={"x": x})
    found = kb.plotting_positions(sample, kb.Model("lognormal", covariates="x"))
    misses = np.sort(log - line(x))
    np.testing.assert_allclose(np.log(found.time), misses + line(np.median(x)), atol=1e-6)
    np.testing.assert_allclose(found.fitted, stats.norm.cdf(misses / misses.std()), atol=1e-6)
