"""The design of a study in format 1, as format 2 has it."""

from collections.abc import Mapping
from typing import Any

from kumabayes._methods.catalogue import APPROXIMATIONS
from kumabayes._studies.models import model_of_format_1


def design_of_format_1(settings: Mapping[str, Any]) -> dict[str, Any]:
    methods = set(settings["methods"])
    return {
        **settings,
        "models": {label: model_of_format_1(item) for label, item in settings["models"].items()},
        "truth": model_of_format_1(settings["truth"]),
        "more_intervals": {},
        "side": "both",
        "errors_in_sds": "exact" in methods and not methods.isdisjoint(APPROXIMATIONS),
    }
