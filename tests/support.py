"""What several test modules share."""

import json
from pathlib import Path

import pytest

import kumabayes as kb

DATA = Path(__file__).parent / "data"
OUTSIDE = Path(__file__).parents[2] / "shared" / "outside"
CASES = {case["name"]: case for case in json.loads((DATA / "estimates.json").read_text())}

needs_outside = pytest.mark.skipif(
    not OUTSIDE.is_dir(), reason="the public data sets in ../shared/outside are absent"
)


def reference(name):
    """The sample and the model of a reference case."""
    case = CASES[name]
    sample = kb.Plan(**case["plan"]).observe(case["times"])
    return sample, kb.Model(case["family"], alpha=case["alpha"], beta=case["beta"])
