"""How often the tests of fit reject a true wrapper, whole-line family or regression.

`pytest -s` prints the shares.
"""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb

SAMPLES, UNITS = 200, 80


def ended(life, end, **columns):
    status = np.where(life < end, "failed", "right")
    return kb.Sample(np.minimum(life, end), status, columns=columns)


def under_steps(age):
    """Life is a quarter as long from the time 0.6 on."""
    return np.where(age < 0.6, age, 0.6 + (age - 0.6) / 4)


#: From standard exponential lives, uniform numbers and a covariate, to a sample and its model.
CASES = {
    "threshold": lambda e, u, x: (ended(5 + e ** (1 / 3), 6.3), kb.Model("weibull3")),
    "cure": lambda e, u, x: (ended(np.where(u < 0.4, 9, e**0.5), 3), kb.Model("cure(weibull)")),
    "zeros": lambda e, u, x: (ended(e**0.5 * (u > 0.2), 1.5), kb.Model("zero_inflated(weibull)")),
    "mixture": lambda e, u, x: (
        ended(np.where(u < 0.4, e**0.5, 8 * e**0.25), 10),
        kb.Model("mixture(weibull,weibull)"),
    ),
    "whole line": lambda e, u, x: (ended(stats.norm.ppf(u), 1), kb.Model("normal")),
    "regression": lambda e, u, x: (
        ended(e**0.5 * np.exp(x / 2), 3 * u, x=x),
        kb.Model("weibull", covariates="x"),
    ),
    "steps": lambda e, u, x: (
        ended(under_steps(e**0.5), 0.8, volts=["steps(1,0.6:2)"] * UNITS),
        kb.Model("weibull", stress="power(volts,1)"),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_true_model_is_rejected_one_time_in_twenty(name):
    rng, found = np.random.default_rng(1), []
    for seed in range(SAMPLES):
        drawn = rng.exponential(size=UNITS), rng.random(UNITS), rng.normal(size=UNITS)
        found.append(
            kb.goodness_of_fit(*CASES[name](*drawn), seed=seed, replications=59).attrs["p_value"]
        )
    tested = np.array(found)[np.isfinite(found)]
    rejected = np.mean(tested <= 0.05)
    print(f"{name}: {rejected:.1%} of {len(tested)}")
    assert len(tested) > 0.9 * SAMPLES
    assert rejected < 0.05 + 3 * np.sqrt(0.05 * 0.95 / SAMPLES)
    assert abs(np.mean(tested) - 0.5) < 4 * np.sqrt(1 / 12 / SAMPLES)
