"""A report as strict JSON. Programs rely on these fields: add to them, and never change one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from dslprice.language.diagnostics import Diagnostic
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import BoundaryPoint, Estimate, Refinement

if TYPE_CHECKING:
    from dslprice.reporting.report import Report

FORMAT = 1


def json_chunks(results: Iterable[dict[str, Any]], errors: Iterable[Diagnostic], notes: Iterable[str]) -> Iterator[str]:
    """The document with one result on each line, so that a large one is never held whole."""
    import json

    encode = json.JSONEncoder(allow_nan=False).encode
    yield f'{{"format": {FORMAT}'
    for key, items in (("results", results), ("errors", map(error_fields, errors)), ("notes", notes)):
        yield f',\n "{key}": ['
        for index, item in enumerate(items):
            yield f"{',' if index else ''}\n  {encode(item)}"
        yield "]"
    yield "}\n"


def report_chunks(report: Report) -> Iterator[str]:
    return json_chunks(map(result_fields, report), report.errors, report.notes)


def trade_fields(trade: Trade) -> dict[str, Any]:
    place = trade.place
    fields = {"name": trade.name, "file": place and place.file, "line": place and place.line, "contract": str(trade)}
    extras = {"today": trade.today, "sweep": dict(trade.sweep), "columns": dict(trade.columns)}
    return fields | {key: plain(value) for key, value in extras.items() if value}


def result_fields(valuation: Valuation) -> dict[str, Any]:
    best = valuation.best
    fields = trade_fields(valuation.trade) | {
        "price": valuation.price,
        "error": valuation.error,
        "engine": valuation.engine,
        "kind": best and best.kind,
        "verdict": valuation.verdict,
        "notes": list(valuation.notes),
    }
    if valuation.solved is not None:
        fields |= {"solved": plain(valuation.solved), "solved_error": plain(valuation.solved_error)}
    fields["estimates"] = [_estimate_fields(estimate) for estimate in valuation.estimates.values()]
    fields["declined"] = [{"engine": engine, "reason": reason} for engine, reason in valuation.declined.items()]
    return fields


def _estimate_fields(estimate: Estimate) -> dict[str, Any]:
    fields = {
        "engine": estimate.engine,
        "kind": estimate.kind,
        "price": estimate.price,
        "error": estimate.error,
        "seconds": estimate.seconds,
        "details": plain(estimate.details),
        "notes": [str(note) for note in estimate.notes],
    }
    if estimate.greeks is not None:
        fields |= {"greeks": plain(estimate.greeks), "greek_errors": plain(estimate.greek_errors)}
    if estimate.boundary is not None:
        fields["boundary"] = [plain({"t": point.t, "stop": point.stop}) for point in estimate.boundary]
        if any(point.errors is not None for point in estimate.boundary):
            fields["boundary_errors"] = [plain(point.errors) for point in estimate.boundary]
    if estimate.convergence:
        fields["convergence"] = plain(convergence_rows(estimate))
    return fields


def interval_rows(point: BoundaryPoint) -> list[list[float | None]]:
    """Each stopping interval's ends and then their errors, `None` where there is no bound. Never empty."""
    errors = plain(point.errors) or [(None, None)] * len(point.stop)
    return [[*ends, *pair] for ends, pair in zip(point.stop, errors, strict=True)] or [[None] * 4]


def convergence_rows(estimate: Estimate) -> list[dict[str, Any]]:
    """Each step with its change from the one before, and the order at which the changes shrink."""
    steps, rows = estimate.convergence, []
    for index, step in enumerate(steps):
        change = step.price - steps[index - 1].price if index else None
        if estimate.kind in ("statistical", "lower-bound"):
            order = _order_of_errors(steps[index - 1], step) if index else None
        else:
            order = observed_order(*steps[index - 2 : index + 1]) if index >= 2 else None
        figures = {"price": step.price, "change": change, "order": order, "error": step.error}
        rows.append({"size": step.size, **figures, "seconds": step.seconds})
    return rows


def _order_of_errors(coarse: Refinement, fine: Refinement) -> float | None:
    """The changes of a sampled price are noise, but its error shrinks steadily."""
    if not (coarse.error and fine.error and 0 < coarse.fineness < fine.fineness):
        return None
    return math.log(coarse.error / fine.error) / math.log(fine.fineness / coarse.fineness)


def observed_order(coarse: Refinement, middle: Refinement, fine: Refinement) -> float | None:
    """The p for which price = limit + C / fineness^p fits all three steps; `None` if their changes do not shrink."""
    first, second = abs(middle.price - coarse.price), abs(fine.price - middle.price)
    if not 0 < coarse.fineness < middle.fineness < fine.fineness or second <= 1e-15 * abs(fine.price):
        return None
    before, after = math.log(middle.fineness / coarse.fineness), math.log(fine.fineness / middle.fineness)

    def ratio(order: float) -> float:
        return math.expm1(min(order * before, 700)) / -math.expm1(-order * after)

    low, high = 1e-3, 64.0
    if not ratio(low) < first / second < ratio(high):
        return None
    for _ in range(50):
        order = (low + high) / 2
        low, high = (order, high) if ratio(order) < first / second else (low, order)
    return low


def error_fields(error: Diagnostic) -> dict[str, Any]:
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
