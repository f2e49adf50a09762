"""Saving and loading."""

import dataclasses
import os
import shutil
import stat
import subprocess
import sys

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from support import DATA

import kumabayes as kb
from kumabayes._data.sample import Origin
from kumabayes._model.families.family import REGISTRY
from kumabayes._pymc import compat

SAVED = DATA / "saved"
GENERATIONS = ["analysis_pymc5.nc", "analysis_pymc6.nc"]
TEXTS = ["<b>lot & 7</b>", "=1+1", "", " a/b\n", "寿命 β", "nul\0inside", "bad\udcffbyte", "nan"]


@pytest.fixture(scope="module")
def analysis():
    sample = kb.Sample(
        [70, 20, 50, 30, 90, 40],
        ["failed", "left", "interval", "failed", "right", "failed"],
        [1, 2, 3, 0, 10**12, 1],
        [np.nan, np.nan, 60, np.nan, np.nan, np.nan],
    )
    sample = sample.replaced(origin=Origin(TEXTS[6], tuple(TEXTS), np.arange(2, 8)))
    model = kb.Model("kumaraswamy", alpha=1 / 3, beta="gamma(2,1)", bounds=(10, 100))
    made = kb.analyze(sample, model, ["beta", "B10"], methods=["mle", "exact"], seed=2**70)
    return dataclasses.replace(made, command="kumabayes analyze '=1+1.csv'")


@pytest.fixture
def saved(analysis, tmp_path):
    analysis.save(tmp_path / "a.nc")
    return tmp_path / "a.nc"


def again(result, tmp_path):
    result.save(tmp_path / "again.nc")
    return kb.load(tmp_path / "again.nc")


def test_everything_comes_back(analysis, saved):
    loaded = kb.load(saved)
    assert loaded == analysis
    for name in ("estimates", "notes", "risks", "intervals", "validation"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(analysis, name))
    assert (loaded.seed, loaded.command, loaded.idata) == (2**70, analysis.command, None)
    assert loaded.model.bounds == (10, 100)
    assert loaded.sample.time.tolist() == [70, 20, 50, 30, 90, 40]
    assert loaded.sample.origin[:2] == analysis.sample.origin[:2]
    assert loaded.sample.origin.rows.tolist() == [2, 3, 4, 5, 6, 7]
    assert repr(loaded) == repr(analysis)
    assert loaded.json_object() == analysis.json_object()


@pytest.mark.parametrize("texts", [TEXTS[:5], TEXTS, [""]])
def test_any_label_and_an_empty_validation_survive(texts, tmp_path):
    quantities = dict.fromkeys(texts, lambda alpha, beta: alpha * beta)
    analysis = kb.analyze(kb.datasets.shasta(), "kumaraswamy", quantities, methods="mle")
    loaded = again(analysis, tmp_path)
    assert loaded == analysis
    assert loaded.estimates["quantity"].values.tolist() == texts
    assert loaded.validation.verdict.shape == (0, len(texts), 1)


def test_simulated_times_that_round_to_one_can_be_fitted_again(tmp_path):
    sample = kb.plans.type2(12, 10).simulate("kumaraswamy", 2, 0.005, seed=1)
    assert (sample.failures == 1).any()
    analysis = kb.analyze(sample, kb.Model("kumaraswamy", alpha=2), "beta", methods="mle")
    loaded = again(analysis, tmp_path)
    assert loaded.sample.plan == sample.plan
    assert kb.fit(loaded.sample, loaded.model, "mle").estimate("beta") == analysis.estimates.item()


@pytest.mark.parametrize("methods", [["mle"], ["exact", "lindley"]])
def test_a_study_comes_back(methods, tmp_path):
    study = kb.study(
        {TEXTS[0]: kb.plans.type2(8, 5), TEXTS[1]: kb.plans.complete(9)},
        kb.Model("weibull", alpha=2, beta="gamma(2,1)"),
        truth={"alpha": 2, "beta": 1},
        methods=methods,
        replications=5,
        raw=len(methods) > 1,
        seed=1,
        workers=1,
    )
    loaded = again(study, tmp_path)
    assert loaded == study
    xr.testing.assert_identical(loaded.summary, study.summary)
    assert loaded.table("csv") == study.table("csv")
    assert loaded.replay(3, plan=TEXTS[1]) == study.replay(3, plan=TEXTS[1])


@pytest.mark.parametrize("name", GENERATIONS)
def test_what_either_generation_wrote_is_read(name, tmp_path):
    """α is known, so the posterior of β is gamma(2 + 3, 1 + Σ count t²)."""
    loaded, rate = kb.load(SAVED / name), 1 + 0.3**2 * 2 + 0.5**2 + 0.9**2 * 3
    assert loaded.sample == kb.plans.progressive("1,0,2").observe([0.3, 0.5, 0.9])
    assert loaded.model == kb.Model("weibull", alpha=2, beta="gamma(2,1)")
    beta = loaded.estimates.sel(quantity="beta", loss="squared")
    assert beta.sel({"method": "exact"}).item() == pytest.approx(5 / rate, rel=1e-9)
    assert beta.sel({"method": "mle"}).item() == pytest.approx(3 / (rate - 1), rel=1e-7)
    draws = loaded.idata["posterior"]["beta"]
    assert draws.shape == (2, 100)
    assert draws.mean().item() == pytest.approx(beta.sel({"method": "mcmc"}).item(), rel=1e-12)
    assert loaded.idata["sample_stats"]["diverging"].dtype == bool
    assert loaded.diagnostics["chains"] == 2
    assert loaded.definitions["quantity"] == {"beta": "beta", "R(0.5)": "R(0.5)"}
    assert type(loaded.idata) is type(compat.from_groups({}))
    assert again(loaded, tmp_path) == loaded
    with xr.open_datatree(tmp_path / "again.nc") as tree:
        assert f"pymc {name[-4]}." in tree.attrs["made_with"]


