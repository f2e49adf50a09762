"""The data for ArviZ, by what ArviZ's usual calls compute from them."""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._pymc import compat

az, pm, pytensor = map(compat.library, ("arviz", "pymc", "pytensor"))
NEW = not az.__version__.startswith("0.")

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:PyTensor could not link"
)

#: Exponential lives, so that the posterior of the rate is gamma(3 + failures, 2 + total time).
SAMPLE = kb.Sample(
    [0.2, 0.5, 0.5, 0.9, 1.2, 1.4, 2.0, 2.2], ["failed", "right"] * 4, [2, 1, 3, 1, 2, 2, 1, 1]
)
MODEL, TOTAL = kb.Model("exponential", rate="gamma(3,2)"), 2 + SAMPLE.count @ SAMPLE.time
POSTERIOR = stats.gamma(3 + 8, scale=1 / TOTAL)


@pytest.fixture(scope="module", params=["mcmc", "exact"])
def idata(request):
    return kb.fit(SAMPLE, MODEL, request.param, seed=1).inference_data(["mean", "R(1)"])


@pytest.fixture
def axes():
    import matplotlib.pyplot as plt

    yield lambda: plt.gcf().axes
    plt.close("all")


def test_the_summary_has_the_quantities(idata):
    summary = az.summary(idata, round_to="none")
    assert list(summary.index) == ["rate", "mean", "R(1)"]
    expected = [POSTERIOR.mean(), TOTAL / 10, (TOTAL / (TOTAL + 1)) ** 11]
    assert np.all(np.abs(summary["mean"] - expected) < 4 * summary["mcse_mean"])


def test_the_prior_groups_hold_the_prior(idata):
    groups, prior = compat.groups(idata), stats.gamma(3, scale=0.5)
    np.testing.assert_allclose(
        groups["log_prior"]["rate"], prior.logpdf(groups["posterior"]["rate"])
    )
    assert stats.kstest(groups["prior"]["rate"][0], prior.cdf).pvalue > 0.001
    np.testing.assert_allclose(groups["prior"]["mean"], 1 / groups["prior"]["rate"])


def test_an_improper_prior_has_a_log_density_and_no_draws():
    groups = compat.groups(kb.fit(SAMPLE, "exponential", seed=1).idata)
    assert "prior" not in groups
    np.testing.assert_allclose(groups["log_prior"]["rate"], -np.log(groups["posterior"]["rate"]))


def test_a_hierarchical_log_prior_is_given_the_hyperparameters():
    model = kb.Model("weibull", 1, "gamma(uniform(1,3),2)")
    groups = compat.groups(kb.fit(SAMPLE, model, seed=1).idata)
    drawn = groups["posterior"]
    expected = stats.gamma(drawn["eta"], scale=0.5).logpdf(drawn["beta"])
    np.testing.assert_allclose(groups["log_prior"]["beta"], expected)
    np.testing.assert_allclose(groups["log_prior"]["eta"], np.log(0.5))


def test_a_method_with_no_draws_says_which_have_them():
    with pytest.raises(kb.NoEstimateError, match="'mcmc' and 'exact'"):
        kb.fit(SAMPLE, MODEL, "mle").inference_data()


def test_loo_and_compare_match_leaving_each_unit_out(idata):
    failed = SAMPLE.status == "failed"
    each = (11 - failed) * np.log1p(-SAMPLE.time / TOTAL) + failed * np.log(10 / TOTAL)
    loo = az.loo(idata)
    # The two parts of elpd each have an sd under √13 over the draws, and the ESS is over 1,000.
    assert (loo.elpd if NEW else loo.elpd_loo) == pytest.approx(SAMPLE.count @ each, abs=0.45)
    rival = kb.fit(SAMPLE, kb.Model("exponential", rate="gamma(400,100)"), seed=1).idata
    assert list(az.compare({"rival": rival, "ours": idata}).index) == ["ours", "rival"]


