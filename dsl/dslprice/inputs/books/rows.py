"""Turn a table's rows into trades. A bad row gets its number and its column, and the others stand."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

import attrs

from dslprice.contracts.parameters import ParameterError
from dslprice.inputs.books.cautions import WATCHED, Cautions, caution_on
from dslprice.inputs.books.cells import Cells, Spelling
from dslprice.inputs.books.clock import Clock, RowScope
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.headings import key_of
from dslprice.inputs.books.plans import BadCell, Plan, make_plan
from dslprice.inputs.books.quotes import read_quote
from dslprice.inputs.books.table import Table, is_blank, says_total, tidy
from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError, Place
from dslprice.language.parsed import BadRow, ParsedInput, passed
from dslprice.language.reader import read_engines
from dslprice.language.semantics.lookup import EXPIRY, POSITION, STRIKE_NAMES
from dslprice.language.semantics.placeholders import holds_unknown
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.trade import EngineChoice, Trade
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.models.model import SPOT
from dslprice.prose import counted
from dslprice.registry.loading import Registry
from dslprice.timeline.times import count_dates

_TERM_KEYS = {name.lower() for name in (*STRIKE_NAMES, EXPIRY.name, *EXPIRY.aliases)}


class _Values(NamedTuple):
    """A row's values, by first name: the contract's and the model's. A list stands for a sweep."""

    own: dict[str, Any]
    market: dict[str, Any]


def read_table(table: Table, columns: Columns, registry: Registry, scope: Scope, spelling: Spelling) -> ParsedInput:
    """The trades and bad rows of a normalised table. Raises `InputError` if no row can be read."""
    return _Rows(table, columns, registry, scope, spelling).read()


