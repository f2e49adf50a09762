"""The data and the studies that the benchmarks time."""

import statistics
import time

import numpy as np

import kumabayes as kb

REPLICATIONS = 10_000
PLAN = kb.plans.generalized_hybrid("8,0*71", time_limit=0.9, min_failures=20)
TRUTH = {"alpha": 3, "beta": 2}


def weibull_sample(seed=1):
    return kb.plans.type2(80, 40).simulate("weibull", 1.5, 1e-3, seed=seed)


def regression(size, covariates):
    """Weibull lives under random censoring, with the columns x0, x1 and so on."""
    rng = np.random.default_rng(1)
    columns = {f"x{k}": rng.normal(size=size) for k in range(covariates)}
    lives = 100 * rng.weibull(1.5, size) * np.exp(0.2 * sum(columns.values()))
    ends = rng.uniform(10, 210, size)
    return kb.Sample(
        np.minimum(lives, ends), np.where(lives < ends, "failed", "right"), columns=columns
    )


def single_mle(sample):
    fit = kb.fit(sample, kb.Model("weibull"), "mle")
    return fit.estimate("alpha"), fit.estimate("beta"), fit.sd("alpha"), fit.sd("beta")


def single_posterior(sample):
    fit = kb.fit(sample, kb.Model("weibull", alpha="gamma(2,1)"))
    return fit.estimate("alpha"), *fit.interval("alpha")


def sampled(sample):
    return kb.fit(sample, kb.Model("weibull", "gamma(2,1)", "gamma(1,1)"), "mcmc", seed=1)


def mle_study(replications=REPLICATIONS, **options):
    model = kb.Model("kumaraswamy")
    return kb.study(
        PLAN, model, truth=TRUTH, methods="mle", replications=replications, seed=1, **options
    )


def full_study(replications=REPLICATIONS, family="kumaraswamy", **options):
    return kb.study(
        PLAN,
        kb.Model(family, "gamma(1.5,0.5)", "gamma(1,0.5)"),
        truth=TRUTH,
        quantities=["alpha", "beta", "R(0.75)"],
        losses=["squared", "linex(0.2)", "linex(0.8)", "entropy(0.2)", "entropy(0.8)"],
        methods=["mle", "lindley", "tk", "exact"],
        replications=replications,
        seed=1,
        **options,
    )


def hierarchical_study(replications=REPLICATIONS, **options):
    shapes = ("decreasing", "uniform", "increasing")
    return kb.study(
        kb.plans.generalized_hybrid("1*10,0*10", 0.5, 10, after_limit="suspend"),
        {name: kb.Model("kumaraswamy", 3, f"gamma(uniform(0,1),{name}(0,1))") for name in shapes},
        truth={"beta": 2},
        quantities=["beta", "h(0.5)"],
        losses=["squared", "entropy", "degroot", "min_expected"],
        methods=["exact", "ebayes"],
        replications=replications,
        seed=1,
        **options,
    )


def timed(work, repeats=1):
    """The median seconds of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result
