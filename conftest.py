"""Give the examples in docstrings the name `kb`."""

import pytest

import kumabayes


@pytest.fixture(autouse=True)
def _kb_in_doctests(doctest_namespace):
    doctest_namespace["kb"] = kumabayes
