"""The mesh in the spot for one regime and one period between dates.

There is a node on every kink and jump that the period's closing date brings, and an end on every continuous barrier.
The mesh moves with those barriers. Where nothing holds it still it moves with the forward, which takes the drift out
of the equation, or near |rho| = 1 with the ridge that a kink leaves. Its concentrations' sizes are empirical.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Declined, Regime, Rule, variables
from dslprice_engines.numerics.mesh import Concentration, Mesh, density_integral
from dslprice_engines.pde.common.features import features_near
from dslprice_engines.pde.two_factor.heston.domain import peak_width
from dslprice_engines.pde.two_factor.heston.features import Features, distinct_inside
from dslprice_engines.pde.two_factor.readout import BESIDE_JUMP

CELL = 0.6
"""The integral of the concentrations' density over one cell of the coarsest grid."""
_FEWEST_CELLS = 12
_MOST_CELLS = 90
"""Not counting those of narrow features."""
_SAMPLES = 17
"""The number of times in a period at which barriers and kinks are looked at."""

Barriers = dict[int, tuple[Rule, ...]]
"""Continuous barriers by direction, −1 before +1. An end that has none is only far away."""


class SpotMesh(NamedTuple):
    """A regime's mesh at the end of a period, and how it moves before then."""

    mesh: Mesh
    barriers: Barriers
    speed: float
    """Of the nodes in x, if they keep to no barrier or kink."""
    travel: float
    """How many of its own deviations the spot's drift takes it past the nodes in the whole life of the contract."""
    has_jumps: bool
    """The obstacle or the flow jumps in the spot."""
    inherits_kinks: bool
    """The value keeps a kink of the obstacle or the flow."""
    follows_kinks: bool
    """Inherited kinks or barriers move, and each kink keeps its node."""
    loses_kinks: bool
    """Inherited kinks come or go, so that no node can keep to them, which lowers the order to one."""


class _Frame(NamedTuple):
    """A mesh's ends and motion, in the x that its nodes have at the end of the period."""

    times: Array
    barriers: Barriers
    speed: float
    shifts: Array
    """How far the nodes have moved, by time."""
    forward: Array
    """The forward's path among the nodes."""
    low: float
    high: float


