"""The command's flags, and the mistakes in them that are wrong usage."""

from __future__ import annotations

import datetime
import math
import os
import sys
from contextlib import redirect_stdout
from itertools import combinations
from typing import Any

import click

from dslprice.cli import terminal
from dslprice.cli.exit_codes import BAD_INPUT, INTERRUPTED
from dslprice.cli.invocation import FORMATS, PICTURES, Invocation
from dslprice.cli.run import execute
from dslprice.language.diagnostics import InputError, printable
from dslprice.language.reader import engine_choices
from dslprice.pricing.options import Options
from dslprice.registry.loading import Registry, default_registry

_SUFFIXES = {".json": "json", ".csv": "csv", ".xlsx": "xlsx"}
_NOT_WRITTEN = (".xls", ".xlsm", ".ods", ".png", ".svg", ".pdf")
_EPILOG = """\b
Examples:
  dslprice -e "american put E=100 on GBM(S=100, r=5%, sigma=20%) T=1"
  dslprice trades.opt --engines all --greeks
  dslprice book.csv --output prices.csv

\b
Exit codes:
  0  all priced
  1  some input was wrong or could not be priced (the rest still is)
  2  wrong usage
  3  all priced, but engines disagree or none met the --tol given
"""


def _tolerance(context: click.Context, parameter: click.Parameter, tol: float | None) -> float | None:
    if tol is not None and not 0 < tol < math.inf:
        raise click.BadParameter(f"it must be a number above 0, not {tol:g}")
    return tol


def _values(context: click.Context, parameter: click.Parameter, settings: tuple[str, ...]) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, _, value = map(str.strip, setting.partition("="))
        if not (name and value):
            raise click.BadParameter(f"write NAME=VALUE, such as r=4%, not '{printable(setting)}'")
        values[name] = value
    return values


@click.command(context_settings={"help_option_names": ["-h", "--help"]}, epilog=_EPILOG)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("-e", "texts", multiple=True, metavar="TEXT", help="Price this text, after any files.")
@click.option("--engines", metavar="auto|all|A,B", help="What prices. Overrides 'using'. [auto]")
@click.option("--tol", type=float, callback=_tolerance, metavar="X", help="The absolute error wanted. [1e-6 x spot]")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For Monte Carlo.")
@click.option("--greeks", is_flag=True, help="Show delta, gamma, vega, theta and rho.")
@click.option("--boundary", is_flag=True, help="Show where the holder stops, through time.")
@click.option("--convergence", is_flag=True, help="Show each engine's refinement.")
@click.option("--cashflows", is_flag=True, help="Show expected payments and endings by date.")
@click.option("--by", multiple=True, metavar="COLUMN", help="Give subtotals by this column. May be repeated.")
@click.option("--plot", metavar="FILE", help="Draw the result to a .png, .svg or .pdf.")
@click.option("--picture", type=click.Choice(PICTURES, False), help="Plot simulated paths, or value by spot and time.")
@click.option(
    "--format", "form", type=click.Choice(FORMATS, False), help="Table, unless --output ends in .json, .csv or .xlsx."
)
@click.option("-o", "--output", metavar="FILE", help="Write the results here.")
@click.option("--save-models", metavar="FILE", help="Write the fitted models here, as a contract file.")
@click.option("--explain", is_flag=True, help="Show clauses, timeline, and who can price.")
@click.option("--check", is_flag=True, help="Only report mistakes.")
@click.option("--today", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="Count dates from this day.")
@click.option("--set", "values", multiple=True, callback=_values, metavar="NAME=VALUE", help="For every row of a book.")
@click.option("--decimal", type=click.Choice(["point", "comma"], False), help="Settles 1,250 in a book.")
@click.option("--dates", type=click.Choice(["dmy", "mdy"], False), help="Settles 03/04/2027 in a book.")
@click.option("-j", "--jobs", type=click.IntRange(1, 1024), default=1, metavar="N", help="Cores to use.")
@click.option("--scheduler", metavar="ADDRESS", help="Price on this Dask cluster.")
@click.option("-i", "--interactive", is_flag=True, help="Open the prompt after reading the inputs.")
@click.option("--list-engines", is_flag=True, help="List the engines and their packages.")
@click.option("--version", is_flag=True, help="Show the versions of dslprice and its plugins.")
@click.pass_context
def command(context: click.Context, /, **flags: Any) -> None:
    """Price option contracts, each with an error bound that holds.

    A FILE is a contract file, a book (.csv or .xlsx), or - for standard input. With no input on a terminal, a prompt
    opens.
    """
    terminal.prepare()
    try:
        with redirect_stdout(sys.stderr):  # What a plugin prints as it loads must not land among the results.
            registry = context.obj or default_registry()
        for problem in registry.problems:
            terminal.say(problem, "warning")
        run = _checked(flags, registry)
        if run.mode == "interactive":
            from dslprice.cli.repl.prompt import interact

            code = interact(run)
        else:
            code = execute(run)
    except terminal.Failure as failure:
        terminal.say(str(failure), "error")
        code = BAD_INPUT
    except KeyboardInterrupt:
        terminal.say("interrupted", "error")
        code = INTERRUPTED
    context.exit(code)


