"""The functions of `xp`, against their own differences and against 40-digit arithmetic."""

import itertools

import mpmath
import numpy as np
import pytest

from kumabayes._numerics.jets import X, axis, derivative, variable, variables
from kumabayes._numerics.namespace import xp
from kumabayes._numerics.special import log_gamma

OF_SEVERAL = (
    "if_negative",
    "log_add",
    "log_gap",
    "normal_hazards",
    "gamma_hazards",
    "beta_hazards",
)
POINTS = np.array([-50, -9, -3.1, -1.3, -0.19, 0.4, 2.5, 3.9, 6.7])
DOMAINS = {
    "log": np.abs(POINTS),
    "log1p": np.abs(POINTS),
    "log1mexp": -np.abs(POINTS),
    **dict.fromkeys(["lgamma", "digamma", "trigamma", "gamma_function"], POINTS[2:]),
    "log_sin": POINTS[POINTS < 1],
}
OF_ONE = {
    name: getattr(xp, name) for name in vars(xp) if name not in (*OF_SEVERAL, "flip_and_exprel")
}
OF_ONE |= {"log_gamma": log_gamma}


@pytest.fixture(autouse=True)
def _precisely():
    with mpmath.workdps(40), np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", OF_ONE)
def test_each_primitive_has_the_derivatives_of_its_values(name):
    function, step, x = OF_ONE[name], 1e-5, DOMAINS.get(name, POINTS)
    here, below, above = (function(variable(x + move, X, 3)) for move in (0, -step, step))
    assert here.value == pytest.approx(function(x), rel=1e-13)
    for order in (1, 2, 3):
        ends = [
            derivative(jet, (order - 1) * X) if order > 1 else jet.value for jet in (below, above)
        ]
        slope = (ends[1] - ends[0]) / (2 * step)
        assert derivative(here, order * X) == pytest.approx(slope, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("x", [POINTS, POINTS[1:-2]], ids=["far", "near"])
def test_the_pair_is_its_two_functions(x):
    w = variable(x, X, 2)
    for found, alone in zip(xp.flip_and_exprel(w), (xp.flip(w), xp.log_exprel(w)), strict=True):
        assert found.value == pytest.approx(alone.value, rel=1e-13, abs=1e-14)
        for key in (X, 2 * X):
            assert derivative(found, key) == pytest.approx(derivative(alone, key), rel=1e-12)


def _hazards(cdf, sf, log_density):
    total = -mpmath.log1p(-cdf) if cdf < 0.5 else -mpmath.log(sf)
    return mpmath.log(total), log_density + total


def _normal(s):
    return _hazards(mpmath.ncdf(s), mpmath.ncdf(-s), mpmath.log(mpmath.npdf(s)))


def _gamma(log_a, s):
    a, y = mpmath.exp(log_a), mpmath.exp(s)
    tails = (mpmath.gammainc(a, *ends, regularized=True) for ends in ((0, y), (y, mpmath.inf)))
    return _hazards(*tails, a * s - y - mpmath.loggamma(a))


def _beta(log_a, log_b, s):
    a, b, x, rest = mpmath.exp(log_a), mpmath.exp(log_b), mpmath.sigmoid(s), mpmath.sigmoid(-s)
    cdf = mpmath.betainc(a, b, 0, x, regularized=True) if s < 5 else None
    sf = mpmath.betainc(b, a, 0, rest, regularized=True) if s > -5 else 1 - cdf
    log_density = a * mpmath.log(x) + b * mpmath.log(rest) - mpmath.log(mpmath.beta(a, b))
    return _hazards(1 - sf if cdf is None else cdf, sf, log_density)


EXACT = {
    "log_sin": lambda w: [mpmath.log(mpmath.sin(mpmath.exp(w)))],
    "log_arctan": lambda w: [mpmath.log(mpmath.atan(mpmath.exp(w)))],
    "log_excess": lambda w: [mpmath.log(mpmath.exp(w) - mpmath.log1p(mpmath.exp(w)))],
    "log_growth": lambda u: [mpmath.log(mpmath.expm1(u) / u) if u else 0],
    "log_add": lambda a, b: [mpmath.log(mpmath.exp(a) + mpmath.exp(b))],
    "log_gap": lambda a, b: [mpmath.log(mpmath.exp(a) - mpmath.exp(b))],
    "normal_hazards": _normal,
    "gamma_hazards": _gamma,
    "beta_hazards": _beta,
}


def results(name, *args):
    found = getattr(xp, name)(*args)
    return found if isinstance(found, tuple) else (found,)


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("log_sin", [[-1e3, -5, 0.4]]),
        ("log_arctan", [[-1e3, -5, 0.4, 30, 1e3]]),
        ("log_excess", [[-45, -3.1, -2.9, 2, 50, 1e3]]),
        ("log_growth", [[-1e3, -0.21, -0.19, 0, 1e-9, 3, 1e3]]),
        ("log_add", [[-1e20, -2, 800], [-1e3, 3]]),
        ("log_gap", [[3.001, 800], [-1e20, 3]]),
        ("normal_hazards", [[-1e6, -45, -3, 0, 0.2, 9, 45, 1e6]]),
        ("gamma_hazards", [[-30, -3, 0.4, 3, 6], [-1e3, -200, -20, -2, 0.5, 3.2, 6.1, 7, 20]]),
        ("beta_hazards", [[-9, -1, 1, 5], [-9, 2, 5.5], [-1e3, -200, -8, -0.5, 2, 30, 900]]),
    ],
)
def test_values_hold_far_into_both_tails(name, axes):
    points = np.array(list(itertools.product(*axes)), float)
    exact = np.array([EXACT[name](*map(mpmath.mpf, point)) for point in points], float)
    assert np.transpose(results(name, *points.T)) == pytest.approx(exact, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("log_add", (0.3, -1.2)),
        ("log_gap", (0.3, -1.2)),
        *(("normal_hazards", (s,)) for s in (-12, -0.7, 0.0, 2, 30, 500)),
        *(("gamma_hazards", point) for point in ((0.4, 0.5), (-3, -5), (5, 4.9), (1, 4))),
        *(("beta_hazards", point) for point in ((0.4, 1, 0.3), (-2, 1, -6))),
    ],
)
def test_derivatives_in_every_argument_to_third_order(name, point):
    jets = results(name, *variables(np.array(point, float), 3))
    for counts in itertools.product(range(4), repeat=len(point)):
        if 0 < sum(counts) < 4:
            key = sum(count * axis(index) for index, count in enumerate(counts))
            tolerance = (1e-10, 1e-9, 2e-7)[sum(counts) - 1]
            for index, jet in enumerate(jets):
                with mpmath.workdps(15):
                    exact = mpmath.diff(lambda *at, i=index: EXACT[name](*at)[i], point, counts)
                assert derivative(jet, key) == pytest.approx(float(exact), tolerance, tolerance)


def test_a_difference_that_is_only_rounding_is_zero_and_a_negative_one_has_no_log():
    assert xp.log_gap(np.float64(5), np.float64(5 - 1e-15)) == -np.inf
    assert np.isnan(xp.log_gap(np.float64(5), np.float64(5.001)))
