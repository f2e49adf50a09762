"""`read`: a sample from whatever holds it."""

import datetime
import io
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kumabayes._data.sample import STATUSES, Origin, Sample
from kumabayes._export.formats import unguarded
from kumabayes._model.errors import DataWarning, InputError, shown
from kumabayes._reading.decoding import decode, may_be_garbled, read_bytes, read_stream
from kumabayes._reading.frames import sheet_of_frame
from kumabayes._reading.layouts import sample_of_sheet
from kumabayes._reading.options import options_of
from kumabayes._reading.sheet import MAX_FILE_BYTES, Column, Options, Sheet
from kumabayes._reading.text import sheet_of_text


def read(
    source: Any,
    *,
    time: str | int | None = None,
    status: str | int | None = None,
    count: str | int | None = None,
    failed_code: str | float | bool | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    codes: Mapping[Any, str] | str | None = None,
    run_out: float | None = None,
    inspected: str | int | None = None,
    encoding: str | None = None,
    ignore: Sequence[str | int] | str | int | None = None,
    entry: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    as_of: datetime.date | str | None = None,
    day_first: bool | None = None,
    columns: Sequence[str] | None = None,
    time_unit: str | None = None,
) -> Sample:
    """Read a sample, working out its layout. Printing the sample says back what was read.

    Whatever could be read in two ways is refused, with the option that settles it. A reading
    that may be wrong, as where an unused column could be a status, draws a `DataWarning`.

    Args:
        source: The path of a CSV, TSV, text or xlsx file, `"-"` for standard input, an open
            file, a DataFrame, a Series, a dict of columns, a record array, or SciPy's
            `CensoredData`.
        time: The column of times, by name or by number from 1.
        status: The column that tells failures from survivors, or `"none"`.
        count: The column with the number of units in each row, or `"none"`.
        failed_code: The value in the status column that means a failure.
        sheet: The sheet of a workbook, by name or by number from 1.
        decimal: `"point"` or `"comma"`, where a number such as 1,234 leaves it in doubt.
        codes: The status of each code, as `{0: "failed", 1: "right", -1: "left"}`. `"*"` is every
            other code, and `""` an empty cell.
        run_out: A time of this or more is a survivor.
        inspected: The column of units that were seen once, at the row's time. A column of
            failures, or `count`, has those that were found failed.
        encoding: The text's encoding, such as `"cp1251"`.
        ignore: Columns that play no part, and are not doubted.
        entry: The column of ages at which the rows came under observation, or `"none"`.
        start: The column of dates on which the lives began. Lives are then in days.
        end: The column of dates on which they ended.
        as_of: The date at which a row with no end is a survivor.
        day_first: Whether 03/04/2026 is in April, where the dates leave it in doubt.
        columns: More columns to keep, for a model with groups, causes, stresses or covariates.
        time_unit: The unit of the times, such as `"hours"`, where the header does not give it.

    Examples:
        >>> import io
        >>> kb.read(io.StringIO("0.21 0.21+ 0.38 0.47+")).status.tolist()
        ['failed', 'right', 'failed', 'right']
        >>> kb.read({"hours": [21, 38], "removed": [2, 1]}).plan
        Plan(removals='2,1')  # progressive type-II: n = 5, m = 2
    """
    options = options_of(
        time=time,
        status=status,
        count=count,
        failed_code=failed_code,
        sheet=sheet,
        decimal=decimal,
        codes=codes,
        run_out=run_out,
        inspected=inspected,
        encoding=encoding,
        ignore=ignore,
        entry=entry,
        start=start,
        end=end,
        as_of=as_of,
        day_first=day_first,
        columns=columns,
        time_unit=time_unit,
    )
    # An object cannot be of a library's type unless that library is already loaded.
    stats, pandas = sys.modules.get("scipy.stats"), sys.modules.get("pandas")
    if isinstance(source, Sample) or (stats and isinstance(source, stats.CensoredData)):
        if options != Options(time_unit=options.time_unit):
            raise InputError(f"A {type(source).__name__} has no columns, so it takes no options.")
        sample = source if isinstance(source, Sample) else _sample_of_censored_data(source)
        return sample.replaced(time_unit=options.time_unit) if options.time_unit else sample
    framed = pandas and isinstance(source, pandas.DataFrame | pandas.Series)
    records = isinstance(source, np.ndarray) and source.dtype.names
    content: Any = source
    guess = None
    if framed or records or isinstance(source, Mapping):
        name = f"the {type(source).__name__}"
    else:
        name, content = _content(source)
        if not content.startswith(b"PK\x03\x04"):
            decoded = isinstance(source, io.TextIOBase)
            content, guess = decode(content, name, None if decoded else options.encoding)
    try:
        cells = _sheet(content, options)
        if guess:
            _note_the_guess(cells, guess, options)
        sample = sample_of_sheet(cells, name, options)
    except InputError as error:
        joint = ", " if str(error).startswith("row ") else ": "
        garbled = guess and not str(error).isascii()
        advice = f" The encoding is taken to be {guess}: if that is wrong, give --encoding NAME."
        raise InputError(f"In {name}{joint}{error}{advice if garbled else ''}") from None
    except MemoryError:
        raise InputError(f"There is not enough memory to read {name}.") from None
    for doubt in sample.origin.doubts if sample.origin else ():
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return sample


