"""CSV that is safe to open: text is never a formula, and numbers stay numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, compress, count
from typing import Any

from dslprice.language.diagnostics import printable

_SEPARATOR = re.compile(r'[,;"\t\n]')
_SIGNS = "-=+@＝＋－＠"
_FORMULA = re.compile(rf"\s*[{_SIGNS}]|[\t\r\n]")
# A spreadsheet that splits on semicolons or tabs does not see our quotes, which stand in the middle of its cells. So
# for it a cell begins after each of those, and after each line break.
_INNER_CELL = re.compile(rf'([;\t\n\u2028\u2029][\s"]*)([{_SIGNS}])?')
_SIGN_AFTER_BAR = re.compile(rf"\| *[{_SIGNS}]")
_SIGNED_START = re.compile('^"?(?=[-+])')
_NUMBER = re.compile(r"[-+]?(\d+([., \u00a0\u202f']\d+)*|[.,]\d+)([eE][-+]?\d+)?( ?%)?")
# What can act on a terminal or reorder the text around it. Tabs and line breaks are part of a cell.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def csv_chunks(fields: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """The header and the rows as lines."""
    return csv_pages(fields, [list(zip(*rows, strict=True))])


def csv_pages(fields: Sequence[str], pages: Iterable[Sequence[Sequence[Any]]]) -> Iterator[str]:
    """The header, and then the lines of each page, which is some rows as a column for each field."""
    for page in chain([[[field] for field in fields]], pages):
        lines = list(map(",".join, zip(*map(_written, page), strict=True)))
        # With another separator, a signed number that begins a line is only the beginning of a cell.
        for at in compress(count(), map(_SIGNED_START.match, lines)):
            lines[at] = _SIGNED_START.sub(r"\g<0>'", lines[at])
        yield "\n".join([*lines, ""])


def _written(column: Sequence[Any]) -> Iterable[str]:
    """A column's cells as text. Most columns are all numbers, or all text of which no cell needs a closer look."""
    kinds = set(map(type, column))
    if kinds <= {float, int}:
        return map(repr, column)
    if kinds == {str}:
        whole = "|" + "|".join(column)
        if whole.isprintable() and ";" not in whole and '"' not in whole and not _SIGN_AFTER_BAR.search(whole):
            return [f'"{cell}"' if "," in cell else cell for cell in column] if "," in whole else column
    text = cache(_text_cell)
    return ["" if cell is None else text(cell) if isinstance(cell, str) else str(cell) for cell in column]


def _text_cell(cell: str) -> str:
    """Text as a cell that no spreadsheet takes for a formula, whichever separator it splits on."""
    if cell.isalnum():
        return cell
    if not cell.isprintable():
        cell = _CONTROL.sub(lambda match: printable(match[0]), cell.replace("\r\n", "\n"))
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        cell = "'" + cell
    cell = _INNER_CELL.sub(lambda match: f"{match[1]}'{match[2]}" if match[2] else match[0], cell)
    return '"' + cell.replace('"', '""') + '"' if _SEPARATOR.search(cell) else cell
