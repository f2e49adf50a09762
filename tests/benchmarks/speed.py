"""Speed as a ratio to peers, in one process and on the same data. Run it with `make bench`."""

import logging
import subprocess
import sys
import tempfile
import warnings
from importlib import metadata
from pathlib import Path

import arviz as az
import lifelines
import numpy as np
import pymc as pm
import surpyval
import workloads
from reliability.Fitters import Fit_Weibull_2P
from scipy import stats
from workloads import REPLICATIONS, full_study, hierarchical_study, mle_study, timed, weibull_sample

import kumabayes as kb

SAMPLE = weibull_sample()


def by_unit(sample):
    return np.repeat(sample.time, sample.count), np.repeat(sample.status == "right", sample.count)


def report(work, ours, theirs, target):
    ratio = theirs / ours
    verdict = "met" if ratio >= target else "MISSED"
    times = f"{ours * 1e3:.3g} | {theirs * 1e3:.3g}"
    print(f"| {work} | {times} | {ratio:.3g}× | {target:.3g}× | {verdict} |")


def warm(work, repeats):
    work()
    return timed(work, repeats)


def peers_mle():
    """The seconds and the shape of each peer."""
    times, survived = by_unit(SAMPLE)
    fitters = {
        "scipy": lambda: stats.weibull_min.fit(
            stats.CensoredData.right_censored(times, survived), floc=0
        )[0],
        "surpyval": lambda: surpyval.Weibull.fit(times, survived.astype(int)).beta,
        "lifelines": lambda: lifelines.WeibullFitter().fit(times, ~survived).rho_,
        "reliability": lambda: (
            Fit_Weibull_2P(
                times[~survived], times[survived], show_probability_plot=False, print_results=False
            ).beta
        ),
    }
    return {name: warm(fitter, 25) for name, fitter in fitters.items()}


def single_mle(peers, yardstick):
    seconds, (alpha, *_) = warm(lambda: workloads.single_mle(SAMPLE), 300)
    np.testing.assert_allclose([shape for _, shape in peers.values()], alpha, rtol=1e-3)
    report("MLE with standard errors", seconds, yardstick, 15)


def single_posterior():
    times, survived = by_unit(SAMPLE)

    def theirs():
        # 1/β is α times a flat prior on the log of the scale, which adds 1 to the gamma's shape.
        priors = {"beta": surpyval.Gamma.from_params([3, 1])}
        return surpyval.Weibull.fit_bayes(times, survived.astype(int), priors=priors).param_cri(
            "beta"
        )

    seconds, (_, *interval) = warm(lambda: workloads.single_posterior(SAMPLE), 100)
    peer, expected = warm(theirs, 7)
    np.testing.assert_allclose(interval, expected, rtol=2e-3)
    report("`exact` mean and interval", seconds, peer, 20)


def studies(yardstick):
    for name, study, target in (
        ("study, `mle`", mle_study, 500),
        ("study, four methods", full_study, 50),
        ("study, `exact` and `ebayes`", hierarchical_study, 100),
    ):
        study(100, workers=1)
        seconds, result = timed(lambda study=study: study(workers=1), 3)
        assert result.summary.failed.max() < REPLICATIONS / 100
        report(f"{name}, a replication on one core", seconds / REPLICATIONS, yardstick, target)


def by_hand(sample):
    times, survived = by_unit(sample)
    with pm.Model():
        alpha, beta = pm.Gamma("alpha", 2, 1), pm.Gamma("beta", 1, 1)
        life = pm.Weibull.dist(alpha, beta ** (-1 / alpha))
        pm.Censored("life", life, None, np.where(survived, times, np.inf), observed=times)
        return pm.sample(chains=4, progressbar=False, random_seed=1)


def sampling():
    model = kb.Model("weibull", "gamma(2,1)", "gamma(1,1)")
    samplers = (lambda sample: workloads.sampled(sample).idata, by_hand)
    costs = []
    for sampler in samplers:
        each = []
        for sample in map(weibull_sample, range(6)):
            seconds, idata = timed(lambda sampler=sampler, sample=sample: sampler(sample))
            ess, error = az.ess(idata), float(az.mcse(idata)["alpha"])
            mean = float(idata["posterior"]["alpha"].mean())
            assert abs(mean - kb.fit(sample, model).estimate("alpha")) < 5 * error
            each.append(1000 * seconds / min(float(ess["alpha"]), float(ess["beta"])))
        costs.append(np.median(each[1:]))  # the first run compiles
    report("`mcmc` on new data, 1,000 effective draws", *costs, 8)


def formula():
    typed = kb.Family.from_formula("typed", cdf="1 - (1 - x^alpha)^beta", support=(0, 1))
    ours, twin = (
        warm(lambda family=family: full_study(4000, family, workers=1), 3)[0] / 4000
        for family in (typed, "kumaraswamy")
    )
    report("study, four methods, a formula beside its built-in twin", ours, twin, 1 / 2)


def process(*arguments):
    command = [sys.executable, *arguments]
    return warm(lambda: subprocess.run(command, capture_output=True, check=True), 5)[0]


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "test.csv")
        SAMPLE.to_frame().to_csv(file, index=False)
        analyze = ["-m", "kumabayes", "analyze", file, "--family", "weibull"]
        for flags, imports, target in (
            (["--method", "exact"], "scipy.stats, xarray", 1 / 1.5),
            (["--details"], "pymc, nutpie, arviz", 1 / 2),
        ):
            work = f"`kumabayes {' '.join(['analyze', *flags])}`, the whole process"
            report(work, process(*analyze, *flags), process("-c", f"import {imports}"), target)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    peers = peers_mle()
    for name, (seconds, _) in peers.items():
        print(f"{name} {metadata.version(name)}: {seconds * 1e3:.3g} ms for one MLE")
    yardstick = min(seconds for seconds, _ in peers.values())
    print("\n| work | ours, ms | peer, ms | ratio | target | |\n|---|--:|--:|--:|--:|---|")
    single_mle(peers, yardstick)
    single_posterior()
    studies(yardstick)
    formula()
    sampling()
    start_up()
