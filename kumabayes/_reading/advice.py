"""Refusals and doubts, with the options that may settle them. `trials` puts those into words."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from kumabayes._model.errors import InputError

#: Keywords of `read` with their values. A value may be a `Column`, or a `Placeholder`.
Choice = Mapping[str, Any]


class Placeholder(NamedTuple):
    """A value that only the user knows, such as a date, and one to try in its place."""

    shown: str
    tried: str


class Advice:
    """A sentence with `{}` where flags go. It shows up to `most` of the choices that work."""

    def __init__(self, sentence: str, *choices: Choice, most: int = 4) -> None:
        self.sentence, self.choices, self.most = sentence, choices, most


def each(keyword: str, values: Iterable[Any]) -> list[Choice]:
    return [{keyword: value} for value in values]


class RefusalError(InputError):
    """A source that cannot be read as it is. Its text states the problem, and offers no flags."""

    def __init__(self, problem: str, *advice: Advice | str, row: int | None = None) -> None:
        super().__init__(problem)
        self.advice, self.row = advice, row


class Doubt:
    """What a reading assumed, and the advice that settles it."""

    def __init__(self, assumed: str, *advice: Advice | str) -> None:
        self.assumed, self.advice = assumed, advice
