"""Run one engine, and trust nothing that it does: whatever it raises or returns, the other engines' prices stand."""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any, Literal

from attrs import fields, frozen

from dslprice.contracts.parameters import NotFinite
from dslprice.prose import named_error
from dslprice.registry.engine import Declined, Engine, Task
from dslprice.registry.estimate import ONE_SIDED, TWO_SIDED, BoundaryPoint, CashFlow, Estimate, Profile, Refinement
from dslprice.registry.matching import is_made_for, reason_to_decline, takes_batches

_FIELDS = tuple(field.name for field in fields(Estimate) if field.name == field.alias)
_GIVEN_LOW, _GIVEN_HIGH = ("upper-bound", "approximation"), ("lower-bound", "approximation")
"""The kinds for which an engine may give that end of the interval itself."""
_SUM_ROUNDING = 1e-8
"""How far present values may be from adding up to the price, as a share of their sizes and of the price's error."""


@frozen
class Refusal:
    """Why an engine gave no estimate."""

    reason: str
    blame: Literal["nobody", "engine", "contract"] = "nobody"
    """Nobody is to blame when an engine declines."""
    out_of_scope: bool = False
    """The engine is made for other products or models, so its reason says little about this trade."""


def refusal_of(engine: Engine, task: Task) -> Refusal | None:
    """Why the engine declines the task before any work; `None` if it accepts."""
    contract, model, request = task
    try:
        reason = reason_to_decline(engine, contract, model, request)
        return None if reason is None else Refusal(str(reason), out_of_scope=not is_made_for(engine, contract, model))
    except (Exception, SystemExit) as error:
        return _raised(error)


def run(engine: Engine, label: str, task: Task) -> Estimate | Refusal:
    """Price a trade that the engine has accepted."""
    started = perf_counter()
    try:
        return _checked(engine.price(*task), engine, label, perf_counter() - started, task)
    except (Exception, SystemExit) as error:
        return _raised(error)


def run_many(engine: Engine, label: str, tasks: Sequence[Task]) -> list[Estimate | Refusal]:
    """Price accepted trades as a batch. If the batch fails they go one by one, so that only the culprit is lost."""
    if len(tasks) > 1 and takes_batches(engine):
        started = perf_counter()
        try:
            estimates = list(engine.price_many(tasks))
            seconds = (perf_counter() - started) / max(1, sum(estimate is not None for estimate in estimates))
            return [
                run(engine, label, task) if estimate is None else _checked(estimate, engine, label, seconds, task)
                for task, estimate in zip(tasks, estimates, strict=True)
            ]
        except (Exception, SystemExit):
            pass
    return [run(engine, label, task) for task in tasks]


def _raised(error: BaseException) -> Refusal:
    """An exception as a refusal, with who is to blame."""
    if isinstance(error, Declined | NotFinite):
        return Refusal(str(error), "contract" if isinstance(error, NotFinite) else "nobody")
    return Refusal(named_error(error), "engine")


