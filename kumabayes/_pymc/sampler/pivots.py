"""Straightening the ridge between a scale of time and the other parameters, for any prior.

A censored test fixes the share that fails by some central time, its pivot, far better than any one
parameter. So NUTS moves the scale relative to the value that leaves z at the pivot unchanged.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kumabayes._data.sample import RIGHT
from kumabayes._numerics.arrays import Array
from kumabayes._pymc.sampler.roles import scale_of
from kumabayes._pymc.sampler.sums import Sums


def pivots(sums: Sums) -> dict[str, Array]:
    """A row for each scale: the mean of its own rows, weighted by their expected failures."""
    found = sums.table("largest")
    del found["floor"]
    tables = [rows for name in ("failed", "right", "left", "between") if (rows := sums.table(name))]
    if not tables:
        return found
    weight = np.concatenate(
        [
            (rows["count"] + rows.get("withdrawn", 0.0)) * -sums.life(rows).term(RIGHT, rows["at"])
            for rows in tables
        ]
    )
    owner, size = np.concatenate([rows["owner"] for rows in tables]), len(found["at"])
    for key in [key for key in found if key == "at" or key.startswith(("term", "offset"))]:
        column = np.concatenate([rows[key] for rows in tables])
        mean = np.bincount(owner, weight * column, size) / np.bincount(owner, weight, size)
        found[key] = np.where(np.isfinite(mean), mean, found[key])
    return found


def covariates_shift(sums: Sums, rows: Mapping[str, Any]) -> Any:
    """The change in a scale that undoes the covariates at its pivot, but for a constant."""
    role = str(scale_of(sums.family))
    life = sums.life(rows, {role: 0.0})
    return rows["per_age"] * life.age(rows["at"]) - life.values[role]


def best_given_others(sums: Sums, rows: Mapping[str, Any]) -> tuple[Any, Any]:
    """The scale's free value that keeps z at its pivot as at the start, and its information."""
    best = rows["centre"]
    if "shift" in rows:
        # A covariate far from 0, such as a year, moves it too far for Newton's method to follow.
        best = best + covariates_shift(sums, rows) - rows["shift"]
    # Newton's method. Where there is a multiplier, log z is linear and one step is exact.
    for _ in range(1 if sums.family.plain.multiplier else 3):
        here = sums.log_z(rows, best)
        rise = sums.log_z(rows, best + rows["step"]) - here
        best = best + rows["step"] * (rows["log_z"] - here) * rise / (rise * rise + 1e-24)
    return best, rows["events"] * (rise * rise + 1e-24) / rows["step"] ** 2
