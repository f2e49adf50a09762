"""`kumabayes study`: run the Monte Carlo study that a TOML file describes."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

from kumabayes._cli.options import FORMATS
from kumabayes._cli.output import check_writable, format_of, print_json, warn
from kumabayes._export.files import WORKBOOK, suffix_of, write_output

_OUTPUTS = ("checkpoint", "output", "save", "report")
#: Options that replace a keyword of `kb.study` in the file, or add one.
_STUDY_OPTIONS = ("replications", "seed", "workers", "scheduler", "checkpoint", "progress")
_EXAMPLES = """\
examples:
  kumabayes study design.toml --replications 100
  kumabayes study design.toml --checkpoint run.npz --output table.tex --report study.html
  kumabayes study design.toml --figure mse --figure risk --column loss --format csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE.toml [options]"
    parser.description = f"{parser.description}\n\n{_EXAMPLES}"
    parser.add_argument("file", metavar="FILE.toml", help="the study: its truth, plans and models")
    run = parser.add_argument_group("the run")
    run.add_argument("--replications", type=int, metavar="N", help="in place of the file's")
    run.add_argument("--seed", type=int, metavar="N", help="in place of the file's")
    run.add_argument(
        "--predict",
        action=argparse.BooleanOptionalAction,
        help="score the predictions in the file's [predict] (default: as its key score says)",
    )
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    run.add_argument("--checkpoint", metavar="FILE", help="keep progress here, and resume from it")
    run.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar on standard error (default: on a terminal)",
    )
    out = parser.add_argument_group("output")
    out.add_argument(
        "--format",
        choices=list(FORMATS.values()),
        help="of the table (default: by the suffix of --output, else text)",
    )
    out.add_argument(
        "--figure",
        action="append",
        dest="figures",
        metavar="NAME",
        help="a figure for the table, such as mse or coverage; may be repeated",
    )
    out.add_argument(
        "--column",
        action="append",
        dest="columns",
        metavar="DIMENSION",
        help="spread plan, model, method, quantity, loss or kind across the table; may be repeated",
    )
    out.add_argument("--output", metavar="FILE", help="write the tables here; .xlsx is a workbook")
    out.add_argument("--save", metavar="OUT.nc", help="save the study, for kb.load")
    out.add_argument("--report", metavar="OUT.html", help="write an HTML report")
    out.add_argument("--json", action="store_true", help="print one JSON object, and no table")


def run(arguments: argparse.Namespace) -> int:
    from kumabayes._display.grid import Grid
    from kumabayes._model.errors import InputError
    from kumabayes._results.study import study
    from kumabayes._settings.study_file import read_study
    from kumabayes._studies.tables import check_layout, further_tables, summary_table

    given = {name: value for name, value in vars(arguments).items() if value is not None}
    settings, layout = read_study(arguments.file, predict=arguments.predict)
    settings |= {name: given[name] for name in _STUDY_OPTIONS if name in given}
    layout |= {name: given[name] for name in ("figures", "columns") if name in given}
    # A mistake in the output is found now, and not after an hour's work.
    intervals = settings.get("intervals", False) is not False
    check_layout(layout.get("figures"), layout.get("columns", ()), intervals=intervals)
    check_writable({f"--{name}": given.get(name) for name in _OUTPUTS}, [arguments.file])
    if arguments.format and suffix_of(arguments.output or "") == WORKBOOK:
        raise InputError(f"--format {arguments.format} is text, but the --output is a workbook.")

    result = study(**settings)
    text: Callable[[str], str] = partial(result.tables, **layout)
    if arguments.save:  # first, so that a table that cannot be written loses nothing
        result.save(arguments.save)
    if arguments.output:
        tables = [summary_table(result, **layout), *further_tables(result)]
        sheets = {table.title: table.values() for table in tables}
        design = Grid("Design", ("setting", "value"), result.design.facts(), 2)
        write_output(arguments.output, {**sheets, "Design": design}, text, arguments.format)
    if arguments.report:
        result.report(arguments.report)
    if result.predictions is not None and format_of(arguments) == "csv":
        warn("A CSV file holds only the summary. The predictions are in any other format.")
    if arguments.json:
        print_json(result.json_object(), arguments.replaced)
    elif not arguments.output:
        sys.stdout.write(text(format_of(arguments)))
    return 0
