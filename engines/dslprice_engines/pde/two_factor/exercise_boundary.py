"""The exercise boundary and the value's profiles, along the line on which the variance is today's.

A boundary may lie far from the spots that a price needs. So these come from a wider grid of their own, which is
concentrated where a first, coarse solution puts today's edges.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from dslprice.plugin import Array, AtState, Estimate, Profile, Rule, Values, across_date, roll_back
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.stencils import interpolation
from dslprice_engines.pde.common.boundary_record import BOUNDARY_TIMES, BoundaryRecord
from dslprice_engines.pde.common.exercise_boundary import (
    concentrations_at,
    exercise_boundary,
    regime_notes,
    regime_of_boundary,
)
from dslprice_engines.pde.common.profiles import PROFILE_DEVIATIONS, PROFILE_POINTS, ProfileTimes
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.two_factor import error_budget
from dslprice_engines.pde.two_factor.domain import deviation
from dslprice_engines.pde.two_factor.grid import Grid, MovingMesh
from dslprice_engines.pde.two_factor.mesher import Mesher
from dslprice_engines.pde.two_factor.rollback import StepObserver, ValueFunction, solve

_RANGE = math.log(100)
"""Edges are looked for within this distance of the spot, in logs."""
_WORK_LIMIT = 6e7
"""The finest of the three grids has factor 8 if that takes no more updates of a node than this, and 4 otherwise."""


def with_boundary_and_profiles(estimate: Estimate, mesher: Mesher, boundary: bool, profiles: bool) -> Estimate:
    """The estimate with its boundary, its profiles or both."""
    problem = mesher.problem
    domain = mesher.domain._replace(down=max(mesher.domain.down, _RANGE + 1), up=max(mesher.domain.up, _RANGE + 1))
    focus = [Concentration(0.0, 2 * problem.scale, 0.5)]
    first = _Recorder(Grid(Mesher(problem, domain, focus), 2), stride=2).record
    earliest_edges = next(filter(None, map(first.edges, first.times)), [])
    focus += concentrations_at([math.log(edge / problem.model.S) for edge in earliest_edges], problem.scale)
    mesher = Mesher(problem, domain, focus)
    finest = 8 if mesher.work(8) <= _WORK_LIMIT else 4
    stride = max(round(mesher.size(finest // 2).m / BOUNDARY_TIMES), 1)
    fine = _Recorder(Grid(mesher, finest), 2 * stride)
    if boundary:
        coarse, middle = (_Recorder(Grid(mesher, factor), stride).record for factor in (finest // 4, finest // 2))
        found = exercise_boundary(coarse, middle, fine.record)
        variance = fine.grid.variances[fine.grid.column]
        notes = [*estimate.notes, f"the stopping boundary is the one at a variance of {variance:.4g}, as today"]
        if found.relative_errors[0.0] == math.inf:
            notes.append("today's stopping regions had not settled at the work limit")
        estimate = attrs.evolve(estimate, boundary=found.points, notes=(*notes, *regime_notes(problem.timeline)))
    return attrs.evolve(estimate, profiles=tuple(reversed(fine.profiles))) if profiles else estimate


class _Recorder(StepObserver):
    """Solves on a grid, and records its profiles, and its stopping regions at every `stride`-th step."""

    def __init__(self, grid: Grid, stride: int) -> None:
        problem = grid.problem
        self.grid = grid
        self._regime = regime_of_boundary(problem.timeline)
        self.record = BoundaryRecord(
            problem.model.S,
            _RANGE,
            has_flow=problem.timeline.regimes[self._regime].flow is not None,
            noise=error_budget.BOUNDARY_NOISE,
            cell_share=error_budget.BOUNDARY_CELL_SHARE,
            jumps=grid.mesher.features.obstacle_jumps,
        )
        self.profiles: list[Profile] = []
        self._profile_times = ProfileTimes(problem.expiry)
        self._stride = stride
        self._steps = 0
        # Ripples from a jump would show as false regions.
        solution = solve(grid, self, damp_all=any(mesh.has_jumps for mesh in grid.mesher.meshes))
        self._record_today(solution)

    def on_step(self, solution: Sequence[ValueFunction]) -> None:
        function, column = solution[self._regime], self.grid.column
        nodes = function.nodes
        time = float(nodes.times[function.steps_taken])
        if self._profile_times.take(time):
            self.profiles.append(self._profile(solution, time))
        if function.steps_taken == 0:
            return
        self._steps += 1
        if function.exercise and function.obstacle is not None and (self._steps % self._stride == 0 or time == 0):
            line = Slice(
                time,
                function.spots,
                function.values[:, column],
                function.obstacle[:, column],
                function.exercise.multiplier[:, column],
                on_barrier=(-1 in nodes.layout.barriers, 1 in nodes.layout.barriers),
            )
            self.record.add_step(line, deviation(self.grid.problem.process, 0.0, nodes.period.end - time))

    def on_choice(self, nodes: MovingMesh, date: float, spots: Array, exercise: Array, continuation: Array) -> None:
        if nodes.regime != self._regime:
            return
        problem, column, barriers = self.grid.problem, self.grid.column, nodes.layout.barriers
        ends = (spots[0] if -1 in barriers else 0.0, spots[-1] if 1 in barriers else math.inf)
        keep_empty = date < problem.expiry and not problem.timeline.regimes[self._regime].right
        self.record.add_date(date, spots, Choice(exercise[:, column], continuation[:, column]), ends, keep_empty)

    def _record_today(self, solution: Sequence[ValueFunction]) -> None:
        """Record the rights that are dated today, which no period closes."""
        function = solution[self._regime]
        spots = function.spots

        def choose(_: Rule, exercise: Values, continuation: Values) -> Values:
            self.on_choice(function.nodes, 0.0, spots, *np.broadcast_arrays(exercise, continuation))
            return np.maximum(exercise, continuation)

        def value_after(regime: int) -> Array:
            return function.values if regime == self._regime else solution[regime].at(spots)

        rules = across_date(self.grid.problem.timeline, 0.0, on=AtState(self.grid.state(spots, 0.0)))
        roll_back(rules, self._regime, value_after, choose)

    def _profile(self, solution: Sequence[ValueFunction], time: float) -> Profile:
        """The value in today's regime, and its exercise value. On a date, kinks are kept by interpolating linearly."""
        grid, problem, function = self.grid, self.grid.problem, solution[-1]
        half_width = min(PROFILE_DEVIATIONS * problem.scale + 0.02, 1.0)
        spots = problem.model.S * np.exp(half_width * np.linspace(-1, 1, PROFILE_POINTS))
        here = AtState(grid.state(spots, function.time))
        rules = across_date(problem.timeline, 0.0, on=here) if time == 0 else []
        points = 4 if function.steps_taken else 2
        values = roll_back(rules, problem.timeline.initial, lambda regime: solution[regime].at(spots, points))
        at_v0 = interpolation(grid.variances, np.array([problem.process.v0]), 4)

        def line(surface: Values) -> tuple[float, ...]:
            return tuple(at_v0.of((grid.zeros(spots) + surface).T)[0].tolist())

        right = function.regime.right
        return Profile(time, tuple(spots.tolist()), line(values), line(here.amount(right)) if right else None)
