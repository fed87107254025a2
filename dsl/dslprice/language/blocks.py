"""Blocks: a book's rows of one kind, kept as columns of numbers, and sequences that mix them with single items.

Importing this does not load numpy, and nor does a sequence that has no block.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar, overload

import attrs
from attrs import frozen

from dslprice.contracts.arrays import Array
from dslprice.language.semantics.trade import Quote, Trade
from dslprice.language.semantics.trade_builder import TradeBuilder

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Indices: TypeAlias = NDArray[np.intp]
else:
    Indices = Any

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Block(Protocol[T_co]):
    """Items of one kind, each of which is built only when it is asked for."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> T_co: ...


class BookLabels(Protocol):
    """What a book's rows are known by. A row is its position in the book's table."""

    def fields(self, row: int) -> dict[str, Any]:
        """The place, name and cells of a row, as fields of a `Trade`."""

    def lines(self, rows: Indices) -> list[int]:
        """The rows' numbers, as messages give them."""

    def names(self, rows: Indices) -> list[str | None] | None:
        """The trades' names, if the book has a column for them."""

    def cells(self, column: int, rows: Indices) -> list[Any]:
        """The rows' cells in one column, as text or numbers."""


@frozen(eq=False)
class BlockValues:
    """The values of a block's trades, by first name: each a column, or one value that they share."""

    count: int
    own: Mapping[str, Any]
    market: Mapping[str, Any]
    quote: Mapping[str, Array]
    """The fields of each row's `Quote`, if `own["price"]` is the middle of one."""

    def only(self, kept: Indices) -> BlockValues:
        """The values of some of the rows."""
        own, market, quote = (picked(values, kept) for values in (self.own, self.market, self.quote))
        return BlockValues(len(kept), own, market, quote)


@frozen(eq=False)
class TradeBlock:
    """Valid trades that differ only in their numbers and labels. They share their notes, engines and today."""

    builder: TradeBuilder
    example: Trade
    """One of the kind, as it was read by itself."""
    values: BlockValues
    labels: BookLabels
    rows: Indices

    def __len__(self) -> int:
        return self.values.count

    def __getitem__(self, index: int) -> Trade:
        values, example = self.values, self.example
        own, market, quote = (picked(each, index) for each in (values.own, values.market, values.quote))
        fields = self.labels.fields(int(self.rows[index]))
        fields |= {"engines": example.engines, "today": example.today, "quote": Quote(**quote) if quote else None}
        trade = self.builder.trade(own, market, **fields)
        return trade if trade.notes == example.notes else attrs.evolve(trade, notes=example.notes)

    def only(self, kept: Indices) -> TradeBlock:
        """The block of some of the rows."""
        return attrs.evolve(self, values=self.values.only(kept), rows=self.rows[kept])


class BlockRow:
    """A block's trade as totals read it: by its labels and its spot, with no contract built."""

    __slots__ = ("_block", "_index", "_labels")

    def __init__(self, block: TradeBlock, index: int) -> None:
        self._block = block
        self._index = index
        self._labels: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        """Its `place`, `name`, `row` and `columns`."""
        self._labels = self._labels or self._block.labels.fields(self._block.rows.item(self._index))
        if name not in self._labels:
            raise AttributeError(name)
        return self._labels[name]

    @property
    def example(self) -> Trade:
        return self._block.example

    @property
    def trade(self) -> Trade:
        return self._block[self._index]

    @property
    def spot(self) -> float:
        values = self._block.values
        spot = values.own.get("S", values.market.get(self._block.builder.model.spot_name))
        return float(spot[self._index] if is_column(spot) else spot)


def is_column(value: Any) -> bool:
    return hasattr(value, "ndim")


def picked(values: Mapping[str, Any], at: int | Indices) -> dict[str, Any]:
    """The values with each column's entries at these rows, or its plain float at one."""
    if isinstance(at, int):
        return {name: value.item(at) if is_column(value) else value for name, value in values.items()}
    return {name: value[at] if is_column(value) else value for name, value in values.items()}


class Interleaved(Sequence[T], Generic[T]):
    """A sequence in which each block's items stand at given positions, and the `singles`, in order, at all others."""

    def __init__(self, singles: Sequence[T], blocks: Sequence[tuple[Indices, Block[T]]]) -> None:
        self.singles = singles
        self.blocks = blocks
        """Each with its items' positions, which rise. None is empty."""
        self._length = len(singles) + sum(len(block) for _, block in blocks)
        self._built: dict[int, T] = {}

    @cached_property
    def single_positions(self) -> Indices:
        import numpy as np

        is_single = np.ones(len(self), bool)
        for positions, _ in self.blocks:
            is_single[positions] = False
        return np.flatnonzero(is_single)

    @cached_property
    def example_positions(self) -> list[int]:
        """Those of the singles and of the first of each block, rising."""
        return sorted([*self.single_positions.tolist(), *(int(positions[0]) for positions, _ in self.blocks)])

    @cached_property
    def _addresses(self) -> tuple[list[Block[T]], Indices, Indices]:
        """The holders of items, and for each position its holder's number and its index there."""
        import numpy as np

        parts = [(self.single_positions, self.singles), *self.blocks]
        numbers, indices = np.empty((2, len(self)), np.intp)
        for number, (positions, _) in enumerate(parts):
            numbers[positions] = number
            indices[positions] = np.arange(len(positions))
        return [holder for _, holder in parts], numbers, indices

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[T, ...]: ...
    def __getitem__(self, index: int | slice) -> T | tuple[T, ...]:
        if isinstance(index, slice):
            return tuple(map(self._item, range(len(self))[index]))
        return self._item(range(len(self))[index])

    def __iter__(self) -> Iterator[T]:
        return map(self._item, range(len(self)))

    def _item(self, position: int) -> T:
        if position not in self._built:
            holders, numbers, indices = self._addresses
            self._built[position] = holders[numbers.item(position)][indices.item(position)]
        return self._built[position]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a plain tuple, since a block refers to its book and to the registry."""
        return tuple, (tuple(self),)


def singles_of(items: Sequence[T]) -> Sequence[T]:
    """The items that are in no block. Whatever is bad or odd is among them."""
    return items.singles if isinstance(items, Interleaved) else items


def examples_of(items: Sequence[T]) -> Sequence[T]:
    """The items with each block's first standing for the rest: enough to tell which features any of them has."""
    return [items[at] for at in items.example_positions] if isinstance(items, Interleaved) else items


def blocks_of(items: Sequence[Any]) -> Sequence[tuple[Indices, Any]]:
    return items.blocks if isinstance(items, Interleaved) else ()


def joined(first: Sequence[T], second: Sequence[T]) -> Sequence[T]:
    """One sequence after the other, with their blocks kept."""
    singles = [*singles_of(first), *singles_of(second)]
    blocks = [*blocks_of(first), *((positions + len(first), block) for positions, block in blocks_of(second))]
    return Interleaved(singles, blocks) if blocks else singles
