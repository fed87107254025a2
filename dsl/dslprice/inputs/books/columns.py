"""What each column of a book is for."""

from __future__ import annotations

import re
from difflib import get_close_matches
from typing import Any

from attrs import define, field

from dslprice.inputs.books.header import (
    FIELDS,
    PLAIN_STYLE_NAMES,
    STYLE_NAMES,
    WORDS_NAMES,
    Vocabulary,
    desk_name,
    key_of,
    squeezed,
    style_of,
)
from dslprice.inputs.books.table import Table, is_blank, is_formula, quoted, tidy
from dslprice.inputs.files import refused
from dslprice.language.diagnostics import Diagnostic, InputError, Place
from dslprice.language.semantics.lookup import POSITION
from dslprice.models.model import SPOT
from dslprice.prose import listed

_SAMPLE_ROWS = 1_000
_SAMPLE_TEXTS = 20
_LIKE_SPOT = re.compile("spot|underl|stock")
_LIKE_NUMBER = re.compile(r"[$€£¥]? ?[0-9][0-9.,' ]*[$€£¥]?")


@define
class Columns:
    """The role of each column of a book. Columns are known by their positions, from 0."""

    headings: list[str]
    words: list[int] = field(factory=list)
    """Several are read together, such as a style and a type."""
    styles: list[int] = field(factory=list)
    """The columns of exercise styles. One that is not among `words` adds to them only where they leave room for it."""
    fields: dict[str, int] = field(factory=dict)
    parameters: dict[int, str] = field(factory=dict)
    """The name or alias of each one's parameter."""
    optional: dict[int, str] = field(factory=dict)
    """Those of the `parameters` that pass through, and that only some models read, with their first names."""
    unread_spot: int | None = None
    """In a book with no column for the spot, a column of numbers that may be meant as one."""
    others: dict[str, int] = field(factory=dict)
    """The columns that pass through, under headings that differ. Those read from a desk's spelling do so too."""
    doubts: dict[int, str] = field(factory=dict)
    """The unread columns that may have been meant for pricing, with the note for each trade whose cell is filled."""
    notes: list[str] = field(factory=list)

    def present(self, name: str) -> list[int]:
        """The position of one of the `fields`, if the book has it."""
        return [self.fields[name]] if name in self.fields else []


def find_columns(table: Table, vocabulary: Vocabulary) -> Columns:
    """Each column's role, told from its heading and, where that is not enough, its cells. Raises `InputError`."""
    number, header = table.header
    columns = Columns([tidy(heading) for heading in header])
    rest = []
    for index, key in enumerate(map(key_of, header)):
        if key in columns.fields:
            place = Place(table.file, number, index + 1)
            raise InputError([Diagnostic(place, f"there are two columns '{key}'", "rename one of them")])
        if key in FIELDS:
            columns.fields[key] = index
        elif key in vocabulary.parameters and (key != "price" or _has_unknown(table)):
            columns.parameters[index] = columns.headings[index]
            if vocabulary.parameters[key] in POSITION:
                rest.append(index)  # It is read, and passes through as well.
        elif key or not all(is_blank(cells[index]) for _, cells in table.rows):
            rest.append(index)
    columns.words = _words_columns(table, rest, vocabulary)
    unread = [index for index in rest if index not in columns.words]
    for index in unread:
        heading = columns.headings[index] or f"column {index + 1}"
        columns.others[f"{heading} (column {index + 1})" if heading in columns.others else heading] = index
    _read_styles(table, columns, rest)
    _read_optional(table, columns, unread, vocabulary)
    _read_desk_names(table, columns, unread, vocabulary)
    if len(together := sorted({*columns.words, *columns.styles})) > 1:
        joined = listed(quoted(header[index]) for index in together)
        columns.notes.append(f"{table.file}: each row's words are those of the columns {joined} together")
    _remark_on_unread(table, columns, vocabulary)
    return columns


def _given(columns: Columns, vocabulary: Vocabulary) -> set[str]:
    """The names of the parameters that have a column."""
    return {columns.optional.get(i) or vocabulary.parameters[key.lower()].name for i, key in columns.parameters.items()}


def _read_optional(table: Table, columns: Columns, candidates: list[int], vocabulary: Vocabulary) -> None:
    """Read headings such as `beta` and `F` as parameters, if some row has a model that takes them."""
    if not candidates or (at := columns.fields.get("model")) is None:
        return
    brought = vocabulary.brought_by(map(tidy, {cells[at] for _, cells in table.rows if isinstance(cells[at], str)}))
    for index in candidates:
        if parameter := brought.get(key_of(columns.headings[index])):
            columns.parameters[index] = columns.headings[index]
            columns.optional[index] = parameter.name


def _read_styles(table: Table, columns: Columns, candidates: list[int]) -> None:
    """Find the columns of exercise styles. `style` and `exercise` name other things too, so a cell must show it."""
    stands_alone = key_of(columns.headings[columns.words[0]]) == "words"
    for index in candidates:
        heading = squeezed(columns.headings[index])
        texts = _texts(table, index) if heading in STYLE_NAMES else []
        if any(heading in PLAIN_STYLE_NAMES or style_of(text) or is_formula(text) for text in texts):
            columns.styles.append(index)
            if not stands_alone and index not in columns.words:
                columns.words.insert(0, index)


