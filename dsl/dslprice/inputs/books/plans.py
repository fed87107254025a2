"""How the rows with the same words and model are read. It is worked out once, since a book has few such kinds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from attrs import frozen

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.inputs.books.cells import refuse_formula
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.header import style_of
from dslprice.inputs.books.table import Unreadable, is_blank, quoted, tidy
from dslprice.language.semantics.joined import ModelKind, is_replaced, joined
from dslprice.language.semantics.lookup import PRICE, STRIKE_NAMES, find_model
from dslprice.language.semantics.scope import Broken, NamedModel, Scope
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.language.semantics.values import stem_of
from dslprice.language.semantics.words import SYNONYMS, find_word
from dslprice.models.assets import MOST_ASSETS, Assets
from dslprice.models.gbm import GBM
from dslprice.models.model import SPOT
from dslprice.prose import listed
from dslprice.registry.loading import Registry

DEFAULT_MODEL = "GBM"


class BadCell(Exception):
    """A mistake in a row. `index` is its column's position, or `None` if it lies in no one cell.

    It `is_shared` if it lies in the book as a whole, so that it is told once for all its rows.
    """

    def __init__(self, index: int | None, message: str, hint: str | None = None, is_shared: bool = False) -> None:
        super().__init__(index, message, hint, is_shared)
        self.is_shared = is_shared
        self.index, self.message, self.hint = index, message, hint


@frozen
class Plan:
    """How to read the rows of one kind: their trade builder, and the parameter that each column fills."""

    builder: TradeBuilder
    slots: tuple[tuple[int, Parameter, bool], ...]
    """A column, its parameter, and whether that is the model's."""
    inapplicable: tuple[tuple[int, BadCell], ...]
    """The parameters' columns that this kind of trade does not take, with the mistake if they are filled."""
    preset: tuple[tuple[Parameter, Any], ...]
    """The values of a model that `let` has named."""
    unused: tuple[tuple[int, str], ...]
    """The columns that give way to the row's words or to its named model, with the caution if they are filled."""
    lacking: BadCell | None
    """The mistake in each row of this kind, if the book has no column for something that they need."""

    def column_of(self, name: str | None, cells: Sequence[Any]) -> int | None:
        """The column of a parameter, if the book has one: the filled one, of several."""
        at = [index for index, parameter, _ in self.slots if name and is_replaced(Parameter(name), [parameter.name])]
        return next((index for index in at if not is_blank(cells[index])), at[0] if at else None)

    def blame(self, error: ParameterError, cells: Sequence[Any], given: Mapping[str, Any]) -> BadCell:
        """The error at the cell of the parameter that it names. `given` holds the row's values, by first name."""
        if error.hint is None or (absent := self._absent(error, given)) is None:
            return BadCell(self.column_of(error.parameter, cells), error.message, error.hint)
        index = self.column_of(absent, cells)
        hint = _how_to_give([absent]) if index is None else "fill in the cell"
        return BadCell(index, error.message, hint, is_shared=index is None)

    def _absent(self, error: ParameterError, given: Mapping[str, Any]) -> str | None:
        """The parameter for want of which the row failed, if that is why."""
        if (name := error.parameter) is None:
            spot = self.builder.model.spot_name
            return None if any(given.get(key) for key in (spot, *STRIKE_NAMES)) else spot
        if name not in given:
            return name if self.builder.on_trade(name) or self.builder.in_model(name) else None
        return PRICE.name if given[name] is ... and PRICE.name not in given else None


