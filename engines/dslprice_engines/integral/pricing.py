"""From trades to estimates: scale to a unit strike, settle what needs no boundary, and solve the rest in batches."""

from __future__ import annotations

import math
import time
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple, cast

import attrs
import numpy as np

from dslprice.plugin import Contract, Declined, Estimate, HasBlackVolatility, Kind, Refinement, Request, Task
from dslprice_engines.integral import error_budget, puts
from dslprice_engines.integral.exercise_boundary import with_boundary_and_profiles
from dslprice_engines.integral.fixed_collocation import workspace
from dslprice_engines.integral.greeks import greeks_of
from dslprice_engines.integral.problem import Option, Problem, is_worthless, needs_boundary, price_limits, problem_of
from dslprice_engines.integral.refinement import LEVELS, NODES, POINTS, Hierarchy, Level
from dslprice_engines.integral.schemes import SCHEMES

_BATCH = 64
"""Trades to one call of the kernel: even at the work limit, Ctrl-C is seen within a third of a second."""
_LEAST_PRICE_LEVELS = 4
"""The first three may agree by luck, and only a fourth shows it."""
_LEAST_LEVELS = 5
"""Greeks and the boundary need more nodes than a price alone."""
_LEAVES = ("the installments cost more than the option is worth: the holder leaves at once",)


class _Trade(NamedTuple):
    """An option with its problem, and the tolerance in units of its strike."""

    option: Option
    model: HasBlackVolatility
    problem: Problem
    tolerance: float


def _trade(contract: Contract, model: HasBlackVolatility, request: Request) -> _Trade:
    option = cast("Option", contract.shape)
    return _Trade(option, model, problem_of(option, model), request.tol / option.strike)


