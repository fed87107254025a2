"""Turn one row of a table into trades, or into mistakes that name their columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.inputs.books.cautions import WATCHED, caution_on
from dslprice.inputs.books.cells import Cells, Spelling
from dslprice.inputs.books.clock import Clock, RowScope
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.labels import Labels
from dslprice.inputs.books.plans import BadCell, Plan, make_plan
from dslprice.inputs.books.quotes import read_quote
from dslprice.inputs.books.table import Table, is_blank, tidy
from dslprice.inputs.books.under_way import UnderWay
from dslprice.language import limits
from dslprice.language.diagnostics import InputError
from dslprice.language.reader import read_engines
from dslprice.language.semantics.joined import Joined, is_replaced
from dslprice.language.semantics.lookup import EXPIRY, POSITION, by_spelling
from dslprice.language.semantics.placeholders import holds_unknown
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.seasoning import ISSUED
from dslprice.language.semantics.trade import EngineChoice, Trade
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.language.semantics.values import PerAsset, stem_of
from dslprice.models.assets import Assets
from dslprice.models.model import SPOT
from dslprice.registry.loading import Registry
from dslprice.timeline.times import count_dates


class Values(NamedTuple):
    """A row's values, by first name: the contract's and the model's. A list stands for a sweep."""

    own: dict[str, Any]
    market: dict[str, Any]

    @property
    def has_unknown(self) -> bool:
        return any(holds_unknown(value) for holder in self for value in holder.values())


@attrs.define
class ReadRow:
    """What one row gives: its trades, one for each point of its sweeps, or else its mistakes."""

    trades: list[Trade] = attrs.field(factory=list)
    mistakes: list[BadCell] = attrs.field(factory=list)
    values: Values = attrs.field(factory=lambda: Values({}, {}))
    cautions: dict[int, str] = attrs.field(factory=dict)
    """By column."""
    lacks_spot: bool = False


