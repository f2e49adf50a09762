"""A study of the user's own estimators, of predictions, and the figures that papers print."""

import itertools
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import kumabayes as kb
from kumabayes._studies import workers

PLAN = kb.plans.type2(12, 8)


def by_hand(sample):
    """The MLE of an exponential, as the scale of a Weibull whose shape is known to be 1."""
    return {"scale": (sample.time * sample.count).sum() / len(sample.failures)}


def fussy(sample):
    if sample.time[0] < 0.05:
        raise ZeroDivisionError("too early")
    if sample.time[0] > 0.4:
        raise KeyError("late")
    return by_hand(sample)


def run(plans=PLAN, models=None, **options):
    defaults = {"truth": {"scale": 2}, "replications": 150, "seed": 1, "workers": 1}
    return kb.study(plans, models or kb.Model("weibull", shape=1), **defaults | options)


def test_a_function_is_scored_on_the_same_samples_as_our_methods(tmp_path):
    study = run(methods=["mle", by_hand], quantities=["beta", "scale", "R(1)"], raw=True)
    ours, theirs = study.raw.estimate.transpose("method", ...).values
    assert study.design.methods == ("mle", "by_hand")
    np.testing.assert_allclose(theirs, ours, rtol=1e-9)
    study.save(tmp_path / "a.nc")
    assert kb.load(tmp_path / "a.nc") == study == pickle.loads(pickle.dumps(study))
    kb.load(tmp_path / "a.nc").report(tmp_path / "a.html")
    assert "the function by_hand" in (tmp_path / "a.html").read_text("utf-8")


def test_an_error_of_a_function_is_counted_under_its_class():
    study = run(methods=["mle", fussy], quantities="scale", raw=True)
    firsts = np.array([study.replay(index).time[0] for index in range(150)])
    for reason, hit in (("ZeroDivisionError", firsts < 0.05), ("KeyError", firsts > 0.4)):
        failures = study.failures.sel(method="fussy", reason=reason)
        assert (failures.estimates.item(), failures.example.item()) == (hit.sum(), hit.argmax())
    kept = study.raw.estimate.sel(method="mle").values.ravel()[(firsts >= 0.05) & (firsts <= 0.4)]
    assert study.summary["mean"].sel(method="fussy").item() == pytest.approx(kept.mean())
    assert study.summary.failed.values.ravel().tolist() == [0, 150 - len(kept)]
    assert "fussy raised ZeroDivisionError: too early" in study.table()


def test_a_function_resumes_from_a_checkpoint_and_a_changed_one_is_refused(tmp_path, monkeypatch):
    options = {"methods": fussy, "checkpoint": tmp_path / "run.npz"}
    score = workers.score

    def stopping(design, chunk):
        if chunk.start:
            raise KeyboardInterrupt
        return score(pickle.loads(workers.packed(design)), chunk)  # as a worker gets it

    with monkeypatch.context() as patch:
        patch.setattr(workers, "score", stopping)
        with pytest.raises(KeyboardInterrupt):
            run(**options)
    assert run(**options) == run(methods=fussy)

    def changed(sample):
        return {"scale": 1.0}

    changed.__name__ = "fussy"
    with pytest.raises(kb.InputError, match="differs in a family or a function"):
        run(**options | {"methods": changed})


def test_a_function_may_give_some_parameters_or_a_quantity_and_keeps_its_name():
    def percentile(sample):
        return {"rate": {"A": 2.0}, "R(1)[B]": 0.25}

    plan = kb.plans.separate("lot", A=PLAN, B=PLAN)
    quantities = ["mean[A]", "R(1)[B]", "rate[B]"]
    model, truth = kb.Model("exponential", by="lot"), {"rate": 1}
    study = run(plan, model, truth=truth, methods=percentile, quantities=quantities, replications=3)
    np.testing.assert_allclose(study.summary["mean"].values.ravel(), [0.5, 0.25, np.nan])
    assert study.failures.reason.values.tolist() == ["NOT_RETURNED"]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (lambda sample: 2.0, "must return a dict of numbers"),
        (lambda sample: {"scael": 2.0}, "a name that a model lacks.*scale"),
        ([lambda sample: {}, lambda sample: {}], "Two methods are called"),
    ],
)
def test_a_function_that_is_misused_is_refused(methods, message):
    with pytest.raises(kb.InputError, match=message):
        run(methods=methods, replications=2)


@pytest.mark.parametrize("truth", [{"scale": 2}, kb.Model("weibull", shape=1, scale="gamma(9,4)")])
def test_rmse_and_rab_are_those_of_the_raw_estimates(truth):
    study = run(methods="mle", quantities="scale", truth=truth, raw=True)
    estimate, true = study.raw.estimate.values.ravel(), study.raw.truth.values.ravel()
    ratios, summary = np.abs(estimate - true) / true, study.summary.squeeze()
    assert summary.rab == pytest.approx(ratios.mean())
    assert summary.rab_mcse == pytest.approx(stats.sem(ratios))
    squares = (estimate - true) ** 2
    assert summary.rmse == pytest.approx(np.sqrt(squares.mean()))
    assert summary.rmse_mcse == pytest.approx(stats.sem(squares) / (2 * np.sqrt(squares.mean())))


