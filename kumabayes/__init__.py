"""Lifetime distributions from censored life tests, with every estimate checked."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `--help` is instant and nothing waits for PyMC.
_MODULES = ("datasets", "families", "plans", "plots", "pymc")
_NAMES = {
    "_analysis.analysis": ("Analysis",),
    "_analysis.analyze": ("analyze",),
    "_analysis.comparison": ("compare",),
    "_analysis.fit": ("Fit", "fit"),
    "_analysis.goodness": ("goodness_of_fit",),
    "_analysis.nonparametric": ("plotting_positions", "survival_curve"),
    "_analysis.predictive_checks": ("predictive_checks",),
    "_analysis.sensitivity": ("elicit_gamma", "prior_sensitivity"),
    "_core.errors": ("InputError", "NoEstimateError"),
    "_core.family": ("Family",),
    "_core.losses": (
        "Absolute",
        "AlBayyati",
        "DeGroot",
        "Entropy",
        "Linex",
        "MinExpected",
        "Precautionary",
        "Squared",
    ),
    "_core.model": ("Model",),
    "_core.plan": ("Plan",),
    "_core.priors": (
        "Beta",
        "Decreasing",
        "Gamma",
        "Increasing",
        "LogNormal",
        "Uniform",
        "Weibull",
    ),
    "_core.quantities": ("Hazard", "Quantile", "Reliability", "Scale"),
    "_core.sample": ("Sample",),
    "_files.reading": ("read",),
    "_files.saving": ("load",),
    "_pymc.model": ("to_pymc",),
    "_studies.result": ("Study",),
    "_studies.running": ("study",),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
# A star import leaves out the modules that would load PyMC or Matplotlib.
__all__ = sorted({*_HOMES, *_MODULES} - {"plots", "pymc", "to_pymc"})


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*_HOMES, *_MODULES, "__version__"})
