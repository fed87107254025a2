"""The nodes in the spot for one period between dates, in x = log(spot/today's spot).

There is a node on every kink and jump that the period's closing date brings, and an end on every continuous barrier.
The nodes move with those barriers. Where nothing ties them down they move with the forward, which takes the drift out
of the equation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Declined, Ends, Heston, NotFinite, Starts, State, evaluate
from dslprice_engines.numerics.mesh import Concentration, Mesh
from dslprice_engines.pde.two_factor.reach import Reach, deviation, peak_width

Barrier = Ends | Starts

NUDGE = 1e-10
"""The relative distance at which the two sides of a jump, in the spot or in time, are read."""
HAIR = 1e-12
"""A spot within this share of a level or a jump is on it, but for rounding."""
_CELL = 0.6
"""The measure of the crowds' density that one cell of the coarsest grid takes."""
_FEWEST_CELLS, _MOST_CELLS = 12, 90


class Axis(NamedTuple):
    """A period's nodes at its end, and how they move before then."""

    mesh: Mesh
    lower: tuple[Barrier, ...]
    upper: tuple[Barrier, ...]
    """The continuous barriers within reach on each side. With none, that end is only far away."""
    carry: float
    """The speed of the nodes if there is no barrier."""
    travel: float
    """How many of its own deviations the spot's drift takes it past the nodes in the whole life of the contract."""


class Features(NamedTuple):
    """What one problem holds in one period."""

    marks: Sequence[float]
    """Kinks and jumps at the period's end."""
    barriers: Sequence[Barrier]
    entries: Sequence[Barrier] = ()
    """Barriers at which another problem reads this one's values."""
    lasting: Sequence[float] = ()
    """Those of the marks that belong to an `anytime` amount."""
    tied: bool = False
    """The nodes should not move with the forward."""
    narrow: Sequence[Concentration] = ()
    """Narrow features, each of which the coarsest grid must resolve."""


