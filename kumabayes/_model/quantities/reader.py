"""From a label, an object or a function to a quantity of a model."""

import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

from kumabayes._model.errors import InputError, probability, shown, unknown
from kumabayes._model.formulas.parser import Tree, evaluate, leaves_of, parse_formula
from kumabayes._model.labels import NUMBER
from kumabayes._model.life import Conditions, conditions_of
from kumabayes._model.model import Model
from kumabayes._model.quantities.base import Placed, Quantity
from kumabayes._model.quantities.formula import Formula
from kumabayes._model.quantities.function import Function
from kumabayes._model.quantities.lifetime import (
    ConditionalReliability,
    Hazard,
    Quantile,
    Reliability,
    Unreliability,
)
from kumabayes._model.quantities.lists import labels_in
from kumabayes._model.quantities.moments import (
    Mean,
    MeanResidualLife,
    StandardDeviation,
    Variation,
)
from kumabayes._model.quantities.named import Entry, NamedLife, Scale, named
from kumabayes._model.quantities.strength import Outlives
from kumabayes._numerics.arrays import quiet

QuantityLike: TypeAlias = Quantity | str | Callable[..., Any]

#: Quantities of life that are a name alone.
WORDS: dict[str, Placed] = {
    "mean": Mean(),
    "MTTF": Mean(),
    "median": Quantile(0.5),
    "sd": StandardDeviation(),
    "cv": Variation(),
}
#: Those that take a number, by the way that they are written.
CALLS: dict[str, Callable[[float], Placed]] = {
    "R(t)": Reliability,
    "F(t)": Unreliability,
    "h(t)": Hazard,
    "Q(p)": Quantile,
    "mrl(t)": MeanResidualLife,
}
_AMBIGUOUS = {
    "H": "papers mean the hazard by H(t), and most readers the cumulative hazard. "
    "Write h(t) for the hazard, or -log(R(t)) for the cumulative one",
    "f": "f(t) is usually the density. "
    "Write F(t) for the share failed, or h(t)*R(t) for the density",
}

_NAME = re.compile(r"[bB][0-9]+\.[0-9]+|[^\W\d]\w*")
_B_LIFE = re.compile(r"[bB][0-9]+(\.[0-9]+)?")
_OPENING = re.compile(r"\s*([(\[])")
_NUMBERS = re.compile(rf"\s*\(\s*({NUMBER})\s*(?:\|\s*({NUMBER})\s*)?\)")
_COUNTS = re.compile(rf"(.*),\s*({NUMBER})\s*,\s*({NUMBER})\s*", re.DOTALL)


def as_quantity(quantity: QuantityLike, model: Model) -> Quantity:
    """The quantity that is meant, checked against a model that is bound to its groups."""
    if isinstance(quantity, Quantity):
        return quantity.checked(model)
    if callable(quantity):
        return Function(quantity).checked(model)
    if not isinstance(quantity, str):
        raise InputError(
            f"A quantity must be a label, a quantity object or a function, got {shown(quantity)}."
        )
    return _read(quantity.strip(), model)


@functools.lru_cache(maxsize=256)
def _read(text: str, model: Model) -> Quantity:
    def atom(text: str, start: int) -> tuple[Quantity, int] | None:
        return _Reader(text, start, model).atom()

    # A group's name can be longer than a formula may be.
    if text.endswith("]") and (found := atom(text, 0)) and found[1] == len(text):
        return found[0]
    if len(labels := labels_in(text, model)) > 1 or labels[0] != text:
        raise InputError(
            f"{shown(text)} is a list of quantities, and one is needed here. Ask for one at a "
            f"time, as in {labels[0]}, or give the list to fit.to_frame or kb.analyze."
        )
    tree = parse_formula(text, "The quantity", atom=atom)
    if tree.op == "leaf":
        return tree.value  # type: ignore[no-any-return]
    if not leaves_of(tree):
        raise InputError(
            f"The quantity {shown(text)} is only a number. For the reliability at a time, "
            "write R(t); for a quantile, Q(p)."
        )
    _check_numbers(tree, text)
    return Formula(text, tree)


@quiet
def _check_numbers(tree: Tree, text: str, *, divides: bool = False) -> None:
    if leaves_of(tree):
        for index, part in enumerate(tree.args):
            _check_numbers(part, text, divides=tree.op == "/" and index == 1)
    elif not np.isfinite(number := np.asarray(evaluate(tree, {}))) or (divides and number == 0):
        raise InputError(
            f"The quantity {shown(text)} divides by 0, or has a part that is not a finite number."
        )


