"""How often a true Weibull is doubted, and how often a wrong one is. Run with -s for the table."""

import numpy as np
import pytest
from scipy import stats

import kumabayes as kb
from kumabayes._plots.evidence import Evidence
from kumabayes._report.findings import family

SAMPLES = 100
PLANS = {
    "20 units, all fail": kb.plans.complete(20),
    "100 units, all fail": kb.plans.complete(100),
    "200 units, stopped when 15% are due": kb.plans.type1(200, 400),
    "120 units, stopped when half are due": kb.plans.type1(120, 830),
}


def alarms(sample):
    """Whether the tests of fit object, and whether an alternative is named for B10 or for B1."""
    evidence = [Evidence(kb.analyze(sample, "weibull", q, methods="mle")) for q in ("B10", "B1")]
    evidence[1].goodness = evidence[0].goodness
    named = [any(f.tone != "good" for f in family.other_families(each)) for each in evidence]
    return evidence[0].goodness.attrs["p_value"] < family.DOUBTFUL, *named


def test_a_true_weibull_draws_about_one_false_alarm_in_twenty():
    totals = []
    for place, (name, plan) in enumerate(PLANS.items()):
        seeds = range(1000 * (place + 1), 1000 * (place + 1) + SAMPLES)
        samples = (plan.simulate("weibull", shape=2, scale=1000, seed=seed) for seed in seeds)
        misfit, b10, b1 = np.array([alarms(sample) for sample in samples]).T
        counts = [int(found.sum()) for found in (misfit, b10, b1, misfit | b10, misfit | b1)]
        print(name, counts)
        totals.append(counts[-2:])
    # Each count is binomial. Allow a true rate of 3% to 7%, and chance at 1 in 1,000.
    size = SAMPLES * len(PLANS)
    for total in np.sum(totals, axis=0):
        assert stats.binom.ppf(0.001, size, 0.03) <= total <= stats.binom.isf(0.001, size, 0.07)


@pytest.mark.parametrize("truth", ["threshold", "lognormal", "subpopulation"])
def test_a_wrong_weibull_is_usually_doubted(truth):
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        lives = {
            "threshold": 500 + 800 * rng.weibull(1.6, 100),
            "lognormal": rng.lognormal(7, 0.5, 100),
            "subpopulation": np.where(rng.random(200) < 0.2, 900 * rng.weibull(2, 200), np.inf),
        }[truth]
        limit = 2500 if truth == "subpopulation" else np.inf
        sample = kb.Sample(np.minimum(lives, limit), np.where(lives < limit, "failed", "right"))
        found.append(alarms(sample)[1])
    print(truth, sum(found))
    assert sum(found) >= 12
