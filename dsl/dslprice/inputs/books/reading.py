"""Read a book from each of its sources. Nothing in a book of trades raises from here."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dslprice.analytics.fitting.quotes import MarketQuotes
from dslprice.inputs.books.book import read_book
from dslprice.inputs.books.cells import Spelling
from dslprice.inputs.books.delimited import delimited_table, has_header
from dslprice.inputs.books.header import Vocabulary
from dslprice.inputs.books.normalising import normalise
from dslprice.inputs.books.option_quotes import QuoteReader
from dslprice.inputs.books.records import frame_table, records_table
from dslprice.inputs.books.rows import RowReader
from dslprice.inputs.books.table import Table
from dslprice.inputs.books.words import takes_words
from dslprice.language.diagnostics import InputError
from dslprice.language.files import ZIP_MARK, decode
from dslprice.language.parsed import ParsedInput
from dslprice.language.semantics.scope import Scope
from dslprice.registry.loading import Registry


def table_in(data: bytes, file: str, vocabulary: Vocabulary) -> Table:
    """The table in a workbook or in delimited text, from the row that the vocabulary takes for its header."""
    if data.startswith(ZIP_MARK):
        from dslprice.inputs.books.workbook import workbook_table

        return workbook_table(data, file, vocabulary)
    return delimited_table(decode(data, file)[0], file, vocabulary)


class BookReader:
    """Reads books in one scope.

    `decimal` is "point" or "comma" and `dates` is "dmy" or "mdy", for a book whose cells do not show them.
    `values` stand in every row, over any column of the book's own.
    """

    def __init__(
        self,
        registry: Registry,
        scope: Scope,
        decimal: str | None = None,
        dates: str | None = None,
        values: Mapping[str, Any] | None = None,
    ) -> None:
        self._registry = registry
        self._scope = scope
        self._values = values or {}
        self._spelling = Spelling(decimal, dates)
        self._vocabulary = Vocabulary(registry, scope)

    def is_book(self, text: str) -> bool:
        return has_header(text, self._vocabulary)

    def text(self, text: str, file: str) -> ParsedInput:
        return self._read(lambda: delimited_table(text, file, self._vocabulary))

    def workbook(self, data: bytes, file: str) -> ParsedInput:
        from dslprice.inputs.books.workbook import workbook_table

        return self._read(lambda: workbook_table(data, file, self._vocabulary))

    def records(self, records: Sequence[Mapping[Any, Any]]) -> ParsedInput:
        return self._read(lambda: records_table(records))

    def frame(self, frame: Any) -> ParsedInput:
        return self._read(lambda: frame_table(frame))

    def table(self, data: bytes, file: str) -> Table:
        """The table in a workbook or in delimited text. Raises `InputError`."""
        return table_in(data, file, self._vocabulary)

    def quotes(self, table: Table) -> MarketQuotes:
        """The table as quotes to fit a model to. Of the values set, they take words and today. Raises `InputError`."""
        values = {name: value for name, value in self._values.items() if takes_words(name) or name.lower() == "today"}
        columns = normalise(table, self._vocabulary, values, of_quotes=True)
        return QuoteReader(table, columns, self._vocabulary, self._scope, self._spelling).read()

    def _read(self, make_table: Callable[[], Table]) -> ParsedInput:
        try:
            table = make_table()
            columns = normalise(table, self._vocabulary, self._values)
            return read_book(RowReader(table, columns, self._registry, self._scope, self._spelling))
        except InputError as error:
            return ParsedInput(diagnostics=list(error.diagnostics))
