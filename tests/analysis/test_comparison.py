"""Model comparison, against published criteria, closed forms and refits without each unit."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import kumabayes as kb
from kumabayes._analysis import comparison
from kumabayes._cli.main import main

RELEASED_ROWS = {"beta", "burr12", "chen", "exponential", "exponentiated_exponential", "gamma"}
RELEASED_ROWS |= {"exponentiated_weibull", "gompertz", "gumbel2", "inverted_kumaraswamy", "lomax"}
RELEASED_ROWS |= {"kumaraswamy", "loglogistic", "lognormal", "rayleigh", "weibull"}


def test_the_shasta_table():
    table = kb.compare(
        kb.datasets.shasta(), ["lomax", "exponentiated_exponential", "kumaraswamy"], loo=False
    )
    best = table.loc["kumaraswamy"]
    assert [best.loglik, best.ks] == pytest.approx([15.630974, 0.136188], abs=1e-6)
    assert [best.aic, best.aicc, best.bic] == pytest.approx(
        [-27.2619, -26.9543, -23.7866], abs=1e-4
    )
    assert table.loglik["exponentiated_exponential"] == pytest.approx(6.163889, abs=1e-6)
    assert table["rank"].tolist() == pytest.approx([np.nan, 2, 1], nan_ok=True)
    assert "No finite MLE" in table.note["lomax"]
    assert table.log_marginal.isna().all()


def test_a_family_whose_support_misses_the_times_keeps_its_row():
    table = kb.compare(kb.Sample([0.5, 2, 3, 7, 8]), loo=False)
    assert "support of kumaraswamy" in table.note["kumaraswamy"]
    assert table["rank"].min() == 1
    assert {"weibull", "gumbel2", "lomax"} <= set(table.index)


def test_the_conjugate_model_has_closed_forms():
    time, count = np.array([0.3, 0.9, 1.4, 2.0, 2.0]), np.array([1, 2, 1, 1, 5])
    failed = np.array([1, 1, 1, 1, 0])
    sample = kb.Sample(time, np.where(failed, "failed", "right"), count)
    row = kb.compare(sample, {"a": kb.Model("weibull", 1, "gamma(3,2)")}, seed=1).loc["a"]

    def log_integral(shape, rate):
        return special.gammaln(shape) - shape * np.log(rate)

    shape, rate = 3 + count @ failed, 2 + count @ time
    elpd = count @ (log_integral(shape, rate) - log_integral(shape - failed, rate - time))
    assert row.log_marginal == pytest.approx(log_integral(shape, rate) - log_integral(3, 2))
    assert row.bic - row.aic == pytest.approx(np.log(10) - 2)
    # The error of a sum of log means of 4,000 draws is about √(2 p_loo / 4000), with p_loo < 1.
    assert row.elpd_loo == pytest.approx(elpd, abs=4 * np.sqrt(2 / 4000))


def test_loo_agrees_with_refitting_without_each_unit():
    time = np.array([0.2, 0.35, 0.5, 0.6, 0.8, 0.45, 0.7, 0.3, 0.4])
    status = ["failed"] * 5 + ["right", "right", "left", "interval"]
    count, upper = np.array([1, 2, 1, 1, 1, 3, 2, 2, 3]), [np.nan] * 8 + [0.65]
    model = kb.Model("kumaraswamy", "gamma(2,1)", "gamma(2,1)")
    family = model.family
    chances = {
        "failed": family.pdf,
        "right": family.sf,
        "left": family.cdf,
        "interval": lambda t, a, b: family.cdf(0.65, a, b) - family.cdf(t, a, b),
    }
    alpha, beta = np.exp(np.meshgrid(*[np.linspace(-4, 4, 300)] * 2))
    terms = np.array([chances[kind](t, alpha, beta) for t, kind in zip(time, status, strict=True)])
    prior = (alpha * beta) ** 2 * np.exp(-alpha - beta)
    refitted, on_grid = 0.0, 0.0
    for row, term in enumerate(terms):
        fewer = count - (np.arange(9) == row)
        rest = kb.compare(kb.Sample(time, status, fewer, upper), model, loo=False)
        refitted -= count[row] * rest.log_marginal.item()
        posterior = prior * np.prod(terms ** fewer[:, None, None], axis=0)
        on_grid += count[row] * np.log(np.average(term, weights=posterior))
    found = kb.compare(kb.Sample(time, status, count, upper), model, seed=1, draws=20_000).iloc[0]
    refitted += count.sum() * found.log_marginal
    assert refitted == pytest.approx(on_grid, abs=1e-5)
    assert found.elpd_loo == pytest.approx(refitted, abs=4 * np.sqrt(4 / 20_000))
    assert found.note == ""


def test_a_model_with_no_mle_may_still_have_a_posterior():
    models = {"flat": "lomax", "proper": kb.Model("lomax", "gamma(2,1)", "gamma(2,1)")}
    table = kb.compare(kb.datasets.shasta(), models, seed=1, by="elpd_loo")
    assert table.loglik.isna().all()
    assert table.loc["proper", ["elpd_loo", "log_marginal"]].notna().all()
    assert table["rank"]["proper"] == 1
    assert "improper" in table.note["flat"]


def test_an_outlier_gets_a_pareto_warning():
    sample = kb.Sample([*np.linspace(0.5, 1.5, 10), 500])
    row = kb.compare(sample, kb.Model("weibull", alpha=1), seed=1).iloc[0]
    assert row.pareto_k > 0.7
    assert "above 0.70 for 1 unit" in row.note


def test_limits_give_notes(monkeypatch):
    monkeypatch.setattr(comparison, "MAX_LOO_ROWS", 2)
    row = kb.compare(kb.Sample([1, 2, 4]), "weibull").iloc[0]
    assert np.isnan([row.aicc, row.elpd_loo]).all()
    assert "AICc needs more than 3 units" in row.note
    assert "limited to 2 rows" in row.note


def test_models_of_one_family_get_distinct_labels():
    table = kb.compare(
        kb.datasets.fibre(), ["weibull", kb.Model("weibull", 1), "gumbel2"], loo=False
    )
    assert table.index.is_unique
    assert "alpha=1" in table.index[1]


def test_without_loo_arviz_is_not_imported():
    code = (
        "import sys, kumabayes as kb; kb.compare(kb.datasets.fibre(), loo=False); "
        "assert not {'arviz', 'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": []}, "models is empty"),
        ({"models": ["weibul"]}, "Did you mean 'weibull'"),
        ({"models": 3}, "model must"),
        ({"by": "ks"}, "Unknown criterion"),
        ({"by": "elpd_loo", "loo": False}, "needs loo=True"),
        ({"draws": 10**10}, "at most 1,000,000"),
        ({"loo": "no"}, "loo must"),
        ({"models": "weibull", "quantities": "sigma"}, "sigma"),
        ({"quantities": {"aic": "B10"}}, "its own column"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(kb.InputError, match=message):
        kb.compare(kb.datasets.fibre(), **options)


def test_every_built_in_family_has_a_rank_or_a_reason():
    time = kb.datasets.fibre().time
    table = kb.compare(kb.Sample(time), loo=False)
    assert set(kb.families.__all__) <= {*table.index, *table.attrs["unsuited"]}
    assert {*RELEASED_ROWS, "weibull3"} <= set(table.index)
    assert (table["rank"].notna() | (table.note != "")).all()
    peers = {"lognormal": stats.lognorm, "gamma": stats.gamma, "exponential": stats.expon}
    for name, peer in peers.items():
        fitted = peer.fit(time, floc=0)
        loglik = peer.logpdf(time, *fitted).sum()
        assert table.aic[name] == pytest.approx(2 * (len(fitted) - 1) - 2 * loglik)


def test_the_summary_names_the_families_that_the_data_cannot_tell_apart():
    time = stats.gamma(4).ppf((np.arange(30) + 0.5) / 30)
    names = ["exponential", "lognormal", "gamma", "kumaraswamy"]
    table = kb.compare(kb.Sample(time), names, loo=False, quantities=["B10", "sigma"], prob=0.9)
    b10 = stats.lognorm(*stats.lognorm.fit(time, floc=0)).ppf(0.1)
    ends = kb.fit(kb.Sample(time), "lognormal", "mle").interval("B10", 0.9)
    assert table.loc["lognormal", ["B10", "B10 lower", "B10 upper"]].tolist() == pytest.approx(
        [b10, *ends]
    )
    assert table.attrs["alike"] == ["gamma", "lognormal"]
    assert "cannot tell gamma and lognormal apart" in table.attrs["summary"]
    assert f"B10 is {table.B10['gamma']:#.4g} by gamma and {b10:#.4g} by lognormal." in repr(table)
    assert f"{b10:#.4g} ({ends[0]:#.4g} to {ends[1]:#.4g})" in table.table()
    assert table.note["gamma"] == "This model has no sigma."
    two = kb.compare(kb.Sample(time), names[:2], loo=False)
    assert f"prefer lognormal: it leads exponential by {np.ptp(two.aic):.1f}" in repr(two)


def test_a_comparison_pickles_and_is_written_out():
    table = kb.compare(kb.datasets.shasta(), ["lomax", "inverted_kumaraswamy"], loo=False)
    again = pickle.loads(pickle.dumps(table))
    assert again.table("latex") == table.table("latex")
    assert table.table("csv").splitlines()[1].startswith("1,inverted_kumaraswamy,")
    assert table.to_frame().model.tolist() == table.index.tolist()


def test_grouped_models_count_every_groups_parameters():
    sample = kb.Sample([1, 2, 0.5, 0.1, 0.3, 4], columns={"lot": list("AABBBC")})
    models = {"apart": kb.Model("exponential", by="lot"), "absent": kb.Model("weibull", by="site")}
    table = kb.compare(sample, models, seed=1)
    failures, exposure = np.array([2, 3, 1]), np.array([3, 0.9, 4])
    assert table.aic["apart"] == pytest.approx(6 - 2 * failures @ (np.log(failures / exposure) - 1))
    assert "'site'" in table.note["absent"]


def test_equal_rows_count_as_one_row_of_several_units(monkeypatch):
    monkeypatch.setattr(comparison, "MAX_LOO_ROWS", 3)
    samples = kb.Sample([1, 2, 4, 1, 2, 1]), kb.Sample([1, 2, 4], count=[3, 2, 1])
    spelled, counted = (kb.compare(sample, "weibull", seed=1).elpd_loo.item() for sample in samples)
    assert spelled == pytest.approx(counted)


def test_the_further_criteria_and_the_weights_follow_their_definitions():
    time = kb.datasets.fibre().time
    table = kb.compare(
        kb.Sample(time), ["exponential", "weibull", "lognormal"], loo=False, by="hqic"
    )
    k, n = np.array([1, 2, 2]), len(time)
    np.testing.assert_allclose(table.hqic, 2 * k * np.log(np.log(n)) - 2 * table.loglik)
    np.testing.assert_allclose(table.caic, k * (np.log(n) + 1) - 2 * table.loglik)
    np.testing.assert_allclose(table.weight, special.softmax(-table.hqic / 2))
    own = kb.compare(kb.Sample(time), "weibull", loo=False, quantities={"weight": "B10"})
    assert own.weight.item() == pytest.approx(
        kb.fit(kb.Sample(time), "weibull", "mle").estimate("B10")
    )
    assert "MLEs" in own.table("text")


@pytest.mark.parametrize(("size", "error"), [(30, 4 * np.sqrt(2 / 4000)), (400, 1e-4)])
def test_loo_differences_and_stacking_match_closed_forms(size, error):
    """Given its shape, a Weibull predicts each unit by a Lomax. Many rows take quadrature."""
    time = np.random.default_rng(1).weibull(1.4, size)
    shapes = {"one": 1.0, "two": 2.0}
    models = {name: kb.Model("weibull", alpha=shape) for name, shape in shapes.items()}
    table = kb.compare(kb.Sample(time), models, seed=1)
    each = np.array(
        [
            stats.lomax.logpdf(time**a, size - 1, scale=(time**a).sum() - time**a)
            + np.log(a * time ** (a - 1))
            for a in shapes.values()
        ]
    )
    gaps = each[each.sum(axis=1).argmax()] - each
    shares = np.linspace(0, 1, 2001)[:, None]
    best = shares[np.log(shares * np.exp(each[0]) + (1 - shares) * np.exp(each[1])).sum(1).argmax()]
    assert table.elpd_loo["one"] == pytest.approx(each[0].sum(), abs=error)
    # Under the wrong shape the longest life sways the fit, and is left to importance sampling.
    np.testing.assert_allclose(table.elpd_diff, gaps.sum(axis=1), atol=0.25)
    np.testing.assert_allclose(table.dse, gaps.std(axis=1) * np.sqrt(size), rtol=0.05)
    np.testing.assert_allclose(table.stacking, [best[0], 1 - best[0]], atol=0.02)


def test_an_outlier_among_many_rows_still_gets_its_pareto_warning():
    sample = kb.Sample([*np.linspace(0.5, 1.5, 300), 5000])
    assert "for 1 unit" in kb.compare(sample, kb.Model("weibull", alpha=1), seed=1).note.item()


def test_loo_declines_where_the_posterior_is_improper():
    table = kb.compare(kb.datasets.fibre(), ["weibull3", "mixture(weibull,weibull)"], seed=1)
    assert table.elpd_loo.isna().all()
    assert table.note.str.contains("improper").all()


def test_the_further_families_are_those_that_suit_the_data():
    def further(*arguments):
        table = kb.compare(kb.Sample(*arguments), loo=False)
        assert set(table.index) >= RELEASED_ROWS
        return table.aic[
            [name for name in table.index if name in kb.families.__all__ or "(" in name]
        ]

    scores = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    assert further(scores).idxmin() == "normal"
    assert "normal" in further(scores + 9)
    assert "normal" not in further(np.exp(scores))
    assert further(np.r_[0, 0, 0, np.exp(scores)]).idxmin() == "zero_inflated(lognormal)"
    weak = further(np.r_[scores + 5, 30], ["failed"] * 40 + ["right"], [1] * 40 + [100])
    assert weak.idxmin() == "cure(weibull)"


def test_a_probability_is_not_ranked_against_a_density_in_silence():
    sample = kb.Sample([0, 0, 1, 2, 3, 5])
    table = kb.compare(sample, ["zero_inflated(weibull)", "normal"], loo=False)
    assert "cannot be ranked" in table.note.iloc[0]


def test_the_command_compares_regressions_and_writes_a_workbook(tmp_path, capsys):
    calamine = pytest.importorskip("python_calamine")
    rng = np.random.default_rng(1)
    load, data, book = rng.normal(size=30), tmp_path / "data.csv", tmp_path / "table.xlsx"
    time = np.exp(load + rng.normal(size=30))
    np.savetxt(data, np.c_[time, load], delimiter=",", header="time,load", comments="")
    words = [
        "compare",
        str(data),
        "--covariates",
        "load",
        "--no-loo",
        "--json",
        "--output",
        str(book),
    ]
    assert main(words) == 0
    rows = {row["model"]: row for row in json.loads(capsys.readouterr().out)["models"]}
    misses = np.log(time) - np.polynomial.Polynomial.fit(load, np.log(time), 1)(load)
    loglik = (stats.norm.logpdf(misses, scale=misses.std()) - np.log(time)).sum()
    header, *cells = calamine.load_workbook(str(book)).get_sheet_by_name("Comparison").to_python()
    (written,) = (row[header.index("aic")] for row in cells if row[0] == "lognormal")
    assert written == pytest.approx(rows["lognormal"]["aic"], rel=1e-14)
    assert written == pytest.approx(6 - 2 * loglik)
