"""Read the sheet of an .xlsx workbook that holds the book."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from dslprice.inputs.books.header import HEADER_ROWS, Vocabulary, no_header
from dslprice.inputs.books.table import Header, Row, Table, check_size, too_wide
from dslprice.language import limits
from dslprice.language.diagnostics import InputError
from dslprice.language.files import refused
from dslprice.optional import install_command
from dslprice.prose import listed

_SHEET_ROWS = 1 << 20

SparseRow = tuple[int, dict[int, Any]]


def workbook_table(data: bytes, file: str, vocabulary: Vocabulary) -> Table:
    """The first visible sheet with a header. Raises `InputError`."""
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        hint = f"save it as CSV, or run {install_command('openpyxl')}"
        raise refused(file, "reading .xlsx needs openpyxl", hint) from None
    try:
        return _table(data, file, vocabulary)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails anywhere in zipfile, the XML parser or openpyxl.
        message = f"this is not a readable .xlsx workbook ({type(error).__name__}: {str(error)[:80]})"
        raise refused(file, message, "save it again as .xlsx or CSV") from None


def _table(data: bytes, file: str, vocabulary: Vocabulary) -> Table:
    """As `workbook_table`, but a damaged workbook may raise anything."""
    from dslprice.inputs.books.xlsx import Workbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
        message = f"this workbook unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6:,} MB"
        raise refused(file, message, "save the book as CSV")
    workbook = Workbook(data)
    sheets = []
    wide = False
    for sheet in workbook.visible_sheets:
        head = list(_until_too_wide(islice(workbook.rows(sheet), HEADER_ROWS)))
        wide = wide or any(max(cells) > limits.COLUMNS for _, cells in head)
        score, position = vocabulary.find_header((number, list(cells.values())) for number, cells in head)
        if score >= 2:
            sheets.append((sheet, score, position))
    if not sheets:
        raise too_wide(file) if wide else no_header(file)
    # A sheet of notes may happen to hold two of our names; a book has at least a strike, a time and a market.
    sheet, _, position = next((found for found in sheets if found[1] >= 4), sheets[0])
    sparse = list(_until_too_wide(islice(workbook.rows(sheet), _SHEET_ROWS)))
    width = max(max(cells) for _, cells in sparse)
    check_size(file, width, [len(cells) for _, cells in sparse[position + 1 :]])
    _fill_merged(dict(sparse[position + 1 :]), sheet.merged)
    rows: list[Row] = [(number, [cells.get(i, "") for i in range(1, width + 1)]) for number, cells in sparse]
    table = Table(file, Header(*rows[position]), above=rows[:position], expects_points=False)
    table.set_rows(rows[position + 1 :])
    if others := [f"'{other.title}'" for other, _, _ in sheets if other is not sheet]:
        table.notes.append(f"{file}: only the sheet '{sheet.title}' was read, not {listed(others, 'or')}")
    return table


def _until_too_wide(rows: Iterable[SparseRow]) -> Iterator[SparseRow]:
    """The rows up to and including the first that passes the limit on columns."""
    for number, cells in rows:
        yield number, cells
        if max(cells) > limits.COLUMNS:
            return


def _fill_merged(rows: dict[int, dict[int, Any]], ranges: list[tuple[int, int, int, int]]) -> None:
    """A cell that is merged down over several trades belongs to each of them."""
    for column, top, _, bottom in ranges:
        if column in rows.get(top, ()):
            for number in range(top + 1, min(bottom, _SHEET_ROWS) + 1):
                if number in rows:
                    rows[number][column] = rows[top][column]
