"""Turn the arguments of `kb.study` into a design, or say what is wrong with them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from kumabayes._data.plans.base import BasePlan
from kumabayes._data.plans.plan import Plan
from kumabayes._methods.registry import as_methods
from kumabayes._model.errors import InputError, choice, shown, unknown, whole
from kumabayes._model.labels import by_label, label_of
from kumabayes._model.model import Model, as_model
from kumabayes._model.quantities import Quantity, as_quantity
from kumabayes._pymc.effort import as_effort
from kumabayes._studies.binding import bind_models

T = TypeVar("T")

METHODS = ("mle", "exact")
SAMPLING = ("draws", "tune", "chains")


def listed(names: object) -> list[str]:
    """One name or several, each once."""
    several = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return list(dict.fromkeys(map(str, several)))


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {shown(value)}.")
    return value


def _labelled(
    items: object, convert: Callable[[Any], T], what: str, *namers: Callable[[T], str]
) -> dict[str, T]:
    """Items under the user's labels, or under the first kind of name that tells them apart."""
    if isinstance(items, Mapping):
        return by_label(items, convert, what)
    several = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    if not (made := list(dict.fromkeys(map(convert, several)))):
        raise InputError(f"{what} is empty: give at least one.")
    for namer in namers:
        if len(named := {namer(item): item for item in made}) == len(made):
            return named
    raise InputError(f"Two {what} would have the same label: pass a dict to name them.")


def _as_plan(plan: object) -> BasePlan:
    if not isinstance(plan, BasePlan):
        raise InputError(
            f"plans must hold kb.Plan objects, such as kb.plans.type2(30, 20), got {shown(plan)}."
        )
    return plan


def _spelled_out(settings: Mapping[str, object]) -> str:
    return " ".join(
        f"{key}={label_of(value) if isinstance(value, float) else value}"
        for key, value in settings.items()
    )


def _size_of(plan: BasePlan) -> str:
    if type(plan) is Plan:
        return f"n={plan.units // plan.group_size} m={plan.failures}"
    return f"{plan.constructor} n={plan.units}"


def as_plans(plans: object) -> dict[str, BasePlan]:
    return _labelled(
        plans,
        _as_plan,
        "plans",
        _size_of,
        lambda plan: _spelled_out(plan.settings),
    )


def as_models(models: object) -> dict[str, Model]:
    return _labelled(
        models,
        as_model,
        "models",
        lambda model: model.family.name,
        lambda model: _spelled_out(model.settings | {"family": model.family}).removeprefix(
            "family="
        ),
    )


def as_quantities(
    quantities: object, plans: dict[str, BasePlan], truth: Model, models: dict[str, Model]
) -> dict[str, Quantity]:
    """Each must be a quantity of at least one model, under at least one plan."""
    each = (bind_models(label, plan, truth, models)[1] for label, plan in plans.items())
    bound = list(dict.fromkeys(model for fitted in each for model in fitted.values()))
    if quantities is None:
        names = listed(name for model in bound for name in model.parameters)
        quantities = [name for name in names if any(name in m.priors for m in bound)] or names

    def first_reading(item: Any) -> Quantity:
        refusals = []
        for model in bound:
            try:
                return as_quantity(item, model)
            except InputError as error:
                refusals.append(error)
        raise refusals[0]

    return by_label(quantities, first_reading, "quantities")


def as_methods_by_model(
    methods: Any, models: dict[str, Model]
) -> tuple[list[str], dict[str, list[str]]]:
    """All the methods, and those that each model leaves out."""
    if not isinstance(methods, Mapping):
        return as_methods(methods), {}
    own = by_label(methods, as_methods, "methods")
    if own.keys() != models.keys():
        raise InputError(
            f"A dict of methods needs the models' labels as its keys, {list(models)}, "
            f"got {shown(list(own))}."
        )
    every = listed(name for label in models for name in own[label])
    omitted = {label: [name for name in every if name not in own[label]] for label in models}
    return every, {label: names for label, names in omitted.items() if names}


def as_intervals(intervals: object, offered: dict[str, tuple[str, ...]]) -> dict[str, list[str]]:
    """The kinds of interval of each method that is to give any."""
    if intervals is False:
        return {}
    valid = list(dict.fromkeys(kind for kinds in offered.values() for kind in kinds))
    if not valid:
        raise InputError(
            f"intervals were asked for, but {' and '.join(offered)} give none: add exact or mle."
        )
    if not isinstance(intervals, bool | Iterable):
        raise InputError(
            f"intervals must be true, false or kinds of interval, got {shown(intervals)}. "
            "Give the level as prob."
        )
    names = [] if intervals is True else listed(intervals)
    asked = [choice("kind of interval for these methods", name, valid) for name in names]
    chosen = {
        method: list(kinds[:1]) if intervals is True else listed(k for k in asked if k in kinds)
        for method, kinds in offered.items()
    }
    return {method: kinds for method, kinds in chosen.items() if kinds}


def _hierarchical(model: Model) -> set[str | None]:
    return {entry.role for entry in model.parameters.values() if entry.hyper}


def as_oracle(oracle: object, models: dict[str, Model], truth: Model) -> tuple[str, ...]:
    labels = listed(oracle)
    drawn = _hierarchical(truth)
    for label in labels:
        if label not in models:
            raise unknown("model in oracle", label, models)
        told = _hierarchical(models[label])
        if not told or not told <= drawn:
            raise InputError(
                f"The model {label!r} cannot be in oracle: it needs a hierarchical prior, and the "
                "truth needs one for the same parameter, from which to draw eta and gamma."
            )
    return tuple(labels)


def as_sampling(sampling: object, methods: Iterable[str]) -> dict[str, int]:
    if sampling is None:
        return {}
    if not isinstance(sampling, Mapping):
        raise InputError(
            f"sampling must be a dict such as {{'draws': 500}}, got {shown(sampling)}."
        )
    if sampling and "mcmc" not in methods:
        raise InputError("sampling is for mcmc, which is not among the methods: add it.")
    effort = {
        choice("key of sampling", key, SAMPLING): whole(f"{key} in sampling", value, least=1)
        for key, value in sampling.items()
    }
    as_effort(**effort)
    return effort
