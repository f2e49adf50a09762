"""The lives that a plot draws: one sample's, or those of its groups, causes and stress levels."""

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kumabayes._analysis.nonparametric.curves import plotting_positions, survival_curve
from kumabayes._analysis.parts import parts
from kumabayes._data.batch import row_stresses
from kumabayes._data.sample import FAILED, Sample
from kumabayes._display.grid import percent
from kumabayes._model.errors import NoEstimateError
from kumabayes._model.life import Conditions, Life, conditions_of
from kumabayes._numerics.arrays import Array, Number
from kumabayes._numerics.jets import value_of
from kumabayes._plots import canvas, times
from kumabayes._plots.canvas import BLACK, BLUE, COLOURS, DASHES, MARKERS, plain
from kumabayes._plots.evidence import Band, Evidence

MOST_SERIES = 7
#: With more curves than this, their bands would hide each other.
_MOST_BANDS = 4


def failures_in(sample: Sample) -> int:
    return sample.units - sample.totals["right"] - int(sample.count[np.isinf(sample.upper)].sum())


class Series:
    """Life at one place, with the units that were watched there, if any were."""

    def __init__(
        self, evidence: Evidence, place: Conditions, sample: Sample | None, title: str
    ) -> None:
        self.evidence, self.place, self.sample, self.title = evidence, place, sample, title
        self.needs, self.support = place.needs(evidence.model), evidence.family.support
        self.colour, self.dash, self.marker = BLUE, "-", "o"

    @property
    def ink(self) -> str:
        """The colour of its data."""
        return self.colour if self.title else BLACK

    @property
    def failures(self) -> int:
        return failures_in(self.sample) if self.sample else 0

    def band_of(self, function: Callable[[Life], Number]) -> Band:
        model = self.evidence.model
        return self.evidence.band(self.needs, lambda v: function(self.place.life(model, v)))

    def hazard_by(self, time: Array) -> Band:
        """The log of the cumulative hazard."""
        at = self.support.coordinate(time)[:, None]
        return self.band_of(lambda life: life.log_cumulative_hazard(at))

    def time_to(self, shares: Array) -> Band:
        """The times by which these shares have failed."""
        ends = self.band_of(lambda life: life.quantile(shares[:, None]))
        return Band(*map(self.support.time, ends))

    @cached_property
    def fitted(self) -> tuple[str, Life]:
        name, values = self.evidence.fitted(self.needs)
        return name, self.place.life(self.evidence.model, values)

    @property
    def _entry(self) -> float:
        assert self.sample
        return float(self.sample.entry[self.sample.count > 0].min())

    def unwatched(self, life: Life | None = None) -> float:
        """The hazard before the earliest entry, of which the data say nothing: the model's."""
        if self._entry <= self.support.low:
            return 0.0
        if life is None:
            return float(np.exp(self.hazard_by(np.array([self._entry])).middle[0]))
        log = life.log_cumulative_hazard(self.support.coordinate(np.array([self._entry])))
        return float(np.exp(value_of(log))[0])

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The nonparametric curve, which is conditional on life to the earliest entry."""
        assert self.sample
        return survival_curve(self.sample, prob=self.evidence.prob)

    def positions(self, life: Life | None = None) -> tuple[Array, Array]:
        """Failure times, thinned, and the cumulative hazard at which each is plotted."""
        if not self.sample or not self.failures:
            return np.empty(0), np.empty(0)
        found, sample = plotting_positions(self.sample), self.sample
        time, hazard = found.time.to_numpy(), -np.log1p(-found.empirical.to_numpy())
        timed = sample.totals["failed"] == self.failures
        if sample.late and timed and len(time) < len(np.unique(sample.failures)):
            time, hazard = _nelson_aalen(sample)
        some = canvas.thinned(len(time))
        return time[some], hazard[some] + self.unwatched(life)


def _nelson_aalen(sample: Sample) -> tuple[Array, Array]:
    """Mid-step hazards. Unlike Kaplan-Meier's curve, they go on after all at risk have failed."""
    failed = (sample.codes == FAILED) & (sample.count > 0)
    time, step = np.unique(sample.time[failed], return_inverse=True)

    def before(ages: Array) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(time, ages, "right"), sample.count, len(time)))

    entered = np.minimum(sample.entry, np.nextafter(sample.time, -1))
    running = before(entered)[: len(time)] - before(sample.time)[: len(time)]
    rise = np.bincount(step, sample.count[failed]) / running
    return time, np.cumsum(rise) - rise / 2


