"""How many of a sample's survivors will fail, by an age or within a further time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kumabayes._analysis.drawing import parameter_draws
from kumabayes._analysis.parts import Part, parts
from kumabayes._analysis.prediction.future import flattened, log_hazard_between
from kumabayes._data.sample import INTERVAL, RIGHT, Sample
from kumabayes._display.progress import progress
from kumabayes._likelihood.status import Status
from kumabayes._methods.base import Estimator
from kumabayes._methods.mle import MaximumLikelihood
from kumabayes._model.errors import InputError, NoEstimateError
from kumabayes._model.life import Conditions, conditions_of
from kumabayes._model.losses import Squared
from kumabayes._model.model import Model
from kumabayes._model.quantities import Differenced
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array, Values, blocks, quiet

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWS, _FEWEST_DRAWS, _BINOMIALS = 100_000, 2000, 10**7
#: With more groups than this, a posterior mean comes from the draws.
_MOST_INTEGRALS = 12


class Count(NamedTuple):
    """How many of `units` survivors fail: the mean, and an equal-tailed interval."""

    mean: float
    lower: int
    upper: int
    units: int

    def to_frame(self) -> "pd.DataFrame":
        """One row, with these four columns."""
        import pandas as pd

        return pd.DataFrame([self._asdict()])


@dataclass(frozen=True, eq=False)
class Failures(Differenced):
    """The expected number that fail of some survivors, each between two coordinates."""

    may_vanish = True
    __eq__, __hash__ = object.__eq__, object.__hash__
    place: Conditions
    #: Stresses × survivors.
    levels: Array
    starts: Array
    ends: Array
    counts: Array

    def needs(self, model: Model) -> frozenset[str]:
        return self.place.needs(model) | {stress.slope for stress in model.stresses}

    def range(self, model: Model) -> tuple[float, float]:
        return 0.0, float(self.counts.sum())

    def log_values(self, model: Model, values: Values) -> Array:
        return np.log(self.total(model, values, lambda chances: chances @ self.counts))

    def total(self, model: Model, values: Values, of: Callable[[Array], Array]) -> Array:
        """For each set of parameters, what `of` makes of the survivors' chances of failing."""
        flat, shape = flattened(values, self.needs(model))
        found = np.empty(int(np.prod(shape)))
        for block in blocks(len(found), len(self.starts), 2**17):
            some = {name: value[block, None] for name, value in flat.items()}
            shift = np.asarray(model.log_life_factor(some, list(self.levels)))
            life = self.place.life(model, some)
            log = log_hazard_between(life, self.starts - shift, self.ends - shift)
            found[block] = of(-np.expm1(-np.exp(log)))
        return found.reshape(shape)


def survivors(sample: Sample) -> tuple[Array, Array]:
    """Each time at which units were withdrawn, and their number."""
    right = (sample.codes == RIGHT) | ((sample.codes == INTERVAL) & np.isinf(sample.upper))
    rows = right & (sample.count > 0)
    times, group = np.unique(sample.time[rows], return_inverse=True)
    return times, np.bincount(group, sample.count[rows], len(times)).astype(np.int64)


