"""Read the plain rows of a large book as blocks of columns. Whatever is in any doubt is left to the row reader.

Rows form a block if they agree in their words, model, engines and today, in which cells they fill, and in their notes.
The row reader reads one of them, and every cell that is more than a plain number, so it alone says what a cell means.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.inputs.books import whole_columns
from dslprice.inputs.books.cautions import WATCHED, caution_on, is_unusual
from dslprice.inputs.books.plans import BadCell, Plan
from dslprice.inputs.books.quotes import QUOTE_PARAMETERS
from dslprice.inputs.books.rows import RowReader
from dslprice.language.blocks import BlockValues, Indices, TradeBlock
from dslprice.language.semantics.lookup import EXPIRY
from dslprice.language.semantics.trade import Quote
from dslprice.language.semantics.values import Dated
from dslprice.pricing.columns.checking import within_limits
from dslprice.pricing.columns.pricing import has_layout, may_have_layout
from dslprice.pricing.columns.remarks import draws_own_note, shared_note

FEWEST_ROWS = 16
"""A block costs about as much as this many single rows."""
MOST_ROWS = 32_768
"""A block is what a cluster's worker is sent, so a large kind is cut into several."""


class _Cell(IntEnum):
    """What a cell holds for its parameter."""

    NUMBER = 0
    DATE = 1
    BLANK = 2
    UNKNOWN = 3
    ODD = 4
    """A mistake, a list, or a number that draws a caution."""


class _Reading(NamedTuple):
    """A column's cells in some rows: what each holds, and its number or NaN."""

    holds: NDArray[np.int8]
    values: Array


def read_blocks(reader: RowReader) -> list[TradeBlock]:
    """The blocks of the reader's table. No row is in two of them."""
    return list(_BlockReader(reader).blocks())


