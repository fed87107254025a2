"""The exercise boundary with an error for each edge, from three grids whose cells and steps halve in turn.

Where stopping gains little over the continuation value, a grid's error can open a false continuation region, or hold a
false stopping region. So a continuation region counts only if the value's excess over the stop amount in it converges,
and is filled in if refining shrinks that excess as it would an error. A time that is still in doubt is left out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import BoundaryPoint
from dslprice_engines.numerics.refinement import richardson
from dslprice_engines.pde.common.regions import (
    Choice,
    Slice,
    crossings,
    merged,
    runs,
    stopped_nodes,
    stopping_regions,
)

Array = np.ndarray
Interval = tuple[float, float]

_SAFETY = 1.5
"""An edge's error as a multiple of its last change. The change itself would just cover first-order convergence."""
_CROSSING_SHARE = 0.05
"""How far an edge on a date, which is interpolated between two nodes, can be off though the grids agree, in cells."""
_REGULAR = 0.02
"""An edge is extrapolated only if it has moved by less than this share."""
_VANISHING = 0.6
"""An excess that refining cuts to this share or less is the grid's error: at first order it would halve."""
_CONVERGED = 0.5
"""An excess that refining changes by less than this share of itself is real."""
_ROUNDING = 1e-12
"""The noise in values, as a share of the spot, and the least relative error of an edge."""
_CLEAR_GAIN = 1e-9
"""On a date, a smaller gain from stopping than this share of the spot and the amount makes no region."""
_ABRUPT = 10.0
"""The stop amount's slope jumps where it changes this many times more than on either side."""
_LEAST_KINK = 1e-6
"""A smaller change in the stop amount's slope is rounding."""


class Regions(NamedTuple):
    """One grid's stopping regions at one time."""

    intervals: list[Interval]
    resolution: dict[float, float]
    """By edge, the error that comes of its place among the nodes. An edge that is not listed lies on a barrier."""


class GridBoundary:
    """What one grid shows of the exercise boundary, gathered as it is rolled back.

    Edges are sought within `log_range` of the spot. `noise` is what the solver leaves unsolved, as a share of the spot.
    `cell_share` is how far the scheme can misplace an edge within its cell, which comparing grids need not reveal.
    `jumps` are the spots at which the stop amount jumps: an edge on one is exact.
    """

    def __init__(
        self, spot: float, log_range: float, has_costs: bool, *, noise: float, cell_share: float, jumps: Sequence[float]
    ) -> None:
        self.spot, self.has_costs, self.cell_share, self.jumps = spot, has_costs, cell_share, jumps
        self.span = (spot * math.exp(-log_range), spot * math.exp(log_range))
        self.noise = spot * max(noise, _ROUNDING)
        self.steps: dict[float, Slice] = {}
        self._deviations: dict[float, float] = {}
        self.dates: dict[float, Regions] = {}

    @property
    def times(self) -> list[float]:
        return sorted({0.0, *self.steps, *self.dates})

    def add_step(self, known: Slice, deviation: float) -> None:
        """Keep the solution at a time when the holder may stop at any moment.

        `deviation` is that of the log return until the next date: the distance over which its kinks have spread.
        """
        if known.obstacle is not None:
            self._deviations[known.time] = deviation
            self.steps[known.time] = known._replace(
                values=known.values.copy(), obstacle=known.obstacle.copy(), loss=known.loss.copy()
            )

    def add_date(self, date: float, spots: Array, choice: Choice, barriers: Interval, keep_empty: bool) -> None:
        """Keep the regions in which a right on a date is used, between the `barriers` (0 and infinity for none)."""
        changes = crossings(spots, choice, 1e-13 * self.spot)
        edges = [0.0, *changes, math.inf]
        least_gain = self.noise + _CLEAR_GAIN * (self.spot + np.abs(choice.amount))
        clear = choice.amount - choice.waiting > least_gain
        if not (clear.any() or keep_empty):
            return
        found = self.dates.setdefault(date, Regions([], {}))
        found.resolution.update({edge: _CROSSING_SHARE * _cell(spots, edge) for edge in changes})
        for first, last in runs(clear):
            low, high = np.searchsorted(edges, spots[[first, last]]).tolist()
            found.intervals.append((max(edges[low - 1], barriers[0]), min(edges[high], barriers[1])))

    def regions(self, time: float, filled: Array | None = None) -> Regions:
        """The stopping regions at one of `times`, with the `filled` nodes counted as stopping."""
        on_date = self.dates.get(time, Regions([], {}))
        intervals, resolution = list(on_date.intervals), dict(on_date.resolution)
        if (known := self.steps.get(time)) is not None:
            for first, last, low, high in stopping_regions(known, self.has_costs, filled):
                # On a barrier itself the holder takes the better of two amounts, which is not a region.
                if first < last or 0 < first < known.spots.size - 1:
                    intervals.append((min(low, high), max(low, high)))
                    for edge, node, out in (low, first, -1), (high, last, 1):
                        error = self._resolution(known, edge, node, out)
                        resolution[edge] = max(error, resolution.get(edge, 0.0))
        return Regions(merged(intervals, *self.span), resolution)

    def edges(self, time: float) -> list[float]:
        return [edge for interval in self.regions(time).intervals for edge in interval if 0 < edge < math.inf]

    def convex_kinks(self, time: float) -> list[float]:
        """Spots at which the stop amount's slope jumps up. With any volatility the holder waits there (Itô–Tanaka)."""
        known = self.steps.get(time)
        if known is None or known.obstacle is None or self._deviations[time] == 0:
            return []
        bends = np.diff(np.diff(known.obstacle) / np.diff(known.spots))
        kinked = bends[2:-2] > _ABRUPT * (np.abs(bends[:-4]) + np.abs(bends[4:])) + _LEAST_KINK
        return [spot for spot in known.spots[3:-3][kinked].tolist() if self.span[0] < spot < self.span[1]]

    def _resolution(self, known: Slice, edge: float, node: int, out: int) -> float:
        """The error of an edge that was read beside a region's outermost `node`, in the direction `out`.

        It grows to a whole cell shortly before a date, when the value bends within fewer and fewer cells.
        """
        spots = known.spots
        if not 0 <= node + out < spots.size or any(math.isclose(edge, jump, rel_tol=_ROUNDING) for jump in self.jumps):
            return 0.0
        cell = _cell(spots, edge)
        if edge == spots[node]:  # It could not be placed between the nodes.
            return cell
        return cell * max(cell / max(self._deviations[known.time] * edge, cell), self.cell_share)


