"""Roll a contract's values back from expiry on one grid: a value function for each regime, period by period.

A barrier or a right may lead to an earlier regime, whose values are then its boundary condition or in its obstacle. So
each step takes the regimes in order.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial, reduce
from itertools import product, starmap
from typing import cast

import numpy as np

from dslprice.plugin import Array, Rule, Values, applied, roll_back
from dslprice_engines.pde.two_factor.assets.early_exercise import TwoWayExercise
from dslprice_engines.pde.two_factor.assets.grid import END, Axis, Grid
from dslprice_engines.pde.two_factor.assets.interpolation import Interpolation, Points, lattice
from dslprice_engines.pde.two_factor.assets.mesher import Period
from dslprice_engines.pde.two_factor.assets.problem import AXES
from dslprice_engines.pde.two_factor.assets.step_conditions import Phase, smoothing_for, values_before_date
from dslprice_engines.pde.two_factor.early_exercise import BETTER, TIE, EarlyExercise
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.operator import second_spot_terms
from dslprice_engines.pde.two_factor.readout import BESIDE_JUMP
from dslprice_engines.pde.two_factor.scheme import EDGES, CraigSneyd, Edge

_LEAST_JUMP = 100 * BESIDE_JUMP
"""A smaller change beside a node than this share of the spot is the amount's slope."""


