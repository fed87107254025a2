"""What one grid shows of the exercise boundary, recorded as its solution is rolled back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.pde.common import error_budget
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE
from dslprice_engines.pde.common.stopping_regions import (
    Choice,
    Flags,
    Interval,
    Slice,
    crossings,
    merged,
    runs,
    stopping_regions,
)

BOUNDARY_TIMES = 48
"""About how many times a boundary is recorded at, besides the dates."""
_ABRUPT = 10.0
"""The obstacle's slope jumps where it changes this many times more than on either side."""
_LEAST_KINK = 1e-6
"""A smaller change in the obstacle's slope is rounding."""


class Regions(NamedTuple):
    """One grid's stopping regions at one time."""

    intervals: list[Interval]
    resolution: dict[float, float]
    """By edge, the error that comes of its place among the nodes. An edge that is not listed lies on a barrier."""


class BoundaryRecord:
    """One grid's stopping regions through time, within `log_range` of the spot.

    `noise` is what the solver leaves unsolved, as a share of the spot. `cell_share` is how far the scheme can misplace
    an edge within its cell, which comparing grids need not reveal. `jumps` are the spots at which the obstacle jumps:
    an edge on one is exact.
    """

    def __init__(
        self, spot: float, log_range: float, *, has_flow: bool, noise: float, cell_share: float, jumps: Sequence[float]
    ) -> None:
        self.spot = spot
        self.span = (spot * math.exp(-log_range), spot * math.exp(log_range))
        self.has_flow = has_flow
        self.noise = spot * max(noise, error_budget.ROUNDING)
        self.steps: dict[float, Slice] = {}
        """The solutions at times when the holder may stop at any moment."""
        self.dates: dict[float, Regions] = {}
        """The regions of rights on dates."""
        self._cell_share = cell_share
        self._jumps = jumps
        self._deviations: dict[float, float] = {}

    @property
    def times(self) -> list[float]:
        """Today, and every time recorded."""
        return sorted({0.0, *self.steps, *self.dates})

    def add_step(self, solution: Slice, deviation: float) -> None:
        """Record a solution, if it has an obstacle.

        `deviation` is that of the log return until the next date: the distance over which its kinks have spread.
        """
        if solution.obstacle is not None:
            self._deviations[solution.time] = deviation
            self.steps[solution.time] = solution._replace(
                values=solution.values.copy(), obstacle=solution.obstacle.copy(), multiplier=solution.multiplier.copy()
            )

    def add_date(self, date: float, spots: Array, choice: Choice, barriers: Interval, keep_empty: bool) -> None:
        """Record the regions in which a right on a date is used, between the `barriers` (0 and infinity for none)."""
        exercised = choice.gain > self.noise + error_budget.CLEAR_GAIN * (self.spot + np.abs(choice.exercise_value))
        if not (exercised.any() or keep_empty):
            return
        changes = crossings(spots, choice, self.spot)
        edges = [0.0, *changes, math.inf]
        found = self.dates.setdefault(date, Regions([], {}))
        found.resolution.update({edge: error_budget.CROSSING_CELL_SHARE * _cell(spots, edge) for edge in changes})
        for first, last in runs(exercised):
            low, high = np.searchsorted(edges, spots[[first, last]]).tolist()
            found.intervals.append((max(edges[low - 1], barriers[0]), min(edges[high], barriers[1])))

    def regions(self, time: float, filled: Flags | None = None) -> Regions:
        """The stopping regions at one of `times`, with the `filled` nodes counted as stopping."""
        on_date = self.dates.get(time, Regions([], {}))
        intervals = list(on_date.intervals)
        resolution = dict(on_date.resolution)
        if (solution := self.steps.get(time)) is not None:
            for first, last, low, high in stopping_regions(solution, self.has_flow, filled):
                if first == last and first in (0, solution.spots.size - 1):
                    continue  # On a barrier itself the holder takes the better of two amounts, which is not a region.
                intervals.append((min(low, high), max(low, high)))
                for edge, node, outward in (low, first, -1), (high, last, 1):
                    error = self._resolution_error(solution, edge, node, outward)
                    resolution[edge] = max(error, resolution.get(edge, 0.0))
        return Regions(merged(intervals, *self.span), resolution)

    def edges(self, time: float) -> list[float]:
        """The finite edges at one of `times`, rising."""
        return [edge for interval in self.regions(time).intervals for edge in interval if 0 < edge < math.inf]

    def convex_kinks(self, time: float) -> list[float]:
        """Spots at which the obstacle's slope jumps up. With any volatility the holder waits there (Itô–Tanaka)."""
        solution = self.steps.get(time)
        if solution is None or solution.obstacle is None or self._deviations[time] == 0:
            return []
        offered = np.where(solution.obstacle > NO_OBSTACLE, solution.obstacle, np.nan)
        bends = np.diff(np.diff(offered) / np.diff(solution.spots))
        kinked = bends[2:-2] > _ABRUPT * (np.abs(bends[:-4]) + np.abs(bends[4:])) + _LEAST_KINK
        return [spot for spot in solution.spots[3:-3][kinked].tolist() if self.span[0] < spot < self.span[1]]

    def _resolution_error(self, solution: Slice, edge: float, node: int, outward: int) -> float:
        """The error of an edge that was read beside a region's outermost `node`.

        It grows to a whole cell shortly before a date, when the value bends within fewer and fewer cells.
        """
        spots = solution.spots
        on_jump = any(math.isclose(edge, jump, rel_tol=error_budget.ROUNDING) for jump in self._jumps)
        if on_jump or not 0 <= node + outward < spots.size:
            return 0.0
        cell = _cell(spots, edge)
        if edge == spots[node]:  # It could not be placed between the nodes.
            return cell
        return cell * max(cell / max(self._deviations[solution.time] * edge, cell), self._cell_share)


def _cell(spots: Array, spot: float) -> float:
    """The widest of the cells about a spot."""
    index = int(spots.searchsorted(spot))
    return float(max(high - low for low, high in pairwise(spots[max(index - 2, 0) : index + 2])))
