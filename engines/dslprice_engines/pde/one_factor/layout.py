"""Choose the nodes and steps, once for a trade: every level of refinement then divides the same cells and steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Declined, Values
from dslprice_engines.common.kinks import Kink
from dslprice_engines.numerics.mesh import Mesh
from dslprice_engines.pde.common.features import narrow_width
from dslprice_engines.pde.one_factor.corners import Corner, find_corners
from dslprice_engines.pde.one_factor.crowding import MOST_CROWDS, Crowding, Focus, layer_width, spread_of
from dslprice_engines.pde.one_factor.features import dated_features, running_features
from dslprice_engines.pde.one_factor.problem import LIVE, SIDES, WAITING
from dslprice_engines.pde.one_factor.reach import DEVIATIONS, NARROWEST, Reach
from dslprice_engines.pde.one_factor.stages import Frame, choose_frame, cut_stages

Array = np.ndarray

_CELLS_PER_UNIT = 2.2
"""Cells of the coarsest grid for each unit of the crowds' integrated density."""
_MOST_CELLS = 400
_STEPS = 10
"""Steps of the coarsest grid, for a contract with no dates."""


class Grid:
    """One layer's nodes during one stage. The mesh is where they are when the stage ends."""

    def __init__(self, mesh: Mesh, frame: Frame, jumps: Sequence[int]) -> None:
        self.mesh, self.frame = mesh, frame
        self.jumps = jumps
        """The nodes of the coarsest grid at which an `anytime` amount jumps."""
        self._nodes: dict[int, tuple[Array, Array]] = {}

    def spots(self, multiple: int, start: float, times: Values) -> Array:
        """The nodes at each of these times in the period from `start`, or in one row if they stand still."""
        if multiple not in self._nodes:
            finer = self._nodes.get(2 * multiple)
            logs = self.mesh.nodes(multiple) if finer is None else finer[0][::2]
            self._nodes[multiple] = logs, np.exp(logs)[None]
        (logs, still), frame = self._nodes[multiple], self.frame
        if frame.motion is None:
            return still
        knots = [np.reshape(knot + 0 * times, (-1, 1)) for knot in frame.motion(start, times)]
        if frame.riding:
            return np.exp(knots[0] - logs[0]) * still
        shares = (np.interp(logs, frame.knots, pick) for pick in np.eye(len(knots)))
        return np.exp(sum(knot * share for knot, share in zip(knots, shares, strict=True)))


class Period(NamedTuple):
    start: float
    end: float
    steps: int
    grids: tuple[Grid, ...]
    """By layer."""
    swept: bool
    """Drift sweeps across nodes that do not ride on it, so only a monotone scheme is safe."""


class Sliver(NamedTuple):
    """A gap between a barrier and a kink or jump, so narrow that coarse grids all agree on leaving it out."""

    cells: float
    """Its width in cells of the coarsest grid."""
    share: float
    """The most that it can be worth, as a share of the contract's size."""
    away: float
    """The spot's distance from the barrier in deviations, up to 1. The worth falls in proportion, but not its slope."""
    date: float


