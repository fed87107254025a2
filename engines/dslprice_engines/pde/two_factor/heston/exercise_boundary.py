"""The exercise boundary and the value's profiles, along the line on which the variance is today's.

A boundary may lie far from the spots that a price needs. So these come from a wider grid of their own, which is
concentrated where a first, coarse solution puts today's edges.
"""

from __future__ import annotations

import math
from functools import partial

import attrs
import numpy as np

from dslprice.plugin import Array, AtState, Estimate, Profile, Rule, Values, across_date, roll_back
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.stencils import interpolation
from dslprice_engines.pde.common.boundary_record import BOUNDARY_TIMES, BoundaryRecord
from dslprice_engines.pde.common.exercise_boundary import (
    MOST_TRACKS,
    Track,
    concentrations_at,
    exercise_boundary,
    labelled_points,
    regime_notes,
    tracks_of,
)
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.common.profiles import PROFILE_DEVIATIONS, PROFILE_POINTS, ProfileTimes
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.two_factor.heston import error_budget
from dslprice_engines.pde.two_factor.heston.domain import deviation
from dslprice_engines.pde.two_factor.heston.grid import Grid, MovingMesh
from dslprice_engines.pde.two_factor.heston.mesher import Mesher
from dslprice_engines.pde.two_factor.heston.rollback import Solution, StepObserver, ValueFunction, solve

_RANGE = math.log(100)
"""Edges are looked for within this distance of the spot, in logs."""
_WORK_LIMIT = 6e7
"""The finest of the three grids has factor 8 if that takes no more updates of a node than this, and 4 otherwise."""


