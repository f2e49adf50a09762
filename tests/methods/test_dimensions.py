"""Models with many parameters: the randomised rule, stacked groups, and when a method declines."""

import numpy as np
import pytest
from scipy import special, stats

import kumabayes as kb
from kumabayes._model.losses import Squared
from kumabayes._model.quantities import as_quantity


def lots(count, size=8):
    rng = np.random.default_rng(count)
    logs = rng.normal(rng.normal(0, 0.4, (count, 1)), 0.7, (count, size))
    names = np.repeat([f"L{index}" for index in range(count)], size)
    return kb.Sample(np.exp(logs).ravel(), columns={"lot": names}), logs


def test_the_randomised_rule_is_within_its_stated_error():
    sample, logs = lots(4)
    fit = kb.fit(sample, kb.Model("lognormal", by="lot", shared="sigma"))
    freedom, squares = logs.size - 4, (logs.var(axis=1) * 8).sum()
    student = stats.t(freedom, logs[0].mean() - logs[1].mean(), np.sqrt(squares / freedom / 4))
    for label, true in {
        "sigma^2": squares / (freedom - 2),
        "mu[L0] - mu[L1]": student.mean(),
    }.items():
        error = fit.estimator.error(as_quantity(label, fit.model), Squared()).value[0]
        assert 0 < error < 0.005 * fit.sd(label)
        assert fit.estimate(label) == pytest.approx(true, abs=5 * error)
    assert fit.interval("mu[L0] - mu[L1]") == pytest.approx(student.interval(0.95), abs=0.005)


def test_exact_declines_past_its_limit_and_the_mle_does_not():
    sample, logs = lots(14)
    model = kb.Model("lognormal", by="lot", shared="sigma")
    with pytest.raises(kb.NoEstimateError, match="use mcmc"):
        kb.fit(sample, model)
    assert kb.fit(sample, model, "mle").estimate("sigma") == pytest.approx(
        logs.var(axis=1).mean() ** 0.5
    )


def test_many_groups_of_any_sizes_cost_one_dimension():
    rng, sizes = np.random.default_rng(2), [1, 2, 3, 5, 9, 20, 21, 22, 40]
    times = [rng.weibull(1.6, size) for size in sizes]
    sample = kb.Sample(np.hstack(times), columns={"lot": np.repeat(list("ABCDEFGHI"), sizes)})
    fit = kb.fit(sample, kb.Model("weibull", "gamma(2,1)", "gamma(3,2)", by="lot", shared="alpha"))
    alpha = np.linspace(0.5, 4, 701)
    rates = np.array([2 + (lot ** alpha[:, None]).sum(axis=1) for lot in times])
    log = (len(sample) + 1) * np.log(alpha) - alpha + alpha * np.log(sample.time).sum()
    weights = special.softmax(log - np.add(sizes, 3) @ np.log(rates))
    assert fit.estimate("alpha") == pytest.approx(weights @ alpha, rel=1e-8)
    assert fit.estimate("beta[G]") == pytest.approx(weights @ (24 / rates[6]), rel=1e-8)
    ratio = weights @ (24 / rates[6] * rates[3] / 7)
    assert fit.estimate("beta[G]/beta[D]") == pytest.approx(ratio, rel=1e-6)


@pytest.mark.parametrize("method", ["mle", "exact", "lindley", "tk"])
@pytest.mark.parametrize("shared", [[], ["sigma"]])
def test_a_group_with_no_failure_leaves_the_others_as_they_are(method, shared):
    sample, logs = lots(1)
    both = kb.Sample(
        [*sample.time, 2], ["failed"] * 8 + ["right"], columns={"lot": ["A"] * 8 + ["B"]}
    )
    fit = kb.fit(both, kb.Model("lognormal", by="lot", shared=shared), method)
    alone = kb.fit(kb.Sample(np.exp(logs[0])), "lognormal", method)
    assert fit.estimate("R(1)[A]") == pytest.approx(alone.estimate("R(1)"), rel=1e-6)
    with pytest.raises(kb.NoEstimateError, match=r"no unit failed|improper"):
        fit.estimate("mu[B]")


def test_a_batch_near_its_peaks_gives_what_single_fits_give():
    from kumabayes._data.simulation import sample_of, simulate
    from kumabayes._likelihood.problem import Problem
    from kumabayes._methods.tk import TierneyKadane

    model, plan = kb.Model("kumaraswamy", "gamma(2,1)", "gamma(2,1)"), kb.plans.type2(30, 12)
    rng = np.random.default_rng(1)
    batch = simulate(model, plan, {"alpha": np.full(40, 1.0), "beta": np.full(40, 0.5)}, rng)
    together = TierneyKadane(Problem(model, batch))
    for loss in (kb.Entropy(0.2), kb.Linex(3)):
        found = together.estimate(as_quantity("alpha", model), loss).value[:8]
        fits = (
            kb.fit(sample_of(model, plan, batch, replication), model, "tk")
            for replication in range(8)
        )
        assert found == pytest.approx([fit.estimate("alpha", loss) for fit in fits], rel=1e-6)


@pytest.mark.parametrize("label", ["alpha", "beta", "R(0.5)", "B10"])
def test_the_quick_quartiles_are_near_the_true_ones(label):
    fit = kb.fit(kb.datasets.shasta_progressive(), "kumaraswamy")
    quick = fit.estimator.quartile_range(as_quantity(label, fit.model)).value[0]
    assert quick == pytest.approx(np.ptp(fit.interval(label, 0.5)), rel=0.01)


def test_e_bayes_averages_over_a_hyperprior_with_no_bounds():
    sample, logs = lots(3)
    model = kb.Model("exponential", rate="gamma(lognormal(0,0.5),gamma(0.1,1))", by="lot")
    total = np.exp(logs[1]).sum()
    # E 1 / (γ + D) for a gamma γ is a confluent hypergeometric function.
    true = (np.exp(0.125) + 8) * total**-0.9 * special.hyperu(0.1, 0.1, total)
    assert kb.fit(sample, model, "ebayes").estimate("rate[L1]") == pytest.approx(true, rel=1e-7)
