"""Value every row of a text and its arrays: in columns as far as they go, and the rest as single trades."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from dslprice.arrays.bindings import Bindings
from dslprice.arrays.evaluation import trade_columns
from dslprice.arrays.report import ArrayReport
from dslprice.arrays.template import Example, Template
from dslprice.contracts.arrays import Array
from dslprice.language.semantics.trade import Trade
from dslprice.parallel.dispatch import value_all
from dslprice.pricing.columns.pricing import price_columns
from dslprice.pricing.columns.results import Columns
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEKS, greeks_of
from dslprice.registry.loading import Registry

_TRADES_AT_ONCE = 20_000
"""The rows that are held as objects at one time."""


def value_arrays(text: str, columns: Any, options: Options, registry: Registry, jobs: int) -> ArrayReport:
    """The results of all rows. A wrong text raises `InputError`, and a wrong row has its reason in `problems`."""
    template = Template(text, registry)
    bindings = Bindings(columns, template.names())
    example = template.example(bindings)
    out = _in_columns(template, bindings, example, attrs.evolve(options, threads=jobs))
    missing = bindings.missing(np.append(np.flatnonzero(out.left), np.fromiter(out.problems, np.intp)))
    out.problems |= missing
    out.left[list(missing)] = False

    notes: dict[int, tuple[str, ...]] = {}
    for priced in out.engines.values():
        row = int(priced.argmax())
        if isinstance(first := template.trade(bindings, row), Trade) and first.notes:
            notes[row] = first.notes
    left = np.flatnonzero(out.left)
    for start in range(0, len(left), _TRADES_AT_ONCE):
        found = {row: template.trade(bindings, row) for row in left[start : start + _TRADES_AT_ONCE].tolist()}
        out.problems |= {row: reason for row, reason in found.items() if isinstance(reason, str)}
        trades = {row: trade for row, trade in found.items() if isinstance(trade, Trade)}
        for row, valuation in zip(trades, value_all(list(trades.values()), options, registry, jobs), strict=True):
            _record(valuation, row, out)
            if valuation.notes:
                notes[row] = valuation.notes

    unknown = None if example is None else example.trade.unknown
    solved = (unknown.parameter.name,) if unknown else ()
    greeks = GREEKS if example is None else greeks_of(example.trade.model)
    return _report(out, bindings.shape, greeks if options.greeks else (), solved, notes)


def _in_columns(template: Template, bindings: Bindings, example: Example | None, options: Options) -> Columns:
    """What can be priced with no object for each row."""
    values = None if example is None else trade_columns(template, bindings, example.names)
    if values is None:
        return Columns.unpriced(np.ones(bindings.count, bool))
    options = attrs.evolve(options, engines=options.engines or values.engines)
    rows = None if values.failed is None else ~values.failed
    out = price_columns(
        values.builder, values.own, values.market, bindings.count, options, template.registry, rows=rows
    )
    if values.failed is not None:
        out.left |= values.failed
    return out


def _record(valuation: Valuation, row: int, out: Columns) -> None:
    if (best := valuation.best) is None or best.price is None:
        out.problems[row] = valuation.problem or "these engines give no price for this trade"
        return
    out.price[row] = best.price
    out.error[row] = math.nan if valuation.error is None else valuation.error
    solved = valuation.solved or {}
    solved_errors = {} if valuation.solved_error is None else dict.fromkeys(solved, valuation.solved_error)
    tables = (out.greeks, out.greek_errors, out.solved, out.solved_errors)
    for table, values in zip(tables, (best.greeks, best.greek_errors, solved, solved_errors), strict=True):
        for name, value in (values or {}).items():
            out.column(table, name)[row] = value


def _report(
    out: Columns,
    shape: tuple[int, ...],
    greeks: tuple[str, ...],
    solved: tuple[str, ...],
    notes: dict[int, tuple[str, ...]],
) -> ArrayReport:
    """The columns in the arrays' shape. The Greeks and the unknown are there even if no row has them."""

    def shaped(table: dict[str, Array], names: tuple[str, ...]) -> dict[str, Array]:
        return {name: out.column(table, name).reshape(shape) for name in (*names, *table)}

    return ArrayReport(
        price=out.price.reshape(shape),
        error=out.error.reshape(shape),
        greeks=shaped(out.greeks, greeks),
        greek_errors=shaped(out.greek_errors, greeks),
        solved=shaped(out.solved, solved),
        solved_errors=shaped(out.solved_errors, solved),
        problems=dict(sorted(out.problems.items())),
        notes=dict(sorted(notes.items())),
    )
