"""Work out once, for a whole table, what its columns mean, and rewrite those of desks and vendors in our own terms.

After this step a row is read from `Columns` and the cells alone. Of the columns that give one thing, a value set for
every row comes first, then a column with our own name for it, then a desk's heading, then an OCC symbol.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import median
from typing import Any

from dslprice.contracts.parameters import Parameter
from dslprice.inputs.books.cells import PER_ASSET
from dslprice.inputs.books.chains import unfold_chain
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.header import DESK_KEYS, FIELDS, Vocabulary
from dslprice.inputs.books.headings import Meaning, in_unit, key_of, meaning_of, squeezed
from dslprice.inputs.books.holdings import read_directions, shares_in_contract
from dslprice.inputs.books.numbers import is_bare_number
from dslprice.inputs.books.records import plain_cell
from dslprice.inputs.books.remarks import remark_on_columns
from dslprice.inputs.books.symbols import is_symbol, part_of_symbol
from dslprice.inputs.books.table import (
    SAMPLE_ROWS,
    NumberColumn,
    Percentage,
    Setting,
    Table,
    Unreadable,
    is_blank,
    is_formula,
    quoted,
    tidy,
)
from dslprice.inputs.books.words import possible_words, read_words, takes_words
from dslprice.language.diagnostics import Diagnostic, InputError, Place, suggestion
from dslprice.language.files import refused
from dslprice.language.semantics.lookup import by_spelling
from dslprice.language.semantics.seasoning import SEASONING

_GREEKS = frozenset({"theta", "rho"})
"""The Greeks that are also parameters of models."""
_COUNT = re.compile(r"[0-9]+(?:\.0)?|[1-9][0-9]{0,2}(?:,[0-9]{3})+|-+")
_LIKE_SPOT = re.compile("spot|underl|stock")
_LIKE_NUMBER = re.compile(r"[-+(]?[$€£¥]? ?[0-9][0-9.,' ]*[$€£¥]?[-)]?")
_HIGHEST_USUAL_VOLATILITY = 5.0
"""A column of volatilities that lie mostly above this is in percent."""
_LOWEST_USUAL_PERCENTAGE = 1.0
"""A column of volatilities that all lie below this is not in percent."""


def normalise(table: Table, vocabulary: Vocabulary, values: Mapping[str, Any], of_quotes: bool = False) -> Columns:
    """Each column's role. The table gains a column for each value and each one rewritten. Raises `InputError`.

    A table `of_quotes` needs no words, and its prices are read though it has no `?`.
    """
    unfold_chain(table)
    return _Normaliser(table, vocabulary, of_quotes).run(values)


class _Normaliser:
    """Gives the columns of one table their roles."""

    def __init__(self, table: Table, vocabulary: Vocabulary, of_quotes: bool) -> None:
        self.table = table
        self.of_quotes = of_quotes
        self.vocabulary = vocabulary
        self.columns = Columns([tidy(heading) for heading in table.header.cells])
        self.given: set[str] = set()
        """The first names of the parameters and fields that have a column so far."""
        self.brought: dict[str, Parameter] = {}

    def run(self, values: Mapping[str, Any]) -> Columns:
        table, columns = self.table, self.columns
        for index, heading in enumerate(columns.headings):
            if heading or not all(map(is_blank, table.column(index))):
                heading = heading or f"column {index + 1}"
                columns.inputs[f"{heading} (column {index + 1})" if heading in columns.inputs else heading] = index
        models = self._models(values)
        self.vocabulary = self.vocabulary.with_library(possible_words(table, self.vocabulary, values), models)
        self.brought = self.vocabulary.brought_by(models, self._texts_of_words(values))
        set_words = self._read_values(values)
        rest = self._read_own_names()
        named = {key_of(columns.headings[index]): index for index in rest}
        columns.seasoning = {p.name: named[p.name] for p in SEASONING if p.name in named} | columns.seasoning
        symbols = next((index for index in rest if self._holds_symbols(index)), None)
        read_words(table, columns, self.vocabulary, rest, set_words, symbols)
        if not (columns.words or self.of_quotes):
            hint = "add a column 'words', with cells such as 'american put', or give --set words=call"
            raise refused(table.file, "no column of this book holds the trades' words", hint, table.header.number)
        # A column of words does not pass through, unless it is only a style or a symbol.
        consumed = {columns.origin(index) for index in columns.words if index not in columns.styles} - {symbols}
        consumed |= {i for i in columns.words if i in columns.styles and self.vocabulary.holds_words(table.texts(i))}
        kept = (set(rest) | columns.optional) - consumed
        kept -= {index for index in columns.optional if key_of(columns.headings[index]) in _GREEKS}
        columns.others = {heading: index for heading, index in columns.inputs.items() if index in kept}
        self._read_desk_names([index for index in rest if index not in consumed], symbols)
        if not self.vocabulary.has_own_quantity:
            read_directions(table, columns, [index for index in rest if index not in consumed])
        if "S" not in self.given:
            alike = (index for index in rest if _LIKE_SPOT.search(squeezed(columns.headings[index])))
            columns.unread_spot = next((index for index in alike if self._holds_numbers(index)), None)
        remark_on_columns(table, columns, self.vocabulary, symbols)
        return columns

    def _models(self, values: Mapping[str, Any]) -> set[str]:
        """The names of the models that the rows use."""
        cells: Sequence[Any] = [value for name, value in values.items() if key_of(name) == "model"]
        for heading, index in self.columns.inputs.items():
            cells = cells or (self.table.distinct(index) if key_of(heading) == "model" else [])
        return {tidy(text) for text in {cell for cell in cells if isinstance(cell, str)}}

    def _texts_of_words(self, values: Mapping[str, Any]) -> list[str]:
        """All that may hold the rows' words, if some column is named like a parameter of `basket` and its kin."""
        names = {key_of(name) for name in (*values, *self.columns.inputs)}
        if names.isdisjoint(self.vocabulary.figure_parameters):
            return []
        texts = [key_of(value) for name, value in values.items() if takes_words(name)]
        return texts + [text for index in self.columns.inputs.values() for text in self.table.texts(index)]

    def _is_ours(self, key: str) -> bool:
        return key in FIELDS or key in self.vocabulary.parameters or key in self.brought

    def _read_values(self, values: Mapping[str, Any]) -> list[int]:
        """Add a column for each value that is set, and give those of them that hold words. Raises `InputError`."""
        table, columns, vocabulary = self.table, self.columns, self.vocabulary
        words = []
        for name, value in values.items():
            key, meaning, cell = key_of(name), meaning_of(name), plain_cell(value)
            cell = Setting(cell) if isinstance(cell, str) else cell
            if not self._is_ours(key) and meaning and meaning.name in DESK_KEYS:
                key = DESK_KEYS[meaning.name]
                cell = in_unit(cell, meaning.unit) if meaning.unit else cell
            shown = "?" if value is ... else tidy(value)
            index = columns.append(table, f"{tidy(name)}={shown}", None, [cell] * len(table))
            if self._is_ours(key):
                if vocabulary.first_name(key) in self.given:
                    raise refused(table.file, f"{quoted(name)} is set twice, under two names", "keep one of them")
                self._take(index, key)
            elif key in by_spelling(SEASONING):
                columns.seasoning[key] = index
            elif takes_words(name):
                words.append(index)
            else:
                hint = suggestion(tidy(name), vocabulary.names) or "set a parameter, or words, style, model or today"
                raise refused(table.file, f"{quoted(name)} cannot be set: a book has no such column", hint)
        return words

    def _take(self, index: int, key: str) -> None:
        """Read a column as the field or the parameter of that spelling."""
        self.given.add(self.vocabulary.first_name(key))
        if key.lower() in FIELDS:
            self.columns.fields[key.lower()] = index
        else:
            self.columns.parameters[index] = key
        if key.lower() in self.brought:
            self.columns.brought[index] = self.brought[key.lower()].name

    def _read_own_names(self) -> list[int]:
        """Read the columns that have our own names, and give the others. Raises `InputError`."""
        columns, vocabulary = self.columns, self.vocabulary
        overridden = set(self.given)
        ours: dict[int, str] = {}
        for index in columns.inputs.values():
            key = key_of(columns.headings[index])
            if key in FIELDS and key in ours.values():
                place = Place(self.table.file, self.table.header.number, index + 1)
                raise InputError([Diagnostic(place, f"there are two columns '{key}'", "rename one of them")])
            if self._is_ours(key) and vocabulary.first_name(key) not in overridden:
                ours[index] = key
        if "model" not in self.given and "model" not in ours.values():  # They can then only be an export's Greeks.
            ours = {index: key for index, key in ours.items() if key not in _GREEKS & vocabulary.optional}
        ours = {index: key for index, key in ours.items() if not (key == "vol" and self._is_volume(index))}
        for index, key in ours.items():
            if key != "price":
                self._take(index, columns.headings[index])
            if key in vocabulary.optional or key in self.brought:
                columns.optional.add(index)
        return [index for index in columns.inputs.values() if ours.get(index, "price") == "price"]

    def _read_desk_names(self, candidates: list[int], symbols: int | None) -> None:
        """Read the best column for each thing that has none yet."""
        table, columns = self.table, self.columns
        found = sorted(
            ((meaning, index) for index in candidates if (meaning := meaning_of(columns.headings[index]))),
            key=lambda pair: pair[0].rank,
        )
        for meaning, index in found:
            key = DESK_KEYS.get(meaning.name)
            is_wanted = key and self.vocabulary.first_name(key) not in self.given
            if is_wanted and (read := self._rewritten(index, meaning)) is not None:
                self._take_optional(read, meaning.name)
        for name in ("K", "T"):
            if symbols is not None and self.vocabulary.first_name(name) not in self.given:
                self._take_optional(columns.derive(table, symbols, partial(part_of_symbol, part=name)), name)
        columns.has_unknown = any(_holds_unknown(table.column(index)) for index in columns.parameters)
        if columns.has_unknown or self.of_quotes:
            self._read_target(candidates, {meaning.name: index for meaning, index in reversed(found)})

    def _take_optional(self, index: int, name: str) -> None:
        self._take(index, DESK_KEYS[name])
        self.columns.optional.add(index)
        self.columns.needs_spot |= name in ("K", "T", "sigma", "r")

    def _rewritten(self, index: int, meaning: Meaning) -> int | None:
        """The column to read for a desk's: itself, one derived from it, or none if its cells belie its heading."""
        table, columns = self.table, self.columns
        if meaning.name == "quantity":
            return index if self._holds_numbers(index) else None
        if meaning.name == "today":  # "As of" may hold no more than "close".
            texts = map(str, table.column(index, SAMPLE_ROWS))
            return index if any(is_formula(text) or any(map(str.isdigit, text)) for text in texts) else None
        if meaning.name == "multiplier":  # A chain states its contracts' size too, but holds none of them.
            if "quantity" not in self.given:
                return None
            return columns.derive(table, index, shares_in_contract)
        if meaning.name == "sigma" and (doubt := self._doubt_on_volatilities(index, meaning)):
            return columns.derive(table, index, lambda cell: cell if _bare_number(cell) is None else doubt)
        return columns.derive(table, index, partial(in_unit, unit=meaning.unit)) if meaning.unit else index

    def _doubt_on_volatilities(self, index: int, meaning: Meaning) -> Unreadable | None:
        """The mistake in each bare number of a column of volatilities whose size contradicts its heading."""
        numbers = [number for cell in self.table.column(index, SAMPLE_ROWS) if (number := _bare_number(cell))]
        if numbers and meaning.unit and max(numbers) < _LOWEST_USUAL_PERCENTAGE:
            message = f"the heading gives {meaning.unit.name}, but the volatilities look like fractions"
            return Unreadable(message, "call the column sigma if they are, or write % in each cell")
        if numbers and not meaning.unit and median(numbers) > _HIGHEST_USUAL_VOLATILITY:
            hint = "add (%) to the heading if they are, or call the column sigma"
            return Unreadable("the volatilities look like percentages", hint)
        return None

    def _read_target(self, candidates: list[int], by_name: dict[str, int]) -> None:
        """Find the price that `?` must give. In a book with no `?`, prices and quotes are the user's own."""
        columns = self.columns
        if "price" in self.given:
            return
        for index in candidates:
            if key_of(columns.headings[index]) == "price":
                self._take(index, columns.headings[index])
                columns.others = {heading: at for heading, at in columns.others.items() if at != index}
        if "bid" in by_name and "ask" in by_name:
            columns.quote = {side: by_name[side] for side in ("bid", "ask")}
        elif "price" in by_name and "price" not in self.given:
            columns.quote = {"price": by_name["price"]}
        columns.needs_spot |= bool(columns.quote) and "price" not in self.given

    def _is_volume(self, index: int) -> bool:
        """Whether a column `Vol` counts contracts: it holds whole numbers, and another column has the volatilities."""
        others = (meaning_of(heading) for heading, at in self.columns.inputs.items() if at != index)
        if not any(meaning and meaning.name == "sigma" for meaning in others):
            return False
        texts = [tidy(cell) for cell in self.table.column(index, SAMPLE_ROWS) if not is_blank(cell)]
        return all(map(_COUNT.fullmatch, texts)) and any(text not in ("0", "1", "0.0", "1.0") for text in texts)

    def _holds_numbers(self, index: int) -> bool:
        cells = self.table.column(index, SAMPLE_ROWS)
        return any(_LIKE_NUMBER.fullmatch(tidy(cell)) or is_formula(cell) for cell in cells)

    def _holds_symbols(self, index: int) -> bool:
        return any(map(is_symbol, self.table.column(index, SAMPLE_ROWS)))


def _bare_number(cell: Any) -> float | None:
    """The rough size of a number with no unit, whichever its decimal mark."""
    if isinstance(cell, Percentage) or not is_bare_number(text := tidy(cell)):
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def _holds_unknown(cells: Sequence[Any]) -> bool:
    """Whether a column has a `?`. Most can be ruled out as a whole."""
    if isinstance(cells, NumberColumn) or (set(map(type, cells)) == {str} and "?" not in "".join(cells)):
        return False
    return any(map(_is_unknown, cells))


def _is_unknown(cell: Any) -> bool:
    """Whether a cell is `?`, or a list that holds one."""
    if isinstance(cell, str):
        return "?" in cell and (
            cell.strip() == "?" or cell.lstrip().startswith("[") or bool(PER_ASSET.fullmatch(cell.strip()))
        )
    return cell is ...
