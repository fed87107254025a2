"""The columns that hold the trades' words: in full, as C and P, as an exercise style, or inside a symbol."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.header import PLAIN_STYLE_NAMES, SIDE_NAMES, STYLE_NAMES, WORDS_NAMES, Vocabulary, style_of
from dslprice.inputs.books.headings import key_of, meaning_of, squeezed
from dslprice.inputs.books.symbols import part_of_symbol
from dslprice.inputs.books.table import SAMPLE_ROWS, Table, Unreadable, is_blank, is_formula, quoted

_SIDES = {
    **dict.fromkeys(("c", "call", "calls", "ce", "calloption"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "putoption"), "put"),
}
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
}
_OTHER_STYLE = {"american": "european", "european": "american"}


def takes_words(heading: str) -> bool:
    """Whether a column of this heading may hold words."""
    return squeezed(heading) in {*WORDS_NAMES, *STYLE_NAMES, *SIDE_NAMES}


def possible_words(table: Table, vocabulary: Vocabulary, values: Mapping[str, Any]) -> list[str]:
    """The texts that may name the rows' contracts. Beside a column of calls and puts, `straddle` is only a label."""
    names = dict(enumerate(map(squeezed, table.header.cells)))
    set_words = [key_of(value) for name, value in values.items() if takes_words(name)]
    named = [index for index, name in names.items() if name == "words"] or [
        index for index, name in names.items() if name in WORDS_NAMES or name in SIDE_NAMES
    ]
    texts = [table.texts(index) for index in named]
    sided = [found for found in (set_words, *texts) if vocabulary.says_side(found) or _SIDES.keys() & found]
    return [text for found in sided or (set_words, *texts) for text in found]


def read_words(
    table: Table, columns: Columns, vocabulary: Vocabulary, rest: list[int], settings: list[int], symbols: int | None
) -> None:
    """Fill in `columns.words` and `columns.styles`.

    A column called `words` stands alone, but for an exercise style that goes with them. Otherwise all the columns with
    one of the `WORDS_NAMES` that hold words are read together, and failing those the first column that holds words.

    `rest` are the book's unread columns, `settings` the words set for every row, and `symbols` any of OCC symbols.
    """
    names = {index: squeezed(columns.headings[index]) for index in rest}
    set_names = {index: squeezed(columns.headings[index].partition("=")[0]) for index in settings}
    for setting, name in set_names.items():
        names = {i: other for i, other in names.items() if not _overrides(table, vocabulary, setting, name, i, other)}

    own = [index for index in names if key_of(columns.headings[index]) == "words"]
    named = [index for index, name in names.items() if name in WORDS_NAMES and index != symbols]
    words = own or [index for index in named if vocabulary.holds_words(table.texts(index))]
    if not words and not any(vocabulary.says_side(table.texts(index)) for index in settings):
        words = [index for index in names if vocabulary.holds_words(table.texts(index, SAMPLE_ROWS), exactly=True)][:1]
    words = [*settings, *words]
    if not any(vocabulary.says_side(table.texts(index)) or _SIDES.keys() & table.texts(index) for index in words):
        sided = [index for name in SIDE_NAMES for index in names if names[index] == name and index not in words]
        words += [index for index in sided if _SIDES.keys() & set(map(squeezed, table.texts(index)))][:1] or (
            [] if symbols is None else [columns.derive(table, symbols, partial(part_of_symbol, part="side"))]
        )
    words = words or sorted(named, key=lambda index: WORDS_NAMES.index(names[index]))[:1]
    columns.words = [_spelt_out(table, columns, vocabulary, index) for index in words]

    columns.styles = [index for index, name in set_names.items() if name in STYLE_NAMES]
    if not columns.styles:
        _read_styles(table, columns, names, stands_alone=bool(own) or not words or "words" in set_names.values())


def _overrides(table: Table, vocabulary: Vocabulary, setting: int, set_name: str, index: int, name: str) -> bool:
    """Whether words that are set for every row take the place of a column."""
    if set_name == name or {set_name, name} <= STYLE_NAMES:
        return True
    if name in STYLE_NAMES or not takes_words(name):
        return False
    said = table.texts(setting, 1)
    if not (vocabulary.says_side(said) or _SIDES.keys() & said):
        return False
    return set_name == "words" or _SIDES.keys() >= set(table.texts(index))


def _spelt_out(table: Table, columns: Columns, vocabulary: Vocabulary, index: int) -> int:
    """The column itself, or one with call and put for its C and P. A user's own contract `c` stays what it is."""
    short = {text: _SIDES[key] for text in table.texts(index) if (key := squeezed(text)) in _SIDES}
    short = {text: side for text, side in short.items() if text not in vocabulary.words}
    return columns.derive(table, index, lambda cell: short.get(key_of(cell), cell)) if short else index


def _read_styles(table: Table, columns: Columns, names: dict[int, str], stands_alone: bool) -> None:
    """Find the columns of exercise styles. `style` and `exercise` name other things too, so a cell must show it."""
    for index, name in names.items():
        if name in PLAIN_STYLE_NAMES:
            is_style = not all(map(is_blank, table.column(index)))
        else:
            is_style = name in STYLE_NAMES and any(style_of(text) or is_formula(text) for text in table.texts(index))
        if is_style:
            columns.styles.append(index)
            if not stands_alone and index not in columns.words:
                columns.words.insert(0, index)
    for index, name in names.items():
        if name in _OTHER_STYLE and _TRUTHS.keys().isdisjoint(map(key_of, table.column(index, SAMPLE_ROWS))):
            continue  # Unlike `is_american`, a bare `american` may head anything.
        meaning = meaning_of(columns.headings[index])
        if meaning and meaning.name in _OTHER_STYLE and not columns.styles and index not in columns.words:
            columns.styles.append(columns.derive(table, index, partial(_style_if, style=meaning.name)))


def _style_if(cell: Any, style: str) -> Any:
    """The exercise style for a cell under a heading such as `is_american`."""
    if (truth := _TRUTHS.get(key_of(cell))) is not None:
        return style if truth else _OTHER_STYLE[style]
    if is_blank(cell):
        return ""
    return style_of(cell) or Unreadable(f"{quoted(cell)} is neither true nor false", "write yes or no")
