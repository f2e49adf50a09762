"""The kept files of format 3 open, and its checkpoint resumes."""

import shutil

import numpy as np
import pytest
import released_files
import xarray as xr
from support import DATA

import kumabayes as kb
from kumabayes._studies.checkpoint import Checkpoint

SAVED = DATA / "saved"


def test_the_kept_analysis_has_its_wrapper_covariates_plan_and_unit():
    loaded, (sample, model) = kb.load(SAVED / "analysis_3.nc"), released_files.cured_regression()
    assert loaded.sample.time == pytest.approx(sample.time)
    assert (loaded.sample.plan, loaded.sample.time_unit) == (sample.plan, "years")
    fit = kb.fit(sample, model, "mle")
    assert loaded.model == fit.model
    again = [fit.estimate(label) for label in ("cured", "slope_sex_m")]
    np.testing.assert_allclose(loaded.estimates.values.ravel(), again, rtol=1e-5)


def test_the_kept_checkpoint_ends_as_the_kept_study(tmp_path):
    path = shutil.copy(SAVED / "checkpoint_3.npz", tmp_path)
    assert Checkpoint(path).done == 25
    resumed = released_files.study_of_a_function(checkpoint=path)
    kept = kb.load(SAVED / "study_3.nc")
    assert resumed.design == kept.design
    assert kept.failures.reason.values.tolist() == ["ValueError"]
    for part in ("summary", "failures", "predictions"):
        xr.testing.assert_allclose(getattr(resumed, part), getattr(kept, part), rtol=1e-5)
