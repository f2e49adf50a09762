"""The plots of the reports, as functions that take and return Matplotlib axes.

`source` is an `Analysis`, or a fit where the plot needs only one method. With `ax=None` a plot
makes a new pyplot figure. None calls `show` or changes Matplotlib's style. A plot of something that
does not exist raises `NoEstimateError` with the reason.

Examples:
    >>> from matplotlib.figure import Figure
    >>> fit = kb.fit(kb.datasets.shasta(), kb.Model("kumaraswamy"))
    >>> kb.plots.reliability(fit, ax=Figure().add_subplot()).get_xlabel()
    'time'
"""

from kumabayes._plots.causes import incidence
from kumabayes._plots.checks import estimates, predictive, sensitivity, validation
from kumabayes._plots.covariates import at_covariates, residuals
from kumabayes._plots.decisions import cost, forecast
from kumabayes._plots.groups import groups, stress
from kumabayes._plots.heat_maps import accuracy_map, heat_map
from kumabayes._plots.lifetime import hazard, histogram, pp, qq, reliability, ttt
from kumabayes._plots.likelihood import profile
from kumabayes._plots.planning import precision
from kumabayes._plots.posterior import hyperparameter, joint, posterior
from kumabayes._plots.priors import prior_predictive
from kumabayes._plots.probability import probability
from kumabayes._plots.sampler import energy, pareto_k, rank, trace
from kumabayes._plots.study import accuracy, performance
from kumabayes._plots.timeline import timeline

__all__ = [
    "accuracy",
    "accuracy_map",
    "at_covariates",
    "cost",
    "energy",
    "estimates",
    "forecast",
    "groups",
    "hazard",
    "heat_map",
    "histogram",
    "hyperparameter",
    "incidence",
    "joint",
    "pareto_k",
    "performance",
    "posterior",
    "pp",
    "precision",
    "predictive",
    "prior_predictive",
    "probability",
    "profile",
    "qq",
    "rank",
    "reliability",
    "residuals",
    "sensitivity",
    "stress",
    "timeline",
    "trace",
    "ttt",
    "validation",
]
