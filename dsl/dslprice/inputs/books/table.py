"""A book's cells, whatever they were read from."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from attrs import define, field, frozen

from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError
from dslprice.language.files import refused

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from dslprice.language.blocks import Indices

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


class NumberColumn(Sequence[Any]):
    """A frame's column of floats or integers, kept as an array. Its cells are Python's numbers, and empty for NaN."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        """One cell, or a list of those at a slice or at an array of positions."""
        part = self.array[index]
        cells = part.tolist()
        if part.ndim == 0:
            return cells if cells == cells else ""
        return [cell if cell == cell else "" for cell in cells] if (part != part).any() else cells

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])


def cells_at(column: Sequence[Any], rows: Indices) -> list[Any]:
    """A column's cells in these rows."""
    return column[rows] if isinstance(column, NumberColumn) else list(map(column.__getitem__, rows.tolist()))


class Header(NamedTuple):
    """The row that names the columns. Records and frames have one with no number."""

    number: int | None
    cells: Sequence[Any]


@define
class Table:
    """A book as a header and columns of cells, none of which has been interpreted yet."""

    file: str
    header: Header
    numbers: Sequence[int] = ()
    """Each row's number, as messages give it. They rise."""
    columns: list[Sequence[Any]] = field(factory=list)
    """An empty cell is ""; any other is text, or a value that had its own type. Rows go by position, from 0."""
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
    _distinct: dict[int, list[str]] = field(factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.numbers)

    def set_rows(self, rows: Sequence[Row]) -> None:
        """Fill the columns from rows that are as long as the header."""
        self.numbers = [number for number, _ in rows]
        self.columns = [*zip(*(cells for _, cells in rows), strict=True)] or [() for _ in self.header.cells]
        self._distinct.clear()

    def row(self, position: int) -> list[Any]:
        return [column[position] for column in self.columns]

    def column(self, index: int, rows: int | None = None) -> Sequence[Any]:
        """The cells of a column, in all rows or in the first so many."""
        return self.columns[index] if rows is None else self.columns[index][:rows]

    def distinct(self, index: int) -> list[str]:
        """The distinct texts of a column, as they are written."""
        if index not in self._distinct:
            self._distinct[index] = _distinct_texts(self.columns[index])
        return self._distinct[index]

    def texts(self, index: int, rows: int | None = None) -> list[str]:
        """The distinct texts of a column, tidy and in lower case."""
        distinct = self.distinct(index) if rows is None else _distinct_texts(self.column(index, rows))
        return [text for cell in distinct if (text := tidy(cell).lower())]


def _distinct_texts(cells: Sequence[Any]) -> list[str]:
    if isinstance(cells, NumberColumn):
        return []
    return list(dict.fromkeys(filter(str.__instancecheck__, cells)))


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
