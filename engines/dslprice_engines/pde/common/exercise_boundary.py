"""The exercise boundary with an error for each edge, from three grids whose cells and steps halve in turn.

Where stopping gains little over the continuation value, a grid's error can open a false continuation region, or hold a
false stopping region. So a continuation region counts only if the value's excess over the obstacle in it converges,
and is filled in if refining shrinks that excess as it would an error. A time that is still unresolved is left out.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np

from dslprice.plugin import Array, BoundaryPoint, Party, Timeline
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.refinement import Bounded, richardson
from dslprice_engines.pde.common import error_budget
from dslprice_engines.pde.common.boundary_record import BoundaryRecord, Regions
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.common.routes import Routes
from dslprice_engines.pde.common.stopping_regions import Flags, Interval, runs, stopped_nodes

MOST_EDGES = 4
"""A boundary's own grid is concentrated at no more of today's edges than this."""
MOST_TRACKS = 12
"""No more boundaries than this are found, for different states and choosers."""
EDGE_WIDTH = 0.3
"""The width of such a concentration, in standard deviations of the log return."""


class Boundary(NamedTuple):
    """An exercise boundary, and how well it is known."""

    points: tuple[BoundaryPoint, ...]
    """Today, every date, and those other times at which the regions are resolved."""
    relative_errors: dict[float, float]
    """At every time, the largest error as a share of its edge; infinite where the regions are not resolved."""


def concentrations_at(edges: Sequence[float], deviation: float, weight: float = 1.0) -> list[Concentration]:
    """Where a boundary's own grid gathers nodes, given today's `edges` on a coarse one, in the mesh's coordinate."""
    return [Concentration(edge, EDGE_WIDTH * deviation, weight) for edge in edges[:MOST_EDGES]]


def regime_of_boundary(timeline: Timeline) -> int:
    """The regime whose exercise boundary is reported: the latest in which the holder has a right."""
    return max((rule.regime for rule in timeline.rules() if rule.is_right), default=timeline.initial)


class Track(NamedTuple):
    """One exercise boundary of several."""

    regime: int
    chooser: Party


def tracks_of(timeline: Timeline) -> list[Track]:
    """Each party's boundary in each state in which it can choose, with the states that can be reached soonest first.

    On a date, the state is the one in which the contract comes to it.
    """
    if not timeline.reachable:
        choosers = {rule.chooser for rule in timeline.rules()}
        return [Track(regime_of_boundary(timeline), party) for party in SIGNS if party in choosers]
    routes, found = Routes(timeline), []
    for (_, regimes), (date, _) in pairwise([*timeline.reachable, (math.inf, ())]):
        for regime in sorted(regimes, key=lambda regime: (regime != timeline.initial, -regime)):
            choosers = {rule.chooser for rule in (*timeline.regimes[regime].rights, *routes.on_date(date, [regime]))}
            found += [Track(regime, party) for party in SIGNS if party in choosers]
    return list(dict.fromkeys(found))


def labelled_points(problem: GridProblem[Any], boundaries: Mapping[Track, Boundary]) -> tuple[BoundaryPoint, ...]:
    """All the boundaries, track after track, each with its chooser and state."""
    timeline, numeraire = problem.timeline, problem.numeraire
    today = {*timeline.regimes_after(-math.inf), *timeline.regimes_after(0.0)}
    fixing = [f"{numeraire.kept.name}={numeraire.today:.6g}"] if numeraire else []
    found: list[BoundaryPoint] = []
    for (regime, chooser), boundary in boundaries.items():
        state = ", ".join([timeline.regimes[regime].name, *fixing] if timeline.reachable else fixing) or None
        points = boundary.points if regime in today or not found else boundary.points[1:]
        found += [attrs.evolve(point, chooser=chooser, state=state) for point in points]
    return tuple(found) or (BoundaryPoint(0.0, ()),)


def regime_notes(timeline: Timeline) -> list[str]:
    """What the user must know if the boundary is not that of today's regime, or if some are left out."""
    if (count := len(tracks_of(timeline))) > MOST_TRACKS:
        return [f"of {count:,} boundaries, those of the {MOST_TRACKS} states reached soonest are given"]
    if timeline.reachable or regime_of_boundary(timeline) == timeline.initial:
        return []
    return ["the stopping boundary is the one that holds once the contract has started"]


def exercise_boundary(coarse: BoundaryRecord, middle: BoundaryRecord, fine: BoundaryRecord) -> Boundary:
    """The finest grid's boundary, extrapolated, with the errors that the other two show."""
    points = []
    relative_errors = {}
    for time in fine.times:
        point, relative_errors[time] = _point(time, coarse, middle, fine)
        if relative_errors[time] < math.inf or time == 0 or time in fine.dates:
            points.append(point)
    return Boundary(tuple(points), relative_errors)


class _Excess(NamedTuple):
    """The value less the obstacle at the finest grid's nodes, on that grid and on the one before."""

    spots: Array
    obstacle: Array
    stopped: Flags
    fine: Array
    coarser: Array

    def extent(self, first: int, last: int) -> Interval:
        """The spots that these nodes stand for, out to the next node on either side."""
        return self.spots[max(first - 1, 0)], self.spots[min(last + 1, self.spots.size - 1)]


