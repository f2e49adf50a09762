"""The probability plot, on paper that makes the fit a straight line."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from kumabayes._display.grid import counted, percent
from kumabayes._model.errors import NoEstimateError, choice
from kumabayes._model.life import Conditions
from kumabayes._model.model import Model
from kumabayes._model.naming import sources_of
from kumabayes._model.quantities import Entry
from kumabayes._model.quantities.named import named
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.namespace import xp
from kumabayes._plots import canvas
from kumabayes._plots.canvas import plain, symbol
from kumabayes._plots.evidence import Band, Evidence, Source, evidence_of
from kumabayes._plots.lifetime import NO_POINTS
from kumabayes._plots.series import Series, View, failures_in, view_of

#: From the log of the cumulative hazard to a height.
Paper: TypeAlias = Callable[[Array], Array]


def _log_failed(log: Array) -> Array:
    return value_of(xp.log_other_tail(log))


_PAPERS: dict[str, tuple[str, Paper]] = {
    "weibull": ("Weibull", lambda log: log),
    "lognormal": ("lognormal", lambda log: -special.ndtri_exp(-np.exp(log))),
    "loglogistic": ("loglogistic", lambda log: _log_failed(log) + np.exp(log)),
    "gumbel2": ("Fréchet", lambda log: -np.log(-_log_failed(log))),
}
#: These are Weibulls of a known shape.
_WEIBULLS = ("exponential", "rayleigh")
_FITTED = "fitted"
#: The shares that may have a tick, the most wanted first.
_TICKS = [0.1, 0.5, 0.9, *(10.0**-power for power in range(2, 17)), 0.99, 0.999, 0.3, 0.7]
_TICKS += [step * 10.0**-power for step in (5, 2) for power in range(1, 17)] + [0.95, 0.8, 0.9999]


def paper_of(evidence: Evidence) -> str:
    family = evidence.family
    name = "weibull" if family.name in _WEIBULLS else family.name
    return name if family.built_in and name in _PAPERS else _FITTED


def _straightening(times: Array, logs: Array) -> Paper:
    """The paper on which one curve is the diagonal. Past the curve's ends it is Weibull's."""
    rising = np.isfinite(logs) & (np.abs(logs) < 700)
    logs, first = np.unique(logs[rising], return_index=True)
    if len(logs) < 2:
        raise NoEstimateError("The fit does not change over the times of the data.")
    heights = np.log(times[rising][first])
    below, above = (np.diff(heights) / np.diff(logs))[[0, -1]]

    def paper(log: Array) -> Array:
        beyond = below * np.minimum(log - logs[0], 0) + above * np.maximum(log - logs[-1], 0)
        return np.asarray(np.interp(log, logs, heights) + beyond)

    return paper


def _figure(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    text = f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}"
    return text.replace("-", "−")


def _parameters(evidence: Evidence, group: str | None) -> Iterator[str]:
    """A group's own parameters with their values, or with no group the common ones."""
    model, family = evidence.model, evidence.family
    own = (*family.parameters, *family.derived)
    for name in (name for name in Model(family).headline if name in own):
        if bool(sources_of(family, name) & set(model.varying)) == (group is not None):
            value = evidence.centre(named(name, Conditions(group)).checked(model))
            yield f"{symbol(name)} {_figure(value)}"
    for law in model.stresses if group is None else ():
        yield f"{plain(law.slope)} {_figure(evidence.centre(Entry(law.slope)))}"


def _label(view: View, series: Series) -> str:
    """Its name, its own parameters and its counts."""
    group = series.place.group
    once = sum(each.place.group == group for each in view.series) == 1
    own = [*_parameters(view.evidence, group)] if group and once else []
    tally = [f"{series.failures:,} of {series.sample.units:,} failed"] if series.sample else []
    details = ", ".join(own + tally)
    return plain(series.title, 24) + f": {details}" * bool(details)


def _key(view: View) -> str:
    """The common parameters, and the counts."""
    sample, failures = view.sample, failures_in(view.sample)
    lines = [*_parameters(view.evidence, None), counted(failures, "failure")]
    lines += [counted(sample.units - failures, "survivor")] * (sample.units > failures)
    lines += [f"{int(sample.count[sample.entry > 0].sum()):,} entered late"] * sample.late
    return "\n".join(lines)


