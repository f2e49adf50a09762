"""Telling failures from survivors. A flipped flag still fits well, so doubt is refused."""

import re
from typing import NamedTuple

import numpy as np

from kumabayes._data.sample import FAILED, RIGHT, STATUSES
from kumabayes._model.errors import InputError, shown
from kumabayes._numerics.arrays import Array
from kumabayes._reading.advice import Advice, Doubt, RefusalError, each
from kumabayes._reading.sheet import POINT, Column, Options, some
from kumabayes._reading.vocabulary import (
    FLAGS,
    MISSING,
    STATUS_CODES,
    SURVIVOR_HINT,
    meaning_of_one,
    tidy,
)

_MEANINGS = ("a failure", "a survivor", "left-censored", "interval-censored")
_MOST_SPELLINGS = 200


def _key(cell: str, *, lettered: bool = False) -> str:
    """Return a status code in one standard spelling: 1.0, TRUE and yes are all '1'.

    In a column that also has T, F is false, and not a failure.
    """
    word = tidy(cell)
    if lettered and word == "f":
        return "0"
    return FLAGS.get(word) or re.sub(r"^(-?\d+)(?:[.,]0*)?(?:e\+?0+)?$", r"\1", word)


def _spellings(column: Column) -> dict[str, str]:
    """The key of each distinct cell, in the order of the rows."""
    distinct = column.distinct[:_MOST_SPELLINGS]
    lettered = "T" in distinct or "t" in distinct
    return {cell: _key(cell, lettered=lettered) for cell in distinct}


def keys_of(column: Column) -> set[str]:
    return set(_spellings(column).values())


def holds_words(column: Column) -> bool:
    """Whether a column names failures and survivors, whatever its header says."""
    words = keys_of(column) & STATUS_CODES.keys()
    if len(column.distinct) > 6:  # among many labels, a letter is no status
        words = {word for word in words if len(word) > 1}
    meanings = {STATUS_CODES[word] for word in words}
    return {FAILED, RIGHT} <= meanings or (
        any(len(word) > 5 for word in words) and keys_of(column) <= words | {""}
    )


def holds_codes(column: Column, options: Options) -> bool:
    """Whether a column has the codes that the user gave a meaning."""
    given = {*(options.codes or ()), options.failed_code} - {"*", None}
    return bool(given) and {_key(str(code)) for code in given} <= keys_of(column)


def advice_on_codes(sentence: str, column: Column) -> Advice:
    """How to take a column for the status, with one of its codes for the survivors.

    A code that looks like a survivor's is the only one shown. Otherwise the user has the choice.
    """

    def evidence(cell: str) -> tuple[bool, bool, bool]:
        key = _key(cell)
        worded = bool(SURVIVOR_HINT.search(cell)) or STATUS_CODES.get(key) == RIGHT
        return worded, key in MISSING, key == "0"

    cells = sorted(column.distinct[:_MOST_SPELLINGS], key=evidence, reverse=True)[:3]
    blank = ",=right" if "" in column.distinct else ""
    choices = [
        {"status": column, "codes": f"{_typed(cell)}=right{blank if cell else ''},*=failed"}
        for cell in cells
        if cell.isprintable() and len(cell) < 60
    ]
    return Advice(sentence, *choices, most=1 if any(evidence(cells[0])) else 3)


def _typed(cell: str) -> str:
    return cell.replace(POINT, ".")


def _ways_out(column: Column) -> list[Advice]:
    """Advice for a status column that cannot be read."""
    cells = [cell for cell in {key: c for c, key in _spellings(column).items()}.values() if cell]
    advice = [
        Advice("If this column is not the status, give {}.", {"status": "none"}, {"ignore": column})
    ]
    if len(cells) <= 2 and "" not in column.distinct:
        # A survivor's word is no candidate, and the other flag is one even if no row has it.
        cells = [cell for cell in cells if STATUS_CODES.get(_key(cell)) != RIGHT]
        cells = [cell for cell in cells if STATUS_CODES.get(_key(cell)) == FAILED] or cells
        codes = sorted({*map(_typed, cells), *({"0", "1"} if {*cells} <= {"0", "1"} else ())})
        sentence = "Name the code of a failure with {} (failed_code= in Python)."
        return [Advice(sentence, *each("failed_code", codes)), *advice]
    return [advice_on_codes("Say what each code means, as in {}.", column), *advice]


def _empty_cell(column: Column, options: Options) -> RefusalError:
    given = [f"{code}={STATUSES[meaning]}" for code, meaning in (options.codes or {}).items()]
    # Words speak for themselves, and flags keep the meaning that the header gives them.
    if not given and keys_of(column) <= {"", "0", "1"} and "0" in keys_of(column):
        given = ["0=failed,1=right" if meaning_of_one(column.name) == RIGHT else "0=right,1=failed"]
    choices = [",".join(["=right", *given]), ",".join(["=right", *given, "*=failed"])]
    return column.fault(
        column.cells.index(""),
        "the cell is empty. Say whether the unit failed.",
        Advice("Or say what an empty cell means, as in {}.", *each("codes", choices), most=1),
    )


