"""A report in the format asked for, with what belongs on standard error, and its exit code."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import IO, Any

from dslprice.cli import terminal
from dslprice.pricing.options import Options
from dslprice.reporting.report import Report

FORMATS = ("table", "json", "csv")
ALL_PRICED, BAD_INPUT, DOUBTFUL = 0, 1, 3


def chunks(report: Report, form: str, stream: IO[Any] | None) -> Iterator[str]:
    """`stream` is where they will go: `None` for a file."""
    if form == "json":
        from dslprice.reporting.json_output import report_chunks

        return report_chunks(report)
    if form == "csv":
        from dslprice.reporting.csv_output import csv_chunks
        from dslprice.reporting.records import Records

        records = Records(report.valuations, report.bad_rows)
        return csv_chunks(records.fields, records)
    from dslprice.reporting.summary.sections import summary

    return terminal.lines_for(summary(report.valuations), stream)


def say_troubles(report: Report, options: Options) -> None:
    """Engines that failed, once for each cause, and then every error."""
    first, counts = {}, Counter[tuple[str, str]]()
    for valuation in report:
        for label in valuation.failed:
            counts[key := (label, valuation.declined[label])] += 1
            if key not in first:
                first[key] = valuation.trade.place
    for (label, reason), count in counts.items():
        others = f" and {count - 1:,} more" if count > 1 else ""
        terminal.say(f"{label} {reason} (on the trade at {first[label, reason]}{others})", "warning")
    refined = [bool(e.convergence) for v in report for e in v.estimates.values()] if options.convergence else []
    if refined and not any(refined):
        terminal.say("no engine that priced has a refinement to show; choose one that has, or all of them")
    terminal.say_diagnostics(report.errors)


def doubts(report: Report) -> list[str]:
    """Why the exit code is 3, if it is."""
    counts = {
        "the engines disagree": sum(valuation.verdict == "disagree" for valuation in report),
        "no engine met the tolerance": sum(valuation.missed_tol for valuation in report),
    }
    return [
        f"{what} on {count:,} of {len(report):,} trades" if len(report) > 1 else what
        for what, count in counts.items()
        if count
    ]


def exit_code(report: Report) -> int:
    return BAD_INPUT if report.errors else DOUBTFUL if doubts(report) else ALL_PRICED
