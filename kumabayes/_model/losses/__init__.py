"""Loss functions, each with its Bayes rule and its posterior risk.

Start at `base`, which shows how a rule is written in posterior moments. `catalogue` has the losses.
"""

from kumabayes._model.losses.base import MEAN, SIGNED_MEAN, VARIANCE, Loss, Moment, Moments
from kumabayes._model.losses.catalogue import (
    LOSSES,
    Absolute,
    AlBayyati,
    Balanced,
    DeGroot,
    Entropy,
    KLoss,
    Linex,
    MinExpected,
    Precautionary,
    Squared,
    as_loss,
)

__all__ = [
    "LOSSES",
    "MEAN",
    "SIGNED_MEAN",
    "VARIANCE",
    "Absolute",
    "AlBayyati",
    "Balanced",
    "DeGroot",
    "Entropy",
    "KLoss",
    "Linex",
    "Loss",
    "MinExpected",
    "Moment",
    "Moments",
    "Precautionary",
    "Squared",
    "as_loss",
]
