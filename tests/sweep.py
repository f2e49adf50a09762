"""Random combinations of family, wrapper, plan, covariates, method and quantity.

`python tests/sweep.py 300` runs that many, and lists the slowest and those with no answer.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

import kumabayes as kb
from kumabayes._model.domains import Domain
from kumabayes._model.families.catalogue import BUILT_IN

METHODS = ["mle", "mle", "mle", "exact", "exact", "lindley", "tk", "mps", "mcmc", "cvm"]
KINDS = ["profile", "profile", "wald", "fisher", "bootstrap", "calibrated"]


class Case(NamedTuple):
    sample: kb.Sample
    model: kb.Model
    method: str
    quantities: list[str]
    kind: str | None
    #: The parameters' true values.
    truth: dict[str, float]

    def __str__(self):
        plan = self.sample.plan.scheme
        return f"{self.method} {self.kind or ''} {self.quantities} of {self.model!r}, {plan}"


def _family(rng):
    name = str(rng.choice(sorted(BUILT_IN)))
    plain = BUILT_IN[name]
    wrappers = [name] * 4
    if len(plain.parameters) < 3 and not plain.moving:
        wrappers += [f"cure({name})", f"mixture({name},{name})"]
        if plain.support.positive:
            wrappers += [f"zero_inflated({name})"]
            wrappers += [f"{'bounded' if plain.support.bounded else 'shifted'}({name})"]
    return kb.Model(str(rng.choice(wrappers))).family


def _truth(family, rng):
    truth = {}
    for name, domain in family.domains.items():
        if domain is Domain.POSITIVE:
            truth[name] = rng.uniform(1.8, 3.2)
        else:
            truth[name] = rng.uniform(0.2, 0.4) if domain is Domain.UNIT else rng.uniform(0.1, 0.3)
    if "upper" in truth:
        truth["upper"] += 4
    if family.wrapper == "mixture":  # parts that can be told apart
        name = family.parts[1].names[family.parts[1].family.parameters[-1]]
        name = "mu_2" if "mu_2" in truth else name
        truth[name] = truth[name] + 9 if name == "mu_2" else truth[name] * 8
    return {name: round(float(value), 2) for name, value in truth.items()}


def _plan(family, times, units, rng):
    """A plan with a time limit if some units may never fail."""
    plans = [
        kb.plans.type1(units, times[2]),
        kb.plans.hybrid1(units, units * 3 // 4, times[2]),
        kb.plans.progressive_type1(units, list(times), [2, 2]),
        kb.plans.inspected(2 * units, list(np.linspace(times[0], times[2], 7)), [1] * 6),
    ]
    if not family.has_cure:
        plans += [
            kb.plans.complete(units),
            kb.plans.type2(units, units * 3 // 4),
            kb.plans.progressive(f"1*{units // 4},0*{units // 2}"),
            kb.plans.doubly_censored(units, units * 3 // 4, 2),
        ]
    return plans[rng.integers(len(plans))]


def _covariates(family, middle, rng):
    """The model's keywords, the true coefficients, and the values of the column `x` to test at."""
    target = family.parameters[0]
    options = [({}, {}, None)] * 4 + [
        ({"covariates": f"{target} ~ x"}, {f"{target}_slope_x": 0.2}, [-1, 0, 1]),
        ({"by": "x", "shared": list(family.parameters[1:])}, {}, ["A", "B"]),
    ]
    if family.acts_on_life:
        options += [
            ({"covariates": "x"}, {"slope_x": 0.1}, [-1, 0, 1]),
            ({"covariates": "x"}, {"slope_x_B": 0.1}, ["A", "B"]),
        ]
    if family.acts_on_life == "multiply":
        options += [({"stress": "power(x,2)"}, {"slope_x": -0.5}, [2, f"steps(2,{middle}:3)"])]
    return options[rng.integers(len(options))]


def _prior(value, domain):
    if domain is Domain.POSITIVE:
        return f"gamma(16,{16 / value:.4g})"
    return "beta(3,6)" if domain is Domain.UNIT else f"normal({value},0.5)"


def random_case(seed):
    rng = np.random.default_rng([2026, seed])
    family = _family(rng)
    truth, method = _truth(family, rng), str(rng.choice(METHODS))
    reached = 1 - truth.get("cured", 0)
    shares = truth.get("zeros", 0) + (reached - truth.get("zeros", 0)) * np.array([0.25, 0.5, 0.9])
    times = [float(f"{time:.4g}") for time in family.ppf(shares, **truth)]
    keywords, slopes, levels = _covariates(family, times[1], rng)
    plan = _plan(family, times, 120 if family.wrapper == "mixture" else 40, rng)
    if levels:
        plan = kb.plans.separate("x", dict.fromkeys(levels, plan))
    known = {key: value for key, value in keywords.items() if key != "shared"}
    sample = plan.simulate(kb.Model(family, **known, priors=truth | slopes), seed=rng)
    domains = family.domains | dict.fromkeys(slopes, Domain.REAL)
    priors = {name: _prior(value, domains[name]) for name, value in (truth | slopes).items()}
    at = "[A]" if "by" in keywords else ""
    of_life = [f"R({times[1]})", f"h({times[1]})", f"Q({shares[0]:.3g})"]
    if not family.has_cure:
        of_life += ["mean", "sd", "entropy"][: 2 if family.has_atom else 3]
    quantities = [f"{rng.choice(family.parameters)}{at}", f"{rng.choice(of_life)}{at}"]
    kind = str(rng.choice(KINDS)) if method == "mle" else None
    return Case(
        sample, kb.Model(family, **keywords, priors=priors), method, quantities, kind, truth
    )


def outcome(case):
    """The reasons for what has no answer. Anything that is wrong, or any other error, is raised."""
    options = {"mcmc": {"draws": 200, "tune": 200, "chains": 2}}.get(case.method, {})
    if case.kind in ("bootstrap", "calibrated") or case.method == "cvm":
        options = {"replications": 200}
    try:
        fit = kb.fit(case.sample, case.model, case.method, seed=1, **options)
    except kb.NoEstimateError as error:
        return [str(error)] * len(case.quantities)
    reasons, has_interval = [], case.method not in ("lindley", "tk")
    for quantity in case.quantities:
        try:
            estimate = fit.estimate(quantity, "absolute" if has_interval else "squared")
            assert np.isfinite(estimate), quantity
            if has_interval:
                low, high = fit.interval(quantity, 0.99, *([case.kind] if case.kind else []))
                slack = 1e-9 * abs(estimate)
                assert low <= high, quantity
                if case.kind not in ("bootstrap", "calibrated") and case.method != "cvm":
                    assert low - slack <= estimate <= high + slack, quantity
        except kb.NoEstimateError as error:
            reasons.append(str(error))
    return reasons


if __name__ == "__main__":
    warnings.simplefilter("error")
    timings = []
    for number in range(*map(int, sys.argv[1:])):
        start, drawn = time.process_time(), random_case(number)
        for reason in dict.fromkeys(outcome(drawn)):
            print(f"{number}: {drawn}\n    {reason}")
        timings.append((time.process_time() - start, number, drawn))
    print("\nThe slowest, in seconds:")
    for seconds, number, drawn in sorted(timings, reverse=True)[:10]:
        print(f"{seconds:.1f}  {number}: {drawn}")
