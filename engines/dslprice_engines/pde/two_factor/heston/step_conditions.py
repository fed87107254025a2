"""What a date's dividend and rules do to the values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from dslprice.plugin import Array, AtState, Rule, Values, applied, roll_back
from dslprice_engines.pde.common.routes import targets
from dslprice_engines.pde.common.stopping_regions import Choice
from dslprice_engines.pde.two_factor.heston.grid import MovingMesh
from dslprice_engines.pde.two_factor.readout import BESIDE_JUMP

OnChoice = Callable[[Array, Choice], None]
"""Is shown the spots, and a right's choice on a date."""


class Solved(Protocol):
    """A regime's values on its nodes, and between them."""

    spots: Array
    values: Array

    def at(self, spots: Array) -> Array: ...


def values_before_date(nodes: MovingMesh, later: Mapping[int, Solved], on_choice: OnChoice) -> Array:
    """The values on the nodes just before their period's closing date, from each regime's just after it.

    At expiry `later` is empty. A node on a kink or a jump is read on both sides, and gets their mean over its cell.
    The ends are read just inside.
    """
    grid, date = nodes.grid, nodes.period.end
    problem, schedule = grid.problem, grid.problem.schedule
    on_nodes = nodes.spots_at(0)
    rows = np.repeat(np.arange(len(on_nodes)), np.where(nodes.on_kink, 2, 1))
    left = np.flatnonzero(rows[:-1] == rows[1:])
    spots = on_nodes[rows]
    spots[np.append(left, -1)] *= 1 - BESIDE_JUMP
    spots[np.append(left + 1, 0)] *= 1 + BESIDE_JUMP
    zeros = grid.zeros(spots)
    cash = schedule.dividends.get(date)
    ex_dividend = np.maximum(spots - cash, 0.0) if cash else spots

    def value_after(regime: int) -> Array:
        if regime not in later:  # The contract has expired, or cannot get there.
            return zeros
        known = later[regime]
        return known.values[rows] if not cash and np.array_equal(known.spots, on_nodes) else known.at(ex_dividend)

    def choose(right: Rule, exercise: Values, continuation: Values) -> Array:
        exercise, continuation = np.broadcast_arrays(exercise, continuation, zeros)[:2]
        on_choice(spots, Choice(exercise, continuation, right))
        return _smoothed_maximum(spots, exercise, continuation)

    earlier, on_date = problem.rules_across(date, nodes.regime)
    rules = applied(on_date, AtState(grid.state(ex_dividend, date)))
    if earlier:  # Where they meet the continuation value is a kink too, and needs smoothing.
        rules = applied(earlier, AtState(grid.state(spots, schedule.just_before(date), before_dividend=True))) + rules
    if cash and later:  # The drop can reach a barrier that is too low for any mesh to end on it.
        barriers = problem.routes.at_any_time({nodes.regime, *targets(earlier + on_date)}, with_rights=False)
        rules += applied(barriers, AtState(grid.state(ex_dividend, schedule.just_after(date))))
    values = zeros + roll_back(rules, nodes.regime, value_after, choose)
    gaps = np.diff(spots)[:, None]
    share = gaps[left - 1] / (gaps[left - 1] + gaps[left + 1])
    values[left] = share * values[left] + (1 - share) * values[left + 1]
    return np.delete(values, left + 1, axis=0)


def _smoothed_maximum(spots: Array, first: Array, second: Array) -> Array:
    """The greater of two, corrected beside each crossing so that its integral does not depend on where that falls.

    Summing over nodes misses J·h²·B₂(s)/2 of a kink's integral, where the slope jumps by J at a share s of a cell of
    width h, and B₂ is Bernoulli's polynomial. Left alone, that changes erratically from one grid to the next and spoils
    extrapolation.
    """
    gain = first - second
    rows, columns = np.nonzero(gain[:-1] * gain[1:] < 0)
    rise = gain[rows + 1, columns] - gain[rows, columns]
    share = -gain[rows, columns] / rise
    gaps = np.diff(spots)
    widths = 0.5 * (np.append(gaps, 0.0) + np.append(0.0, gaps))
    missed = np.abs(rise) * gaps[rows] * (1 / 12 - 0.5 * share * (1 - share))
    result = np.maximum(first, second)
    result[rows, columns] += missed * (1 - share) / widths[rows]
    result[rows + 1, columns] += missed * share / widths[rows + 1]
    return result
