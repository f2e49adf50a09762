"""What a costly option adds to the same work without it, and the hardest small problems."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from workloads import regression, timed

import kumabayes as kb

FLEET = Path(__file__).parents[2] / "docs" / "data" / "fleet.xlsx"
SEVEN = ["weibull", "lognormal", "gamma", "loglogistic", "exponential", "gumbel2", "rayleigh"]


def study(kind):
    model = kb.Model(
        "exponentiated_weibull", **dict.fromkeys(("shape", "scale", "power"), "gamma(12,8)")
    )
    truth = {"shape": 1.5, "scale": 1.5, "power": 1.5}
    options = {"methods": "exact", "intervals": kind, "replications": 20, "seed": 1, "workers": 1}
    return kb.study(kb.plans.type2(30, 24), model, truth=truth, **options)


def process(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)


def ratios(folder):
    rows = regression(1000, 0)
    analyze = [
        "-m",
        "kumabayes",
        "analyze",
        FLEET,
        "--family",
        "weibull",
        "--report",
        folder / "r.html",
    ]
    return {
        "a study of three parameters with `hdi` intervals, over equal tails": (
            lambda: study("hdi"),
            lambda: study("equal_tailed"),
            2,
        ),
        "`compare` of seven families on 1,000 rows, over the same without LOO": (
            lambda: kb.compare(rows, SEVEN, seed=1),
            lambda: kb.compare(rows, SEVEN, loo=False, seed=1),
            20,
        ),
        "`analyze fleet.xlsx --family weibull --report`, over the imports": (
            process(*analyze),
            process("-c", "import scipy.stats, xarray, matplotlib.figure"),
            2.5,
        ),
    }


def small_problems(folder):
    unit_weibull = {"name": "unit_weibull", "cdf": "exp(-theta*(-log(x))^k)", "support": [0, 1]}
    paper = kb.Model(unit_weibull, theta="gamma(2,2)", k="gamma(2,1)")
    priors = {"shape": "gamma(4,2)", "scale": "gamma(4,0.04)"}
    causes = kb.Model("weibull", causes="mode", **priors)
    two = kb.Model("weibull", causes="mode", shape={"a": 1, "b": 3}, scale=100)
    returns = kb.plans.complete(25).simulate(two, seed=1)
    few = regression(24, 1)
    few = kb.Sample(few.time, few.status, columns=few.columns | {"lot": ["A", "B"] * 12})
    gamma = kb.Model(
        "gamma", by="lot", stress="linear(x0,0)", shape="gamma(4,2)", rate="gamma(2,100)"
    )
    parts = {"shape_1": 1.5, "scale_1": 100, "shape_2": 5, "scale_2": 900, "weight_1": 0.3}
    mixed = kb.plans.complete(100).simulate("mixture(weibull,weibull)", **parts, seed=1)
    return {
        "the posterior sd of `sd`, for a unit Weibull": lambda: kb.fit(
            kb.datasets.fibre(), paper
        ).sd("sd"),
        "`analyze` of `sd` by `mcmc`, with two causes": lambda: kb.analyze(
            returns, causes, "sd", methods="mcmc", seed=1
        ),
        "`predict_point` under `al_bayyati(1)`, for a gamma with groups and a stress": lambda: (
            kb.fit(few, gamma, seed=1).predict_point(1, 5, loss="al_bayyati(1)", group="A")
        ),
        "the report of a mixture of two Weibulls, on 100 units": lambda: kb.analyze(
            mixed, kb.Model("mixture(weibull,weibull)"), seed=1
        ).report(folder / "r.html"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        print("\n| work | seconds | without | ratio | at most | |\n|---|--:|--:|--:|--:|---|")
        for name, (work, plain, target) in ratios(Path(scratch)).items():
            work(), plain()
            (seconds, _), (without, _) = timed(work, 3), timed(plain, 3)
            verdict = "met" if seconds / without <= target else "MISSED"
            figures = f"{seconds:.2g} | {without:.2g} | {seconds / without:.2g}"
            print(f"| {name} | {figures} | {target} | {verdict} |", flush=True)
        print("\n| work | seconds |\n|---|--:|")
        for name, work in small_problems(Path(scratch)).items():
            print(f"| {name} | {timed(work)[0]:.2g} |", flush=True)
