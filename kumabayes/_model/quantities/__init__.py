"""What is estimated: functions of a model's parameters."""

from kumabayes._model.quantities.base import DecayIn, Differenced, PowerOf, Quantity
from kumabayes._model.quantities.function import Function
from kumabayes._model.quantities.lifetime import Hazard, Quantile, Reliability
from kumabayes._model.quantities.lists import one_by_one
from kumabayes._model.quantities.named import Entry, Scale
from kumabayes._model.quantities.reader import QuantityLike, as_quantity

__all__ = [
    "DecayIn",
    "Differenced",
    "Entry",
    "Function",
    "Hazard",
    "PowerOf",
    "Quantile",
    "Quantity",
    "QuantityLike",
    "Reliability",
    "Scale",
    "as_quantity",
    "one_by_one",
]
