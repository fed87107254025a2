"""Work out a trade's parameters for all rows at once: the language's arithmetic, on columns.

One row has been read in full, so names, units and types are known to be right. A row at which the arithmetic fails is
only marked, since reading it by itself gives the reason.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from dslprice.arrays.bindings import DATE, YEAR, Bindings, is_number_type
from dslprice.arrays.template import FILE, Template, names_in
from dslprice.contracts.arrays import Array
from dslprice.language.diagnostics import Place
from dslprice.language.reader import read
from dslprice.language.semantics.checking import Checker
from dslprice.language.semantics.constants import scalar_of
from dslprice.language.semantics.conversion import NUMBER_TYPES
from dslprice.language.semantics.joined import Joined
from dslprice.language.semantics.lookup import by_spelling
from dslprice.language.semantics.scope import NamedModel, Scope
from dslprice.language.semantics.sweeps import Sweep
from dslprice.language.semantics.trade import EngineChoice
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.language.syntax.tree import Argument, Atom, Call, LetNode, Mistake, Node, Operation, TradeNode
from dslprice.models.operations import operations

_ARITHMETIC = ("+", "-", "*", "/", "^", "abs", "exp", "log", "sqrt", "max", "min")
_OPERATIONS: dict[str, Callable[..., Any]] = {name: operations()[name] for name in _ARITHMETIC} | {"neg": np.negative}


@frozen(eq=False)
class TradeColumns:
    """What `price_columns` takes, and the rows whose values are not to be trusted."""

    builder: TradeBuilder
    own: dict[str, Any]
    market: dict[str, Any]
    engines: tuple[EngineChoice, ...]
    failed: NDArray[np.bool_] | None


class _RowByRow(Exception):
    """A column stands where only one trade can read it: in a list, a condition, a contract, `Assets` or `today`."""


def trade_columns(template: Template, bindings: Bindings, example: dict[str, Any]) -> TradeColumns | None:
    """The trade's values as columns; `None` if they cannot be had so. `example` is a row that makes a trade."""
    scope = template.scope(example)
    evaluator = _Evaluator(bindings, scope)
    try:
        with np.errstate(all="ignore"):
            for statement, node in template.statements:
                if isinstance(node, TradeNode):
                    if node.models:
                        return None
                    return evaluator.trade(Checker(template.registry, scope).sweep(node, Place(FILE)))
                evaluator.define(node, partial(read, statement, FILE, template.registry, scope))
    except (_RowByRow, Mistake):  # A surface's S or t is no constant.
        pass
    return None


class _Evaluator:
    """Follows the statements, and keeps the names that differ by row. The scope holds the others."""

    def __init__(self, bindings: Bindings, scope: Scope) -> None:
        self.scope = scope
        self.columns: dict[str, NDArray[Any]] = dict(bindings.columns)
        self.models: dict[str, dict[str, NDArray[Any]]] = {}
        """For each named model, its columns by the parameter's first name."""
        self.failed: NDArray[np.bool_] | None = None

    def define(self, node: Node, take_effect: Callable[[], object]) -> None:
        """Follow a statement that is no trade. `take_effect` applies it to the scope."""
        if not isinstance(node, LetNode):
            if self._varies(node):
                raise _RowByRow
            take_effect()
            return
        name, value = node.name.text, node.value
        self._refuse_fit_by_row(value)
        items = (value.items or ()) if isinstance(value, Call) else ()
        arguments = {item.key.text.lower(): item.value for item in items if isinstance(item, Argument)}
        if arguments and any(self._varies(item) for item in items if not isinstance(item, Argument)):
            raise _RowByRow  # A model inside `Assets(…)`.
        by_key = {key: self._column(part) for key, part in arguments.items() if self._varies(part)}
        column = self._column(value) if self._varies(value) and not arguments else None
        if isinstance(value, Call) and self.models.get(value.name.text):
            raise _RowByRow
        take_effect()
        self.columns.pop(name, None)
        self.models.pop(name, None)
        if isinstance(named := self.scope.names[name], NamedModel):
            parameters = by_spelling(named.model.parameters)
            if not by_key.keys() <= parameters.keys():
                raise _RowByRow
            self.models[name] = {parameters[key].name: values for key, values in by_key.items()}
        elif column is not None:
            self.columns[name] = column

    def trade(self, sweep: Sweep) -> TradeColumns:
        """The values of the example's trade, with a column for each that differs by row."""
        own: dict[str, Any] = {}
        market: dict[str, Any] = {}
        node = sweep.node
        if isinstance(sweep.builder.model, Joined):
            raise _RowByRow
        self._refuse_fit_by_row(node.model)
        named = self.models.get(node.model.name.text, {})
        written = {given.node for given in sweep.given}
        if any(self._varies(part) for part in (*node.engines, *(node.model.items or ())) if part not in written):
            raise _RowByRow
        for given in sweep.given:
            name, value = given.parameter.name, given.values[0]
            if isinstance(given.node, Argument):
                value = self._column(given.node.value) if self._varies(given.node) else value
            else:
                value = named.get(name, value)
            if isinstance(value, np.ndarray):
                if given.parameter.type not in NUMBER_TYPES or given.parameter.type == "surface":
                    raise _RowByRow
                value = self._numbers(value)
            (market if given.in_model else own)[name] = value
        return TradeColumns(sweep.builder, own, market, sweep.fields["engines"], self.failed)

    def _refuse_fit_by_row(self, node: Node) -> None:
        """A fit that reads a column gives other parameters in each row."""
        if isinstance(node, Call) and node.fitted_to and (self._varies(node) or self.models.get(node.name.text)):
            raise _RowByRow

    def _fail(self, rows: NDArray[np.bool_]) -> None:
        if rows.any():
            self.failed = rows if self.failed is None else self.failed | rows

    def _varies(self, node: Node) -> bool:
        return any(name in self.columns or self.models.get(name) for name in names_in(node))

    def _column(self, node: Node) -> NDArray[Any]:
        """The values of an expression that differs by row. A bare date stays one, as it does under `let`."""
        match node:
            case Atom(text=name) if name in self.columns:
                return self.columns[name]
            case Operation(operator=name, operands=parts) | Call(name=Atom(text=name), items=tuple(parts)):
                if name.lower() in _OPERATIONS:
                    values: Array = _OPERATIONS[name.lower()](*map(self._operand, parts))
                    self._fail(~np.isfinite(values))
                    return values
        raise _RowByRow

    def _operand(self, node: Node) -> Array | float:
        return self._numbers(self._column(node)) if self._varies(node) else scalar_of(node, self.scope)

    def _numbers(self, column: NDArray[Any]) -> Array:
        """A column as numbers: dates and timedeltas as years."""
        if column.dtype == object:  # A stray text among numbers takes only its own row out of the arrays.
            numbers = np.array([item if is_number_type(type(item)) else np.nan for item in column], float)
            self._fail(np.isnan(numbers))
            return numbers
        if column.dtype == DATE:
            years: Array = (column - np.datetime64(self.scope.use_today())) / YEAR
            self._fail(years < 0)
            return years
        return column if column.dtype == float else column / YEAR