class _BlockReader:
    """Finds the blocks of one table."""

    def __init__(self, reader: RowReader) -> None:
        self.reader = reader
        self.table = table = reader.table
        self.columns = reader.columns
        self._numbers = cache(lambda index: whole_columns.plain_numbers(table.columns[index], reader.cells.mark))
        self._filled = cache(lambda index: whole_columns.filled(table.columns[index]))

    def blocks(self) -> Iterator[TradeBlock]:
        table, columns, reader = self.table, self.columns, self.reader
        kind = [*reader.kind_columns, *columns.present("today"), *columns.present("using")]
        for rows in whole_columns.groups([whole_columns.codes(table.columns[index]) for index in kind], len(table)):
            if len(rows) < FEWEST_ROWS:
                continue
            try:
                plan = reader.plan_for(table.row(rows[0]))
            except BadCell:
                continue
            if may_have_layout(plan.builder, reader.registry) and not plan.lacking:
                yield from self._blocks_of_kind(plan, rows)

    def _blocks_of_kind(self, plan: Plan, rows: Indices) -> Iterator[TradeBlock]:
        """The blocks among rows that share their words, model, engines and today."""
        readings = [self._read(index, parameter, rows) for index, parameter, _ in plan.slots]
        is_plain = np.ones(len(rows), bool)
        for reading in readings:
            is_plain &= reading.holds != _Cell.ODD
        for index, _ in (*plan.inapplicable, *plan.unused):
            is_plain &= ~self._filled(index)[rows]
        if self.columns.seasoning:
            is_plain &= [self.reader.under_way.is_absent(self.table.row(row)) for row in rows.tolist()]
        keys = [is_plain, *(reading.holds for reading in readings)]
        keys += (self._filled(index)[rows] for index in self.columns.doubts)
        for alike in whole_columns.groups(keys, len(rows)):
            if len(alike) < FEWEST_ROWS or not is_plain[alike[0]]:
                continue
            own: dict[str, Array] = {}
            market: dict[str, Array] = {}
            for (_, parameter, in_model), reading in zip(plan.slots, readings, strict=True):
                if reading.holds[alike[0]] in (_Cell.NUMBER, _Cell.DATE):
                    (market if in_model else own)[parameter.name] = reading.values[alike]
            yield from self._blocks_by_notes(plan, rows[alike], BlockValues(len(alike), own, market, {}))

    def _blocks_by_notes(self, plan: Plan, rows: Indices, cells: BlockValues) -> Iterator[TradeBlock]:
        """The blocks among rows that also fill the same cells, with these values."""
        preset = {parameter.name: value for parameter, value in plan.preset if type(value) is float}
        arguments = (plan.builder.model, cells.own, preset | dict(cells.market), cells.count)
        is_odd = draws_own_note(*arguments)
        if self.columns.quote and "price" not in cells.own and self._has_unknown(rows[0]):
            cells, has_flaw = self._with_quotes(rows, cells)
            is_odd |= has_flaw
        for alike in whole_columns.groups([is_odd, shared_note(*arguments)], len(rows)):
            if len(alike) < FEWEST_ROWS or is_odd[alike[0]]:
                continue
            if block := self._block(plan, rows[alike], cells.only(alike)):
                yield from map(block.only, np.array_split(np.arange(len(block)), -(-len(block) // MOST_ROWS)))

    def _block(self, plan: Plan, rows: Indices, cells: BlockValues) -> TradeBlock | None:
        """The block of these rows, if the first by itself makes one plain trade, and engines can take it in arrays."""
        first = self.reader.read(int(rows[0]))
        if len(first.trades) != 1 or first.trades[0].sweep or first.cautions or first.lacks_spot:
            return None
        own, market = first.values.own | dict(cells.own), first.values.market | dict(cells.market)
        if not has_layout(plan.builder, own, market, self.reader.registry):
            return None
        values = BlockValues(len(rows), own, market, cells.quote)
        return TradeBlock(plan.builder, first.trades[0], values, self.reader.labels, rows)

    def _has_unknown(self, row: int) -> bool:
        return self.reader.read(int(row)).values.has_unknown

    def _with_quotes(self, rows: Indices, cells: BlockValues) -> tuple[BlockValues, NDArray[np.bool_]]:
        """The values with each row's quote and its middle, and which rows' quotes have no middle."""
        quote = {
            side: self._read(index, QUOTE_PARAMETERS[side], rows).values for side, index in self.columns.quote.items()
        }
        is_sound = np.all([prices > 0 for prices in quote.values()], axis=0)
        if "bid" in quote:
            is_sound &= quote["bid"] <= quote["ask"]
        by_row = zip(*(prices.tolist() for prices in quote.values()), strict=True)
        middles = np.array([Quote(**dict(zip(quote, prices, strict=True))).middle for prices in by_row])
        return BlockValues(len(rows), {**cells.own, "price": middles}, cells.market, quote), ~is_sound

    def _read(self, index: int, parameter: Parameter, rows: Indices) -> _Reading:
        """One column in rows of one kind. Of the cells that are not plain numbers, each distinct one is read once."""
        column = self.table.columns[index]
        holds = np.full(len(rows), _Cell.NUMBER, np.int8)
        values = self._numbers(index)[rows]
        takes_numbers = parameter.type in ("number", "curve", "time")
        others = np.flatnonzero(~(np.full(len(rows), takes_numbers) & within_limits(values, parameter)))
        if len(others):
            firsts, which = np.unique(whole_columns.codes(column, rows[others]), return_inverse=True)
            kinds, numbers = zip(*(self._cell(row, index, parameter) for row in rows[others[firsts]]), strict=True)
            holds[others], values[others] = np.array(kinds)[which], np.array(numbers)[which]
        if parameter.name in WATCHED:
            for at in np.flatnonzero(is_unusual(parameter.name, values)).tolist():
                if caution_on(parameter, column[rows[at]], values.item(at)):
                    holds[at] = _Cell.ODD
        return _Reading(holds, values)

    def _cell(self, row: int, index: int, parameter: Parameter) -> tuple[_Cell, float]:
        """What the row reader makes of one cell."""
        reader, cells = self.reader, self.table.row(row)
        try:
            reader.clock.set_for(cells)
            dates_read = reader.scope.dates_read
            value: Any = reader.cells.value_for(cells[index], parameter)
        except (BadCell, ParameterError):
            return _Cell.ODD, np.nan
        if value is None or value is ...:
            return _Cell.BLANK if value is None else _Cell.UNKNOWN, np.nan
        is_dated = reader.scope.dates_read > dates_read
        # Any other date may fall at the hour of the row's own expiry, so it is not alike in all rows.
        if type(value) not in (float, Dated) or not np.isfinite(value) or (is_dated and parameter is not EXPIRY):
            return _Cell.ODD, np.nan
        return _Cell.DATE if is_dated else _Cell.NUMBER, value
