"""A group's units, sorted by how each enters the likelihood of a family."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kumabayes._data.batch import Stratum
from kumabayes._model.covariates.coding import Cells
from kumabayes._model.families.family import Family
from kumabayes._numerics.arrays import Array


class Columns(NamedTuple):
    """Arrays of replications × columns. The last columns are the near and far ends of intervals."""

    at: Array
    failed: Array
    #: The units that add to the exposure: failures, and those censored on the family's own side.
    own: Array
    #: The units censored on its other side. On the cdf's, a late entry counts as minus one.
    other: Array
    #: Where the exposure of `own` began, or -∞. None if every unit was seen from new.
    entry: Array | None
    #: Which row of the covariates each column has. None if the model has no covariate or stress.
    pattern: Array | None
    #: Replications × intervals.
    between: Array

    @property
    def cancellation(self) -> Array:
        """An interval's chance is a difference, which loses digits as its ends draw together."""
        spans = self.between.shape[1]
        near, far = self.at[:, -2 * spans : -spans], self.at[:, -spans:]
        ratio = (1 + np.minimum(np.abs(near), np.abs(far))) / np.maximum(np.abs(far - near), 1e-100)
        return np.asarray(np.linalg.norm(self.between * ratio, axis=1))

    @property
    def conjugate(self) -> bool:
        return not self.between.shape[1] and not np.count_nonzero(self.other)


def covariates_of(strata: Sequence[Stratum]) -> Cells:
    """The strata's rows of covariates, one under another, as `columns_of` numbers them."""
    if len(strata) == 1:
        return strata[0].covariates
    return {
        name: np.concatenate([s.covariates[name] for s in strata]) for name in strata[0].covariates
    }


def columns_of(family: Family, strata: Sequence[Stratum], first: int = 0) -> Columns:
    """The columns of one group's strata, whose patterns are numbered from `first`."""
    survival = family.side == "survival"
    points, nears, fars = [], [], []
    for stratum in strata:
        table, pattern, span_pattern = stratum.table, None, None
        if stratum.covariates:
            pattern, span_pattern = (
                np.full(at.shape, first) if own is None else own + first
                for own, at in ((table.pattern, table.at), (table.span_pattern, table.lower))
            )
            first += stratum.patterns
        own, other = (table.right, table.left) if survival else (table.left, table.right)
        entry, span_entry = (table.entry, table.span_entry) if survival else (None, None)
        points.append(_piece(table.at, pattern, table.failed, own + table.failed, other, entry))
        if table.between.shape[1]:
            # A unit in an interval outlasts its near end, but not the gap to the far one.
            near, far = (table.lower, table.upper) if survival else (table.upper, table.lower)
            zero = np.zeros(near.shape)
            piece = _piece(near, span_pattern, zero, table.between, zero, span_entry)
            nears.append(piece._replace(between=table.between))
            fars.append(_piece(far, span_pattern, zero, zero, zero, None))
        if not survival:
            if table.entry is not None:
                points.append(_entries(table.entry, table.failed + own + other, pattern))
            if table.span_entry is not None:
                points.append(_entries(table.span_entry, table.between, span_pattern))
    return _joined([*points, *nears, *fars], axis=1)


def stacked(groups: Sequence[Columns]) -> Columns:
    """Conjugate groups one under another, padded to one width."""
    width = max(group.at.shape[1] for group in groups)

    def padded(group: Columns) -> Columns:
        index = np.minimum(np.arange(width), group.at.shape[1] - 1)
        held = np.arange(width) < group.at.shape[1]
        return Columns(
            group.at[:, index],
            group.failed[:, index] * held,
            group.own[:, index] * held,
            group.other[:, index],
            None if group.entry is None else group.entry[:, index],
            None if group.pattern is None else group.pattern[:, index],
            group.between,
        )

    return _joined([padded(group) for group in groups], axis=0)


def _piece(
    at: Array, pattern: Array | None, failed: Array, own: Array, other: Array, entry: Array | None
) -> Columns:
    if entry is not None:  # a unit last seen at its entry was never exposed
        own, entry = own * (entry < at), np.where(entry < at, entry, -np.inf)
    return Columns(at, failed, own, other, entry, pattern, at[:, :0])


def _entries(entry: Array, units: Array, pattern: Array | None) -> Columns:
    late, zero = np.isfinite(entry), np.zeros(entry.shape)
    latest = entry.max(axis=1, keepdims=True, initial=-np.inf)
    at = np.where(late, entry, np.where(np.isfinite(latest), latest, 0.0))
    return _piece(at, pattern, zero, zero, -units * late, None)


def _joined(pieces: Sequence[Columns], axis: int) -> Columns:
    if len(pieces) == 1:
        return pieces[0]
    entry = None
    if any(piece.entry is not None for piece in pieces):
        entries = [np.full(p.at.shape, -np.inf) if p.entry is None else p.entry for p in pieces]
        entry = np.concatenate(entries, axis)
    at, failed, own, other = (
        np.concatenate(parts, axis) for parts in zip(*(piece[:4] for piece in pieces), strict=True)
    )
    patterns = [piece.pattern for piece in pieces if piece.pattern is not None]
    pattern = np.concatenate(patterns, axis) if patterns else None
    between = np.concatenate([piece.between for piece in pieces], axis)
    return Columns(at, failed, own, other, entry, pattern, between)