def with_boundary_and_profiles(estimate: Estimate, mesher: Mesher, boundary: bool, profiles: bool) -> Estimate:
    """The estimate with its boundary, its profiles or both."""
    problem = mesher.problem
    domain = mesher.domain._replace(down=max(mesher.domain.down, _RANGE + 1), up=max(mesher.domain.up, _RANGE + 1))
    focus = [Concentration(0.0, 2 * problem.scale, 0.5)]
    first = _Recorder(Grid(Mesher(problem, domain, focus), 2), stride=2).records.values()
    edges = dict.fromkeys(edge for one in first for edge in next(filter(None, map(one.edges, one.times)), []))
    focus += concentrations_at([math.log(edge / problem.model.S) for edge in edges], problem.scale)
    mesher = Mesher(problem, domain, focus)
    finest = 8 if mesher.work(8) <= _WORK_LIMIT else 4
    stride = max(round(mesher.size(finest // 2).m / BOUNDARY_TIMES), 1)
    fine = _Recorder(Grid(mesher, finest), 2 * stride)
    if boundary:
        coarse, middle = (_Recorder(Grid(mesher, factor), stride).records for factor in (finest // 4, finest // 2))
        found = {track: exercise_boundary(coarse[track], middle[track], one) for track, one in fine.records.items()}
        variance = fine.grid.variances[fine.grid.column]
        notes = [*estimate.notes, f"the stopping boundary is the one at a variance of {variance:.4g}, as today"]
        if any(one.relative_errors[0.0] == math.inf for one in found.values()):
            notes.append("today's stopping regions had not settled at the work limit")
        notes += regime_notes(problem.timeline)
        estimate = attrs.evolve(estimate, boundary=labelled_points(problem, found), notes=tuple(notes))
    return attrs.evolve(estimate, profiles=tuple(reversed(fine.profiles))) if profiles else estimate


class _Recorder(StepObserver):
    """Solves on a grid, and records its profiles, and its stopping regions at every `stride`-th step."""

    def __init__(self, grid: Grid, stride: int) -> None:
        problem = grid.problem
        self.grid = grid
        self.records = {track: self._record(track) for track in tracks_of(problem.timeline)[:MOST_TRACKS]}
        self.profiles: list[Profile] = []
        self._profile_times = ProfileTimes(problem.expiry)
        self._stride = stride
        self._steps = 0
        # Ripples from a jump would show as false regions.
        solution = solve(grid, self, damp_all=any(mesh.has_jumps for mesh in grid.mesher.meshes))
        self._record_today(solution)

    def on_step(self, solution: Solution) -> None:
        latest = solution[max(solution)]
        time = float(latest.nodes.times[latest.steps_taken])
        if self._profile_times.take(time):
            self.profiles.append(self._profile(solution, time))
        if latest.steps_taken == 0:
            return
        self._steps += 1
        if self._steps % self._stride == 0 or time == 0:
            spread = deviation(self.grid.problem.process, 0.0, latest.nodes.period.end - time)
            for (regime, chooser), record in self.records.items():
                if regime in solution and chooser in solution[regime].exercise.obstacles:
                    record.add_step(self._line(solution[regime], time).seen_by(chooser), spread)

    def on_choice(self, nodes: MovingMesh, date: float, spots: Array, choice: Choice) -> None:
        problem, column, barriers = self.grid.problem, self.grid.column, nodes.layout.barriers
        right = choice.right
        assert right is not None and right.chooser is not None
        has_rights = bool(problem.timeline.regimes[nodes.regime].rights)
        is_own = right.regime == nodes.regime or (right.case_of is not None and not has_rights)
        is_read_by_steps = right in problem.timeline.rights and not problem.schedule.dividends.get(date)
        if is_own and not is_read_by_steps and (record := self.records.get(Track(nodes.regime, right.chooser))):
            ends = (spots[0] if -1 in barriers else 0.0, spots[-1] if 1 in barriers else math.inf)
            keep_empty = date < problem.expiry and right.chooser not in problem.obstacles[nodes.regime].by_party
            line = Choice(choice.exercise_value[:, column], choice.continuation_value[:, column])
            record.add_date(date, spots, line, ends, keep_empty)

    def _record(self, track: Track) -> BoundaryRecord:
        problem = self.grid.problem
        return BoundaryRecord(
            problem.model.S,
            _RANGE,
            has_flow=problem.timeline.regimes[track.regime].flow is not None or track.chooser == "issuer",
            noise=error_budget.BOUNDARY_NOISE,
            cell_share=error_budget.BOUNDARY_CELL_SHARE,
            jumps=self.grid.mesher.features.obstacle_jumps,
        )

    def _line(self, function: ValueFunction, time: float) -> Slice:
        """The solution on the line of today's variance."""
        column, exercise, barriers = self.grid.column, function.exercise, function.nodes.layout.barriers
        obstacles = {party: obstacle[:, column] for party, obstacle in exercise.obstacles.items()}
        multiplier = np.sum([SIGNS[party] * own[:, column] for party, own in exercise.multipliers.items()], axis=0)
        lower, upper, on_barrier = obstacles.get("holder"), obstacles.get("issuer"), (-1 in barriers, 1 in barriers)
        return Slice(time, function.spots, function.values[:, column], lower, multiplier, on_barrier, upper)

    def _record_today(self, solution: Solution) -> None:
        """Record the rights that are dated today, which no period closes."""
        problem = self.grid.problem
        regimes = {track.regime for track in self.records}.intersection(problem.timeline.regimes_after(-math.inf))
        for function in (solution[regime] for regime in regimes if regime in solution):
            spots = function.spots
            rules = across_date(problem.timeline, 0.0, on=AtState(self.grid.state(spots, 0.0)))
            value_after = partial(_values_in, solution, spots, 4)
            roll_back(rules, function.nodes.regime, value_after, partial(self._choose_today, function))

    def _choose_today(self, function: ValueFunction, right: Rule, exercise: Values, continuation: Values) -> Values:
        zeros = self.grid.zeros(function.spots)
        self.on_choice(function.nodes, 0.0, function.spots, Choice(zeros + exercise, zeros + continuation, right))
        return np.maximum(exercise, continuation)

    def _profile(self, solution: Solution, time: float) -> Profile:
        """The value in today's regime, and its exercise value. On a date, kinks are kept by interpolating linearly."""
        grid, problem = self.grid, self.grid.problem
        function = solution.get(problem.timeline.initial, solution[max(solution)])
        half_width = min(PROFILE_DEVIATIONS * problem.scale + 0.02, 1.0)
        spots = problem.model.S * np.exp(half_width * np.linspace(-1, 1, PROFILE_POINTS))
        here = AtState(grid.state(spots, function.time))
        rules = across_date(problem.timeline, 0.0, on=here) if time == 0 else []
        points = 4 if function.steps_taken else 2
        regime = problem.timeline.initial if time == 0 else function.nodes.regime
        values = roll_back(rules, regime, partial(_values_in, solution, spots, points))
        at_v0 = interpolation(grid.variances, np.array([problem.process.v0]), 4)

        def line(surface: Values) -> tuple[float, ...]:
            return tuple(at_v0.of((grid.zeros(spots) + surface).T)[0].tolist())

        obstacle = problem.obstacles[function.nodes.regime].by_party.get("holder")
        offered = line(function.amount(obstacle, spots, function.time)) if obstacle else ()
        exercise = tuple(x if x > 0.5 * NO_OBSTACLE else math.nan for x in offered)
        return Profile(time, tuple(spots.tolist()), line(values), None if np.isnan(exercise).all() else exercise)


def _values_in(solution: Solution, spots: Array, points: int, regime: int) -> Values:
    """A regime's values; 0 if the contract cannot get there."""
    return solution[regime].at(spots, points) if regime in solution else 0.0
