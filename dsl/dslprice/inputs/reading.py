"""Read an input by its path: a contract file or a book."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from dslprice.language.diagnostics import InputError
from dslprice.language.files import ZIP_MARK, decode, name_of, read_bytes
from dslprice.language.parsed import ParsedInput
from dslprice.language.reader import read
from dslprice.language.semantics.scope import Scope
from dslprice.registry.loading import Registry

if TYPE_CHECKING:
    from dslprice.inputs.books.reading import BookReader

_BOOKS = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm")
SUFFIXES = (".opt", *_BOOKS)
_SAMPLE = 4096


def read_input(
    path: str,
    registry: Registry,
    scope: Scope,
    *,
    decimal: str | None = None,
    dates: str | None = None,
    values: Mapping[str, Any] | None = None,
) -> ParsedInput:
    """The trades, mistakes and notes of a file, or of standard input for "-". Nothing in a file raises from here.

    `decimal` ("point" or "comma") and `dates` ("dmy" or "mdy") settle what a book's own cells leave open.
    `values` stand in every row of a book.
    """
    books = partial(book_reader, registry, scope, decimal, dates, values)
    file = name_of(path)
    suffix = os.path.splitext(path)[1].lower()
    try:
        data = read_bytes(path)
        if data.startswith(ZIP_MARK) and (suffix in _BOOKS or b"xl/workbook.xml" in data):
            return books().workbook(data, file)
        text, notes = decode(data, file)
    except InputError as error:
        return ParsedInput(diagnostics=list(error.diagnostics))
    # Standard input has no suffix, and a spreadsheet saves a book with tabs as .txt.
    if suffix in _BOOKS or (suffix != ".opt" and _may_hold_header(text) and books().is_book(text)):
        reading = books().text(text, file)
    else:
        reading = read_contracts(text, file, registry, scope, values)
    reading.notes[:0] = notes
    return reading


def read_contracts(
    text: str, file: str, registry: Registry, scope: Scope, values: Mapping[str, Any] | None
) -> ParsedInput:
    """A contract file's trades, with a warning if values were set, since those reach only books."""
    parsed = read(text, file, registry, scope)
    if values and parsed.trades and not parsed.fits:
        parsed.warnings.append(f"{file} is not a book, so its trades are priced as written, without the values set")
        parsed.notes.append(parsed.warnings[-1])
    return parsed


def book_reader(
    registry: Registry, scope: Scope, decimal: str | None, dates: str | None, values: Mapping[str, Any] | None = None
) -> BookReader:
    """A reader of books, whose code is loaded only now."""
    from dslprice.inputs.books.reading import BookReader

    return BookReader(registry, scope, decimal, dates, values)


def _may_hold_header(text: str) -> bool:
    """Whether some early line could be a book's header. Most contract files are so spared the books' code."""
    lines = text.lstrip()[:_SAMPLE].splitlines()
    return any("=" not in line and len(re.findall("[,;\t|]", line.partition("# ")[0])) >= 2 for line in lines)
