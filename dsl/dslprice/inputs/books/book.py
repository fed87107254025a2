"""Read a whole table: its blocks, its other rows in order, and the remarks on it. A bad row costs no other."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any

from dslprice.inputs.books.cautions import Cautions
from dslprice.inputs.books.headings import key_of
from dslprice.inputs.books.plans import BadCell
from dslprice.inputs.books.rows import RowReader
from dslprice.inputs.books.table import NumberColumn, says_total, tidy
from dslprice.language import limits
from dslprice.language.blocks import Interleaved, TradeBlock
from dslprice.language.diagnostics import Diagnostic, Place
from dslprice.language.parsed import BadRow, ParsedInput
from dslprice.language.semantics.lookup import EXPIRY, STRIKE_NAMES
from dslprice.language.semantics.trade import Trade
from dslprice.prose import counted

FEWEST_FOR_ARRAYS = 10_000
"""Loading numpy, numba and a kernel takes about as long as reading and pricing this many rows one by one."""
_WEIGHT_WITH_UNKNOWN = 20
"""A row with a `?` counts as so many."""
_WEIGHT_IN_FRAME = 10
"""So many for a frame's row: numpy is loaded already, and a session that prices one frame usually prices more."""
_TERM_KEYS = {name.lower() for name in (*STRIKE_NAMES, EXPIRY.name, *EXPIRY.aliases)}


def read_book(reader: RowReader) -> ParsedInput:
    """The trades and bad rows of the reader's table, with the notes and warnings on it as a whole."""
    return _Book(reader).read(_blocks(reader))


def _blocks(reader: RowReader) -> list[TradeBlock]:
    """The blocks, if they hold enough rows to repay loading the libraries. Only the book decides that."""
    is_frame = any(isinstance(column, NumberColumn) for column in reader.table.columns)
    weight = _WEIGHT_WITH_UNKNOWN if reader.columns.has_unknown else _WEIGHT_IN_FRAME if is_frame else 1
    if len(reader.table) * weight < FEWEST_FOR_ARRAYS:
        return []
    from dslprice.inputs.books.blocks import read_blocks

    blocks = read_blocks(reader)
    return blocks if sum(map(len, blocks)) * weight >= FEWEST_FOR_ARRAYS else []


