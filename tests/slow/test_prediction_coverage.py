"""How often one-sided 95% prediction bounds hold. With -s, it prints the table of the manual.

Given a sample, the chance that the future respects a bound is known exactly, so only the samples
are simulated.
"""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb

KINDS = ("plug_in", "calibrated")
SAMPLES = 600


def coverage(name, held):
    """Kinds × (lower, upper), and the Monte Carlo errors of the calibrated pair."""
    held = np.array(held)
    shares, errors = held.mean(axis=0), held[:, 1].std(axis=0) / np.sqrt(len(held))
    print(f"\n{name}: {np.round(100 * shares, 1).tolist()} ± {100 * errors.max():.1f}")
    return shares, errors


@pytest.mark.parametrize(
    ("family", "failures"), [("weibull", 3), ("weibull", 10), ("lognormal", 5)]
)
def test_a_future_failure_after_a_type2_test(family, failures):
    rng, plan, held = np.random.default_rng(1), kb.plans.type2(30, failures), []
    life = stats.weibull_min(2) if family == "weibull" else stats.lognorm(0.5)
    truth = {"shape": 2, "scale": 1} if family == "weibull" else {"mu": 0, "sigma": 0.5}
    for seed in range(SAMPLES):
        fit = kb.fit(
            plan.simulate(family, **truth, seed=rng), family, "mle", seed, replications=399
        )
        ends = (fit.predict_interval(1, 5, 0.9, kind=kind) for kind in KINDS)
        held.append([(life.sf(low) ** 5, 1 - life.sf(high) ** 5) for low, high in ends])
    shares, errors = coverage(f"{family}, {failures} of 30, the first of 5", held)
    assert np.all(np.abs(shares[1] - 0.95) < 3.5 * errors)
    assert shares[0].sum() < shares[1].sum() - 0.04


@pytest.mark.parametrize(("expected", "coming"), [(5, 2.5), (5, 15), (15, 45)])
def test_a_count_after_a_type1_test(expected, coming, monkeypatch):
    monkeypatch.setattr("kumabayes._analysis.prediction.counts._MOST_DRAWS", 2000)
    rng, life, held = np.random.default_rng(2), stats.weibull_min(2), []
    now, later = life.ppf([expected / 500, (expected + coming) / 500])
    for seed in range(SAMPLES):
        if len(times := (lives := life.rvs(500, random_state=rng))[lives < now]) < 2:
            continue
        count = stats.binom(500 - len(times), 1 - life.sf(later) / life.sf(now))
        status, units = ["failed"] * len(times) + ["right"], [1] * len(times) + [500 - len(times)]
        fit = kb.fit(
            kb.Sample([*times, now], status, units), "weibull", "mle", seed, replications=399
        )
        found = (fit.predict_count(later, 0.9, kind=kind) for kind in KINDS)
        held.append([(count.sf(each.lower - 1), count.cdf(each.upper)) for each in found])
    shares, errors = coverage(f"{expected} expected so far, {coming} to come", held)
    # A count is whole, and its pivot is not exact, so the level is asked to hold only to 93%.
    assert np.all(shares[1] > 0.93 - 3 * errors)
    assert shares[0].sum() < shares[1].sum() - 0.1
