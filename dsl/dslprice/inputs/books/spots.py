"""Read a history's file: a table with a column of dates and one of spots, as vendors and spreadsheets save it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Sequence
from typing import Any

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.inputs.books.cells import NO_VALUE, Cells, Spelling
from dslprice.inputs.books.dates import date_within
from dslprice.inputs.books.header import Vocabulary
from dslprice.inputs.books.headings import squeezed
from dslprice.inputs.books.reading import table_in
from dslprice.inputs.books.table import Table, is_blank, quoted, tidy
from dslprice.language.diagnostics import InputError
from dslprice.language.files import refused
from dslprice.language.semantics.scope import Scope
from dslprice.prose import listed

_SPOT = Parameter("the spot", positive=True)
_DATE_HEADINGS = ("date", "fixingdate", "tradedate", "day")
_SPOT_HEADINGS = (
    *("fixing", "spot", "s", "close", "closingprice", "closeprice", "closelast", "settle", "settlement"),
    *("last", "lastprice", "pxlast", "level", "price", "value"),
)
"""The preferred first."""
_NOT_SPOTS = ("open", "high", "low", "bid", "ask", "volume", "vol", "change", "return", "adjclose", "adjustedclose")
"""Columns that a contract does not fix on, even if a file has no other."""
_UNIT = re.compile(r"[(\[].*")
_ZONE = re.compile(r"(?<=:[0-9]{2})[-+][0-9]{2}:?[0-9]{2}$")
_NO_SPOT = NO_VALUE | {"", ".", "#n/a"}
_NUMBER = re.compile(r"[$€£¥]? ?[0-9][0-9.,' ]*(?:e[-+]?[0-9]+)? ?[$€£¥]?", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"(?:19|20)[0-9]{6}")
_SAMPLE_ROWS = 50
_NAMED, _BARE = 3, 2
"""The scores of a header, and of the first row of a table that has none."""
_EXAMPLE = "give it two columns, such as: date,close"


class _Headings(Vocabulary):
    """What marks the top of a history."""

    def __init__(self) -> None:
        """It needs none of a book's names."""

    def score(self, cells: Sequence[Any]) -> int:
        filled = [cell for cell in cells if not is_blank(cell)]
        if any(map(_is_date, filled)):
            return _BARE if any(_is_number(cell) and not _is_date(cell) for cell in filled) else 0
        known = sum(_key(cell) in (*_DATE_HEADINGS, *_SPOT_HEADINGS) for cell in filled)
        return _NAMED + known - 1 if known and len(cells) > 1 and not any(map(_is_number, filled)) else 0


def spots_in(data: bytes, file: str, spelling: Spelling) -> Iterator[tuple[datetime.date, float]]:
    """Each date with its spot. A day that has none, as a holiday may, is left out. Raises `InputError`."""
    table = _table(data, file)
    dates, spots = _columns(table)
    cells = Cells(table, [dates, spots], Scope(), spelling)
    for number, day, cell in zip(table.numbers, map(_day, table.column(dates)), table.column(spots), strict=True):
        is_remark = not _is_date(day) and (tidy(day)[:1].isalpha() or not _is_number(cell))
        if is_remark or tidy(cell).lower() in _NO_SPOT:
            continue
        try:
            date = cells.date(day, "this column")
            spot = cells.value_for(cell, _SPOT)
        except ParameterError as error:
            raise refused(file, error.message, error.hint, number) from None
        if date is None or not isinstance(spot, float):
            raise refused(file, "this row needs one date and one spot", None, number)
        yield date, spot


def _table(data: bytes, file: str) -> Table:
    """The table, with its first row among the others if it has no header."""
    headings = _Headings()
    try:
        table = table_in(data, file, headings)
    except InputError as error:
        if "header" in error.diagnostics[0].message:
            raise refused(file, "no row holds a date and a spot", _EXAMPLE) from None
        raise
    if table.diagnostics:
        raise InputError(table.diagnostics)
    if headings.score(first := table.header.cells) == _BARE:
        table.numbers = [table.header.number or 1, *table.numbers]
        table.columns = [(cell, *column) for cell, column in zip(first, table.columns, strict=True)]
    return table


def _columns(table: Table) -> tuple[int, int]:
    """The positions of the dates and of the spots."""
    keys = list(map(_key, table.header.cells))
    samples = [table.column(index, _SAMPLE_ROWS) for index in range(len(keys))]
    dated = [index for index, sample in enumerate(samples) if any(map(_is_date, sample))]
    dated = [index for index, key in enumerate(keys) if key in _DATE_HEADINGS and index in dated] or dated
    dated = dated or [index for index, key in enumerate(keys) if key in _DATE_HEADINGS]
    if len(dated) != 1:
        raise refused(table.file, "it needs one column of dates", "call that column date", table.header.number)
    others = [index for index in range(len(keys)) if index not in dated]
    for heading in _SPOT_HEADINGS:
        if len(named := [index for index in others if keys[index] == heading]) == 1:
            return dated[0], named[0]
    numbers = [index for index in others if keys[index] not in _NOT_SPOTS and any(map(_is_number, samples[index]))]
    if len(numbers) != 1:
        choices = [quoted(table.header.cells[index]) for index in numbers[:6]]
        cause = f"the spots may be in {listed(choices, 'or')}" if choices else "no column holds closing spots"
        raise refused(table.file, cause, "call their column close", table.header.number)
    return dated[0], numbers[0]


def _key(heading: Any) -> str:
    return squeezed(_UNIT.sub("", tidy(heading)))


def _day(cell: Any) -> Any:
    """The cell without the time zone that some vendors give to a day."""
    return _ZONE.sub("", tidy(cell)) if isinstance(cell, str) else cell


def _is_date(cell: Any) -> bool:
    text = tidy(_day(cell))
    return isinstance(cell, datetime.date) or date_within(text) == text or bool(_COMPACT_DATE.fullmatch(text))


def _is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))
