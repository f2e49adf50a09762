"""What is estimated: functions of a model's parameters.

Start at `base`, which says what every quantity offers to the methods, and at `reader`, which turns
a label into one. `named` has the parameters, and `lifetime` what is read straight off a life.
`moments`, `density`, `maintenance`, `causes` and `strength` have those that take an integral or a
search, which `computed`, `integral` and `trapezoid` do for them. `formula` and
`function` have the user's own.
"""

from kumabayes._model.quantities.base import DecayIn, NegativeValueError, PowerOf, Quantity
from kumabayes._model.quantities.differences import Differenced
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
    "NegativeValueError",
    "PowerOf",
    "Quantile",
    "Quantity",
    "QuantityLike",
    "Reliability",
    "Scale",
    "as_quantity",
    "one_by_one",
]
