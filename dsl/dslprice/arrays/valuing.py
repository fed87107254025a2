"""Value every row of a text and its arrays: in columns as far as they go, and the rest as single trades."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from dslprice.arrays.bindings import Bindings
from dslprice.arrays.evaluation import trade_columns
from dslprice.arrays.report import ArrayReport
from dslprice.arrays.template import Template
from dslprice.contracts.arrays import Array
from dslprice.language.semantics.trade import Trade
from dslprice.parallel.dispatch import value_all
from dslprice.pricing.columns.pricing import price_columns
from dslprice.pricing.columns.results import Columns
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEKS
from dslprice.registry.loading import Registry

_TRADES_AT_ONCE = 20_000
"""The rows that are held as objects at one time."""


def value_arrays(text: str, columns: Any, options: Options, registry: Registry, jobs: int) -> ArrayReport:
    """The results of all rows. A wrong text raises `InputError`, and a wrong row has its reason in `problems`."""
    template = Template(text, registry)
    bindings = Bindings(columns, template.names())
    missing = bindings.missing()
    complete = np.ones(bindings.count, bool)
    complete[list(missing)] = False
    example = template.example(bindings, np.flatnonzero(complete))
    out = _in_columns(template, bindings, example, complete, attrs.evolve(options, threads=jobs))
    out.problems |= missing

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

    unknown = None if example is None else template.read(example).trades[0].unknown
    solved = (unknown.parameter.name,) if unknown else ()
    return _report(out, bindings.shape, GREEKS if options.greeks else (), solved, notes)


def _in_columns(
    template: Template, bindings: Bindings, example: dict[str, Any] | None, complete: np.ndarray, options: Options
) -> Columns:
    """What can be priced with no object for each row. Only rows that are `complete` are priced, or left."""
    values = None if example is None else trade_columns(template, bindings, example)
    if values is None:
        return Columns.unpriced(complete)
    options = attrs.evolve(options, engines=options.engines or values.engines)
    wanted = complete & ~values.failed
    out = price_columns(values.builder, values.own, values.market, len(wanted), options, template.registry, rows=wanted)
    out.left |= complete & values.failed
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
