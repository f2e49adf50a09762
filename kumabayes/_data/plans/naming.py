"""The name that the literature gives to a stopping rule."""

import math

from kumabayes._data.plans.stops import StoppingRule


def scheme_name(rule: StoppingRule, removals_until: float, after_limit: str, random: bool) -> str:
    """The name, given the plan's own `removals_until` and `after_limit`, which the rule merges."""
    progressive = random or bool(rule.removals[:-1].any())
    limited, grouped = rule.time_limit < math.inf, rule.group_size > 1
    hybrid = "progressive hybrid" if progressive else "hybrid"
    if rule.min_time and limited:
        name = f"unified {hybrid}" if rule.min_failures else f"generalized type-II {hybrid}"
    elif rule.min_time:
        name = f"type-II {hybrid}"
    elif removals_until < rule.time_limit:
        name = "improved adaptive progressive" if limited else "adaptive progressive"
    elif limited and rule.min_failures == len(rule.removals):
        name = "adaptive progressive" if after_limit == "suspend" else "progressive type-II"
    elif limited and rule.min_failures:
        name = "generalized progressive hybrid"
    elif limited and progressive:
        name = hybrid
    elif limited:
        name = "type-I hybrid" if rule.removals[-1] else "type-I"
    elif rule.unobserved:
        name = "general progressive" if progressive else "doubly censored"
    elif grouped:
        return "progressive first-failure"
    elif progressive:
        name = "progressive type-II"
    else:
        name = "type-II" if rule.removals[-1] else "complete"
    return f"{name}, first-failure" if grouped else name
