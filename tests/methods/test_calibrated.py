"""Calibrated and Fisher bounds, against the cases in which theory gives them."""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._data.batch import Batch
from kumabayes._data.simulation import simulate
from kumabayes._likelihood.problem import Problem
from kumabayes._methods.calibrated import few_failures
from kumabayes._methods.mle import MaximumLikelihood
from kumabayes._methods.reruns import _thinned
from kumabayes._model.quantities import as_quantity

LOGS = np.log([12.0, 31, 44, 170])
RERUNS = 19_999
#: Four Monte Carlo errors of the level of a 95% bound.
ERROR = 4 * np.sqrt(0.05 * 0.95 / RERUNS)
THREE_OF_FORTY = kb.plans.type2(40, 3).simulate("weibull", shape=2, scale=100, seed=1)


@pytest.fixture(scope="module")
def lognormal():
    return kb.fit(kb.Sample(np.exp(LOGS)), "lognormal", "mle", replications=RERUNS)


def test_the_mean_and_sd_of_a_normal_get_students_and_the_chi_squared_bounds(lognormal):
    student = stats.t(3, LOGS.mean(), stats.sem(LOGS))
    ends = lognormal.interval("mu", 0.9, "calibrated")
    assert student.cdf(ends) == pytest.approx([0.05, 0.95], abs=ERROR)
    ends = np.array(lognormal.interval("sigma", 0.9, "calibrated"))
    assert stats.chi2(3).sf(4 * LOGS.var() / ends**2) == pytest.approx([0.05, 0.95], abs=ERROR)


def level_of_quantile(time, p):
    """The confidence that the lognormal's quantile p is below a time, by the noncentral t."""
    return stats.nct(3, 2 * stats.norm.ppf(p)).cdf((np.log(time) - LOGS.mean()) / stats.sem(LOGS))


def test_a_quantile_gets_the_tolerance_limits(lognormal):
    ends = np.array(lognormal.interval("B10", 0.9, "calibrated"))
    assert level_of_quantile(ends, 0.1) == pytest.approx([0.05, 0.95], abs=ERROR)


@pytest.mark.parametrize("time", [5, 40, 300])
def test_a_reliability_gets_the_tolerance_limits_inverted(lognormal, time):
    ends = np.array(lognormal.interval(f"R({time})", 0.9, "calibrated"))
    assert level_of_quantile(time, 1 - ends) == pytest.approx([0.05, 0.95], abs=ERROR)
    assert lognormal.interval(f"F({time})", 0.9, "calibrated") == pytest.approx(1 - ends[::-1])


def test_an_exponential_with_no_plan_is_seen_to_be_type_ii():
    sample = kb.Sample([3, 8, 20, 20], ["failed"] * 3 + ["right"], [1, 1, 1, 9])
    fit = kb.fit(sample, "exponential", "mle", replications=RERUNS)
    ends = np.array(fit.interval("rate", 0.9, "calibrated"))
    assert stats.gamma(3).cdf(ends * 211) == pytest.approx([0.05, 0.95], abs=ERROR)


def test_bounds_repeat_with_no_seed_and_move_with_one():
    def bound(seed):
        fit = kb.fit(THREE_OF_FORTY, "weibull", "mle", seed=seed, replications=199)
        return fit.interval("shape", kind="calibrated", side="lower"), fit.seed

    (first, drawn), (second, _) = bound(None), bound(None)
    assert first == second == bound(drawn)[0]
    assert bound(1)[0] == bound(1)[0] != bound(2)[0]
    assert first[1] == np.inf


