"""Each family of the conformance suite, with a twin made from SciPy and values to try it at."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from oracle import DISTRIBUTIONS
from scipy import optimize, stats


class Chen:
    def __init__(self, a, b):
        self.a, self.inner = a, stats.gompertz(b)

    def logsf(self, x):
        return self.inner.logsf(x**self.a)

    def logcdf(self, x):
        return self.inner.logcdf(x**self.a)

    def logpdf(self, x):
        return self.inner.logpdf(x**self.a) + np.log(self.a * x ** (self.a - 1))

    def ppf(self, p):
        return self.inner.ppf(p) ** (1 / self.a)

    def support(self):
        return 0, np.inf


class Mixed:
    """Pairs of a weight and a distribution. What weight is left, but for `zeros`, never fails."""

    def __init__(self, *parts, zeros=0.0):
        self.parts, self.zeros = parts, zeros
        self.cured = round(1 - zeros - sum(weight for weight, _ in parts), 12)

    def _sum(self, name, x):
        return sum(weight * getattr(part, name)(x) for weight, part in self.parts)

    def logsf(self, x):
        return np.log(self.cured + self._sum("sf", x))

    def logcdf(self, x):
        return np.log(self.zeros + self._sum("cdf", x))

    def logpdf(self, x):
        return np.log(self._sum("pdf", x))

    def ppf(self, shares):
        low = min(part.ppf(1e-12) for _, part in self.parts)
        high = max(part.isf(1e-12) for _, part in self.parts)

        def excess(x, p):
            return self.zeros + self._sum("cdf", x) - p

        return np.array([optimize.brentq(excess, low, high, (p,), xtol=1e-20) for p in shares])

    def support(self):
        lows, highs = zip(*(part.support() for _, part in self.parts), strict=True)
        return min(lows), np.inf if self.cured else max(highs)

    def moment(self, k):
        return np.inf if self.cured else self._sum("moment", k)


def generalized_gamma(mu, sigma, q):
    return stats.gengamma(q**-2.0, q / sigma, scale=np.exp(mu) * abs(q) ** (2 * sigma / q))


def weibull(shape, scale, threshold=0):
    return stats.weibull_min(shape, threshold, scale)


class Case(NamedTuple):
    twin: Callable
    #: The first set is the usual one. All the moments that are tested are finite at the last.
    tried: tuple = ((2, 1.5, 0.6), (0.4, 0.7, 3), (6, 30, 2), (5.5, 4.5, 0.6))
    #: The arguments of `from_formula`, for a family that is a user's.
    formula: dict | None = None


_PLACED = ((2, 1.5), (-300, 0.01), (-0.4, 7))
_PARETO = Case(lambda shape, scale: stats.pareto(shape, scale=scale))
_SHIFTED = ((2, 1.5, -0.6), (1, 30, 2), (3.5, 2, 10))

CASES = {name: Case(twin) for name, twin in DISTRIBUTIONS.items()} | {
    "exponential": Case(lambda rate: stats.expon(scale=1 / rate)),
    "rayleigh": Case(lambda scale: stats.rayleigh(scale=scale)),
    "lognormal": Case(
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)), ((2, 1.5), (6, 30), (-0.4, 0.7))
    ),
    "loglogistic": Case(lambda shape, scale: stats.fisk(shape, scale=scale)),
    "gamma": Case(lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "beta": Case(stats.beta),
    "burr12": Case(stats.burr12),
    "chen": Case(Chen),
    "gompertz": Case(lambda alpha, beta: stats.gompertz(beta / alpha, scale=1 / alpha)),
    "exponentiated_weibull": Case(lambda a, scale, power: stats.exponweib(power, a, scale=scale)),
    "normal": Case(stats.norm, _PLACED),
    "logistic": Case(stats.logistic, _PLACED),
    "sev": Case(stats.gumbel_l, _PLACED),
    "lev": Case(stats.gumbel_r, _PLACED),
    "gev": Case(
        lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma),
        ((2, 1.5, 0.1), (-30, 2, -0.7), (1, 2, 0), (5, 0.1, 1.5), (1, 2, -0.2)),
    ),
    "generalized_pareto": Case(
        lambda sigma, xi: stats.genpareto(xi, scale=sigma), ((2, 0.1), (3, 0), (9, 2), (4, -0.4))
    ),
    "pareto": _PARETO,
    "generalized_gamma": Case(
        generalized_gamma, ((0.2, 1.5, 0.6), (6, 0.3, 3), (1, 0.5, -0.1), (-1, 0.2, -0.8))
    ),
    "weibull3": Case(weibull, _SHIFTED),
    "shifted(exponential)": Case(lambda rate, at: stats.expon(at, 1 / rate), ((2, -1), (0.1, 7))),
    "shifted(gumbel2)": Case(
        lambda shape, scale, at: stats.invweibull(shape, at, scale), ((2, 1.5, -0.6), (7, 3, 5))
    ),
    "shifted(pareto)": Case(lambda a, k, at: stats.pareto(a, at, k), ((2, 1.5, -3), (7, 3, 5))),
    "shifted(beta)": Case(stats.beta, ((2, 1.5, -0.6),)),
    "shifted(generalized_pareto)": Case(
        lambda sigma, xi, at: stats.genpareto(xi, at, sigma), ((2, 0.1, -1), (2, -0.3, 4))
    ),
    "bounded(beta)": Case(
        lambda a, b, low, high: stats.beta(a, b, low, high - low), ((2, 1.5, -3, 4), (1, 4, 7, 90))
    ),
    "cure(weibull)": Case(
        lambda shape, scale, cured: Mixed((1 - cured, weibull(shape, scale))),
        ((2, 1.5, 0.3), (0.7, 50, 0.95)),
    ),
    "cure(gamma)": Case(
        lambda a, rate, cured: Mixed((1 - cured, stats.gamma(a, 0, 1 / rate))), ((2, 1.5, 0.3),)
    ),
    "cure(weibull3)": Case(
        lambda *p: Mixed((1 - p[3], weibull(*p[:3]))), ((2, 1.5, -0.6, 0.3), (3, 5, 20, 0.8))
    ),
    "bounded(cure(beta))": Case(
        lambda a, b, cured, low, high: Mixed((1 - cured, stats.beta(a, b, low, high - low))),
        ((2, 1.5, 0.3, -3, 4),),
    ),
    "zero_inflated(gumbel2)": Case(
        lambda a, scale, zeros: Mixed((1 - zeros, stats.invweibull(a, 0, scale)), zeros=zeros),
        ((2, 1.5, 0.1), (6, 20, 0.7)),
    ),
    "zero_inflated(beta)": Case(
        lambda a, b, zeros: Mixed((1 - zeros, stats.beta(a, b)), zeros=zeros), ((2, 1.5, 0.1),)
    ),
    "cure(zero_inflated(weibull))": Case(
        lambda a, b, zeros, c: Mixed(((1 - c) * (1 - zeros), weibull(a, b)), zeros=(1 - c) * zeros),
        ((2, 1.5, 0.1, 0.3),),
    ),
    "mixture(weibull,weibull)": Case(
        lambda a, b, c, d, w: Mixed((w, weibull(a, b)), (1 - w, weibull(c, d))),
        ((2, 1.5, 3, 4, 0.4), (1.5, 100, 9, 900, 0.32)),
    ),
    "mixture(beta,lognormal,normal)": Case(
        lambda a, b, m, s, mu, sd, v, w: Mixed(
            (v, stats.beta(a, b)),
            (w, stats.lognorm(s, 0, np.exp(m))),
            (1 - v - w, stats.norm(mu, sd)),
        ),
        ((2, 1.5, 0.2, 0.6, 1, 2, 0.2, 0.4),),
    ),
    "mixture(pareto,cure(exponential))": Case(
        lambda a, k, rate, c, w: Mixed(
            (w, stats.pareto(a, 0, k)), ((1 - w) * (1 - c), stats.expon(0, 1 / rate))
        ),
        ((2, 0.5, 0.8, 0.2, 0.4),),
    ),
    "my_gumbel": Case(
        stats.gumbel_r,
        _PLACED,
        {"cdf": "exp(-exp(-(x - m)/s))", "support": ["-inf", "inf"], "domains": {"m": "real"}},
    ),
    "my_laplace": Case(
        stats.laplace,
        _PLACED,
        {
            "cdf": "exp(min(x - m, 0)/s)*(1 - exp(-max(x - m, 0)/s)/2)",
            "support": (-np.inf, np.inf),
            "domains": {"m": "real"},
        },
    ),
    "my_pareto": _PARETO._replace(
        formula={"survival": "(k/x)^a", "support": ("k", "inf"), "parameters": ["a", "k"]}
    ),
    "from_one": Case(stats.pareto, ((2,), (5.5,)), {"survival": "x^-a", "support": (1, np.inf)}),
    "power_function": Case(
        lambda top, a: stats.powerlaw(a, 0, top),
        formula={"cdf": "(x/top)^a", "support": (0, "top")},
    ),
    "between": Case(
        lambda low, high, c: stats.beta(1, c, low, high - low),
        ((-2, 1.5, 3), (7, 90, 0.8)),
        {
            "survival": "((high - x)/(high - low))^c",
            "support": ("low", "high"),
            "domains": {"low": "real", "high": "real"},
            "parameters": ["low", "high", "c"],
        },
    ),
    "reversed_weibull": Case(
        lambda top, s, c: stats.weibull_max(c, top, s),
        ((2, 1.5, 3), (-7, 9, 1.2)),
        {"cdf": "exp(-((top - x)/s)^c)", "support": ("-inf", "top"), "domains": {"top": "real"}},
    ),
    "on_a_fixed_range": Case(
        lambda a: stats.powerlaw(a, -1, 4), formula={"cdf": "((x + 1)/4)^a", "support": (-1, 3)}
    ),
    "weibull_by_mean": Case(
        lambda k, m: weibull(k, m / stats.weibull_min(k).mean()),
        formula={"cumulative_hazard": "(gamma_function(1 + 1/k)*x/m)^k"},
    ),
}
