"""Where the nodes and the time steps lie. A layout is fixed once, so that its finer grids extrapolate cleanly."""

from __future__ import annotations

import math

import numpy as np

from dslprice_engines.numerics.mesh import Concentration, Mesh
from dslprice_engines.pde.vecer.account import PERIOD_VARIANCE, Account, Array

_CELL = 0.5
"""The coarsest grid's step in asinh(z/width)."""
_STEPS = 3.0
_STEPS_PER_VARIANCE = 2.0
_DEVIATIONS = 6.5
_FARTHEST = 1e12
CUT_OFF = 2e-11
"""The error from ending the grid, as a share of `Layout.width`: the normal tail past `_DEVIATIONS`, or a martingale's
chance of ever reaching `_FARTHEST` times its size."""
_MOST_CROWDS = 150


def reach(spread: float, variance: float, deviations: float) -> float:
    """How far from the kink Z must start for the option's time value to be that many deviations in the tail."""
    deviation = math.sqrt(variance)
    return math.sqrt(spread) * math.expm1(min(deviations * deviation + 0.5 * variance, 100.0)) / deviation


class Layout:
    def __init__(self, account: Account) -> None:
        spreads = account.spreads()
        self.periods = np.flatnonzero(account.variances * (np.cumsum(spreads) > 0))
        """The periods that matter. While the level is on the kink, Z cannot cross it."""
        variances, spreads = account.variances[self.periods], spreads[self.periods]
        levels, rises = account.levels[self.periods], account.rises[self.periods]
        self._lay_steps(variances, spreads, levels, rises)

        variance, spread = float(variances.sum()), float(spreads.sum())
        self.width = math.sqrt(spread / (1 + variance))
        crowds = [Concentration(0.0, 0.7 * self.width)]
        if variance > PERIOD_VARIANCE:
            crowds += _level_crowds(variances, levels, rises)
        # Near the level Z moves little, and the solution varies over a distance to match.
        near = max(math.sqrt(float(account.spreads(account.start).sum()) / (1 + variance)), 0.02 * self.width)
        if near < 0.7 * self.width:
            crowds += [Concentration(account.start, near), Concentration(account.start, 2 * self.width, -1.0)]
        size = max(abs(account.top), abs(levels[0]), abs(account.start))
        far = max(min(reach(spread, variance, _DEVIATIONS), _FARTHEST * size), 2 * abs(account.start))
        # Above a level that never falls below the kink, exercise is certain.
        high = min(far, 1.3 * account.top) if levels[0] >= 0 else far
        # A start out in the tail needs finer cells: they widen there, while the solution falls ever more steeply.
        deviations = min(abs(account.start) / math.sqrt(spread), 3.0)
        self.mesh = _mesh(-far, high, crowds, _CELL / max(0.6 * deviations, 1.0))
        self._resting = self.periods[(rises == 0) & (variances > PERIOD_VARIANCE)]
        self._account = account

    def follow(self, nodes: Array, account: Account) -> Array:
        """The nodes for an account with bumped rates. Those crowded at a resting level move with it."""
        if account is self._account or not self._resting.size:
            return nodes
        levels = self._account.levels[self._resting]
        moves = account.levels[self._resting] - levels
        clear = np.abs(levels) > 4 * np.abs(moves)  # Of the kink, whose node stays.
        places, first = np.unique(np.append(levels[clear], 0.0), return_index=True)
        return nodes + np.interp(nodes, places, np.append(moves[clear], 0.0)[first])

    def _lay_steps(self, variances: Array, spreads: Array, levels: Array, rises: Array) -> None:
        """Steps even in the width to which the kink has spread, and more of them where the variance is large."""
        after = np.sqrt(np.cumsum(spreads))
        before = np.append(0.0, after[:-1])
        wanted = _STEPS * (after - before) / after[-1] + _STEPS_PER_VARIANCE * variances
        if levels[0] < 0 < rises[0]:  # As the level nears the kink the diffusion there fades, and damps no wiggles.
            wanted[0] *= 1.7
        self.steps = np.ceil(wanted + 1e-9).astype(np.int64)
        self.openings = 2 * before / (before + after)
        """Each period's first step as a share of its mean one: 0 where it begins with a kink."""
        # A long rest of the level at one value leaves something close to a new kink there.
        self.openings[1:] *= np.exp(-variances[:-1] * (rises[:-1] == 0))
        if levels[0] == 0:  # The diffusion at the kink starts from nothing, which grades it enough.
            self.openings[0] = 1.0
        self.smoothed = self.openings < 0.7
        """The periods that begin so sharply that they need smoothing early on."""
        self.smoothed[-1] &= self.steps[-1] > 1  # Its end is smoothed in any case.


def _level_crowds(variances: Array, levels: Array, rises: Array) -> list[Concentration]:
    """Extra nodes along the level's path. The equation degenerates there, and a large variance makes that a layer."""
    enough = max(PERIOD_VARIANCE * 0.5, float(variances.sum()) / _MOST_CROWDS)
    crowds: list[Concentration] = []
    gathered, previous, first = 0.0, 0.0, 0.0
    periods = zip(variances.tolist(), levels.tolist(), rises.tolist(), strict=True)
    for index, (variance, level, rise) in enumerate(periods):
        if variance >= enough or not gathered:
            gathered, first = 0.0, level
        gathered += variance
        if gathered >= enough or index == variances.size - 1:
            centre, travel = 0.5 * (first + level + rise), level + rise - first
            gap = abs(centre - previous)
            # A resting level draws the solution's curvature towards itself, as a lognormal's median falls.
            inner = max(travel, gap * max(math.exp(-0.5 * gathered - 1.5 * math.sqrt(gathered)), 1e-7))
            if inner > 1e-11 * abs(centre):
                crowds += [Concentration(centre, inner, 0.7), Concentration(centre, max(gap, 3 * inner), -0.7)]
                previous = centre
            gathered = 0.0
    return crowds


def _mesh(low: float, high: float, crowds: list[Concentration], largest_cell: float) -> Mesh:
    """A mesh with a node on the kink. `low` moves out to a whole number of cells, so that the spacing stays smooth."""

    def mark(z: float) -> float:
        return sum(weight * math.asinh((z - centre) / width) for centre, width, weight in crowds)

    kink, width = mark(0.0), crowds[0].width
    above = max(math.ceil((mark(high) - kink) / largest_cell), 3)
    cell = (mark(high) - kink) / above
    below = math.ceil((kink - mark(low)) / cell)
    angle = math.asinh(low / width)
    for _ in range(6):  # So far out, the first crowd is nearly the whole density.
        miss = kink - below * cell - mark(width * math.sinh(angle))
        angle += miss
        if abs(miss) < 1e-9:
            break
    return Mesh(width * math.sinh(angle), high, above + below, crowds, [0.0])