def _checked(estimate: Any, engine: Engine, label: str, seconds: float, task: Task) -> Estimate | Refusal:
    """What an engine returned as a plain, labelled estimate of finite floats; or the engine's failure."""
    *_, request = task
    if not isinstance(estimate, Estimate):
        return Refusal(f"it returned {type(estimate).__name__}, not an Estimate", "engine")
    kind, price, error, notes = estimate.kind, estimate.price, estimate.error, estimate.notes
    if price is None:
        if estimate.boundary is None or kind != "approximation":
            return Refusal("it returned no price", "engine")
    elif not math.isfinite(price := float(price) + 0.0):
        return Refusal(f"it returned {price}, which is not a price", "engine")
    if kind == "approximation":
        error = None
    elif kind not in TWO_SIDED | ONE_SIDED:
        return Refusal(f"it returned the unknown kind {kind!r}", "engine")
    elif error is None or not 0 <= (error := float(error)) < math.inf:
        return Refusal(f"it returned the error {error}, which is not a bound", "engine")
    elif error > request.tol and kind in TWO_SIDED:
        notes = (*notes, f"did not reach the tolerance of {request.tol:.2g}")
    high = float(estimate.high) if kind in _GIVEN_HIGH and estimate.high is not None else None
    if high is not None and not (estimate.low or 0.0) <= high < math.inf:
        return Refusal(f"it returned the upper bound {high}, which does not go with its lower bound", "engine")
    low = float(estimate.low) if kind in _GIVEN_LOW and estimate.low is not None else None
    if low is not None and not -math.inf < low <= (estimate.high or 0.0):
        return Refusal(f"it returned the lower bound {low}, which does not go with its upper bound", "engine")
    greeks, errors = estimate.greeks, estimate.greek_errors
    if greeks is not None:
        greeks = {name: float(value) + 0.0 for name, value in greeks.items() if math.isfinite(value)}
        errors = {
            name: float(value) for name, value in (errors or {}).items() if name in greeks and 0 <= value < math.inf
        }
    extras = (estimate.boundary, estimate.convergence, estimate.profiles)
    if (notes or any(extras) or type(estimate.details) is not dict) and not _is_well_formed(estimate):
        return Refusal("it returned details, notes, a boundary, convergence or profiles of the wrong type", "engine")
    if estimate.cashflows is not None and (flaw := _flaw_in_cashflows(estimate)):
        return Refusal(f"it returned cash flows that {flaw}", "engine")
    # A plain `Estimate`, since a plugin's subclass may not survive the way back from a worker.
    values = {name: getattr(estimate, name) for name in _FIELDS}
    values.update(price=price, error=error, notes=notes, greeks=greeks, greek_errors=errors)
    values.update(engine=label, seconds=seconds, low=low, high=high, family=family_of(engine))
    return Estimate(**values)


def family_of(engine: Engine) -> str:
    """The engine's family. A plugin that is older than the attribute may use its name for something else."""
    return engine.family if engine.family and isinstance(engine.family, str) else engine.name


def _is_well_formed(estimate: Estimate) -> bool:
    """Whether the details, notes, boundary, convergence and profiles have the types that reports expect."""
    parts = (estimate.notes, estimate.boundary or (), estimate.convergence, estimate.profiles)
    typed = isinstance(estimate.details, dict) and all(
        isinstance(part, tuple | list) and all(isinstance(item, kind) for item in part)
        for part, kind in zip(parts, (str, BoundaryPoint, Refinement, Profile), strict=True)
    )
    return typed and all(map(_holds_numbers, estimate.boundary or ()))


def _flaw_in_cashflows(estimate: Estimate) -> str | None:
    flows = estimate.cashflows
    if not (isinstance(flows, tuple | list) and flows and all(type(flow) is CashFlow for flow in flows)):
        return "are no tuple of CashFlow"
    for flow in flows:
        errors = (flow.payment_error, flow.present_value_error, flow.ends_error)
        numbers = (flow.t, flow.start or 0.0, flow.payment, flow.present_value, flow.ends, *errors)
        if not all(map(math.isfinite, numbers)) or min(errors) < 0:
            return "are not finite numbers with bounds"
    values = [flow.present_value for flow in flows]
    slack = _SUM_ROUNDING * (sum(map(abs, values)) + (estimate.error or 0.0))
    if estimate.price is None or abs(math.fsum(values) - estimate.price) > slack:
        return "do not add up to its price"
    return None


def _holds_numbers(point: BoundaryPoint) -> bool:
    """Whether a boundary point is free of NaN, which JSON would write as `null`: an interval with no upper end."""
    try:
        edges = [edge for low, high in point.stop for edge in (low, math.inf if high is None else high)]
        pairs = () if point.errors is None else zip(point.stop, point.errors, strict=True)
        return not any(map(math.isnan, (point.t, *edges))) and all(low >= 0 and high >= 0 for _, (low, high) in pairs)
    except (TypeError, ValueError):
        return False
