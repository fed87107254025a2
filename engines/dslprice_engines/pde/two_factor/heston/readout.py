"""Read the price and the Greeks off a solved grid, at today's spot and variance."""

from __future__ import annotations

import math
from functools import cache, reduce
from typing import NamedTuple, cast

import numpy as np

from dslprice.plugin import Array, AtState, Declined, Party, Values, across_date, roll_back
from dslprice_engines.numerics.stencils import neighbours
from dslprice_engines.pde.common.obstacles import SIGNS
from dslprice_engines.pde.two_factor.error_budget import INTERPOLATION_SAFETY
from dslprice_engines.pde.two_factor.heston import error_budget
from dslprice_engines.pde.two_factor.heston.problem import ROUNDING_IN_SPOT
from dslprice_engines.pde.two_factor.heston.rollback import Solution, ValueFunction
from dslprice_engines.pde.two_factor.operator import operator_today
from dslprice_engines.pde.two_factor.readout import BUMP, POINTS, Edge, Line, Nearby, Readout, weights_around

_TIME_BUMP = 1e-6


def read(solution: Solution, greeks: bool) -> Readout:
    """Today's values, with their distance from a cruder reading's as the interpolation error."""
    best, crude = _Today(solution, is_crude=False), _Today(solution, is_crude=True)
    values, others = best.values(greeks), crude.values(greeks)
    errors = {name: INTERPOLATION_SAFETY * abs(values[name] - others[name]) for name in values}
    edges = [edge for function in solution.values() for edge in _edges(function)]
    errors["price"] += error_budget.OPTION_VALUE_SAFETY * best.problem.options.error * best.problem.model.S
    errors["price"] += max((edge.alignment_error for edge in edges), default=0.0)
    return Readout(values, errors, best.is_exercise_value, edges)


class _Taylor(NamedTuple):
    """A regime's value at today's point, and its derivatives in the spot, the variance and time."""

    value: float
    by_spot: float
    by_spot_twice: float
    by_variance: float
    by_time: float
    stopper: Party | None
    """Who does best to use a right at once."""

    def at(self, ds: float, dv: float, dt: float) -> float:
        along_spot = ds * (self.by_spot + 0.5 * ds * self.by_spot_twice)
        return self.value + along_spot + dv * self.by_variance + dt * self.by_time


class _Today:
    """The solution around today's point, with the rules that apply today."""

    def __init__(self, solution: Solution, is_crude: bool) -> None:
        grid = next(iter(solution.values())).grid
        self.problem = problem = grid.problem
        self.taylor = {regime: _taylor(function, is_crude) for regime, function in solution.items()}
        self.has_rules = 0.0 in problem.timeline.dated or 0.0 in problem.schedule.breaks
        self._after = problem.schedule.just_after(0.0)
        on_jump = _is_on(problem.model.S, grid.mesher.features.obstacle_jumps, 0.5 * ROUNDING_IN_SPOT)
        self._side = self._better_side() if on_jump else 0
        """+1 or −1 if the obstacle jumps right at the spot, toward the side that its chooser prefers."""

    @property
    def is_exercise_value(self) -> bool:
        """Whether the price is simply what the holder gets by stopping."""
        initial = self.problem.timeline.initial
        is_plain = not (self.has_rules or self.problem.obstacles[initial].later_values)
        return is_plain and self.taylor[initial].stopper == "holder"

    def values(self, greeks: bool) -> dict[str, float]:
        price = self._value()
        return {"price": price, **(self._greeks(price) if greeks else {})}

    def _better_side(self) -> int:
        """The spot crosses a jump at once, so the chooser can have either side of it."""
        problem = self.problem
        if problem.process.total_variance(problem.process.v0, problem.expiry) <= 0:
            raise Declined("with no volatility and the spot right on a jump, rounding decides the price")

        below, above = (self._offset(side * ROUNDING_IN_SPOT * problem.model.S, 0.0, self._after) for side in (-1, 1))
        gains = (
            SIGNS[party] * float(above.amount(rule) - below.amount(rule))
            for regime in self.taylor
            for party, rule in problem.obstacles[regime].by_party.items()
        )
        return 1 if max(gains, key=abs, default=0.0) > 0 else -1

    def _greeks(self, price: float) -> dict[str, float]:
        volatility = math.sqrt(self.problem.process.v0)
        if not (self.has_rules or (taylor := self.taylor[self.problem.timeline.initial]).stopper):
            vega = 2 * volatility * taylor.by_variance
            return {"delta": taylor.by_spot, "gamma": taylor.by_spot_twice, "vega": vega, "theta": taylor.by_time}
        # Today's rules are formulas and the rest is polynomials, so small differences are accurate.
        ds = BUMP * self.problem.model.S
        dv = BUMP * self.problem.process.v0
        dt = _TIME_BUMP * self.problem.expiry
        down, middle, up = (self._value(ds=(self._side + k) * ds) for k in (-1, 0, 1))  # On one side of a jump.
        gamma = (up - 2 * middle + down) / ds**2
        return {
            "delta": (up - down) / (2 * ds) - self._side * ds * gamma,
            "gamma": gamma,
            "vega": volatility * (self._value(dv=dv) - self._value(dv=-dv)) / dv if dv else 0.0,
            "theta": (self._value(dt=dt) - price) / dt,
        }

    def _value(self, ds: float = 0.0, dv: float = 0.0, dt: float = 0.0) -> float:
        """The contract's value at small offsets from today's spot, variance and time."""
        timeline = self.problem.timeline

        @cache
        def value_after(regime: int) -> Values:
            if regime not in self.taylor:  # The contract cannot get there.
                return 0.0
            if (stopper := self.taylor[regime].stopper) is None:
                return self.taylor[regime].at(ds, dv, dt)
            obstacles = self.problem.obstacles[regime]
            later = {name: value_after(cast(int, right.target)) for name, right in obstacles.later_values.items()}
            beside = self._offset(self._side * ROUNDING_IN_SPOT * self.problem.model.S + ds, dv, self._after + dt)
            return beside.keeping(later).amount(obstacles.by_party[stopper])

        now = self._offset(ds, dv, dt)
        after = Nearby(self._offset(0.0, 0.0, self._after), self._offset(ds, dv, self._after + dt))
        rules = across_date(timeline, 0.0, before=now, on=now, after=after if self.has_rules else None)
        return float(roll_back(rules, timeline.initial, value_after))

    def _offset(self, ds: float, dv: float, time: float) -> AtState:
        return AtState(self.problem.state(time, self.problem.model.S + ds, self.problem.process.v0 + dv))