class Boundary(NamedTuple):
    points: tuple[BoundaryPoint, ...]
    """Today, every date, and those other times at which the regions are resolved."""
    relative_errors: dict[float, float]
    """At every time, the largest error as a share of its edge; infinite where the regions are not resolved."""


def exercise_boundary(coarse: GridBoundary, middle: GridBoundary, fine: GridBoundary) -> Boundary:
    """The finest grid's boundary, extrapolated, with the errors that the other two show."""
    points, relative_errors = [], {}
    for time in fine.times:
        point, resolved = _point(time, coarse, middle, fine)
        pairs = zip(point.stop, point.errors or (), strict=True)
        shares = [error / edge for pair in pairs for edge, error in zip(*pair, strict=True) if edge]
        relative_errors[time] = max(shares, default=0.0) if resolved else math.inf
        if resolved or time == 0 or time in fine.dates:
            points.append(point)
    return Boundary(tuple(points), relative_errors)


class _Excess(NamedTuple):
    """The value less the stop amount at the finest grid's nodes, on that grid and on the one before."""

    spots: Array
    obstacle: Array
    stopped: Array
    fine: Array
    coarser: Array

    def stretch(self, first: int, last: int) -> Interval:
        """The spots that these nodes stand for, out to the next node on either side."""
        return self.spots[max(first - 1, 0)], self.spots[min(last + 1, self.spots.size - 1)]


def _excess(time: float, middle: GridBoundary, fine: GridBoundary) -> _Excess | None:
    known, other = fine.steps.get(time), middle.steps.get(time)
    if known is None or other is None or known.obstacle is None or other.obstacle is None:
        return None
    coarser = np.interp(known.spots, other.spots, other.values - other.obstacle)
    return _Excess(known.spots, known.obstacle, stopped_nodes(known), known.values - known.obstacle, coarser)


