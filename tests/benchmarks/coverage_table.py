"""How often one-sided 95% bounds hold the truth. It prints the tables of docs/coverage.md."""

import argparse
import itertools
import time
import zlib

import numpy as np
from scipy import optimize

import kumabayes as kb
from kumabayes._data.batch import Batch
from kumabayes._data.simulation import bind_plan, simulate
from kumabayes._data.table import Table
from kumabayes._likelihood.problem import Problem
from kumabayes._methods.exact import Exact
from kumabayes._methods.mle import MaximumLikelihood
from kumabayes._model.quantities import as_quantity

UNITS, FAILURES = 40, (3, 5, 10, 20)
#: Each kind of censoring, with its number of tests in a cell. The later kinds cost more.
CENSORING = {"type-II": 500, "progressive": 500, "type-I": 400, "random": 200}
#: `exact` costs most, and is given only this many of them.
EXACT_TESTS = 100
POWER_LINDLEY = kb.Family.from_formula(
    "power_lindley", survival="(1 + rate*x^shape/(1 + rate)) * exp(-rate*x^shape)"
)
#: Each family with its true parameters. The first is the one that the table calls its shape.
FAMILIES = {
    "Weibull": (kb.families.weibull, {"alpha": 2.0, "beta": 1.0}),
    "Lognormal": (kb.families.lognormal, {"sigma": 0.8, "mu": 0.0}),
    "Kumaraswamy": (kb.families.kumaraswamy, {"alpha": 2.0, "beta": 3.0}),
    "Power Lindley, typed as a formula": (POWER_LINDLEY, {"shape": 1.5, "rate": 0.8}),
}
#: Life is 4 times shorter at 2 volts, and 16 times at 4.
VOLTS, SLOPE = (2, 4), -2.0


def randomly_censored(family, truth, share, size, rng):
    """Each unit is withdrawn at a uniform time, whose range is such that `share` of them fail."""
    grid = (np.arange(1000) + 0.5) / 1000
    end = optimize.brentq(lambda end: family.cdf(end * grid, **truth).mean() - share, 1e-3, 1e3)
    lives = family.ppf(rng.random((size, UNITS)), **truth)
    limits = end * rng.random((size, UNITS))
    failed = (lives <= limits).astype(float)
    at = family.support.coordinate(np.minimum(lives, limits))
    return Batch.of(Table.without_intervals(at, failed, 1 - failed, 0 * failed))


def plan_for(censoring, units, failures, stop):
    if censoring == "type-II":
        return kb.plans.type2(units, failures)
    if censoring == "type-I":
        return kb.plans.type1(units, float(stop))
    return kb.plans.progressive(np.bincount(np.arange(units - failures) % failures).tolist())


