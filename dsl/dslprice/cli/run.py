"""One run of the command: read, price, and write."""

from __future__ import annotations

import datetime
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import IO, Any, NamedTuple

from dslprice.cli import results, terminal
from dslprice.cli.progress import progress_bar
from dslprice.inputs.bad_rows import BookReading
from dslprice.inputs.reading import read_input
from dslprice.language.reader import Reading, read
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.trade import Trade
from dslprice.parallel.dispatch import ClusterError, value_all
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry
from dslprice.reporting.report import Report


class Run(NamedTuple):
    """The flags, checked."""

    registry: Registry
    mode: str
    options: Options
    form: str
    today: datetime.date
    files: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    output: str | None = None
    plot: str | None = None
    decimal: str | None = None
    dates: str | None = None
    jobs: int = 1
    scheduler: str | None = None

    @property
    def stream(self) -> IO[Any] | None:
        """Where results go; `None` for a file."""
        return sys.stdout if self.output is None else None


def execute(run: Run) -> int:
    """The exit code. Raises `Failure`."""
    if run.mode == "interactive":
        from dslprice.cli.repl.prompt import interact

        return interact(run)
    if run.output is not None:
        from dslprice.cli.saving import check_writable

        check_writable(run.output)
    if run.mode in ("version", "list-engines"):
        from dslprice.cli.listing import engine_chunks, versions

        _write(
            run, versions(run.registry) if run.mode == "version" else engine_chunks(run.registry, run.form, run.stream)
        )
        return results.ALL_PRICED
    with redirect_stdout(sys.stderr):  # A plugin's word or model may print too.
        reading = _read(run)
    return _price(run, reading) if run.mode == "price" else _examine(run, reading)


def _read(run: Run) -> BookReading:
    """All inputs share one scope, so that a file of definitions can come before a book."""
    scope, whole = Scope(today=run.today), BookReading()
    readings = [read_input(path, run.registry, scope, decimal=run.decimal, dates=run.dates) for path in run.files]
    for number, text in enumerate(run.texts, 1):
        readings.append(read(text, f"<text {number}>" if len(run.texts) > 1 else "<text>", run.registry, scope))
    for reading in readings:
        whole.extend(reading)
    if not whole.trades and not whole.diagnostics and run.mode != "check":
        whole.notes.append("the input holds no trade")
    for note in whole.notes:
        terminal.say(note, "warning" if note in whole.warnings else "note")
    return whole


def _examine(run: Run, reading: Reading) -> int:
    """`--check` and `--explain`."""
    if run.mode == "explain":
        from dslprice.cli.explaining import chunks

        _write(run, chunks(reading, run.options, run.registry, run.form, terminal.width_of(run.stream)))
    elif run.form == "json":
        _write(run, results.chunks(Report((), tuple(reading.diagnostics), tuple(reading.notes)), "json", None))
    terminal.say_diagnostics(reading.diagnostics)
    return results.BAD_INPUT if reading.diagnostics else results.ALL_PRICED


def _price(run: Run, reading: BookReading) -> int:
    def pricer(trades: Sequence[Trade], options: Options) -> list[Valuation]:
        return _valuations(trades, options, run)

    options = run.options
    if run.plot is not None:
        from dslprice.cli.plots import for_plotting

        options = for_plotting(options, reading.trades)
    try:
        valuations = pricer(reading.trades, options) if reading.trades else []
    except terminal.Failure:
        terminal.say_diagnostics(reading.diagnostics)
        raise
    report = Report(
        tuple(valuations), tuple(reading.diagnostics), tuple(reading.notes), bad_rows=tuple(reading.bad_rows)
    )
    try:
        if (
            run.output is not None
            and os.path.isfile(run.output)
            and report.errors
            and not any(v.estimates for v in report)
        ):
            terminal.say(f"nothing was priced, so {run.output} is left as it was")
        else:
            _write(run, results.chunks(report, run.form, run.stream))
    finally:
        results.say_troubles(report, options)
    for doubt in results.doubts(report):
        terminal.say(doubt, "warning")
    if run.plot is not None:
        from dslprice.cli.plots import save_plot

        save_plot(run.plot, report.valuations, run.options, run.registry, pricer)
    return results.exit_code(report)


def _valuations(trades: Sequence[Trade], options: Options, run: Run) -> list[Valuation]:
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


def _write(run: Run, chunks: Iterable[str]) -> None:
    if run.output is not None:
        from dslprice.cli.saving import save_text

        save_text(run.output, chunks)
        return
    if run.form == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # Data loses no letter to a locale.
    terminal.show(chunks)
