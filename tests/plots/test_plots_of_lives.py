"""The plots of wrappers, whole-line families, regressions, changing stress and causes."""

import re

import matplotlib as mpl
import numpy as np
import pytest
from lives import sample_and_model
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from support import OUTSIDE, needs_outside

import kumabayes as kb

MIDDLES = (np.arange(40) + 0.5) / 40


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().strip() == label)
    return np.asarray(line.get_xydata(), float).T


def mle(name):
    return kb.fit(*sample_and_model(name), "mle")


@pytest.fixture(scope="module")
def regression():
    """A lognormal regression, with its least-squares line and its standardised residuals."""
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 4, 41)
    log = x + rng.normal(size=41) / 2
    sample = kb.Sample(np.exp(log), columns={"x": x})
    line = np.polynomial.Polynomial.fit(x, log, 1)
    return kb.fit(sample, kb.Model("lognormal", covariates="x"), "mle"), x, line, log - line(x)


@pytest.mark.parametrize(
    "name",
    [
        "two-parameter exponential: the MLE is the first failure",
        "a weak subpopulation",
        "two Weibulls",
        "a Kumaraswamy with unknown bounds",
        "dead on arrival",
        "annual maxima",
        "a normal, below zero",
        "a family for each cause",
        "a cured share that follows a dose",
        "step stress",
    ],
)
def test_every_plot_of_life_draws_the_fit_through_the_data(name):
    fit = mle(name)
    for plot in ("timeline", "probability", "hazard", "histogram", "qq", "residuals"):
        ax = getattr(kb.plots, plot)(fit, Figure().add_subplot())
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    # These models are the true ones, so Kolmogorov's 99.9% limit holds.
    fitted, seen = kb.plots.pp(fit, Figure().add_subplot()).lines[-2].get_xydata().T
    assert np.abs(fitted - seen).max() < 1.95 / np.sqrt(fit.sample.units)
    label = "any cause" if fit.model.causes else "maximum likelihood"
    ax = kb.plots.reliability(fit, Figure().add_subplot())
    t, curve = drawn(ax, "use level" if fit.model.stresses else label)[:, 80]
    assert curve == pytest.approx(fit.estimate(f"R({t})"))


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("normal", stats.norm),
        ("logistic", stats.logistic),
        ("sev", stats.gumbel_l),
        ("lev", stats.gumbel_r),
    ],
)
def test_a_family_on_the_whole_line_is_straight_on_its_paper(family, law, ax):
    time = np.sort(law.rvs(size=40, random_state=1))
    kb.plots.probability(kb.fit(kb.Sample(time), family, "mle"), ax)
    np.testing.assert_allclose(drawn(ax, "failures"), [time, law.ppf(MIDDLES)], atol=1e-9)
    (x, y), (mu, sigma) = drawn(ax, "maximum likelihood"), law.fit(time)
    np.testing.assert_allclose(y, (x - mu) / sigma, atol=1e-3)
    assert ax.get_xscale() == "linear"


def test_a_threshold_is_taken_off_the_times_and_its_band_stays_in_order(ax):
    fit = mle("three-parameter Weibull")
    shape, scale, threshold = map(fit.estimate, ("shape", "scale", "threshold"))
    x, y = drawn(kb.plots.probability(fit, ax), "maximum likelihood")
    np.testing.assert_allclose(y, shape * np.log(x / scale), atol=1e-6)
    assert drawn(ax, "failures")[0, 0] == pytest.approx(fit.sample.failures[0] - threshold)
    t, band = (
        kb.plots.reliability(fit, Figure().add_subplot()).collections[0].get_paths()[0].vertices.T
    )
    assert 0.8 < band[t < threshold + 30].min() < 1


def test_a_maximum_on_an_edge_has_no_wald_band(ax):
    kb.plots.reliability(mle("two-parameter exponential: the MLE is the first failure"), ax)
    assert not ax.collections


def test_rank_regression_is_drawn_through_its_own_positions(ax):
    time = np.sort(np.random.default_rng(1).weibull(2, 12))
    kb.plots.probability(kb.fit(kb.Sample(time), "weibull", "rry", seed=1), ax)
    heights = stats.gumbel_l.ppf((np.arange(1, 13) - 0.3) / 12.4)
    line = stats.linregress(np.log(time), heights)
    np.testing.assert_allclose(drawn(ax, "failures"), [time, heights])
    x, y = drawn(ax, "rank regression on Y")
    np.testing.assert_allclose(y, line.intercept + line.slope * np.log(x), atol=1e-5)
    assert f"correlation {line.rvalue:.4f}" in ax.texts[0].get_text()


def test_residuals_are_those_of_least_squares(regression, ax):
    fit, x, _, misses = regression
    hazards = -stats.norm.logsf(misses / misses.std())
    np.testing.assert_allclose(
        drawn(kb.plots.residuals(fit, ax), "failures")[0], np.sort(hazards), 1e-5
    )
    against = kb.plots.residuals(fit, Figure().add_subplot(), column="x")
    np.testing.assert_allclose(drawn(against, "failed"), [x, 1 - hazards], atol=1e-5)
    with pytest.raises(kb.InputError, match="Unknown column"):
        kb.plots.residuals(fit, ax, column="y")


