"""Time and peak memory as the work grows. Each line is a process of its own."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from workloads import full_study, mle_study, timed

import kumabayes as kb


def rows(size, family):
    def work(_):
        rng = np.random.default_rng(1)
        lives = getattr(kb.families, family).ppf(rng.random((2, size)), 3, 2)
        sample = kb.Sample(lives.min(axis=0), np.where(lives[0] < lives[1], "failed", "right"))
        methods = ["mle", "exact", "lindley", "tk"]
        return timed(lambda: kb.analyze(sample, kb.Model(family), methods=methods))[0]

    return work


def on_dask(settings):
    def work(_):
        import dask
        from distributed import Client, LocalCluster

        dask.config.set(settings)
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            return timed(lambda: full_study(100_000, scheduler=client))[0]

    return work


def with_report(runs):
    def work(folder):
        def once():
            analysis = kb.analyze(kb.datasets.shasta_progressive(), kb.Model("kumaraswamy"), seed=1)
            analysis.report(folder / "report.html")

        return [timed(once)[0] for _ in range(runs)][-1]

    return work


WORK = {
    **{
        f"{size:,} rows, {family}, four analytic methods": rows(size, family)
        for family in ("kumaraswamy", "gumbel2")
        for size in (10**4, 10**5, 10**6)
    },
    "100,000 replications of `mle`": lambda _: timed(lambda: mle_study(10**5, workers=1))[0],
    "1,000,000 replications of `mle`": lambda _: timed(lambda: mle_study(10**6, workers=1))[0],
    "10,000 replications of four methods": lambda _: timed(lambda: full_study(workers=1))[0],
    "100,000 replications of four methods": lambda _: timed(lambda: full_study(10**5, workers=1))[
        0
    ],
    "the same on two cores": lambda _: timed(lambda: full_study(10**5, workers=2))[0],
    "the same on two Dask workers": on_dask({}),
    "the same without Dask's memory trimming": on_dask(
        {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    ),
    "`analyze` and its report, first ever": with_report(1),
    "the same in a later process": with_report(1),
    "the same again in that process": with_report(2),
}

if __name__ == "__main__" and len(sys.argv) > 1:
    seconds = WORK[sys.argv[1]](Path(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"| {sys.argv[1]} | {seconds:.3g} | {megabytes:.0f} |")
elif __name__ == "__main__":
    print("\n| work | seconds | peak MB of the main process |\n|---|--:|--:|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        empty_cache = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for name in WORK:
            subprocess.run([sys.executable, __file__, name, folder], env=empty_cache, check=True)