def simulated(name, censoring, failures, size, rng, units=UNITS):
    """Simulated tests as a problem, and the true parameters."""
    family, truth = FAMILIES.get(name, FAMILIES["Weibull"])
    model, values = kb.Model(family), dict(family.values_of(**truth))
    if censoring == "random":
        return Problem(model, randomly_censored(family, truth, failures / units, size, rng)), values
    if name in FAMILIES:
        plan = plan_for(censoring, units, failures, family.ppf(failures / units, **truth))
    else:
        plans = {}
        for volts, own in zip(VOLTS, (failures // 2, failures - failures // 2), strict=True):
            stop = family.ppf(2 * own / units, **truth) * volts**SLOPE
            plans[volts] = plan_for(censoring, units // 2, own, stop)
        plan, values["slope_volts"] = kb.plans.separate("volts", plans), SLOPE
        model = bind_plan(kb.Model(family, stress="power(volts,1)"), plan)
    batch = simulate(model, plan, {n: np.full(size, value) for n, value in values.items()}, rng)
    return Problem(model, batch, plan=plan), values


def coverage(name, censoring, failures, kinds, samples, reruns, units=UNITS, for_exact=1):
    """Kinds × quantities × sides, in percent, and the least share of tests that gave a bound."""
    seed = zlib.crc32(f"{name} {censoring} {failures}".encode())
    problem, values = simulated(
        name, censoring, failures, samples, np.random.default_rng(seed), units
    )
    family, truth = FAMILIES.get(name, FAMILIES["Weibull"])
    labels = next(iter(truth)), "B10", f"R({family.ppf(0.25, **truth):.6g})"
    mle = MaximumLikelihood(problem, seed=seed, replications=reruns)
    first = Problem(problem.model, problem.batch.take(slice(for_exact)))
    estimators = {"calibrated": mle, "profile": mle, "equal_tailed": Exact(first)}
    held, given = np.zeros((len(kinds), len(labels), 2)), np.ones(len(kinds))
    for (row, kind), (column, label) in itertools.product(enumerate(kinds), enumerate(labels)):
        quantity = as_quantity(label, problem.model)
        true = quantity.value(problem.model, values)
        ends, status = estimators[kind].interval(quantity, 0.9, kind)
        lower, upper = ends[status == 0].T
        given[row] = min(given[row], len(lower) / len(status))
        held[row, column] = (
            [np.mean(lower <= true), np.mean(upper >= true)] if len(lower) else np.nan
        )
    return 100 * held, 100 * given


def pairs(held):
    return ["–" if np.isnan(lower) else f"{lower:.0f}/{upper:.0f}" for lower, upper in held]


def show(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def few_failures(times, reruns):
    kinds, found = ("calibrated", "profile", "equal_tailed"), {}
    for name in (*FAMILIES, "Weibull with a stress"):
        print(f"\n### {name}\n")
        names = ("calibrated", "profile", "exact")
        show("censoring", "failures", *(f"`{n}`: shape | B10 | R" for n in names), "given")
        print("|---" + "|--:" * 11 + "|")
        for censoring in CENSORING if name in FAMILIES else ("type-II", "type-I"):
            for failures in FAILURES if name in FAMILIES else FAILURES[1:]:
                samples, for_exact = round(times * CENSORING[censoring]), round(times * EXACT_TESTS)
                cell = name, censoring, failures
                held, given = coverage(*cell, kinds, samples, reruns, for_exact=for_exact)
                found.setdefault(censoring, []).append(held)
                shares = "/".join(f"{share:.0f}" for share in given)
                show(censoring, failures, *pairs(held.reshape(-1, 2)), shares)
    print("\n### Summary\n")
    show("censoring", "method", "bounds", "mean", "lowest", "highest", "under 93", "over 97")
    print("|---|---" + "|--:" * 6 + "|")
    for (censoring, cells), row in itertools.product(found.items(), range(len(kinds))):
        own = np.array(cells)[:, row].ravel()
        own = own[~np.isnan(own)]
        figures = (f"{value:.1f}" for value in (own.mean(), own.min(), own.max()))
        show(censoring, f"`{names[row]}`", len(own), *figures, (own < 93).sum(), (own > 97).sum())


def more_failures(samples):
    """The lowest coverage of a profile bound, where a quarter of the units fail."""
    counts = (10, 20, 30, 50, 75, 150)
    print("\n### The lowest coverage of `profile`, by the number of failures\n")
    show("model", *counts)
    print("|---" + "|--:" * len(counts) + "|")
    for name in ("Weibull", "Lognormal", "Weibull with a stress"):
        cells = [coverage(name, "type-II", n, ["profile"], samples, 99, 4 * n)[0] for n in counts]
        show(name, *(f"{cell.min():.1f}" for cell in cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=float, default=1, help="a factor on the numbers of tests")
    parser.add_argument("--reruns", type=int, default=59, help="reruns behind each calibration")
    arguments = parser.parse_args()
    few_failures(arguments.times, arguments.reruns)
    more_failures(round(4000 * arguments.times))
    print(f"\nProcessor time: {time.process_time() / 60:.1f} minutes")