def _checked(flags: dict[str, Any], registry: Registry) -> Invocation:
    """The flags as an invocation. Raises click's `UsageError`."""
    mode = _mode(flags)
    if mode not in ("interactive", "list-engines", "version") and not flags["files"] and not flags["texts"]:
        if sys.stdin is None or sys.stdin.isatty():
            raise click.UsageError("there is no input: give a FILE, -e TEXT, or - for standard input")
        flags["files"] = ("-",)
    if flags["output"] == "-":
        flags["output"] = None
    if flags["picture"] and flags["plot"] is None:
        raise click.UsageError("--picture needs --plot FILE")
    _check_targets(flags)
    try:
        engines = engine_choices(flags["engines"], registry, "--engines")
    except InputError as error:
        said = [printable(f"{d.message}{f'; {d.hint}' if d.hint else ''}") for d in error.diagnostics]
        raise click.BadParameter("\n".join(said), param_hint="'--engines'") from None
    extras = (flags["greeks"], flags["boundary"], flags["convergence"])
    return Invocation(
        registry=registry,
        mode=mode,
        by=tuple(dict.fromkeys(flags["by"])),
        options=Options(engines, flags["tol"], flags["seed"], *extras, cashflows=flags["cashflows"]),
        form=flags["form"] or _SUFFIXES.get(_suffix(flags["output"] or ""), "table"),
        values=flags["values"],
        picture=flags["picture"],
        save_models=flags["save_models"],
        today=flags["today"].date() if flags["today"] else datetime.date.today(),
        **{key: flags[key] for key in ("files", "texts", "output", "plot", "decimal", "dates", "jobs", "scheduler")},
    )


def _mode(flags: dict[str, Any]) -> str:
    """What to do: "price", or the one flag that asks for something else."""
    modes = [m for m in ("version", "list-engines", "check", "explain", "interactive") if flags[m.replace("-", "_")]]
    if len(modes) > 1:
        raise click.UsageError(f"--{modes[0]} and --{modes[1]} cannot be used together")
    writes = flags["output"] is not None or flags["plot"] is not None or flags["by"]
    if not modes:
        at_prompt = not (flags["files"] or flags["texts"] or writes) and sys.stdin is not None and sys.stdin.isatty()
        return "interactive" if at_prompt else "price"
    if flags["by"]:
        raise click.UsageError(f"--by and --{modes[0]} cannot be used together")
    for flag in ("plot", "save-models"):
        if flags[flag.replace("-", "_")] is not None:
            raise click.UsageError(f"--{flag} and --{modes[0]} cannot be used together")
    if modes == ["interactive"] and (writes or "-" in flags["files"]):
        raise click.UsageError("--interactive takes neither --output nor - as an input")
    return modes[0]


def _check_targets(flags: dict[str, Any]) -> None:
    """Refuse a file to write that would overwrite an input or another."""
    output = flags["output"]
    named = {"--output": output, "--plot": flags["plot"], "--save-models": flags["save_models"]}
    if not (targets := {flag: path for flag, path in named.items() if path is not None}):
        return
    from dslprice.cli.saving import same_file

    for flag, path in targets.items():
        if path == "":
            raise click.UsageError(f"{flag} needs a file's name")
        if any(same_file(path, file) for file in flags["files"]):
            raise click.UsageError(f"{flag} {printable(path)} would overwrite an input; name another file")
    for first, second in combinations(targets, 2):
        if same_file(targets[first], targets[second]):
            raise click.UsageError(f"{first} and {second} name the same file")
    if output is not None and _suffix(output) in _NOT_WRITTEN:
        raise click.UsageError(f"--output does not write {_suffix(output)}: name a .csv, .xlsx, .json or .txt file")
    if output is not None and _suffix(output) == ".xlsx" and (flags["form"] or _mode(flags) != "price"):
        other = "--format" if flags["form"] else f"--{_mode(flags)}"
        raise click.UsageError(f"{other} writes text, not .xlsx: name a .csv, .json or .txt file")


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
