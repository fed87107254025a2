"""What the reading of a book gives beyond its trades, so that results can be laid out row for row."""

from __future__ import annotations

from typing import Any

import attrs
from attrs import define, field, frozen

from dslprice.language.diagnostics import Place
from dslprice.language.reader import Reading


@frozen
class BadRow:
    """A row of a book that made no trade."""

    position: int
    """How many trades come before it."""
    place: Place
    problem: str
    name: str | None = None
    columns: tuple[tuple[str, Any], ...] = ()
    """The cells that pass through, as on a trade."""


@define
class BookReading(Reading):
    bad_rows: list[BadRow] = field(factory=list)
    warnings: list[str] = field(factory=list)
    """Those of the `notes` that put a price in doubt."""

    def extend(self, other: Reading) -> None:
        """Append the reading of a further input, of either kind."""
        if isinstance(other, BookReading):
            self.bad_rows += (attrs.evolve(row, position=len(self.trades) + row.position) for row in other.bad_rows)
            self.warnings += other.warnings
        self.trades += other.trades
        self.diagnostics += other.diagnostics
        self.notes += other.notes
