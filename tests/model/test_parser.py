"""The language of formulas: what it reads, what it refuses, and that nothing else escapes."""

import contextlib

import exactly
import numpy as np
import pytest

import kumabayes as kb
from kumabayes._model.families.catalogue import as_family
from kumabayes._model.families.family import Family
from kumabayes._model.families.formula import formula_definition
from kumabayes._model.formulas.parser import FUNCTIONS, evaluate, leaves_of, parse_formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3 + a", -2),
        ("8/a/2*3", 6),
        ("-a^2", -4),
        ("a^-1*6", 3),
        ("a^3^2", 512),
        ("a**3 − +a·2", 4),
        ("2*(a + .5e1)", 14),
        ("cos(pi)\n", -1),
    ],
)
def test_precedence_is_that_of_mathematics(text, value):
    assert evaluate(parse_formula(text, "It"), {"a": 2.0}) == pytest.approx(value)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_its_usual_value(name):
    tree = parse_formula(f"{name}({', '.join(['2.5', '1.5', 'z'][-FUNCTIONS[name] :])})", "It")
    exact = float(exactly.value(tree, {"z": 0.3}))
    assert evaluate(tree, {"z": 0.3}) == pytest.approx(exact, rel=1e-13)


def test_any_other_name_is_a_leaf():
    tree = parse_formula("lambda*x + gamma/θ - lambda^b_1 + pi", "It")
    assert leaves_of(tree) == ("lambda", "x", "gamma", "θ", "b_1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends where a number"),
        ("1 - exp(-a*x", r"character 8 .*never closed"),
        ("1 - x)", "character 6 .*never opened"),
        ("2x", r"character 2 .*write \* for a product"),
        ("a(1 + x)", r"'a' is not a function; for a product"),
        ("ln(x)", "write log"),
        ("exp*x", "exp is a function"),
        ("gamma_cdf(x)", "takes 2 arguments, got 1"),
        ("[1 - x]^a", "round brackets"),
        ("x² + a", "character 2"),
        ("1e999*x", "too large"),
        ("x.real", "character 2"),
        ("__import__('os').getcwd()", "character 1"),
        ("(" * 60 + "x" + ")" * 60, "limit of 50 levels"),
        ("-" * 900 + "x", "limit of 50 levels"),
        ("x" + "+x" * 400, "limit of 50 levels"),
        ("x" + " " * 1000, "limit is 1000"),
        (2.5, "in text"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_a_refusal_says_what_and_where(text, message):
    with pytest.raises(kb.InputError, match=message):
        parse_formula(text, "The cdf")


#: Terms whose sign changes with x or with the parameters.
SIGNED = [
    "(x-1)",
    "(1-x)",
    "(x-b)",
    "log(x)",
    "(a-b)",
    "(x^2-2)",
    "cos(x)",
    "(b*x-1)",
    "(exp(-x)-0.5)",
]
#: Ways to make something of known sign from them, in which a careless rewrite loses the sign.
UNSIGNED = [
    *("sqrt({0}^2)", "({0}^2)^1.5", "({0}^4)^0.25", "({0}^2)^b", "abs({0})", "abs({0})^3"),
    *("sqrt({0}^2*{1}^2)", "exp(log({0}^2)/2)", "sqrt(x*{0}^2)", "abs({0}*{1})", "abs({0})*{1}"),
    *("max({0},{1})", "min({0},0)^2", "max({0},0)^b", "erf({0}^2)", "gamma_cdf(0.5,{0}^2)"),
    *("log(1+{0}^2)", "sqrt(1+{0}^2)", "sqrt({0}^2/(1+{1}^2))", "(1-exp(-{0}^2))^0.5"),
]


def random_formula(rng, depth):
    if rng.random() < 0.08:
        return rng.choice(SIGNED)
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(["x", "x", "x", "a", "b", "1", "2", "0.5", "0", "1e300", "pi"])
    if rng.random() < 0.35:
        name = rng.choice(list(FUNCTIONS))
        return f"{name}({','.join(random_formula(rng, depth - 1) for _ in range(FUNCTIONS[name]))})"
    left, right = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    return f"({left}{rng.choice(['+', '-', '*', '/', '^', '*-', '^-'])}{right})"


def test_fuzzed_text_is_read_or_refused():
    rng = np.random.default_rng(1)
    pieces = [*FUNCTIONS, *"xab()(),+-*/^ .1e0'[_θ²\0\n", "**", "pi", "1e5", "٣", "\ud800"]
    read = 0
    for _ in range(3000):
        text = list(random_formula(rng, 2))
        for _ in range(rng.integers(3)):
            place = rng.integers(len(text) + 1)
            text[place : place + rng.integers(2)] = [pieces[rng.integers(len(pieces))]]
        with contextlib.suppress(kb.InputError):
            read += bool(parse_formula("".join(text), "It"))
    assert 1000 < read < 2500


def test_a_fuzzed_formula_is_refused_or_is_the_distribution_that_was_written():
    rng, compared = np.random.default_rng(2), 0
    for _ in range(120):
        text = f"a*x*{random_formula(rng, 3)}"
        kind = "cumulative_hazard"
        if rng.random() < 0.4:
            kind, text = "survival", f"1/(1 + {text})"
        try:
            family = as_family({"name": "fuzzed", kind: text})
        except kb.InputError as error:
            assert "differs" not in str(error)  # noqa: PT017
            continue
        given = {name: {"a": 0.8, "b": 1.3}[name] for name in family.parameters}
        for x in (0.7, 1.9):
            found = [
                function(x, **given) for function in (family.logpdf, family.logcdf, family.logsf)
            ]
            if "1e300" not in text and min(found) > -50:
                assert found == pytest.approx(exactly.logs(kind, text, x, given), abs=1e-8), text
                compared += 1
    assert compared > 25


@pytest.mark.parametrize("form", UNSIGNED)
def test_the_algebra_keeps_the_sign_of_terms_that_change_it(form):
    """Without the safety net, which would otherwise hide a fault here."""
    rng, compared = np.random.default_rng(3), 0
    for first in SIGNED:
        text = f"a*x*(9 + {form.format(first, rng.choice(SIGNED))}) + b*x"
        family = Family.of(
            formula_definition({"name": "f", "cumulative_hazard": text}, check=False)
        )
        for x in (0.3, 1.1, 1.9):
            with contextlib.suppress(TypeError):  # the density is negative
                exact = exactly.logs("cumulative_hazard", text, x, {"a": 0.8, "b": 1.3}, 100)
                found = [f(x, 0.8, 1.3) for f in (family.logpdf, family.logcdf, family.logsf)]
                if exact is not None:
                    assert found == pytest.approx(exact, abs=1e-9), (text, x)
                    compared += 1
    assert compared > 20
