"""`--explain`: a trade's clauses, kept values and timeline, and each engine's yes or reason, without pricing."""

from __future__ import annotations

import math
import re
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
from dslprice.prose import counted
from dslprice.registry.loading import Registry
from dslprice.reporting.csv_output import csv_chunks
from dslprice.reporting.json_output import json_chunks, plain, trade_fields
from dslprice.reporting.outline import Outline, outline_of
from dslprice.reporting.summary.naming import title

_KINDS = {
    "constant": "constant",
    "unused": "no payment depends on",
    "discrete": "with few values",
    "continuous": "continuous",
}
_MOST_DATES, _MOST_NAMES = 4, 12
"""Longer lists are shown by their ends."""
_LONG_LIST = re.compile(r"\[([^][,]+),[^][]{40,}, ([^][,]+)\]")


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
    state, states, timeline = outline_of(trade)
    outline = {
        "state": [remembered._asdict() for remembered in state],
        "states": states,
        "timeline": [stage._asdict() for stage in timeline],
    }
    return trade_fields(trade) | {"clauses": as_contract(trade), **plain(outline), "engines": engines}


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
        outline = outline_of(trade)
        for heading, lines in ("kept values", [*_state(outline)]), ("timeline", [*_timeline(outline, trade)]):
            if lines:
                yield f"# {heading}"
                for depth, text in lines:
                    yield from _comment("  " * depth, _LONG_LIST.sub(r"[\1, ..., \2]", text), width)
                yield ""
        replies = sorted(answers(trade, options, registry), key=lambda reply: reply[1] is not None)
        room = max((len(label) for label, _ in replies), default=0) + 2
        for label, refusal in replies:
            yield from _comment(label.ljust(room), "yes" if refusal is None else f"no: {refusal.reason}", width)


def _state(outline: Outline) -> Iterator[tuple[int, str]]:
    """A line for each kind of kept value, with its depth of indentation."""
    for kind, label in _KINDS.items():
        values = [each for each in outline.state if each.kind == kind]
        names = [name if value is None else f"{name} = {value:.10g}" for name, value, _ in values]
        if kind == "discrete":
            label += f" ({counted(outline.states, 'state') if outline.states else 'too many states to list'})"
        if names:
            yield 1, f"{label}: {_by_ends(names, _MOST_NAMES, 'value')}"


def _timeline(outline: Outline, trade: Trade) -> Iterator[tuple[int, str]]:
    """A line for each group of like dates, and under it one for each of their rules."""
    for times, rules in outline.timeline:
        dates = [str(trade.date_at(time) or f"{time:.6g}") for time in times if time < math.inf]
        if not times:
            yield 1, "at every moment"
        elif dates:
            yield 1, f"at {_by_ends(dates, _MOST_DATES, 'date')}"
        else:
            yield 1, "at expiry, which never comes"
        yield from ((2, rule) for rule in rules)


def _by_ends(items: list[str], most: int, noun: str) -> str:
    if len(items) <= most:
        return ", ".join(items)
    return f"{items[0]}, {items[1]}, ..., {items[-1]} ({counted(len(items), noun)})"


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
