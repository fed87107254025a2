"""Cut CSV, and its kin with semicolons, tabs or bars, into a table."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from dslprice.inputs.books.header import Vocabulary, no_header
from dslprice.inputs.books.table import Header, Row, Table, check_size, is_blank, too_long, too_wide
from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError, Place

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[\s,;]*', re.IGNORECASE)
_BLANKS = re.compile(f"[ \xa0\n{_SEPARATORS}]*")
_FILLED_LINE = re.compile(f"[^ \xa0\n{_SEPARATORS}].*")
_HEAD_CHARACTERS = 200_000
_REREADINGS = 20
"""How often stray quotes may make us read the whole file again."""


class _Lines:
    """A cursor over a text's lines, which steps over any number of blank ones without making a string of each."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.offset = 0
        self.number = 1

    def __iter__(self) -> _Lines:
        return self

    def __next__(self) -> str:
        start = self.offset
        if start == len(self.text):
            raise StopIteration
        self.offset = self.text.find("\n", start) + 1 or len(self.text)
        self.number += 1
        return self.text[start : self.offset]

    def skip_blanks(self) -> bool:
        """Move to the next line that holds more than spaces and separators, and tell whether there is one."""
        blanks = _BLANKS.match(self.text, self.offset)
        end = blanks.end() if blanks else self.offset
        if end > self.offset and (start := self.text.rfind("\n", self.offset, end) + 1):
            self.number += self.text.count("\n", self.offset, start)
            self.offset = start
        return end < len(self.text)


def has_header(text: str, vocabulary: Vocabulary) -> bool:
    """Whether a text of unknown kind is a book. No line of a contract file is three bare names of ours."""
    return _layout(_with_line_feeds(text), vocabulary)[0] >= 3


def delimited_table(text: str, file: str, vocabulary: Vocabulary) -> Table:
    """The text as a table, with rows numbered by the line on which they begin. Raises `InputError`."""
    text = _with_line_feeds(text)
    most_lines = 2 * limits.TRADES
    if text.count("\n") > most_lines and any(islice(_FILLED_LINE.finditer(text), most_lines, None)):
        raise too_long(file)
    score, position, separator = _layout(text, vocabulary)
    if score < 2:
        raise too_wide(file) if _begins_too_wide(text) else no_header(file)
    diagnostics: list[Diagnostic] = []
    rows = _records(text, separator, file, diagnostics)
    above = list(islice(rows, position))
    header = next(rows, None)
    if header is None or vocabulary.score(header[1]) < 2:  # Only its beginning had been seen, and the rest is faulty.
        raise InputError(diagnostics) if diagnostics else no_header(file)
    diagnostics.clear()  # What stands above the header is not read.
    table = Table(file, Header(*header), above=above, expects_points=separator == ",", diagnostics=diagnostics)
    _add_rows(table, rows, separator)
    return table


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _begins_too_wide(text: str) -> bool:
    first = _FILLED_LINE.search(text)
    return first is not None and max(map(first[0].count, _SEPARATORS)) >= limits.COLUMNS


def _layout(text: str, vocabulary: Vocabulary) -> tuple[int, int, str]:
    """The best header's score, its position among the filled rows, and the separator."""
    lines = _Lines(text)
    filled = []
    room = _HEAD_CHARACTERS
    while room and lines.skip_blanks():
        filled.append(next(lines)[:room])
        room -= len(filled[-1])
    head = "".join(filled)
    separators = declared[1] if filled and (declared := _DECLARED.fullmatch(filled[0])) else _SEPARATORS
    present = [separator for separator in separators if separator in head] or separators[:1]
    layouts = [(*vocabulary.find_header(_records(head, s, "", [])), s) for s in present]
    return max(layouts, key=lambda layout: layout[0])


def _records(text: str, separator: str, file: str, problems: list[Diagnostic]) -> Iterator[Row]:
    """The filled rows. After a quote that never closes, reading resumes on the next line, so no row is swallowed."""
    lines = _Lines(text)
    allowance = _REREADINGS * len(text)
    if lines.skip_blanks() and _DECLARED.fullmatch(text[lines.offset : lines.offset + _HEAD_CHARACTERS].split("\n")[0]):
        next(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while lines.skip_blanks():
        start, number = lines.offset, lines.number
        with suppress(csv.Error):
            cells = next(reader)
            is_one_line = lines.number == number + 1 and "\n" not in cells[-1]
            if is_one_line or _quotes_close(_Lines(text[start : lines.offset]), separator):
                if "".join(cells).strip():
                    yield number, cells
                continue
        allowance -= lines.offset - start
        lines.offset = start
        lines.number = number
        if len(next(lines)) > csv.field_size_limit():
            message, hint = f"a cell is longer than the limit of {csv.field_size_limit():,} characters", None
        else:
            message, hint = "a quote in this row is never closed", 'close it; inside a cell, write a quote as ""'
        problems.append(Diagnostic(Place(file, number), message, hint))
        if allowance < 0:
            problems.append(Diagnostic(Place(file, number + 1), "too many quotes fail to match, so reading stops here"))
            return


def _quotes_close(lines: Iterable[str], separator: str) -> bool:
    """Whether these lines are one row with line breaks in its cells, and not rows that a stray quote has joined."""
    trimmed = (re.sub(f'" +(?={re.escape(separator)}|$)', '"', line) for line in lines)
    try:
        list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _add_rows(table: Table, records: Iterable[Row], separator: str) -> None:
    """Add each row at the header's length. In a longer one some cell was split, and the rest have shifted."""
    number, header = table.header
    width = max(index for index, heading in enumerate(header, 1) if not is_blank(heading))
    if width > limits.COLUMNS:
        raise too_wide(table.file, number)
    table.header = Header(number, header[:width])
    rows: list[Row] = []
    lengths = []
    overflowing = set()
    for number, cells in records:
        lengths.append(len(cells))
        if len(cells) > width and not is_blank("".join(cells[width:])):
            overflowing.add(number)
        rows.append((number, cells[:width] if len(cells) > width else cells))
    check_size(table.file, width, lengths)
    counts = Counter(lengths)
    if set(counts) <= {width}:
        table.set_rows(rows)
        return
    # A separator at the end of a row is harmless only if it is this file's habit.
    usual = max(counts, key=lambda length: (counts[length], -length))
    longest = max(len(header), usual if counts[usual] > 1 else 0)
    short = []
    whole = []
    for (number, cells), length in zip(rows, lengths, strict=True):
        if cells[0].startswith("#") and length < width:
            continue
        if length > longest or number in overflowing:
            message = f"this row has {length} cells, but the header names {width} columns"
            hint = f"put quotes round a cell that holds '{separator}', and give every column a heading"
            table.diagnostics.append(Diagnostic(Place(table.file, number, width + 1), message, hint))
            continue
        if length < width:
            short.append(number)
        whole.append((number, [*cells, *[""] * (width - length)]))
    table.set_rows(whole)
    if short:
        which = f"row {short[0]} has" if len(short) == 1 else f"row {short[0]} and {len(short) - 1:,} more have"
        table.notes.append(f"{table.file}: {which} fewer cells than the header; the last columns count as empty")
