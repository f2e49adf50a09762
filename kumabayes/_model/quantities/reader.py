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
from kumabayes._model.quantities.brackets import group_named, splits, with_brackets
from kumabayes._model.quantities.causes import Incidence
from kumabayes._model.quantities.density import Mode, RenyiEntropy, ShannonEntropy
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
from kumabayes._model.quantities.maintenance import CostRate, Renewals, Replacement
from kumabayes._model.quantities.moments import (
    Kurtosis,
    Mean,
    MeanResidualLife,
    RawMoment,
    Skewness,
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
    "MTBF": Mean(),
    "skewness": Skewness(),
    "kurtosis": Kurtosis(),
    "mode": Mode(),
    "entropy": ShannonEntropy(),
}
#: The quantities that take numbers, by the way that they are written.
FORMS: dict[str, Callable[..., Placed]] = {
    "R(t)": Reliability,
    "F(t)": Unreliability,
    "h(t)": Hazard,
    "Q(p)": Quantile,
    "mrl(t)": MeanResidualLife,
    "moment(k)": RawMoment,
    "renyi(q)": RenyiEntropy,
    "incidence(t)": Incidence,
    "cost_rate(t,ratio)": CostRate,
    "replacement(ratio)": Replacement,
    "renewals(t)": Renewals,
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
_NUMBERS = re.compile(rf"\s*\(\s*({NUMBER})\s*(?:([|,])\s*({NUMBER})\s*)?\)")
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
        # These names may hold any character, such as those of a column or a level.
        odd = [n for n in (*model.coefficients, *model.hyperpriors) if not _NAME.fullmatch(n)]
        odd = [re.escape(name) + r"(?!\w)" for name in sorted(odd, key=len, reverse=True)]
        pattern = re.compile("|".join([*odd, _NAME.pattern]))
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
        return self._as_parameter(made, name).checked(self._model), self._at

    def _opens(self, bracket: str) -> bool:
        found = _OPENING.match(self._text, self._at)
        return found is not None and found[1] == bracket

    def _word(self, name: str) -> Quantity:
        model = self._model
        families = [family for _, family in model.families] or [model.family]
        own = [key for f in families for key in (*f.plain.parameters, *f.plain.derived)]
        others = [key for key, entry in model.parameters.items() if entry.role not in model.roles]
        others += list(model.hyperpriors)
        if name not in own and _B_LIFE.fullmatch(name):
            return Quantile(probability(f"The share in {name}", float(Decimal(name[1:]) / 100)))
        words = {"scale": Scale(), **WORDS} | {key: Entry(key) for key in others}
        traded = [key for family in families for key in (*family.parameters, *family.derived)]
        words |= {key: named(key, Conditions()) for key in (*own, *traded)}
        if name in words:
            return words[name]
        if alike := [key for key in words if key.lower() == name.lower()]:
            return words[alike[-1]]
        if name.lower() in ("eta", "gamma", "η"):
            raise InputError(_no_hyperparameter(name, model))
        if form := next((key for key in FORMS if key.lower().startswith(f"{name.lower()}(")), None):
            raise InputError(f"The quantity {name!r} is written {form}, but got 0 argument(s).")
        offered = [key for key in words if key != "scale" or key in own]
        raise unknown("quantity", name, [*offered, "B10", *FORMS, "R(t|c)"])

    def _as_parameter(self, quantity: Quantity, typed: str) -> Quantity:
        """A quantile that the model has as a parameter, such as `B10`, as that parameter."""
        model = self._model
        if not isinstance(quantity, Quantile) or len(groups := quantity.place.groups(model)) > 1:
            return quantity
        family, place = model.family_of(groups[0]), quantity.place
        # The parameter holds where every term is 0, so under covariates only its own name means it.
        if place.given or place.without or (model.covariates and typed not in family.parameters):
            return quantity
        for name in set(family.parameters) - set(family.plain.parameters):
            if _B_LIFE.fullmatch(name) and float(Decimal(name[1:]) / 100) == quantity.p:
                return NamedLife(name, place=place._replace(group=groups[0] or None))
        return quantity

    def _call(self, name: str) -> Quantity | None:
        if name in _AMBIGUOUS:
            raise InputError(f"{shown(self._text)} is ambiguous: {_AMBIGUOUS[name]}.")
        if name in ("P", "p"):
            return self._comparison()
        form = next((key for key in FORMS if key.lower().startswith(f"{name.lower()}(")), None)
        if form is None:
            if name.upper() in ("S", "SF", "REL", "RELIABILITY", "SURVIVAL"):
                raise InputError(f"Unknown quantity {name}(t). The reliability is written R(t).")
            return self._not_a_call(name)
        found = _NUMBERS.match(self._typed, self._at)
        mark = (found[2] or "") if found else None
        if not found or mark not in (
            ("", "|") if form == "R(t)" else ("," if "," in form else "",)
        ):
            forms = "R(t) or R(t|c)" if form == "R(t)" else form
            raise InputError(
                f"Cannot read the quantity {shown(self._text)}: {name} is written {forms}, with a "
                "number for each letter."
            )
        self._at = found.end()
        numbers = [float(number) for number in (found[1], found[3]) if number]
        return ConditionalReliability(*numbers) if mark == "|" else FORMS[form](*numbers)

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

    def _place(self, so_far: Conditions) -> Conditions:
        for inside in self._insides("[", "]"):
            try:
                return with_brackets(so_far, inside, self._model)
            except InputError as error:
                # If nothing fits, the shortest reading is the one to explain.
                refusal = error
        raise refusal

    def _comparison(self) -> Quantity:
        for inside in self._insides("(", ")"):
            counts = _COUNTS.fullmatch(inside)
            readings: list[tuple[str, list[Any]]] = [(inside, [])]
            if counts:
                readings.append((counts[1], [float(counts[2]), float(counts[3])]))
            for pair, numbers in readings:
                turned = [] if numbers else [split[::-1] for split in splits(pair, ">")]
                for head, tail in [*splits(pair, "<"), *turned]:
                    if (first := group_named(head, self._model)) and (
                        second := group_named(tail, self._model)
                    ):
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
    if name != "gamma" and any("weibull" in model.family_of(g).name for g in model.groups or [""]):
        sentences.append(
            "The Weibull's characteristic life, eta in the handbooks, is called scale."
        )
    if model.hyperpriors:
        sentences.append(f"This model's hyperparameters are {', '.join(model.hyperpriors)}.")
    else:
        sentences.append(f"Here {name} is a quantity only under a hierarchical prior.")
    return " ".join(sentences)
