"""A constructor for each named censoring scheme.

Examples:
    >>> kb.plans.type2(units=25, failures=15)
    Plan(removals='0*14,10')  # type-II: n = 25, m = 15
"""

from kumabayes._data.plans.basic_schemes import (
    complete,
    doubly_censored,
    first_failure,
    general_progressive,
    progressive,
    random_removals,
    type1,
    type2,
)
from kumabayes._data.plans.hybrid_schemes import (
    adaptive_progressive,
    generalized_hybrid,
    generalized_hybrid2,
    hybrid1,
    hybrid2,
    improved_adaptive,
    progressive_hybrid,
    unified_hybrid,
)
from kumabayes._data.plans.schemes import (
    inspected,
    joint,
    multiply_censored,
    progressive_type1,
    records,
    separate,
)

__all__ = [
    "adaptive_progressive",
    "complete",
    "doubly_censored",
    "first_failure",
    "general_progressive",
    "generalized_hybrid",
    "generalized_hybrid2",
    "hybrid1",
    "hybrid2",
    "improved_adaptive",
    "inspected",
    "joint",
    "multiply_censored",
    "progressive",
    "progressive_hybrid",
    "progressive_type1",
    "random_removals",
    "records",
    "separate",
    "type1",
    "type2",
    "unified_hybrid",
]
