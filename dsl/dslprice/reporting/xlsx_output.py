"""Tables as a formatted .xlsx workbook, within Excel's limits. Text is stored as text, and is never a formula."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any, BinaryIO, NamedTuple

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

MOST_ROWS = 1_048_575
"""Under a sheet's header. Further rows go on further sheets."""
MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767
"""In a cell, counted in UTF-16 units."""
_MOST_DIGITS = 15
_WIDTHS = (8, 60)
_ROWS_MEASURED = 500
# What XML cannot hold, and what reorders the text around it. Tabs and line breaks are part of a cell.
_ILLEGAL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LIKE_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
"""Excel would read `_x0041_` as the letter A."""
_LIKE_FORMULA = re.compile(r"\s*[-=+@]")
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.([0-9]+))?")
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_DECIMAL_COMMA = re.compile(r"-?[0-9.]+,[0-9]+ ?%?")


class TooWide(Exception):
    """A table has more columns than a sheet holds."""


class Figure(NamedTuple):
    """A number with its own format."""

    value: float | None
    number_format: str | None


class Sheet(NamedTuple):
    """A table with a title. A cell is text, a number, a `Figure` or `None`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Mapping[int, str | None] = {}
    """For the numbers of a column, by its position."""
    ends_in_total: bool = False


def as_figures(rows: list[list[Any]], columns: Iterable[int]) -> None:
    """In those columns whose texts are all plain numbers, put figures that look the same in their place.

    `007` is not one. Nor is `1.250`, unless other cells show that the point is the decimal mark.
    """
    texts = {at: {row[at] for row in rows if isinstance(row[at], str) and row[at]} for at in columns}
    everything = set().union(*texts.values())
    decimals = (text for text in everything if "." in text and _PLAIN_NUMBER.fullmatch(text.removesuffix("%")))
    has_points = not all(_MAY_BE_THOUSANDS.fullmatch(text.removesuffix("%")) for text in decimals)
    has_points = has_points and not any(map(_DECIMAL_COMMA.fullmatch, everything))
    for at, distinct in texts.items():
        figures = {text: _figure(text, has_points) for text in distinct}
        if all(figures.values()):
            for row in rows:
                row[at] = figures.get(row[at], row[at])


def _figure(text: str, has_points: bool) -> Figure | None:
    number = _PLAIN_NUMBER.fullmatch(text)
    if number is None or sum(map(str.isdigit, text)) > _MOST_DIGITS or (number[1] and not has_points):
        return None
    return Figure(float(text), f"0.{'0' * len(number[1])}" if number[1] else "0")


def write_workbook(sheets: Iterable[Sheet], file: BinaryIO) -> None:
    """Raises `TooWide`."""
    parts = [part for sheet in sheets for part in _within_limits(sheet)]
    workbook = Workbook(write_only=True)
    workbook.properties.creator = "dslprice"
    for sheet in parts:
        _write_sheet(sheet, workbook.create_sheet(sheet.title))
    # The archive is built apart: openpyxl leaves it open if a write fails, and it then fails again when collected.
    archive = io.BytesIO()
    workbook.save(archive)
    file.write(archive.getbuffer())


def _within_limits(sheet: Sheet) -> Iterator[Sheet]:
    if len(sheet.header) > MOST_COLUMNS:
        raise TooWide(f"a sheet holds {MOST_COLUMNS:,} columns, and there are {len(sheet.header):,}")
    for number, start in enumerate(range(0, len(sheet.rows) or 1, MOST_ROWS), 1):
        yield sheet._replace(
            title=f"{sheet.title} {number}" if start else sheet.title,
            rows=sheet.rows[start : start + MOST_ROWS],
            ends_in_total=sheet.ends_in_total and start + MOST_ROWS >= len(sheet.rows),
        )


def _write_sheet(sheet: Sheet, worksheet: Any) -> None:
    formats = [sheet.formats.get(at) for at in range(len(sheet.header))]
    for at, number_format in enumerate(formats):
        worksheet.column_dimensions[get_column_letter(at + 1)].width = _width(sheet, at, number_format)
    worksheet.freeze_panes = "A2"
    if not sheet.ends_in_total:  # Sorting would carry the total off among its parts.
        worksheet.auto_filter.ref = f"A1:{get_column_letter(len(formats))}{len(sheet.rows) + 1}"
    header = _Cells(worksheet, font=Font(bold=True, color="FFFFFF"), fill=PatternFill("solid", fgColor="1F3864"))
    total = _Cells(worksheet, font=Font(bold=True), border=Border(top=Side("thin")))
    body = _Cells(worksheet)
    worksheet.append([header.cell(name, None) for name in sheet.header])
    for number, row in enumerate(sheet.rows, 1):
        cells = total if sheet.ends_in_total and number == len(sheet.rows) else body
        worksheet.append(list(map(cells.cell, row, formats)))


class _Cells:
    """Makes the cells of one look. Each style is built once, which openpyxl would do anew for every cell."""

    def __init__(self, worksheet: Any, **look: Any) -> None:
        self._worksheet = worksheet
        self._look = look
        self._styles: dict[tuple[str | None, bool], Any] = {}

    def cell(self, value: Any, number_format: str | None) -> Any:
        if isinstance(value, Figure):
            value, number_format = value
        if value is None or value == "" or (isinstance(value, float) and not math.isfinite(value)):
            return None
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**_MOST_DIGITS):
            return self._styled(value, number_format, is_quoted=False)
        text = _storable(str(value))
        # The quote prefix keeps the cell as text when somebody edits it.
        cell = self._styled(text, None, is_quoted=bool(_LIKE_FORMULA.match(text)))
        cell.data_type = "s"  # openpyxl has taken "=1" for a formula, and "#N/A" for an error.
        return cell

    def _styled(self, value: str | float, number_format: str | None, is_quoted: bool) -> Any:
        cell = WriteOnlyCell(self._worksheet, value)
        if (style := self._styles.get((number_format, is_quoted))) is not None:
            cell._style = copy(style)
            return cell
        for name, setting in self._look.items():
            setattr(cell, name, setting)
        cell.number_format = number_format or "General"
        cell.quotePrefix = is_quoted
        self._styles[number_format, is_quoted] = copy(cell._style)
        return cell


def _storable(text: str) -> str:
    """The text with illegal characters spelt out, and cut to a cell's length."""
    text = _ILLEGAL.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))
    text = _LIKE_ESCAPE.sub("_x005F_", text)
    if len(text) > _MOST_CHARACTERS // 2 and len(units := text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
        return units[: 2 * (_MOST_CHARACTERS - 1)].decode("utf-16-le", "ignore") + "…"
    return text


def _width(sheet: Sheet, at: int, number_format: str | None) -> int:
    """A column's width in characters: for its header with the filter's button, its first cells and its last."""
    cells = [row[at] for row in (*sheet.rows[:_ROWS_MEASURED], *sheet.rows[-1:])]
    # A number that does not fit is shown as ####, so the largest counts wherever it stands.
    cells.append(max((row[at] for row in sheet.rows if isinstance(row[at], float)), key=abs, default=None))
    longest = max(len(sheet.header[at]) + 2, *(_shown_length(cell, number_format) for cell in cells))
    return min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])


def _shown_length(value: Any, number_format: str | None) -> int:
    if isinstance(value, Figure):
        value, number_format = value
    if not isinstance(value, float):
        return 0 if value is None else len(str(value))
    if number_format is None or "E" in number_format:
        return len(f"{value:.{10 if number_format is None else 2}g}")
    decimals = number_format.partition(";")[0].partition(".")[2]
    return len(f"{value:,.{len(decimals)}f}")
