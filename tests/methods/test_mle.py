"""Maximum likelihood against a general optimiser on SciPy's distributions."""

import numpy as np
import pytest
from oracle import DISTRIBUTIONS, log_likelihood
from scipy import optimize, stats
from support import FAMILIES, family_named, mixed_sample

import kumabayes as kb
from kumabayes._likelihood.problem import Problem
from kumabayes._model.families.catalogue import RELEASED


def highest(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-13}
    found = optimize.minimize(
        lambda v: -function(*np.exp(v)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), -found.fun


def hessian(function, at, step=1e-4):
    moves = np.diag(at) * step
    return np.array(
        [
            [
                sum(s * t * function(*(at + s * u + t * v)) for s in (1, -1) for t in (1, -1))
                / (4 * u.sum() * v.sum())
                for v in moves
            ]
            for u in moves
        ]
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_estimates_and_standard_errors(name):
    sample = mixed_sample(name, 8)
    fit = kb.fit(sample, kb.Model(family_named(name)), "mle")

    def loglik(a, b):
        return log_likelihood(sample, name, a, b)

    at = np.array([fit.estimate("alpha"), fit.estimate("beta", "linex(3)")])
    assert fit.loglik == pytest.approx(loglik(*at), abs=1e-10)
    covariance = np.linalg.inv(-hessian(loglik, at))
    sds = np.sqrt(np.diag(covariance))
    slope = optimize.approx_fprime(at, lambda v: loglik(*v), 1e-7)
    assert np.abs(slope * sds).max() < 1e-4
    assert [fit.sd("alpha"), fit.sd("beta")] == pytest.approx(sds, rel=1e-4)
    gradient = optimize.approx_fprime(at, lambda v: DISTRIBUTIONS[name](*v).ppf(0.1), 1e-7)
    assert fit.sd("B10") == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-4)


@pytest.mark.parametrize("name", ["kumaraswamy", "gumbel2"])
@pytest.mark.parametrize("known", ["alpha", "beta"])
def test_one_parameter_known(name, known):
    sample, other = mixed_sample(name, 6), {"alpha": "beta", "beta": "alpha"}[known]
    fit = kb.fit(sample, kb.Model(name, **{known: 1.7}), "mle")

    def loglik(value):
        return log_likelihood(sample, name, **{known: 1.7, other: value})

    at, top = highest(loglik, [1.0])
    assert fit.estimate(other) == pytest.approx(at[0], rel=1e-6)
    for end in fit.interval(other):
        assert 2 * (top - loglik(end)) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-6)
    assert fit.interval(known) == pytest.approx((1.7, 1.7))


@pytest.mark.parametrize("name", ["kumaraswamy", "inverted_kumaraswamy", "weibull"])
def test_profile_limits_lie_where_the_constrained_maximum_has_dropped(name):
    sample, family = mixed_sample(name, 6), family_named(name)
    fit, t = kb.fit(sample, kb.Model(name), "mle"), float(sample.time[2])

    def beta_for(reliability, alpha):
        if family.side == "survival":
            return np.log(reliability) / family.logsf(t, alpha, 1)
        return np.log1p(-reliability) / family.logcdf(t, alpha, 1)

    constraints = {
        "alpha": lambda end, free: (end, free),
        "beta": lambda end, free: (free, end),
        f"R({t})": lambda end, free: (free, beta_for(end, free)),
    }
    for quantity, pair in constraints.items():
        for end in fit.interval(quantity, 0.9):
            top = optimize.minimize_scalar(
                lambda v, end=end, pair=pair: -log_likelihood(sample, name, *pair(end, np.exp(v)))
            )
            assert 2 * (fit.loglik + top.fun) == pytest.approx(stats.chi2(1).ppf(0.9), abs=1e-6)