def make_plan(cells: Sequence[Any], columns: Columns, registry: Registry, scope: Scope, spots: int) -> Plan:
    """The plan for rows with this row's words and model, and so many spots. Raises `BadCell`."""
    for index in (*columns.words, *columns.styles, *columns.present("model")):
        if isinstance(cells[index], Unreadable):
            raise BadCell(index, cells[index].message, cells[index].hint)
        try:
            refuse_formula(tidy(cells[index]))
        except ParameterError as error:
            raise BadCell(index, error.message, error.hint) from None
    model, preset = _model(cells, columns, registry, scope)
    if model is Assets:
        if not 2 <= spots <= MOST_ASSETS:
            message = f"a row under Assets needs from 2 to {MOST_ASSETS} spots, and this one has {spots}"
            raise BadCell(columns.fields["model"], message, "write them in the column S, as (100, 95)")
        model = joined((GBM,) * spots)
    texts = {index: _words_in(cells[index], index in columns.styles) for index in columns.words}
    builder = _builder(texts, model, registry, scope)
    unused = []
    for index in columns.styles:
        if index not in texts and not is_blank(cells[index]):
            styled = {index: _words_in(cells[index], is_style=True)} | texts
            try:
                if styled[index].lower() in SYNONYMS.keys() - registry.words.keys():
                    raise BadCell(index, "as a style, this is a label")
                builder, texts = _builder(styled, model, registry, scope), styled
            except BadCell:
                unused.append(
                    (index, f"priced without the style {quoted(cells[index])}, which does not go with the row's words")
                )
    slots = []
    inapplicable = [
        (index, BadCell(index, why.message, why.hint, is_shared=True)) for index, why in columns.refusals.items()
    ]
    for index, heading in columns.parameters.items():
        own, market = builder.on_trade(heading), builder.in_model(heading)
        is_optional = index in columns.optional
        is_desks = is_optional and columns.headings[index].lower() != heading.lower()
        if is_desks and market and any(stem_of(parameter.name) == market.name for parameter, _ in preset):
            unused.append(
                (index, f"priced with the named model's own value, not with {quoted(columns.headings[index])}")
            )
        elif own and market and own.name != "S":
            message = f"{heading} may belong to {builder.names[0]} or to {model.name}"
            inapplicable.append((index, BadCell(index, message, "give the contract's parameter another name")))
        elif parameter := market or own:
            # Beside a column F, Black76 leaves the column S to other rows.
            if index in columns.brought or parameter.name not in columns.brought.values():
                slots.append((index, parameter, market is not None))
        elif is_desks and heading not in ("quantity", "multiplier"):
            unused.append((index, f"priced without {quoted(columns.headings[index])}, which this trade does not take"))
        elif not is_optional:
            message = f"'{' '.join(builder.names)}' on {model.name} takes no parameter {heading}"
            hint = "leave the cell empty, or rename the column if it means something else"
            inapplicable.append((index, BadCell(index, message, hint)))
    given = {parameter.name for _, parameter, _ in slots} | {parameter.name for parameter, _ in preset}
    lacking = _lacking(builder, given, columns)
    return Plan(builder, tuple(slots), tuple(inapplicable), preset, tuple(unused), lacking)


def _lacking(builder: TradeBuilder, given: set[str], columns: Columns) -> BadCell | None:
    """The mistake that names all that has no column. A spot alone may be absent, unless the book is market data."""
    required = (p for p in (*builder.parameters, *builder.model.parameters) if p.required)
    wanted = [p for p in required if not is_replaced(p, given)]
    given = set(map(stem_of, given))
    spot = builder.in_model(builder.model.spot_name) or SPOT
    missing = [p for p in wanted if p is not spot]
    if (columns.needs_spot or missing) and columns.unread_spot is None and given.isdisjoint((SPOT.name, spot.name)):
        missing.insert(0, spot)
    if not missing:
        return None
    names = ["K" if "K" in p.aliases else p.name for p in missing]
    described = listed(f"{name} ({p.doc})" if p.doc else name for name, p in zip(names, missing, strict=True))
    hint = _how_to_give(names) + ("; --set sigma=? finds it from prices" if "sigma" in names else "")
    return BadCell(None, f"the book has no column for {described}", hint, is_shared=True)


def _how_to_give(names: list[str]) -> str:
    settings = " ".join(f"--set {name}=…" for name in names)
    return f"add {'a column' if len(names) == 1 else 'columns'}, or give {settings} (in Python, values=…)"


def _model(
    cells: Sequence[Any], columns: Columns, registry: Registry, scope: Scope
) -> tuple[ModelKind, tuple[tuple[Parameter, Any], ...]]:
    """The row's model, and its values if `let` has named it."""
    index = columns.fields.get("model")
    name = "" if index is None else tidy(cells[index])
    named = scope.names.get(name)
    if isinstance(named, Broken):
        raise BadCell(index, named.message(name))
    if isinstance(named, NamedModel):
        return named.model, named.values
    try:
        return find_model(name or DEFAULT_MODEL, registry), ()
    except ParameterError as error:
        hint = "give the name alone, and each parameter in a column of its own" if "(" in name else error.hint
        raise BadCell(index, error.message, hint) from None


def _words_in(cell: Any, is_style: bool) -> str:
    return (is_style and style_of(cell)) or tidy(cell)


def _builder(texts: Mapping[int, str], model: ModelKind, registry: Registry, scope: Scope) -> TradeBuilder:
    """The trade builder for the words in these columns."""
    first = next(iter(texts))
    words: list[Any] = []
    column_of: dict[str | None, int] = {}
    for index, text in texts.items():
        if "=" in text:
            hint = "give each parameter a column of its own, or write whole trades in a contract file"
            raise BadCell(index, f"{quoted(text)} is more than a trade's words", hint)
        try:
            for name in text.split():
                word = find_word(name, registry, scope)
                if column_of.setdefault(word.name, index) == index:  # Two columns may both say "put".
                    words.append(word)
        except ParameterError as error:
            raise BadCell(index, error.message, error.hint) from None
    if not words:
        raise BadCell(first, "this row has no words", "say what it is, such as 'call' or 'american put'")
    try:
        return TradeBuilder(words, model, registry)
    except ParameterError as error:
        raise BadCell(column_of.get(error.parameter, first), error.message, error.hint) from None