class _Book:
    """Gathers what one table's rows give."""

    def __init__(self, reader: RowReader) -> None:
        self.reader = reader
        self.table = table = reader.table
        self.columns = columns = reader.columns
        self.parsed = ParsedInput(
            notes=table.notes + columns.notes + reader.clock.notes, warnings=list(columns.warnings)
        )
        self._singles: list[Trade] = []
        self._cautions = Cautions()
        self._rows_without_spot = 0
        self._totals: list[int] = []
        self._shared: dict[tuple[int | None, str], list[int]] = {}
        """For each mistake that lies in no cell of the book, its place among the diagnostics and its count of rows."""

    def read(self, blocks: list[TradeBlock]) -> ParsedInput:
        if blocks:
            self.parsed.trades = self._read_around(blocks)
        else:
            self._read_rows(range(len(self.table)))
            self.parsed.trades = self._singles
        self._sum_up()
        return self.parsed

    def _read_around(self, blocks: list[TradeBlock]) -> Interleaved[Trade]:
        """Read the rows that are in no block, and give all the trades in the rows' order."""
        import numpy as np

        counts = np.zeros(len(self.table), np.intp)  # Of the trades that each row makes.
        for block in blocks:
            counts[block.rows] = 1
        others = np.flatnonzero(counts == 0)
        counts[others] = self._read_rows(others.tolist())
        ends = np.cumsum(counts)
        return Interleaved(self._singles, [(ends[block.rows] - 1, block) for block in blocks])

    def _read_rows(self, rows: Iterable[int]) -> list[int]:
        """Read these rising rows, and give how many trades each makes. Each row between them is one trade."""
        table = self.table
        uncut = sorted(table.diagnostics, key=_line, reverse=True)
        counts: list[int] = []

        def note_uncut(before: float) -> None:
            """Add the mistakes of the lines before this one that could not be cut into cells."""
            while uncut and _line(uncut[-1]) < before:
                diagnostic = uncut.pop()
                position = len(self._singles) + bisect_right(table.numbers, _line(diagnostic)) - len(counts)
                self.parsed.diagnostics.append(diagnostic)
                self.parsed.bad_rows.append(BadRow(position, diagnostic.place, _problem(diagnostic)))

        for row in rows:
            note_uncut(table.numbers[row])
            counts.append(self._read_row(row, position=len(self._singles) + row - len(counts)))
        note_uncut(math.inf)
        return counts

    def _read_row(self, row: int, position: int) -> int:
        """Add the row's trades and give their count. `position` is that of the trades before it."""
        found = self.reader.read(row, room=limits.TRADES - position)
        if found.mistakes:
            self._add_bad_row(row, found.mistakes, position)
            return 0
        self._singles += found.trades
        self._rows_without_spot += found.lacks_spot
        self._cautions.add(self.table.numbers[row], found.cautions)
        return len(found.trades)

    def _add_bad_row(self, row: int, mistakes: list[BadCell], position: int) -> None:
        """Add the mistakes and a bad row. A blank row, a comment or a total is no mistake."""
        cells = self.table.row(row)
        if is_total := self._is_total(cells):
            self._totals.append(self.table.numbers[row])
        if not (is_total or self._is_filler(cells)):
            found = {self._diagnostic(row, cells, bad): bad for bad in mistakes}
            diagnostics = sorted(found, key=lambda diagnostic: diagnostic.place.column or 0)
            for diagnostic in diagnostics:
                self._report(diagnostic, found[diagnostic])
            problem = "; ".join(map(_problem, diagnostics))
        elif self.table.keeps_blank_rows:
            problem = "this row holds no trade"
        else:
            return
        self.parsed.bad_rows.append(BadRow(position, problem=problem, **self.reader.labels.fields(row)))

    def _sum_up(self) -> None:
        """Add the notes and warnings that count rows."""
        parsed, file = self.parsed, self.table.file
        for at, count in self._shared.values():
            if count > 1:
                first = parsed.diagnostics[at]
                message = f"{first.message}; so too in {counted(count - 1, 'more row')}"
                parsed.diagnostics[at] = Diagnostic(first.place, message, first.hint)
        if totals := self._totals:
            which = (
                f"row {totals[0]} is a total"
                if len(totals) == 1
                else f"row {totals[0]} and {len(totals) - 1:,} more are totals"
            )
            parsed.notes.append(f"{file}: {which}, and skipped")
        if not (parsed.trades or parsed.diagnostics):
            parsed.notes.append(f"{file}: the book has no rows under its header")
        if self._rows_without_spot:
            which = "1 row is" if self._rows_without_spot == 1 else f"{self._rows_without_spot:,} rows are"
            parsed.warnings.append(
                f"{file}: the book has no spot, so {which} priced at the money; add a column S, or give --set S=…"
            )
        parsed.warnings += self._cautions.lines(file)
        parsed.notes += parsed.warnings

    def _report(self, diagnostic: Diagnostic, bad: BadCell) -> None:
        """Add a diagnostic. A missing column or a wrong `--set` is one mistake, however many rows it costs."""
        if bad.is_shared or (bad.index is not None and self.columns.origin(bad.index) is None):
            tally = self._shared.setdefault((bad.index, bad.message), [len(self.parsed.diagnostics), 0])
            tally[1] += 1
            if tally[1] > 1:
                return
        self.parsed.diagnostics.append(diagnostic)

    def _is_total(self, cells: Sequence[Any]) -> bool:
        """Whether a row that made no trade is a total: its words say so, or it lacks them and a strike or expiry."""
        columns = self.columns
        if not any(says_total(cell) for cell in columns.own_cells(cells)):
            return False
        words = [key_of(cells[at]) for at in map(columns.origin, columns.words) if at is not None]
        terms = (key_of(cells[index]) for index, key in columns.parameters.items() if key.lower() in _TERM_KEYS)
        is_empty = not any(word.strip("-") for word in words) and not all(any(map(str.isdigit, term)) for term in terms)
        return is_empty or any(map(says_total, words))

    def _is_filler(self, cells: Sequence[Any]) -> bool:
        """Whether a row is blank, a comment, or the header again, as where two files were joined."""
        filled = [tidy(cell) for cell in self.columns.own_cells(cells)]
        if not filled or (len(filled) == 1 and filled[0].startswith(("# ", "```"))):
            return True
        headings = self.table.header.cells
        return all(key_of(cell) == key_of(heading) for cell, heading in zip(cells, headings, strict=False))

    def _diagnostic(self, row: int, cells: Sequence[Any], bad: BadCell) -> Diagnostic:
        file, number, columns = self.table.file, self.table.numbers[row], self.columns
        if bad.index is None or (index := columns.origin(bad.index)) is None:
            setting = "" if bad.index is None else f", --set {columns.headings[bad.index][:40]}"
            return Diagnostic(self.reader.labels.place(row), f"row {number}{setting}: {bad.message}", bad.hint)
        message = f"row {number}, column {columns.headings[index][:40] or index + 1}: {bad.message}"
        if self.table.sources and index < len(sources := self.table.sources.get(cells[0], ())):
            index = sources[index]
        return Diagnostic(Place(file, number, index + 1), message, bad.hint)


def _line(diagnostic: Diagnostic) -> int:
    return diagnostic.place.line or 0


def _problem(diagnostic: Diagnostic) -> str:
    return f"{diagnostic.message} ({diagnostic.hint})" if diagnostic.hint else diagnostic.message
