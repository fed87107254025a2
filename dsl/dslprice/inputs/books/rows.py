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
from dslprice.inputs.books.columns import Columns, find_columns
from dslprice.inputs.books.header import Vocabulary, key_of
from dslprice.inputs.books.plans import BadCell, Plan, make_plan
from dslprice.inputs.books.table import Table, is_blank, quoted, tidy
from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError, Place
from dslprice.language.parsed import BadRow, ParsedInput
from dslprice.language.reader import read_engines
from dslprice.language.semantics.lookup import EXPIRY, POSITION
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.trade import EngineChoice, Trade
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.models.model import SPOT
from dslprice.registry.loading import Registry
from dslprice.timeline.times import count_dates


class _Values(NamedTuple):
    """A row's values, by first name: the contract's and the model's. A list stands for a sweep."""

    own: dict[str, Any]
    market: dict[str, Any]


def read_table(
    table: Table, vocabulary: Vocabulary, registry: Registry, scope: Scope, spelling: Spelling
) -> ParsedInput:
    """The trades and bad rows of a table. Raises `InputError` if no row can be read."""
    return _Rows(table, find_columns(table, vocabulary), registry, scope, spelling).read()


class _Rows:
    """The reader of one table's rows."""

    def __init__(self, table: Table, columns: Columns, registry: Registry, scope: Scope, spelling: Spelling) -> None:
        self.table = table
        self.columns = columns
        self.registry = registry
        self.scope = RowScope.within(scope)
        self.cells = Cells(table, [*columns.parameters, *columns.present("today")], self.scope, spelling)
        self.parsed = ParsedInput(notes=table.notes + columns.notes)
        self.clock = Clock(table, columns, self.cells, self.scope)
        self.parsed.notes += self.clock.notes
        self._kind = columns.words + columns.styles + columns.present("model")
        self._plans: dict[tuple[Any, ...], Plan | BadCell] = {}
        self._engines: dict[str, tuple[EngineChoice, ...]] = {"": ()}
        self._cautions = Cautions()
        self._rows_without_spot = 0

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
        if not (parsed.trades or parsed.diagnostics):
            parsed.notes.append(f"{file}: the book has no rows under its header")
        if self._rows_without_spot:
            which = "1 row is" if self._rows_without_spot == 1 else f"{self._rows_without_spot:,} rows are"
            parsed.warnings.append(f"{file}: the book has no spot, so {which} priced at the money; add a column S")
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
        if not self._is_filler(cells):
            diagnostics = sorted((self._diagnostic(number, bad) for bad in mistakes), key=lambda d: d.place.column or 0)
            parsed.diagnostics += diagnostics
            problem = "; ".join(map(_problem, diagnostics))
        elif self.table.keeps_blank_rows:
            problem = "this row holds no trade"
        else:
            return
        parsed.bad_rows.append(BadRow(len(parsed.trades), problem=problem, **self._labels(number, cells)))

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
            if mistakes:
                return []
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
        for index in plan.unused_styles:
            cautions[index] = f"priced without the style {quoted(cells[index])}, which does not go with the row's words"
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
            hint = "rename it S if so; if not, add a column S"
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
        """The place, name and passed-through cells by which the row is known, as fields of a `Trade` or a `BadRow`."""
        columns = self.columns
        fields: dict[str, Any] = {"place": Place(self.table.file, number, columns.words[0] + 1)}
        if columns.others:
            fields["columns"] = tuple([(heading, _passed(cells[index])) for heading, index in columns.others.items()])
        if (index := columns.fields.get("name")) is not None:
            fields["name"] = str(_passed(cells[index])).strip() or None
        return fields

    def _using(self, text: str, index: int) -> tuple[EngineChoice, ...]:
        """The engines that a cell of the column `using` names. Raises `BadCell`."""
        if text not in self._engines:
            try:
                self._engines[text] = read_engines(text.replace(";", ","), self.table.file, self.registry)
            except InputError as error:
                raise BadCell(index, error.diagnostics[0].message, error.diagnostics[0].hint) from None
        return self._engines[text]

    def _is_filler(self, cells: Sequence[Any]) -> bool:
        """Whether a row is blank, a comment, or the header again, as where two files were joined."""
        filled = [tidy(cell) for cell in cells if not is_blank(cell)]
        if not filled or (len(filled) == 1 and filled[0].startswith(("# ", "```"))):
            return True
        headings = self.table.header.cells
        return all(key_of(cell) == key_of(heading) for cell, heading in zip(cells, headings, strict=True))

    def _diagnostic(self, number: int, bad: BadCell) -> Diagnostic:
        if bad.index is None:
            place = Place(self.table.file, number, self.columns.words[0] + 1)
            return Diagnostic(place, f"row {number}: {bad.message}", bad.hint)
        heading = self.columns.headings[bad.index][:40] or bad.index + 1
        message = f"row {number}, column {heading}: {bad.message}"
        return Diagnostic(Place(self.table.file, number, bad.index + 1), message, bad.hint)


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


def _passed(cell: Any) -> str | int | float:
    """A cell as text or a finite number, which any output can hold."""
    if isinstance(cell, str | int) or (isinstance(cell, float) and math.isfinite(cell)):
        return cell
    return str(cell).removesuffix(" 00:00:00")
