"""Backward induction on one grid: each date's rules, then BDF2 steps that grow as k² back to the date before.

A running average is a drift along the axis, which each step follows exactly by interpolation (semi-Lagrangian).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.numerics.stencils import neighbours
from dslprice_engines.pde.one_factor.obstacle import System
from dslprice_engines.pde.one_factor.operator import Coefficients
from dslprice_engines.pde.one_factor.time_scheme import BDF2, Step, step_of
from dslprice_engines.pde.path_dependent.error_budget import BESIDE_BREAK
from dslprice_engines.pde.path_dependent.interpolation import Axis, Grid
from dslprice_engines.pde.path_dependent.mesher import Period
from dslprice_engines.pde.path_dependent.problem import ON_BARRIER, ON_LEVEL, Point, Problem, Reader
from dslprice_engines.pde.path_dependent.smoothing import smoothed
from dslprice_engines.pde.path_dependent.stepping import (
    Barriers,
    Equation,
    Extreme,
    Obstacles,
    step_each,
    step_together,
)

UNBOUNDED = 1e300
_DIRECTIONS = (-1, 1)
_AROUND_SPOT = 5


class Solution(NamedTuple):
    """Each regime's values on a grid, at one time."""

    grid: Grid
    values: dict[int, Array]
    breaks: Sequence[float] = ()

    def value(self, regime: int, point: Point) -> Array:
        """The value at some points; 0 in a regime that cannot be reached."""
        if regime not in self.values:
            return np.zeros((1, 1))
        return point.scale * self.grid.interpolate(self.values[regime], point.spot, point.state)


EXPIRED = Solution(Grid(Axis.of([np.zeros(1)]), Axis.of([np.zeros(1)])), {})
Observer = Callable[[float, Period, Solution], None]
"""Is shown the solution at each time but expiry. On a date it is the one just after the date's rules."""


def roll_back_to_today(
    problem: Problem, periods: Sequence[Period], factor: int, observer: Observer | None = None
) -> Solution:
    """The solution just after today's rules, with every cell and step cut into `factor`."""
    later = EXPIRED
    for period in reversed(periods):
        later = _Rollback(problem, period, period.grid(factor)).solve(later, period.steps * factor, observer)
    return later


def obstacle(problem: Problem, regime: int, time: float, at: Point, solution: Solution, direction: int) -> Values:
    """The least (−1) or the most (+1) that the `anytime` rights leave the value, which may be `UNBOUNDED`."""
    timeline = problem.timeline
    rights = timeline.regimes[regime].rights
    if all(right.chooser != ("issuer" if direction > 0 else "holder") for right in rights):
        return direction * UNBOUNDED

    def later(target: int, point: Point) -> Values:
        return direction * UNBOUNDED if target == regime else solution.value(target, point)

    barriers = [rule for rule in timeline.barriers if rule.regime < regime]
    return problem.before_rules([*rights, *barriers], regime, time, at, later)


def excesses_today(problem: Problem, solution: Solution) -> list[Array]:
    """For each of today's obstacles, how far the value is from it at the nodes around the spot; 0 where it binds."""
    nodes, regime, spot = solution.grid.spots.nodes, problem.timeline.initial, problem.model.S
    if regime not in solution.values or not problem.timeline.regimes[regime].rights:
        return []
    at = Point(nodes[neighbours(nodes, np.array([spot]), _AROUND_SPOT)[0], None], problem.state_today)
    values, time = solution.value(regime, at), problem.schedule.just_after(0.0)
    gaps = (np.abs(values - obstacle(problem, regime, time, at, solution, direction)) for direction in _DIRECTIONS)
    return [np.where(gap > BESIDE_BREAK * np.abs(values), np.minimum(gap, spot), 0.0)[:, 0] for gap in gaps]


def inside(problem: Problem, regime: int, time: float, spots: Array) -> slice:
    """The spots that are not beyond a barrier or a running extreme, at today's state."""
    low, high = (float(problem.level(regime, direction, time, problem.state_today)) for direction in _DIRECTIONS)
    if (running := problem.running(time)) and running.direction:
        extreme = problem.value_today(running.path)
        low, high = (low, min(high, extreme)) if running.direction > 0 else (max(low, extreme), high)
    return slice(spots.searchsorted(low * (1 - ON_LEVEL)), spots.searchsorted(high * (1 + ON_LEVEL)))


