"""Roll a contract's values back from expiry on one grid: a value function for each regime, period by period.

A barrier or a right may lead to an earlier regime, whose values are then its boundary condition or in its obstacle. So
each step takes the regimes in order.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial, reduce
from typing import cast

import numpy as np

from dslprice.plugin import Array, AtState, Rule, Values
from dslprice_engines.numerics.stencils import interpolation
from dslprice_engines.pde.common.stopping_regions import Choice
from dslprice_engines.pde.two_factor.early_exercise import BETTER, TIE, EarlyExercise
from dslprice_engines.pde.two_factor.heston.boundary_conditions import BoundaryConditions
from dslprice_engines.pde.two_factor.heston.grid import Grid, MovingMesh
from dslprice_engines.pde.two_factor.heston.step_conditions import values_before_date
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.operator import spot_terms, variance_terms
from dslprice_engines.pde.two_factor.readout import BESIDE_JUMP
from dslprice_engines.pde.two_factor.scheme import CraigSneyd

_DAMPED_FROM = 8
"""Periods of fewer steps are not damped: a first-order step at each of many dates costs more than it saves."""


class ValueFunction:
    """One regime's `values` at its `spots`, as they are rolled back through one period.

    It starts from the values just before the period's closing date. `earlier` are the value functions of the regimes
    before it.
    """

    def __init__(self, nodes: MovingMesh, values: Array, scheme: CraigSneyd, earlier: Solution) -> None:
        problem = nodes.grid.problem
        self.nodes = nodes
        self.grid = nodes.grid
        self.regime = problem.timeline.regimes[nodes.regime]
        self.boundary = BoundaryConditions(nodes, lambda regime, spots: earlier[regime].at(spots.ravel()))
        self._earlier = earlier
        self._obstacles = problem.obstacles[nodes.regime]
        share = 1.0 if nodes.layout.inherits_kinks else 1 - problem.degeneracy
        self.exercise = EarlyExercise(scheme, self._obstacles.by_party, TIE * problem.model.S, share)
        self.steps_taken = 0
        self.spots = nodes.spots_at(0)
        for party, rule in self._obstacles.by_party.items():
            self.exercise.set_obstacle(party, self._obstacle(rule))
        self.values = np.ascontiguousarray(values)
        for row, given in self.boundary.given(self.spots, self.time).items():
            self.values[row] = self.exercise.clipped(given, row)
        self._terms: SpotTerms | None = None
        self._flow: Values | None = None

    @property
    def time(self) -> float:
        """Now, on the period's own side of a break."""
        return float(self.nodes.rule_times[self.steps_taken])

    def step(self, damped: bool) -> None:
        """Take one step back in time. The operator and the flow are those at its middle."""
        nodes, flow = self.nodes, self.regime.flow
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
        for party, rule in self._obstacles.by_party.items():
            if nodes.sees_change_in(rule):
                self.exercise.set_obstacle(party, self._obstacle(rule))
        given = self.boundary.given(self.spots, self.time)
        self.exercise.step(self.values, self._terms, span, self._flow, given, damped)

    def at(self, spots: Array, points: int = 4) -> Array:
        """The values now at any spots, interpolated through so many nodes."""
        if np.array_equal(spots, self.spots):
            return self.values
        inside = np.minimum(np.maximum(spots, self.spots[0]), self.spots[-1])
        values = interpolation(self.spots, inside, points).of(self.values)
        self.boundary.extend(self.spots, self.values, self.time, spots, values)
        return values

    def amount(self, rule: Rule, spots: Array, time: float) -> Values:
        """An obstacle or the flow at some spots."""
        nodes = AtState(self.grid.state(spots, time, before_dividend=time == self.nodes.period.end))
        if self.grid.problem.reads_regimes(rule):
            names = self._obstacles.later_values.items()
            nodes = nodes.keeping({name: self._earlier[cast(int, right.target)].at(spots) for name, right in names})
        return nodes.amount(rule)

    def _obstacle(self, rule: Rule) -> Array:
        """The exercise value on the nodes. On a jump the chooser can get the side that they prefer."""
        return self.grid.zeros(self.spots) + reduce(BETTER[rule.chooser], self._sides(rule, self.spots, self.time))

    def _sides(self, rule: Rule, spots: Array, time: float) -> list[Values]:
        """An amount at the spots; if it may jump on some, just below and just above them."""
        shares = (1 - BESIDE_JUMP, 1 + BESIDE_JUMP) if self.nodes.layout.has_jumps else (1.0,)
        return [self.amount(rule, spots * share, time) for share in shares]


Solution = Mapping[int, ValueFunction]
"""A value function for each regime that can be reached."""


class StepObserver:
    """Is shown the solution as it is rolled back. This one ignores it."""

    def on_step(self, solution: Solution) -> None:
        """Called at the closing date of every period, and after every step."""

    def on_choice(self, nodes: MovingMesh, date: float, spots: Array, choice: Choice) -> None:
        """Called for each right on a date, with its exercise and continuation values at the spots."""


def solve(grid: Grid, observer: StepObserver | None = None, damp_all: bool = False) -> Solution:
    """Each regime's value function today, short of today's dated rules. `damp_all` trades accuracy for no ripples."""
    observer = observer or StepObserver()
    factor_terms = variance_terms(grid.problem.process, grid.variances)
    later: Solution = {}
    for period in reversed(grid.mesher.periods):
        solution: dict[int, ValueFunction] = {}
        for regime in period.meshes:
            nodes = MovingMesh(grid, period, regime)
            values = values_before_date(nodes, later, partial(observer.on_choice, nodes, period.end))
            fits = regime in later and later[regime].values.shape == values.shape
            scheme = later[regime].exercise.scheme if fits else CraigSneyd(len(values), factor_terms)
            solution[regime] = ValueFunction(nodes, values, scheme, solution)
        observer.on_step(solution)
        steps = period.steps * grid.step_parts
        for step in range(steps * grid.factor):
            for function in solution.values():
                function.step(damped=damp_all or (step == 0 and steps >= _DAMPED_FROM))
            observer.on_step(solution)
        later = solution
    return later
