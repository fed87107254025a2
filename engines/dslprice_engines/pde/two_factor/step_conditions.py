"""What a contract's rules do to the values between time steps: early exercise, and a date's dividend and rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from dslprice.plugin import Array, AtState, Rule, Values, across_date, applied, roll_back
from dslprice_engines.pde.two_factor.grid import MovingMesh
from dslprice_engines.pde.two_factor.kernels import Complementarity, SpotTerms, iterate_policy
from dslprice_engines.pde.two_factor.problem import BESIDE_JUMP
from dslprice_engines.pde.two_factor.scheme import CraigSneyd

OnChoice = Callable[[Array, Array, Array], None]
"""Is shown (the spots, the exercise value, the continuation value) of a right on a date."""


class EarlyExercise:
    """The American step condition, by Ikonen and Toivanen's operator splitting.

    Their correction after a step is local. At a kink or a jump of the obstacle, where the multiplier is concentrated on
    one node, it would then lag by many steps. So here it is solved along the spot, by policy iteration.

    That takes `share` of the spot's diffusion to act across the boundary. Near |rho| = 1 little does across a smooth
    one, which diffusion can run along, and to take all of it would leave an error that refining hardly reduces.
    """

    def __init__(self, scheme: CraigSneyd, tie: float, share: float) -> None:
        """A holder who gains less than `tie` by changing their mind need not."""
        self._share = share
        self._scheme = scheme
        self._tie = tie
        self.multiplier, least, trial = np.zeros((3, *scheme.work.change.shape))
        """The Lagrange multiplier per year, which is positive just where the holder stops. It is a source in the next
        step, so that all the stages feel it."""
        self._problem = Complementarity(scheme.work.right_side, least, scheme.work.change, trial)

    def apply(self, values: Array, obstacle: Array, spot: SpotTerms, span: float, damped: bool) -> None:
        """Correct the values after a step of length `span`, and renew the multiplier."""
        problem = self._problem
        implicit = self._share * (span if damped else 0.5 * span)
        # With the drift taken upwind the matrix is monotone, and policy iteration cannot cycle.
        upwind = spot._replace(drift=spot.drift + np.abs(spot.drift))
        np.multiply(self.multiplier, span, out=problem.previous)
        np.subtract(obstacle, values, out=problem.least)
        np.copyto(problem.multiplier, problem.previous)
        iterate_policy(upwind, self._scheme.factor.variances, implicit, problem, self._tie, self._scheme.work.spot_lu)
        np.divide(problem.multiplier, span, out=self.multiplier)
        values += problem.change
        np.maximum(values, obstacle, out=values)


class Solved(Protocol):
    """A regime's values on its nodes, and between them."""

    spots: Array
    values: Array

    def at(self, spots: Array) -> Array: ...


def values_before_date(nodes: MovingMesh, later: Sequence[Solved], on_choice: OnChoice) -> Array:
    """The values on the nodes just before their period's closing date, from each regime's just after it.

    At expiry `later` is empty. A node on a kink or a jump is read on both sides, and gets their mean over its cell.
    The ends are read just inside.
    """
    grid, date = nodes.grid, nodes.period.end
    timeline, schedule = grid.problem.timeline, grid.problem.schedule
    on_nodes = nodes.spots_at(0)
    rows = np.repeat(np.arange(len(on_nodes)), np.where(nodes.on_kink, 2, 1))
    left = np.flatnonzero(rows[:-1] == rows[1:])
    spots = on_nodes[rows]
    spots[np.append(left, -1)] *= 1 - BESIDE_JUMP
    spots[np.append(left + 1, 0)] *= 1 + BESIDE_JUMP
    cash = schedule.dividends.get(date)
    ex_dividend = np.maximum(spots - cash, 0.0) if cash else spots

    def value_after(regime: int) -> Array:
        if not later:
            return grid.zeros(spots)
        known = later[regime]
        return known.values[rows] if not cash and np.array_equal(known.spots, on_nodes) else known.at(ex_dividend)

    def choose(_: Rule, exercise: Values, continuation: Values) -> Array:
        exercise, continuation = np.broadcast_arrays(exercise, continuation)
        on_choice(spots, exercise, continuation)
        return _smoothed_maximum(spots, exercise, continuation)

    cum_dividend = AtState(grid.state(spots, schedule.just_before(date), before_dividend=True)) if cash else None
    rules = across_date(timeline, date, before=cum_dividend, on=AtState(grid.state(ex_dividend, date)))
    if cash and later:  # The drop can reach a barrier that is too low for any mesh to end on it.
        rules += applied(timeline.barriers, AtState(grid.state(ex_dividend, schedule.just_after(date))))
    values = grid.zeros(spots) + roll_back(rules, nodes.regime, value_after, choose)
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
