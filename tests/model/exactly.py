"""A formula's distribution as it is written, in arithmetic with enough digits to spare."""

import math
import operator

import mpmath
import numpy as np

from kumabayes._model.formulas.parser import parse_formula

_RULES = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    "lgamma": lambda u: mpmath.log(abs(mpmath.gamma(u))),
    "gamma_function": mpmath.gamma,
    "arctan": mpmath.atan,
    "normal_cdf": mpmath.ncdf,
    "gamma_cdf": lambda a, z: mpmath.gammainc(a, 0, z, regularized=True),
    "beta_cdf": lambda a, b, z: mpmath.betainc(a, b, 0, z, regularized=True),
}


def value(tree, leaves):
    if tree.op == "number":
        return mpmath.pi if tree.value == math.pi else mpmath.mpf(tree.value)
    if tree.op == "leaf":
        return mpmath.mpf(leaves[tree.value])
    rule = _RULES.get(tree.op) or getattr(mpmath, tree.op)
    return rule(*(value(arg, leaves) for arg in tree.args))


def logs(kind, text, x, parameters, digits=160):
    """log f, log F and log S at x; None if a tail is too small for that many digits."""
    tree = parse_formula(text, "The formula")

    def cdf(x):
        found = value(tree, parameters | {"x": x})
        return {"cdf": found, "survival": 1 - found}.get(kind, -mpmath.expm1(-found))

    with mpmath.workdps(digits):
        x = mpmath.mpf(x)
        share, step = cdf(x), x / 10**28
        if min(share, 1 - share) < mpmath.mpf(10) ** (70 - digits):
            return None
        density = (cdf(x + step) - cdf(x - step)) / (2 * step)
        return np.array([mpmath.log(each) for each in (density, share, 1 - share)], float)
