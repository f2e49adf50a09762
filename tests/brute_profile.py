"""Profile-likelihood limits by brute force, for families whose log life has a location and a scale.

For each sigma on a dense grid, bisection finds the range of mu that a likelihood-ratio test keeps.
Each quantity is monotone in mu, so its limits are the extremes over the ends of those ranges.
"""

import numpy as np
from scipy import special

#: log S and log f of the standardised log life, and its quantile.
LAWS = {
    "weibull": (
        lambda z: -np.exp(z),
        lambda z: z - np.exp(z),
        lambda p: np.log(-np.log1p(-p)),
    ),
    "lognormal": (
        lambda z: special.log_ndtr(-z),
        lambda z: -z * z / 2 - np.log(2 * np.pi) / 2,
        special.ndtri,
    ),
    "loglogistic": (
        lambda z: -np.logaddexp(0, z),
        lambda z: z - 2 * np.logaddexp(0, z),
        special.logit,
    ),
}


def log_likelihood(sample, family, mu, sigma):
    log_sf, log_pdf, _ = LAWS[family]
    mu, sigma, logs = mu[..., None], sigma[..., None], np.log(sample.time)
    z = (logs - mu) / sigma
    terms = np.where(sample.status == "failed", log_pdf(z) - np.log(sigma) - logs, log_sf(z))
    if sample.late:
        terms = terms - log_sf((np.log(sample.entry) - mu) / sigma)
    return np.nan_to_num(terms @ sample.count, nan=-np.inf, neginf=-np.inf)


def _best_mu(sample, family, sigma):
    logs = np.log(sample.time)
    low, high = logs.min() - 40 * sigma, logs.max() + 40 * sigma
    for _ in range(60):
        one, two = (2 * low + high) / 3, (low + 2 * high) / 3
        rising = np.less_equal(*(log_likelihood(sample, family, mu, sigma) for mu in (one, two)))
        low, high = np.where(rising, one, low), np.where(rising, high, two)
    return low


def _bisect(kept, inside, outside):
    for _ in range(45):
        middle = (inside + outside) / 2
        good = kept(middle)
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    return inside


@np.errstate(all="ignore")
def boundary(sample, family, floor, points=200):
    """(mu, sigma) all round the region in which log L is above `floor`."""

    def kept(log_sigma):
        sigma = np.exp(log_sigma)
        return log_likelihood(sample, family, _best_mu(sample, family, sigma), sigma) > floor

    coarse = np.linspace(-14, 14, 281)
    for _ in range(2):
        good = np.flatnonzero(kept(coarse))
        around = np.clip([good[0] - 1, good[-1] + 1], 0, len(coarse) - 1)
        coarse = np.linspace(*coarse[around], 281)
    # The boundary turns fastest at the two ends, so the points crowd there.
    ends = coarse[kept(coarse)][[0, -1]]
    for step in (coarse[1] - coarse[0]) * 30.0 ** -np.arange(4):
        trials = ends + np.outer(np.linspace(0, 1, 31), [-step, step])
        ends = trials[np.maximum(kept(trials).sum(axis=0) - 1, 0), [0, 1]]
    sigma = np.tile(
        np.exp(ends.mean() + np.ptp(ends) / 2 * np.cos(np.linspace(0, np.pi, points))), 2
    )
    best, sides = _best_mu(sample, family, sigma), np.repeat([-1, 1], points)
    mu = _bisect(
        lambda mu: log_likelihood(sample, family, mu, sigma) > floor,
        best,
        best + sides * (60 * sigma + np.ptp(np.log(sample.time))),
    )
    return mu, sigma


def _log_moment(family, k, mu, sigma):
    if family == "loglogistic":
        return np.where(k * sigma < 1, k * mu - np.log(np.sinc(k * sigma)), np.inf)
    return k * mu + (
        special.gammaln(1 + k * sigma) if family == "weibull" else (k * sigma) ** 2 / 2
    )


def _log_residual_life(family, t, mu, sigma):
    """By the trapezium rule in the log of the further life."""
    log_sf, y = LAWS[family][0], np.linspace(-80, 250, 6601)[:, None]
    z, further = (np.log(t) - mu) / sigma, np.logaddexp(0, y) / sigma
    gone = log_sf(z + further) - log_sf(z)
    if family == "weibull":
        gone = -np.exp(z) * np.expm1(further)
    log = np.log(t) + special.logsumexp(gone + y, axis=0) + np.log(0.05)
    if family == "loglogistic":  # past the rule's end, the tail is an exact power
        rest = np.log(t) + gone[-1] + y[-1] - np.log(1 / sigma - 1)
        return np.where(sigma < 1, np.logaddexp(log, rest), np.inf)
    return log


@np.errstate(all="ignore")
def log_of(label, family, mu, sigma):
    """The log of a quantity. For a reliability, it is -log(-log R)."""
    log_sf, log_pdf, quantile = LAWS[family]
    name, _, rest = label.partition("(")
    t = float(rest[:-1]) if rest else np.nan
    z = (np.log(t) - mu) / sigma
    if name == "sd":
        first, second = (_log_moment(family, k, mu, sigma) for k in (1, 2))
        return np.where(
            second < np.inf, (second + np.log(-np.expm1(2 * first - second))) / 2, np.inf
        )
    return {
        "B10": lambda: mu + sigma * quantile(0.1),
        "median": lambda: mu + sigma * quantile(0.5),
        "mean": lambda: _log_moment(family, 1, mu, sigma),
        "R": lambda: -np.log(-log_sf(z)),
        "h": lambda: (z if family == "weibull" else log_pdf(z) - log_sf(z)) - np.log(sigma * t),
        "mrl": lambda: _log_residual_life(family, t, mu, sigma),
    }[name]()