class RowReader:
    """Reads the rows of one normalised table, in any order. Raises `InputError` if no row can be read."""

    def __init__(self, table: Table, columns: Columns, registry: Registry, scope: Scope, spelling: Spelling) -> None:
        self.table = table
        self.columns = columns
        self.registry = registry
        self.scope = RowScope.within(scope)
        valued = [*columns.parameters, *columns.quote.values(), *columns.present("today")]
        self.cells = Cells(table, valued, self.scope, spelling)
        self.clock = Clock(table, columns, self.cells, self.scope)
        self.under_way = UnderWay(table.file, columns, self.cells, self.scope)
        self.labels = Labels(table, columns)
        self.kind_columns = columns.words + columns.styles + columns.present("model")
        self._plans: dict[tuple[Any, ...], Plan | BadCell] = {}
        self._engines: dict[str, tuple[EngineChoice, ...]] = {"": ()}

    def read(self, row: int, room: int = limits.TRADES) -> ReadRow:
        """The row at this position in the table. The book has `room` for so many more trades."""
        found = ReadRow()
        try:
            found.trades = self._trades(row, found, room)
        except BadCell as bad:
            found.mistakes.append(bad)
        return found

    def _trades(self, row: int, found: ReadRow, room: int) -> list[Trade]:
        """The row's trades, or none if it has a mistake. All else that it gives is added to `found`."""
        scope, cells = self.scope, self.table.row(row)
        values, mistakes, cautions = found.values, found.mistakes, found.cautions
        plan = self.plan_for(cells)
        dates_read = scope.dates_read
        try:
            self._read_values(plan, cells, found)
            fields = self.labels.fields(row)
            fields["calendar"] = scope.calendar
            if mistakes and (problem := self._position_problem(plan, mistakes, cautions)):
                fields["position_problem"] = problem
            if (index := self.columns.fields.get("using")) is not None:
                fields["engines"] = self._using(tidy(cells[index]), index)
            if plan.lacking:
                mistakes.append(plan.lacking)
            if mistakes:
                return []
            if self.columns.quote and "price" not in values.own and values.has_unknown:
                fields["quote"] = read_quote(cells, self.columns.quote, self.cells)
                values.own["price"] = fields["quote"].middle
            has_spot = SPOT.name in values.own or plan.builder.model.spot_name in values.market
            found.lacks_spot = not (has_spot or isinstance(plan.builder.model, Joined))
            if found.lacks_spot:
                self._refuse_lost_spot(plan, cells)
            if scope.dates_read > dates_read or (plan.builder.definition and plan.builder.definition.today):
                fields["today"] = scope.today
            if list in map(type, values.own.values()) or list in map(type, values.market.values()):
                trades = _swept(plan.builder, values, fields, room)
            else:
                trades = [plan.builder.trade(*values, **fields)]
        except ParameterError as error:
            raise plan.blame(error, cells, values.own | values.market) from None
        for index, caution in plan.unused:
            if not is_blank(cells[index]):
                cautions[index] = caution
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

    def plan_for(self, cells: Sequence[Any]) -> Plan:
        """The plan for the row's kind, made once. The clock is set for the row. Raises `BadCell`."""
        self.clock.set_for(cells)
        issued = self.under_way.issued(cells)
        spots = self._count_spots(cells)
        key = (self.scope.today, self.scope.term, issued, spots, *[str(cells[index]) for index in self.kind_columns])
        if (plan := self._plans.get(key)) is None:
            try:
                with self.scope.counting_from(issued):
                    plan = make_plan(cells, self.columns, self.registry, self.scope, spots)
            except BadCell as bad:
                plan = bad
            self._plans[key] = plan
        if isinstance(plan, BadCell):
            raise BadCell(*plan.args)
        return plan

    def _count_spots(self, cells: Sequence[Any]) -> int:
        """How many spots a row under a bare `Assets` has, in one cell or in columns like `S[1]`. Raises `BadCell`."""
        model = self.columns.fields.get("model")
        if model is None or tidy(cells[model]).lower() != Assets.name.lower():
            return 0
        counts = [0]
        for index, key in self.columns.parameters.items():
            if stem_of(key).lower() in by_spelling([SPOT]) and not is_blank(cells[index]):
                try:
                    value = self.cells.on_assets(cells[index], SPOT)
                except ParameterError as error:
                    raise BadCell(index, error.message, error.hint) from None
                counts.append(len(value) if isinstance(value, PerAsset) else int(key[len(stem_of(key)) + 1 : -1] or 1))
        return max(counts)

    def _cell_values(self, plan: Plan, cell: Any, parameter: Parameter, in_model: bool) -> list[tuple[Parameter, Any]]:
        """What a cell gives: one value, or one for each of several assets. Raises `ParameterError`."""
        if not isinstance(model := plan.builder.model, Joined):
            return [] if (value := self.cells.value_for(cell, parameter)) is None else [(parameter, value)]
        if (value := self.cells.on_assets(cell, parameter)) is None:
            return []
        flat = model.flattened(parameter, value) if in_model else [(parameter, value)]
        return [(each, self.cells.fitted(part, each)) for each, part in flat]

    def _read_values(self, plan: Plan, cells: Sequence[Any], found: ReadRow) -> None:
        """Add the row's values to `found`, with a mistake for each wrong cell and a caution for each odd one."""
        values, mistakes, cautions = found.values, found.mistakes, found.cautions
        for index, mistake in plan.inapplicable:
            if not is_blank(cells[index]):
                mistakes.append(mistake)
        values.own.update(self.under_way.values(cells, cautions))
        issued = values.own.get(ISSUED.name)
        for index, column, in_model in plan.slots:
            try:
                if issued and not in_model:
                    with self.scope.counting_from(issued):
                        given = self._cell_values(plan, cells[index], column, in_model)
                else:
                    given = self._cell_values(plan, cells[index], column, in_model)
            except ParameterError as error:
                mistakes.append(BadCell(index, error.message, error.hint))
                continue
            for parameter, value in given:
                if value is ... and parameter in POSITION:
                    mistakes.append(BadCell(index, "'?' is not a number"))
                    continue
                holder = values.market if in_model else values.own
                if parameter.name in holder:
                    filled = ((i, p) for i, p, _ in plan.slots if not is_blank(cells[i]))
                    first = next((i for i, p in filled if is_replaced(parameter, [p.name])), index)
                    message = f"{parameter.name} is repeated: the column {self.columns.headings[first]} means the same"
                    mistakes.append(BadCell(index, message, "fill in only one of them"))
                holder[parameter.name] = value
                is_watched = parameter.name in WATCHED and (in_model or parameter is EXPIRY)
                if is_watched and (caution := caution_on(parameter, cells[index], value)):
                    cautions[index] = caution
        in_cells = set(values.market) if plan.preset else ()
        for parameter, value in plan.preset:
            if not is_replaced(parameter, in_cells):  # A filled cell wins over the named model.
                values.market[parameter.name] = self.cells.fitted(value, parameter)

    def _using(self, text: str, index: int) -> tuple[EngineChoice, ...]:
        """The engines that a cell of the column `using` names. Raises `BadCell`."""
        if text not in self._engines:
            try:
                self._engines[text] = read_engines(text.replace(";", ","), self.table.file, self.registry)
            except InputError as error:
                raise BadCell(index, error.diagnostics[0].message, error.diagnostics[0].hint) from None
        return self._engines[text]


def _swept(builder: TradeBuilder, values: Values, fields: dict[str, Any], room: int) -> list[Trade]:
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