@pytest.fixture(scope="module")
def grid():
    models = {"weak": kb.Model("exponential"), "firm": kb.Model("exponential", rate="gamma(8,2)")}
    options = {"quantities": ["rate", "R(0.5)"], "losses": ["squared", "linex(1)"], "seed": 1}
    sizes = {"units": [40, 10], "censored": [0.75, 0], "replications": 40}
    return kb.accuracy_map(models, truth={"rate": 2}, **sizes, **options)


def test_a_wide_frame_has_each_figure_under_its_labels(grid):
    study = grid.study
    frame = study.to_frame(figures="mse", columns=["quantity", "method"])
    assert list(frame.columns) == [*itertools.product(["rate", "R(0.5)"], study.design.methods)]
    assert list(frame.index.unique("plan")) == list(study.design.plans)
    for (plan, model, loss), row in frame.iterrows():
        cells = study.summary.mse.sel(plan=plan, model=model, loss=loss)
        np.testing.assert_array_equal(row, cells.transpose("quantity", "method").values.ravel())
    both = study.to_frame(figures=["bias", "rab"], select={"method": "tk"}, mcse=True)
    assert list(both.columns) == ["bias", "bias_mcse", "rab", "rab_mcse"]


def test_the_map_has_the_worst_share_of_good_verdicts_in_each_cell(grid):
    frame = grid.to_frame()
    assert list(frame.columns) == ["0%", "75–80%"]
    good = grid.study.accuracy.share.sel(verdict="good", model="firm", method="lindley")
    worst = good.min(["quantity", "loss"]).to_series()
    cells = frame.to_dict("index")
    assert list(cells["firm", "lindley", 10].values()) == [worst["n=10 m=10"], worst["n=10 m=2"]]
    assert list(cells["firm", "lindley", 40].values()) == [worst["n=40 m=40"], worst["n=40 m=10"]]
    assert worst["n=10 m=2"] < worst["n=40 m=40"]
    ax = grid.plot(Figure().add_subplot())
    drawn = ax.collections[0].get_array()
    assert drawn[4:6, :2].tolist() == (100 * frame.to_numpy()[4:6]).tolist()
    assert "firm" in str(grid)


def test_a_line_of_accuracy_joins_one_level_of_censoring(grid):
    ax = kb.plots.accuracy(grid.study, Figure().add_subplot())
    joined = {tuple(line.get_xdata()) for line in ax.lines if line.get_linestyle() != "None"}
    assert joined - {(), (0, 1)} == {(10, 40), (2, 10)}


def test_the_heat_map_has_a_cell_for_each_plan_and_estimator(grid):
    ax = kb.plots.heat_map(grid.study, "rab", Figure().add_subplot(), model="firm")
    expected = grid.study.summary.rab.sel(model="firm", quantity="rate").values.reshape(4, -1)
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), expected)
    assert ax.get_xticklabels()[1].get_text() == "exact, linex(1)"


def test_predictions_are_scored_against_what_then_happens(tmp_path):
    """With T the total time on test, the first of 4 new lives is T F(2, 2m) / (4m) under 1/rate."""
    size, predict = 40, {"size": 4, "ranks": 1, "within": 1}
    options = {"truth": {"rate": 0.5}, "methods": "exact", "replications": size, "prob": 0.8}
    study = run(models=kb.Model("exponential"), predict=predict, **options)
    totals = np.array([8 * by_hand(study.replay(index))["scale"] for index in range(size)])
    first, count = (study.predictions.isel(prediction=place).squeeze() for place in (0, 1))
    ends = stats.f(2, 16).ppf([0.1, 0.9])[:, None] * totals / 32
    assert first["mean"] == pytest.approx(totals.mean() / 28, rel=1e-5)
    assert first.width == pytest.approx(np.diff(ends, axis=0).mean(), rel=1e-5)
    assert first.bias == pytest.approx(first["mean"] - first.outcome)
    assert abs(first.outcome - 0.5) < 4 * 0.5 / np.sqrt(size)
    assert abs(first.coverage - 0.8) < 4 * 0.4 / np.sqrt(size)
    survivors = stats.binom(4, -np.expm1(-0.5))
    assert abs(count.outcome - survivors.mean()) < 4 * survivors.std() / np.sqrt(size)
    assert count["mean"] == pytest.approx(4 - 4 * np.mean((totals / (totals + 1)) ** 8), rel=1e-3)
    assert "failure 1 of 4" in study.tables()
    study.save(tmp_path / "a.nc")
    assert kb.load(tmp_path / "a.nc") == study


def test_calibrated_predictions_are_wider_than_those_that_plug_in():
    options = {"truth": {"rate": 0.5}, "methods": "mle", "replications": 3}
    plain, calibrated = (
        run(models=kb.Model("exponential"), predict=predict, **options).predictions.squeeze()
        for predict in ({"size": 1}, {"size": 1, "kind": "calibrated"})
    )
    assert plain.outcome == calibrated.outcome
    # An exponential's calibrated interval is that of the F distribution.
    ratio = np.diff(stats.f(2, 16).ppf([0.025, 0.975])) / np.diff(stats.expon.ppf([0.025, 0.975]))
    assert float(calibrated.width / plain.width) == pytest.approx(ratio.item(), rel=0.05)