def test_the_kept_study_is_read():
    study = kb.load(SAVED / "study.nc")
    assert (study.design.replications, study.design.seed) == (20, 1)
    cell = {"plan": "small", "method": "exact", "quantity": "beta"}
    mean = study.summary["mean"].sel(cell).item()
    assert mean == pytest.approx(study.raw["estimate"].sel(cell).mean().item(), rel=1e-12)
    assert study.summary["bias"].sel(cell).item() == pytest.approx(mean - 1.5, rel=1e-9)
    assert study.accuracy["units"].values.tolist() == [8, 30]


@pytest.mark.parametrize("name", GENERATIONS)
def test_xarray_and_arviz_open_the_file_as_it_is(name, tmp_path):
    loaded = kb.load(SAVED / name)
    loaded.save(tmp_path / "fresh.nc")
    for path in (SAVED / name, tmp_path / "fresh.nc"):
        with xr.open_datatree(path) as tree:
            np.testing.assert_array_equal(tree["estimates/estimate"], loaded.estimates)
        arviz = compat.library("arviz")
        idata = arviz.from_netcdf(str(path))
        np.testing.assert_array_equal(idata["posterior"]["beta"], loaded.idata["posterior"]["beta"])
        assert arviz.summary(idata).index.tolist() == ["beta"]
        idata.close()


def test_loading_and_reporting_leave_pymc_and_pyplot_alone(tmp_path):
    code = (
        "import sys, kumabayes as kb\n"
        "loaded = kb.load(sys.argv[1])\n"
        "plain = 'matplotlib.pyplot' in sys.modules\n"
        "loaded.report(sys.argv[2])\n"
        "assert plain == ('matplotlib.pyplot' in sys.modules)\n"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, SAVED / GENERATIONS[0], tmp_path / "r.html"]
    subprocess.run(command, check=True)
    assert "pymc 5." in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_file_is_closed(analysis, saved):
    loaded = kb.load(saved)
    with h5netcdf.File(saved, "w"):  # HDF5 refuses to truncate a file that is open
        pass
    assert loaded == analysis


@pytest.mark.parametrize("share", [0, 1e-4, 0.01, 0.5, 0.9999])
def test_a_cut_off_file_is_refused(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(len(content) * share)])
    with pytest.raises(kb.InputError, match=r"a\.nc.*cut off"):
        kb.load(saved)


def test_missing_and_foreign_files_are_refused(tmp_path):
    (tmp_path / "data.csv").write_text("time\n1\n")
    xr.Dataset({"x": ("i", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("data.csv", "other.nc"):
        with pytest.raises(kb.InputError, match="not a file that kumabayes saved"):
            kb.load(tmp_path / name)
    for path in (tmp_path / "absent.nc", tmp_path):
        with pytest.raises(kb.InputError, match="Cannot load"):
            kb.load(path)
    with pytest.raises(kb.InputError, match="name of a file"):
        kb.load(3)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("format_version", 4, "newer.*Upgrade"),
        ("settings", "{}", "missing"),
        ("settings", "{", "damaged"),
    ],
)
def test_a_newer_or_changed_file_is_refused(saved, attribute, value, message):
    with h5netcdf.File(saved, "a") as file:
        file.attrs[attribute] = value
    with pytest.raises(kb.InputError, match=message):
        kb.load(saved)


def test_a_family_must_be_registered(tmp_path):
    def define():
        return kb.Family(
            "saved_power",
            side="survival",
            log_g=lambda x, alpha, xp: alpha.value * x.log,
            log_slope=lambda x, alpha, xp: alpha.log + (alpha.value - 1) * x.log,
        )

    analysis = kb.analyze(kb.datasets.shasta(), define(), methods="mle")
    analysis.save(tmp_path / "own.nc")
    del REGISTRY["saved_power"]
    with pytest.raises(kb.InputError, match="'saved_power', which is not registered"):
        kb.load(tmp_path / "own.nc")
    family = define()
    loaded = kb.load(tmp_path / "own.nc")
    del REGISTRY["saved_power"]
    assert loaded.model.family == family
    assert loaded.estimates.equals(analysis.estimates)


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(28, "No space left on device"), kb.InputError),
        (KeyboardInterrupt, KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file(analysis, tmp_path, monkeypatch, error, raised):
    def fail(descriptor):
        raise error

    path = shutil.copyfile(SAVED / "study.nc", tmp_path / "kept.nc")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        analysis.save(path)
    assert path.read_bytes() == (SAVED / "study.nc").read_bytes()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_kept(analysis, saved, tmp_path):
    (tmp_path / "plain").touch()
    assert saved.stat().st_mode == (tmp_path / "plain").stat().st_mode
    saved.chmod(0o640)
    (tmp_path / "link.nc").symlink_to(saved)
    analysis.save(tmp_path / "link.nc")
    assert (tmp_path / "link.nc").is_symlink()
    assert stat.S_IMODE(saved.stat().st_mode) == 0o640


def test_a_bad_destination_is_named(analysis, tmp_path):
    with pytest.raises(kb.InputError, match="folder does not exist"):
        analysis.save(tmp_path / "absent" / "a.nc")
    with pytest.raises(kb.InputError, match="is a folder"):
        analysis.save(tmp_path)