def test_a_profile_that_never_drops_runs_to_infinity():
    sample = kb.Sample([0.05, 0.2, 0.5, 0.9, 2, 7])
    fit = kb.fit(sample, kb.Model("lomax"), "mle")
    exponential = stats.expon(scale=sample.time.mean()).logpdf(sample.time).sum()
    assert 0 < fit.loglik - exponential < 1.92
    assert fit.interval("alpha")[1] == fit.interval("beta")[1] == np.inf
    assert 0 < fit.interval("R(1)")[0] < fit.interval("R(1)")[1] < 1


def test_wald_intervals():
    fit = kb.fit(kb.datasets.shasta(), kb.Model("kumaraswamy"), "mle")
    value, reach = fit.estimate("beta"), fit.sd("beta") * stats.norm.ppf([0.05, 0.95])
    assert fit.interval("beta", 0.9, "wald") == pytest.approx(value + reach)
    interval = fit.interval("beta", 0.9, kind="wald_log")
    assert interval == pytest.approx(value * np.exp(reach / value))
    assert "90% wald_log" in repr(interval)
    with pytest.raises(kb.InputError, match=r"hdi.*profile"):
        fit.interval("beta", kind="hdi")


def test_the_bootstrap_has_the_known_law_of_the_estimate():
    """With α known under type-II censoring, β / MLE is gamma(m) / m."""
    sample = kb.plans.type2(30, 12).simulate("weibull", 2, 3, seed=1)
    fit = kb.fit(sample, kb.Model("weibull", 2), "mle", seed=1, replications=20_000)
    shares = stats.gamma(12).sf(
        12 * fit.estimate("beta") / np.array(fit.interval("beta", 0.9, "bootstrap"))
    )
    assert shares == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 20_000))


@pytest.mark.parametrize(
    ("sample", "family", "reason"),
    [
        (kb.Sample([0.4], "right", 12), "kumaraswamy", "no unit failed"),
        (kb.Sample([0.4, 0.9], "right"), "gumbel2", "no unit failed"),
        (kb.Sample([0.4, 0.9], "left"), "weibull", "failed before it was seen"),
        (kb.Sample([2, 2], ["left", "right"], [3, 5]), "weibull", "flat"),
        (kb.Sample([2, 5], ["right", "left"], [3, 5]), "weibull", "alpha grows"),
        (kb.Sample([2, 5], ["left", "right"], [3, 5]), "weibull", "alpha tends to 0"),
        (kb.datasets.shasta(), "lomax", "alpha grows"),
    ],
)
def test_no_maximum_has_a_reason(sample, family, reason):
    with pytest.raises(kb.NoEstimateError, match=reason):
        kb.fit(sample, kb.Model(family), "mle")


@pytest.mark.parametrize("name", sorted(RELEASED))
@pytest.mark.parametrize("method", ["mle", "exact", "lindley", "tk"])
def test_a_batch_gives_each_replication_its_own_fit(name, method):
    from kumabayes._data.simulation import sample_of, simulate
    from kumabayes._methods.registry import estimator_class
    from kumabayes._model.losses import Linex
    from kumabayes._model.quantities import Entry

    family, model = family_named(name), kb.Model(name, "gamma(2,1)", "gamma(2,1)")
    plan = kb.plans.progressive_hybrid("1*6", float(family.ppf(0.2, 2, 1.5)))
    logs = {"alpha": np.full(12, np.log(2)), "beta": np.full(12, np.log(1.5))}
    samples = simulate(model, plan, logs, np.random.default_rng(3))
    batch = estimator_class(method)(Problem(model, samples)).estimate(Entry("beta"), Linex(0.5))
    assert len(set(samples.table.failed.sum(axis=1))) > 2
    for replication, value in enumerate(batch.value):
        try:
            alone = kb.fit(sample_of(model, plan, samples, replication), model, method)
            assert value == pytest.approx(alone.estimate("beta", "linex(0.5)"), rel=1e-6)
        except kb.NoEstimateError:
            assert batch.status[replication]
