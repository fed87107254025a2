"""`--explain`: a trade's clauses, and each engine's yes or reason, without pricing."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from dslprice.language.diagnostics import printable
from dslprice.language.explanation import as_contract
from dslprice.language.parsed import ParsedInput
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.pricing.selection import answers
from dslprice.registry.loading import Registry
from dslprice.reporting.csv_output import csv_chunks
from dslprice.reporting.json_output import json_chunks, trade_fields
from dslprice.reporting.summary.naming import title


def chunks(reading: ParsedInput, options: Options, registry: Registry, form: str, width: int) -> Iterator[str]:
    """The explanation of every trade, as pieces of text in that format."""
    if form == "table":
        return (printable(line) + "\n" for line in _lines(reading.trades, options, registry, width))
    results = (_fields(trade, options, registry) for trade in reading.trades)
    if form == "json":
        return json_chunks(results, reading.diagnostics, reading.notes)
    fields = ["name", "file", "line", "contract", "clauses"]
    rows = ([*map(result.get, fields), *answer.values()] for result in results for answer in result["engines"])
    return csv_chunks([*fields, "engine", "accepts", "reason"], rows)


def _fields(trade: Trade, options: Options, registry: Registry) -> dict[str, Any]:
    engines = [
        {"engine": label, "accepts": refusal is None, "reason": refusal and refusal.reason}
        for label, refusal in answers(trade, options, registry)
    ]
    return trade_fields(trade) | {"clauses": as_contract(trade), "engines": engines}


def _lines(trades: Sequence[Trade], options: Options, registry: Registry, width: int) -> Iterator[str]:
    """A contract file: all but the clauses, and the line that prices them, is comment."""
    for index, (trade, *others) in enumerate(_alike(trades)):
        remarks = [title(trade), *trade.notes]
        if others:
            remarks.append(f"this is the first of {len(others) + 1:,} sweep points")
        if trade.unknown is not None:
            remarks.append(f"a first guess stands in for {trade.unknown.parameter.name}=?")
        if index:
            yield ""
        for remark in remarks:
            yield from _comment("", remark, width)
        yield from (*as_contract(trade).split("\n"), "")
        replies = sorted(answers(trade, options, registry), key=lambda reply: reply[1] is not None)
        room = max((len(label) for label, _ in replies), default=0) + 2
        for label, refusal in replies:
            yield from _comment(label.ljust(room), "yes" if refusal is None else f"no: {refusal.reason}", width)


def _alike(trades: Sequence[Trade]) -> Iterator[list[Trade]]:
    """The points of each sweep under each of its models, and every other trade alone."""
    for _, group in groupby(trades, lambda trade: trade.place if trade.sweep else id(trade)):
        by_model: dict[str | None, list[Trade]] = {}
        for trade in group:
            by_model.setdefault(trade.swept_model, []).append(trade)
        yield from by_model.values()


def _comment(head: str, text: str, width: int) -> list[str]:
    first, later = f"# {head}", f"# {' ' * len(head)}    "
    width = max(width, len(head) + 30)
    return textwrap.wrap(printable(text), width, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)
