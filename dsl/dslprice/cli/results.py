"""A report in the format asked for, with what belongs on standard error, and its exit code."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO, Any

from dslprice.cli import terminal
from dslprice.cli.exit_codes import ALL_PRICED, BAD_INPUT, DOUBTFUL
from dslprice.language.blocks import singles_of
from dslprice.language.diagnostics import Place
from dslprice.optional import install_command
from dslprice.pricing.options import Options
from dslprice.reporting.report import Report


def chunks(report: Report, form: str, stream: IO[Any] | None) -> Iterator[str]:
    """The report as pieces of text in that format. `stream` is where they will go: `None` for a file."""
    if form == "json":
        return report.json_chunks()
    if form == "csv":
        from dslprice.reporting.csv_output import csv_pages
        from dslprice.reporting.records import Records

        records = Records(report.results, report.bad_rows)
        return csv_pages(records.fields, records.pages())
    return terminal.lines_for(report.tables(), stream)


def check_workbooks() -> None:
    """Fail now, rather than after a long run, if no workbook can be written."""
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        raise terminal.Failure(f"writing .xlsx needs openpyxl: {install_command('openpyxl')}") from None


def save_workbook(path: str, report: Report) -> None:
    """Raises `Failure`."""
    from dslprice.cli.saving import replacing
    from dslprice.reporting.sheets import sheets_of
    from dslprice.reporting.xlsx_output import TooWide, write_workbook

    try:
        with replacing(path) as file:
            write_workbook(sheets_of(report), file)
    except TooWide as error:
        raise terminal.Failure(f"cannot write {path}: {error}; name a .csv file") from None


def say_troubles(report: Report, options: Options) -> None:
    """Engines that failed, once for each cause, and then every error."""
    failures: dict[str, list[Place | None]] = {}
    for valuation in singles_of(report.results):
        for label in valuation.failed:
            failures.setdefault(f"{label} {valuation.declined[label]}", []).append(valuation.trade.place)
    for failure, (first, *others) in failures.items():
        more = f" and {len(others):,} more" if others else ""
        terminal.say(f"{failure} (on the trade at {first}{more})", "warning")
    refined = [bool(e.convergence) for v in report for e in v.estimates.values()] if options.convergence else []
    if refined and not any(refined):
        terminal.say("no engine that priced has a refinement to show; choose one that has, or all of them")
    terminal.say_diagnostics(report.brief_errors())


def doubts(report: Report) -> list[str]:
    """Why the exit code is 3, if it is."""
    singles = singles_of(report.results)
    counts = {
        "the engines disagree": sum(valuation.verdict == "disagree" for valuation in singles),
        "no engine met the tolerance": sum(valuation.missed_tol for valuation in singles),
    }
    return [
        f"{what} on {count:,} of {len(report):,} trades" if len(report) > 1 else what
        for what, count in counts.items()
        if count
    ]


def exit_code(report: Report) -> int:
    return BAD_INPUT if report.errors else DOUBTFUL if doubts(report) else ALL_PRICED
