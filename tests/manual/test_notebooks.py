"""Each notebook runs clean, prints the figures that are stored with it, and has them right.

A cell tagged `sampled` prints figures from MCMC draws, which change with the library versions.
When an output changes on purpose, store the notebook again with `notebook_runner.py`.
"""

import functools
import json
import re
import shutil
import warnings
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import nbformat
import numpy as np
import pandas as pd
import pytest
from notebook_runner import code_cells, is_noise, run
from scipy import integrate, optimize, stats

import kumabayes as kb

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
#: A last cell, which prints the tables that the others showed, and the rows of any `sample`.
EXPORT = """
import json, pandas
frames = dict(Out, sample=sample.to_frame()) if "sample" in dir() else Out
frames = {key: frame for key, frame in frames.items() if isinstance(frame, pandas.DataFrame)}
print(json.dumps({key: frame.to_dict("tight") for key, frame in frames.items()}))
"""

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


class Run(NamedTuple):
    notebook: nbformat.NotebookNode
    #: The table that each cell showed, by the cell's id, and the rows of the `sample`.
    tables: dict[str, pd.DataFrame]
    new_files: set[Path]


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """A function that runs a notebook, once for all the tests."""

    @functools.cache
    def execute(name):
        root = tmp_path_factory.mktemp(name)
        shutil.copytree(ROOT / "docs" / "data", root / "docs" / "data")
        (root / "notebooks").mkdir()
        before = set(root.rglob("*"))

        notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
        notebook.cells.append(nbformat.v4.new_code_cell(EXPORT))
        exported = json.loads(run(notebook, root / "notebooks").cells.pop().outputs[0].text)
        ids = {str(cell.execution_count): cell.id for cell in code_cells(notebook)}
        tables = {ids.get(key, key): as_frame(table) for key, table in exported.items()}
        return Run(notebook, tables, set(root.rglob("*")) - before)

    return execute


def as_frame(table):
    for axis in ("index", "columns"):  # JSON has no tuples
        table[axis] = [tuple(label) if isinstance(label, list) else label for label in table[axis]]
    return pd.DataFrame.from_dict(table, "tight").sort_index()


def complaints(notebook):
    return [
        output
        for cell in code_cells(notebook)
        for output in cell.outputs
        if output.output_type == "error" or output.get("name") == "stderr"
    ]


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.outputs)


def printed(cell):
    return "\n".join(
        output.text if output.output_type == "stream" else output.data["text/plain"]
        for output in cell.outputs
        if "image/png" not in output.get("data", {})
    )


def agree(stored, fresh):
    """The same words, and the same figures but for a decimal that rounds the other way."""
    if NUMBER.sub("#", stored).split() != NUMBER.sub("#", fresh).split():
        return False
    olds, news = (map(Decimal, NUMBER.findall(text)) for text in (stored, fresh))
    for old, new in zip(olds, news, strict=True):
        place = old.as_tuple().exponent
        if abs(old - new) > (Decimal(10) ** place if place else 0):
            return False
    return True


def test_there_are_notebooks():
    assert NOTEBOOKS


@pytest.mark.parametrize(
    ("fresh", "expected"),
    [
        ("good  0.126 of 50", True),
        ("good 0.127 of 50", False),
        ("good -0.125 of 50", False),
        ("good 0.125 of 51", False),
        ("poor 0.125 of 50", False),
        ("good NaN of 50", False),
    ],
)
def test_the_comparison_allows_only_rounding(fresh, expected):
    assert agree("good 0.125 of 50", fresh) is expected


def test_a_bar_is_no_complaint_but_a_warning_beside_it_is():
    bar = "\x1b[2KReplications \x1b[90m━━━\x1b[0m 30/30\n\x1b[1A\x1b[2K"
    assert is_noise(nbformat.v4.new_output("stream", name="stderr", text=bar))
    assert not is_noise(nbformat.v4.new_output("stream", name="stderr", text=f"{bar}Warning\n"))


def test_a_librarys_notice_is_no_complaint_but_another_warning_is():
    def shown(message):
        text = warnings.formatwarning(message, FutureWarning, "library.py", 1, "warn(")
        return nbformat.v4.new_output("stream", name="stderr", text=text)

    assert is_noise(shown("\nArviZ is undergoing a change.\nSecond line.\nThird line."))
    assert is_noise(shown("PyTensor could not link to a BLAS installation.\nSecond line."))
    assert not is_noise(shown("Something else."))


