"""OCC option symbols, such as `XYZ   271217C00095000`: a root, the expiry, C or P, and the strike in thousandths."""

from __future__ import annotations

import datetime
import re
from typing import Any

from dslprice.inputs.books.table import Unreadable, is_blank, quoted, tidy

_SYMBOL = re.compile(r"(?:O:)?[A-Z][A-Z0-9./]{0,6} ?([0-9]{6})([CP])([0-9]{8})(?:-[A-Z])?", re.IGNORECASE)


def is_symbol(cell: Any) -> bool:
    return isinstance(cell, str) and _SYMBOL.fullmatch(tidy(cell)) is not None


def part_of_symbol(cell: Any, part: str) -> Any:
    """The cell for a symbol's "side", "K" or "T"."""
    if is_blank(cell):
        return ""
    if (match := _SYMBOL.fullmatch(tidy(cell))) is None:
        return Unreadable(f"{quoted(cell)} is not an option's OCC symbol", "one looks like XYZ271217C00095000")
    date, side, strike = match.groups()
    if part == "side":
        return "call" if side.upper() == "C" else "put"
    if part == "K":
        return int(strike) / 1000
    try:
        return datetime.date.fromisoformat(f"20{date}")
    except ValueError:
        return Unreadable(f"there is no date {date} (YYMMDD), as the symbol {quoted(cell)} has it")
