"""The reference cases for wrappers, families on the whole line, and covariates."""

import json

import numpy as np
from support import DATA

import kumabayes as kb
from kumabayes._data.batch import Batch
from kumabayes._data.table import Table
from kumabayes._likelihood.problem import Problem

LIVES = {case["name"]: case for case in json.loads((DATA / "lives.json").read_text())}


def names_needing(*parts):
    return [name for name, case in LIVES.items() if case["needs"] in parts]


def sample_and_model(name):
    case = LIVES[name]
    rows = [[*row, None, None][:5] for row in case["rows"]]
    time, status, count, upper, entry = zip(*rows, strict=True)
    upper = [np.nan if end is None else end for end in upper]
    entry = [age or 0 for age in entry]
    sample = kb.Sample(time, status, count, upper, entry=entry, columns=case.get("columns"))
    return sample, kb.Model(case["family"], **case["model"])


def complete_samples(times, family):
    """A batch with a replication for each row of times."""
    model = kb.Model(family)
    at = model.family.support.coordinate(np.sort(times, axis=1))
    return Problem(model, Batch.of(Table.without_intervals(at, np.ones_like(at), 0 * at, 0 * at)))
