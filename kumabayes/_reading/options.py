"""The keywords of `read`, checked and in one form."""

import codecs
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kumabayes._data.sample import STATUSES, as_time_unit
from kumabayes._model.errors import InputError, choice, positive, shown
from kumabayes._reading.sheet import Options
from kumabayes._reading.vocabulary import STATUS_CODES, tidy

_CODE = r"(.*?)=([^=,]*)(?:,|$)"


def options_of(**given: Any) -> Options:
    checks = {
        "decimal": _decimal,
        "codes": _codes,
        "run_out": _run_out,
        "encoding": _encoding,
        "day_first": _day_first,
        "ignore": _names,
        "columns": _names,
        "time_unit": as_time_unit,
    }
    checked: dict[str, Any] = {
        key: checks.get(key, str)(value) for key, value in given.items() if value is not None
    }
    options = Options(**checked)
    if options.codes and options.failed_code is not None:
        raise InputError("Give --codes or --failed-code, not both.")
    if (options.start is None) != (options.end is None):
        raise InputError("--start and --end go together: name both columns of dates.")
    if options.start is None and options.as_of is not None:
        raise InputError("--as-of needs the columns of dates: give --start COLUMN --end COLUMN.")
    if options.start is not None and (options.time, options.inspected) != (None, None):
        raise InputError("--start and --end give the lives, so leave out --time and --inspected.")
    return options


def _decimal(mark: object) -> str:
    return choice(
        "decimal mark", {".": "point", ",": "comma"}.get(str(mark), mark), ("point", "comma")
    )


def _codes(codes: object) -> dict[str, int]:
    pairs: list[tuple[object, object]] = []
    if isinstance(codes, Mapping):
        pairs = list(codes.items())
    elif isinstance(codes, str) and "=" in codes.rstrip(", ").rpartition(",")[2]:
        pairs = re.findall(_CODE, codes)
    if not pairs:
        raise InputError(
            "--codes takes pairs such as 0=failed,1=right,*=left, or a dict in Python, "
            f"got {shown(codes)}."
        )
    meanings: dict[str, int] = {}
    for code, word in pairs:
        cell = "" if code is None or code != code else str(code).strip()
        meaning = STATUS_CODES.get(tidy(str(word)))
        if meaning is None:
            meaning = STATUSES.index(choice("status in --codes", word, STATUSES))
        if meanings.setdefault(cell, meaning) != meaning:
            raise InputError(f"--codes gives {shown(cell)} two meanings.")
    return meanings


def _run_out(time: object) -> float:
    if isinstance(time, str):
        try:
            time = float(time)
        except ValueError:
            raise InputError(
                f"--run-out must be a number such as 1e7, got {shown(time)}."
            ) from None
    return positive("--run-out", time)


def _encoding(name: object) -> str:
    try:
        b"\0\0\0\0".decode(str(name), "replace")
        return codecs.lookup(str(name)).name
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown --encoding {shown(name)}. Usual ones are utf-8, utf-16, cp1250, cp1251, "
            "cp1252, shift_jis and gb18030."
        ) from None


def _day_first(first: object) -> bool:
    if not isinstance(first, bool | np.bool_):
        raise InputError(f"day_first must be True or False, got {shown(first)}.")
    return bool(first)


def _names(names: object) -> tuple[str, ...]:
    if isinstance(names, Iterable) and not isinstance(names, str):
        return tuple(map(str, names))
    return (str(names),)
