"""Read a table as quotes to fit a model to: a strike, an expiry, and a volatility, a price, or a bid and an ask."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median
from typing import Any

from dslprice.analytics.fitting.quotes import MarketQuotes, QuotedOption
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.inputs.books.cells import NO_VALUE, Cells, Spelling
from dslprice.inputs.books.clock import Clock, RowScope
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.header import Vocabulary, style_of
from dslprice.inputs.books.headings import key_of
from dslprice.inputs.books.plans import BadCell
from dslprice.inputs.books.quotes import read_quote
from dslprice.inputs.books.table import Table, Unreadable, quoted
from dslprice.language.files import refused
from dslprice.language.semantics.fits import DroppedQuote
from dslprice.language.semantics.lookup import EXPIRY
from dslprice.language.semantics.scope import Scope
from dslprice.models.model import ODD_VOLATILITY, SPOT
from dslprice.prose import listed

_STRIKE = Parameter("K", "the strike", positive=True)
_VOLATILITY = Parameter("the volatility", minimum=0)
_SIDES = {"call": 1, "put": -1}
_WORDS = {*_SIDES, "american", "european"}
_NEEDED = "a file of quotes has a strike, an expiry, and a vol, a price, or a bid and an ask"


class QuoteReader:
    """Reads the quotes of one normalised table. Raises `InputError` if it lacks a column that they need."""

    def __init__(
        self, table: Table, columns: Columns, vocabulary: Vocabulary, scope: Scope, spelling: Spelling
    ) -> None:
        self._table = table
        self._columns = columns
        self._at = {vocabulary.first_name(key): index for index, key in columns.parameters.items()}
        self._prices = columns.quote | ({"price": self._at["price"]} if "price" in self._at else {})
        has_quotes = self._prices or "sigma" in self._at
        lacks = {"the strike": "E" not in self._at, "the expiry": "T" not in self._at, "the quotes": not has_quotes}
        if any(lacks.values()):
            names = listed((name for name, is_lacking in lacks.items() if is_lacking), "or")
            raise refused(table.file, f"there is no column for {names}", _NEEDED)
        # A vendor's volatility rests on its own rates, so a bid and an ask come first. A last price may be stale.
        self._fits_prices = "sigma" not in self._at or ("bid" in self._prices and bool(columns.words))
        self._today = scope.today
        self._scope = RowScope.within(scope)
        valued = [*columns.parameters, *columns.quote.values(), *columns.present("today")]
        self._cells = Cells(table, valued, self._scope, spelling)
        self._clock = Clock(table, columns, self._cells, self._scope)

    def read(self) -> MarketQuotes:
        """Every row that can be read. The others are dropped, with their mistakes."""
        table = self._table
        unread = [DroppedQuote(mistake.place.line or 0, mistake.message) for mistake in table.diagnostics]
        options, spots, days = [], [], set()
        for position, number in enumerate(table.numbers):
            if not self._columns.own_cells(cells := table.row(position)):
                continue
            try:
                options.append(self._option(number, cells))
                spots.append(self._number(cells, "S", SPOT) if "S" in self._at else None)
                days.add(self._scope.today)
            except (BadCell, ParameterError) as error:
                unread.append(DroppedQuote(number, error.message))
        given = [option.volatility for option in options if option.volatility]
        if given and median(given) >= ODD_VOLATILITY:
            raise refused(table.file, "the volatilities look like percentages", "add (%) to their heading")
        spot = median(known) if (known := list(filter(None, spots))) else None
        notes = (*table.notes, *self._clock.notes)
        return MarketQuotes(table.file, tuple(options), tuple(unread), spot, notes, tuple(self._warnings(days)))

    def _option(self, number: int, cells: Sequence[Any]) -> QuotedOption:
        """Raises `BadCell` or `ParameterError`."""
        self._clock.set_for(cells)
        strike, expiry = self._number(cells, "E", _STRIKE), self._number(cells, "T", EXPIRY)
        if strike is None or not expiry:
            raise ParameterError("no strike" if strike is None else "no expiry" if expiry is None else "expires today")
        words = self._words(cells)
        side = next((_SIDES[word] for word in words if word in _SIDES), None)
        volatility = None if self._fits_prices else self._number(cells, "sigma", _VOLATILITY) or None
        if side is None and volatility is None:
            if not self._fits_prices:
                raise ParameterError("no volatility")
            side = 1
        quote = read_quote(cells, self._prices, self._cells)
        return QuotedOption(number, strike, float(expiry), side, "american" in words, quote, volatility)

    def _words(self, cells: Sequence[Any]) -> set[str]:
        columns, words = self._columns, set()
        for index in {*columns.words, *columns.styles}:
            if isinstance(cell := cells[index], Unreadable):
                raise BadCell(index, cell.message)
            words |= set(((index in columns.styles and style_of(cell)) or key_of(cell)).split())
        is_sided = len(words & _SIDES.keys()) == 1 or not (self._fits_prices and self._has_sides)
        if not (words <= _WORDS and is_sided):
            raise ParameterError(f"{quoted(' '.join(sorted(words)))} is not a plain call or put")
        return words

    @property
    def _has_sides(self) -> bool:
        return not set(self._columns.words) <= set(self._columns.styles)

    def _number(self, cells: Sequence[Any], name: str, parameter: Parameter) -> float | None:
        if key_of(cell := cells[self._at[name]]) in NO_VALUE:
            return None
        value = self._cells.value_for(cell, parameter)
        if value is not None and not (isinstance(value, float) and value < float("inf")):
            raise ParameterError(f"{quoted(cell)} is not one number")
        return value

    def _warnings(self, days: set[Any]) -> list[str]:
        warnings = list(self._columns.warnings) if self._fits_prices else []
        if self._fits_prices and not self._has_sides:
            warnings.append("no column says call or put, so the prices are taken as those of calls")
        if others := sorted(map(str, days - {self._today})):
            dates = others[0] if len(others) == 1 else f"{others[0]} to {others[-1]}"
            warnings.append(f"the quotes are of {dates}, and the model takes them as those of today, {self._today}")
        if rates := [name for name in ("r", "D", "dividends") if name in self._at]:
            warnings.append(f"the model's own {listed(rates)} is used, and not the file's")
        return warnings
