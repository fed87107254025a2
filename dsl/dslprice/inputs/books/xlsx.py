"""The filled cells of an .xlsx workbook's sheets, as a stream.

This takes openpyxl's parsers one by one. Its `load_workbook` shows a cell's formula or its value but never both, fills
out every row to its last cell, and warns of styles and extensions, which no filter can silence for one thread alone.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import Any

from attrs import define, field
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_STYLE, SHEET_MAIN_NS
from openpyxl.xml.functions import fromstring, iterparse

from dslprice.inputs.books.table import Percentage, is_blank

_MERGED_TAG = f"{{{SHEET_MAIN_NS}}}mergeCell"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
"""What a number format only prints: a % there does not scale the number."""
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)["']""")


@define
class Sheet:
    """A worksheet: its name, and where the archive holds it."""

    title: str
    path: str
    merged: list[tuple[int, int, int, int]] = field(factory=list)
    """The first column, first row, last column and last row of each merged range, once all its rows are read."""


class Workbook:
    """An open workbook, with what all of its sheets share: the strings, the styles and the epoch of dates."""

    def __init__(self, data: bytes) -> None:
        reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        self._archive = reader.archive
        self._strings = reader.shared_strings
        self._epoch = reader.wb.epoch
        has_styles = ARC_STYLE in reader.valid_files
        self._styles = Stylesheet.from_tree(fromstring(self._archive.read(ARC_STYLE))) if has_styles else Stylesheet()
        formats = BUILTIN_FORMATS | dict(enumerate(self._styles.number_formats, BUILTIN_FORMATS_MAX_SIZE))
        shown = (_LITERAL.sub("", formats.get(style.numFmtId, "")) for style in self._styles.cell_styles)
        self._percent_styles = {index for index, code in enumerate(shown) if "%" in code}
        # XlsxWriter, and so pandas, saves 0 as each formula's value, and asks the spreadsheet to calculate on opening.
        self._has_placeholders = bool(_NEVER_CALCULATED.search(self._archive.read(reader.parser.workbook_part_name)))
        self.visible_sheets = [
            Sheet(sheet.name, link.target)
            for sheet, link in reader.parser.find_sheets()
            if sheet.state == "visible" and link.target in reader.valid_files and "chartsheet" not in link.Type
        ]

    def rows(self, sheet: Sheet) -> Iterator[tuple[int, dict[int, Any]]]:
        """Each filled row's number, and its filled cells by column, from 1. An uncalculated formula gives its text."""
        parser = WorkSheetParser(None, self._strings, data_only=True)
        arrays: list[tuple[tuple[int, int, int, int], str]] = []
        sheet.merged = []
        with self._archive.open(sheet.path) as source:
            for _, element in iterparse(source):
                if element.tag == _MERGED_TAG:
                    sheet.merged.append(range_boundaries(element.get("ref")))
                elif element.tag == ROW_TAG:
                    number, parsed = parser.parse_row(element)
                    arrays = [array for array in arrays if array[0][3] >= number]
                    cells = {}
                    for cell, node in zip(parsed, element, strict=True):
                        value = self._formula(cell, node, arrays) if self._may_lack_value(cell) else None
                        if not is_blank(value := value or self._value(cell)):
                            cells[cell["column"]] = value
                    element.clear()
                    if cells:
                        yield number, cells

    def _may_lack_value(self, cell: dict[str, Any]) -> bool:
        """Whether the cell may be a formula that was never calculated. One that gives empty text is of type text."""
        return cell["data_type"] == "n" and (cell["value"] is None or (self._has_placeholders and cell["value"] == 0))

    @staticmethod
    def _formula(cell: dict[str, Any], node: Any, arrays: list[tuple[tuple[int, int, int, int], str]]) -> str | None:
        """The cell's formula. An array formula is stored in the first cell of its range, so `arrays` remembers it."""
        if (formula := node.find(FORMULA_TAG)) is None:
            return next((text for (left, _, right, _), text in arrays if left <= cell["column"] <= right), None)
        text = f"={formula.text or '…'}"
        if formula.get("t") == "array":
            arrays.append((range_boundaries(formula.get("ref")), text))
        return text

    def _value(self, cell: dict[str, Any]) -> Any:
        if cell["value"] is None:
            return ""
        if cell["data_type"] == "n" and cell["style_id"] in self._percent_styles:
            return Percentage(cell["value"])
        if cell["data_type"] != "n" or cell["style_id"] not in self._styles.date_formats:
            return cell["value"]
        try:
            return from_excel(cell["value"], self._epoch, timedelta=cell["style_id"] in self._styles.timedelta_formats)
        except (OverflowError, ValueError):
            return "#VALUE!"