@each_notebook
def test_it_is_stored_with_the_outputs_of_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not complaints(notebook)
    assert not any("execution" in cell.metadata for cell in cells)
    assert notebook.metadata.kernelspec.name == "python3"
    text = path.read_text("utf-8")
    assert "image/png" in text
    assert not re.search(r"━|vnd\.jupyter\.widget|site-packages|(?<![\w+/])/(tmp|home)/", text)
    assert "unstack" not in text  # with sort=False, pandas 2.3 puts values under the wrong labels
    assert len(text) < 250_000


@each_notebook
def test_its_links_lead_somewhere(path):
    cells = nbformat.read(path, as_version=4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    linked = [path.parent / link for link in re.findall(r"\]\(([\w/.-]+)", text)]
    named = [ROOT / name for name in re.findall(r"`(models/[\w.]+)`", text)]
    assert [file for file in linked + named if not file.exists()] == []


@each_notebook
def test_it_runs_clean_and_prints_what_is_stored(path, executed):
    stored, fresh = nbformat.read(path, as_version=4), executed(path.stem)
    assert not complaints(fresh.notebook)
    assert not fresh.new_files
    for old, new in zip(code_cells(stored), code_cells(fresh.notebook), strict=True):
        assert pictures(new) == pictures(old), old.source
        if "sampled" not in old.metadata.get("tags", []):
            assert agree(printed(old), printed(new)), f"{printed(old)}\nis now\n{printed(new)}"


# The tests below look values up by their labels, so they also see a table that is scrambled.


def rounded(value, decimals):
    """What a table may show for a value that is itself known to a relative 1e-5."""
    return pytest.approx(value, abs=0.5 * 10**-decimals + 1e-5 * np.max(np.abs(value)))


def reference(case):
    """Estimates by (method, quantity, loss), from a separate implementation."""
    cases = json.loads((ROOT / "tests" / "fixtures" / "estimates.json").read_text("utf-8"))
    (found,) = (each for each in cases if each["name"] == case)
    return {(method, quantity, loss): value for method, quantity, loss, value in found["expect"]}


def times(rows, status):
    chosen = rows[rows.status == status]
    return np.repeat(chosen.time.to_numpy(), chosen["count"])


def test_the_shasta_estimates_and_draws_match_the_reference(executed):
    tables, expected = executed("1_shasta").tables, reference("shasta, hierarchical, alpha unknown")
    for method in ("exact", "ebayes"):
        for (quantity, loss), shown in tables["estimates"][method].items():
            assert shown == rounded(expected[method, quantity, loss], 4)
    for name in ("alpha", "beta"):
        drawn = tables["draws"].loc[name]
        assert abs(drawn["mean"] - expected["exact", name, "squared"]) < 4 * drawn["mcse_mean"]
    assert set(tables["checks"].loc[["exact", "ebayes"], "verdict"]) == {"good"}


@pytest.mark.parametrize("name", ["1_shasta", "3_random_effects"])
def test_the_draws_pass_the_checks_that_the_text_claims(name, executed):
    found = executed(name)
    assert "divergences: 0\n" in map(printed, code_cells(found.notebook))
    assert found.tables["draws"]["r_hat"].max() <= 1.01
    assert found.tables["draws"][["ess_bulk", "ess_tail"]].min(axis=None) >= 400


def test_the_fleet_has_scipys_fit_and_its_forecast(executed):
    tables = executed("2_fleet").tables
    failures, ages = times(tables["sample"], "failed"), times(tables["sample"], "right")
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(failures, right=ages), floc=0)
    assert tables["estimates"].loc["shape", "estimate"] == rounded(shape, 2)
    assert tables["estimates"].loc["scale", "estimate"] == rounded(scale, 2)
    life = stats.weibull_min(shape, scale=scale)
    for quarter, shown in tables["forecast"]["total_mean"].items():
        assert shown == rounded(np.sum(1 - life.sf(ages + quarter * 365 / 4) / life.sf(ages)), 1)


