"""A report as strict JSON. Programs rely on these fields: add to them, and never change one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from attrs import asdict

from dslprice.language.diagnostics import Diagnostic
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import BoundaryPoint, Estimate
from dslprice.reporting.convergence import convergence_table

FORMAT = 1
_QUOTE_FIELDS = ("solved_bid", "solved_bid_error", "solved_ask", "solved_ask_error")
POSITION_FIELDS = ("quantity", "multiplier", "value", "value_error", "value_low", "value_high")


def json_chunks(
    results: Iterable[dict[str, Any]], errors: Iterable[Diagnostic], notes: Iterable[str], **totals: Any
) -> Iterator[str]:
    """The document with one result on each line, so that a large one is never held whole."""
    import json

    encode = json.JSONEncoder(allow_nan=False).encode
    yield f'{{"format": {FORMAT}'
    for key, items in (("results", results), ("errors", map(_error_fields, errors)), ("notes", notes)):
        yield f',\n "{key}": ['
        for index, item in enumerate(items):
            yield f"{',' if index else ''}\n  {encode(item)}"
        yield "]"
    for key, item in totals.items():
        yield f',\n "{key}": {encode(item)}'
    yield "}\n"


def trade_fields(trade: Trade) -> dict[str, Any]:
    """The fields that say which trade a result is for."""
    place = trade.place
    fields = {"name": trade.name, "file": place and place.file, "line": place and place.line, "contract": str(trade)}
    extras = {
        "today": trade.today,
        "sweep": dict(trade.sweep),
        "columns": dict(trade.columns),
        "kept": dict(trade.kept),
    }
    return fields | {key: plain(value) for key, value in extras.items() if value}


def result_fields(valuation: Valuation) -> dict[str, Any]:
    """One entry of `results`."""
    best = valuation.best
    low, high = valuation.interval
    fields = trade_fields(valuation.trade) | {
        "price": valuation.price,
        "error": valuation.error,
        "low": plain(low),
        "high": plain(high),
        "value": valuation.value,
        "engine": valuation.engine,
        "kind": best and best.kind,
        "verdict": valuation.verdict,
        "methods": valuation.methods,
        "notes": list(valuation.notes),
    }
    if valuation.trade.is_position:
        fields |= position_fields(valuation)
    if valuation.solved is not None:
        fields |= {"solved": plain(valuation.solved), "solved_error": plain(valuation.solved_error)}
    if valuation.solved_bid is not None:
        fields |= {name: plain(getattr(valuation, name)) for name in _QUOTE_FIELDS}
    if valuation.problem is not None:
        fields |= {"problem": valuation.problem, "no_answer": valuation.no_answer}
    fields["estimates"] = [_estimate_fields(estimate) for estimate in valuation.estimates.values()]
    fields["declined"] = [{"engine": engine, "reason": reason} for engine, reason in valuation.declined.items()]
    return fields


def position_fields(valuation: Valuation) -> dict[str, float | None]:
    """What is held, and its value with bounds."""
    from dslprice.analytics.totals import position_of

    trade, position = valuation.trade, position_of(valuation)
    amounts = (trade.quantity, trade.multiplier, position.value, position.error, position.low, position.high)
    return dict(zip(POSITION_FIELDS, amounts, strict=True))


def fit_fields(fit: Fit) -> dict[str, Any]:
    """One entry of `fits`. A surface stands only in the model's text."""
    return {
        "name": fit.name,
        "file": fit.file,
        "model": fit.model,
        "parameters": plain(
            {name: value for name, value in fit.parameters.items() if isinstance(value, float | tuple)}
        ),
        "standard_errors": plain(fit.standard_errors),
        "quotes": fit.quotes,
        "dropped": [dropped._asdict() for dropped in fit.dropped],
        "rmse": fit.rmse,
        "worst": fit.worst,
        "expiries": [errors._asdict() for errors in fit.expiries],
        "warnings": list(fit.warnings),
        "notes": [*fit.notes, fit.caveat],
    }


def _estimate_fields(estimate: Estimate) -> dict[str, Any]:
    fields = {
        "engine": estimate.engine,
        "kind": estimate.kind,
        "price": estimate.price,
        "error": estimate.error,
        "low": plain(estimate.low),
        "high": plain(estimate.high),
        "seconds": estimate.seconds,
        "details": plain(estimate.details),
        "notes": [str(note) for note in estimate.notes],
    }
    if estimate.greeks is not None:
        fields |= {"greeks": plain(estimate.greeks), "greek_errors": plain(estimate.greek_errors)}
    if estimate.boundary is not None:
        fields["boundary"] = [_boundary_point(point) for point in estimate.boundary]
        if any(point.errors is not None for point in estimate.boundary):
            fields["boundary_errors"] = [plain(point.errors) for point in estimate.boundary]
    if estimate.cashflows is not None:
        fields["cashflows"] = [plain(asdict(flow)) for flow in estimate.cashflows]
    if estimate.convergence:
        fields["convergence"] = [plain(step._asdict()) for step in convergence_table(estimate)]
    return fields


def _error_fields(error: Diagnostic) -> dict[str, Any]:
    place = error.place
    return {
        "file": place.file,
        "line": place.line,
        "column": place.column,
        "message": error.message,
        "hint": error.hint,
    }


def plain(value: Any) -> Any:
    """A value as strict JSON holds it, whatever a plugin or a spreadsheet gave: NaN and infinity become null."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _boundary_point(point: BoundaryPoint) -> object:
    """A point of a boundary. The holder's, in a contract with one state, does not say whose it is."""
    case = {} if point.is_plain else {"chooser": point.chooser, "state": point.state}
    return plain({"t": point.t, "stop": point.stop, **case})
