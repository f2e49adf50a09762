"""Files that are easy to misread, from the command line's flags to the sample."""

import argparse
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import kumabayes as kb
from kumabayes._cli.reading import add_reading_flags, read_sample
from kumabayes._reading.sheet import OPTION_KEYS

INPUTS = Path(__file__).parents[1] / "fixtures" / "inputs"
HARD = INPUTS / "hard"
CASES = [
    case | {"file": f"../{folder}/{case['file']}"}
    for folder in ("hard", "guessed")
    for case in json.loads((INPUTS / folder / "cases.json").read_text(encoding="utf-8"))
]


def read(file, flags="", columns=(), **defaults):
    parser = argparse.ArgumentParser()
    add_reading_flags(parser)
    arguments = parser.parse_args([str(HARD / file), *shlex.split(flags)])
    return read_sample(arguments, columns, defaults=defaults)


def weibull_fit(sample):
    """The shape and the scale, by SciPy alone."""

    def cost(logs):
        life = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        ways = [life.logpdf(sample.time), life.logsf(sample.time), life.logcdf(sample.time)]
        with np.errstate(divide="ignore"):
            ways.append(np.log(life.sf(sample.time) - life.sf(sample.upper)))
        return -sample.count @ (np.choose(sample.codes, ways) - life.logsf(sample.entry))

    start = [0, np.log(sample.time.mean())]
    return np.exp(optimize.minimize(cost, start, method="BFGS", jac="3-point", tol=1e-9).x)


def cases(key):
    chosen = [case for case in CASES if case[key] is not None]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["file"])


@cases("flags")
def test_flags_give_the_right_fit_and_no_warning(case):
    sample = read(case["file"], case["flags"] + " --strict")
    digits = 2e-4 if "guessed" in case["file"] else 1e-5
    assert weibull_fit(sample) == pytest.approx([case["alpha"], case["scale"]], rel=digits)


@cases("doubt")
def test_without_flags_the_cause_is_named(case):
    with pytest.raises(kb.InputError) as refusal:
        kb.fit(read(case["file"], "--strict"), kb.Model("weibull"), "mle")
    assert case["doubt"] in str(refusal.value).replace(case["file"], "")


def test_a_doubt_is_printed_and_kept(capsys):
    (doubt,) = read("unnamed_count.csv").origin.doubts
    assert "--count 'Anz'" in doubt
    assert capsys.readouterr() == ("", f"kumabayes: warning: {doubt}\n")


def test_the_manual_has_every_option():
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    for key in OPTION_KEYS:
        assert f"| `--{key.replace('_', '-')}" in manual
        assert f"| `{key}` |" in manual


def test_flags_override_defaults():
    assert read("unnamed_count.csv", count="Anz").units > 10
    assert read("unnamed_count.csv", "--count none --strict", count="Anz").units == 10


@pytest.mark.parametrize(
    ("file", "column", "code"),
    [("cause_codes.csv", "cause", "0"), ("modes.csv", "Mode", "Censored")],
)
def test_causes_tell_the_survivors_only_when_that_is_said(file, column, code):
    (doubt,) = read(file, columns=[column], causes=column).origin.doubts
    flags = f"--status '{column}' --codes '{code}=right,*=failed'"
    assert flags in doubt
    sample = read(file, flags + " --strict", [column], causes=column)
    assert sample.totals["right"] == 5
    assert len(set(sample.columns[column])) > 2
