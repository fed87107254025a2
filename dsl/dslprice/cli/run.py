"""One run of the command: read, price, and write."""

from __future__ import annotations

import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial

import attrs
import click

from dslprice.analytics.fitting.quotes import MarketQuotes
from dslprice.cli import results, terminal
from dslprice.cli.exit_codes import ALL_PRICED, BAD_INPUT
from dslprice.cli.invocation import Invocation
from dslprice.cli.progress import progress_bar
from dslprice.inputs.fitter import Fitter, calibrate_here
from dslprice.inputs.histories import Histories
from dslprice.inputs.reading import read_contracts, read_input
from dslprice.language.blocks import examples_of
from dslprice.language.diagnostics import printable
from dslprice.language.parsed import ParsedInput
from dslprice.language.semantics.fits import Fit, FitRequest
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.trade import Trade
from dslprice.parallel.dispatch import value_all
from dslprice.parallel.errors import ClusterError
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry
from dslprice.reporting.report import report_of


def execute(run: Invocation) -> int:
    """Do what the flags ask, and give the exit code. Raises `Failure`."""
    for path in filter(None, (run.output, run.save_models)):
        from dslprice.cli.saving import check_writable

        check_writable(path)
    if run.output is not None and run.form == "xlsx":
        results.check_workbooks()
    if run.mode in ("version", "list-engines"):
        from dslprice.cli.listing import engine_chunks, versions

        listing = versions(run.registry) if run.mode == "version" else engine_chunks(run.registry, run.form, run.stream)
        _write(run, listing)
        return ALL_PRICED
    with redirect_stdout(sys.stderr):  # A plugin's word or model may print too.
        parsed = _read(run)
    if run.save_models is not None:
        _save_models(run.save_models, parsed.fits)
    return _price(run, parsed) if run.mode == "price" else _examine(run, parsed)


def _read(run: Invocation) -> ParsedInput:
    """Every file and text. They share one scope, so that a file of definitions can come before a book."""
    calibrate = partial(_calibrate, run)
    scope = Scope(today=run.today, fitter=Fitter(run.registry, run.decimal, run.dates, run.values, calibrate))
    scope.read_history = Histories(run.decimal, run.dates)
    whole = ParsedInput()
    inputs = [
        read_input(path, run.registry, scope, decimal=run.decimal, dates=run.dates, values=run.values)
        for path in run.files
    ]
    for number, text in enumerate(run.texts, 1):
        file = f"<text {number}>" if len(run.texts) > 1 else "<text>"
        inputs.append(read_contracts(text, file, run.registry, scope, run.values))
    for parsed in inputs:
        whole.extend(parsed)
    if not (whole.trades or whole.diagnostics or whole.fits) and run.mode != "check":
        whole.notes.append("the input holds no trade")
    for note in whole.notes:
        terminal.say(note, "warning" if note in whole.warnings else "note")
    if run.mode != "price" or run.form != "table" or run.output is not None:  # A table shows them itself.
        for fit in whole.fits:
            for warning in fit.warnings:
                terminal.say(f"{fit.name}: {warning}", "warning")
    return whole


def _calibrate(run: Invocation, request: FitRequest, quotes: MarketQuotes, registry: Registry) -> Fit:
    """Fit with a progress bar, the engines' notices and a Ctrl-C that works. `--check` names the bad rows instead."""
    from dslprice.cli.saving import same_file

    if any(same_file(path, request.file) for path in (run.output, run.plot, run.save_models) if path):
        raise click.UsageError(f"writing {printable(request.file)} would overwrite the quotes; name another file")
    if run.mode != "check":
        with terminal.notices(), _interruptible(), progress_bar(1, f"fitting {request.model.name}"):
            return calibrate_here(request, quotes, registry)
    from dslprice.analytics.fitting.calibration import first_guess

    for row, reason in quotes.unread:
        terminal.say(f"{quotes.file}: row {row} is dropped: {reason}", "warning")
    return first_guess(request, quotes)


