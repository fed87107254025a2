"""Read the sheet of an .xlsx workbook that holds the book."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from dslprice.language import limits
from dslprice.language.diagnostics import InputError
from dslprice.language.files import refused
from dslprice.optional import install_command
from dslprice.pricing.books.header import Vocabulary, no_header
from dslprice.pricing.books.table import Row, Table, is_blank
from dslprice.registry.matching import listed

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_SHEET_ROWS = 1 << 20


def workbook_table(data: bytes, file: str, vocabulary: Vocabulary) -> Table:
    """The first visible sheet with a header. Raises `InputError`."""
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        hint = f"save it as CSV, or run {install_command('openpyxl')}"
        raise refused(file, "reading .xlsx needs openpyxl", hint) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on the styles and extensions that it leaves out.
            return _table(data, file, vocabulary)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails anywhere in zipfile, the XML parser or openpyxl.
        message = f"this is not a readable .xlsx workbook ({type(error).__name__}: {str(error)[:80]})"
        raise refused(file, message, "save it again as .xlsx or CSV") from None


def _table(data: bytes, file: str, vocabulary: Vocabulary) -> Table:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
        message = f"this workbook unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6:,} MB"
        raise refused(file, message, "save the book as CSV")
    workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    headers = {s: vocabulary.find_header(_rows(s)) for s in workbook.worksheets if s.sheet_state == "visible"}
    sheets = [sheet for sheet, (score, _) in headers.items() if score >= 2]
    if not sheets:
        raise no_header(file)
    # A sheet of notes may happen to hold two of our names; a book has at least a strike, a time and a market.
    sheet = next((s for s in sheets if headers[s][0] >= 4), sheets[0])
    # A sheet that is read as a stream shows neither its merged cells nor whether it has formulas.
    markup = archive.read(sheet._worksheet_path)
    rows = dict(_rows(sheet))
    if _FORMULA.search(markup):
        _mark_uncalculated(rows, sheet, load_workbook(io.BytesIO(data), read_only=True, keep_links=False)[sheet.title])
    number = next(islice(rows, headers[sheet][1], None))
    width = max(map(len, rows.values()))
    for cells in rows.values():
        cells += [""] * (width - len(cells))
    _fill_merged(rows, number, [match.decode() for match in _MERGED.findall(markup)])
    below: list[Row] = [row for row in rows.items() if row[0] > number]
    table = Table(file, (number, rows[number]), below, [row for row in rows.items() if row[0] < number], False)
    if others := [f"'{other.title}'" for other in sheets if other is not sheet]:
        table.notes.append(f"{file}: only the sheet '{sheet.title}' was read, not {listed(others, 'or')}")
    return table


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """The filled rows, up to their last filled cell."""
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _SHEET_ROWS), 1):
        cells = ["" if value is None else value for value in values]
        while cells and is_blank(cells[-1]):
            cells.pop()
        if cells:
            yield number, cells[: limits.COLUMNS + 1]


def _mark_uncalculated(rows: dict[int, list[Any]], values: Any, formulas: Any) -> None:
    """A formula that was saved without its value must not pass for an empty cell, so its text stands there."""
    formulas.reset_dimensions()
    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=False)
    for number, (results, written) in enumerate(islice(pairs, _SHEET_ROWS), 1):
        for index, (result, cell) in enumerate(zip(results, written, strict=False)):
            # A formula whose result is the empty text keeps the type of text.
            if cell.data_type == "f" and result.value is None and result.data_type == "n" and number in rows:
                rows[number] += [""] * (index + 1 - len(rows[number]))
                rows[number][index] = str(getattr(cell.value, "text", cell.value))


def _fill_merged(rows: dict[int, list[Any]], header: int, ranges: list[str]) -> None:
    """A cell that is merged down over several trades belongs to each of them."""
    from openpyxl.utils import range_boundaries

    for column, top, _, bottom in map(range_boundaries, ranges):
        if top > header and top in rows and column <= len(rows[top]):
            for number in range(top + 1, min(bottom, _SHEET_ROWS) + 1):
                if number in rows:
                    rows[number][column - 1] = rows[top][column - 1]
