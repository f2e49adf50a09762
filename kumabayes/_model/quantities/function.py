"""A quantity that the user wrote in Python."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kumabayes._model.domains import Domain
from kumabayes._model.errors import InputError
from kumabayes._model.life import Conditions
from kumabayes._model.model import Model
from kumabayes._model.naming import spelled
from kumabayes._model.quantities.base import Differenced, Quantity
from kumabayes._model.quantities.named import Entry, OnFreeScale, named
from kumabayes._model.released import takes_pair_by_position
from kumabayes._numerics.arrays import Array, quiet
from kumabayes._numerics.jets import value_of

#: The log of the largest float, rounded down.
_LOG_RANGE = 708


@dataclass(frozen=True)
class Function(Differenced):
    """A positive function of the family's parameters, which it takes by name or in their order."""

    may_vanish = True
    monotone = False
    function: Callable[..., Any]
    #: What each argument is. None for one that differs by group, and that the function ignores.
    inputs: tuple[OnFreeScale | None, ...] = ()
    #: The names of the last of those, which are passed by keyword.
    keywords: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return str(getattr(self.function, "__name__", "function")).strip("<>")

    def checked(self, model: Model) -> Quantity:
        names, keywords = self._names(model)
        made = replace(self, keywords=keywords)
        inputs: list[OnFreeScale | None] = []
        for index, name in enumerate(names):
            item = Entry(name) if name in model.parameters else named(name, Conditions())
            if item.needs(model) <= model.parameters.keys():
                inputs.append(item)
            elif made.ignores(index, len(names)):
                inputs.append(None)
            else:
                raise InputError(
                    f"The function {self} takes {name}, which differs with {model.column!r}. Write "
                    f"a formula that names the group, as in '2*{name}[{model.groups[0]}]'."
                )
        if not any(inputs):  # even a constant needs an input to take its shape from
            inputs[0] = Entry(next(iter(model.parameters)))
        return replace(made, inputs=tuple(inputs))

    def _names(self, model: Model) -> tuple[list[str], tuple[str, ...]]:
        """The parameter that each argument takes, and the arguments that go by keyword."""
        family = model.family
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):  # a ufunc or a builtin
            return list(family.parameters), ()
        common = [name for name, entry in model.parameters.items() if entry.group is None]
        known = list(dict.fromkeys([*family.parameters, *family.derived, *common]))
        plain = [
            item
            for item in signature.parameters.values()
            if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)
        ]
        required = [item for item in plain if item.default is item.empty]
        names = [spelled(item.name, known) for item in required]
        try:
            signature.bind(*family.parameters)
            in_order = True
        except TypeError:
            in_order = False
        by_name = names and set(names) <= set(known)
        if in_order and (not by_name or takes_pair_by_position(model, names)):
            return list(family.parameters), ()
        if by_name:
            keywords = [item.name for item in required if item.kind is item.KEYWORD_ONLY]
            optional = [
                item.name
                for item in plain
                if item.name in family.parameters and item.name not in names
            ]
            return [*names, *optional], (*keywords, *optional)
        if not required and len(plain) < len(signature.parameters):
            return list(family.parameters), family.parameters
        raise InputError(
            f"The function {self}{signature} must take the parameters of {family} in order, "
            f"({', '.join(family.parameters)}), or by name any of: {', '.join(known)}."
        )

    def _call(self, *arguments: Any) -> Any:
        count = len(arguments) - len(self.keywords)
        named = dict(zip(self.keywords, arguments[count:], strict=True))
        return self.function(*arguments[:count], **named)

    @quiet
    def ignores(self, index: int, count: int) -> bool:
        """Whether the function works with something unusable as one argument."""
        arguments: list[object] = [np.array([0.4, 0.7]) for _ in range(count)]
        arguments[index] = _Unusable()
        try:
            np.asarray(self._call(*arguments), float)
        except Exception:
            return False
        return True

    def needs(self, model: Model) -> frozenset[str]:
        return frozenset(name for item in self.inputs if item for name in item.needs(model))

    def _one_value(self, *arguments: float) -> float:
        try:
            return float(self._call(*arguments))
        except OverflowError:
            return math.inf
        except (ArithmeticError, ValueError):  # far tails reach 0 and ∞
            return math.nan

    def log_values(self, model: Model, values: dict[str, Array]) -> Array:
        shape = np.shape(next(iter(values.values())))
        arguments, logs = [], []
        for item in self.inputs:
            free = value_of(item.score(model, values)) if item else np.zeros(shape)
            domain = item.domain(model) if item else Domain.POSITIVE
            arguments.append(value_of(domain.value(free)) if item else np.full(shape, np.nan))
            logs.append(free if domain is Domain.POSITIVE else np.zeros(shape))
        try:
            found = np.broadcast_to(np.asarray(self._call(*arguments), float), shape)
        except (TypeError, ValueError):  # it takes only scalars, or refuses some of these
            found = np.vectorize(self._one_value, otypes=[float])(*arguments)
        if np.any(negative := found < 0):
            pairs = zip(self.inputs, arguments, strict=True)
            where = ", ".join(
                f"{item} = {np.asarray(v)[negative][0]:g}" for item, v in pairs if item
            )
            raise InputError(
                f"The quantity {self} must be positive, but it is {found[negative][0]:g} at "
                f"{where}. Written as a formula in text, a quantity may be negative."
            )
        # Where a parameter left the range of a float, the function was not given its value.
        in_range = np.all([np.abs(log) < _LOG_RANGE for log in logs], axis=0)
        saturated = np.isfinite(found) & (found > 0) | (found == 0) & (logs[0] < _LOG_RANGE)
        return np.where(in_range | saturated, np.log(found), np.nan)


class _Unusable:
    def __eq__(self, other: object) -> bool:
        raise TypeError

    def __bool__(self) -> bool:
        raise TypeError

    __hash__ = None  # type: ignore[assignment]
