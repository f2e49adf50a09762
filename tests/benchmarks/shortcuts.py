"""What each Chebyshev shortcut gains. One that gains little should be deleted."""

import statistics
from unittest import mock

from workloads import full_study, single_mle, timed, weibull_sample

SAMPLE = weibull_sample()
TURNS = 5


#: The shortcut: what turns it off, the work, and the runs in one turn.
SHORTCUTS = {
    "the maximum of one small sample, from a polynomial": (
        ("kumabayes._likelihood.search.optimum_near", lambda *_: None),
        lambda: single_mle(SAMPLE),
        200,
    ),
    "log L near each peak, in a study of four methods": (
        ("kumabayes._likelihood.posterior._MANY", float("inf")),
        lambda: full_study(2000, workers=1),
        1,
    ),
}


def gain(switch, work, runs):
    used, _ = timed(work, runs)
    with mock.patch(*switch):
        return timed(work, runs)[0] / used


if __name__ == "__main__":
    print("\n| shortcut | time without it, over the time with it |\n|---|--:|")
    for name, case in SHORTCUTS.items():
        print(f"| {name} | {statistics.median(gain(*case) for _ in range(TURNS)):.2g} |")