def price(contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
    """One trade's estimate, with all that the request asks for."""
    trade = _trade(contract, model, request)
    solve = _refine if request.convergence else _solve  # A single fixed scheme would make no table.
    estimate = solve([trade])[0] if needs_boundary(trade.problem) else None
    if estimate is None:
        estimate = _from_limits(trade, request.tol)
    elif request.convergence:
        estimate = attrs.evolve(estimate, convergence=_convergence(trade))
    if not (request.greeks or request.boundary or request.profiles):
        return estimate
    levels = max(bisect_left(NODES, estimate.details.get("nodes", 0)) + 1, _LEAST_LEVELS)
    if request.greeks and (greeks := greeks_of(trade.option, model, levels)):
        values = {name: greek.value for name, greek in greeks.items()}
        errors = {name: greek.error for name, greek in greeks.items()}
        estimate = attrs.evolve(estimate, greeks=values, greek_errors=errors)
    if request.boundary or request.profiles:
        estimate = with_boundary_and_profiles(estimate, trade.problem, trade.option.strike, levels + 1, request)
    return estimate


def price_many(tasks: Sequence[Task]) -> list[Estimate | None]:
    """The estimates of the tasks that need a boundary and ask only for a price; `None` for those left to `price`."""
    estimates: list[Estimate | None] = [None] * len(tasks)
    for first in range(0, len(tasks), _BATCH):
        batch = {}
        for index, (contract, model, request) in enumerate(tasks[first : first + _BATCH], first):
            trade = _trade(contract, cast("HasBlackVolatility", model), request)
            extras = request.greeks or request.boundary or request.profiles or request.convergence
            if needs_boundary(trade.problem) and not extras:
                batch[index] = trade
        for index, estimate in zip(batch, _solve(list(batch.values())) if batch else (), strict=True):
            estimates[index] = estimate
    return estimates


def _solve(trades: Sequence[_Trade]) -> list[Estimate | None]:
    """Each trade's estimate on a fixed scheme if one meets its tolerance, and otherwise by `_refine`."""
    estimates: list[Estimate | None] = [None] * len(trades)
    least = error_budget.LEAST_FIXED_TOLERANCE
    if rows := {i: _as_put(each) for i, each in enumerate(trades) if each.problem.american and each.tolerance >= least}:
        table = np.array(list(rows.values()))
        results = puts.prices(table[:, :-1].copy(), table[:, -1].copy(), len(SCHEMES), workspace())
        for (index, row), result in zip(rows.items(), results.tolist(), strict=True):
            if result[1] <= row[-1]:
                estimates[index] = _from_scheme(trades[index], *result)
    if hard := [index for index, estimate in enumerate(estimates) if estimate is None]:
        for index, estimate in zip(hard, _refine([trades[index] for index in hard]), strict=True):
            estimates[index] = estimate
    return estimates


def _as_put(trade: _Trade) -> tuple[float, ...]:
    """An American option as a row of `puts.put_in`, followed by its tolerance."""
    p = trade.problem
    if trade.option.side < 0:
        return p.spot, p.r, p.D, p.sigma, p.expiry, trade.tolerance
    return 1 / p.spot, p.D, p.r, p.sigma, p.expiry, trade.tolerance / p.spot


def _from_scheme(trade: _Trade, value: float, error: float, margin: float, number: float) -> Estimate:
    option, model, _, _ = trade
    unit = option.strike if option.side < 0 else model.S
    payoff = max(option.side * (model.S - option.strike), 0.0)
    nodes, points = SCHEMES[int(number)].size
    details = {"nodes": nodes, "points": points}
    price = max(value * unit, payoff) if margin > 0 else payoff
    return Estimate("numerical", price, error * unit + error_budget.PAYOFF_ROUNDING * price, details)


def _refine(trades: Sequence[_Trade]) -> list[Estimate | None]:
    """Each trade's estimate by refinement, or `None` where too few levels converged to give a bound."""
    finest = finest_levels([trade.problem for trade in trades], [trade.tolerance for trade in trades])
    return [
        _from_level(trade, level) if level and level.error < math.inf else None
        for trade, level in zip(trades, finest, strict=True)
    ]


def finest_levels(problems: Sequence[Problem], tolerances: Sequence[float]) -> list[Level | None]:
    """Each problem's last level, once the refinement has met its tolerance."""
    hierarchy = Hierarchy(problems, tolerances).refine(0, _LEAST_PRICE_LEVELS, past_tolerance=True)
    return hierarchy.refine(_LEAST_PRICE_LEVELS).finest()


def _from_level(trade: _Trade, level: Level) -> Estimate:
    option, model, problem, _ = trade
    error = level.error * option.strike
    details = {"nodes": NODES[level.number], "points": POINTS[level.number]}
    payoff = max(option.side * (model.S - option.strike), 0.0) if problem.american else 0.0
    if not level.stopped:
        return Estimate("numerical", max(level.value * option.strike, payoff), error, details)
    notes = () if problem.american else _LEAVES
    return Estimate("numerical", payoff, error + error_budget.PAYOFF_ROUNDING * payoff, details, notes)


def _from_limits(trade: _Trade, tol: float) -> Estimate:
    """The estimate where no boundary is needed, or where none was found but the price's limits are close enough."""
    option, _, problem, _ = trade
    kind: Kind = "numerical" if problem.sigma else "exact"
    low, high = price_limits(problem)
    if is_worthless(problem) or (high == 0 and problem.sigma == 0 and not problem.american):
        return Estimate(kind, 0.0, 0.0, notes=_LEAVES)
    error = ((high - low) / 2 + error_budget.rounding(problem)) * option.strike
    if needs_boundary(problem) and not error <= tol:
        raise Declined("Newton's method did not find the boundary; use fd")
    return Estimate(kind, (low + high) / 2 * option.strike, error)


def _convergence(trade: _Trade) -> tuple[Refinement, ...]:
    """The convergence table, from the same refinement again, a level at a time so that each can be timed."""
    hierarchy = Hierarchy([trade.problem], [trade.tolerance])
    seconds = []
    for number in range(LEVELS):
        began = time.perf_counter()
        hierarchy.refine(number, number + 1, past_tolerance=number < _LEAST_PRICE_LEVELS)
        seconds.append(time.perf_counter() - began)
    levels = hierarchy.levels()
    strike = trade.option.strike
    rows = []
    for level in levels:
        nodes = NODES[level.number]
        error = abs(level.value - levels[-1].value) + levels[-1].error
        rows.append(Refinement(f"{nodes} nodes", level.value * strike, seconds[level.number], nodes, error * strike))
    return tuple(rows)
