"""`kumabayes analyze`."""

import argparse
import contextlib
import dataclasses
import shlex
import sys
from functools import partial

from kumabayes._cli import options
from kumabayes._cli.output import check_writable, on_a_terminal, show, warn
from kumabayes._cli.reading import add_reading_flags

_EXAMPLES = """\
  kumabayes analyze fleet.xlsx --family weibull --report fleet.html
  kumabayes analyze fleet.xlsx --family weibull --quantity B10 --side lower --prob 0.9
  kumabayes analyze times.txt --removals "1*21" --prior "alpha=gamma(2,1)" --loss "linex(0.2)"
  kumabayes analyze times.txt --model paper.toml --output table.tex"""
_COMMON = (
    "--family --prior --shape --scale --model --quantity --method --side --prob --json --report"
)
_QUANTITIES = (
    "a parameter, shape, scale, B10, mean, median, sd, cv, Q(p), R(t), F(t), h(t), R(t|age), "
    "mrl(age), or a formula of these; B10[A] for a group"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags = options.Flags(parser, "FILE", _EXAMPLES, _COMMON)
    options.add_model(flags)
    add = flags.topic("what to estimate", "analysis")
    add("--quantity", "Q", _QUANTITIES, "quantities", action="append")
    add("--method", "M", f"{options.METHODS} (default: all but mps)", "methods", action="append")
    add("--side", "lower|upper", "give one-sided bounds in place of intervals")
    add("--prob", "P", "the level of the intervals (default: 0.95)", type=float)
    add("--loss", "L", f"{options.LOSSES} (default: the first)", "losses", action="append")
    about = "hdi for a posterior; one of wald, wald_log, bootstrap and bootstrap_t for mle and mps"
    add("--interval", "KIND", about, "kind", action="append")
    add_reading_flags(parser)
    options.add_plan(flags)
    options.add_sampler(flags)
    add = options.add_output(flags, table=True, report=True)
    add("--save", "OUT.nc", "save the results and draws, for kb.load")


def run(arguments: argparse.Namespace) -> int:
    from kumabayes._cli.inputs import sample_of, settings_of
    from kumabayes._settings.settings import model_from

    outputs = {f"--{name}": getattr(arguments, name) for name in ("report", "save", "output")}
    check_writable(outputs, [arguments.file, arguments.model])
    settings = settings_of(arguments, arguments.family)
    asked = settings.analysis
    model = model_from(settings.model, settings.priors)
    sample = sample_of(arguments, settings, model)

    from kumabayes._results.analysis import analyze

    # Whatever a library prints must not get into the results.
    with contextlib.redirect_stdout(sys.stderr):
        analysis = analyze(sample, model, progress=on_a_terminal(), **asked)
    seed = [] if "seed" in asked else ["--seed", str(analysis.seed)]
    command = shlex.join(["kumabayes", *arguments.words, *seed])
    analysis = dataclasses.replace(analysis, command=command)
    try:
        record = analysis.json_object() | {"remarks": model.remarks}
        part = "estimates" if analysis.side == "both" else "intervals"
        show(arguments, record, analysis.grids(), sample, partial(analysis.table, part=part))
    finally:  # a reader such as `head` that stops early still wants the files
        with contextlib.redirect_stdout(sys.stderr):
            if arguments.save is not None:
                analysis.save(arguments.save)
                warn(f"Saved the analysis as {arguments.save}")
            if arguments.report is not None:
                analysis.report(arguments.report)
                warn(f"Wrote the report to {arguments.report}")
    return 0
