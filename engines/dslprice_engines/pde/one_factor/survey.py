"""Stopping boundaries, and snapshots of the value for profiles.

A price needs only the spots that today's can reach, but a boundary may lie far from them. So these come from a grid of
their own, which is far wider, and which is crowded where a first, coarse solution puts the edges.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dslprice.plugin import BoundaryPoint, variables
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.boundary_record import BoundaryRecord
from dslprice_engines.pde.common.exercise_boundary import Boundary, exercise_boundary
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.crowding import Focus
from dslprice_engines.pde.one_factor.dates import value_before
from dslprice_engines.pde.one_factor.ladder import WORK_LIMIT, Ladder
from dslprice_engines.pde.one_factor.problem import LIVE, Problem
from dslprice_engines.pde.one_factor.reach import Reach
from dslprice_engines.pde.one_factor.solution import Scheme, Watcher

Array = np.ndarray

RANGE = math.log(1e4)
"""Edges are looked for within this distance of the spot, in logs."""
_SETTLED = 1.5e-3
"""Refining goes on until today's errors are below this share of their edges."""
_NEARLY_SETTLED = 2e-3
"""Between two grids that both reach this today, the later times decide."""
_SETTLED_LATER = 5e-3
_MOST_TIMES = 0.8
"""It also goes on until at this share of the times the errors are below `_SETTLED_LATER`, if that is cheap."""
_LATER = (0.25, 0.5, 0.75, 0.9, 0.99)
"""The shares of the contract's life whose edges draw nodes, besides today's."""
_CELL_SHARE = 0.05
"""What smooth pasting leaves of an edge's error that depends on its place in the cell, in cells."""
_PACE = 4
"""An edge's place is more sensitive to the time step than a price is."""
_TIMES = 48
_PROFILES = (0.75, 0.5, 0.25)
"""The shares of the contract's life at which profiles are taken, besides today and expiry."""


class Survey(Watcher):
    """The stopping regions through time, and the solution at a few times, from one rung of a ladder."""

    def __init__(self, ladder: Ladder, rung: int, times: int = _TIMES) -> None:
        self.problem = problem = ladder.problem
        self.spot = math.exp(ladder.reach.centre)
        kinks = (kink for stop in problem.stops for kink in problem.kinks(stop, 0.0, _span(ladder.reach)))
        jumps = [kink.spot for kink in kinks if kink.jump]
        self.found = BoundaryRecord(
            self.spot,
            RANGE,
            has_flow=bool(problem.costs),
            noise=ladder.scheme.allowance,
            cell_share=_CELL_SHARE,
            jumps=jumps,
        )
        self.checked = Boundary((), {0.0: math.inf})
        """The boundary with its errors, once it has been compared with the two rungs below."""
        self.snapshots: list[list[Slice]] = []
        self._stride = max(round((ladder.layout.steps if ladder.layout else 1) * ladder.pace / times), 1) * 2**rung
        self._count, self._due = 0, [share * problem.horizon for share in _PROFILES]
        today = ladder.run(rung, problem, self).slices
        self.snapshots.append(today)
        self._add_step(today[LIVE])
        if 0.0 in problem.events:
            choices: list[Choice] = []
            value_before(problem, 0.0, today, LIVE, today[LIVE].spots, choices)
            self.date(0.0, today[LIVE].spots, choices)

    def steps(self, times: Array, first: int, slices: Callable[[int], list[Slice]]) -> None:
        for k, time in enumerate(times[first:].tolist(), first):
            self._count += 1
            if self._due and 0 < time <= self._due[0]:
                self.snapshots.append(slices(k))
                self._due = [due for due in self._due if due < time]
            if self.problem.stops and self._count % self._stride == 0 and time > 0:
                self._add_step(slices(k)[LIVE])

    def _add_step(self, live: Slice) -> None:
        date = next((date for date in self.problem.dates if date > live.time), None)
        variance = math.inf if date is None else self.problem.model.variance(live.time, date)
        self.found.add_step(live, math.sqrt(variance))

    def date(self, date: float, spots: Array, choices: list[Choice]) -> None:
        problem, early = self.problem, date < self.problem.expiry
        if early or not problem.stops:
            low, high = (problem.barrier(LIVE, side, problem.just(date, -1)) for side in (0, 1))
            for choice in choices:
                self.found.add_date(date, spots, choice, (low, high), keep_empty=early and not problem.stops)

    def edges(self, share: float = 0.0) -> list[float]:
        """The first edges from this share of the contract's life on."""
        found = (self.found.edges(time) for time in self.found.times if time >= share * self.problem.horizon)
        return next(found, []) if self.problem.stops else next(filter(None, found), [])

    @property
    def doubt(self) -> float:
        """The largest relative error of today's edges, or of the first date's if the holder may stop only on dates."""
        errors = self.checked.relative_errors
        return errors[0.0] if self.problem.stops else next(filter(None, errors.values()), 0.0)

    @property
    def later_doubt(self) -> float:
        """The relative error within which the edges lie at most times."""
        errors = sorted(self.checked.relative_errors.values())
        return errors[int(_MOST_TIMES * len(errors))]

    def boundary(self) -> tuple[BoundaryPoint, ...]:
        return self.checked.points


