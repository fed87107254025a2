"""The labels by which positions are grouped: a book's columns, a trade's parameters, and its underlying."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from dslprice.language.blocks import BlockRow
from dslprice.language.diagnostics import suggestion
from dslprice.language.parsed import BadRow, passed
from dslprice.language.semantics.joined import kind_of
from dslprice.language.semantics.lookup import EXPIRY, STRIKE_NAMES, by_spelling
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.values import write_value
from dslprice.prose import listed

Row = Trade | BlockRow | BadRow
Label = str | int | float | None
"""A row's entry in a column; `None` if it has none."""

_ASSET_HEADINGS = ("underlying", "underlier", "underlyer", "underlyingasset", "undl", "und", "stock", "asset")
"""Under these a number is the spot, and not a name."""
_TICKER_HEADINGS = ("underlyingsymbol", "underlyingticker", "underlyingname", "undsymbol", "root", "ticker", "symbol")
_NUMBER = re.compile(r"[-+$€£¥]? ?[0-9][0-9.,' ]*[$€£¥]?")
_OCC_SYMBOL = re.compile(r"(?:O:|[-.])?([A-Z][A-Z0-9./]{0,5}) *[0-9]{6}[CP][0-9.]{1,8}")
_OPTION_DESCRIPTION = re.compile(r"(\S+) .*[0-9].*")
"""Such as "AAPL 01/17/2025 150 C"."""
_SYNONYMS = dict.fromkeys(EXPIRY.aliases, (EXPIRY.name,)) | {name.lower(): STRIKE_NAMES for name in STRIKE_NAMES}


@lru_cache(maxsize=4096)
def _key(heading: str) -> str:
    """A heading's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", heading.lower()) or heading


def _cells(row: Row) -> Sequence[tuple[str, Any]]:
    """The headings and cells of its row in a book, whether they were read or passed through."""
    if row.row is None:
        return row.columns
    header, cells = row.row
    return [*row.columns, *((heading, cells[at]) for heading, at in header)]


@lru_cache(maxsize=256)
def _has_any(header: tuple[tuple[str, int], ...], headings: tuple[str, ...]) -> bool:
    return not {_key(heading) for heading, _ in header}.isdisjoint(map(_key, headings))


def cell_of(row: Row, *headings: str) -> Label:
    """The book's first filled cell under these headings, whatever their case, spaces and punctuation."""
    if isinstance(row, BlockRow) and not _has_any(row.example.row and row.example.row[0], headings):
        return None
    cells = _cells(row)
    for heading in map(_key, headings):
        for own, cell in cells:
            if _key(own) == heading and (label := cell.strip() if isinstance(cell, str) else passed(cell)) != "":
                return label
    return None


def underlying_of(row: Row) -> str | None:
    """The underlying that the book names for this row: in a column for it, or as the root of an OCC symbol."""
    cells = {_key(heading): text for heading, cell in _cells(row) if (text := str(cell).strip().upper())}
    for heading in _ASSET_HEADINGS:
        if heading in cells and not _NUMBER.fullmatch(cells[heading]):
            return cells[heading]
    for heading in _TICKER_HEADINGS:
        if text := cells.get(heading, ""):
            option = _OCC_SYMBOL.fullmatch(text) or (heading == "symbol" and _OPTION_DESCRIPTION.fullmatch(text))
            return option[1] if option else text
    symbols = map(_OCC_SYMBOL.fullmatch, (*cells.values(), row.name or ""))
    return next((symbol[1] for symbol in symbols if symbol), None)


def label_of(row: Row, column: str) -> Label:
    """The row's cell in a book's column; or else its name, file, underlying, words, model or parameter."""
    key = _key(column)
    if key == "underlying":
        return underlying_of(row) or cell_of(row, column)
    if isinstance(row, Trade) and (name := _swept_name(row, column)):
        return dict(row.sweep)[name]
    if (cell := cell_of(row, column)) is not None:
        return cell
    row = row.trade if isinstance(row, BlockRow) else row
    known = _attributes(row)
    value = next((known[name.lower()] for name in (key, *_synonyms(row, key)) if name.lower() in known), None)
    return value if isinstance(value, Label) else write_value(value)


def _attributes(row: Trade | BadRow) -> dict[str, Any]:
    """What a row can be grouped by besides a book's columns, by lower-case name."""
    known: dict[str, Any] = {"name": row.name, "file": row.place and row.place.file}
    if isinstance(row, BadRow):
        return known
    known |= {"words": " ".join(row.words), "model": row.model.name}
    known |= {"quantity": row.quantity, "multiplier": row.multiplier}
    return known | {
        _key(name) if "[" in name else name.lower(): value for name, value in (*row.market.items(), *row.arguments)
    }


def _synonyms(row: Row, key: str) -> tuple[str, ...]:
    """The parameters' first names for which this may be an alias."""
    parameter = by_spelling(kind_of(row.model).parameters).get(key) if isinstance(row, Trade) else None
    return (parameter.name,) if parameter else _SYNONYMS.get(key, ())


def _swept_name(trade: Trade, column: str) -> str | None:
    """The swept parameter that the column names, if it names one."""
    key = _key(column)
    return next((name for name, _ in trade.sweep if _key(name) == key or name in _synonyms(trade, key)), None)


def check_grouping(trades: Sequence[Trade], columns: Sequence[str]) -> None:
    """Raise `ValueError` unless these trades can be totalled by these columns."""
    if not trades:
        return
    for column in columns:
        headings = dict.fromkeys(heading for trade in trades for heading, _ in _cells(trade))
        if _key(column) not in map(_key, headings) and all(label_of(trade, column) is None for trade in trades):
            hint = suggestion(column, [*headings, "words", "model", *dict(trades[0].arguments)], "columns")
            raise ValueError(f"no trade has a column or a parameter '{column[:40]}'{f'; {hint}' if hint else ''}")
    for trade in (trade for trade in trades if trade.sweep):
        grouped = {_swept_name(trade, column) for column in columns}
        if loose := [name for name, _ in trade.sweep if name not in grouped]:
            raise ValueError(f"the points of a sweep are alternatives, which do not add: group by {listed(loose)} too")
