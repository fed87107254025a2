"""The exercise boundary in the spot, with the continuous state held at today's value.

It comes from grids of their own, which hold a band of spots at that state at all times.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from dslprice.plugin import Array, BoundaryPoint, Rule, Values
from dslprice_engines.pde.common.boundary_record import BOUNDARY_TIMES, BoundaryRecord
from dslprice_engines.pde.common.exercise_boundary import Track, exercise_boundary, regime_notes, tracks_of
from dslprice_engines.pde.common.obstacles import SIGNS
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.boundary_grid import MOST_TRACKS
from dslprice_engines.pde.path_dependent import error_budget
from dslprice_engines.pde.path_dependent.coordinates import name_of
from dslprice_engines.pde.path_dependent.domain import Range
from dslprice_engines.pde.path_dependent.hierarchy import WORK_LIMIT, Hierarchy
from dslprice_engines.pde.path_dependent.mesher import Period
from dslprice_engines.pde.path_dependent.problem import Point, Problem, Reader
from dslprice_engines.pde.path_dependent.rollback import EXPIRED, Solution, inside, obstacle

_BAND = 4.0
"""Edges are sought within so many deviations of today's spot."""


def boundary(problem: Problem) -> tuple[tuple[BoundaryPoint, ...], list[str]]:
    """Each party's boundary in each regime, and notes on them."""
    timeline, spot = problem.timeline, problem.model.S
    reach = _BAND * math.sqrt(problem.volatility.total_variance(0.0, timeline.expiry))
    band = Range(spot * math.exp(-reach), spot * math.exp(reach))
    hierarchy = Hierarchy(problem, band)
    records = [_Recorder(hierarchy, level, reach).records for level in hierarchy.levels(WORK_LIMIT / 10)[-3:]]
    memory = [f"{name_of(variable)}={value:.6g}" for variable, value in problem.memory(problem.state_today).items()]
    points: list[BoundaryPoint] = []
    for track in records[0]:
        state = ", ".join([timeline.regimes[track.regime].name] * bool(timeline.reachable) + memory)
        found = exercise_boundary(*(by_track[track] for by_track in records)).points
        points += [attrs.evolve(point, chooser=track.chooser, state=state) for point in found]
    note = f"the boundary holds while {' and '.join(memory)}, and is sought from S={band.low:.4g} to {band.high:.4g}"
    return tuple(points), [note, *regime_notes(timeline)]


class _Recorder:
    """Solves one grid, and records its stopping regions."""

    def __init__(self, hierarchy: Hierarchy, level: int, reach: float) -> None:
        self._problem = problem = hierarchy.problem
        self.records = {
            track: BoundaryRecord(
                problem.model.S,
                reach,
                has_flow=problem.timeline.regimes[track.regime].flow is not None or track.chooser == "issuer",
                noise=error_budget.BESIDE_BREAK,
                cell_share=error_budget.EDGE_CELL_SHARE,
                jumps=(),
            )
            for track in tracks_of(problem.timeline)[:MOST_TRACKS]
        }
        self._stride = max(sum(period.steps for period in hierarchy.periods) // BOUNDARY_TIMES, 1) * 2**level
        self._steps = 0
        self._add_date(problem.timeline.expiry, hierarchy.periods[-1].spots.nodes(2**level), EXPIRED)
        hierarchy.solve(level, observer=self._observe)

    def _observe(self, time: float, period: Period, solution: Solution) -> None:
        self._steps += 1
        if time == period.extent.start:
            self._add_date(time, solution.grid.spots.nodes, solution)
        if time == 0 or self._steps % self._stride == 0:
            deviation = math.sqrt(self._problem.volatility.total_variance(time, period.extent.end))
            for track, record in self.records.items():
                if track.regime in solution.values and self._has_obstacle(track):
                    record.add_step(self._slice(track, time, solution), deviation)

    def _has_obstacle(self, track: Track) -> bool:
        return any(right.chooser == track.chooser for right in self._problem.timeline.regimes[track.regime].rights)

    def _slice(self, track: Track, time: float, solution: Solution) -> Slice:
        """The solution along the spot, in the chooser's own values."""
        problem, sign, nodes = self._problem, SIGNS[track.chooser], solution.grid.spots.nodes
        moment = problem.schedule.just_after(time)
        part = inside(problem, track.regime, moment, nodes)
        at = Point(nodes[part, None], problem.state_today)
        values = sign * solution.value(track.regime, at)[:, 0]
        exercise = sign * _column(obstacle(problem, track.regime, moment, at, solution, -int(sign)), nodes[part])
        binds = values - exercise <= error_budget.BESIDE_BREAK * np.abs(exercise)
        on_barrier = (part.start > 0 or nodes[0] == problem.unit, part.stop < nodes.size or nodes[-1] == problem.unit)
        return Slice(time, nodes[part], np.where(binds, exercise, values), exercise, binds.astype(float), on_barrier)

    def _add_date(self, date: float, spots: Array, later: Solution) -> None:
        """Record the rights of a date, with the state as they read it: after the date's fixings."""
        problem, timeline = self._problem, self._problem.timeline
        time = max(problem.schedule.just_before(date), 0.0)
        for track, record in self.records.items():
            is_early = date < timeline.expiry
            if track.regime not in timeline.regimes_after(math.nextafter(date, -1.0)):
                continue
            levels = [float(problem.level(track.regime, side, time, problem.state_today)) for side in (-1, 1)]
            for statistic in problem.statistics:  # A spot beyond an extreme would have moved it.
                if statistic.direction and (statistic.is_fixed_on(date) or statistic.is_running(date)):
                    side, extreme = statistic.direction > 0, problem.value_today(statistic.path)
                    levels[side] = min(levels[side], extreme) if side else max(levels[side], extreme)
            within = spots[(levels[0] <= spots) & (spots <= levels[1])]
            for choice in (
                self._choices(track, date, within, later) if is_early or not self._has_obstacle(track) else ()
            ):
                record.add_date(date, within, choice, (max(levels[0], 0.0), levels[1]), is_early)

    def _choices(self, track: Track, date: float, spots: Array, later: Solution) -> list[Choice]:
        choices = []

        def choose(right: Rule, exercise: Values, continuation: Values) -> Values:
            if right.chooser == track.chooser:
                choices.append(Choice(_column(exercise, spots), _column(continuation, spots)))
            return np.maximum(exercise, continuation)

        if spots.size > 1:
            at = Point(spots[:, None], self._problem.state_today)
            self._problem.before_date(date, track.regime, at, later.value, Reader(choose=choose), fixes=False)
        return choices


def _column(values: Values, spots: Array) -> Array:
    return np.broadcast_to(values, (spots.size, 1))[:, 0]
