"""Where a trade's nodes and time steps go. A mesher fixes that once, and a *factor* then refines it evenly.

Each spot's mesh ends on its continuous barriers, and moves with them. Nodes gather along the forward, at barriers, and
at the levels that dates test. The concentrations' sizes are empirical.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Declined, Rule
from dslprice_engines.numerics.mesh import Concentration, Mesh, density_integral, share_steps
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.two_factor.assets.features import Features
from dslprice_engines.pde.two_factor.assets.problem import AXES, Problem
from dslprice_engines.pde.two_factor.size import Size

_CELL = 0.3
"""The integral of the concentrations' density over one cell of the coarsest grid, for uncorrelated assets."""
_FEWEST_CELLS = 8
_CELLS_ON_A_LINE = 16
_SAMPLES = 17
"""The number of times in a period at which barriers are looked at."""
_SAME_PLACE = 1e-9
# Work is counted in updates of one node.
_WORK_PER_STEP = 5000
_EXERCISE_WORK = 1.5
_DATE_WORK = 15.0
"""Of early exercise, and of a date's rules, as multiples of a time step's."""

Barriers = dict[int, list[Rule]]
"""Continuous barriers by direction, −1 before +1. An end that has none is only far away."""


class SpotMesh(NamedTuple):
    """One asset's mesh in x at the end of a period."""

    mesh: Mesh
    barriers: Barriers
    moves: bool
    """Its barriers move, and the nodes with them."""
    kinks: tuple[float, ...]
    """Those of the obstacles that the value inherits."""


class Period(NamedTuple):
    """The time between two dates, with its steps on the coarsest grid and two meshes for each reachable regime."""

    start: float
    end: float
    steps: int
    meshes: dict[int, list[SpotMesh]]


