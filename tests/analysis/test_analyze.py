"""The analysis, and whether its validation tells good from bad."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import CASES, reference

import kumabayes as kb

SHASTA = "shasta case II, gamma priors"


def whole_case(name):
    expected = CASES[name]["expect"]
    quantities, losses = ({row[k] or "squared": 0 for row in expected} for k in (1, 2))
    return kb.analyze(*reference(name), list(quantities), list(losses), seed=1)


@pytest.fixture(scope="module")
def shasta():
    return whole_case(SHASTA)


def test_exact_reads_good_throughout(shasta):
    assert (shasta.validation.verdict.sel(method="exact") == "good").all()
    for method, quantity, loss, value in CASES[SHASTA]["expect"]:
        found = shasta.estimates.sel(method=method, quantity=quantity, loss=loss or "squared")
        assert found.item() == pytest.approx(value, rel=1e-5)
    exact = shasta.validation.sel(method="exact")
    z = (shasta.estimates.sel(method="exact") - exact.sampled) / exact.mcse
    assert exact.z.values == pytest.approx(z.values)
    assert (exact.sampled == shasta.estimates.sel(method="mcmc")).all()


def test_the_same_seed_gives_the_same_analysis(shasta):
    assert whole_case(SHASTA) == shasta
    assert kb.analyze(*reference(SHASTA), seed=2) != kb.analyze(*reference(SHASTA), seed=3)


def test_a_poor_lindley_is_told_from_a_good_tk():
    sample, model = reference("inverted kumaraswamy, general progressive")
    analysis = kb.analyze(sample, model, "alpha", methods=["exact", "lindley", "tk"])
    assert analysis.estimates.values.ravel() == pytest.approx([0.561, 0.285, 0.560], abs=5e-4)
    assert analysis.validation.verdict.values.ravel().tolist() == ["unchecked", "poor", "good"]
    error = analysis.validation.error.sel(method="lindley").item()
    assert error == pytest.approx((0.285 - 0.561) / 0.106, abs=0.03)


def test_a_wrong_likelihood_on_one_side_turns_exact_poor(monkeypatch):
    from kumabayes._likelihood import problem

    right = problem.Likelihoods

    def forgets_the_stop(model, batch, **options):
        survivors = batch.table.right.copy()
        survivors[:, -1] = 0
        return right(model, batch.of(batch.table._replace(right=survivors)), **options)

    monkeypatch.setattr(problem, "Likelihoods", forgets_the_stop)
    analysis = kb.analyze(*reference(SHASTA), seed=1)
    assert (analysis.validation.verdict.sel(method="exact") == "poor").all()


def test_ebayes_and_hierarchical_bayes_each_meet_their_own_draws():
    analysis = whole_case("fibre, alpha known, decreasing")
    assert (analysis.validation.verdict.sel(method=["exact", "ebayes"]) == "good").all()
    assert {"eta", "gamma", "beta"} <= set(analysis.idata["posterior"].data_vars)
    assert "ebayes averages over the hyperprior" in repr(analysis)


def test_an_infinite_expectation_is_undefined_for_every_bayes_method():
    tight = kb.Sample([0.0412, 0.0437, 0.0441, 0.0455, 0.0462, 0.0470, 0.0476, 0.0489])
    analysis = kb.analyze(tight, kb.Model("kumaraswamy"), "beta", ["squared", "absolute"], seed=1)
    bayes = {"method": ["exact", "lindley", "tk", "mcmc"], "quantity": "beta", "loss": "squared"}
    assert analysis.estimates.sel(bayes).isnull().all()
    assert all("infinite" in note for note in analysis.notes.sel(bayes).values)
    assert (analysis.validation.verdict.sel(loss="squared") == "undefined").all()
    assert analysis.intervals["median"].sel(method="exact").item() > 1e20
    assert "NaN" not in json.dumps(analysis.json_object(), allow_nan=False)


def test_an_infinite_variance_leaves_exact_unchecked_and_scales_by_the_quartiles():
    """β is gamma(13, 2.45), so 1/R(1.3) has a mean and no variance."""
    sample = kb.Sample([0.2, 0.25], ["failed", "right"], [11, 1])
    model = kb.Model("weibull", 1, "gamma(2,1e-9)")
    inverse = {"odds": lambda a, b: np.exp(1.3 * b)}
    analysis = kb.analyze(sample, model, inverse, methods=["exact", "tk", "mcmc"], seed=1)
    assert analysis.validation.verdict.sel(method="exact").item() == "unchecked"
    low, high = kb.fit(sample, model).interval(inverse["odds"], 0.5)
    exact, tk, _ = analysis.estimates.values.ravel()
    error = analysis.validation.error.sel(method="tk").item()
    assert error == pytest.approx((tk - exact) * 1.349 / (high - low), rel=1e-6)


def test_too_few_draws_leave_exact_unchecked():
    analysis = kb.analyze(*reference(SHASTA), seed=1, draws=30)
    assert (analysis.validation.verdict.sel(method="exact") == "unchecked").all()


def test_coordinates_keep_the_users_text_and_a_method_may_not_apply():
    analysis = kb.analyze(*reference(SHASTA), ["B10", kb.Hazard(0.5)], "SEL", ["mle", "ebayes"])
    assert analysis.estimates.quantity.values.tolist() == ["B10", "h(0.5)"]
    assert analysis.estimates.sel(method="ebayes", loss="SEL").isnull().all()
    assert "hierarchical" in analysis.notes.sel(method="ebayes", quantity="B10").item()


@pytest.mark.parametrize("methods", [["mle"], ["mle", "exact", "lindley", "tk", "ebayes", "mcmc"]])
def test_an_analysis_with_no_result_still_finishes(methods):
    analysis = kb.analyze(kb.Sample([0.4], "right", 3), kb.Model("kumaraswamy"), methods=methods)
    assert analysis.estimates.isnull().all()
    assert (analysis.notes != "").all()
    assert "no unit failed" in repr(analysis)


def test_nothing_heavy_is_imported_without_mcmc():
    code = (
        "import sys, kumabayes as kb;"
        "kb.analyze(kb.datasets.shasta(), 'kumaraswamy', methods=['mle', 'exact', 'tk']);"
        "print(*{'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_each_object_displays_as_a_table(shasta):
    fit = kb.fit(shasta.sample, shasta.model, "mle")
    shown = {"case II": shasta.sample, "1*21": shasta.sample.plan, "gamma(1,0.5)": shasta.model}
    for text, item in (*shown.items(), ("2.8990", fit), ("2.9146", shasta)):
        assert text in repr(item)
        assert text in item._repr_html_().partition("<table>")[2]


def test_an_unknown_option_is_named():
    with pytest.raises(kb.InputError, match="Did you mean 'replications'"):
        kb.fit(*reference(SHASTA), "mle", replicates=10)


def test_a_narrow_interval_is_shown_with_the_digits_that_part_its_ends():
    sample = kb.Sample([0.5], count=10**12)
    analysis = kb.analyze(sample, kb.Model("weibull", 1), "beta", methods="exact")
    assert "1.9999961  2.0000000  2.0000039" in repr(analysis)  # 2 ± 1.96 × 2e-6


@pytest.mark.parametrize("options", [{}, {"kind": "hdi"}, {"side": "upper"}])
def test_the_ends_of_exact_intervals_meet_the_draws(options):
    analysis = kb.analyze(*reference(SHASTA), "beta", methods=["exact", "mcmc"], seed=1, **options)
    exact, draws = analysis.intervals.sel(method="exact"), analysis.idata["posterior"]["beta"]
    assert exact.verdict.item() == "good"
    assert exact.upper_z == pytest.approx((exact.upper - exact.upper_sampled) / exact.upper_mcse)
    if "kind" not in options:
        share = 0.95 if options else 0.975
        assert exact.upper_sampled.item() == pytest.approx(np.quantile(draws, share), rel=1e-5)
    assert np.isnan(exact.lower_z.item()) == ("side" in options)
    assert "Validation of the exact intervals" in repr(analysis)


def test_an_interval_at_the_wrong_level_is_poor_though_the_estimate_is_good(monkeypatch):
    from kumabayes._methods.exact import Exact

    right = Exact.interval
    monkeypatch.setattr(Exact, "interval", lambda self, q, _, *rest: right(self, q, 0.85, *rest))
    analysis = kb.analyze(*reference(SHASTA), "alpha", methods=["exact", "mcmc"], seed=1)
    assert analysis.validation.verdict.item() == "good"
    assert analysis.intervals.verdict.sel(method="exact").item() == "poor"


def test_ends_beyond_the_draws_are_unchecked():
    analysis = kb.analyze(*reference(SHASTA), "alpha", seed=1, prob=0.9999)
    assert "Too few draws" in analysis.intervals.verdict_note.sel(method="exact").item()


def test_a_weibull_leads_with_the_trades_quantities_and_keeps_its_own():
    sample = kb.datasets.fibre()
    analysis = kb.analyze(sample, "weibull", methods="mle")
    estimates = analysis.to_frame().set_index("quantity").estimate
    law = stats.weibull_min(*stats.weibull_min.fit(sample.time, floc=0))
    assert estimates.index.tolist() == ["shape", "scale", "B10", "mean", "alpha", "beta"]
    shape, _, scale = law.args
    expected = [shape, scale, law.ppf(0.1), law.mean(), shape, scale**-shape]
    assert estimates.tolist() == pytest.approx(expected, rel=1e-4)
    assert analysis.estimates.quantity.values.tolist() == ["alpha", "beta"]
    assert analysis.whole.estimates.sel(method="mle", quantity="B10").item() == estimates["B10"]
    records = analysis.json_object()["estimates"]
    assert [record["quantity"] for record in records[:3]] == ["alpha", "beta", "shape"]
    assert "with 95% confidence\n  shape" in repr(analysis)
    fit = kb.fit(sample, "weibull", "mle")
    assert fit.to_frame().estimate.tolist() == estimates.tolist()
    assert repr(fit).partition("Estimates")[2].splitlines()[2].split()[0] == "shape"
    trade = kb.analyze(sample, kb.Model("weibull", scale="gamma(1,1)"), methods="mle")
    assert set(trade.estimates.quantity.values) == set(estimates.index)


def test_no_failure_is_refused_with_the_command_that_gives_a_bound():
    sample = kb.Sample([100, 250], "right", [5, 2])
    with pytest.raises(kb.NoEstimateError, match=r'--shape 2 --beta "gamma\(1,0\)"'):
        kb.fit(sample, "weibull")
    assert "--side lower" in repr(kb.analyze(sample, "weibull", methods="mle"))
    model = kb.Model("weibull", shape=2, beta="gamma(1,0)")
    bound = np.sqrt(sample.count @ sample.time**2 / -np.log(0.1))
    assert kb.fit(sample, model).interval("scale", 0.9, side="lower") == pytest.approx(
        (bound, np.inf)
    )
    analysis = kb.analyze(sample, model, "scale", side="lower", prob=0.9, seed=1)
    assert f"scale is at least {bound:.5g} with 90% probability." in repr(analysis)
    assert analysis.json_object()["intervals"][1]["side"] == "lower"


def test_signed_quantities_balanced_losses_and_spacings():
    logs = np.array([-3.0, -2.5, -1.0, -1.5])
    model = kb.Model("lognormal", mu="normal(0,1)", sigma=1)
    losses = ["squared", "balanced(0.25,squared)", "balanced(0.25,absolute)", "entropy"]
    methods = ["mps", "exact", "tk", "mcmc"]
    analysis = kb.analyze(kb.Sample(np.exp(logs)), model, "mu", losses, methods, seed=1)
    exact = analysis.to_frame().query("method == 'exact'")
    median = stats.norm(-1.6, 5**-0.5).ppf(0.25 / 0.75)
    assert exact.estimate.tolist() == pytest.approx([-1.6, -1.7, median, np.nan], nan_ok=True)
    assert exact.verdict.tolist() == ["good", "good", "good", "undefined"]
    assert "positive" in exact.note.iloc[-1]
    assert analysis.estimates.sel(method="mps", loss="squared").item() == pytest.approx(-2)


@pytest.mark.parametrize("method", ["mle", "mps", "exact", "lindley", "tk", "ebayes", "mcmc"])
def test_a_fit_pickles_whatever_it_was_asked(method):
    model = kb.Model("kumaraswamy", 0.5, "gamma(2,uniform(1,3))")
    fit = kb.fit(kb.datasets.fibre(), model, method, seed=1)
    double = fit.estimate(lambda alpha, beta: 2 * beta)
    frame = fit.to_frame(["beta", "R(0.5)"])
    again = pickle.loads(pickle.dumps(fit))
    assert again.to_frame(["beta", "R(0.5)"]).equals(frame)
    assert again.estimate("2*beta") == pytest.approx(double)


def test_an_analysis_and_its_parts_pickle_and_have_tidy_frames(shasta):
    again = pickle.loads(pickle.dumps(shasta))
    assert again == shasta
    frame = again.to_frame().set_index(["method", "quantity", "loss"])
    assert len(frame) == shasta.estimates.size
    row = frame.loc["tk", "beta", "squared"]
    assert row.estimate == again.estimates.sel(method="tk", quantity="beta", loss="squared")
    assert row.verdict == "good"
    interval = kb.fit(shasta.sample, shasta.model).interval("beta", side="upper")
    assert pickle.loads(pickle.dumps(interval)).to_frame().equals(interval.to_frame())
    assert "2.9146" in shasta.table("latex")
    assert "profile" in shasta.table("csv", part="intervals")


def test_a_second_kind_of_interval_for_one_method_is_not_dropped_in_silence():
    kinds = ["wald", "hdi", "bootstrap"]
    analysis = kb.analyze(*reference(SHASTA), "beta", methods=["mle", "exact"], kind=kinds)
    assert analysis.intervals.kind.values.ravel().tolist() == ["wald", "hdi"]
    fit = kb.fit(*reference(SHASTA), "mle", seed=analysis.seed)
    last = analysis.json_object()["intervals"][-1]
    assert (last["lower"], last["upper"]) == fit.interval("beta", kind="bootstrap")
    assert " bootstrap " in repr(analysis)


def test_a_table_by_method_keeps_each_value_under_its_labels():
    labels, losses = ["beta", "R(0.75)", "alpha"], ["squared", "linex(1)"]
    analysis = kb.analyze(*reference(SHASTA), labels, losses, ["tk", "mle", "exact"])
    table = analysis.by_method()
    assert list(table.columns) == ["tk", "mle", "exact"]
    assert list(table.index) == [(label, loss) for label in labels for loss in losses]
    fit = kb.fit(*reference(SHASTA), "tk")
    assert table["tk"].tolist() == pytest.approx([fit.estimate(*key) for key in table.index])
    lower = kb.fit(*reference(SHASTA)).interval("R(0.75)")[0]
    assert analysis.by_method("lower").loc["R(0.75)", "exact"] == pytest.approx(lower)
    assert list(analysis.by_method("verdict").columns) == ["tk", "exact"]


def test_tables_with_nothing_in_them_print_only_their_reasons():
    empty = repr(kb.analyze(kb.Sample([9], "right"), "weibull", methods=["mle", "exact"]))
    assert "B10" not in empty
    assert "no unit failed" in empty
    unchecked = repr(kb.analyze(*reference(SHASTA), methods="exact")).partition("Validation")[2]
    assert unchecked.split("\n  ") == [
        "",
        "Nothing was sampled: add mcmc to the methods to check this.",
    ]


def test_ebayes_integrates_a_mean_life_only_when_asked():
    model = kb.Model("exponentiated_exponential", "gamma(2,1)", "gamma(2,uniform(1,2))")
    fit = kb.fit(kb.datasets.fibre(), model, "ebayes")
    analysis = kb.analyze(fit.sample, model, methods="ebayes")
    for frame in (fit.to_frame(), analysis.to_frame()):
        assert frame.quantity[frame.estimate.isna()].tolist() == ["mean"]
        assert "by name" in frame.set_index("quantity").note["mean"]


def test_a_randomised_estimate_states_its_error():
    lives = np.random.default_rng(1).weibull(2, 40)
    sample = kb.Sample(lives, columns={"lot": list("ABCD") * 10})
    model = kb.Model("weibull", by="lot", shared="shape", shape="gamma(4,2)", scale="gamma(4,4)")
    analysis = kb.analyze(sample, model, ["shape"], methods=["exact"])
    error = float(analysis.notes.item().partition("standard error of ")[2].rstrip("."))

    # Given the shape the lots are independent, so two dimensions are enough.
    shape, scale = np.linspace(0.3, 5, 200)[:, None], np.geomspace(0.1, 12, 400)
    weights = shape[:, 0] ** 3 * np.exp(-2 * shape[:, 0])
    for lot in lives.reshape(10, 4).T:
        ratio = lot[:, None, None] / scale
        log = (np.log(shape / scale) + (shape - 1) * np.log(ratio) - ratio**shape).sum(axis=0)
        weights *= (np.exp(log - 4 * scale) * scale**4).sum(axis=1)
    mean = np.average(shape[:, 0], weights=weights)
    assert abs(analysis.estimates.item() - mean) < 5 * error < 0.01


@pytest.mark.parametrize("kind", ["bootstrap", "bootstrap_t"])
@pytest.mark.parametrize(("limit", "open_ended"), [(1.5, True), (50, False)])
def test_a_bootstrap_interval_with_no_ends_says_why(kind, limit, open_ended):
    # With the early limit, about one rerun in three has no failure.
    sample = kb.plans.type1(5, limit).observe([1] if open_ended else [1, 2, 3, 4, 5])
    analysis = kb.analyze(sample, "exponential", ["rate"], methods=["mle"], kind=kind, seed=1)
    assert np.isinf(analysis.intervals.upper.item()) == open_ended
    assert ("reruns have no estimate" in analysis.intervals.note.item()) == open_ended
