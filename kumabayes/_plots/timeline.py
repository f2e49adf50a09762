"""The test as it ran."""

import numpy as np
from matplotlib.axes import Axes

from kumabayes._data.plans.base import plan_of
from kumabayes._data.sample import FAILED, INTERVAL, LEFT, RIGHT, Sample
from kumabayes._numerics.arrays import quiet
from kumabayes._plots import canvas
from kumabayes._plots.canvas import BLACK, BLUE, GREEN, GREY, PURPLE, RED, plain, thinned
from kumabayes._plots.evidence import Source, evidence_of
from kumabayes._plots.times import named_times, spans_decades, time_axis

_EVENTS = {
    FAILED: ("failed", "x", RED),
    RIGHT: ("removed, working", "o", BLUE),
    LEFT: ("failed earlier", "<", PURPLE),
    INTERVAL: ("failed in between", "s", GREEN),
}
_MARKS = {"time limit": ":", "minimum time": "--", "end of removals": "-."}
_MOST_PARTS = 8


def _once(ax: Axes, label: str) -> str:
    return "" if label in ax.get_legend_handles_labels()[1] else label


def _draw_test(ax: Axes, sample: Sample, start: float, title: str, place: int) -> float:
    """One test's steps and events. Returns the most units that it had at once."""
    ends = np.where(np.isfinite(sample.upper), sample.upper, sample.time)
    codes = np.where(np.isinf(sample.upper), RIGHT, sample.codes)
    held = np.flatnonzero(sample.count)
    late = held[sample.entry[held] != 0]
    rows, when = np.r_[held, late], np.r_[ends[held], sample.entry[late]]
    change = np.r_[-sample.count[held], sample.count[late]]
    # At one age failures leave, then survivors, and then others enter, unless they leave at once.
    turn = np.r_[codes[held] == RIGHT, np.where(sample.entry[late] == ends[late], -1, 2)]
    order = np.lexsort([turn, when])
    rows, when, change = rows[order], when[order], change[order]
    first = sample.units - sample.count[late].sum()
    running, some = first + np.cumsum(change), thinned(len(rows), 2000)
    steps = np.r_[start, np.maximum(when[some], start)], np.r_[first, running[some]]
    colour = canvas.COLOURS[place] if title else GREY
    dash = canvas.DASHES[place % len(canvas.DASHES)]
    ax.step(*steps, where="post", color=colour, ls=dash, linewidth=1, label=plain(title))
    for code, (name, marker, colour) in _EVENTS.items():
        if not len(places := np.flatnonzero((codes[rows] == code) & (change < 0))):
            continue
        places = places[thinned(len(places), 200)]
        x, y = when[places], running[places] - change[places] / 2
        ax.plot(x, y, marker, color=colour, mfc="none", markersize=5, label=_once(ax, name))
        if code == INTERVAL:
            ax.hlines(y, np.maximum(sample.time[rows[places]], start), x, colour, linewidth=1)
    return float(max(first, running.max()))


@quiet
def timeline(source: Source | Sample, ax: Axes | None = None) -> Axes:
    """The units on test over time, with each failure and removal, the plan's times and the stop.

    Under late entry the line rises as units come under observation. Tests that ran apart have a
    line each.

    Args:
        source: An analysis, a fit or a sample.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> ax = kb.plots.timeline(kb.datasets.shasta_progressive(), ax=Figure().add_subplot())
        >>> ax.get_ylabel()
        'units on test'
    """
    sample = source if isinstance(source, Sample) else evidence_of(source).sample
    times, plan = named_times(sample), plan_of(sample)
    tests = plan.parts(sample) if plan else {}
    tests = tests if 0 < len(tests) <= _MOST_PARTS else {"": sample}
    ax = canvas.axes(ax)
    label = time_axis(ax, times, sample.time_unit)
    start = times[0] / 1.5 if spans_decades(times) else min(0.0, times[0], sample.entry.min())
    most = max(
        _draw_test(ax, test, start, title, place)
        for place, (title, test) in enumerate(tests.items())
    )
    marks = [mark for mark in (plan.marks if plan else []) if mark[0] < 3 * times[-1]]
    for time, name in (marks[index] for index in thinned(len(marks), 40)):
        dash, colour = _MARKS.get(name, ":"), BLACK if name in _MARKS else GREY
        ax.axvline(time, color=colour, linestyle=dash, linewidth=1.2, label=_once(ax, name))
    if plan and len(tests) == 1:
        ax.axvline(times[-1], color=BLACK, linewidth=0.7, zorder=1, label="stop")
    ax.set_ylim(0, most * 1.05)
    ax.locator_params(axis="y", integer=True, nbins=5)
    return canvas.finish(ax, label, "units on test")
