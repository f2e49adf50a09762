"""The manual's lists and tables agree with the code.

The tests of plans, labels, the reader and the command line check their own tables too.
"""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kumabayes as kb
from kumabayes._methods.catalogue import METHODS
from kumabayes._model.losses.catalogue import _ALIASES, LOSSES
from kumabayes._model.priors import HYPERPRIORS, PRIORS

ROOT = Path(__file__).parents[2]
MANUAL = sorted(ROOT.glob("docs/*.md"))


def read(name):
    return (ROOT / name).read_text("utf-8")


def table(page, header):
    """The rows of the table whose header starts so, as lists of cells."""
    lines = re.search(rf"(?m)^\| {re.escape(header)}.*\n.*\n((?:\|.*\n)+)", read(f"docs/{page}.md"))
    return [re.split(r" ?(?<!\\)\| ?", line)[1:-1] for line in lines[1].splitlines()]


def names(rows, *columns):
    return set(re.findall(r"`(\w+)[^`]*`", " ".join(row[i] for row in rows for i in columns)))


def as_formula(printed):
    text = re.sub(r"(?<=[αβ]) ?(?=[x(])", "*", printed)
    return text.translate(str.maketrans({"α": "alpha", "β": "beta", "−": "-", "·": "*", "²": "^2"}))


@pytest.mark.parametrize("row", table("families", "name | parameters"), ids=lambda row: row[0])
def test_a_family_is_what_its_row_says(row):
    name, parameters, definition, _ = row
    family = getattr(kb.families, name.strip("`"))
    definition = definition.replace("log X is normal", "F = normal_cdf((log(x) − mu)/sigma)")
    side, printed = definition.split(" = ")
    parameters = parameters.split(", ")
    typed = kb.Family.from_formula(
        "as_printed",
        **{"survival" if side == "S" else "cdf": as_formula(printed)},
        support=(0, 1) if family.sf(1, *[1] * len(parameters)) == 0 else (0, np.inf),
        parameters=parameters,
    )
    x, values = [0.1, 0.5, 0.9], [1.7, 0.6, 2.3][: len(parameters)]
    assert typed.sf(x, *values) == pytest.approx(family.sf(x, *values), rel=1e-9)


def test_the_tables_of_labels_have_no_more_and_no_less():
    assert names(table("models", "label | density"), 0) == set(PRIORS)
    assert names(table("models", "hyperprior"), 0) == set(HYPERPRIORS)
    assert names(table("quantities", "label | loss"), 0, 3) == {*LOSSES, *_ALIASES}
    assert names(table("choosing", "method | use"), 0) == set(METHODS)


def test_the_manual_has_the_flags_of_a_study():
    command = [sys.executable, "-m", "kumabayes", "study", "--help"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    flag = re.compile(r"(?<![\w-])--[a-z][\w-]*")
    assert set(flag.findall(read("docs/studies.md"))) == set(flag.findall(text)) - {"--help"}


def test_the_api_page_has_every_public_name():
    documented = set(re.findall(r"(?m)^::: kumabayes\.([^_]\w*)$", read("docs/api.md")))
    assert documented == {name for name in dir(kb) if name[0] != "_"}


@pytest.mark.parametrize("module", ["datasets", "plans", "plots", "pymc"])
def test_each_name_of_a_module_has_the_docstring_that_the_api_page_needs(module):
    module = getattr(kb, module)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


@pytest.mark.parametrize(("module", "page"), [("datasets", "plans"), ("plots", "plots")])
def test_a_table_has_each_name_of_a_module(module, page):
    cells = re.findall(r"(?m)^\| (`.*?) \|", read(f"docs/{page}.md"))
    assert set(getattr(kb, module).__all__) <= set(re.findall(r"`(\w+)`", "".join(cells)))


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link for link in re.findall(r"\]\(([\w/.-]+)", read("README.md"))}
    assert {*MANUAL, *ROOT.glob("notebooks/[0-9]*.ipynb")} <= linked
    assert [link for link in linked if not link.exists()] == []


def test_the_readme_counts_the_families_and_schemes():
    text = " ".join(read("README.md").split())
    assert f"{len(kb.families.__all__)} families" in text
    assert f"{len(kb.plans.__all__)} censoring schemes" in text
