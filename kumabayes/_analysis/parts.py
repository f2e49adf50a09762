"""A sample cut into its groups, causes and stress levels."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kumabayes._data.batch import Batch, Stratum, row_groups, row_stresses
from kumabayes._data.sample import RIGHT, Sample
from kumabayes._likelihood.problem import Problem
from kumabayes._model.labels import label_of
from kumabayes._model.life import Conditions
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Part(NamedTuple):
    """The units that share one distribution of life."""

    place: Conditions
    sample: Sample
    #: The value of each column that the model reads.
    labels: dict[str, str | float]

    @property
    def title(self) -> str:
        """Such as 'lot A, celsius 80'."""
        return ", ".join(
            f"{column} {value if isinstance(value, str) else label_of(value)}"
            for column, value in self.labels.items()
        )

    def labelled(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        """A frame about this part, led by its labels. One whose name is taken ends in _."""
        frame = frame.copy()
        for place, (column, value) in enumerate(self.labels.items()):
            frame.insert(place, column + "_" * (column in frame), value)
        return frame


def parts(sample: Sample, model: Model, *, causes: bool = True) -> list[Part]:
    """The parts that have units, under a bound model.

    Each cause has every unit, with the failures from other causes as survivors. Without `causes`
    they are kept together, and a life is that to the first failure.
    """
    if not model.columns:
        return [Part(Conditions(), sample, {})]
    groups, names = row_groups(sample, model), [stress.column for stress in model.stresses]
    keys = np.column_stack([groups * bool(model.by), row_stresses(sample, model)])
    keys, which = np.unique(keys, axis=0, return_inverse=True)
    order, found = np.argsort(which.ravel(), kind="stable"), []
    ends = np.cumsum(np.bincount(which.ravel()))[:-1]
    for (index, *stress), rows in zip(keys.tolist(), np.split(order, ends), strict=True):
        if not sample.count[rows].any():
            continue
        some, level = sample.take(rows), dict(zip(names, stress, strict=True))
        if not model.column or (model.causes and not causes):
            found.append(Part(Conditions(None, tuple(level.items())), some, level))
            continue
        for own in range(len(model.groups)) if model.causes else [int(index)]:
            group, alone = model.groups[own], _outliving(some, groups[rows] != own)
            place = Conditions(group, tuple(level.items()))
            found.append(Part(place, alone, {model.column: group, **level}))
    return found


def _outliving(sample: Sample, rows: Array) -> Sample:
    """The sample with these rows as survivors."""
    return sample.replaced(codes=np.where(rows, RIGHT, sample.codes)) if rows.any() else sample


def place_of_stratum(model: Model, stratum: Stratum) -> Conditions:
    columns = (stress.column for stress in model.stresses)
    return Conditions(stratum.group or None, tuple(zip(columns, stratum.stress, strict=True)))


def unknowns(model: Model) -> list[str]:
    """The entries that maximum likelihood estimates."""
    return [name for name in model.priors if model.parameters[name].role is not None]


def fitted_groups(problem: Problem) -> Problem:
    """The problem without the groups that have no MLE, if any others have one."""
    model, peak = problem.model, problem.mle
    if not peak.status[0]:
        return problem
    kept = [g for g in model.groups if not peak.status_of(Conditions(g).needs(model))[0]]
    if not kept:
        return problem
    strata = tuple(stratum for stratum in problem.batch.strata if stratum.group in kept)
    return Problem(model.with_groups(kept), Batch(strata))
