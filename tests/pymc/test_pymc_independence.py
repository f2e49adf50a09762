"""A fault planted on the analytic side must turn the verdict on `exact` from good to poor."""

import numpy as np
import pytest

import kumabayes as kb
from kumabayes._likelihood import likelihood
from kumabayes._model import clocks, priors
from kumabayes._model.covariates.design import DesignMatrix
from kumabayes._numerics import grid, quadrature

SAMPLE = kb.Sample(
    [0.4, 0.9, 0.5, 0.5, 1.1, 0.7, 1.6, 1.3],
    ["failed", "right", "left", "interval", "failed", "failed", "right", "failed"],
    [2, 3, 4, 4, 3, 1, 2, 1],
    [np.nan, np.nan, np.nan, 0.8, *[np.nan] * 4],
    entry=[0, 0.6, 0, 0, 0.8, 0, 0, 0],
    columns={"x": [0.0, 1, 0, 0, 2, 1, 2, 1]},
)
PLAIN = kb.Model("weibull", alpha="lognormal(0.5,0.3)", beta="gamma(4,4)")
ON_LIFE = kb.Model("weibull", alpha=2, beta="gamma(4,4)", covariates="x")


def verdicts(model):
    asked = ["beta", "slope_x" if model.covariates else "alpha"]
    analysis = kb.analyze(
        SAMPLE, model, asked, "squared", ["exact", "mcmc"], 1, draws=500, tune=200
    )
    return set(analysis.validation["verdict"].to_numpy().ravel())


def in_prior(kind):
    kernel = kind.kernel

    def spoiled(xp, free, domain, *arguments):
        return kernel(xp, free - 0.3, domain, *arguments)

    return kind, "kernel", staticmethod(spoiled)


def in_term(part, change):
    columns_of = likelihood.columns_of

    def spoiled(*arguments):
        columns = columns_of(*arguments)
        return columns._replace(**{part: change(columns)})

    return likelihood, "columns_of", spoiled


def in_clock():
    age = clocks.Stretched.age
    return clocks.Stretched, "age", lambda self, at: (age(self, at)[0], self.log_factor / 2)


def in_predictor():
    predictor = DesignMatrix.predictor

    def spoiled(*arguments):
        return None if (effect := predictor(*arguments)) is None else effect * 0.5

    return DesignMatrix, "predictor", spoiled


def in_quadrature():
    def spoiled(*arguments, **options):
        rule = grid.rule(*arguments, **options)
        return rule._replace(log_weights=rule.log_weights + 0.4 * rule.offsets)

    return quadrature, "rule", spoiled


FAULTS = {
    "a prior": (PLAIN, in_prior(priors.LogNormal)),
    "right censoring": (PLAIN, in_term("own", lambda c: c.own + (c.failed == 0) * c.own)),
    "left censoring": (PLAIN, in_term("other", lambda c: 2 * c.other)),
    "an interval": (PLAIN, in_term("between", lambda c: 2 * c.between)),
    "late entry": (PLAIN, in_term("entry", lambda c: c.entry - 1)),
    "the pace of ageing": (ON_LIFE, in_clock()),
    "the linear predictor": (ON_LIFE, in_predictor()),
    "the quadrature": (PLAIN, in_quadrature()),
}


@pytest.mark.parametrize("model", [PLAIN, ON_LIFE], ids=["plain", "covariate"])
def test_with_no_fault_the_verdict_is_good(model):
    assert verdicts(model) == {"good"}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_judged_poor(name, monkeypatch):
    model, fault = FAULTS[name]
    monkeypatch.setattr(*fault)
    assert "poor" in verdicts(model)
