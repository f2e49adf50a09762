"""Wrappers, the whole line and covariates, against a separate implementation and against R."""

import json

import pytest
from lives import LIVES, names_needing, sample_and_model
from support import OUTSIDE, needs_outside

import kumabayes as kb

#: `exact` was importance-sampled there.
TOLERANCE = {"mle": 1e-5, "exact": 2e-3}
FROM_R = json.loads((OUTSIDE / "from_r.json").read_text()) if OUTSIDE.is_dir() else [{}]


@pytest.mark.parametrize("name", names_needing("lives", "covariates"))
def test_a_reference_case(name):
    case, fits = LIVES[name], {}
    for method, quantity, loss, value in case["expect"]:
        if method not in fits:
            fits[method] = kb.fit(*sample_and_model(name), method)
        found = fits[method].estimate(quantity, loss)
        assert found == pytest.approx(value, rel=TOLERANCE[method], abs=0), (method, quantity)
    if "loglik" in case:
        assert fits["mle"].loglik == pytest.approx(case["loglik"], rel=1e-5)
    for quantity, error in case.get("se", {}).items():
        assert fits["mle"].sd(quantity) == pytest.approx(error, rel=1e-3), quantity


@needs_outside
@pytest.mark.parametrize(
    "case", FROM_R, ids=lambda case: f"{case.get('file')} {case.get('family')}"
)
def test_a_fit_by_survreg_or_flexsurv(case):
    model = kb.Model(case["family"], **case["model"])
    fit = kb.fit(kb.read(OUTSIDE / case["file"], columns=list(model.columns)), model, "mle")
    assert fit.loglik == pytest.approx(case["loglik"], rel=1e-7)
    assert {name: fit.estimate(name) for name in case["expect"]} == pytest.approx(
        case["expect"], rel=1e-4
    )
    assert {name: fit.sd(name) for name in case["se"]} == pytest.approx(case["se"], rel=1e-3)
