"""The declarations of the methods agree with their estimators."""

import subprocess
import sys

import pytest

import kumabayes as kb
from kumabayes._methods.catalogue import KINDS, METHODS, by_preference
from kumabayes._methods.registry import estimator_class


@pytest.mark.parametrize("name", [name for name in METHODS if not METHODS[name].sampled])
def test_a_method_has_the_intervals_that_it_declares(name):
    method = METHODS[name]
    assert estimator_class(name).kinds == method.kinds
    assert all(KINDS[kind].credible == method.bayes for kind in method.kinds)


def test_the_catalogue_loads_no_numpy():
    code = "import sys, kumabayes._methods.catalogue; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_method_has_a_place_in_the_order_of_preference():
    assert sorted(by_preference(METHODS)) == sorted(METHODS)
    assert by_preference(["tk", "mle", "exact"]) == ["exact", "mle", "tk"]


def test_hbayes_is_exact_under_a_hierarchical_prior():
    sample = kb.datasets.fibre_first_failure()
    model = kb.Model("kumaraswamy", alpha=0.5, beta="gamma(beta(2,3),decreasing(1,5))")
    hbayes, exact, ebayes = (
        kb.fit(sample, model, method).estimate("beta") for method in ("hbayes", "exact", "ebayes")
    )
    assert hbayes == exact != ebayes
    with pytest.raises(kb.InputError, match="hierarchical prior"):
        kb.fit(sample, "kumaraswamy", "hbayes")
