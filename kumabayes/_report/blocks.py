"""The blocks from which a report is made. A plain string is a paragraph."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from kumabayes._display.grid import Grid

Tone: TypeAlias = Literal["plain", "good", "caution", "bad"]


class Finding(NamedTuple):
    """A headline and its explanation. `section` is where the evidence is.

    One that bears on the answer has a `gist`: a clause for the line on whether to trust it.
    The `advice` follows the text in a report, and is left out of the printed answer.
    """

    tone: Tone
    headline: str
    text: str = ""
    section: str = ""
    items: tuple[str, ...] = ()
    gist: str = ""
    advice: str = ""


class Lead(NamedTuple):
    """The answer, in large type."""

    text: str


class Picture(NamedTuple):
    title: str
    caption: str
    data: str
    #: Draws it again, as `plot(ax=...)`.
    plot: Callable[..., object]


class Code(NamedTuple):
    text: str


class Absent(NamedTuple):
    """Why a part is missing."""

    title: str
    reason: str


class Folded(NamedTuple):
    """A table that the reader opens if they want it."""

    summary: str
    grid: Grid


class Verdicts(NamedTuple):
    """A table whose cells start with a verdict."""

    grid: Grid


Block: TypeAlias = str | Grid | Lead | Finding | Picture | Code | Absent | Folded | Verdicts