def test_the_fit_is_drawn_at_low_middle_and_high_values(regression, ax):
    fit, x, line, misses = regression
    labels = kb.plots.at_covariates(fit, "x", ax).get_legend_handles_labels()[1][:3]
    values = [float(label.split()[1]) for label in labels]
    np.testing.assert_allclose(values, np.quantile(x, [1 / 6, 1 / 2, 5 / 6]), atol=0.2)
    for label, value in zip(labels, values, strict=True):
        t, y = drawn(ax, label)
        np.testing.assert_allclose(
            y, stats.norm.sf(np.log(t), line(value), misses.std()), atol=1e-5
        )


def test_a_unit_under_steps_is_drawn_at_its_last_level(ax):
    """Life halves at the level 2, so the 10 hours before the step count there as 5."""
    sample = kb.Sample([4, 12, 16], columns={"volts": ["steps(1,10:2)"] * 3})
    model = kb.Model("exponential", stress="power(volts,1)", slope_volts=-1)
    x, y = drawn(kb.plots.stress(kb.fit(sample, model, "mle"), ax=ax), "failed")
    np.testing.assert_allclose([np.exp(x), y], [[1, 2, 2], [4, 7, 11]])


def test_eyrings_line_is_the_fitted_median_and_the_axes_have_units(ax):
    sample, model = sample_and_model("Eyring, in kelvin")
    fit = kb.fit(sample.replaced(time_unit="hours"), model, "mle")
    x, y = drawn(kb.plots.stress(fit, ax=ax), "median life")[:, 25]
    assert y == pytest.approx(fit.estimate(f"median[T={1 / (1 / 323 - x / 11604.518)}]"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "T (K, Arrhenius scale)",
        "life (hours, log scale)",
    )
    hazard = kb.plots.hazard(fit, Figure().add_subplot())
    assert "(hours" in hazard.get_xlabel()
    assert "(per hour" in hazard.get_ylabel()


@pytest.mark.parametrize("name", ["a family for each cause", "what if a mode is fixed"])
def test_the_incidence_curve_is_the_integral(name, ax):
    fit = mle(name)
    kb.plots.incidence(fit, ax)
    for cause in fit.model.groups:
        for t, share in drawn(ax, f"mode {cause}").T[[3, 60, -1]]:
            assert share == pytest.approx(fit.estimate(f"incidence({t})[{cause}]"), abs=2e-4)


def test_with_no_survivor_the_aalen_johansen_steps_are_plain_shares(ax):
    sample = kb.Sample([1, 2, 2, 3, 5], columns={"mode": list("ABAAB")})
    kb.plots.incidence(kb.fit(sample, kb.Model("exponential", causes="mode"), "mle"), ax, group="A")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [0, 0.2, 0.4, 0.6, 0.6, 0.6])


@needs_outside
def test_the_aalen_johansen_steps_are_those_of_r(ax):
    fit = kb.fit(
        kb.read(OUTSIDE / "mgus.csv", columns=["cause"]), kb.Model("weibull", causes="cause"), "mle"
    )
    t, share = kb.plots.incidence(fit, ax, group="pcm").lines[1].get_xydata().T
    assert share[t <= 120][-1] == pytest.approx(0.0637222, abs=1e-7)


def test_the_total_time_on_test_is_the_textbook_sum(ax):
    time = np.sort(np.random.default_rng(1).weibull(2, 10))
    total = np.cumsum(time) + time * np.arange(9, -1, -1)
    points = drawn(kb.plots.ttt(kb.Sample(time), ax), "data")
    np.testing.assert_allclose(points, [np.arange(11) / 10, np.r_[0, total / total[-1]]])
    flat = kb.plots.ttt(kb.fit(kb.Sample(time), "exponential", "mle"), Figure().add_subplot())
    np.testing.assert_allclose(*drawn(flat, "maximum likelihood"), atol=1e-4)


def test_the_profile_is_the_highest_likelihood_at_each_value(ax):
    time = np.random.default_rng(1).weibull(2, 10)
    shape, height = drawn(kb.plots.profile(kb.fit(kb.Sample(time), "weibull"), ax=ax), "profile")
    scale = np.mean(time[:, None] ** shape, axis=0) ** (1 / shape)
    true = stats.weibull_min.logpdf(time[:, None], shape, scale=scale).sum(axis=0)
    np.testing.assert_allclose(height, true, atol=1e-4)


def test_the_prior_median_curve_is_that_of_the_median_rate(ax):
    kb.plots.prior_predictive(kb.Model("exponential", rate="gamma(3,2)"), ax)
    t, y = drawn(ax, "prior median")
    np.testing.assert_allclose(y, np.exp(-t * stats.gamma(3, scale=0.5).median()), atol=1e-3)


@pytest.mark.parametrize("plot", ["probability", "reliability", "groups", "profile"])
def test_no_sign_is_bare_under_usetex(plot):
    sample = kb.Sample([1, 2, 3, 5], columns={"a_b": ["5% & up", "B"] * 2}, time_unit="% of life")
    fit = kb.fit(sample, kb.Model("weibull", alpha=1, by="a_b"), "mle")
    with mpl.rc_context({"text.usetex": True}):
        ax = getattr(kb.plots, plot)(fit, ax=Figure().add_subplot())
        texts = " ".join(text.get_text() for text in ax.findobj(Text))
    assert r"95\%" in texts
    assert not re.search(r"(?<!\\)[%&_α-ω]|\\\\%", texts)