def random_effects_posterior(rows, columns):
    """The means and sds of the shape, the energy and each column's sd, by importance sampling."""
    heat = 11604.518 * (1 / (rows.celsius.to_numpy() + 273.15) - 1 / 313.15)
    failed, log_time = (rows.status == "failed").to_numpy(), np.log(rows.time.to_numpy())
    designs = [pd.get_dummies(rows[column]).to_numpy(float) for column in columns]
    ends = np.cumsum([3, len(columns), *(design.shape[1] for design in designs)])

    def log_density(points):
        fixed, log_sds, *effects = np.split(np.atleast_2d(points), ends[:-1], axis=1)
        log_shape, energy, centre = fixed.T[:, :, None]
        log_b10 = centre + energy * heat
        prior = stats.norm.logpdf(fixed, [0.7, 0.7, 10], [0.5, 0.3, 2]).sum(axis=1)
        for design, log_sd, effect in zip(designs, log_sds.T, effects, strict=True):
            log_b10 = log_b10 + effect @ design.T
            prior += stats.halfnorm.logpdf(np.exp(log_sd), scale=0.5) + log_sd
            prior += stats.norm.logpdf(effect, scale=np.exp(log_sd)[:, None]).sum(axis=1)
        log_hazard = np.log(-np.log(0.9)) + np.exp(log_shape) * (log_time - log_b10)
        terms = failed * (log_shape + log_hazard) - np.exp(np.minimum(log_hazard, 500))
        return prior + terms.sum(axis=1)

    # The first proposal is about the mode with each log sd held near -1. Otherwise there is no
    # mode, since the density grows without limit as an sd and its effects tend to 0.
    def held(points):
        log_sds = np.atleast_2d(points)[:, 3 : ends[1]]
        return log_density(points) - 50 * np.sum((log_sds + 1) ** 2, axis=1)

    start = np.r_[0.7, 0.6, 10, [-1] * len(columns), np.zeros(ends[-1] - ends[1])]
    mean, rng = optimize.minimize(lambda x: -held(x)[0], start).x, np.random.default_rng(0)
    steps = 1e-3 * np.eye(len(mean))
    corners = [
        a * b * held((mean + a * steps[:, None] + b * steps).reshape(-1, len(mean)))
        for a in (-1, 1)
        for b in (-1, 1)
    ]
    covariance = np.linalg.inv(-sum(corners).reshape(steps.shape) / 4e-6)
    for _ in range(5):  # each round fits the proposal to the weighted draws of the last
        proposal = stats.multivariate_t(mean, covariance, df=8, seed=rng)
        points = proposal.rvs(30_000)
        log_weights = log_density(points) - proposal.logpdf(points)
        weights = np.exp(log_weights - log_weights.max())
        mean, covariance = np.average(points, 0, weights), np.cov(points.T, aweights=weights)
    assert weights.sum() ** 2 / np.sum(weights**2) > 1000
    values = np.c_[np.exp(points[:, 0]), points[:, 1], np.exp(points[:, 3 : ends[1]])]
    return np.average(values, 0, weights), np.diag(np.cov(values.T, aweights=weights)) ** 0.5


@pytest.mark.parametrize(
    ("columns", "cell", "figure", "names"),
    [
        (["lot"], "pooled", "estimate", ["shape", "slope_celsius", "B10_sigma"]),
        (["lot", "oven"], "draws", "mean", ["shape", "energy", "lot_sd", "oven_sd"]),
    ],
)
def test_the_random_effects_match_importance_sampling(columns, cell, figure, names, executed):
    tables = executed("3_random_effects").tables
    means, sds = random_effects_posterior(tables["sample"], columns)
    # The two sides have effective sample sizes of at least 400 and 1,000.
    allowed = 4 * sds * np.sqrt(1 / 400 + 1 / 1000) + 0.005
    np.testing.assert_array_less(np.abs(tables[cell].loc[names, figure] - means), allowed)


def test_the_plans_match_the_formulas_for_a_weibull(executed):
    plans = executed("4_planning_a_test").tables["plans"]
    assert plans.loc["40 units, 400 hours", "failures"] == rounded(40 * -np.expm1(-0.64), 1)
    # The inverse information of a complete sample gives the variance of log B10.
    z = np.log(-np.log(0.9))
    variance = (1 + 6 / np.pi**2 * (z - 1 + np.euler_gamma) ** 2) / (20 * 2**2)
    sd = 500 * np.exp(z / 2) * np.sqrt(variance)
    assert plans.loc["20 units, until all fail", "sd of B10"] == rounded(sd, 1)


def grid_of(first, second):
    """Every pair from two ranges, with a last axis for the units."""
    axes = np.meshgrid(np.linspace(*first, 200), np.linspace(*second, 200))
    return [axis.reshape(-1, 1) for axis in axes]


def normalised(log_density):
    weights = np.exp(log_density - log_density.max())
    return weights / weights.sum()


