"""Whole columns of a table as arrays: their plain numbers, their blanks, and which of their cells are alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress, count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dslprice.contracts.arrays import Array
from dslprice.inputs.books.numbers import PLAIN, for_float
from dslprice.inputs.books.table import NumberColumn, cells_at, is_blank
from dslprice.language.blocks import Indices

_EXACT_INTEGERS = 2**53


def plain_numbers(column: Sequence[Any], mark: str | None) -> Array:
    """The number in each cell that is no more than that, and NaN for any other. `mark` is the book's decimal mark."""
    if isinstance(column, NumberColumn):
        return column.array.astype(float)
    values = np.full(len(column), np.nan)
    kinds = set(map(type, column))
    if str in kinds:
        # A subclass of str is a value set for every row, which does not follow the book's mark.
        texts = column if kinds == {str} else [cell if type(cell) is str else "" for cell in column]
        is_plain = list(map(bool, map(PLAIN[mark].fullmatch, texts)))
        spelt = for_float(" ".join(compress(texts, is_plain)))
        values[is_plain] = list(map(float, spelt.split()))
    if kinds & {float, int}:
        is_plain = [type(cell) is float or (type(cell) is int and abs(cell) < _EXACT_INTEGERS) for cell in column]
        values[is_plain] = list(compress(column, is_plain))
    return values


def filled(column: Sequence[Any]) -> NDArray[np.bool_]:
    """Which cells are not blank."""
    if isinstance(column, NumberColumn):
        return ~np.isnan(column.array)
    return ~np.fromiter(map(is_blank, column), bool, len(column))


def codes(column: Sequence[Any], rows: Indices | None = None) -> Indices:
    """For each cell, or each of these rows' cells, the index of the first that is surely read alike."""
    cells = column if rows is None else cells_at(column, rows)
    keys = cells if set(map(type, cells)) == {str} else map(_key, cells)
    firsts: dict[Any, int] = {}
    return np.fromiter(map(firsts.setdefault, keys, count()), np.intp, len(cells))


def _key(cell: Any) -> Any:
    """Equality alone is too weak: True equals 1, and one moment may have two dates in two zones."""
    try:
        hash(cell)
    except TypeError:
        return id(cell)
    return id(cell) if isinstance(cell, tuple) else (type(cell), cell, str(getattr(cell, "tzinfo", "")))


def groups(keys: Sequence[NDArray[Any]], size: int) -> Iterator[Indices]:
    """The rising positions, among `size`, of each set of entries that agree in all the keys."""
    if not (varying := [key for key in keys if (key != key[:1]).any()]):
        yield np.arange(size)
        return
    order = np.lexsort(varying)
    changes = np.any([np.diff(key[order]) for key in varying], axis=0)
    yield from np.split(order, np.flatnonzero(changes) + 1)