class _Reader:
    """Reads one quantity that is not a formula, from a place in a text."""

    def __init__(self, text: str, start: int, model: Model) -> None:
        self._text, self._at, self._model = text, start, model
        #: The same characters in the same places, for reading numbers.
        self._typed = text.replace("\N{MINUS SIGN}", "-")

    def atom(self) -> tuple[Quantity, int] | None:
        model = self._model
        # These names may hold any character, such as those of a column or a group.
        common = [name for name, entry in model.parameters.items() if entry.group is None]
        slopes = sorted([*common, *model.hyperpriors], key=len, reverse=True)
        slopes = [name for name in slopes if not _NAME.fullmatch(name)]
        pattern = re.compile("|".join([*(re.escape(s) + r"(?!\w)" for s in slopes), _NAME.pattern]))
        if not (found := pattern.match(self._text, self._at)):
            return None
        name, self._at = found[0], found.end()
        made = self._call(name) if self._opens("(") else self._word(name)
        if made is None:
            return None
        while isinstance(made, Placed) and self._opens("["):
            made = replace(made, place=self._place(made.place))
        if self._opens("["):
            raise InputError(f"{made} has one value for the whole model, so it takes no brackets.")
        return self._as_parameter(made).checked(self._model), self._at

    def _opens(self, bracket: str) -> bool:
        found = _OPENING.match(self._text, self._at)
        return found is not None and found[1] == bracket

    def _word(self, name: str) -> Quantity:
        model, family = self._model, self._model.family
        own = [*family.plain.parameters, *family.plain.derived]
        others = [
            key for key, entry in model.parameters.items() if entry.role not in family.domains
        ]
        others += list(model.hyperpriors)
        if name not in own and _B_LIFE.fullmatch(name):
            return Quantile(probability(f"The share in {name}", float(Decimal(name[1:]) / 100)))
        words = {"scale": Scale(), **WORDS, "MTBF": Mean()} | {key: Entry(key) for key in others}
        words |= {
            key: named(key, Conditions()) for key in (*own, *family.parameters, *family.derived)
        }
        if name in words:
            return words[name]
        if alike := [key for key in words if key.lower() == name.lower()]:
            return words[alike[-1]]
        if name.lower() in ("eta", "gamma", "η"):
            raise InputError(_no_hyperparameter(name, model))
        if form := next((key for key in CALLS if key.lower().startswith(f"{name.lower()}(")), None):
            raise InputError(f"The quantity {name!r} is written {form}, but got 0 argument(s).")
        offered = [key for key in words if key != "scale" or key in own]
        raise unknown("quantity", name, [*offered, "B10", *CALLS, "R(t|c)"])

    def _as_parameter(self, quantity: Quantity) -> Quantity:
        """A quantile that the model has as a parameter, such as `B10`, as that parameter."""
        model = self._model
        if isinstance(quantity, Quantile) and len(quantity.place.groups(model)) == 1:
            for name in set(model.family.parameters) - set(model.family.plain.parameters):
                if _B_LIFE.fullmatch(name) and float(Decimal(name[1:]) / 100) == quantity.p:
                    group = quantity.place.groups(model)[0] or None
                    return NamedLife(name, place=quantity.place._replace(group=group))
        return quantity

    def _call(self, name: str) -> Quantity | None:
        if name in _AMBIGUOUS:
            raise InputError(f"{shown(self._text)} is ambiguous: {_AMBIGUOUS[name]}.")
        if name in ("P", "p"):
            return self._comparison()
        form = next((key for key in CALLS if key.lower().startswith(f"{name.lower()}(")), None)
        if form is None:
            if name.upper() in ("S", "SF", "REL", "RELIABILITY", "SURVIVAL"):
                raise InputError(f"Unknown quantity {name}(t). The reliability is written R(t).")
            return self._not_a_call(name)
        found = _NUMBERS.match(self._typed, self._at)
        if not found or (found[2] and form != "R(t)"):
            raise InputError(
                f"Cannot read the quantity {shown(self._text)}: {name} is written {form}"
                f"{' or R(t|c)' * (form == 'R(t)')}, with a number for each letter."
            )
        self._at = found.end()
        if found[2]:
            return ConditionalReliability(float(found[1]), float(found[2]))
        return CALLS[form](float(found[1]))

    def _not_a_call(self, name: str) -> Quantity | None:
        """A name with empty brackets. Anything else is left to the reader of formulas."""
        if not (empty := re.compile(r"\s*\(\s*\)").match(self._text, self._at)):
            return None
        self._at = empty.end()
        return self._word(name)

    def _insides(self, opening: str, closing: str) -> Iterator[str]:
        """The text up to each closing bracket, longest first, as a name may hold brackets."""
        start = self._text.index(opening, self._at) + 1
        end = len(self._text)
        if closing not in self._text[start:]:
            raise InputError(f"In the quantity {shown(self._text)}, a {opening} is never closed.")
        while (end := self._text.rfind(closing, start, end)) >= 0:
            self._at = end + 1
            yield self._text[start:end]

    def _group(self, text: str) -> str | None:
        model = self._model
        spellings = (text, text.strip(), text.strip().strip("'\""))
        return next((s for s in spellings if s and s in (*model.groups, model.unseen_group)), None)

    def _levels(self, text: str) -> dict[str, float] | None:
        columns = "|".join(re.escape(stress.column) for stress in self._model.stresses)
        item = rf"\s*({columns})\s*=\s*([-\N{{MINUS SIGN}}]?{NUMBER})\s*"
        if not columns or not re.fullmatch(f"{item}(?:,{item})*", text):
            return None
        pairs = re.findall(f"{item}(?:,|$)", text)
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"The quantity {shown(self._text)} gives one stress two levels.")
        return {key: float(level.replace("\N{MINUS SIGN}", "-")) for key, level in pairs}

    def _place(self, so_far: Conditions) -> Conditions:
        for inside in self._insides("[", "]"):
            group, levels = self._group(inside), self._levels(inside)
            if group and not (levels and so_far.group):
                return self._joined(so_far, group, {})
            if levels:
                return self._joined(so_far, None, levels)
            for head, tail in _splits(inside, ","):
                if (group := self._group(head)) and (levels := self._levels(tail)):
                    return self._joined(so_far, group, levels)
        # Nothing fits, so the shortest reading is the one to explain.
        if "=" in inside and (self._model.stresses or not self._model.column):
            for part in inside.split(","):
                column, equals, _ = (piece.strip() for piece in part.partition("="))
                if not equals:
                    conditions_of(self._model, column)
                elif column not in self._model.columns:
                    conditions_of(self._model, None, {column: 0.0})
        elif self._model.column or not self._model.stresses:
            conditions_of(self._model, inside.strip())
        examples = [f"[{law.column}={law.use:g}]" for law in self._model.stresses]
        raise InputError(
            f"Cannot read {shown(f'[{inside}]')} in the quantity {shown(self._text)}. Brackets "
            f"hold a group's name or a level of stress, as in {(examples or ['[A]'])[0]}."
        )

    def _joined(self, place: Conditions, group: str | None, levels: dict[str, float]) -> Conditions:
        if (group and place.group) or levels.keys() & dict(place.stress).keys():
            raise InputError(f"The quantity {shown(self._text)} gives its group or a stress twice.")
        return conditions_of(self._model, group or place.group, dict(place.stress) | levels)

    def _comparison(self) -> Quantity:
        for inside in self._insides("(", ")"):
            counts = _COUNTS.fullmatch(inside)
            readings: list[tuple[str, list[Any]]] = [(inside, [])]
            if counts:
                readings.append((counts[1], [float(counts[2]), float(counts[3])]))
            for pair, numbers in readings:
                turned = [] if numbers else [split[::-1] for split in _splits(pair, ">")]
                for head, tail in [*_splits(pair, "<"), *turned]:
                    if (first := self._group(head)) and (second := self._group(tail)):
                        return Outlives(first, second, *numbers)
        pair = counts[1] if counts else inside
        for name in pair.split("<") if pair.count("<") == 1 and "," not in pair else ():
            conditions_of(self._model, name.strip())
        raise InputError(
            f"Cannot read the quantity {shown(self._text)}. Write P(A<B) or P(A<B,s,k), where A "
            "and B are groups of a model with by or causes."
        )


def _no_hyperparameter(name: str, model: Model) -> str:
    sentences = []
    if name != "gamma" and "weibull" in model.family.name:
        sentences.append(
            "The Weibull's characteristic life, eta in the handbooks, is called scale."
        )
    if model.hyperpriors:
        sentences.append(f"This model's hyperparameters are {', '.join(model.hyperpriors)}.")
    else:
        sentences.append(f"Here {name} is a quantity only under a hierarchical prior.")
    return " ".join(sentences)


def _splits(text: str, mark: str) -> list[tuple[str, str]]:
    return [(text[:at], text[at + 1 :]) for at, found in enumerate(text) if found == mark]
