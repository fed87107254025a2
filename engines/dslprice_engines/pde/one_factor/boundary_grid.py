"""The exercise boundary, and snapshots of the value for profiles, from grids of their own.

A price needs only the spots that today's can come to, but a boundary may lie far from them. So these grids are far
wider, and are concentrated where a first, coarse solution puts the edges. Their widths and weights are empirical.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from dslprice.plugin import Array, BoundaryPoint, variables
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.boundary_record import BOUNDARY_TIMES, BoundaryRecord
from dslprice_engines.pde.common.exercise_boundary import (
    EDGE_WIDTH,
    MOST_EDGES,
    MOST_TRACKS,
    Boundary,
    Track,
    concentrations_at,
    exercise_boundary,
    labelled_points,
    tracks_of,
)
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.common.profiles import ProfileTimes
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.concentrations import CustomMesh
from dslprice_engines.pde.one_factor.domain import Band, Domain
from dslprice_engines.pde.one_factor.hierarchy import WORK_LIMIT, Hierarchy
from dslprice_engines.pde.one_factor.known_kinks import date_kinks, rule_kinks
from dslprice_engines.pde.one_factor.local_domain import domain_of
from dslprice_engines.pde.one_factor.moving_mesh import MILD_DRIFT
from dslprice_engines.pde.one_factor.problem import Problem, Span
from dslprice_engines.pde.one_factor.solution import Method, SorSettings
from dslprice_engines.pde.one_factor.step_conditions import interpolant, value_before

LONGEST_LIFE = 1e3
"""In years: it stands for no expiry where a deviation is needed."""
ACCEPTABLE = 2e-3
"""A larger relative error of today's edges gets a note."""
_TOLERANCE = 1.5e-3
"""Refining goes on until today's errors are below this share of their edges."""
_LATER_TOLERANCE = 5e-3
_MOST_TIMES = 0.8
"""It also goes on until at this share of the times the errors are below `_LATER_TOLERANCE`, if that is cheap."""
_RANGE = math.log(1e4)
"""Edges are looked for within this distance of the spot, in logs."""
_LARGEST_GROWTH = 20.0
"""The most, in logs, by which a strong drift widens that range."""
_LATER_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)
"""The shares of the contract's life whose edges draw nodes, besides today's."""
_TIME_FACTOR = 4
"""An edge's place is more sensitive to the time step than a price is."""
_ATTEMPTS = 4
"""An edge found in a wide cell can miss the concentration that is put on it, and is then sought again."""