class Statuses(NamedTuple):
    codes: Array
    #: What each code was taken to mean.
    said: str
    doubts: list[Doubt]


def read_status(column: Column, options: Options) -> Statuses:
    if options.codes:
        return _by_codes(column, options.codes, options)
    failed_code, spellings, cells = options.failed_code, _spellings(column), column.cells
    if "" in spellings:
        raise _empty_cell(column, options)
    keys = list(dict.fromkeys(spellings.values()))
    if failed_code is None:
        meanings = _plain_meanings(column, keys)
    else:
        lettered = spellings.get("F", spellings.get("f")) == "0"
        meanings = _coded_meanings(column, keys, _key(failed_code, lettered=lettered), failed_code)
    by_cell = {cell: meanings.get(key, -1) for cell, key in spellings.items()}
    codes = np.array([by_cell.get(cell, -1) for cell in cells], np.int8)
    if (codes < 0).any():
        raise column.fault(
            int(codes.argmin()),
            "cannot read {} as a status. Write failed or suspended.",
            *_ways_out(column),
        )
    first = {key: cell for cell, key in reversed(spellings.items())}
    said = sorted((meanings[key], first[key]) for key in keys)
    return Statuses(codes, ", ".join(f"{cell} is {_MEANINGS[code]}" for code, cell in said), [])


def _by_codes(column: Column, given: dict[str, int], options: Options) -> Statuses:
    lettered = bool({"T", "t"} & {*column.distinct})
    keyed = {_key(code, lettered=lettered): code for code in given}
    named: dict[str, str] = {}
    meanings: dict[str, int] = {}
    doubts = []
    for cell in column.distinct:
        key = _key(cell, lettered=lettered)
        code = cell if cell in given else keyed.get(key, "*" if cell else "")
        if code in given:
            named[cell], meanings[cell] = code, given[code]
        elif len(key) > 1 and key in STATUS_CODES:
            meanings[cell] = STATUS_CODES[key]
        elif cell:
            problem = "--codes does not say what {} means. Add it, or *=STATUS for all the others."
            raise column.fault(column.cells.index(cell), problem)
        else:
            raise _empty_cell(column, options)
        surviving = key in MISSING or (key in STATUS_CODES and SURVIVOR_HINT.search(key))
        if code == "*" != cell and surviving and meanings[cell] == FAILED:
            doubts.append(
                f"In column {column.label}, * makes {shown(cell)} a failure. "
                "Give it a code of its own in --codes."
            )
    # A mistyped code would hand its rows to *.
    absent = [
        code for code in given if code not in ("*", "") and given[code] not in meanings.values()
    ]
    if absent and "*" in named.values():
        doubts.append(
            f"--codes names {shown(absent[0])}, but column {column.label} holds {some(column)}, so "
            f"no row is {_MEANINGS[given[absent[0]]]}. Correct it, or leave it out."
        )
    words = {"*": "any other", "": "an empty cell"}
    said = ", ".join(f"{words.get(code, code)} is {_MEANINGS[to]}" for code, to in given.items())
    return Statuses(
        np.array([meanings[cell] for cell in column.cells], np.int8),
        said,
        list(map(Doubt, doubts[:3])),
    )


def _plain_meanings(column: Column, keys: list[str]) -> dict[str, int]:
    if words := {key: STATUS_CODES[key] for key in keys if key in STATUS_CODES}:
        return words
    one = meaning_of_one(column.name)
    codes = {key for key in keys if key.lstrip("-").isdecimal()}
    if not codes:
        return {}
    # With both flags present, any other code is a slip, and is reported by its row.
    if one is not None and (codes <= {"0", "1"} or codes >= {"0", "1"}):
        return {"1": one, "0": FAILED + RIGHT - one}
    raise RefusalError(
        f"column {column.label} holds {some(column)}, and programs differ on which code is a "
        "failure.",
        *_ways_out(column),
    )


def _coded_meanings(column: Column, keys: list[str], failed: str, given: str) -> dict[str, int]:
    words = {key: STATUS_CODES[key] for key in keys if key in STATUS_CODES and key != failed}
    others = [key for key in keys if key != failed and key not in words]
    nothing_failed = {failed, *keys} <= {"0", "1"} or (failed in STATUS_CODES and not others)
    if failed not in keys and (not nothing_failed or FAILED in words.values()):
        raise InputError(
            f"--failed-code is {shown(given)}, but column {column.label} holds {some(column)}."
        )
    if STATUS_CODES.get(failed, FAILED) != FAILED and FAILED in words.values():
        raise InputError(
            f"--failed-code {shown(given)} contradicts the words in column {column.label}, which "
            f"holds {some(column)}. Leave it out."
        )
    # One code is left for the survivors. A third is more likely a slip than a second kind of them.
    survivors = [] if RIGHT in words.values() else others[:1]
    return words | dict.fromkeys(survivors, RIGHT) | {failed: FAILED}