class ValueFunction:
    """One regime's `values` at its `nodes`, as they are rolled back through one period.

    It starts from the `later` solution, just after the period's closing date. `earlier` holds the regimes before it.
    """

    def __init__(self, grid: Grid, period: Period, regime: int, later: Solution, earlier: Solution) -> None:
        self.grid = grid
        self._problem = problem = grid.problem
        self._regime = regime
        self._earlier = earlier
        self._obstacles = problem.obstacles[regime]
        self._barriers = problem.routes.at_any_time([regime], with_rights=False)
        self.times = grid.times(period)
        self._rule_times = np.asarray(problem.schedule.within(self.times, period.start, period.end))
        self.axes = [Axis(grid, period, regime, axis, self._rule_times) for axis in AXES]
        self._moves = any(axis.layout.moves for axis in self.axes)
        self._steps_taken = 0
        self.nodes = [axis.spots_at(0) for axis in self.axes]
        values = values_before_date(grid, period.end, regime, self._just_inside(), partial(values_in, later))
        self.values = np.ascontiguousarray(values)
        self._terms = self._terms_of(self.nodes, 0)
        self.exercise = self._early_exercise()
        for party, rule in self._obstacles.by_party.items():
            self.exercise.set_obstacle(party, self._obstacle(rule))
        self._given = self._on_barriers()
        for edge, given in self._given.items():
            self.values[edge] = self.exercise.clipped(given, edge)
        self._flow: Array | None = None

    @property
    def time(self) -> float:
        """Now, on the period's own side of a break."""
        return float(self._rule_times[self._steps_taken])

    def step(self) -> None:
        """Take one step back in time. The operator and the flow are those at its middle."""
        step, later = self._steps_taken, self.nodes
        span = float(self.times[step] - self.times[step + 1])
        self._steps_taken += 1
        if self._moves:
            self.nodes = [axis.spots_at(step + 1) for axis in self.axes]
        if any(axis.changes for axis in self.axes):
            self._terms[:] = self._terms_of(later, step)
            self.exercise.scheme.factor = second_spot_terms(self._terms[1], self._problem.correlation)
        if (flow := self._problem.timeline.regimes[self._regime].flow) and (step == 0 or self._sees_change_in(flow)):
            self._flow = self._smoothed_flow(flow, later, self.time + 0.5 * span)
        for party, rule in self._obstacles.by_party.items():
            if self._sees_change_in(rule):
                self.exercise.set_obstacle(party, self._obstacle(rule))
        if any(rule.target is not None or self._sees_change_in(rule) for rule in self._barriers):
            self._given = self._on_barriers()
        self.exercise.step(self.values, self._terms[0], span, self._flow, self._given, damped=False)

    def at(self, points: Points) -> Array:
        """The values now at any points between the barriers."""
        if points[0].ndim == 2 and all(map(np.array_equal, self.nodes, map(np.ravel, points))):
            return self.values
        return Interpolation(self.nodes, points).of(self.values)

    def _just_inside(self) -> list[Array]:
        """The nodes, with those on barriers moved off them: what is paid only inside need not be finite there."""
        nodes = [spots.copy() for spots in self.nodes]
        for spots, axis in zip(nodes, self.axes, strict=True):
            for side in axis.layout.barriers:
                spots[END[side]] *= 1 - side * BESIDE_JUMP
        return nodes

    def _sees_change_in(self, rule: Rule) -> bool:
        """Whether a rule's amount on the nodes can change with time."""
        return self._moves or self._problem.sees_change_in(rule)

    def _early_exercise(self) -> EarlyExercise:
        problem, parties, second = self._problem, self._obstacles.by_party, self.axes[1]
        scheme = CraigSneyd(len(self.values), second_spot_terms(self._terms[1], problem.correlation))
        tie = TIE * problem.model.S
        if (on_kink := np.isin(self.grid.logs(second.layout, 1), second.layout.kinks)).any():
            return TwoWayExercise(self._terms, scheme, parties, tie, on_kink)
        return EarlyExercise(scheme, parties, tie, 1.0 if self.grid.mesher.inherits_kinks else 1 - problem.degeneracy)

    def _terms_of(self, later: list[Array], step: int) -> list[SpotTerms]:
        """Each axis's, for a step from the `later` nodes to the present ones."""
        end, start = self.times[step : step + 2].tolist()
        by_axis = zip(self.axes, later, self.nodes, strict=True)
        return [axis.terms(before, now, 0.5 * (start + end), end - start) for axis, before, now in by_axis]

    def _smoothed_flow(self, flow: Rule, later: list[Array], time: float) -> Array:
        phase = Phase(self.grid.mesher, [flow], time)
        middle = [np.sqrt(a * b) for a, b in zip(later, self.nodes, strict=True)]
        return smoothing_for(self.grid, middle, [phase]).of(lambda points: phase.scenarios(points).amount(flow))

    def _obstacle(self, rule: Rule) -> Array:
        """The exercise value on the nodes. On a jump the chooser can get the side that they prefer."""
        first, second = lattice(self.nodes)
        names = self._obstacles.later_values.items()
        later = {name: self._earlier[cast(int, right.target)].at((first, second)) for name, right in names}

        def amount(a: float, b: float) -> Values:
            return self._problem.at(self.time, (a * first, b * second)).keeping(later).amount(rule)

        on_nodes: Array = amount(1.0, 1.0) + np.zeros(self.values.shape)
        if not self.grid.mesher.inherits_kinks:
            return on_nodes
        best = reduce(BETTER[rule.chooser], starmap(amount, product((1 - BESIDE_JUMP, 1 + BESIDE_JUMP), repeat=2)))
        return np.where(np.isclose(best, on_nodes, atol=_LEAST_JUMP * self._problem.model.S, rtol=0), on_nodes, best)

    def _on_barriers(self) -> dict[Edge, Values]:
        """The Dirichlet values, by edge."""
        given: dict[Edge, Values] = {}
        for place, axis in enumerate(self.axes):
            for side in axis.layout.barriers:
                spots = list(self.nodes)
                spots[place] = spots[place][[END[side]]]
                points = lattice(spots)
                rules = applied(self._barriers, self._problem.at(self.time, points))
                given[EDGES[place, side]] = np.ravel(roll_back(rules, self._regime, partial(self._on_leaving, points)))
        return given

    def _on_leaving(self, points: Points, regime: int) -> Values:
        return 0.0 if regime == self._regime else values_in(self._earlier, points, regime)


Solution = Mapping[int, ValueFunction]
"""A value function for each regime that can be reached."""


def values_in(solution: Solution, points: Points, regime: int) -> Values:
    """A regime's values; 0 if the contract has expired, or cannot get there."""
    return solution[regime].at(points) if regime in solution else 0.0


def solve(grid: Grid) -> Solution:
    """Each regime's value function today, short of today's dated rules."""
    later: Solution = {}
    for period in reversed(grid.mesher.periods):
        solution: dict[int, ValueFunction] = {}
        for regime in period.meshes:
            solution[regime] = ValueFunction(grid, period, regime, later, solution)
        for _ in range(period.steps * grid.step_parts * grid.factor):
            for function in solution.values():
                function.step()
        later = solution
    return later