def moved_to_use(evidence: Evidence, keep: str | None = None) -> Sample:
    """The sample as the fit would have it at the use level of each stress, but for `keep`."""
    sample, model, support = evidence.sample, evidence.model, evidence.family.support
    shift, columns = np.zeros(len(sample)), dict(sample.columns)
    for law, levels in zip(model.stresses, row_stresses(sample, model).T, strict=True):
        if law.column != keep:
            slope = evidence.band([law.slope], lambda values, name=law.slope: values[name])  # type: ignore[misc]
            shift += slope.middle[0] * law.load(levels)
            columns[law.column] = np.full(len(sample), law.use)
    time, upper, entry = (
        support.time(support.coordinate(part) - shift)
        for part in (sample.time, sample.upper, sample.entry)
    )
    upper = np.where(np.isinf(sample.upper), np.inf, upper)
    return Sample.unchecked(
        time, sample.codes, sample.count, upper, entry * (sample.entry > 0), columns
    )


class View(NamedTuple):
    """What one plot of life shows."""

    evidence: Evidence
    sample: Sample
    series: list[Series]
    #: The name of the time axis.
    axis: str

    @property
    def alone(self) -> bool:
        return len(self.series) == 1

    @property
    def moved(self) -> bool:
        """Whether the data were moved to the use level."""
        return self.sample is not self.evidence.sample

    @property
    def times(self) -> Array:
        """Those of the data, and the median of any life that has no data."""
        seen = times.named_times(self.sample)
        for series in (each for each in self.series if each.sample is None):
            with contextlib.suppress(NoEstimateError):
                reached = series.time_to(np.array([0.5])).middle
                seen = np.union1d(seen, reached[(reached > 1e-300) & (reached < 1e300)])
        return seen

    def grid(self, *, log: bool = False) -> Array:
        return times.time_grid(self.sample, self.evidence.family.support, self.times, log=log)

    def time_axis(self, ax: Axes) -> str:
        return times.time_axis(ax, self.times, self.axis)

    def each(self, work: Callable[[Series], Any]) -> dict[Series, Any]:
        """Some work on each life that has an estimate. If none has, the reason is raised."""
        found, reasons = {}, []
        for series in self.series:
            try:
                found[series] = work(series)
            except NoEstimateError as error:
                reasons.append(error)
        if not found:
            raise reasons[0]
        return found

    @property
    def _banded(self) -> list[Series]:
        """The lives whose bands are drawn: all if they are few, or else the one that sums up."""
        whole = [each for each in self.series if each.colour == BLACK]
        return whole or (self.series if len(self.series) <= _MOST_BANDS else [])

    @property
    def _level(self) -> str:
        evidence = self.evidence
        return f"{percent(evidence.prob)} {'credible' if evidence.bayesian else 'Wald'} band"

    def draw(self, ax: Axes, series: Series, x: Array, band: Band, *, named: bool = True) -> None:
        """A curve, with its band where there is room."""
        label = plain(series.title) * named if series.title else self.evidence.centre_name
        ax.plot(x, band.middle, color=series.colour, linestyle=series.dash, label=label)
        if series in self._banded:
            alpha, label = (0.12, "") if series.title else (0.2, self._level)
            ax.fill_between(x, *band[::2], color=series.colour, alpha=alpha, lw=0, label=label)

    def name_bands(self, ax: Axes) -> None:
        """End the legend with one entry for the bands of named lives."""
        if any(each.title for each in self._banded):
            ax.fill_between([], [], color=BLACK, alpha=0.12, linewidth=0, label=self._level)


def view_of(evidence: Evidence, group: str | None = None) -> View:
    """Each part of the sample, with life at the use level and until the first failure.

    Too many stress levels are moved to the use level, and of too many groups those with the most
    failures are kept.
    """
    model, sample, found, axis = evidence.model, evidence.sample, evidence.parts, "time"
    chosen = conditions_of(model, group).group
    if model.stresses and sum(chosen in (None, part.place.group) for part in found) > MOST_SERIES:
        sample, axis = moved_to_use(evidence), "time, moved to the use level"
        found = [
            part._replace(labels={k: v for k, v in part.labels.items() if k == model.column})
            for part in parts(sample, model)
        ]
    series = [
        Series(evidence, part.place, part.sample, part.title)
        for part in found
        if chosen in (None, part.place.group)
    ] or [Series(evidence, Conditions(chosen), None, f"{model.column} {chosen}")]
    if len(series) > MOST_SERIES:
        axis += f", in {MOST_SERIES} of {len(series):,} groups"
        kept = sorted(series, key=lambda each: -each.failures)[:MOST_SERIES]
        series = [each for each in series if each in kept]
    if not series[0].title:
        return View(evidence, sample, series, axis)
    for place, each in enumerate(series):
        each.colour, each.marker = COLOURS[place], MARKERS[place]
        each.dash = DASHES[place % len(DASHES)]
    use = Conditions(chosen, tuple((law.column, law.use) for law in model.stresses))
    if (chosen or not model.by) and not any(each.place == use for each in series):
        moved = sample is not evidence.sample
        watched = None if model.stresses and not moved else sample
        words = ["any cause"] * bool(model.causes and not chosen) + ["use level"] * bool(
            use.stress and not moved
        )
        series.append(Series(evidence, use, watched, ", ".join(words)))
        series[-1].colour, series[-1].marker = BLACK, "."
    return View(evidence, sample, series, axis)