class _Rows:
    """The reader of one table's rows."""

    def __init__(self, table: Table, columns: Columns, registry: Registry, scope: Scope, spelling: Spelling) -> None:
        self.table = table
        self.columns = columns
        self.registry = registry
        self.scope = RowScope.within(scope)
        valued = [*columns.parameters, *columns.quote.values(), *columns.present("today")]
        self.cells = Cells(table, valued, self.scope, spelling)
        self.parsed = ParsedInput(notes=table.notes + columns.notes, warnings=list(columns.warnings))
        self.clock = Clock(table, columns, self.cells, self.scope)
        self.parsed.notes += self.clock.notes
        self._kind = columns.words + columns.styles + columns.present("model")
        self._plans: dict[tuple[Any, ...], Plan | BadCell] = {}
        self._engines: dict[str, tuple[EngineChoice, ...]] = {"": ()}
        self._cautions = Cautions()
        self._rows_without_spot = 0
        self._totals: list[int] = []
        self._shared: dict[tuple[int | None, str], list[int]] = {}
        """For each mistake that lies in no cell of the book, its place among the diagnostics and its count of rows."""
        self._inputs = tuple(columns.inputs.items())
        self._first_column = min((i for i in map(columns.origin, columns.words[:1]) if i is not None), default=0) + 1

    def read(self) -> ParsedInput:
        """Every row in order, with the notes and warnings on the book as a whole."""
        parsed, file = self.parsed, self.table.file
        rows: list[tuple[int, Sequence[Any] | Diagnostic]] = [*self.table.rows]
        rows += ((diagnostic.place.line or 0, diagnostic) for diagnostic in self.table.diagnostics)
        for number, row in sorted(rows, key=itemgetter(0)):
            if isinstance(row, Diagnostic):
                parsed.diagnostics.append(row)
                parsed.bad_rows.append(BadRow(len(parsed.trades), row.place, _problem(row)))
            else:
                self._read_row(number, row)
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
        return parsed

    def _read_row(self, number: int, cells: Sequence[Any]) -> None:
        """Add the row's trades, or else its mistakes and a bad row. A blank row or a comment adds nothing."""
        parsed = self.parsed
        mistakes: list[BadCell] = []
        try:
            parsed.trades += self._trades(number, cells, mistakes)
        except BadCell as bad:
            mistakes.append(bad)
        if not mistakes:
            return
        if is_total := self._is_total(cells):
            self._totals.append(number)
        if not (is_total or self._is_filler(cells)):
            found = {self._diagnostic(number, cells, bad): bad for bad in mistakes}
            diagnostics = sorted(found, key=lambda diagnostic: diagnostic.place.column or 0)
            for diagnostic in diagnostics:
                self._report(diagnostic, found[diagnostic])
            problem = "; ".join(map(_problem, diagnostics))
        elif self.table.keeps_blank_rows:
            problem = "this row holds no trade"
        else:
            return
        parsed.bad_rows.append(BadRow(len(parsed.trades), problem=problem, **self._labels(number, cells)))

    def _report(self, diagnostic: Diagnostic, bad: BadCell) -> None:
        """Add a diagnostic. A missing column or a wrong `--set` is one mistake, however many rows it costs."""
        if bad.is_shared or (bad.index is not None and self.columns.origin(bad.index) is None):
            tally = self._shared.setdefault((bad.index, bad.message), [len(self.parsed.diagnostics), 0])
            tally[1] += 1
            if tally[1] > 1:
                return
        self.parsed.diagnostics.append(diagnostic)

    def _trades(self, number: int, cells: Sequence[Any], mistakes: list[BadCell]) -> list[Trade]:
        """The row's trades: one, or one for each point of its sweeps. If it has a mistake it makes none."""
        scope = self.scope
        self.clock.set_for(cells)
        plan = self._plan(cells)
        dates_read = scope.dates_read
        values = _Values({}, {})
        cautions: dict[int, str] = {}
        try:
            values = self._values(plan, cells, mistakes, cautions)
            fields = self._labels(number, cells)
            if mistakes and (problem := self._position_problem(plan, mistakes, cautions)):
                fields["position_problem"] = problem
            if (index := self.columns.fields.get("using")) is not None:
                fields["engines"] = self._using(tidy(cells[index]), index)
            if plan.lacking:
                mistakes.append(plan.lacking)
            if mistakes:
                return []
            if self.columns.quote and "price" not in values.own and _has_unknown(values):
                fields["quote"] = read_quote(cells, self.columns.quote, self.cells)
                values.own["price"] = fields["quote"].middle
            if lacks_spot := SPOT.name not in values.own and plan.builder.model.spot_name not in values.market:
                self._refuse_lost_spot(plan, cells)
            if scope.dates_read > dates_read or (plan.builder.definition and plan.builder.definition.today):
                fields["today"] = scope.today
            if list in map(type, values.own.values()) or list in map(type, values.market.values()):
                trades = _swept(plan.builder, values, fields, limits.TRADES - len(self.parsed.trades))
            else:
                trades = [plan.builder.trade(*values, **fields)]
        except ParameterError as error:
            raise plan.blame(error, cells, values.own | values.market) from None
        if lacks_spot:
            self._rows_without_spot += 1
        for index, caution in plan.unused:
            if not is_blank(cells[index]):
                cautions[index] = caution
        self._cautions.add(number, cautions)
        doubts = [note for index, note in self.columns.doubts.items() if not is_blank(cells[index])]
        if cautions or doubts:
            return [attrs.evolve(trade, notes=(*trade.notes, *cautions.values(), *doubts)) for trade in trades]
        return trades

    def _position_problem(self, plan: Plan, mistakes: list[BadCell], cautions: dict[int, str]) -> str | None:
        """Turn the mistakes in a quantity or a multiplier, which change no price, into cautions. Gives the last."""
        problem = None
        for index in (index for index, parameter, _ in plan.slots if parameter in POSITION):
            for bad in [bad for bad in mistakes if bad.index == index]:
                mistakes.remove(bad)
                problem = cautions[index] = f"no value for the position: {self.columns.headings[index]}: {bad.message}"
        return problem

    def _refuse_lost_spot(self, plan: Plan, cells: Sequence[Any]) -> None:
        """The strike stands in for the spot only in a book that has no spot at all."""
        if (index := plan.column_of(plan.builder.model.spot_name, cells)) is not None:
            raise BadCell(index, "the spot is missing", "fill in the cell")
        if (index := self.columns.unread_spot) is not None:
            hint = "rename it S if so; if not, add a column S, or give --set S=…"
            raise BadCell(index, "the book has no column S, and this one may be the spot", hint)

    def _plan(self, cells: Sequence[Any]) -> Plan:
        """The plan for the row's kind, made once. Raises `BadCell`."""
        key = (self.scope.today, self.scope.term, *[str(cells[index]) for index in self._kind])
        if (plan := self._plans.get(key)) is None:
            try:
                plan = make_plan(cells, self.columns, self.registry, self.scope)
            except BadCell as bad:
                plan = bad
            self._plans[key] = plan
        if isinstance(plan, BadCell):
            raise BadCell(*plan.args)
        return plan

    def _values(self, plan: Plan, cells: Sequence[Any], mistakes: list[BadCell], cautions: dict[int, str]) -> _Values:
        """The row's values. What is wrong with a cell goes to `mistakes`, and what is odd to `cautions`."""
        values = _Values({}, {})
        value_for = self.cells.value_for
        for index, mistake in plan.inapplicable:
            if not is_blank(cells[index]):
                mistakes.append(mistake)
        for index, parameter, in_model in plan.slots:
            try:
                value = value_for(cells[index], parameter)
            except ParameterError as error:
                mistakes.append(BadCell(index, error.message, error.hint))
                continue
            if value is ... and parameter in POSITION:
                mistakes.append(BadCell(index, "'?' is not a number"))
            elif value is not None:
                holder = values.market if in_model else values.own
                if parameter.name in holder:
                    first = next(i for i, p, _ in plan.slots if p is parameter and not is_blank(cells[i]))
                    message = f"{parameter.name} is repeated: the column {self.columns.headings[first]} means the same"
                    mistakes.append(BadCell(index, message, "fill in only one of them"))
                holder[parameter.name] = value
                is_watched = parameter.name in WATCHED and (in_model or parameter is EXPIRY)
                if is_watched and (caution := caution_on(parameter, cells[index], value)):
                    cautions[index] = caution
        for parameter, value in plan.preset:
            if parameter.name not in values.market:  # A filled cell wins over the named model.
                values.market[parameter.name] = self.cells.fitted(value, parameter)
        return values

    def _labels(self, number: int, cells: Sequence[Any]) -> dict[str, Any]:
        """The place, name and cells by which the row is known, as fields of a `Trade` or a `BadRow`."""
        columns = self.columns
        fields: dict[str, Any] = {
            "place": Place(self.table.file, number, self._first_column),
            "row": (self._inputs, cells),
        }
        if columns.others:
            fields["columns"] = tuple([(heading, passed(cells[index])) for heading, index in columns.others.items()])
        if (index := columns.fields.get("name")) is not None:
            fields["name"] = str(passed(cells[index])).strip() or None
        return fields

    def _using(self, text: str, index: int) -> tuple[EngineChoice, ...]:
        """The engines that a cell of the column `using` names. Raises `BadCell`."""
        if text not in self._engines:
            try:
                self._engines[text] = read_engines(text.replace(";", ","), self.table.file, self.registry)
            except InputError as error:
                raise BadCell(index, error.diagnostics[0].message, error.diagnostics[0].hint) from None
        return self._engines[text]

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

    def _diagnostic(self, number: int, cells: Sequence[Any], bad: BadCell) -> Diagnostic:
        file, columns = self.table.file, self.columns
        if bad.index is None or (index := columns.origin(bad.index)) is None:
            setting = "" if bad.index is None else f", --set {columns.headings[bad.index][:40]}"
            return Diagnostic(
                Place(file, number, self._first_column), f"row {number}{setting}: {bad.message}", bad.hint
            )
        message = f"row {number}, column {columns.headings[index][:40] or index + 1}: {bad.message}"
        if self.table.sources and index < len(sources := self.table.sources.get(cells[0], ())):
            index = sources[index]
        return Diagnostic(Place(file, number, index + 1), message, bad.hint)