def test_power_scaling_finds_the_prior_that_rules(idata):
    def sensitivity(data):
        if NEW:
            return float(az.psense(data, var_names=["rate"], group="prior")["rate"])
        return float(az.psens(data, var_names=["rate"], component="prior"))

    strong = kb.fit(SAMPLE, kb.Model("exponential", rate="gamma(40,10)"), seed=1).idata
    assert 0 < 3 * sensitivity(idata) < sensitivity(strong)


def test_the_pair_plot_shows_the_draws(idata, axes):
    az.plot_pair(idata, var_names=["rate", "mean"])
    marks = [x.get_offsets() for ax in axes() for x in ax.collections]
    marks += [line.get_xydata() for ax in axes() for line in ax.lines]
    points = np.vstack([np.asarray(points) for points in marks if len(points) >= 1000])
    assert len(points) == 4000
    np.testing.assert_allclose(points.prod(axis=1), 1)


@pytest.mark.skipif(not NEW, reason="ArviZ 0.x has no survival curves")
def test_arviz_sees_the_survivors_and_predicts_whole_lives(idata, axes):
    at_risk, failures = np.array([13, 11, 6, 2]), np.array([2, 3, 2, 1])
    az.plot_ppc_censored(idata, group="predictions", extrapolation_factor=None, num_samples=5)
    curve = axes()[0].lines[-1].get_xydata()
    at_failures = np.isin(curve[:, 0], [0.2, 0.5, 1.2, 2.0])
    np.testing.assert_allclose(curve[at_failures, 1], np.cumprod(1 - failures / at_risk))
    lives = idata["predictions"]["time"].to_numpy()[..., 0].ravel()
    assert stats.kstest(lives, stats.lomax(11, scale=TOTAL).cdf).pvalue > 0.001


def censored(kind):
    rng = np.random.default_rng(0)
    life = 10 * rng.weibull(1.5, 300)
    if kind == "random":
        end = rng.exponential(12, 300)
        return kb.Sample(np.minimum(life, end), np.where(life < end, "failed", "right"))
    if kind == "detection limit":
        return kb.Sample(np.maximum(life, 3), np.where(life > 3, "failed", "left"))
    lower, end = 2 * np.floor(life / 2), 2.0 * rng.integers(1, 12, 300)
    status = np.where(life < end, "interval", "right")
    return kb.Sample(np.minimum(lower, end), status, upper=np.where(life < end, lower + 2, np.nan))


@pytest.mark.parametrize("kind", ["random", "detection limit", "inspections"])
def test_predictive_p_values_are_not_extreme_under_the_true_model(kind):
    sample = censored(kind)
    ours = compat.groups(kb.fit(sample, "weibull", "mcmc", seed=1, draws=50, tune=100).idata)
    fitted = {name: float(ours["posterior"][name].median()) for name in ("alpha", "beta")}
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        life = kb.pymc.LifeTest("life", "weibull", **fitted, observed=sample)
        by_pymc = pm.draw(pm.distributions.shape_utils.change_dist_size(life, 200, True), 1, 1)
    for drawn in (ours["posterior_predictive"]["time"].to_numpy().reshape(200, -1), by_pymc):
        for statistic in (np.mean, np.std):
            assert 0.01 < np.mean(statistic(drawn, axis=1) > statistic(sample.time)) < 0.99
        assert drawn.min() >= {"detection limit": 3}.get(kind, 0)


def test_the_newer_groups_are_saved_and_loaded(tmp_path):
    analysis = kb.analyze(SAMPLE, MODEL, "rate", methods=["mcmc"], seed=1, draws=50, tune=50)
    analysis.save(tmp_path / "analysis.nc")
    before, after = (compat.groups(x.idata) for x in (analysis, kb.load(tmp_path / "analysis.nc")))
    assert {"prior", "log_prior", "predictions"} < after.keys()
    assert all(after[name].equals(group) for name, group in before.items())
