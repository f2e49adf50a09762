"""gev, generalized_pareto and generalized_gamma keep their digits as xi or q passes through 0."""

import itertools

import mpmath
import numpy as np
import pytest

import kumabayes as kb
from kumabayes._numerics.jets import X, derivative, value_of, variable

NEAR_ZERO = [0, 1e-300, 1e-12, -1e-9, 1e-5, -0.003, 0.04, -0.149, 0.151]


def gev(xi, z):
    y = mpmath.log1p(xi * z) / xi if xi else z
    log_cdf = -mpmath.exp(-y)
    return log_cdf - (1 + xi) * y, log_cdf, mpmath.log(-mpmath.expm1(log_cdf))


def generalized_pareto(xi, x):
    y = mpmath.log1p(xi * x) / xi if xi else x
    return -(1 + xi) * y, mpmath.log(-mpmath.expm1(-y)), -y


def log_density(q, z):
    """That of the generalized gamma's standardised log."""
    if abs(q) < 1e-30:
        return mpmath.log(mpmath.npdf(z))
    with mpmath.workdps(100):
        a = q**-2
        found = mpmath.log(abs(q)) + a * (mpmath.log(a) + q * z - mpmath.exp(q * z))
        return found - mpmath.loggamma(a)


def generalized_gamma(q, x):
    """The smaller tail is integrated from the density, which shares nothing with our method."""
    z = mpmath.log(x)
    here, step = log_density(q, z), mpmath.sign(z) / (1 + abs(z))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    area = sum(
        weight * (high - low) / 2 * mpmath.exp(log_density(q, z + step * u) - here)
        for low, high in itertools.pairwise([0, 2, 5, 10, 20, 40, 90])
        for u, weight in zip(low + (high - low) * (1 + nodes) / 2, weights, strict=True)
    )
    small = here + mpmath.log(area * abs(step))
    tails = [small, mpmath.log1p(-mpmath.exp(small))]
    return here - z, *(tails if z < 0 else tails[::-1])


CASES = {
    "gev": (gev, (0, 1), [-3, 0.4, 5]),
    "generalized_pareto": (generalized_pareto, (1,), [1e-9, 0.4, 5]),
    "generalized_gamma": (generalized_gamma, (0, 1), np.exp([-9, -0.3, 3.3, 12])),
}


@pytest.fixture(autouse=True)
def _precisely():
    with mpmath.workdps(40), np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", CASES)
def test_values(name):
    family, (exact, others, times) = getattr(kb.families, name), CASES[name]
    for last, x in itertools.product(NEAR_ZERO, times):
        found = [f(x, *others, last) for f in (family.logpdf, family.logcdf, family.logsf)]
        wanted = np.array(exact(mpmath.mpf(last), mpmath.mpf(x)), float)
        assert found == pytest.approx(wanted, rel=1e-11, abs=0), (last, x)
        if -20 < wanted[1] < -1e-4:
            assert family.ppf(np.exp(wanted[1]), *others, last) == pytest.approx(x, rel=1e-9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("last", [0, -1e-9, 0.1499])
def test_derivatives(name, last):
    family, (exact, others, times) = getattr(kb.families, name), CASES[name]
    values = dict(family.values_of(*others, last))
    values[family.parameters[-1]] = variable(np.float64(last), X, 3)
    step = mpmath.mpf("1e-7")
    for x in times[1:3]:
        at = family.support.coordinate(x)
        a, b, c, d = (np.array(exact(last + k * step / 2, mpmath.mpf(x))) for k in (-3, -1, 1, 3))
        wanted = [
            (c - b) / step,
            (a - b - c + d) / (2 * step**2),
            (d - 3 * c + 3 * b - a) / step**3,
        ]
        jets = [f(at, values) for f in (family.log_pdf_at, family.log_cdf_at, family.log_sf_at)]
        for order, tolerance in ((1, 1e-9), (2, 1e-7), (3, 1e-5)):
            found = [derivative(jet, order * X) for jet in jets]
            expected = np.array(wanted[order - 1], float)
            assert found == pytest.approx(expected, rel=tolerance, abs=tolerance), (x, order)


def test_the_generalized_gamma_holds_the_weibull_the_gamma_and_the_lognormal():
    x, ours = np.geomspace(1e-30, 1e4, 30), kb.families.generalized_gamma
    for q, other in (
        (1, kb.families.weibull.freeze(shape=2, scale=np.e)),
        (0.5, kb.families.gamma.freeze(shape=4, rate=4 / np.e)),
        (0, kb.families.lognormal.freeze(1, 0.5)),
        (-1, kb.families.gumbel2.freeze(shape=2, scale=np.e)),
    ):
        frozen = ours.freeze(1, 0.5, q)
        for function in ("logpdf", "logcdf", "logsf", "hazard"):
            wanted = getattr(other, function)(x)
            assert getattr(frozen, function)(x) == pytest.approx(wanted, rel=1e-10, abs=1e-300)
        assert frozen.stats("mv") == pytest.approx(other.stats("mv"), rel=1e-12)


@pytest.mark.parametrize("last", [1e-12, -1e-5, 0.04, -0.06, 0.149, 0.19])
def test_moments(last):
    with mpmath.workdps(120):
        u, gamma = mpmath.mpf(last), mpmath.gamma
        g = [gamma(1 - k * u) for k in range(5)]
        fourth = (g[4] - 4 * g[3] * g[1] + 6 * g[2] * g[1] ** 2 - 3 * g[1] ** 4) / u**4
        of_gev = [(g[1] - 1) / u, (g[2] - g[1] ** 2) / u**2, fourth]
        of_gamma = (u * u) ** (1.5 / u) * gamma(u**-2 + 1.5 / u) / gamma(u**-2)
        of_pareto = mpmath.quad(
            lambda y: (mpmath.expm1(u * y) / u) ** 1.5 / mpmath.exp(y), [0, 9, 99], maxdegree=4
        )
    family = kb.families.gev
    found = family.central_moments(4, family.values_of(0, 1, last))
    assert [*found[:2], found[3]] == pytest.approx(np.array(of_gev, float), rel=1e-9)
    for family, others, wanted in (
        (kb.families.generalized_gamma, (0, 1), of_gamma),
        (kb.families.generalized_pareto, (1,), of_pareto),
    ):
        log = value_of(family.log_moment(1.5, family.values_of(*others, last)))
        assert np.exp(log) == pytest.approx(float(wanted), rel=1e-11)