class Layout:
    """`cells` and `steps` pin the sizes."""

    def __init__(
        self, reach: Reach, focus: Focus | None = None, cells: int | None = None, steps: int | None = None
    ) -> None:
        self.reach, self.focus, self._cells = reach, focus, cells
        self.problem = problem = reach.problem
        low, high = reach.bounds(problem.dates)
        self.span = (math.exp(low - 0.01), math.exp(high + 0.01) + sum(problem.dividends.values()))
        self.kinks = {date: problem.date_kinks(date, self.span) for date in problem.dates[1:]}
        corners, erratic = find_corners(problem, self.span)
        self.blur = 0.0
        """The share of the value that can hide in a kink at the spot, if it is sharper than nodes can be close."""
        self._narrow_band(corners)
        self._running = running_features(reach, self.span)
        corners += [Corner(False, (feature.centre,), 0.0, problem.horizon) for feature in self._running]
        self.slivers: list[Sliver] = []
        self.periods: list[Period] = []
        stages = cut_stages(reach, corners, focus is None)
        self._dated = dated_features(problem, self.kinks, self.span, narrow_width(reach.deviation(problem.horizon)))
        for dates in stages:
            grids = tuple(self._grid(layer, dates, corners) for layer in problem.layers)
            riding = all(grid.frame.riding for grid in grids)
            for a, b in pairwise(dates):
                swept = not riding and reach.is_swept(a, b)
                self.periods.append(Period(a, b, self._steps(a, b, dates[0], riding), grids, swept))
        if steps is not None:
            self._share(steps)
        self.cells = max(grid.mesh.cells for period in self.periods for grid in period.grids)
        self.steps = sum(period.steps for period in self.periods)
        self.rough = erratic or any(period.swept or period.grids[LIVE].frame.rough for period in self.periods)
        """A corner cannot be kept on a node, or a period is swept. Either costs an order."""

    def _narrow_band(self, corners: list[Corner]) -> None:
        """With next to no volatility, narrow the band until it holds no kink that the spot cannot reach."""
        problem, reach = self.problem, self.reach
        if reach.deviation(problem.horizon) > 10 * reach.least:
            reach.least = NARROWEST
            return
        for start, end in pairwise(problem.dates):
            for time in (start, end):
                levels = [problem.barrier(layer, side, time) for layer in problem.layers for side in (0, 1)]
                kinks = [*self.kinks.get(time, ()), *(Kink(level, True) for level in levels if 0 < level < math.inf)]
                kinks += [kink for stop in problem.stops for kink in problem.kinks(stop, time, self.span)]
                places = [(math.log(spot), jump) for spot, jump in kinks] + [(c.at(time), c.jump) for c in corners]
                for x, jump in places:
                    distance = float(abs(x - reach.edge(0, reach.stretch(start), time)))
                    felt = min(reach.deviation(end), layer_width(problem.model, 0.0) if time == 0 else math.inf)
                    if jump and max(distance, felt) < 10 * NARROWEST:
                        raise Declined(
                            "with no volatility and the spot's path right on a jump, rounding decides the price"
                        )
                    reach.least = min(reach.least, max(distance / 10, NARROWEST))
        self.blur = 3 * NARROWEST if reach.least == NARROWEST else 0.0

    def _grid(self, layer: int, dates: list[float], corners: list[Corner]) -> Grid:
        problem, closing = self.problem, self.problem.just(dates[-1], -1)
        frame = choose_frame(self.reach, corners, layer, dates, self.focus.rides if self.focus else None)
        low, high = frame.knots[0], frame.knots[-1]
        crowding = Crowding(self.reach, self.kinks, layer, dates, frame)
        narrow = crowding.narrow(self._dated, self._running if layer == LIVE else [])
        crowds = crowding.crowds(self.focus) + narrow
        spread = spread_of(crowds, low, high)
        most = _MOST_CELLS + round(_CELLS_PER_UNIT * spread_of(narrow, low, high))
        cells = self._cells or min(max(round(_CELLS_PER_UNIT * spread), 12), most)
        anchors: list[float] = []
        for corner in frame.corners:
            if all(abs(corner.at(closing) - other) > 1e-11 for other in anchors):
                anchors.append(float(corner.at(closing)))
        wanted = [kink.spot for kink in self.kinks.get(dates[-1], ())]
        if problem.starts and layer == LIVE and frame.motion is None:
            wanted += [problem.barrier(WAITING, side, closing) for side in (0, 1)]
        for x in [math.log(spot) for spot in wanted if 0 < spot < math.inf][:MOST_CROWDS]:
            cell = spread / cells / sum(w / math.hypot(a, x - c) for c, a, w in crowds)
            if all(abs(x - other) > 0.3 * cell for other in (low, high, *anchors)):  # Else it is smoothed instead.
                anchors.append(x)
            else:
                self._note_slivers(layer, dates[-1], x, cell)
        mesh = Mesh(low, high, cells, crowds, anchors, exact=self._cells is not None)
        jumps = [corner.at(closing) for corner in frame.corners if corner.jump]
        nodes = zip(mesh.anchors, mesh.indices, strict=True)
        return Grid(mesh, frame, [i for x, i in nodes if any(abs(x - jump) <= 1e-11 for jump in jumps)])

    def _note_slivers(self, layer: int, date: float, x: float, cell: float) -> None:
        """The density rises linearly from a barrier, so a sliver's chance goes with the square of its width."""
        problem, reach = self.problem, self.reach
        deviation = math.hypot(reach.deviation(date), reach.least)
        jump = any(kink.jump and abs(math.log(kink.spot) - x) < 1e-12 for kink in self.kinks.get(date, ()))
        for side in (0, 1):
            level = problem.barrier(layer, side, problem.just(date, -1))
            if 0 < level < math.inf and 1e-12 < (width := SIDES[side] * (math.log(level) - x)) < cell:
                away = min((abs(math.log(level) - reach.centre) + reach.half_width) / deviation, 1.0)
                share = (width / deviation) ** 2 * (1.0 if jump else width)
                self.slivers.append(Sliver(width / cell, share, away, date))

    def _steps(self, start: float, end: float, opening: float, riding: bool) -> int:
        """A date's kink is seen through the variance accrued until then, so later periods need fewer steps."""
        problem, length = self.problem, end - start
        steps = _STEPS * math.sqrt(length / (end - opening))
        if not riding:
            steps *= 1 + 0.25 * min(self.reach.travel([start, end]), 2 * DEVIATIONS)
        elif problem.stops:  # Paths stop at nearly the same time, which the steps must find.
            steps *= 1 + min(0.1 * self.reach.travel([start, end]), 10.0)
        rate = problem.model.forwards(start)[0] if problem.stops or problem.costs else 0.0
        pace = max(abs(self.reach.stretch(start).drift), abs(rate))
        return max(round(max(steps, min(4 * pace * length, 400.0))), 2)

    def _share(self, steps: int) -> None:
        """Spread a pinned count of steps over the periods, at least one to each."""
        totals = np.cumsum([0, *(period.steps for period in self.periods)])
        counts = 1 + np.diff(np.round(totals * max(steps - len(self.periods), 0) / totals[-1]))
        self.periods = [period._replace(steps=int(n)) for period, n in zip(self.periods, counts, strict=True)]