def _excess(time: float, middle: BoundaryRecord, fine: BoundaryRecord) -> _Excess | None:
    finer, coarser = fine.steps.get(time), middle.steps.get(time)
    if finer is None or coarser is None or finer.obstacle is None or coarser.obstacle is None:
        return None
    is_offered = finer.obstacle > NO_OBSTACLE
    interpolated = np.interp(finer.spots, coarser.spots, coarser.values - coarser.obstacle)
    own = finer.values - finer.obstacle
    # Beside the end of a right's range, the coarser grid's excess is interpolated from where the right does not hold.
    is_known = is_offered & (interpolated < math.sqrt(-NO_OBSTACLE))
    return _Excess(finer.spots, finer.obstacle, stopped_nodes(finer), own, np.where(is_known, interpolated, own))


def _point(
    time: float, coarse: BoundaryRecord, middle: BoundaryRecord, fine: BoundaryRecord
) -> tuple[BoundaryPoint, float]:
    """The regions at one time, and their largest relative error. What is not resolved has an infinite error."""
    excess = _excess(time, middle, fine)
    filled, unresolved = _false_continuation(excess, fine) if excess else (None, [])
    found = fine.regions(time, filled)
    on_middle = middle.regions(time).intervals
    on_coarse = coarse.regions(time).intervals
    unresolved += [interval for interval in found.intervals if not _overlaps(interval, on_middle, found.resolution)]
    for kink in fine.convex_kinks(time):  # A continuation region thinner than a cell has been missed.
        unresolved += [(low, high) for low, high in found.intervals if low < kink < high]

    edges, errors = [], []
    for interval in found.intervals:
        for side, edge in enumerate(interval):
            resolution = found.resolution.get(edge, 0.0)
            limit, error = _extrapolated(edge, (i[side] for i in on_middle), (i[side] for i in on_coarse))
            is_lost = error > edge or any(low - resolution <= edge <= high + resolution for low, high in unresolved)
            edges.append(limit)
            errors.append(math.inf if is_lost else error + resolution)
    if edges != sorted(edges):  # Extrapolation has made edges cross.
        edges = [edge for interval in found.intervals for edge in interval]
    edges = [float(f"{edge:.13g}") for edge in edges]  # An edge on a barrier is then the level as it was written.
    stop = tuple((low, high if high < math.inf else None) for low, high in zip(edges[::2], edges[1::2], strict=True))
    point = BoundaryPoint(time, stop, tuple(zip(errors[::2], errors[1::2], strict=True)))

    has_vanished = any(not _overlaps(interval, found.intervals, found.resolution) for interval in on_middle)
    if math.inf in errors or has_vanished or (excess and _may_hide_a_region(excess, fine, found)):
        return point, math.inf
    return point, max((error / edge for edge, error in zip(edges, errors, strict=True) if edge), default=0.0)


def _false_continuation(excess: _Excess, record: BoundaryRecord) -> tuple[Flags, list[Interval]]:
    """The nodes at which only the grid's error keeps the holder waiting, and the intervals where that may be so."""
    filled = np.zeros(excess.spots.size, bool)
    unresolved = []
    for first, last in runs(~excess.stopped):
        nodes = slice(first, last + 1)
        if not (record.has_flow or excess.obstacle[nodes].any()):  # Stopping would gain nothing.
            continue
        fine, coarser = excess.fine[nodes].max(), excess.coarser[nodes].max()
        if fine < record.noise or fine < error_budget.VANISHING_EXCESS * coarser:
            filled[nodes] = True
        elif abs(fine - coarser) > error_budget.CONVERGED_EXCESS * fine:
            unresolved.append(excess.extent(first, last))
    return filled, unresolved


def _may_hide_a_region(excess: _Excess, record: BoundaryRecord, found: Regions) -> bool:
    """Whether, away from the regions found, there is something to stop for and the excess over it is mostly error."""
    suspect = excess.fine < error_budget.VANISHING_EXCESS * excess.coarser
    suspect &= excess.obstacle > error_budget.CLEAR_GAIN * record.spot
    suspect &= (record.span[0] < excess.spots) & (excess.spots < record.span[1])
    return any(not _overlaps(excess.extent(*run), found.intervals, found.resolution) for run in runs(suspect))


def _extrapolated(edge: float, on_middle: Iterable[float], on_coarse: Iterable[float]) -> Bounded:
    """An edge's limit and error, from the edges on the same side of the two coarser grids' regions.

    The last change can vanish by luck, so the one before it counts too, shrunk at second order.
    """
    if not 0 < edge < math.inf:
        return Bounded(edge, 0.0)
    previous = _nearest(on_middle, edge)
    if previous is None:
        return Bounded(edge, math.inf)
    first = _nearest(on_coarse, previous)
    change = abs(edge - previous)
    error = error_budget.UNCONFIRMED_CHANGE * change if first is None else max(change, abs(previous - first) / 2**2)
    limit = richardson(previous, edge, 2) if change < error_budget.REGULAR_CHANGE * edge else edge
    return Bounded(limit, error_budget.BOUNDARY_SAFETY * error + error_budget.ROUNDING * edge)


def _nearest(edges: Iterable[float], spot: float) -> float | None:
    return min((edge for edge in edges if 0 < edge < math.inf), key=lambda edge: abs(edge - spot), default=None)


def _overlaps(interval: Interval, others: Sequence[Interval], resolution: dict[float, float]) -> bool:
    """Whether a region overlaps any of another grid's, to within the resolution of the edges."""
    return any(
        max(interval[0], other[0]) - min(interval[1], other[1])
        <= max(resolution.get(edge, 0.0) for edge in (*interval, *other))
        for other in others
    )