class BoundaryGrid:
    """One level's stopping regions at about so many `times`, and its solution at a few. It is its own step observer."""

    def __init__(self, hierarchy: Hierarchy, level: int, times: int = BOUNDARY_TIMES) -> None:
        self.domain = hierarchy.domain
        self._problem = problem = hierarchy.problem
        noise = hierarchy.method.sor.allowance if hierarchy.method.sor else 0.0
        self.records = {track: self._record(track, noise) for track in tracks_of(problem.timeline)[:MOST_TRACKS]}
        self.snapshots: list[dict[int, Slice]] = []
        """The solution at the profiles' times before expiry, ending with today's."""
        self._profile_times = ProfileTimes(problem.horizon, len(problem.timeline.regimes))
        self._profile_times.take(problem.horizon)
        coarsest_steps = (hierarchy.mesher.steps if hierarchy.mesher else 1) * hierarchy.time_factor(0)
        self._stride = max(round(coarsest_steps / times), 1) * 2**level  # So that all levels record the same times.
        self._steps_taken = 0

        solution = hierarchy.solve(level, problem, observer=self)
        today = solution.slices
        self.snapshots.append(today)
        self._add_step(today)
        if 0.0 in problem.timeline.dated:
            for regime in {track.regime for track in self.records} & {*problem.timeline.regimes_after(-math.inf)}:
                spots = solution.typical(regime).spots
                self.on_date(regime, 0.0, spots, value_before(problem, 0.0, interpolant(today), regime, spots)[1])

    def on_step(self, time: float, slices: Callable[[], dict[int, Slice]]) -> None:
        self._steps_taken += 1
        if time > 0 and self._profile_times.take(time):
            self.snapshots.append(slices())
        if time > 0 and self._problem.all_obstacles and self._steps_taken % self._stride == 0:
            self._add_step(slices())

    def on_date(self, regime: int, date: float, spots: Array, choices: list[Choice]) -> None:
        problem = self._problem
        is_early = date < problem.expiry
        for choice in choices:
            right = choice.right
            assert right is not None and right.chooser is not None
            track = Track(regime, right.chooser)
            is_own = right.regime == regime or (
                right.case_of is not None and not problem.timeline.regimes[regime].rights
            )
            if is_own and track in self.records and (is_early or not self.has_obstacle(track)):
                time = max(problem.schedule.just_before(date), 0.0)
                low, high = (float(problem.barrier(regime, direction, time)) for direction in DIRECTIONS)
                keep_empty = is_early and not self.has_obstacle(track)
                self.records[track].add_date(date, spots, choice, (low, high), keep_empty)

    def has_obstacle(self, track: Track) -> bool:
        """Whether the track's right holds at any time, and not on dates alone."""
        return track.chooser in self._problem.obstacles[track.regime].by_party

    def log_edges(self, share: float = 0.0) -> list[float]:
        """The logs of the first edges from this share of the contract's life on, track by track."""
        edges: list[float] = []
        for track, record in self.records.items():
            by_time = (record.edges(time) for time in record.times if time >= share * self._problem.horizon)
            edges += next(by_time if self.has_obstacle(track) else filter(None, by_time), [])
        return [math.log(edge) for edge in dict.fromkeys(edges)]

    def _record(self, track: Track, noise: float) -> BoundaryRecord:
        problem = self._problem
        obstacle = problem.obstacles[track.regime].by_party.get(track.chooser)
        kinks = rule_kinks(problem, obstacle, problem.schedule.just_after(0.0), _span(self.domain)) if obstacle else []
        return BoundaryRecord(
            math.exp(self.domain.centre),
            _RANGE,
            has_flow=problem.timeline.regimes[track.regime].flow is not None or track.chooser == "issuer",
            noise=noise,
            cell_share=error_budget.EDGE_CELL_SHARE,
            jumps=[kink.spot for kink in kinks if kink.jump],
        )

    def _add_step(self, slices: dict[int, Slice]) -> None:
        for (regime, chooser), record in self.records.items():
            if (solution := slices.get(regime)) is not None:
                date = next((date for date in self._problem.schedule.dates if date > solution.time), None)
                deviation = math.inf if date is None else self.domain.deviation(date, solution.time)
                record.add_step(solution.seen_by(chooser), deviation)


class RefinedBoundary(NamedTuple):
    """The exercise boundaries, and the finest grid that they came from."""

    boundaries: dict[Track, Boundary]
    grid: BoundaryGrid

    @property
    def error_today(self) -> float:
        """The largest relative error of today's edges, or of the first date's where a right holds only on dates."""
        by_track = ((self.grid.has_obstacle(track), one.relative_errors) for track, one in self.boundaries.items())
        firsts = (errors[0.0] if anytime else next(filter(None, errors.values()), 0.0) for anytime, errors in by_track)
        return max(firsts, default=0.0)

    @property
    def error_later(self) -> float:
        """The relative error within which the edges lie at most times."""
        errors = sorted(error for boundary in self.boundaries.values() for error in boundary.relative_errors.values())
        return errors[int(_MOST_TIMES * len(errors))] if errors else 0.0

    @property
    def points(self) -> tuple[BoundaryPoint, ...]:
        """All the boundaries, track after track, each with its chooser and state."""
        return labelled_points(self.grid.domain.problem, self.boundaries)


