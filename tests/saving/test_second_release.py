"""Files that the second release saved open whole, and its seeded samples stay the same."""

import json
import shutil

import numpy as np
import pytest
import released_files
import xarray as xr
from support import DATA

import kumabayes as kb
from kumabayes._data.plans.schemes import plan_from_settings
from kumabayes._studies.checkpoint import Checkpoint

SAVED = DATA / "saved"


@pytest.mark.parametrize("name", released_files.ANALYSES)
def test_a_saved_analysis_has_its_model_and_fits_as_it_did(name):
    loaded = kb.load(SAVED / f"analysis_{name}_2.nc")
    make, quantities, _ = released_files.ANALYSES[name]
    sample, model = make()
    assert loaded.sample == sample
    assert loaded.model == model.with_groups(loaded.model.groups)
    again = kb.analyze(loaded.sample, loaded.model, quantities, methods=["mle", "exact"])
    kept = loaded.estimates.sel(method=["mle", "exact"])
    np.testing.assert_allclose(again.estimates, kept, rtol=2e-4)
    assert quantities[0] in str(loaded)


def test_a_saved_family_named_normal_is_still_the_users_own():
    loaded = kb.load(SAVED / "analysis_normal_2.nc")
    assert loaded.model.family.parameters == ("sigma",)
    sigma = loaded.estimates.sel(method="mle", quantity="sigma").item()
    assert sigma == pytest.approx(np.sqrt(np.mean(np.square(released_files.HOURS)) / 2))


def test_saved_draws_open_and_are_saved_again(tmp_path):
    loaded = kb.load(SAVED / "analysis_stress_2.nc")
    draws = loaded.idata["posterior"]["slope_celsius"]
    assert draws.shape == (2, 100)
    mean = loaded.estimates.sel(method="mcmc", quantity="slope_celsius").item()
    assert draws.mean().item() == pytest.approx(mean)
    loaded.save(tmp_path / "again.nc")
    assert kb.load(tmp_path / "again.nc") == loaded


def test_the_half_finished_checkpoint_ends_as_the_saved_study(tmp_path):
    path = shutil.copy(SAVED / "checkpoint_stress_2.npz", tmp_path)
    assert Checkpoint(path).done == 100
    resumed, kept = (
        released_files.stress_study(checkpoint=path),
        kb.load(SAVED / "study_stress_2.nc"),
    )
    assert resumed.design == kept.design
    for part in ("summary", "intervals", "cases"):
        then = getattr(kept, part)
        xr.testing.assert_allclose(getattr(resumed, part)[list(then)], then, rtol=1e-5)
    assert "B10" in kept.table()


@pytest.mark.parametrize("case", json.loads((DATA / "seeded_groups.json").read_text()))
def test_seeded_samples_of_groups_causes_and_stresses_stay_the_same(case):
    sample = plan_from_settings(case["plan"]).simulate(kb.Model(**case["model"]), seed=case["seed"])
    assert sample.time == pytest.approx(case["time"], rel=1e-10)
    assert (sample.codes.tolist(), sample.count.tolist()) == (case["codes"], case["count"])
    assert {name: cells.tolist() for name, cells in sample.columns.items()} == case["columns"]
