"""The plots: what they draw, against closed forms, and how they behave."""

import dataclasses
import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import DATA, reference

import kumabayes as kb
from kumabayes._pymc import compat

#: In the kept analysis α = 2 is known, the prior of β is gamma(2, 1), and so this is its posterior.
BETA = stats.gamma(5, scale=1 / (1 + 0.3**2 * 2 + 0.5**2 + 0.9**2 * 3))
OF_STUDY = {"accuracy", "performance", "heat_map"}
#: These take a table or a map, and are tested with what makes those.
ELSEWHERE = {"forecast", "accuracy_map"}


@pytest.fixture(scope="module")
def kept():
    return kb.load(DATA / "saved" / "analysis_pymc6.nc")


@pytest.fixture(scope="module")
def study():
    return kb.load(DATA / "saved" / "study.nc")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().strip() == label)
    return np.asarray(line.get_xydata()).T


def with_hyperdraws(kept, prior):
    groups = compat.groups(kept.idata)
    groups["posterior"] = groups["posterior"].assign(gamma=groups["posterior"]["beta"])
    model = kb.Model("weibull", alpha=2, beta=f"gamma(2,{prior})")
    return dataclasses.replace(kept, model=model, idata=compat.from_groups(groups))


@pytest.mark.parametrize("name", sorted(set(kb.plots.__all__) - ELSEWHERE))
def test_a_plot_labels_and_returns_its_axes(name, kept, study, ax):
    source = study if name in OF_STUDY else kept
    if name == "joint":
        source = kb.fit(kb.datasets.shasta(), "kumaraswamy")
    if name == "hyperparameter":
        source = with_hyperdraws(kept, "uniform(1,2)")
    if name == "precision":
        source = kb.assess(kb.plans.type1(20, 1.0), "exponential", rate=1)
    if name == "prior_predictive":
        source = kept.model
    if name == "incidence":
        sample = kb.Sample([4, 3, 2, 1], columns={"mode": ["A", "B"] * 2})
        source = kb.fit(sample, kb.Model("exponential", causes="mode"), "mle")
    if name in ("groups", "stress", "at_covariates"):
        sample = kb.Sample([4, 3, 2, 1], columns={"lot": ["A", "B"] * 2, "load": [1, 1, 2, 2]})
        source = kb.fit(sample, kb.Model("exponential", by="lot", stress="linear(load,0)"), "mle")
    before = mpl.rcParams.copy()
    assert getattr(kb.plots, name)(source, *([5] if name == "cost" else []), ax=ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert ax.has_data()
    assert dict.__eq__(mpl.rcParams, before)


def test_without_axes_a_plot_makes_one_figure_and_a_refusal_makes_none(kept):
    from matplotlib import pyplot

    before = pyplot.get_fignums()
    with pytest.raises(kb.NoEstimateError, match="alpha is known"):
        kb.plots.posterior(kept, "alpha")
    figure = kb.plots.timeline(kept.sample).figure
    assert pyplot.get_fignums() == [*before, figure.number]
    pyplot.close(figure)


def test_bad_arguments_are_named(kept, study, ax):
    with pytest.raises(kb.InputError, match="ax must be"):
        kb.plots.timeline(kept, ax="left")
    with pytest.raises(kb.InputError, match="got Study"):
        kb.plots.reliability(study, ax=ax)
    with pytest.raises(kb.InputError, match="got Analysis"):
        kb.plots.accuracy(kept, ax=ax)
    with pytest.raises(kb.InputError, match="got a fit"):
        kb.plots.validation(kb.fit(kept.sample, kept.model), ax=ax)
    with pytest.raises(kb.InputError, match="Did you mean 'beta'"):
        kb.plots.trace(kept, "bta", ax=ax)
    with pytest.raises(kb.InputError, match="Unknown quantity"):
        kb.plots.performance(study, quantity="B10", ax=ax)


def test_the_densities_are_the_conjugate_ones(kept, ax):
    kb.plots.posterior(kept, ax=ax)
    for label, law in (("exact posterior", BETA), ("prior", stats.gamma(2))):
        x, y = drawn(ax, label)
        per = x * np.log(10) if ax.get_xscale() == "log" else 1
        np.testing.assert_allclose(y, law.pdf(x) * per, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("prior", ["beta(2,3)", "decreasing(1,5)", "increasing(1,3)"])
def test_a_hyperprior_is_drawn_as_a_density(kept, ax, prior):
    x, y = drawn(kb.plots.hyperparameter(with_hyperdraws(kept, prior), ax=ax), "hyperprior")
    true = {"b": stats.beta(2, 3).pdf(x), "d": (5 - x) / 8, "i": x / 4}[prior[0]]
    np.testing.assert_allclose(y, true, rtol=1e-9)


@pytest.mark.parametrize(
    ("plot", "beta"),
    [("reliability", lambda t, y: -np.log(y) / t**2), ("hazard", lambda t, y: y / (2 * t))],
)
def test_a_band_is_the_posteriors(kept, ax, plot, beta):
    """The bounds are four Monte Carlo errors of a quantile of 4,000 draws."""
    getattr(kb.plots, plot)(kept, ax=ax)
    middle = BETA.cdf(beta(*drawn(ax, "posterior median")))
    assert np.abs(middle - 0.5).max() < 4 * np.sqrt(0.25 / 4000)
    ends = BETA.cdf(beta(*ax.collections[0].get_paths()[0].vertices.T))
    assert np.abs(np.abs(ends - 0.5) - 0.475).max() < 4 * np.sqrt(0.025 * 0.975 / 4000)


def test_the_band_of_an_mle_is_walds(kept, ax):
    """With α known, the standard error of log β is 1/√failures."""
    kb.plots.hazard(fit := kb.fit(kept.sample, kept.model, "mle"), ax=ax)
    t, y = ax.collections[0].get_paths()[0].vertices.T
    distance = np.abs(np.log(y / (2 * t) / fit.estimate("beta")))
    np.testing.assert_allclose(distance, stats.norm.ppf(0.975) / np.sqrt(3), rtol=1e-5)


def test_contours_hold_their_shares_on_a_narrow_ridge(ax):
    """Against a plain grid of the Weibull likelihood, in a shape and a scale."""
    times = np.random.default_rng(1).weibull(3, 20)
    kb.plots.joint(kb.fit(kb.Sample(times * 1e9), "weibull", seed=1), ax=ax)
    shape, log_scale = np.meshgrid(np.linspace(0.5, 7, 150), np.linspace(-0.6, 0.6, 150))
    # The prior 1/(αβ) is flat in the shape and the log of the scale.
    weights = stats.weibull_min.pdf(times[:, None, None], shape, scale=np.exp(log_scale)).prod(0)
    for contour, share in zip(ax.collections, (0.99, 0.9, 0.5), strict=True):
        a, b = contour.get_paths()[0].vertices.T
        outline = mpl.path.Path(np.c_[a, -np.log(b) / a - np.log(1e9)])
        inside = outline.contains_points(np.c_[shape.ravel(), log_scale.ravel()])
        assert weights.ravel()[inside].sum() / weights.sum() == pytest.approx(share, abs=0.01)


def test_the_histogram_allows_for_censoring(ax):
    sample = kb.plans.type2(40, 10).simulate("weibull", 2, 1, seed=1)
    heights, edges, _ = kb.plots.histogram(kb.fit(sample, "weibull"), ax=ax).patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.25)


def test_pp_and_qq_agree_with_scipy():
    times = np.sort(np.random.default_rng(2).weibull(2, 15))
    fit, middles = kb.fit(kb.Sample(times), "weibull", "mle"), (np.arange(15) + 0.5) / 15
    law = stats.weibull_min(*stats.weibull_min.fit(times, floc=0))
    for plot, points in (
        (kb.plots.pp, [law.cdf(times), middles]),
        (kb.plots.qq, [law.ppf(middles), times]),
    ):
        found = drawn(plot(fit, ax=Figure().add_subplot()), "failures")
        np.testing.assert_allclose(found, points, rtol=1e-3)


def test_the_timeline_marks_the_failures_the_limit_and_the_stop(ax):
    sample, _ = reference("shasta case I, flat priors")
    kb.plots.timeline(sample, ax=ax)
    np.testing.assert_array_equal(drawn(ax, "failed")[0], sample.failures)
    assert (drawn(ax, "time limit")[0, 0], drawn(ax, "stop")[0, 0]) == (0.75, sample.failures[-1])


def test_the_errors_drawn_are_the_tables(kept, study, ax):
    errors = kept.validation["error"].sel(method="lindley", loss="squared")
    shown = drawn(kb.plots.validation(kept, ax=ax), "lindley")[0]
    np.testing.assert_array_equal(shown[np.isfinite(shown)], errors)
    x, y = drawn(study.plot_accuracy(Figure().add_subplot()), "tk")
    assert x.tolist() == [5, 20]
    np.testing.assert_array_equal(y, study.accuracy["abs_error"].sel(method="tk").values.ravel())


def test_a_large_sample_is_thinned():
    fit = kb.fit(kb.Sample(np.random.default_rng(3).weibull(2, 50_000)), "weibull", "mle")
    for plot in (kb.plots.timeline, kb.plots.reliability, kb.plots.qq, kb.plots.probability):
        assert (
            max(len(line.get_xydata()) for line in plot(fit, Figure().add_subplot()).lines) < 2500
        )


@pytest.mark.parametrize("plot", ["estimates", "validation", "sensitivity"])
def test_a_label_is_not_mathematics(kept, ax, plot):
    label = r"_$\nonsense{ & $"
    analysis = kb.analyze(kept.sample, kept.model, {label: "beta"}, methods=["exact", "tk"])
    getattr(kb.plots, plot)(analysis, ax=ax)
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(text := io.StringIO(), format="svg")
    assert r"_$\nonsense{ &amp; $" in text.getvalue()
