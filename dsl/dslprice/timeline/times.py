"""Times that are equal on paper are one time, however rounding has left them.

`5m`, the fifth of `8 dates` to `8m` and a point of a range are three different floats. Engines compare times exactly,
so `with_settled_times` gives all such times one value before any engine sees them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import attrs

from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, Path, rewritten
from dslprice.contracts.parameters import time_resolution
from dslprice.models.model import Model

Settle = Callable[[float], float]
_TIMED = frozenset({"time", "schedule", "dates", "weights", "amounts", "curve"})
"""The types of parameter that can hold times."""


def with_settled_times(contract: Contract, model: Model) -> tuple[Contract, Model]:
    """The same trade, with one value for each group of times that differ only by rounding.

    The times are the expiry, the clauses' dates, the fixings, and the model's: dividend dates and the knots of curves.
    """
    timed = _timed_parameters(model)
    times = {*_contract_times(contract), *(time for value in timed.values() for time in _times_in(value))}
    changes = _representatives(times, contract.expiry) if times else {}
    if not changes:
        return contract, model

    def settle(time: float) -> float:
        return changes.get(time, time)

    def settle_in_model(time: float) -> float:
        return settle(time) or time  # A dividend or a quote must stay after today.

    def settle_path(node: Expr) -> Expr:
        if type(node) is not Path:
            return node
        return attrs.evolve(node, times=_settled(node.times, settle), start=settle(node.start))

    clauses = tuple(
        attrs.evolve(clause, amount=rewritten(clause.amount, settle_path), when=_settled(clause.when, settle))
        for clause in contract.clauses
    )
    settled = {name: _settled(value, settle_in_model) for name, value in timed.items()}
    return Contract(contract.expiry, clauses), attrs.evolve(model, **settled)


def _contract_times(contract: Contract) -> Iterator[float]:
    for clause in contract.clauses:
        if isinstance(clause.when, tuple):
            yield from clause.when
    for path in contract.paths:
        yield from (path.start,) if path.times is None else path.times


def _timed_parameters(model: Model) -> dict[str, Any]:
    """The values that hold times: one time, a tuple of times, or a tuple of (time, amount) pairs."""
    values = ((p, getattr(model, p.name)) for p in model.parameters if p.type in _TIMED)
    return {p.name: value for p, value in values if value and (isinstance(value, tuple) or p.type == "time")}


def _times_in(value: Any) -> list[float]:
    return [item[0] if isinstance(item, tuple) else item for item in value] if isinstance(value, tuple) else [value]


def _representatives(times: set[float], expiry: float) -> dict[float, float]:
    """The value that each time gives way to, if any: today, the expiry, or else the first of its group."""
    changes, first = {}, 0.0
    for time in sorted(times - {math.inf}):
        resolution = time_resolution(time, expiry)
        if abs(time - expiry) <= resolution:
            first = expiry
        elif time - first > resolution:
            first = time
        if time != first:
            changes[time] = first
    return changes


def _settled(value: Any, settle: Settle) -> Any:
    """The value with its times settled, unless that would merge two entries of one schedule and so lose one."""
    if not isinstance(value, tuple):
        return settle(value) if isinstance(value, float) else value
    times = [settle(time) for time in _times_in(value)]
    if any(later <= earlier for earlier, later in pairwise(times)):
        return value
    return tuple((time, item[1]) if isinstance(item, tuple) else time for time, item in zip(times, value, strict=True))
