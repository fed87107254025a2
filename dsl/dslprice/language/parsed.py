"""What reading an input gives, whether it is a text or a book."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
from attrs import define, field, frozen

from dslprice.language.blocks import joined
from dslprice.language.diagnostics import Diagnostic, Place
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.trade import BookRow, Trade


def passed(cell: Any) -> str | int | float:
    """A book's cell as text or a finite number, which any output can hold."""
    if isinstance(cell, str | int):
        return cell
    if isinstance(cell, float) and math.isfinite(cell):
        return float(cell)
    return "?" if cell is ... else str(cell).removesuffix(" 00:00:00")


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
    row: BookRow | None = None


@define
class ParsedInput:
    """The trades of an input, with its mistakes and the remarks on it as a whole."""

    trades: Sequence[Trade] = field(factory=list)
    """Those of a large book are `Interleaved`."""
    diagnostics: list[Diagnostic] = field(factory=list)
    notes: list[str] = field(factory=list)
    warnings: list[str] = field(factory=list)
    """Those of the `notes` that put a price in doubt."""
    bad_rows: list[BadRow] = field(factory=list)
    """Kept so that a book's results can be laid out row for row."""
    fits: list[Fit] = field(factory=list)
    failed_fits: list[Diagnostic] = field(factory=list)
    """Those of the `diagnostics` that come of a fit that failed, and not of a mistake in the text."""

    def extend(self, other: ParsedInput) -> None:
        """Append a further input."""
        self.bad_rows += (attrs.evolve(row, position=len(self.trades) + row.position) for row in other.bad_rows)
        self.trades = joined(self.trades, other.trades)
        self.diagnostics += other.diagnostics
        self.fits += other.fits
        self.failed_fits += other.failed_fits
        self.notes += other.notes
        self.warnings += other.warnings
