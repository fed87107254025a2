"""The value on either side of a date, as functions of the spot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Values, amount_of
from dslprice_engines.pde.common.dated import before_date
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.problem import LIVE, WAITING, Problem

Array = np.ndarray


def value_after(problem: Problem, slices: Sequence[Slice], layer: int, spots: Array, points: int = 4) -> Array:
    """The value just after a date, also at spots past a continuously watched barrier."""
    known = slices[layer]
    values = known.values if spots is known.spots else interpolate(known.spots, known.values, spots, points)
    time = problem.just(known.time, 1)
    for side in (0, 1):
        if problem.barriers[layer][side]:
            level = problem.barrier(layer, side, time)
            past = spots >= level if side else spots <= level
            if past.any():
                values = values.copy()
                values[past] = (
                    problem.rebate(side, spots[past], time)
                    if layer == LIVE
                    else value_after(problem, slices, LIVE, spots[past], points)
                )
    return values


def value_before(
    problem: Problem, date: float, after: Sequence[Slice], layer: int, spots: Array, choices: list[Choice] | None = None
) -> Array:
    """The value just before a date: its dividend falls, its clauses apply in order, and `after` holds from then on.

    At expiry `after` is empty. Each right to stop is added to `choices`.
    """
    cash, clauses = problem.dividends.get(date), problem.events.get(date, ())
    paid = np.maximum(spots - cash, 0.0) if cash else spots
    state, zero = problem.state(paid, date), np.zeros(spots.size)

    def choose(amount: Values, going_on: Array) -> Array:
        if choices is not None:
            choices.append(Choice(amount + zero, going_on))
        return np.maximum(amount, going_on)

    live = value_after(problem, after, LIVE, paid) if after else zero
    if layer == WAITING:
        waiting = value_after(problem, after, WAITING, paid) if after else zero + amount_of(problem.starts[0], state)
        return before_date(clauses, state, live, waiting, choose)
    live = before_date(clauses, state, live, None, choose)
    if problem.stops and (cash or clauses or not after or date in problem.breaks):
        amount = problem.obstacle(spots, problem.just(date, -1), before_dividend=True)
        if date in problem.breaks and not cash:
            amount = np.maximum(amount, problem.obstacle(spots, date))
        live = choose(amount, live)
    return live
