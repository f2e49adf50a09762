"""A model as the plain values of a file, which say whose family a name stands for."""

from collections.abc import Mapping
from typing import Any

from kumabayes._model.errors import InputError, choice
from kumabayes._model.families.catalogue import BUILT_IN, REGISTRY, RELEASED
from kumabayes._model.families.family import Family
from kumabayes._model.model import Model

#: Marks a family that the user wrote in Python. No parameter can have this name.
OWN = "own family"


def plain_family(model: Model) -> Family | dict[str, Family]:
    """A model's family, or that of each cause, in its own parameters."""
    return {cause: family.plain for cause, family in model.families} or model.family.plain


def structure_of(model: Model) -> dict[str, Any]:
    """The keywords of a model that say how its parameters vary between units."""
    structure = {
        "by": model.by,
        "causes": model.causes,
        "shared": list(model.shared),
        "stress": [stress.label for stress in model.stresses],
        "covariates": [formula.text for formula in model.covariates],
    }
    return {key: value for key, value in structure.items() if value}


def model_settings(model: Model) -> dict[str, Any]:
    settings = model.settings
    in_python = isinstance(settings["family"], str) and not model.family.built_in
    return settings | ({OWN: True} if in_python else {})


def model_of_format_1(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Only six families were built in, so any other name is that of the user's own."""
    return {**settings, **({} if settings["family"] in RELEASED else {OWN: True})}


def model_from(settings: Mapping[str, Any]) -> Model:
    """The model that `model_settings` described, whatever has been registered since."""
    arguments = dict(settings)
    if arguments.pop(OWN, False):
        arguments["family"] = _own(arguments["family"])
    elif isinstance(arguments["family"], str):
        arguments["family"] = BUILT_IN[choice("built-in family", arguments["family"], BUILT_IN)]
    return Model(**arguments)


def _own(name: str) -> Family:
    if name not in REGISTRY or REGISTRY[name].built_in:
        other = " It means one of your own, not the built-in one." * (name in BUILT_IN)
        raise InputError(
            f"It uses the family {name!r}, which is not registered.{other} A file holds no code: "
            f"run the kb.Family({name!r}, ...) that made it, then load again."
        )
    return REGISTRY[name]
