"""Labels of priors, losses, quantities and removals."""

import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kumabayes as kb
from kumabayes._model.losses import LOSSES, as_loss
from kumabayes._model.priors import HYPERPRIORS, PRIORS, as_prior
from kumabayes._model.quantities import as_quantity
from kumabayes._model.quantities.reader import FORMS, WORDS
from kumabayes._model.stress import LAWS


def prior(label):
    return as_prior("beta", label)


MODEL = kb.Model("weibull", causes="mode", shared="alpha", stress="linear(v,0)").with_groups("AB")


def quantity(label):
    return as_quantity(label, MODEL)


@pytest.mark.parametrize(
    ("read", "text", "made", "label"),
    [
        (prior, " Gamma( 1.5 , .5 )", kb.Gamma(1.5, 0.5), "gamma(1.5,0.5)"),
        (prior, "lognormal(-1,1E-9)", kb.LogNormal(-1, 1e-9), "lognormal(-1,1e-09)"),
        (
            prior,
            "gamma(beta(2, 3), Increasing(0, 5))",
            kb.Gamma(kb.Beta(2, 3), kb.Increasing(0, 5)),
            "gamma(beta(2,3),increasing(0,5))",
        ),
        (as_loss, "entropy", kb.Entropy(1), "entropy(1)"),
        (as_loss, "Weighted Balance", kb.DeGroot(), "degroot"),
        (as_loss, "quadratic", kb.MinExpected(), "min_expected"),
        (as_loss, "Al-Bayyati(−2)", kb.AlBayyati(-2), "al_bayyati(-2)"),
        (quantity, "B10", kb.Quantile(0.1), "Q(0.1)"),
        (quantity, "r(0.75)", kb.Reliability(0.75), "R(0.75)"),
        (quantity, "h(2.0)", kb.Hazard(2), "h(2)"),
    ],
)
def test_a_label_and_its_object(read, text, made, label):
    assert read(text) == made == read(label)
    assert made.label == label


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (quantity, "H(0.5)", r"h\(t\)"),
        (quantity, "alpah", "Did you mean 'alpha'"),
        (quantity, "Q(1)", "between 0 and 1"),
        (as_loss, "linx(1)", "Did you mean 'linex'"),
        (as_loss, "linex", r"written linex\(c\)"),
        (as_loss, "__import__('os')", "Cannot read"),
        (prior, "gamma(-1,1)", "0 or more, got -1"),
        (prior, "beta(2,3)", "is a hyperprior"),
        (prior, "uniform(3,1)", "low < high"),
        (prior, "gamma(" * 50, "nest at most"),
        (prior, "1e999", "finite"),
        (kb.Model, "kumaraswami", "Did you mean 'kumaraswamy'"),
    ],
)
def test_a_bad_label_is_explained(read, text, message):
    with pytest.raises(kb.InputError, match=message):
        read(text)


def test_the_manuals_tables_have_every_label():
    docs = Path(__file__).parents[2] / "docs"
    text = "".join(page.read_text("utf-8") for page in docs.glob("*.md"))
    rows = "".join(line for line in text.splitlines() if line.startswith("| `"))
    names = {
        *PRIORS,
        *HYPERPRIORS,
        *LOSSES,
        *WORDS,
        *LAWS,
        *(call.partition("(")[0] for call in FORMS),
    }
    assert names <= set(re.findall(r"`(\w+)[`(]", rows))


TOKENS = (
    "gamma beta uniform increasing weibull linex entropy R h Q B10 B0 alpha nan 0 1 2.5 -1 1e400"
    " normal flat mean mrl F P A B [A] [v=1] v slope_v log new"
)
PIECES = st.sampled_from([*TOKENS.split(), *"(((),,)))*. -/^|<=[]"]) | st.text(max_size=2)


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(st.lists(PIECES, max_size=9).map("".join))
def test_any_text_is_read_or_refused(text):
    for read in (prior, as_loss, quantity):
        with contextlib.suppress(kb.InputError):
            made = read(text)
            assert read(str(made)) == made
    with contextlib.suppress(kb.InputError):
        plan = kb.Plan(text)
        assert kb.Plan(**plan.settings) == plan