class SpotMesher:
    """Makes one trade's meshes. Periods that are alike share one.

    Given a `focus`, nodes stand still and gather there too. `cells` pins their number.
    """

    def __init__(self, features: Features, focus: Sequence[Concentration], cells: int | None) -> None:
        self._features = features
        self._problem = features.problem
        self._focus = focus
        self._cells = cells
        self._meshes: dict[tuple[object, ...], Mesh] = {}

    def meshes(self, start: float, end: float) -> dict[int, SpotMesh]:
        """A period's mesh for each regime that can be reached. All have the same kinks, since they read each other."""
        problem, features, timeline = self._problem, self._features, self._problem.timeline
        times = np.asarray(problem.schedule.within(np.linspace(start, end, _SAMPLES), start, end))
        regimes = timeline.regimes_after(start)
        lasting = {regime: features.of_anytime(problem.anytime_amounts(regime), times[-1]) for regime in regimes}
        kinks = features.at_expiry if end == problem.expiry else features.on_date(end)
        kinks = kinks + [x for some in lasting.values() for x in features.logs(some)]
        meshes = {}
        for regime in regimes:
            standing = features.narrow_throughout(regime, start, end)
            narrow = features.narrow[end] + standing
            frame = self._frame(
                regime, start, times, [*kinks, *features.at_expiry, *(feature.centre for feature in narrow)]
            )
            anchors = distinct_inside(kinks, frame.low, frame.high)
            concentrations = self._along_forward(frame)
            concentrations += self._at_kinks(
                frame, anchors, features.logs(lasting[regime]), self._hints(frame, end, regime, kinks)
            )
            mesh = self._mesh(frame, concentrations, anchors, narrow)

            moves = any(np.ptp(self._path(side, times)) for side in frame.barriers.values())
            paths = self.kink_paths(regime, mesh, frame.barriers, times[[0, -1]])
            if any(paths):
                paths = self.kink_paths(regime, mesh, frame.barriers, times)
            loses = len({len(path) for path in paths}) > 1
            follows = not loses and bool(paths[0]) and (moves or bool(np.ptp(paths, axis=0).max() > BESIDE_JUMP))
            if standing and (moves or follows):
                raise Declined("an `anytime` amount has a narrow step or peak that nodes on a moving level would miss")
            travel = float(np.ptp(np.clip(frame.forward, frame.low, frame.high))) / problem.deviation
            has_jumps = any(kink.jump for kink in lasting[regime])
            meshes[regime] = SpotMesh(mesh, frame.barriers, frame.speed, travel, has_jumps, any(paths), follows, loses)
        return meshes

    def kink_paths(self, regime: int, mesh: Mesh, barriers: Barriers, times: Array) -> list[list[float]]:
        """By time, the rising x of the inherited kinks between a mesh's ends."""
        lows, highs = (
            self._path(barriers[direction], times) if direction in barriers else np.full(times.shape, far)
            for direction, far in ((-1, mesh.anchors[0]), (1, mesh.anchors[-1]))
        )
        return [self._features.inherited(regime, *at) for at in zip(times.tolist(), lows, highs, strict=True)]

    def _path(self, barriers: Sequence[Rule], times: Array) -> Array:
        return self._problem.barrier_path(barriers, times, self._features.domain)

    def _frame(self, regime: int, start: float, times: Array, kinks: list[float]) -> _Frame:
        problem, domain = self._problem, self._features.domain
        # Far enough past every kink the value is linear, and the domain need go no further.
        beyond = domain.martingale_bound + problem.fastest_carry * problem.expiry
        down = min(domain.down, beyond - min([0.0, *kinks]))
        up = min(domain.up, beyond + max([0.0, *kinks]))
        forward = problem.forward(times, paid_by=start)
        barriers: Barriers = {}
        for direction, extent in ((-1, down), (1, up)):
            rules = problem.barriers[regime][direction]
            if rules and (direction * (self._path(rules, times) - forward) < extent).any():
                barriers[direction] = rules
        paths = {direction: self._path(side, times) for direction, side in barriers.items()}
        if len(paths) == 2 and (paths[1] <= paths[-1]).any():
            raise Declined("the barriers meet before expiry, which leaves no room for a grid between them")

        is_held = paths or self._stands_still(problem.timeline.regimes[regime], times[0], times[-1])
        speed = 0.0 if is_held else problem.carry(start) + problem.ridge_drift
        shifts = np.mean([path - path[-1] for path in paths.values()], axis=0) if paths else speed * (times - times[-1])
        # Nodes that stand still cover the forward's whole path, and so serve every period.
        forward = forward - shifts if shifts.any() else problem.whole_forward
        low = float(paths[-1][-1] if -1 in paths else forward.min() - down)
        high = float(paths[1][-1] if 1 in paths else forward.max() + up)
        if paths.keys() == {-1}:
            high = max(high, low + problem.scale)
        elif paths.keys() == {1}:
            low = min(low, high - problem.scale)
        return _Frame(times, barriers, speed, shifts, forward, low, high)

    def _stands_still(self, regime: Regime, start: float, end: float) -> bool:
        """Whether the nodes should not move with the forward."""
        problem = self._problem
        if self._focus or regime.rights or (regime.flow and "S" in variables(regime.flow.amount)):
            return True
        # Between close dates the drift is too small to be worth an interpolation onto new nodes each time.
        drift = abs(problem.carry(start)) * (end - start)
        return end - start < 0.2 * problem.expiry and drift < 0.2 * peak_width(problem.process, start, end)

    def _along_forward(self, frame: _Frame) -> list[Concentration]:
        """Nodes gather where the spot goes."""
        problem = self._problem
        start = float(frame.forward[0])
        least, most = float(frame.forward.min()), float(frame.forward.max())
        found = [Concentration(start, 0.7 * problem.scale), *self._focus]
        if (length := most - least) > problem.peak_width:
            found.append(Concentration(0.5 * (least + most), length, min(length / problem.peak_width, 12.0)))
        if problem.degeneracy:  # Paths keep close to one line, from today's point to the x at which it meets v = 0.
            process = problem.process
            half = np.clip(-0.5 * process.rho * process.v0 / process.xi, -problem.scale, problem.scale).item()
            weight = 4 * problem.degeneracy * problem.peakedness
            found.append(Concentration(start + half, min(max(abs(half), problem.peak_width), problem.scale), weight))
            found.append(Concentration(start + half, 3 * problem.scale, -weight))  # It cancels the last one's tail.
        if problem.deviation > problem.scale:
            found.append(Concentration(start, problem.deviation, min(problem.deviation / problem.scale - 1, 5.0)))
        return found

    def _hints(self, frame: _Frame, end: float, regime: int, kinks: list[float]) -> list[float]:
        """Places that need nodes nearby but none on them: the payoff's smoothed kinks, and where others read."""
        problem = self._problem
        drift = frame.speed * (problem.expiry - frame.times[-1])
        before_expiry = math.nextafter(problem.expiry, 0.0)
        smoothed = (problem.before_dividends(x, end, before_expiry) for x in self._features.at_expiry)
        hints = [x - drift for x in smoothed if x not in kinks]
        entries = [rule for rule in problem.timeline.barriers if rule.target == regime]
        hints += [float(self._path([rule], frame.times)[0] - frame.shifts[0]) for rule in entries]
        return [x for x in hints if frame.low < x < frame.high]

    def _at_kinks(
        self, frame: _Frame, anchors: list[float], lasting: list[float], hints: list[float]
    ) -> list[Concentration]:
        """Nodes gather at kinks, hints and barriers, as far as the spot is likely to go there.

        The `lasting` kinks are those of the obstacle and the flow.
        """
        problem = self._problem
        least, most = float(frame.forward.min()), float(frame.forward.max())

        def likelihood(x: float) -> float:
            deviations = max(least - x, x - most, 0.0) / problem.deviation
            return round(max(1 / (1 + (deviations / 3) ** 4), 0.1), 2)

        # Rounded to a power of √2, so that periods that are much alike get the same mesh.
        width = min(peak_width(problem.process, frame.times[0], frame.times[-1]), 1.0)
        width = 2 ** (round(2 * math.log2(width)) / 2)
        layer = width  # Against a drift, whatever holds at all times makes a boundary layer, which may be thinner.
        if drift := problem.fastest_carry * problem.expiry:
            layer = max(min(width, 2 * problem.deviation**2 / drift), 1e-3 * width)
        share = min(1.0, 3 / max(len(anchors), 1))
        found = [Concentration(x, 0.5 * (layer if x in lasting else width), share * likelihood(x)) for x in anchors]
        found += [Concentration(x, 0.5 * problem.scale, 0.5 * likelihood(x) / len(hints)) for x in hints]
        for direction in frame.barriers:
            x = frame.high if direction > 0 else frame.low
            # If the variance falls as the spot nears a barrier, paths aim at its corner with v = 0, a singularity.
            singularity = max(-direction * problem.process.rho, 0.0) ** 4 * problem.peakedness
            found.append(Concentration(x, 0.15 * layer, (0.7 + 4 * singularity) * likelihood(x)))
        return found

    def _mesh(
        self, frame: _Frame, concentrations: list[Concentration], anchors: list[float], narrow: list[Concentration]
    ) -> Mesh:
        """The coarsest grid's mesh, which resolves every narrow feature."""
        low, high = frame.low, frame.high
        narrow = features_near(narrow, low, high)
        key = (low, high, *concentrations, *anchors, *narrow)
        if key not in self._meshes:
            cells = min(max(round(density_integral(concentrations, low, high) / CELL), _FEWEST_CELLS), _MOST_CELLS)
            cells += round(density_integral(narrow, low, high) / CELL)
            pinned = self._cells is not None
            self._meshes[key] = Mesh(low, high, self._cells or cells, concentrations + narrow, anchors, exact=pinned)
        return self._meshes[key]
