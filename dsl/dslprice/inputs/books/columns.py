"""What each column of a book is for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from attrs import define, field

from dslprice.inputs.books.table import Table, Unreadable, is_blank


@define
class Columns:
    """The role of each column of a normalised table. Columns are known by their positions, from 0.

    The book's own come first, untouched. After them stand the values set for every row, and the columns derived from
    others: "20%" from 20 under `Vol (%)`, "call" from C, a strike from a symbol.
    """

    headings: list[str]
    inputs: dict[str, int] = field(factory=dict)
    """The book's own columns, under headings that differ."""
    origins: dict[int, int | None] = field(factory=dict)
    """For each added column, the book's own from which it came; `None` for a value that was set."""
    words: list[int] = field(factory=list)
    """Several are read together, such as a style and a type."""
    styles: list[int] = field(factory=list)
    """The columns of exercise styles. One that is not among `words` adds to them only where they leave room for it."""
    fields: dict[str, int] = field(factory=dict)
    parameters: dict[int, str] = field(factory=dict)
    """The name or alias of each one's parameter."""
    seasoning: dict[str, int] = field(factory=dict)
    """`issued` and `history`, where no contract has taken the name. They pass through too."""
    optional: set[int] = field(factory=set)
    """Those of the `parameters` that only pass through where a row does not take them, or its named model has them."""
    brought: dict[int, str] = field(factory=dict)
    """Those of the `optional` that only a model named in the book takes, such as CEV's beta, with their first names."""
    quote: dict[str, int] = field(factory=dict)
    """Where a row with `?` and no price finds its target: "bid" and "ask", or else "price"."""
    has_unknown: bool = False
    """Whether some parameter's cell is `?`."""
    direction: int | None = None
    """The column of Buy and Sell, whose signs the quantities have been given."""
    needs_spot: bool = False
    """Whether the book is market data, in which the strike cannot stand in for the spot."""
    unread_spot: int | None = None
    """In a book with no column for the spot, a column of numbers that may be meant as one."""
    others: dict[str, int] = field(factory=dict)
    """The `inputs` that pass through. Those read from a desk's spelling do so too."""
    doubts: dict[int, str] = field(factory=dict)
    """The unread columns that may have been meant for pricing, with the note for each trade whose cell is filled."""
    refusals: dict[int, Unreadable] = field(factory=dict)
    """In market data, the unread columns that may hold a style or dividends, with the mistake if they are filled."""
    notes: list[str] = field(factory=list)
    warnings: list[str] = field(factory=list)

    def present(self, name: str) -> list[int]:
        """The position of one of the `fields`, if the book has it."""
        return [self.fields[name]] if name in self.fields else []

    def origin(self, index: int) -> int | None:
        """The book's own column that this one is or came from; `None` for a value that was set."""
        return self.origins.get(index, index)

    def append(self, table: Table, heading: str, origin: int | None, cells: Sequence[Any]) -> int:
        """Add a column to the table, and give its position."""
        table.columns.append(cells)
        self.origins[len(self.headings)] = origin
        self.headings.append(heading)
        return len(self.headings) - 1

    def derive(self, table: Table, source: int, rewrite: Callable[[Any], Any]) -> int:
        """Add the column of `rewrite(cell)` for the cells of another, and give its position. Each text is done once."""
        cells = table.column(source)
        known = {text: rewrite(text) for text in {cell for cell in cells if type(cell) is str}}
        derived = [known[cell] if type(cell) is str else rewrite(cell) for cell in cells]
        return self.append(table, self.headings[source], self.origin(source), derived)

    def own_cells(self, cells: Sequence[Any]) -> list[Any]:
        """The filled cells that a row came with."""
        return [cells[index] for index in self.inputs.values() if not is_blank(cells[index])]
