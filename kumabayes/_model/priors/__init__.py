"""Priors. Start with `base.Prior`; `catalogue.as_prior` turns what a user gives into one.

`gamma`, `unbounded` and `bounded` hold the usual distributions. `numerical` and `jeffreys` hold
those that have no closed form, and `foreign` reads SciPy's and PreliZ's objects.
"""

from kumabayes._model.priors.base import Prior
from kumabayes._model.priors.bounded import Beta, Decreasing, Hyperprior, Increasing, Uniform
from kumabayes._model.priors.catalogue import FLAT, HYPERPRIORS, PRIORS, as_prior, default_prior
from kumabayes._model.priors.gamma import Exponential, Gamma, InverseGamma, log_gamma_draws
from kumabayes._model.priors.jeffreys import Jeffreys, jeffreys_priors
from kumabayes._model.priors.numerical import Density, Numerical
from kumabayes._model.priors.unbounded import (
    Between,
    Flat,
    HalfNormal,
    LogitNormal,
    LogNormal,
    Normal,
    Power,
    Weibull,
)

__all__ = [
    "FLAT",
    "HYPERPRIORS",
    "PRIORS",
    "Beta",
    "Between",
    "Decreasing",
    "Density",
    "Exponential",
    "Flat",
    "Gamma",
    "HalfNormal",
    "Hyperprior",
    "Increasing",
    "InverseGamma",
    "Jeffreys",
    "LogNormal",
    "LogitNormal",
    "Normal",
    "Numerical",
    "Power",
    "Prior",
    "Uniform",
    "Weibull",
    "as_prior",
    "default_prior",
    "jeffreys_priors",
    "log_gamma_draws",
]