def _save_models(path: str, fits: Sequence[Fit]) -> None:
    """Write a `let` for each fitted model. Raises `Failure`."""
    from dslprice.cli.saving import save_text

    if not fits:
        terminal.say(f"no model was fitted, so {path} is not written", "warning")
        return
    save_text(path, (f"# {printable(fit.file)}: {fit.caveat}\nlet {fit.name} = {fit.model}\n" for fit in fits))


def _examine(run: Invocation, parsed: ParsedInput) -> int:
    """`--check` and `--explain`."""
    if run.mode == "explain":
        from dslprice.cli.explaining import chunks

        _write(run, chunks(parsed, run.options, run.registry, run.form, terminal.width_of(run.stream)))
    elif run.form == "json":
        _write(run, report_of((), attrs.evolve(parsed, fits=[])).json_chunks())
    terminal.say_diagnostics(parsed.diagnostics)
    return BAD_INPUT if parsed.diagnostics else ALL_PRICED


def _price(run: Invocation, parsed: ParsedInput) -> int:
    """Price, write the results, and draw any plot."""
    pricer = partial(_valuations, run)
    options = run.options
    if run.by:
        _check_grouping(run, parsed.trades)
    if run.plot is not None and run.picture is None:
        from dslprice.cli.plots.request import for_plotting

        options = for_plotting(options, parsed.trades)
    try:
        valuations = pricer(parsed.trades, options) if parsed.trades else []
    except terminal.Failure:
        terminal.say_diagnostics(parsed.diagnostics)
        raise
    report = attrs.evolve(report_of(valuations, parsed), by=run.by)
    all_failed = report.errors and not any(valuation.estimates for valuation in examples_of(report.results))
    try:
        if all_failed and run.output is not None and os.path.isfile(run.output):
            terminal.say(f"nothing was priced, so {run.output} is left as it was")
        elif run.form == "xlsx" and run.output is not None:
            results.save_workbook(run.output, report)
        else:
            _write(run, results.chunks(report, run.form, run.stream))
    finally:
        results.say_troubles(report, options)
    for doubt in results.doubts(report):
        terminal.say(doubt, "warning")
    if run.plot is not None:
        from dslprice.cli.plots.request import save_plot

        save_plot(run.plot, report.valuations, run.options, run.registry, pricer, report.fits, run.picture)
    return results.exit_code(report)


def _check_grouping(run: Invocation, trades: Sequence[Trade]) -> None:
    """Refuse a wrong `--by` before anything is priced."""
    from dslprice.analytics.grouping import check_grouping

    try:
        check_grouping(examples_of(trades), run.by)
    except ValueError as error:
        raise click.BadParameter(printable(str(error)), param_hint="'--by'") from None
    if run.form == "csv":
        terminal.say("CSV has a row for each trade and no subtotals; a table, JSON and .xlsx have them", "warning")


def _valuations(run: Invocation, trades: Sequence[Trade], options: Options) -> Sequence[Valuation]:
    """Price with a progress bar, the engines' notices and a Ctrl-C that works. Raises `Failure`."""
    # What a plugin prints must not land among the results.
    with (
        terminal.notices(),
        redirect_stdout(sys.stderr),
        _interruptible() as stop,
        progress_bar(len(trades)) as advance,
    ):

        def progress(done: int) -> None:
            stop()
            advance(done)

        try:
            return value_all(trades, options, run.registry, run.jobs, run.scheduler, progress)
        except ClusterError as error:
            raise terminal.Failure(str(error)) from None


@contextmanager
def _interruptible() -> Iterator[Callable[[], None]]:
    """Remember a Ctrl-C, and give the function that raises it again.

    Compiled code may swallow the `KeyboardInterrupt`, or turn it into an error that passes for an engine's failure.
    """
    pressed = False

    def on_signal(number: int, frame: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def stop() -> None:
        if pressed:
            raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, on_signal)
    try:
        yield stop
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()


def _write(run: Invocation, chunks: Iterable[str]) -> None:
    if run.output is not None:
        from dslprice.cli.saving import save_text

        save_text(run.output, chunks)
        return
    if run.form == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # Data loses no letter to a locale.
    terminal.show(chunks)
