"""The records of a large book, made from its blocks' columns with no object for each row."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from dslprice.analytics.blocks import ValuationBlock
from dslprice.contracts.arrays import Array
from dslprice.language.blocks import Indices, Interleaved, blocks_of
from dslprice.language.parsed import BadRow
from dslprice.language.semantics.trade import write_name
from dslprice.pricing.valuation import Valuation

_LEAST_WITH_EXPONENT = 1e16
"""From here up Python writes a float with an exponent."""


def block_pages(
    valuations: Interleaved[Valuation],
    bad_rows: Sequence[BadRow],
    keys: Sequence[Hashable],
    record_of: Callable[[Valuation | BadRow], dict[Hashable, Any]],
    size: int,
) -> Iterator[list[list[Any]]]:
    """The columns for these keys, `size` rows at a time. A block's first record gives all that its rows share."""
    bad_positions = np.array([bad.position for bad in bad_rows], np.intp)

    def rows_of(positions: Indices) -> Indices:
        return positions + np.searchsorted(bad_positions, positions, "right")

    one_by_one: list[tuple[Indices, Sequence[Valuation | BadRow]]] = [
        (rows_of(valuations.single_positions), valuations.singles),
        (bad_positions + np.arange(len(bad_rows)), bad_rows),
    ]
    blocks = [(rows_of(positions), block, record_of(block[0])) for positions, block in blocks_of(valuations)]
    count = len(valuations) + len(bad_rows)
    size = min(size, count)
    for start in range(0, count, size):
        page = np.empty((len(keys), min(size, count - start)), object)
        for rows, results in one_by_one:
            for at in range(*np.searchsorted(rows, (start, start + size))):
                page[:, rows[at] - start] = list(map(record_of(results[at]).get, keys))
        for rows, block, shared in blocks:
            part = np.arange(*np.searchsorted(rows, (start, start + size)))
            if len(part):
                cells, places = shared | _varying(block, part), rows[part] - start
                for column, key in zip(page, keys, strict=True):
                    column[places] = _as_objects(cells.get(key))
        yield page.tolist()


def _as_objects(cells: Any) -> Any:
    """A list as an array of its own items. By itself numpy would first convert them all to one type."""
    return np.fromiter(cells, object, len(cells)) if isinstance(cells, list) else cells


def _varying(block: ValuationBlock, part: Indices) -> dict[Hashable, Any]:
    """The cells in which these of a block's records differ, by key, as columns."""
    labels, rows, example = block.trades.labels, block.trades.rows[part], block.trades.example
    figures = {name: column[part] for name, column in block.figures.columns.items()}
    names = labels.names(rows)
    cells: dict[Hashable, Any] = {**figures}  # type: ignore[dict-item]
    cells |= {"name": names, "line": labels.lines(rows), "contract": _contracts(block, part, names)}
    cells |= {("input", heading): labels.cells(at, rows) for heading, at in (example.row[0] if example.row else ())}
    cells |= {f"{block.figures.engine}_{name}": figures[name] for name in ("price", "error")}
    added = {"low": figures["price"] - figures["error"], "high": figures["price"] + figures["error"]}
    added |= {name: column[part] for name, column in block.numbers().items() if name in ("quantity", "multiplier")}
    added |= block.positions(part)
    return cells | {("added", name): column for name, column in added.items()}


def _contracts(block: ValuationBlock, part: Indices, names: list[str | None] | None) -> list[str]:
    """Each trade's canonical form: that of the first, with the row's own numbers."""
    numbers = block.numbers()
    text = str(attrs.evolve(block.trades[0], name=None)).replace("%", "%%")
    terms, using, engines = text.partition(" using ")
    varying = re.compile(rf"\b({'|'.join(numbers)})=[^,) ]+")
    template = varying.sub(r"\1=%r", terms) + using + engines
    columns = [_written(numbers[name][part]) for name in varying.findall(terms)]
    contracts = list(map(template.__mod__, zip(*columns, strict=True)))
    return contracts if names is None else list(map(str.__add__, map(write_name, names), contracts))


def _written(values: Array) -> list[float | int]:
    """Numbers whose `repr` is what `write_number` gives: whole ones as integers."""
    is_whole = (values == np.floor(values)) & (np.abs(values) < _LEAST_WITH_EXPONENT)
    numbers = values.astype(object)
    numbers[is_whole] = values[is_whole].astype(np.int64)
    return list(numbers.tolist())