@quiet
def predicted_count(
    estimator: Estimator,
    sample: Sample,
    span: float,
    prob: float,
    group: str | None,
    *,
    further: bool,
) -> Count:
    """The survivors that fail by the age `span`, or if `further`, within it of their own age."""
    model, units, certain = estimator.problem.model, 0, 0
    support, exposed = model.family.support, []

    def horizon(ages: Array) -> Array:
        return np.asarray(span + ages * further)

    for part in _chosen(sample, model, group):
        ages, counts = survivors(part.sample)
        ends = horizon(ages)
        doomed = ends >= support.high
        units, certain = units + int(counts.sum()), certain + int(counts[doomed].sum())
        if (some := ~doomed & (ends > np.maximum(ages, support.low))).any():
            exposed.append((part.place, ages[some], counts[some]))
    if not exposed:
        return Count(float(certain), certain, certain, units)

    def cohorts(panels: int, nodes: int) -> list[Failures]:
        alike: dict[str | None, list[Array]] = {}
        for place, every_age, every_count in exposed:
            ages, counts = _condensed(support, every_age, every_count, panels, nodes)
            alike.setdefault(place.group, []).append(
                np.array(np.broadcast_arrays(ages, counts, *place.levels(model)))
            )
        found = []
        for name, pieces in alike.items():
            rows = np.hstack(pieces)
            starts, ends = support.coordinate(rows[0]), support.coordinate(horizon(rows[0]))
            found.append(Failures(Conditions(name), rows[2:], starts, ends, rows[1]))
        return found

    mean, rng = float(certain), np.random.default_rng(estimator.seed)
    smooth, binned = cohorts(8, 5), cohorts(128, 1)
    width = max(sum(len(cohort.counts) for cohort in binned), 3 * len(model.parameters))
    size = max(_FEWEST_DRAWS, min(_MOST_DRAWS, _BINOMIALS // width))
    classical = isinstance(estimator, MaximumLikelihood)
    if isinstance(estimator, MaximumLikelihood) and not further:
        drawn = {name: np.full(size, value) for name, value in estimator.peak.values.items()}
    else:
        drawn = parameter_draws(estimator, size, rng)
    totals = np.full(size, float(certain))
    with progress("Counting failures", total=len(smooth)) as advance:
        for cohort, simulated in zip(smooth, binned, strict=True):
            if classical or len(smooth) <= _MOST_INTEGRALS or not _has(drawn, cohort.needs(model)):
                value, status = estimator.estimate(cohort, Squared())
                if status[0]:
                    raise NoEstimateError(f"The count: {estimator.problem.reason(status[0])}")
                mean += float(value[0])
            else:
                mean += float(np.exp(cohort.log_values(model, drawn)).mean())
            if not _has(drawn, cohort.needs(model)):
                raise NoEstimateError(f"The count has no interval. {Status.IMPROPER.reason}")
            totals += simulated.total(model, drawn, partial(_simulated, rng, simulated.counts))
            advance()
    lower, upper = np.quantile(totals, [(1 - prob) / 2, (1 + prob) / 2], method="inverted_cdf")
    return Count(mean, int(lower), int(upper), units)


def _chosen(sample: Sample, model: Model, group: str | None) -> list[Part]:
    found = parts(sample, model, causes=False)
    if group is None:
        return found
    if not model.by:
        raise InputError("group= picks the survivors of one group, so it needs a model with by=.")
    wanted = conditions_of(model, group).group
    return [part for part in found if part.place.group == wanted]


def _has(drawn: dict[str, Array], names: frozenset[str]) -> bool:
    return all(name in drawn and not np.isnan(drawn[name]).any() for name in names)


def _simulated(rng: np.random.Generator, counts: Array, chances: Array) -> Array:
    return np.asarray(np.sum(rng.binomial(np.rint(counts).astype(np.int64), chances), axis=1))


def _condensed(
    support: Support, ages: Array, counts: Array, panels: int, nodes: int
) -> tuple[Array, Array]:
    """Fewer ages that give the same sum of any smooth function, so a fleet costs no more than 400.

    Panels are narrow in age, in its coordinate and in rank. Each keeps the nodes and the weights
    of the Gauss rule of its own ages.
    """
    if len(ages) <= 3 * panels * nodes:
        return ages, counts
    at = support.coordinate(ages)
    new = int(at[0] == -np.inf)
    keys = ages[new:], at[new:], np.arange(len(ages) - new)
    cuts = np.unique([np.searchsorted(k, np.linspace(k[0], k[-1], panels + 1)[:-1]) for k in keys])
    rules = [
        _gauss_rule(points, weights, nodes)
        for points, weights in zip(
            np.split(at, cuts + new), np.split(counts, cuts + new), strict=True
        )
    ]
    points, weights = np.hstack(rules)
    return support.time(points), weights


def _gauss_rule(points: Array, weights: Array, nodes: int) -> Array:
    """Golub and Welsch's rule for a discrete measure, as (nodes, weights)."""
    if len(points) <= nodes:
        return np.array([points, weights])
    powers = np.polynomial.legendre.legvander(
        np.interp(points, points[[0, -1]], [-1, 1]), nodes - 1
    )
    basis = np.linalg.qr(powers * np.sqrt(weights)[:, None])[0]
    at, vectors = np.linalg.eigh(basis.T * points @ basis)
    return np.array([at, weights.sum() * vectors[0] ** 2])
