"""The text of one trade whose names are bound row by row."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import attrs

from dslprice.arrays.bindings import Bindings
from dslprice.inputs.fitter import Fitter
from dslprice.inputs.histories import Histories
from dslprice.language.diagnostics import Diagnostic, InputError, suggestion
from dslprice.language.files import refused
from dslprice.language.parsed import ParsedInput
from dslprice.language.reader import read
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.trade import Trade
from dslprice.language.syntax.parser import parse_statement
from dslprice.language.syntax.source import Source
from dslprice.language.syntax.tree import Atom, Mistake, Mistakes, Node
from dslprice.registry.loading import Registry

FILE = "<text>"
_SAMPLES = 20
"""The rows that are tried before a mistake is laid to the text."""
_NOT_VALUES = ("key", "name", "words")
"""The fields of a node that hold a name which is not looked up among the values."""


class Example(NamedTuple):
    """Values for a text's names, and the trade that they make."""

    names: dict[str, Any]
    trade: Trade


class Template:
    """A text, with the syntax of those statements that parse."""

    def __init__(self, text: str, registry: Registry) -> None:
        self.text = text
        self.registry = registry
        self.today = datetime.date.today()
        self._fitter = Fitter(registry)
        self._histories = Histories()
        self._parse = cache(parse_statement)
        self.statements: list[tuple[str, Node]] = []
        for offset, statement, _ in Source(text, FILE).statements():
            try:
                self.statements.append((statement, self._parse(statement, offset)))
            except (Mistake, Mistakes):
                continue  # Reading the text reports it.

    def names(self) -> set[str]:
        """The names whose values the text reads."""
        return {name for _, node in self.statements for name in names_in(node)}

    def scope(self, names: dict[str, Any]) -> Scope:
        return Scope(dict(names), today=self.today, fitter=self._fitter, read_history=self._histories)

    def trade(self, bindings: Bindings, row: int) -> Trade | str:
        """The trade of one row, or what is wrong with it."""
        try:
            parsed = self._read(bindings.row(row))
        except ValueError as error:
            return str(error)
        if parsed.diagnostics:
            return "; ".join(diagnostic.message for diagnostic in parsed.diagnostics)
        return parsed.trades[0] if len(parsed.trades) == 1 else f"this row makes {len(parsed.trades)} trades, not one"

    def example(self, bindings: Bindings) -> Example | None:
        """Values that make a trade: those of some row, or made-up ones. `None` if none is found.

        Raises `InputError` for a mistake that comes with all kinds of values, and so is the text's.
        """
        mistakes: list[list[Diagnostic]] = []
        for names in _samples(bindings):
            parsed = self._read(names)
            if not parsed.diagnostics and len(parsed.trades) == 1:
                return Example(names, parsed.trades[0])
            if not parsed.diagnostics:
                hint = "write one trade with no sweep, and give what varies as a column"
                raise refused(FILE, f"price_arrays takes one trade, and this text has {len(parsed.trades)}", hint)
            mistakes.append(parsed.diagnostics)
        *real, first, second = mistakes  # In a row, a mistake of its own may hide the text's.
        seen = [mistake for found in real or [first] for mistake in found]
        if always := [mistake for mistake in first if mistake in second and mistake in seen]:
            raise InputError(_with_columns(mistake, bindings) for mistake in always)
        return None

    def _read(self, names: dict[str, Any]) -> ParsedInput:
        """The text with these values for its names."""
        return read(self.text, FILE, self.registry, self.scope(names), self._parse)


def names_in(part: Any) -> Iterator[str]:
    """The names that a node, or a tuple of nodes, reads as values."""
    if isinstance(part, Atom):
        yield from [part.text] if part.kind == "name" else []
    elif isinstance(part, Node):
        for field in attrs.fields(type(part)):
            if field.name not in _NOT_VALUES:
                yield from names_in(getattr(part, field.name))
    elif isinstance(part, tuple):
        for item in part:
            yield from names_in(item)


def _samples(bindings: Bindings) -> Iterator[dict[str, Any]]:
    """The values of a few rows, and then two made-up sets."""
    for row in range(0, bindings.count, 1 + bindings.count // _SAMPLES):
        try:
            yield bindings.row(row)
        except ValueError:
            continue
    yield from map(bindings.made_up, (1, 2))


def _with_columns(mistake: Diagnostic, bindings: Bindings) -> Diagnostic:
    """The mistake, with the columns as its hint if it lies at a name that none of them has."""
    place = mistake.place
    start = (place.column or 1) - 1
    written = (place.text or "")[start : start + place.width]
    if not mistake.message.startswith(f"unknown name '{written[:40]}'"):
        return mistake
    return attrs.evolve(mistake, hint=suggestion(written, bindings.names, "columns") or "give it as a column")