def _taylor(function: ValueFunction, is_crude: bool) -> _Taylor:
    """From the polynomial through the nodes around today's point. The rate of change in time follows from the PDE."""
    problem = function.grid.problem
    rows, stopper = _smooth_rows(function, is_crude)
    points = POINTS - 1 if is_crude else POINTS
    near_spot, by_spot = weights_around(function.spots[rows], problem.model.S, points)
    near_variance, by_variance = weights_around(function.grid.variances, problem.process.v0, points)
    derivatives = by_spot @ function.values[rows][near_spot, near_variance] @ by_variance.T
    by_time = -operator_today(problem.model, derivatives)
    if flow := function.regime.flow:
        by_time -= float(AtState(problem.state(function.time, problem.model.S)).amount(flow))
    value, delta, gamma = derivatives[:, 0].tolist()
    return _Taylor(value, delta, gamma, float(derivatives[0, 1]), by_time, stopper)


def _smooth_rows(function: ValueFunction, is_crude: bool) -> tuple[slice, Party | None]:
    """The rows around today's spot across which the value is smooth, and who stops there, if anyone.

    Its slope jumps where the holder stops on a kink of the obstacle. Only its curvature does at a free boundary,
    which the crude reading ignores.
    """
    if (excess := _excess(function)) is None:
        return slice(None), None
    spots, on_kink = function.spots, function.nodes.on_kink
    spot = np.array([function.grid.problem.model.S])
    stops = excess <= function.exercise.tie
    near = neighbours(spots, spot, 2)[0]
    distances = np.abs(spots[near] / spot - 1)
    is_on_node = on_kink[near].any() and distances.min() < 0.5 * ROUNDING_IN_SPOT
    if is_on_node:
        near = near[[np.argmin(distances)]]
    stopped = bool(stops[near].all())
    ends = np.flatnonzero(stops & on_kink if is_crude or stopped else stops)
    first = int(ends[ends <= near[0]].max(initial=0))
    last = int(ends[ends > near[0]].min(initial=len(spots) - 1))
    rows = slice(first, last + 1) if last - first > 1 else slice(None)
    if is_crude and not (stopped and is_on_node):
        stopped = bool(stops[rows][neighbours(spots[rows], spot, 4)].all())
    losses = function.exercise.excesses(function.values)
    return rows, min(losses, key=lambda party: losses[party][near, function.grid.column].max()) if stopped else None


def _edges(function: ValueFunction) -> list[Edge]:
    """The edges of a regime's stopping regions, but for those at an end or exactly on a jump's node."""
    if (excess := _excess(function)) is None:
        return []
    problem, jumps = function.grid.problem, function.grid.mesher.features.obstacle_jumps
    line = Line(np.log(function.spots / problem.model.S), function.values[:, function.grid.column], excess)
    return line.edges(function.exercise.tie, np.log(np.array(jumps) / problem.model.S), problem.scale)


def _excess(function: ValueFunction) -> Array | None:
    """The value's distance from the nearer obstacle, if there is one, at today's variance."""
    excesses = [excess[:, function.grid.column] for excess in function.exercise.excesses(function.values).values()]
    return reduce(np.minimum, excesses) if excesses else None


def _is_on(spot: float, jumps: list[float], share: float) -> bool:
    return any(abs(spot / jump - 1) < share for jump in jumps)
