"""Roll a contract's values back from expiry on one grid: a value function for each regime, period by period.

A barrier may lead to an earlier regime, whose values are then its boundary condition. So each step takes the regimes
in order.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from dslprice.plugin import Array, AtState, Rule, Values
from dslprice_engines.numerics.stencils import interpolation
from dslprice_engines.pde.two_factor.boundary_conditions import BoundaryConditions
from dslprice_engines.pde.two_factor.grid import Grid, MovingMesh
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.operator import spot_terms, variance_terms
from dslprice_engines.pde.two_factor.problem import BESIDE_JUMP
from dslprice_engines.pde.two_factor.scheme import CraigSneyd
from dslprice_engines.pde.two_factor.step_conditions import EarlyExercise, values_before_date

_DAMPED_FROM = 8
"""Periods of fewer steps are not damped: a first-order step at each of many dates costs more than it saves."""
_TIE = 1e-13
"""A gain from stopping below this share of the spot is rounding."""


class ValueFunction:
    """One regime's `values` at its `spots`, as they are rolled back through one period.

    It starts from the values just before the period's closing date. `earlier` are the value functions of the regimes
    before it.
    """

    def __init__(self, nodes: MovingMesh, values: Array, scheme: CraigSneyd, earlier: Sequence[ValueFunction]) -> None:
        problem = nodes.grid.problem
        self.nodes = nodes
        self.grid = nodes.grid
        self.regime = problem.timeline.regimes[nodes.regime]
        self.scheme = scheme
        self.boundary = BoundaryConditions(nodes, lambda regime, spots: earlier[regime].at(spots.ravel()))
        self.tie = _TIE * problem.model.S
        share = 1.0 if nodes.layout.inherits_kinks else 1 - problem.degeneracy
        self.exercise = EarlyExercise(scheme, self.tie, share) if self.regime.right else None
        self.steps_taken = 0
        self.spots = nodes.spots_at(0)
        self.values = np.ascontiguousarray(values)
        self.obstacle: Array | None = None
        if right := self.regime.right:
            self.obstacle = self._obstacle(right, self.time)
            np.maximum(self.values, self.obstacle, out=self.values)
            # On a break the right may be worth more than it is just before, unless a dividend comes between.
            if self.time != nodes.period.end and nodes.period.end not in problem.schedule.dividends:
                np.maximum(self.values, self._obstacle(right, nodes.period.end), out=self.values)
        for row, given in self.boundary.given(self.spots, self.time, self.obstacle).items():
            self.values[row] = given
        self._terms: SpotTerms | None = None
        self._flow: Values | None = None

    @property
    def time(self) -> float:
        """Now, on the period's own side of a break."""
        return float(self.nodes.rule_times[self.steps_taken])

    def step(self, damped: bool) -> None:
        """Take one step back in time. The operator and the flow are those at its middle."""
        nodes, right, flow = self.nodes, self.regime.right, self.regime.flow
        span = float(nodes.times[self.steps_taken] - nodes.times[self.steps_taken + 1])
        self.steps_taken += 1
        later = middle = self.spots
        if not nodes.is_still:
            self.spots = nodes.spots_at(self.steps_taken)
            middle = later * np.sqrt(self.spots / later)
        if self._terms is None or not nodes.has_steady_speed:
            speeds = nodes.layout.speed if nodes.has_steady_speed else np.log(later / self.spots) / span
            rate, dividend_yield = self.grid.problem.model.forward_rates(nodes.period.start)
            self._terms = spot_terms(middle, rate, rate - dividend_yield - speeds, self.grid.factor)
            self.boundary.impose_on(self._terms)
        if flow and (self._flow is None or nodes.sees_change_in(flow)):
            sides = self._sides(flow, middle, self.time + 0.5 * span)
            self._flow = sum(sides) / len(sides)
        if right and nodes.sees_change_in(right):
            self.obstacle = self._obstacle(right, self.time)

        source = self.exercise.multiplier if self.exercise else self.scheme.work.zeros
        if self._flow is not None:
            source = source + self._flow
        given = self.boundary.given(self.spots, self.time, self.obstacle)
        self.scheme.step(self.values, self._terms, span, source, given, damped)
        if self.exercise and self.obstacle is not None:
            self.exercise.apply(self.values, self.obstacle, self._terms, span, damped)
            for row in given:
                self.exercise.multiplier[row] = 0.0

    def at(self, spots: Array, points: int = 4) -> Array:
        """The values now at any spots, interpolated through so many nodes."""
        inside = np.minimum(np.maximum(spots, self.spots[0]), self.spots[-1])
        values = interpolation(self.spots, inside, points).of(self.values)
        self.boundary.extend(self.spots, self.values, self.time, spots, values)
        return values

    def _obstacle(self, right: Rule, time: float) -> Array:
        """The exercise value on the nodes. On a jump the holder can get the greater side."""
        return self.grid.zeros(self.spots) + reduce(np.maximum, self._sides(right, self.spots, time))

    def _sides(self, rule: Rule, spots: Array, time: float) -> list[Values]:
        """An amount at the spots; if it may jump on some, just below and just above them."""
        shares = (1 - BESIDE_JUMP, 1 + BESIDE_JUMP) if self.nodes.layout.has_jumps else (1.0,)
        before_dividend = time == self.nodes.period.end
        return [AtState(self.grid.state(spots * share, time, before_dividend)).amount(rule) for share in shares]


class StepObserver:
    """Is shown the solution as it is rolled back. This one ignores it."""

    def on_step(self, solution: Sequence[ValueFunction]) -> None:
        """Called at the closing date of every period, and after every step."""

    def on_choice(self, nodes: MovingMesh, date: float, spots: Array, exercise: Array, continuation: Array) -> None:
        """Called for each right on a date, with its exercise and continuation values at the spots."""


def solve(grid: Grid, observer: StepObserver | None = None, damp_all: bool = False) -> list[ValueFunction]:
    """Each regime's value function today, short of today's dated rules. `damp_all` trades accuracy for no ripples."""
    observer = observer or StepObserver()
    factor_terms = variance_terms(grid.problem.process, grid.variances)
    later: list[ValueFunction] = []
    for period in reversed(grid.mesher.periods):
        solution: list[ValueFunction] = []
        for regime in range(len(period.meshes)):
            nodes = MovingMesh(grid, period, regime)
            values = values_before_date(nodes, later, partial(observer.on_choice, nodes, period.end))
            fits = later and later[regime].values.shape == values.shape
            scheme = later[regime].scheme if fits else CraigSneyd(len(values), factor_terms)
            solution.append(ValueFunction(nodes, values, scheme, tuple(solution)))
        observer.on_step(solution)
        steps = period.steps * grid.step_parts
        for step in range(steps * grid.factor):
            for function in solution:
                function.step(damped=damp_all or (step == 0 and steps >= _DAMPED_FROM))
            observer.on_step(solution)
        later = solution
    return later
