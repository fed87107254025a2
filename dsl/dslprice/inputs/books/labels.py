"""The place, name and cells by which each row of a book is known."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.table import Table, cells_at
from dslprice.language.diagnostics import Place
from dslprice.language.parsed import passed

if TYPE_CHECKING:
    from dslprice.language.blocks import Indices


class Labels:
    """The labels of one table's rows, one by one or for many at once. A row is its position in the table."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self._table = table
        self._inputs = tuple(columns.inputs.items())
        self._others = columns.others
        self._name_column = columns.fields.get("name")
        self._first_column = min((i for i in map(columns.origin, columns.words[:1]) if i is not None), default=0) + 1

    def place(self, row: int) -> Place:
        return Place(self._table.file, self._table.numbers[row], self._first_column)

    def fields(self, row: int) -> dict[str, Any]:
        """The labels as fields of a `Trade` or a `BadRow`."""
        cells = self._table.row(row)
        return {
            "place": self.place(row),
            "row": (self._inputs, cells),
            "columns": tuple((heading, passed(cells[index])) for heading, index in self._others.items()),
            "name": None if self._name_column is None else _name(cells[self._name_column]),
        }

    def lines(self, rows: Indices) -> list[int]:
        return cells_at(self._table.numbers, rows)

    def names(self, rows: Indices) -> list[str | None] | None:
        return None if self._name_column is None else list(map(_name, self.cells(self._name_column, rows)))

    def cells(self, column: int, rows: Indices) -> list[Any]:
        cells = cells_at(self._table.columns[column], rows)
        kinds = set(map(type, cells))
        is_plain = kinds <= {str, int} or (kinds == {float} and float("inf") not in map(abs, cells))
        return cells if is_plain else list(map(passed, cells))


def _name(cell: Any) -> str | None:
    return str(passed(cell)).strip() or None