class Axes:
    """Lays out axes for one trade. Periods that are alike share a mesh."""

    def __init__(
        self,
        model: Heston,
        expiry: float,
        reach: Reach,
        final: Sequence[float],
        focus: Sequence[Concentration],
        cells: int,
    ) -> None:
        """`final` are the marks at expiry, and `focus` further crowds. `cells` pins their number, unless it is 0."""
        self.model, self.expiry, self.reach = model, expiry, reach
        self.final, self.focus, self.cells = final, focus, cells
        self.carry = model.r - model.D
        self.deviation = deviation(model, 0.0, expiry)
        self.width = min(self.deviation, 1.5)
        self._meshes: dict[tuple[object, ...], Mesh] = {}

    def edge(self, barriers: Sequence[Barrier], times: np.ndarray) -> np.ndarray:
        """The x of the nearest of some barriers on one side. One that goes far out of reach is held there."""
        side, state = barriers[0].direction, State(self.model, self.expiry, self.model.S, times)
        nearest = np.full(times.shape, np.inf)
        for barrier in barriers:
            level = evaluate(barrier.level, state) + 0 * times
            if np.isnan(level).any():
                raise NotFinite(f"a barrier's level is not a number at t={times[np.isnan(level)][0]:.6g}")
            nearest = np.minimum(nearest, side * np.log(np.maximum(level / self.model.S, 0.0)))
        limit = 2 * (max(self.reach.down, self.reach.up) + abs(self.carry) * self.expiry)
        return side * np.clip(nearest, -limit, limit)

    def axis(self, times: np.ndarray, features: Features) -> Axis:
        """The axis for the period of which `times` are rising samples."""
        down, up = self._extent([*features.marks, *self.final, *(crowd.centre for crowd in features.narrow)])
        path = self.carry * times
        lower = tuple(b for b in features.barriers if b.direction < 0 and (self.edge([b], times) > path - down).any())
        upper = tuple(b for b in features.barriers if b.direction > 0 and (self.edge([b], times) < path + up).any())
        edges = [self.edge(side, times) for side in (lower, upper) if side]
        if len(edges) == 2 and (edges[1] <= edges[0]).any():
            raise Declined("the barriers meet before expiry, which leaves no room for a grid between them")
        carry = 0.0 if edges or features.tied else self.carry
        shift = np.mean([edge - edge[-1] for edge in edges], axis=0) if edges else carry * (times - times[-1])
        # The forward's path as the nodes see it. Nodes that stand still cover all of it, and so serve every period.
        seen = path - shift if shift.any() else self.carry * np.array([0.0, self.expiry])
        low, high = float(seen.min()) - down, float(seen.max()) + up
        if lower:
            low, high = float(edges[0][-1]), max(high, float(edges[0][-1]) + self.width)
        if upper:
            low, high = low if lower else min(low, float(edges[-1][-1]) - self.width), float(edges[-1][-1])

        anchors = distinct(x for x in features.marks if low + 10 * NUDGE < x < high - 10 * NUDGE)
        later = [x - carry * (self.expiry - times[-1]) for x in self.final if x not in features.marks]
        later += [float(self.edge([entry], times)[0] - shift[0]) for entry in features.entries]
        ends = {side[0].direction: x for x, side in ((low, lower), (high, upper)) if side}
        crowds = self._crowds(times, seen, anchors, features.lasting, [x for x in later if low < x < high], ends)
        narrow = [crowd for crowd in features.narrow if low - 4 * crowd.width < crowd.centre < high + 4 * crowd.width]
        travel = float(np.ptp(np.clip(seen, low, high))) / self.deviation
        return Axis(self._mesh(low, high, crowds, anchors, narrow), lower, upper, carry, travel)

    def _extent(self, marks: list[float]) -> tuple[float, float]:
        """How far down and up from the forward the nodes go. Far enough past every kink, the value is linear."""
        beyond = self.reach.certain + abs(self.carry) * self.expiry
        return min(self.reach.down, beyond - min([0.0, *marks])), min(self.reach.up, beyond + max([0.0, *marks]))

    def _crowds(
        self,
        times: np.ndarray,
        seen: np.ndarray,
        anchors: list[float],
        lasting: Sequence[float],
        later: list[float],
        ends: dict[int, float],
    ) -> list[Concentration]:
        """Nodes gather where the spot goes, and where the value is rough, as far as the spot is likely to go there."""
        first, last = float(seen.min()), float(seen.max())

        def likely(x: float) -> float:
            distance = max(first - x, x - last, 0.0) / self.deviation
            return round(max(1 / (1 + (distance / 3) ** 4), 0.1), 2)

        # Rounded to a power of √2, so that periods that are much alike get the same mesh.
        fine = 2 ** (round(2 * math.log2(min(peak_width(self.model, times[0], times[-1]), 1.0))) / 2)
        # Against a drift, whatever holds at all times makes a boundary layer of this width.
        layer = max(min(fine, 2 * self.deviation**2 / (abs(self.carry) * self.expiry + 1e-300)), 1e-3 * fine)
        crowds = [Concentration(float(seen[0]), 0.7 * self.width), *self.focus]
        if last - first > (peak := peak_width(self.model, 0.0, self.expiry)):
            crowds.append(Concentration(0.5 * (first + last), last - first, min((last - first) / peak, 12.0)))
        if self.deviation > self.width:  # Differences in the spot converge only once a cell is narrow in the log.
            crowds.append(Concentration(float(seen[0]), self.deviation, min(self.deviation / self.width - 1, 5.0)))
        share = min(1.0, 3 / max(len(anchors), 1))
        crowds += [Concentration(x, 0.5 * (layer if x in lasting else fine), share * likely(x)) for x in anchors]
        crowds += [Concentration(x, 0.5 * self.width, 0.5 * likely(x) / len(later)) for x in later]
        for direction, x in ends.items():
            # If the variance falls as the spot nears a barrier, paths aim at its corner with v = 0, a singularity.
            aim = max(-direction * self.model.rho, 0.0) ** 4 * (1 - peak / self.deviation)
            crowds.append(Concentration(x, 0.15 * layer, (0.7 + 4 * aim) * likely(x)))
        return crowds

    def _mesh(
        self, low: float, high: float, crowds: list[Concentration], anchors: list[float], narrow: list[Concentration]
    ) -> Mesh:
        key = (low, high, *crowds, *anchors, *narrow)
        if key not in self._meshes:
            wanted = min(max(round(measure(crowds, low, high) / _CELL), _FEWEST_CELLS), _MOST_CELLS)
            wanted += round(measure(narrow, low, high) / _CELL)
            self._meshes[key] = Mesh(low, high, self.cells or wanted, crowds + narrow, anchors, exact=bool(self.cells))
        return self._meshes[key]


def measure(crowds: Sequence[Concentration], low: float, high: float) -> float:
    """The integral of the crowds' density."""
    return sum(w * (math.asinh((high - c) / a) - math.asinh((low - c) / a)) for c, a, w in crowds)


def distinct(values: Iterable[float]) -> list[float]:
    """The values in order, leaving out those too close to the last to be told apart."""
    kept: list[float] = []
    for value in sorted(values):
        if not kept or value - kept[-1] > 10 * NUDGE:
            kept.append(value)
    return kept