class Mesher:
    """One trade's periods, on a domain that gives each asset's least and greatest x."""

    def __init__(self, problem: Problem, domain: Sequence[tuple[float, float]], pinned: Size | None = None) -> None:
        self.problem = problem
        self.domain = domain
        self.features = Features(problem, domain)
        self.inherits_kinks = False
        """Whether someone stops on a kink or a jump of an obstacle."""
        self.loses_kinks = False
        """Whether such a kink has no nodes on it."""
        self._pinned = pinned
        self._mesh = cache(self._new_mesh)
        dates = problem.schedule.dates
        self._concentrations = [self._shared_concentrations(axis) for axis in AXES]
        meshes = [
            {regime: self._meshes(regime, start, end) for regime in problem.timeline.regimes_after(start)}
            for start, end in pairwise(dates)
        ]
        shares = sum(math.sqrt((end - start) / problem.expiry) for start, end in pairwise(dates))
        steps = share_steps(dates, pinned.m / shares if pinned else self._steps(), least=2)
        self.periods = list(map(Period, dates, dates[1:], steps, meshes))
        for date, rules in problem.timeline.dated.items():  # So that all narrow ranges are known.
            self.features.of(rules, date)
        self.meshes = [pair for by_regime in meshes for pair in by_regime.values()]

    def size(self, factor: int) -> Size:
        """Of the grid at this factor, with the most cells that any of its meshes has."""
        first, second = (max((pair[axis].mesh.cells for pair in self.meshes), default=0) for axis in AXES)
        steps = sum(period.steps for period in self.periods)
        return Size(first * factor, second * self.factor_on(1, factor), steps * factor)

    def factor_on(self, axis: int, factor: int) -> int:
        """The parts into which an axis's cells are cut."""
        return 1 if self.problem.assets[axis].is_line else factor

    def work(self, factor: int) -> float:
        """The cost of one solution, in updates of a node."""
        problem, work = self.problem, 0.0
        for period in self.periods:
            for regime, (first, second) in period.meshes.items():
                step = 1 + _EXERCISE_WORK * len(problem.obstacles[regime].by_party)
                flow = problem.timeline.regimes[regime].flow
                if flow and (first.moves or second.moves or problem.sees_change_in(flow)):
                    step += _DATE_WORK
                nodes = first.mesh.cells * factor * second.mesh.cells * self.factor_on(1, factor)
                work += (period.steps * factor * step + _DATE_WORK) * (nodes + _WORK_PER_STEP)
        return work

    def levels(self, barriers: Sequence[Rule], times: Array) -> Array:
        """The nearest of some barriers' levels, by time."""
        return np.maximum(self.problem.nearest_level(barriers, times), 0.0) + np.zeros(times.shape)

    def _steps(self) -> float:
        """The steps for a contract of one period. They grow with the drift, the rate, and a free boundary."""
        problem = self.problem
        discount = abs(math.log(problem.model.discount(0.0, problem.expiry)))
        steps = 8 + 2 * max(asset.travel for asset in problem.assets) + 4 * discount + 8 * problem.degeneracy
        return 2 * steps if problem.timeline.rights else steps

    def _shared_concentrations(self, axis: int) -> list[Concentration]:
        """Those of all an asset's meshes, so that periods and regimes with the same barriers have the same nodes."""
        problem, asset = self.problem, self.problem.assets[axis]
        least, most = asset.forward_range
        scale = min(asset.deviation, 1.0)
        found = [Concentration(0.0, 1.5 * scale)]
        if asset.travel > 1:
            found.append(Concentration(0.5 * (least + most), most - least, 0.5 * asset.travel))
        if asset.deviation > 0.5:  # Differences converge only once a cell is narrow in the log.
            found.append(Concentration(0.0, 3 * asset.deviation, 3 * (asset.deviation - 0.5)))
        widths: dict[float, float] = {}
        for start, end in pairwise(problem.schedule.dates):
            tests = [rule for rule in problem.timeline.dated.get(end, ()) if not rule.is_right]
            for level in self.features.of(tests, end).levels[axis]:
                width = max(asset.deviation_between(start, end), 0.01 * scale)
                widths[level] = min(widths.get(level, scale), width)
        share = min(1.0, 2 / max(len(widths), 1))
        for level, width in sorted(widths.items()):
            x = math.log(level / asset.spot)
            found.append(Concentration(x, width, 0.6 * share * (1 - 0.7 * width / scale) * self._likelihood(axis, x)))
        return found

    def _likelihood(self, axis: int, x: float) -> float:
        """From 1 along the forward toward 0 where the spot hardly goes."""
        asset = self.problem.assets[axis]
        least, most = asset.forward_range
        return 1 / (1 + (max(least - x, x - most, 0.0) / (2.5 * asset.deviation)) ** 4)

    def _meshes(self, regime: int, start: float, end: float) -> list[SpotMesh]:
        problem = self.problem
        times = np.asarray(problem.schedule.within(np.linspace(end, start, _SAMPLES), start, end))
        obstacles = [rule for rule in problem.anytime_amounts(regime) if rule.is_right]
        inherited = [self.features.inherited(rule, tuple(times[:: _SAMPLES // 2].tolist())) for rule in obstacles]
        self.loses_kinks |= any(some.has_others for some in inherited)
        self.inherits_kinks |= any(some.has_others or any(some.levels) for some in inherited)
        return [
            self._spot_mesh(regime, axis, times, {level for some in inherited for level in some.levels[axis]})
            for axis in AXES
        ]

    def _spot_mesh(self, regime: int, axis: int, times: Array, kinks: set[float]) -> SpotMesh:
        """One asset's mesh for a period's falling times, with nodes on the `kinks` of the obstacles."""
        problem, asset = self.problem, self.problem.assets[axis]
        ends = dict(zip(DIRECTIONS, self.domain[axis], strict=True))
        barriers: Barriers = {}
        paths = {}
        for direction in DIRECTIONS:
            if rules := problem.barriers_on(regime, axis, direction):
                path = np.log(self.levels(rules, times) / asset.spot)
                if (direction * (path - ends[direction]) < 0).any():
                    barriers[direction], paths[direction] = rules, path
        motion = max((float(np.ptp(path)) for path in paths.values()), default=0.0)
        if not motion < ends[1] - ends[-1] or (motion and kinks):
            raise Declined("a barrier moves too far, or beside a kink of a right, for a grid on two assets; use mc")
        if len(paths) == 2 and (paths[1] <= paths[-1]).any():
            raise Declined("the barriers meet before expiry, which leaves no room for a grid between them")
        for direction in DIRECTIONS:
            if direction in paths:
                ends[direction] = float(paths[direction][0])
            elif paths:  # The far end moves with the other, and must stay clear of it.
                clear = max(direction * ends[direction], direction * paths[-direction][0] + asset.deviation)
                ends[direction] = direction * float(clear + motion)
        entries = (rule for rule in problem.timeline.barriers if rule.target == regime)
        read = self.features.of(entries, float(times[0])).levels[axis]
        sharp = {*(float(path[0]) for path in paths.values()), *(math.log(x / asset.spot) for x in read | kinks)}
        anchors = tuple(sorted(math.log(level / asset.spot) for level in kinks))
        mesh = self._mesh(axis, ends[-1], ends[1], tuple(sorted(sharp)), anchors)
        return SpotMesh(mesh, barriers, motion > 0, anchors)

    def _new_mesh(self, axis: int, low: float, high: float, sharp: Sequence[float], kinks: Sequence[float]) -> Mesh:
        """A mesh that is also concentrated at `sharp` places: barriers, where other regimes read, and `kinks`."""
        problem, asset = self.problem, self.problem.assets[axis]
        if asset.is_line:
            return Mesh(low, high, _CELLS_ON_A_LINE)
        scale = min(asset.deviation, 1.0)
        width = 0.4 * scale / max(asset.travel, 1.0)  # Against a drift, the boundary layer is thinner.
        found = self._concentrations[axis] + [Concentration(x, width, 0.4 * self._likelihood(axis, x)) for x in sharp]
        anchors = [x for x, later in pairwise([*kinks, high]) if low + _SAME_PLACE < x < later - _SAME_PLACE]
        # A free boundary spoils interpolation, so today's spot gets a node, unless that crowds another.
        if problem.timeline.rights and all(abs(x) > 0.3 * width for x in (low, high, *anchors)):
            anchors.append(0.0)
        if self._pinned:
            return Mesh(low, high, self._pinned[axis], found, anchors, exact=True)
        cell = _CELL * math.sqrt(problem.thinness)
        return Mesh(low, high, max(round(density_integral(found, low, high) / cell), _FEWEST_CELLS), found, anchors)