def _read_desk_names(table: Table, columns: Columns, candidates: list[int], vocabulary: Vocabulary) -> None:
    """Read headings such as "Underlying price" as parameters, unless a column has the parameter's own name."""
    given = _given(columns, vocabulary)
    for index in candidates:
        heading = columns.headings[index]
        if (key := desk_name(heading)) and (name := vocabulary.parameters[key].name) not in given:
            columns.parameters[index] = name
            columns.notes.append(f"{table.file}: the column {quoted(heading)} is read as {name}")
    if SPOT.name not in _given(columns, vocabulary):
        alike = (index for index in candidates if _LIKE_SPOT.search(squeezed(columns.headings[index])))
        columns.unread_spot = next((index for index in alike if _holds_numbers(table, index)), None)


def _remark_on_unread(table: Table, columns: Columns, vocabulary: Vocabulary) -> None:
    """Note the columns that only pass through, and those of them that may have been meant for pricing."""
    used = _given(columns, vocabulary) | {key_of(heading) for heading in columns.headings}
    remarks = []
    for heading, index in columns.others.items():
        if index not in columns.parameters and index not in columns.styles:
            remarks.append(quoted(heading) + (doubt := _doubt(table, index, vocabulary, used)))
            if doubt:
                columns.doubts[index] = f"priced without the column {remarks[-1]}"
    if remarks:
        columns.notes.append(f"{table.file}: not used in pricing, only passed through: {', '.join(remarks)}")


def _holds_numbers(table: Table, index: int) -> bool:
    cells = (cells[index] for _, cells in table.rows[:_SAMPLE_ROWS])
    return any(_LIKE_NUMBER.fullmatch(tidy(cell)) or is_formula(cell) for cell in cells)


def _has_unknown(table: Table) -> bool:
    """Whether any cell holds a `?`. Without one, a column `price` is the user's own."""
    return any(_is_unknown(cell) for _, cells in table.rows for cell in cells)


def _is_unknown(cell: Any) -> bool:
    """Whether a cell is `?`, or a list that holds one."""
    if type(cell) is str:
        return "?" in cell and (cell.strip() == "?" or cell.lstrip().startswith("["))
    return cell is ...


def _words_columns(table: Table, rest: list[int], vocabulary: Vocabulary) -> list[int]:
    """The columns of the trades' words: `words`, or else any, such as `type`, whose cells hold some."""
    number, header = table.header
    if own := [index for index in rest if key_of(header[index]) == "words"]:
        return own
    named = [index for index in rest if squeezed(header[index]) in WORDS_NAMES]
    found = [index for index in named if _holds_words(_texts(table, index), vocabulary)]
    found = found or [i for i in rest if _holds_words(_texts(table, i, _SAMPLE_ROWS), vocabulary, exactly=True)][:1]
    if not (found or named):
        hint = "add a column 'words', with cells such as 'american put'"
        raise refused(table.file, "no column of this book holds the trades' words", hint, number)
    return found or [min(named, key=lambda index: WORDS_NAMES.index(squeezed(header[index])))]


def _texts(table: Table, index: int, rows: int | None = None) -> list[str]:
    """The distinct texts of a column, in lower case."""
    cells: list[Any] = [cells[index] for _, cells in table.rows[:rows]]
    return [text for cell in dict.fromkeys(c for c in cells if isinstance(c, str)) if (text := key_of(cell))]


def _holds_words(texts: list[str], vocabulary: Vocabulary, exactly: bool = False) -> bool:
    """Whether a text is words of the language. A misspelt one counts unless `exactly`: ignoring it would misprice."""
    if any(vocabulary.words.issuperset(text.split()) for text in texts):
        return True
    spelt = (text.replace(" ", "-") for text in texts[:_SAMPLE_TEXTS])
    return not exactly and any(get_close_matches(text[:80], vocabulary.words, 1, 0.8) for text in spelt)


def _doubt(table: Table, index: int, vocabulary: Vocabulary, used: set[str]) -> str:
    """Why an unread column may have been meant for pricing, if it may."""
    heading = squeezed(table.header.cells[index])
    texts = _texts(table, index, _SAMPLE_ROWS)
    if _holds_words(texts, vocabulary, exactly=True):
        return " (it holds words of the language: do they belong with the row's words?)"
    holds_styles = (
        heading in WORDS_NAMES and texts and all(style_of(text) in ("american", "european") for text in texts)
    )
    if holds_styles or heading in STYLE_NAMES or "american" in heading:
        return " (if it is the exercise style, call it 'style' and write american or european)"
    meant = [name for name in vocabulary.meant(tidy(table.header.cells[index])) if name not in used]
    return f" (did you mean {listed(map(quoted, meant), 'or')}?)" if meant else ""