def refined_boundary(problem: Problem, spot: float, sor: SorSettings | None, least_level: int) -> RefinedBoundary:
    """Refine until today's edges have settled, and at least to `least_level`.

    An edge that belongs to the obstacle stands still, and one that belongs to the payoff moves with the forward.
    Where the drift is strong each needs nodes that do likewise, so if one kind fails the other is tried.
    """

    def refined(half_width: float, follows_forward: bool) -> RefinedBoundary:
        domain = domain_of(problem, Band(math.log(spot), half_width))
        return _refine(*_concentrated(domain, Method(sor=sor, monotone=True), follows_forward), least_level)

    if (
        problem.horizon == 0
        or domain_of(problem, Band(math.log(spot), _RANGE)).travel(problem.schedule.dates) < MILD_DRIFT
    ):
        return refined(_RANGE, follows_forward=False)
    wider = _RANGE + min(abs(math.log(problem.model.growth(0.0, problem.horizon))), _LARGEST_GROWTH)
    is_obstacle_flat = all("S" not in variables(rule.amount) for rule in problem.all_obstacles)
    first = refined(wider, follows_forward=is_obstacle_flat)
    if first.error_today <= _TOLERANCE:
        return first
    second = refined(wider, follows_forward=not is_obstacle_flat)
    return min(first, second, key=lambda one: (max(one.error_today, ACCEPTABLE), one.error_later))


def _span(domain: Domain) -> Span:
    return math.exp(domain.centre - _RANGE), math.exp(domain.centre + _RANGE)


def _concentrated(domain: Domain, method: Method, follows_forward: bool) -> tuple[Hierarchy, BoundaryGrid]:
    """A hierarchy whose nodes gather at the edges, and its level 1."""
    problem = domain.problem
    width = min(max(domain.deviation(min(problem.expiry, LONGEST_LIFE)), 1e-4), 0.5)

    def hierarchy_with(method: Method, concentrations: list[Concentration]) -> Hierarchy:
        return Hierarchy(domain, method, custom=CustomMesh(concentrations, follows_forward), time_factor=_TIME_FACTOR)

    fixed = [Concentration(domain.centre, 2 * width, 0.25)]
    if problem.timeline.rights and not follows_forward:  # Edges start from the payoff's kinks.
        kinks = date_kinks(problem, problem.horizon, _span(domain))[:2]
        fixed += concentrations_at([math.log(kink.spot) for kink in kinks], width, weight=0.2)
    grid = BoundaryGrid(hierarchy_with(Method(monotone=True), fixed), 1, times=8)
    for _ in range(_ATTEMPTS):
        aims = concentrations_at(grid.log_edges(), width, weight=0.7)
        later = [
            Concentration(x, width * math.sqrt(1 - share), 0.15)
            for share in (() if follows_forward else _LATER_SHARES)
            for x in grid.log_edges(share)[-2:]
        ]
        hierarchy = hierarchy_with(method, fixed + aims + later)
        grid = BoundaryGrid(hierarchy, 1)
        if all(any(abs(x - aim.centre) < EDGE_WIDTH * width for aim in aims) for x in grid.log_edges()[:MOST_EDGES]):
            break
    return hierarchy, grid


def _refine(hierarchy: Hierarchy, first_level: BoundaryGrid, least_level: int) -> RefinedBoundary:
    work_limit = WORK_LIMIT / (10 if hierarchy.method.sor is None else 100)
    records = [BoundaryGrid(hierarchy, 0).records, first_level.records]
    for level in count(2):
        grid = BoundaryGrid(hierarchy, level)
        records.append(grid.records)
        boundaries = {track: exercise_boundary(*(some[track] for some in records[-3:])) for track in grid.records}
        found = RefinedBoundary(boundaries, grid)
        work = hierarchy.work(level + 1)
        for_today = (level < least_level or found.error_today > _TOLERANCE) and work <= work_limit
        for_later = found.error_later > _LATER_TOLERANCE and work <= work_limit / 2
        if not (for_today or for_later):
            break
    return found
