"""Option chains with calls beside puts, as CBOE lays them out. Each row becomes a call's row and a put's."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from dslprice.inputs.books.dates import date_within
from dslprice.inputs.books.headings import key_of, meaning_of, squeezed
from dslprice.inputs.books.numbers import is_bare_number
from dslprice.inputs.books.table import Header, Row, Table, check_size, is_blank, quoted, says_total, tidy

_SIDE_PREFIX = re.compile(r"(?:(calls?|puts?)[ _.-]?|([cp])[ _.-])(.+)", re.IGNORECASE)
_REPEATED = re.compile(r"\.1$")
"""How pandas marks the second of two columns with one heading."""
_LABELLED_SPOT = re.compile(r"(?:last|spot|underlying price) ?:? ?\$?([0-9][0-9.,]*)(?: |$)", re.IGNORECASE)
_TICKER_AND_NAME = re.compile(r"\S+ \(.+\)")
_SAMPLE_ROWS = 100

Pairs = dict[str, tuple[int, int]]
"""The call's column and the put's, by the heading that they share."""


def unfold_chain(table: Table) -> None:
    """If the table has calls beside puts, give it a row for each, and the spot and date from above its header."""
    headings = [tidy(heading) for heading in table.header.cells]
    strike = next((i for i, h in enumerate(headings) if (found := meaning_of(h)) and found.name == "K"), None)
    if strike is None or not (pairs := _prefixed(headings) or _mirrored(table, headings, strike)):
        return
    if not any(map(meaning_of, pairs)) or _says_sides(table):
        return
    paired = {index for pair in pairs.values() for index in pair}
    shared = [index for index in range(len(headings)) if index not in paired]
    header = ["Call/Put", *(headings[index] for index in shared), *pairs]
    if any((found := meaning_of(name)) and found.name == "sigma" and key_of(name) != "vol" for name in pairs):
        header = ["Volume" if key_of(name) == "vol" else name for name in header]
    table.notes.append(f"{table.file}: calls stand beside puts, so each row is two trades")
    spot = _take_heading(table)
    own = {side: [pair[at] for pair in pairs.values()] for at, side in enumerate(("call", "put"))}
    table.sources = {side: [columns[0], *shared, *columns] for side, columns in own.items()}
    table.header = Header(table.header.number, header + ["Underlying price"] * len(spot))
    rows: list[Row] = []
    for position, number in enumerate(table.numbers):
        cells = table.row(position)
        sides = [side for side, columns in own.items() if not all(is_blank(cells[index]) for index in columns)]
        if says_total(cells[0]) and any(map(is_blank, cells)):
            rows.append((number, [cells[0], *[""] * (len(table.header.cells) - 1)]))
        elif cells != headings:
            for side in sides:
                rows.append((number, [side, *(cells[index] for index in table.sources[side][1:]), *spot]))
    table.set_rows(rows)
    check_size(table.file, len(header), [len(header)] * len(table))


def _prefixed(headings: list[str]) -> Pairs:
    """The pairs of a header such as `Call Bid, Call Ask, Strike, Put Bid, Put Ask`."""
    calls: dict[str, int] = {}
    puts: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if match := _SIDE_PREFIX.fullmatch(heading):
            (calls if heading[0] in "cC" else puts)[match[3]] = index
    return {name: (calls[name], puts[name]) for name in calls if name in puts and len(name) > 1}


def _mirrored(table: Table, headings: list[str], strike: int) -> Pairs:
    """The pairs of a header that repeats itself beyond the strike. It, or the row above, must name the sides."""
    names = [_REPEATED.sub("", heading) for heading in headings]
    left = {name: index for index, name in enumerate(names[:strike]) if name}
    pairs = {name: (left[name], index) for index, name in enumerate(names) if index > strike and name in left}
    for labels in (headings, *(cells for _, cells in table.above[-1:])):
        keys = [squeezed(label).removesuffix("s") for label in labels]
        if "call" in keys and "put" in keys:
            call, put = keys.index("call"), keys.index("put")
            pairs = pairs if call < put else {name: (b, a) for name, (a, b) in pairs.items()}
            return {"Symbol": (call, put), **pairs} if labels is headings else pairs
    return {}


def _says_sides(table: Table) -> bool:
    """Whether the rows say call or put themselves, so that each is one trade whatever else it holds."""
    sample = (cell for column in table.columns for cell in column[:_SAMPLE_ROWS])
    return any({"call", "put"} & set(key_of(cell).split()) for cell in sample)


def _take_heading(table: Table) -> list[str]:
    """The spot above the header, if there is one. The row with the date is rewritten as `today,DATE`."""
    spot: list[str] = []
    above: list[Row] = []
    for number, cells in table.above:
        if not spot and (found := _spot_in(cells)):
            spot.append(found)
            table.notes.append(f"{table.file}: the spot, {quoted(found)}, is taken from row {number}")
        elif (date := date_within(tidy(" ".join(map(str, cells))))) and "exp" not in key_of(cells[0]):
            above.append((number, ["today", date]))
        else:
            above.append((number, cells))
    table.above = above
    return spot


def _spot_in(cells: Sequence[Any]) -> str | None:
    """The spot in `XYZ Corp,Last: 100.25,…` or in `XYZ (XYZ Corp.),100.25,…`."""
    texts = [tidy(cell) for cell in cells]
    if labelled := _LABELLED_SPOT.search(" ".join(texts)):
        return labelled[1]
    return texts[1] if len(texts) > 1 and _TICKER_AND_NAME.fullmatch(texts[0]) and is_bare_number(texts[1]) else None