def _sheet(content: Any, options: Options) -> Sheet:
    if isinstance(content, bytes):
        from kumabayes._reading.workbook import sheet_of_workbook

        return sheet_of_workbook(content, options)
    if options.sheet is not None:
        raise InputError(f"--sheet is {shown(options.sheet)}, but this is not a workbook.")
    if not isinstance(content, str):
        return sheet_of_frame(content)
    sheet = sheet_of_text(content, options)
    sheet.columns = [_without_guards(column) for column in sheet.columns]
    return sheet


def _without_guards(column: Column) -> Column:
    """A column without the apostrophes that keep a CSV's text from being taken for formulas."""
    name = unguarded(column.name)
    if "'" not in column.text and name == column.name:
        return column
    return Column(name, "\n".join(map(unguarded, column.cells)), column.rows, column.places)


def _note_the_guess(sheet: Sheet, guess: str, options: Options) -> None:
    sheet.remarks.append(f"the encoding is taken to be {guess}")
    odd = [column.name for column in sheet.columns if may_be_garbled(column.name)]
    # A name that the user typed as it was decoded bears the guess out.
    if odd and not {*odd} & {*options.names}:
        sheet.doubts.append(
            f"The encoding is a guess, {guess}, which gives the header {shown(odd[0])}. If that is "
            f"right, give --encoding {guess}. If it is unreadable, name the right one."
        )


def _content(source: Any) -> tuple[str, bytes]:
    """The name of a file, and its bytes."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise InputError("Standard input is closed.")
        name = "standard input"
        data = read_stream(getattr(sys.stdin, "buffer", sys.stdin), name, MAX_FILE_BYTES)
    elif isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        if name.lower().endswith(".toml"):
            raise InputError(f"{name} holds settings, not data: give it to --model, or to `study`.")
        data = read_bytes(name, MAX_FILE_BYTES)
    elif hasattr(source, "read"):
        name = str(getattr(source, "name", "the open file"))
        data = read_stream(source, name, MAX_FILE_BYTES)
    else:
        raise InputError(
            "source must be a path, an open file, a DataFrame or SciPy's CensoredData, got "
            f"{type(source).__name__}. For a list of times, use kb.Sample(times)."
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an xls or an encrypted workbook. Save it as xlsx or CSV.")
    return name, data


def _sample_of_censored_data(data: Any) -> Sample:
    # SciPy has no public way to get the values back.
    times = (data._uncensored, data._right, data._left, data._interval[:, 0])  # noqa: SLF001
    ends = data._interval[:, 1]  # noqa: SLF001
    sizes = [len(part) for part in times]
    upper = np.concatenate([np.full(sum(sizes[:3]), np.nan), ends])
    sample = Sample(np.concatenate(times), np.repeat(STATUSES, sizes), upper=upper)
    return sample.replaced(origin=Origin("SciPy's CensoredData"))