def test_with_a_random_number_of_failures_the_more_cautious_end_is_taken():
    sample = kb.plans.type1(30, 33).observe([12, 25, 31])
    fit = kb.fit(sample, "weibull", "mle")
    for quantity in ("shape", "B10", "R(30)"):
        calibrated, profile = (fit.interval(quantity, kind=k) for k in ("calibrated", "profile"))
        assert calibrated[0] <= profile[0] * (1 + 1e-6)
        assert calibrated[1] >= profile[1] * (1 - 1e-6)
    lost, total = (int(calibrated.note.split()[i].replace(",", "")) for i in (0, 3))
    none = stats.binom(total, fit.estimate("R(33)") ** 30)
    assert abs(lost - none.mean()) < 4 * none.std()
    assert np.isnan(fit.estimator.reruns()["alpha"]).sum() == lost


def test_a_level_beyond_the_reruns_is_declined():
    fit = kb.fit(THREE_OF_FORTY, "weibull", "mle", replications=99)
    with pytest.raises(kb.NoEstimateError, match="more replications"):
        fit.interval("B10", 0.999, "calibrated")
    with pytest.raises(kb.InputError, match="at most"):
        kb.fit(THREE_OF_FORTY, "weibull", "mle", replications=10**10)


def test_three_failures_of_forty_keep_their_level():
    model, plan, size = kb.Model("weibull"), kb.plans.type2(40, 3), 600
    truth = {"alpha": np.full(size, np.log(2)), "beta": np.zeros(size)}
    batch = simulate(model, plan, truth, np.random.default_rng(1))
    mle = MaximumLikelihood(Problem(model, batch, plan=plan), replications=39)
    error = 4 * np.sqrt(0.05 * 0.95 / size)
    for label, true in {"shape": 2, "B10": np.sqrt(-np.log(0.9)), "R(0.3)": np.exp(-0.09)}.items():
        lower, upper = mle.interval(as_quantity(label, model), 0.9, "calibrated").value.T
        assert [np.mean(lower < true), np.mean(upper > true)] == pytest.approx(
            [0.95] * 2, abs=error
        )
    assert np.mean(mle.interval(as_quantity("shape", model), 0.9, "profile").value[:, 0] < 2) < 0.83


def test_failures_are_few_for_the_number_of_parameters():
    def few(sample, **model):
        return few_failures(Problem.of(sample, kb.Model("weibull", **model)))

    times = np.random.default_rng(1).weibull(2, 90)
    assert few(kb.Sample(times[:40]))
    assert not few(kb.Sample(times[:40]), shape=2)
    lots = kb.Sample(times, columns={"lot": ["A"] * 80 + ["B"] * 10})
    assert few(lots, by="lot")
    assert not few(lots)


@pytest.mark.parametrize("family", ["weibull", "gumbel2", "lognormal"])
def test_fisher_bounds_are_walds_on_the_handbooks_scales(family):
    fit, z = kb.fit(THREE_OF_FORTY, family, "mle"), stats.norm.ppf([0.025, 0.975])
    assert fit.interval("B10", kind="fisher") == pytest.approx(fit.interval("B10", kind="wald_log"))
    value = fit.estimate("R(20)")
    spread = np.exp(z * fit.sd("R(20)") / (value * np.log(value)))
    assert fit.interval("R(20)", kind="fisher") == pytest.approx(value**spread)
    assert fit.interval("F(20)", kind="fisher") == pytest.approx(1 - value ** spread[::-1])


def test_putting_a_fleets_ages_in_classes_leaves_its_reruns_alike():
    rng = np.random.default_rng(1)
    ages, lives = rng.lognormal(4, 1, 5000), 4000 * rng.weibull(2, 5000)
    fleet = kb.Sample(np.minimum(ages, lives), np.where(lives < ages, "failed", "right"))
    fit = kb.fit(fleet, "weibull", "mle")
    table = fit.estimator.problem.batch.table
    thinned = _thinned(table)
    assert thinned.at.size < 120
    assert (thinned.failed.sum(), thinned.right.sum()) == (table.failed.sum(), table.right.sum())
    again = MaximumLikelihood(Problem(fit.model, Batch.of(thinned)))
    for label in ("shape", "B1"):
        found = again.interval(as_quantity(label, fit.model), 0.95, "profile").value[0]
        assert found == pytest.approx(fit.interval(label), rel=0.005)
