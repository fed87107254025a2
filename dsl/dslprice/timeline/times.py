"""The times of a trade: finding them all, moving them, and making those that are equal on paper one.

`5m`, the fifth of `8 dates` to `8m` and a point of a range are three different floats. Engines compare times exactly,
so `with_settled_times` gives all such times one value before any engine sees them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import attrs

from dslprice.contracts.clauses import Clause, evolved, rewritten_clause
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, Fixing, Path
from dslprice.contracts.parameters import time_resolution
from dslprice.models.assets import assets_of, for_each_asset
from dslprice.models.model import Model
from dslprice.models.surfaces import AnySurface

Move = Callable[[float], float]
"""Gives the time that takes another's place."""
_TIMED = frozenset({"time", "schedule", "dates", "weights", "amounts", "curve", "surface"})
"""The types of parameter that can hold times."""


def times_in(value: Any) -> list[Any]:
    """The times in a parameter's value: one time, a tuple of times, (time, amount) pairs, or a surface's breaks."""
    if isinstance(value, AnySurface):
        return list(value.breaks)
    return [item[0] if isinstance(item, tuple) else item for item in value] if isinstance(value, tuple) else [value]


def schedules_of(contract: Contract) -> list[tuple[float, ...]]:
    """The dates of each dated clause, the fixings of each discrete path statistic, and each single fixing."""
    schedules = [clause.when for clause in contract.clauses if isinstance(clause.when, tuple)]
    schedules += [path.times for path in contract.paths if path.times]
    return schedules + [(fixing.time,) for fixing in contract.fixings]


def count_dates(contract: Contract) -> int:
    """How many dates the contract holds in memory."""
    return sum(map(len, schedules_of(contract)))


def timed_parameters(model: Model) -> dict[str, Any]:
    """The model's values that hold times, by name."""
    timed = {}
    for p in model.parameters:
        value = getattr(model, p.name) if p.type in _TIMED else None
        if value and (isinstance(value, tuple | AnySurface) or p.type == "time"):
            timed[p.name] = value
    return timed


def times_of_trade(contract: Contract, model: Model) -> Iterator[float]:
    """Every time at which something is due or changes, in an order that does not depend on their values.

    They are the expiry, the schedules, the starts of forward-starting statistics, dividends and the model's breaks.
    """
    yield contract.expiry
    for schedule in schedules_of(contract):
        yield from schedule
    for path in contract.paths:
        if path.times is None and path.start:
            yield path.start
    for asset in assets_of(model):
        for value in timed_parameters(asset).values():
            yield from times_in(value)


def moved_value(value: Any, move: Move) -> Any:
    """The value with its times moved, unless that would merge two entries of one schedule and so lose one."""
    if isinstance(value, AnySurface):
        return attrs.evolve(value, breaks=tuple(dict.fromkeys(map(move, value.breaks))))
    if not isinstance(value, tuple):
        return move(value) if isinstance(value, float) else value
    times = [move(time) for time in times_in(value)]
    if any(later <= earlier for earlier, later in pairwise(times)):
        return value
    return tuple((time, item[1]) if isinstance(item, tuple) else time for time, item in zip(times, value, strict=True))


def moved_contract(contract: Contract, move: Move) -> Contract:
    """The contract with its expiry, its clauses' dates and its fixings moved."""

    def moved_node(node: Expr) -> Expr:
        if type(node) is Fixing:
            return attrs.evolve(node, time=move(node.time))
        if not isinstance(node, Path):
            return node
        return attrs.evolve(node, times=moved_value(node.times, move), start=move(node.start))

    def moved_clause(clause: Clause) -> Clause:
        clause = rewritten_clause(clause, moved_node)
        return evolved(clause, when=moved_value(clause.when, move)) if isinstance(clause.when, tuple) else clause

    return Contract(move(contract.expiry), map(moved_clause, contract.clauses))


def with_settled_times(contract: Contract, model: Model) -> tuple[Contract, Model]:
    """The same trade, with one value for each group of times that differ only by rounding."""
    times = set(times_of_trade(contract, model))
    changes = _representatives(times, contract.expiry) if len(times) > 1 else {}
    if not changes:
        return contract, model

    def settle(time: float) -> float:
        return changes.get(time, time)

    def settle_in_model(time: float) -> float:
        return settle(time) or time  # A dividend or a quote must stay after today.

    def settled(asset: Model) -> Model:
        timed = timed_parameters(asset)
        return attrs.evolve(asset, **{name: moved_value(value, settle_in_model) for name, value in timed.items()})

    return moved_contract(contract, settle), for_each_asset(model, settled)


def _representatives(times: set[float], expiry: float) -> dict[float, float]:
    """The value that each time gives way to, if any: today, the expiry, or else the first of its group."""
    changes = {}
    first = 0.0
    for time in sorted(times - {math.inf}):
        resolution = time_resolution(time, expiry)
        if abs(time - expiry) <= resolution:
            first = expiry
        elif time - first > resolution:
            first = time
        if time != first:
            changes[time] = first
    return changes