class _Rollback:
    """One period on one grid."""

    def __init__(self, problem: Problem, period: Period, grid: Grid) -> None:
        self._problem, self._period, self._grid = problem, period, grid
        self._start, self._end = period.extent.start, period.extent.end
        self._spots, self._states = grid.spots.nodes, grid.states.nodes
        self._nodes = Point(self._spots[:, None], self._states[None, :])
        self._system = System.of_size(self._spots.size)
        running = problem.running(self._start)
        self._is_averaging = running is not None and not running.direction
        direction = running.direction if running else 0
        is_numeraire = running is not None and running.path == problem.coordinates.numeraire
        self._reflecting = direction if is_numeraire else 0
        self._extreme = _extreme(grid.states, 0 if is_numeraire or self._states.size == 1 else direction)

    def solve(self, later: Solution, steps: int, observer: Observer | None) -> Solution:
        """The solution just after the period's first date, given that just after its last."""
        problem, start = self._problem, self._start
        regimes = problem.timeline.regimes_after(start)
        rate, dividend_yield = problem.model.forward_rates(start)
        coefficients = Coefficients(rate, rate - dividend_yield, 0.0)
        last = prior = {regime: self._on_date(regime, later) for regime in regimes}
        times = self._times(steps).tolist()
        for prior_time, (last_time, time) in zip([self._end, *times], pairwise(times), strict=False):
            step = step_of(BDF2, coefficients, last_time - time, prior_time - last_time, False)
            solution = Solution(self._grid, {}, self._period.breaks)
            for regime in regimes:
                known = step.last_value * self._carried(last[regime], time, last_time)
                if step.prior_value:
                    known -= step.prior_value * self._carried(prior[regime], time, prior_time)
                solution.values[regime] = self._stepped(regime, time, step, known, solution)
            last, prior = solution.values, last
            if observer:
                observer(time, self._period, solution)
        return solution

    def _times(self, steps: int) -> Array:
        """A young average moves as fast as the spot, and an exercise boundary with it, so steps then shrink again."""
        if not (self._is_averaging and self._problem.timeline.rights):
            return graded_times(self._start, self._end, steps)
        times = self._start + (self._end - self._start) * graded_times(0.0, 1.0, steps) ** 2
        times[0] = self._end
        return times

    def _on_date(self, regime: int, later: Solution) -> Array:
        function = partial(self._before_date, regime, later)
        if not self._period.is_averaging:
            return smoothed(function, self._spots, self._states)
        beside = self._period.beside(self._states)  # A node on a jump takes the mean of its two sides.
        below, above = (smoothed(function, self._spots, self._states + side * beside) for side in _DIRECTIONS)
        return 0.5 * (below + above)

    def _before_date(self, regime: int, later: Solution, spots: Array, states: Array) -> tuple[Values, list[Values]]:
        switches: list[Values] = []

        def value(target: int, point: Point) -> Values:
            switches.extend(point.state - each for each in later.breaks)
            return later.value(target, point)

        reader = Reader.recording(switches)
        return self._problem.before_date(self._end, regime, Point(spots, states), value, reader), switches

    def _flow(self, regime: int, time: float, spots: Array, states: Array) -> tuple[Values, list[Values]]:
        switches: list[Values] = []
        return self._problem.flow(regime, time, Point(spots, states), Reader.recording(switches)), switches

    def _carried(self, values: Array, time: float, later_time: float) -> Array:
        """The values at a later time, at the states to which a running average moves the nodes by then."""
        if not self._is_averaging:
            return values
        point = self._problem.carried(self._nodes.spot, self._nodes.state, time, later_time)
        carried = self._grid.interpolate(values, point.spot, point.state)
        return carried * point.scale if np.ndim(point.scale) else carried

    def _stepped(self, regime: int, time: float, step: Step, values: Array, solution: Solution) -> Array:
        """One regime's values, from the right side in `values`. The `solution` has the regimes that it can lead to."""
        problem, period = self._problem, (self._start, self._end)
        rules = problem.timeline.regimes[regime]
        time = float(problem.schedule.within(time, *period))
        length = step.implicit * step.length
        if rules.flow:
            values += length * smoothed(partial(self._flow, regime, time), self._spots, self._states)
        diffusions = np.zeros(self._spots.size)
        is_positive = self._spots > 0
        diffusions[is_positive] = length * problem.volatility.variances(self._spots[is_positive], time, period)
        drift = 1 - step.last_spot + step.prior_spot  # With it the step carries the spot itself exactly.
        equation = Equation(self._spots, diffusions, drift, self._reflecting, problem.coordinates.degree)
        if not (rules.barriers or rules.rights or self._extreme.direction):
            step_together(equation, self._system, values)
            return values
        tables = (obstacle(problem, regime, time, self._nodes, solution, direction) for direction in _DIRECTIONS)
        obstacles = Obstacles(*(np.array(table, dtype=float, order="C", ndmin=2) for table in tables))
        step_each(equation, self._system, self._barriers(regime, time, solution), self._extreme, obstacles, values)
        return values

    def _barriers(self, regime: int, time: float, solution: Solution) -> Barriers:
        """Whoever may stop at any time can do so just before a barrier is met."""
        problem, timeline = self._problem, self._problem.timeline
        levels, values = np.empty((2, self._states.size)), np.zeros((2, self._states.size))
        rules = [*timeline.regimes[regime].rights, *timeline.barriers]
        for side, direction in enumerate(_DIRECTIONS):
            levels[side] = problem.level(regime, direction, time, self._states)
            is_met = direction * (self._spots[-side] - levels[side]) >= -ON_LEVEL * self._spots[-side]
            if is_met.any():
                at = Point(levels[side, is_met, None], self._states[is_met, None])
                values[side, is_met, None] = problem.before_rules(rules, regime, time, at, solution.value, ON_BARRIER)
        return Barriers(levels, values)


def _extreme(states: Axis, direction: int) -> Extreme:
    """The one-sided difference in the state is of second order, but beside a break."""
    nodes = states.nodes[:: direction or 1]
    weights = np.tile([1.0, 0.0], (nodes.size, 1))
    if direction:
        is_smooth = (states.sizes[:-1] > 0)[::direction]
        near, far = nodes[1:-1] - nodes[:-2], nodes[2:] - nodes[:-2]
        beyond = np.where(is_smooth[:-1] & is_smooth[1:], near**2 / (near**2 - far**2), 0.0)
        weights[:-2] = np.column_stack([1 - beyond, beyond])
    return Extreme(direction, states.nodes, weights[:: direction or 1].copy())