def test_the_typed_family_has_the_posterior_of_a_grid(executed):
    tables = executed("5_formula_to_latex").tables
    theta, k = grid_of((0.02, 2), (0.2, 3.5))
    # Minus the log of a life is Weibull, and is below its value at the stop for a survivor.
    failures, survivors = (-np.log(times(tables["sample"], each)) for each in ("failed", "right"))
    weibull = stats.weibull_min(k, scale=theta ** (-1 / k))
    priors = stats.gamma.logpdf(theta, 2, scale=1 / 2), stats.gamma.logpdf(k, 2)
    terms = np.hstack([weibull.logpdf(failures), weibull.logcdf(survivors), *priors])
    weights, shown = normalised(terms.sum(axis=1)), tables["estimates"]["exact"]
    for name, values in {"theta": theta, "k": k, "R(0.5)": weibull.cdf(np.log(2))}.items():
        assert shown[name, "squared"] == rounded(weights @ values.ravel(), 4)
        assert shown[name, "entropy(1)"] == rounded(1 / (weights @ (1 / values.ravel())), 4)


def test_tu_and_guis_example_matches_the_reference(executed):
    shown = executed("paper_tu_gui_2020").tables["estimates"]
    expected = reference("shasta case II, gamma priors")
    assert shown.shape == (9, 4)
    for (quantity, loss), row in shown.iterrows():
        assert row["mle"] == rounded(expected["mle", quantity, "squared"], 4)
        for method in ("exact", "lindley", "tk"):
            assert row[method] == rounded(expected[method, quantity, loss], 4)


@pytest.mark.parametrize("hyperprior", ["decreasing", "uniform", "increasing"])
def test_kotbs_e_bayes_estimates_match_the_reference(hyperprior, executed):
    shown = executed("paper_kotb_2021").tables["estimates"][hyperprior]
    expected = reference(f"fibre, alpha known, {hyperprior}")
    for loss in ("al_bayyati(-2)", "al_bayyati(-1)", "entropy(-2)", "linex(-2)"):
        assert shown[loss] == rounded(expected["ebayes", "beta", loss], 4)


def test_nagys_estimates_are_averages_of_a_gamma_posterior(executed):
    tables = executed("paper_nagy").tables
    rows, shown = tables["sample"], tables["estimates"].loc["squared"]
    failures, total = len(times(rows, "failed")), -rows["count"] @ np.log1p(-(rows.time**3))

    def average(weight):
        def integral(function):
            return integrate.dblquad(function, 0, 1, 0, 1, epsabs=0, epsrel=1e-6)[0]

        means = integral(lambda eta, gamma: weight(eta, gamma) * (failures + eta) / (total + gamma))
        return means / integral(weight)

    def evidence(eta, gamma):
        rising = np.prod(eta + np.arange(failures))
        return rising * gamma**eta / (total + gamma) ** (failures + eta)

    assert shown["ebayes", "uniform"] == rounded(average(lambda eta, gamma: 1), 3)
    assert shown["ebayes", "decreasing"] == rounded(average(lambda eta, gamma: 1 - gamma), 3)
    assert shown["hbayes", "uniform"] == rounded(average(evidence), 3)


def test_reyad_and_ahmeds_mle_is_scipys(executed):
    tables = executed("paper_reyad_ahmed").tables
    rows = tables["sample"]
    data = stats.CensoredData(times(rows, "failed"), right=times(rows, "right"))
    _, _, scale = stats.invweibull.fit(data, f0=0.7, floc=0)
    # SciPy's search stops within 1e-4 of the maximum.
    assert tables["estimates"].loc[("beta", "squared"), "mle"] == pytest.approx(
        scale**0.7, abs=2e-4
    )


def test_the_predictive_limits_leave_their_shares_of_a_grid(executed):
    shown = executed("paper_mohie_el_din_abu_moussa").tables["predictions"]
    plan = kb.plans.general_progressive([2, 0] * 10 + [0] * 5, unobserved=5)
    rows = plan.simulate("inverted_kumaraswamy", alpha=1, beta=2, seed=1).to_frame()
    alpha, beta = grid_of((0.2, 2), (0.5, 3))

    def cdf(x):
        return (1 - (1 + x) ** -alpha) ** beta

    x = times(rows, "failed")
    terms = [
        np.log(alpha * beta * (1 + x) ** (-alpha - 1) * cdf(x) ** (1 - 1 / beta)),
        np.log(cdf(times(rows, "left"))),
        np.log1p(-cdf(times(rows, "right"))),
        4.13 * np.log(alpha) - 0.65 * alpha**5.13,
        9.81 * np.log(beta) - 0.00034 * beta**10.81,
    ]
    weights = normalised(np.hstack(terms).sum(axis=1))
    assert list(shown.index) == list(range(1, 11))
    for rank, row in shown.iterrows():
        for end, share in (("lower", 0.025), ("upper", 0.975)):
            around = row["ours, first sample", end] * np.array([1 - 1e-5, 1 + 1e-5]) + [-5e-4, 5e-4]
            below, above = weights @ stats.beta.cdf(cdf(around), rank, 11 - rank)
            assert below < share < above