def _rule(ax: Axes, paper: Paper, low: float, high: float) -> None:
    ticks: dict[float, str] = {}
    for share, height in zip(_TICKS, paper(np.log(-np.log1p(-np.array(_TICKS)))), strict=True):
        if low <= height <= high and all(abs(height - t) > (high - low) / 13 for t in ticks):
            ticks[height] = percent(share)
    ax.set_yticks(sorted(ticks), [ticks[height] for height in sorted(ticks)])
    ax.set_ylim(low, high)
    ax.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)


@quiet
def probability(
    source: Source, ax: Axes | None = None, *, group: str | None = None, paper: str | None = None
) -> Axes:
    """The failures and the fit with its band, the parameters and the counts, on the family's paper.

    `paper` is `weibull`, `lognormal`, `loglogistic`, `gumbel2` or `fitted`. The last is the default
    for a family that has no paper: its shares are spaced so that the fit is straight, or that of
    the group with the most failures. `group` picks one group or cause.
    """
    view = view_of(evidence := evidence_of(source).as_answered, group)
    name = paper_of(evidence) if paper is None else choice("paper", paper, [*_PAPERS, _FITTED])
    points = view.each(Series.positions)
    logs = np.log(np.hstack([hazard for _, hazard in points.values()]))
    if not len(logs := logs[np.isfinite(logs)]):
        raise NoEstimateError(NO_POINTS)
    # The axis reaches 10% where it fairly can, since B10 is what a reader looks for.
    ends = np.array([min(logs.min() - 0.7, -2.5), max(logs.max() + 0.4, min(-2.0, logs.max() + 4))])
    times = _times(view, np.hstack([time for time, _ in points.values()]), ends)
    bands = view.each(lambda series: series.hazard_by(times))
    if name == _FITTED:
        fullest = max(bands, key=lambda series: series.failures)
        title, height = _FITTED, _straightening(times, bands[fullest].middle)
    else:
        title, height = _PAPERS[name]
    ax = canvas.axes(ax)
    for series, (time, hazard) in points.items():
        if series in bands:
            band = Band(*np.clip(height(np.clip(bands[series], -1e3, 30)), -1e3, 1e3))
            view.draw(ax, series, times, band, named=False)
        # The failures from any cause are already there, under their own causes.
        marker = series.marker * bool(
            len(time) and (series.place.group or not evidence.model.causes)
        )
        if marker:
            label = "failures" * (not series.title)
            ax.plot(time, height(np.log(hazard)), marker, color=series.ink, ms=3.5, label=label)
        if series.title:
            ax.plot(
                [], [], marker + series.dash, color=series.colour, ms=4, label=_label(view, series)
            )
    view.name_bands(ax)
    canvas.scale(ax, "x", log=True)
    ax.set_xlim(times[0], times[-1])
    _rule(ax, height, *height(ends))
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 2}
    ax.text(0.03, 0.97, _key(view), transform=ax.transAxes, va="top", size="small", bbox=box)
    columns = 1 if evidence.model.column else 2 if view.series[0].title else 3
    return canvas.finish(
        ax, f"{view.axis} (log scale)", f"share failed ({title} scale)", columns=columns
    )


def _times(view: View, failed: Array, ends: Array) -> Array:
    """A grid over the failures, and on to where each fit leaves the plot, within reason."""
    failed, support = failed[failed > 0], view.evidence.family.support
    failed = failed if len(failed) else view.times
    shares = np.clip(-np.expm1(-np.exp(ends)), 1e-300, 1 - 1e-15)
    low, high = np.log([failed.min(), failed.max()])
    room = high - low or 1.0
    reach = [low - room / 25, high + room / 25]
    for series, band in view.each(lambda series: series.time_to(shares)).items():
        far = 1.5 * room if series.sample else 50
        reach += np.clip(np.log(band.middle), low - far / 3, high + far).tolist()
        if view.moved:  # the doubt of the move may dwarf the spread of the data
            reach += np.clip(np.log(band[::2]).mean(axis=1), low - 5, high + 5).tolist()
    grid = np.exp(np.linspace(max(np.nanmin(reach), -700), min(np.nanmax(reach), 700), 160))
    inset = 1e-9 * (support.high - support.low) if support.bounded else 0.0
    return np.unique(np.clip(grid, support.low + inset * bool(support.low), support.high - inset))
