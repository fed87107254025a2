"""A book's cells, whatever they were read from."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from attrs import define, field, frozen

from dslprice.inputs.files import refused
from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError

Row = tuple[int, list[Any]]
"""A row's number and its cells."""

SAMPLE_ROWS = 1_000
"""How many rows show what kind of thing a column holds."""
_MOST_PADDING = 20_000_000
"""The empty cells that may be added to make all rows as long as the header."""
_TOTAL = re.compile(r"(?:.* )?(?:sub-?)?totals?(?:[ :].*)?|sum:?")
_PLAIN = {
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # Full-width letters, digits and signs.
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), ord("-")),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")),
    ord("\u2019"): ord("'"),
}


class Percentage(float):
    """A number that is known to be a fraction already: 0.2 for a cell that a spreadsheet shows as 20%."""


class Setting(str):
    """A value set for every row. It is spelt as in the language, whatever the book's decimal mark."""


@frozen
class Unreadable:
    """A cell that could not be rewritten. It is a mistake in each row that needs it."""

    message: str
    hint: str | None = None


class Header(NamedTuple):
    """The row that names the columns. Records and frames have one with no number."""

    number: int | None
    cells: Sequence[Any]


@define
class Table:
    """A book as a header and rows of cells, none of which has been interpreted yet."""

    file: str
    header: Header
    rows: list[Row]
    """Each is as long as the header. An empty cell is ""; any other is text, or a value that had its own type."""
    above: list[Row] = field(factory=list)
    """A title, or whatever else stands above the header."""
    expects_points: bool = True
    """Whether `1.250` is the language's own 1.25 when the other cells do not settle the decimal mark."""
    diagnostics: list[Diagnostic] = field(factory=list)
    """For the rows that could not be cut into cells."""
    notes: list[str] = field(factory=list)
    keeps_blank_rows: bool = False
    """Whether a row that is skipped still gets a row of results, as it must where rows are matched by position."""
    sources: dict[str, list[int]] = field(factory=dict)
    """Where calls stood beside puts: the file's column for each cell of a row, by its first cell, the side."""

    def column(self, index: int, rows: int | None = None) -> list[Any]:
        """The cells of a column, in all rows or in the first so many."""
        return [cells[index] for _, cells in self.rows[:rows]]

    def texts(self, index: int, rows: int | None = None) -> list[str]:
        """The distinct texts of a column, tidy and in lower case."""
        distinct = dict.fromkeys(cell for cell in self.column(index, rows) if isinstance(cell, str))
        return [text for cell in distinct if (text := tidy(cell).lower())]


def too_wide(file: str, line: int | None = None) -> InputError:
    return refused(file, f"this book has more columns than the limit of {limits.COLUMNS:,}", None, line)


def too_long(file: str) -> InputError:
    return refused(file, f"this book has more rows than the limit of {limits.TRADES:,}", "split it")


def check_size(file: str, width: int, lengths: Sequence[int]) -> None:
    """Raise `InputError` if rows of these lengths would make too large a table of that width."""
    if width > limits.COLUMNS:
        raise too_wide(file)
    if len(lengths) > limits.TRADES:
        raise too_long(file)
    if width * len(lengths) - sum(lengths) > _MOST_PADDING:
        message = f"this book's rows leave out more cells than the limit of {_MOST_PADDING:,}"
        raise refused(file, message, "delete the columns that are not used")


def tidy(cell: Any) -> str:
    """A cell's text with plain characters for their look-alikes, and single spaces."""
    text = str(cell)
    return " ".join((text if text.isascii() else text.translate(_PLAIN)).split())


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not (cell and tidy(cell))


def is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def says_total(cell: Any) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(tidy(cell).lower()) is not None


def quoted(cell: Any) -> str:
    """A cell, short enough for a message."""
    text = tidy(cell)
    return f"'{text[:40]}{'…' if len(text) > 40 else ''}'"