def _point(time: float, coarse: GridBoundary, middle: GridBoundary, fine: GridBoundary) -> tuple[BoundaryPoint, bool]:
    """The regions at one time, and whether they are resolved. An edge that is not has an infinite error."""
    excess = _excess(time, middle, fine)
    filled, doubtful = _false_continuation(excess, fine) if excess else (None, [])
    found, before = fine.regions(time, filled), middle.regions(time).intervals
    earlier = coarse.regions(time).intervals if time in coarse.steps or time in coarse.dates else None
    doubtful += [interval for interval in found.intervals if not _meets(interval, before, found.resolution)]
    for kink in fine.convex_kinks(time):  # A continuation region thinner than a cell has been missed.
        doubtful += [(low, high) for low, high in found.intervals if low < kink < high]
    raw = [edge for interval in found.intervals for edge in interval]
    edges, errors = [], []
    for index, edge in enumerate(raw):
        resolution = found.resolution.get(edge, 0.0)
        limit, error = _extrapolated(edge, index % 2, before, earlier) if 0 < edge < math.inf else (edge, 0.0)
        in_doubt = any(low - resolution <= edge <= high + resolution for low, high in doubtful) or error > edge
        edges.append(limit)
        errors.append(math.inf if in_doubt else error + resolution)
    if edges != sorted(edges):
        edges = raw
    tidy = [float(f"{edge:.13g}") for edge in edges]
    stop = tuple((low, high if high < math.inf else None) for low, high in zip(tidy[::2], tidy[1::2], strict=True))
    vanished = any(not _meets(interval, found.intervals, found.resolution) for interval in before)
    hidden = excess is not None and _may_hide_a_region(excess, fine, found)
    resolved = not (math.inf in errors or vanished or hidden)
    return BoundaryPoint(time, stop, tuple(zip(errors[::2], errors[1::2], strict=True))), resolved


def _false_continuation(excess: _Excess, grid: GridBoundary) -> tuple[Array, list[Interval]]:
    """The nodes at which only the grid's error keeps the holder waiting, and the stretches where that may be so."""
    filled, doubtful = np.zeros(excess.spots.size, bool), []
    for first, last in runs(~excess.stopped):
        nodes = slice(first, last + 1)
        if not (grid.has_costs or excess.obstacle[nodes].any()):  # Stopping would gain nothing.
            continue
        now, before = excess.fine[nodes].max(), excess.coarser[nodes].max()
        if now < grid.noise or now < _VANISHING * before:
            filled[nodes] = True
        elif abs(now - before) > _CONVERGED * now:
            doubtful.append(excess.stretch(first, last))
    return filled, doubtful


def _may_hide_a_region(excess: _Excess, grid: GridBoundary, found: Regions) -> bool:
    """Whether, away from the regions found, there is something to stop for and the excess over it is mostly error."""
    suspect = (excess.fine < _VANISHING * excess.coarser) & (excess.obstacle > _CLEAR_GAIN * grid.spot)
    suspect &= (grid.span[0] < excess.spots) & (excess.spots < grid.span[1])
    return any(not _meets(excess.stretch(*run), found.intervals, found.resolution) for run in runs(suspect))


def _extrapolated(
    edge: float, side: int, before: Sequence[Interval], earlier: Sequence[Interval] | None
) -> tuple[float, float]:
    """A lower (`side` 0) or upper (1) edge's limit and error, from the regions on the two coarser grids.

    The last change can vanish by luck, so the one before it counts too, shrunk at second order. Where the coarsest
    grid has no such edge, the last change counts twice.
    """

    def nearest(intervals: Sequence[Interval], to: float) -> float:
        others = (interval[side] for interval in intervals if 0 < interval[side] < math.inf)
        return min(others, key=lambda other: abs(other - to), default=math.inf)

    previous = nearest(before, edge)
    change, first = abs(edge - previous), nearest(earlier or (), previous)
    error = _SAFETY * (max(change, abs(previous - first) / 4) if first < math.inf else 2 * change)
    return richardson(previous, edge, 2) if change < _REGULAR * edge else edge, error + _ROUNDING * edge


def _meets(interval: Interval, others: Sequence[Interval], resolution: dict[float, float]) -> bool:
    """Whether a region overlaps any of another grid's, to within the resolution of the edges."""
    return any(
        max(interval[0], other[0]) - min(interval[1], other[1])
        <= max(resolution.get(edge, 0.0) for edge in (*interval, *other))
        for other in others
    )


def _cell(spots: Array, spot: float) -> float:
    """The widest of the cells about a spot."""
    index = int(spots.searchsorted(spot))
    return float(max(high - low for low, high in pairwise(spots[max(index - 2, 0) : index + 2])))