def survey(problem: Problem, spot: float, scheme: Scheme, least: int) -> Survey:
    """Refine until today's edges have settled, and at least to rung `least`.

    An edge that belongs to the stop amount stands still, and one that belongs to the payoff moves with the forward.
    Where the drift is strong each needs nodes that do likewise, so if one kind fails the other is tried.
    """
    centre, scheme = math.log(spot), scheme._replace(monotone=True)
    problem = problem.with_model(problem.model)  # It must forget its kinks, which were sought only near the spot.
    reach = Reach(problem, centre, RANGE)
    if problem.horizon == 0 or reach.travel(problem.dates) < 2:
        return _refined(reach, scheme, False, least)
    rides = all("S" not in variables(stop.amount) for stop in problem.stops)
    wider = RANGE + min(abs(math.log(problem.model.growth(0.0, problem.horizon))), 20.0)
    found = _refined(Reach(problem, centre, wider), scheme, rides, least)
    if found.doubt <= _SETTLED:
        return found
    other = _refined(Reach(problem, centre, wider), scheme, not rides, least)
    return min(found, other, key=lambda one: (max(one.doubt, _NEARLY_SETTLED), one.later_doubt))


def _span(reach: Reach) -> tuple[float, float]:
    return math.exp(reach.centre - RANGE), math.exp(reach.centre + RANGE)


def _refined(reach: Reach, scheme: Scheme, rides: bool, least: int) -> Survey:
    width = min(max(reach.deviation(min(reach.problem.expiry, 1e3)), 1e-4), 0.5)
    problem = reach.problem
    kinks = problem.date_kinks(problem.horizon, _span(reach))[:2] if problem.stops and not rides else []
    own = [
        Concentration(reach.centre, 2 * width, 0.25),
        *(Concentration(math.log(kink.spot), 0.3 * width, 0.2) for kink in kinks),
    ]
    latest = Survey(Ladder(reach, Scheme(monotone=True), Focus(own, rides), pace=_PACE), 1, times=8)
    for _ in range(4):  # An edge found in a wide cell can be off by more than the width of the crowd put on it.
        aims = np.log(latest.edges()[:4]).tolist()
        crowds = [*own, *(Concentration(x, 0.3 * width, 0.7) for x in aims)]
        for share in () if rides else _LATER:
            spread = width * math.sqrt(1 - share)
            crowds += [Concentration(math.log(x), spread, 0.15) for x in latest.edges(share)[-2:]]
        ladder = Ladder(reach, scheme, Focus(crowds, rides), pace=_PACE)
        latest = Survey(ladder, 1)
        if all(any(abs(math.log(x) - aim) < 0.3 * width for aim in aims) for x in latest.edges()[:4]):
            break
    rung, limit = 1, WORK_LIMIT / (10 if scheme.allowance == 0 else 100)
    grids = [Survey(ladder, 0).found, latest.found]
    while True:
        rung += 1
        latest = Survey(ladder, rung)
        grids.append(latest.found)
        latest.checked = exercise_boundary(*grids[-3:])
        work = ladder.work(rung + 1)
        for_today = (rung < least or latest.doubt > _SETTLED) and work <= limit
        if not (for_today or (latest.later_doubt > _SETTLED_LATER and work <= limit / 2)):
            return latest