def _has_unknown(values: _Values) -> bool:
    return any(holds_unknown(value) for holder in values for value in holder.values())


def _problem(diagnostic: Diagnostic) -> str:
    return f"{diagnostic.message} ({diagnostic.hint})" if diagnostic.hint else diagnostic.message


def _swept(builder: TradeBuilder, values: _Values, fields: dict[str, Any], room: int) -> list[Trade]:
    """A trade for each combination of the row's sweeps. The book has `room` for so many more."""
    sweeps = [(holder, name, value) for holder in values for name, value in holder.items() if type(value) is list]
    points = math.prod(len(choices) for _, _, choices in sweeps)
    _, culprit, _ = sweeps[-1]
    if points > min(limits.SWEEP_POINTS, room):
        limit = f"{limits.SWEEP_POINTS:,}" if points > limits.SWEEP_POINTS else f"{limits.TRADES:,} trades a book"
        raise ParameterError(f"this row's sweeps make {points:,} trades, past the limit of {limit}", culprit)
    trades = []
    for point in product(*(choices for _, _, choices in sweeps)):
        for (holder, name, _), value in zip(sweeps, point, strict=True):
            holder[name] = value
        trades.append(builder.trade(*values, sweep=tuple((name, holder[name]) for holder, name, _ in sweeps), **fields))
        if len(trades) == 1 and count_dates(trades[0].contract) * points > limits.SWEPT_DATES:
            raise ParameterError(f"this row's sweeps hold more dates than the limit of {limits.SWEPT_DATES:,}", culprit)
    return trades
