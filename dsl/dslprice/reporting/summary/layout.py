"""Lines and tables, and their layout as text. Users' text is made printable here, and is never markup."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from dslprice.language.diagnostics import printable

Style = Literal["title", "note", "good", "bad", "quiet"]
Paint = Callable[[str, Style], str]

ASCII = {"±": "+/-", "…": "...", "σ": "sigma", "τ": "tau", "×": "x", "−": "-", "–": "-", "≤": "<=", "≥": ">="}
_GAP = "   "
_NARROW_GAP = "  "
_INDENT = "  "
_LEAST_SHRUNK = 16


class Line(NamedTuple):
    """A line of text, which is wrapped if it is too long."""

    text: str = ""
    style: Style | None = None
    indent: int = 0
    hanging: int = 2
    """How much further in the lines after the first begin."""


class Column(NamedTuple):
    """A column of a table. "point" aligns numbers on their decimal points."""

    header: str
    cells: Sequence[str]
    align: Literal["left", "right", "point"] = "left"
    shrinks: bool = False
    """Its cells may be cut short to fit the width."""


class Table(NamedTuple):
    """Columns side by side. Where they do not fit, further tables follow, each beginning with the `keys` again."""

    keys: Sequence[Column]
    bands: Sequence[Sequence[Column]]
    """Columns that belong together."""


Block = Line | Table


def as_text(
    blocks: Iterable[Block], width: int = 80, paint: Paint | None = None, ascii_only: bool = False
) -> Iterator[str]:
    """Lines of at most `width` characters, unless a single figure or word is wider."""
    clean = _to_ascii if ascii_only else printable
    paint = paint or (lambda text, style: text)
    for block in blocks:
        if isinstance(block, Line):
            for line in _wrapped(clean(block.text), width, _INDENT * block.indent, block.hanging):
                yield paint(line, block.style) if block.style else line
            continue
        for index, (header, *rows) in enumerate(_parts(block, width, clean)):
            if index:
                yield ""
            yield paint(header, "quiet")
            yield from rows


def _to_ascii(text: str) -> str:
    text = printable(text)
    return text if text.isascii() else text.translate(str.maketrans(ASCII)).encode("ascii", "backslashreplace").decode()


def _wrapped(text: str, width: int, indent: str, hanging: int) -> list[str]:
    if len(indent) + len(text) <= width:
        return [indent + text if text else ""]
    return textwrap.wrap(
        text, width, initial_indent=indent, subsequent_indent=indent + " " * hanging, break_on_hyphens=False
    )


class _Sized(NamedTuple):
    """A column's header and cells, ready to pad."""

    texts: list[str]
    width: int
    least: int
    right: bool


def _parts(table: Table, width: int, clean: Callable[[str], str]) -> Iterator[list[str]]:
    """The lines of each of the tables into which the width splits this one."""
    keys = [_sized(column, clean) for column in table.keys]
    part: list[_Sized] = []
    for columns in table.bands:
        band = [_sized(column, clean) for column in columns]
        whole = _span([*keys, *band], shrunk=True) <= width
        for piece in [band] if whole else [[column] for column in band]:
            # A later band may not squeeze the text of an earlier one.
            if part and _span([*keys, *part, *piece], shrunk=not whole) > width:
                yield _rows([*keys, *part], width, clean("…"))
                part = []
            part += piece
    yield _rows([*keys, *part], width, clean("…"))


def _sized(column: Column, clean: Callable[[str], str]) -> _Sized:
    cells = [clean(cell) for cell in column.cells]
    texts = [clean(column.header), *(_on_point(cells) if column.align == "point" else cells)]
    width = max(map(_width, texts))
    return _Sized(texts, width, min(width, _LEAST_SHRUNK) if column.shrinks else width, column.align == "right")


def _on_point(cells: list[str]) -> list[str]:
    """Numbers with their decimal points in line. Other cells stay at the left."""
    wholes = [len(cell.partition(".")[0].partition("e")[0]) if cell[-1:].isdigit() else 0 for cell in cells]
    most = max(wholes, default=0)
    return [" " * (most - whole) + cell if whole else cell for cell, whole in zip(cells, wholes, strict=True)]


def _span(columns: Sequence[_Sized], shrunk: bool = False, gap: str = _NARROW_GAP) -> int:
    """The width of the columns side by side."""
    return len(_INDENT) + sum(c.least if shrunk else c.width for c in columns) + len(gap) * (len(columns) - 1)


def _rows(columns: list[_Sized], width: int, ellipsis: str) -> list[str]:
    """The columns as lines, with the widest of those that may shrink cut until they fit."""
    gap = _GAP if _span(columns, gap=_GAP) <= width else _NARROW_GAP
    widths = [column.width for column in columns]
    excess = _span(columns, gap=gap) - width
    while excess > 0 and (able := [at for at, column in enumerate(columns) if widths[at] > column.least]):
        widest = max(able, key=widths.__getitem__)
        cut = max(1, min(excess, widths[widest] - width))
        cut = min(cut, widths[widest] - columns[widest].least)
        widths[widest] -= cut
        excess -= cut
    padded = [
        [_fitted(text, room, column.right, ellipsis) for text in column.texts]
        for column, room in zip(columns, widths, strict=True)
    ]
    return [(_INDENT + gap.join(row)).rstrip() for row in zip(*padded, strict=True)]


def _fitted(text: str, room: int, right: bool, ellipsis: str) -> str:
    """The text padded, or cut short, to fill the room."""
    if (used := _width(text)) > room:
        text = text[: room - len(ellipsis)]
        while _width(text) > room - len(ellipsis):
            text = text[:-1]
        text += ellipsis
        used = _width(text)
    return " " * (room - used) + text if right else text + " " * (room - used)


def _width(text: str) -> int:
    """The width in a terminal's cells: two for an East Asian character, none for an accent."""
    if text.isascii() or max(text) < "\u0300":
        return len(text)
    from unicodedata import combining, east_asian_width

    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)
