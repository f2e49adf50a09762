"""The maximum product of spacings: the likelihood of the gaps between the failures."""

import numpy as np

from kumabayes._data.batch import Batch
from kumabayes._data.table import Table
from kumabayes._likelihood.problem import Problem
from kumabayes._likelihood.status import Status, first_failure
from kumabayes._methods.mle import MaximumLikelihood
from kumabayes._numerics.arrays import Array


class MaximumSpacings(MaximumLikelihood):
    """Its standard errors and intervals are those of `mle`, for the product of spacings."""

    def _objective(self, problem: Problem) -> Problem:
        strata = (
            each._replace(table=_spaced(each.table))
            for whole in problem.batch.strata
            for each in whole.split()
        )
        return Problem(problem.model, Batch(tuple(strata)))

    def _status(self) -> Array:
        tables = [stratum.table for stratum in self.problem.batch.strata]
        late = any(t.entry is not None or t.span_entry is not None for t in tables)
        return first_failure(Status.NO_SPACINGS * late, super()._status())


def _spaced(table: Table) -> Table:
    """Each gap is a unit censored in it. Of failures at one time, all but one keep a density."""
    order = np.argsort(np.where(table.failed > 0, table.at, np.inf), axis=1)
    at, failed, right, left = (np.take_along_axis(part, order, axis=1) for part in table[:4])
    columns, distinct = np.arange(at.shape[1]), (failed > 0).sum(axis=1, keepdims=True)
    first, last = (columns == 0) & (distinct > 0), columns == distinct - 1
    gaps = (columns[1:] < distinct) & (at[:, 1:] > at[:, :-1])
    wide = int(gaps.any(axis=0).nonzero()[0].max(initial=-1)) + 1
    # A column with no gap in it still needs two ends.
    lower, upper = (
        np.where(gaps, end, at[:, :1] + step)[:, :wide]
        for end, step in ((at[:, :-1], -0.1), (at[:, 1:], 0.0))
    )
    return Table(
        at,
        failed - np.hstack([first[:, :1], gaps]),
        right + last,
        left + first,
        np.hstack([table.lower, lower]),
        np.hstack([table.upper, upper]),
        np.hstack([table.between, gaps[:, :wide]]),
    )
