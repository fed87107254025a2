"""CSV that is safe to open: text is never a formula, and numbers stay numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

from dslprice.language.diagnostics import printable

_SEPARATOR = re.compile(r'[,;"\t\n]')
_SIGNS = "-=+@＝＋－＠"
_FORMULA = re.compile(rf"\s*[{_SIGNS}]|[\t\r\n]")
# A spreadsheet that splits on semicolons or tabs does not see our quotes, which stand in the middle of its cells. So
# for it a cell begins after each of those, and after each line break.
_INNER_CELL = re.compile(rf'([;\t\n\u2028\u2029][\s"]*)([{_SIGNS}])?')
_SIGNED_START = re.compile('^"?(?=[-+])')
_NUMBER = re.compile(r"[-+]?(\d+([., \u00a0\u202f']\d+)*|[.,]\d+)([eE][-+]?\d+)?( ?%)?")
# What can act on a terminal or reorder the text around it. Tabs and line breaks are part of a cell.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def csv_chunks(fields: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """The header and the rows as lines. The csv module would look at every character, though most cells repeat."""
    text = lru_cache(maxsize=256)(_text_cell)
    for row in chain([fields], rows):
        line = ",".join(["" if cell is None else text(cell) if isinstance(cell, str) else str(cell) for cell in row])
        # With another separator, a signed number that begins a line is only the beginning of a cell.
        yield _SIGNED_START.sub(r"\g<0>'", line) + "\n" if _SIGNED_START.match(line) else line + "\n"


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
