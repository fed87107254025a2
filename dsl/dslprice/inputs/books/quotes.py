"""The market's quote in a row, which gives the target of a `?` where the row has no price."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.inputs.books.cells import NO_VALUE, Cells
from dslprice.inputs.books.headings import key_of
from dslprice.inputs.books.plans import BadCell
from dslprice.inputs.books.table import quoted
from dslprice.language.semantics.trade import Quote

QUOTE_PARAMETERS = {name: Parameter(name) for name in ("bid", "ask", "price")}


def read_quote(row: Sequence[Any], columns: Mapping[str, int], cells: Cells) -> Quote:
    """The bid and the ask, or a last or middle price. Raises `BadCell`."""
    return Quote(**{name: _price(row[index], name, index, cells) for name, index in columns.items()})


def _price(cell: Any, name: str, index: int, cells: Cells) -> float | None:
    """One side of a quote. Exports write a missing one as 0, -1, a dash or N/A."""
    if key_of(cell) in NO_VALUE:
        return None
    try:
        value = cells.value_for(cell, QUOTE_PARAMETERS[name])
    except ParameterError as error:
        raise BadCell(index, error.message, error.hint) from None
    if value is not None and not isinstance(value, float):
        raise BadCell(index, f"{quoted(cell)} is not a price")
    return value if value is not None and value > 0 else None
