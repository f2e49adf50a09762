from . import datasets, families, plans, plots, pymc
from ._analysis.analysis import Analysis
from ._analysis.analyze import analyze
from ._analysis.comparison import compare
from ._analysis.fit import Fit, fit
from ._analysis.goodness import goodness_of_fit
from ._analysis.nonparametric import plotting_positions, survival_curve
from ._analysis.predictive_checks import predictive_checks
from ._analysis.sensitivity import elicit_gamma, prior_sensitivity
from ._core.errors import InputError, NoEstimateError
from ._core.family import Family
from ._core.losses import (
    Absolute,
    AlBayyati,
    DeGroot,
    Entropy,
    Linex,
    MinExpected,
    Precautionary,
    Squared,
)
from ._core.model import Model
from ._core.plan import Plan
from ._core.priors import Beta, Decreasing, Gamma, Increasing, LogNormal, Uniform, Weibull
from ._core.quantities import Hazard, Quantile, Reliability, Scale
from ._core.sample import Sample
from ._files.reading import read
from ._files.saving import load
from ._pymc.model import to_pymc
from ._studies.result import Study
from ._studies.running import study

__version__: str
__all__ = [
    "Absolute",
    "AlBayyati",
    "Analysis",
    "Beta",
    "DeGroot",
    "Decreasing",
    "Entropy",
    "Family",
    "Fit",
    "Gamma",
    "Hazard",
    "Increasing",
    "InputError",
    "Linex",
    "LogNormal",
    "MinExpected",
    "Model",
    "NoEstimateError",
    "Plan",
    "Precautionary",
    "Quantile",
    "Reliability",
    "Sample",
    "Scale",
    "Squared",
    "Study",
    "Uniform",
    "Weibull",
    "analyze",
    "compare",
    "datasets",
    "elicit_gamma",
    "families",
    "fit",
    "goodness_of_fit",
    "load",
    "plans",
    "plots",
    "plotting_positions",
    "predictive_checks",
    "prior_sensitivity",
    "pymc",
    "read",
    "study",
    "survival_curve",
    "to_pymc",
]
