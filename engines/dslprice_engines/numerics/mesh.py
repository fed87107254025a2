"""Meshes in space and time that refine smoothly, so that their errors fall regularly and can be extrapolated.

A mesh is laid out once. A whole `space_factor` then cuts every cell into that many, so the grids are nested.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import kernel

_UNIFORM = 1e3
"""A concentration this many times wider than the mesh leaves it uniform."""
_MOST_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-5
"""In cells. The step that is taken after this is met squares it."""


class Concentration(NamedTuple):
    """A place where nodes gather: it adds weight / √(width² + (x − centre)²) to their density."""

    centre: float
    width: float
    weight: float = 1.0


def density(concentrations: Iterable[Concentration], x: float) -> float:
    """The density of nodes at x, up to a constant factor."""
    return sum(weight / math.hypot(width, x - centre) for centre, width, weight in concentrations)


def density_integral(concentrations: Sequence[Concentration], low: float, high: float) -> float:
    """The density's integral from `low` to `high`. Every cell of a mesh takes about the same share of it."""
    return _antiderivative(concentrations, high) - _antiderivative(concentrations, low)


def _antiderivative(concentrations: Sequence[Concentration], x: float) -> float:
    return sum(weight * math.asinh((x - centre) / width) for centre, width, weight in concentrations)


class _Knots(NamedTuple):
    """The map from a node's index to the density's antiderivative there: a cubic Hermite spline, by anchor."""

    anchors: Array
    indices: Array
    antiderivatives: Array
    slopes: Array


class Mesh:
    """A concentrating mesh of about `cells` cells from `low` to `high`, with a node exactly on each anchor.

    One concentration gives the usual sinh mesh, and none a uniform one. Every anchor inside gets a node of its own,
    however close to the next, so merge beforehand those that need not be told apart. `exact` insists on the count.
    """

    def __init__(
        self,
        low: float,
        high: float,
        cells: int,
        concentrations: Sequence[Concentration] = (),
        anchors: Iterable[float] = (),
        exact: bool = False,
    ) -> None:
        self.anchors = [low, *sorted({x for x in anchors if low < x < high}), high]
        """The ends, and the anchors between them."""
        concentrations = concentrations or [Concentration(0.5 * (low + high), _UNIFORM * (high - low))]
        antiderivatives = [_antiderivative(concentrations, x) for x in self.anchors]
        rises = [right - left for left, right in pairwise(antiderivatives)]
        counts = [max(round(cells * rise / (antiderivatives[-1] - antiderivatives[0])), 1) for rise in rises]
        if exact:
            longest = counts.index(max(counts))
            counts[longest] = max(counts[longest] + cells - sum(counts), 1)
        self.cells = sum(counts)
        self.indices = [0, *accumulate(counts)]
        """The node of each of `anchors` at space factor 1."""
        # Rounding the counts makes the spacing jump at an anchor. Harmonic means as slopes give a monotone cubic that
        # removes the jump.
        rates = [rise / count for rise, count in zip(rises, counts, strict=True)]
        slopes = [rates[0], *(2 * left * right / (left + right) for left, right in pairwise(rates)), rates[-1]]
        self._knots = _Knots(*np.array([self.anchors, self.indices, antiderivatives, slopes], dtype=float))
        self._concentrations = np.array(concentrations, dtype=float)

    def nodes(self, space_factor: int = 1) -> Array:
        """The `cells`·`space_factor` + 1 rising nodes."""
        nodes = np.empty(self.cells * space_factor + 1)
        _place_nodes(self._knots, self._concentrations, space_factor, nodes)
        return nodes


@kernel
def _place_nodes(knots: _Knots, concentrations: Array, space_factor: int, nodes: Array) -> None:
    """Invert the density's antiderivative, node after node, by Newton's method kept within a bracket."""
    for k in range(knots.anchors.size - 1):
        first = int(knots.indices[k]) * space_factor
        cells = knots.indices[k + 1] - knots.indices[k]
        count = int(cells) * space_factor
        rise = knots.antiderivatives[k + 1] - knots.antiderivatives[k]
        bend_left = cells * knots.slopes[k] - rise
        bend_right = cells * knots.slopes[k + 1] - rise
        x = nodes[first] = knots.anchors[k]
        for i in range(1, count):
            s = i / count
            target = knots.antiderivatives[k] + s * (rise + (1 - s) * ((1 - s) * bend_left - s * bend_right))
            low, high = x, knots.anchors[k + 1]
            if i > 2:  # Start from the parabola through the last three nodes.
                x = 3 * (x - nodes[first + i - 2]) + nodes[first + i - 3]
            for _ in range(_MOST_NEWTON_STEPS):
                if not low <= x <= high:
                    x = 0.5 * (low + high)
                miss = -target
                slope = 0.0
                for c in range(concentrations.shape[0]):
                    centre, width, weight = concentrations[c, 0], concentrations[c, 1], concentrations[c, 2]
                    z = (x - centre) / width
                    root = math.sqrt(1 + z * z)
                    miss += weight * math.copysign(math.log(abs(z) + root), z)  # asinh z, sharing the root.
                    slope += weight / (width * root)
                if miss > 0:
                    high = x
                else:
                    low = x
                x -= miss / slope
                if abs(miss) * count < _NEWTON_TOLERANCE * rise:
                    break
            nodes[first + i] = x
        nodes[first + count] = knots.anchors[k + 1]


def share_steps(dates: Sequence[float], steps: float, least: int = 1) -> list[int]:
    """How many steps each period between rising dates gets, if one period alone would get `steps`.

    The shares go as the root of a period's length, because every date can start a new kink.
    """
    whole = dates[-1] - dates[0]
    return [max(round(steps * math.sqrt((end - start) / whole)), least) for start, end in pairwise(dates)]


def graded_times(start: float, end: float, steps: int, power: float = 2.0) -> Array:
    """`steps` + 1 times falling from exactly `end` to exactly `start`, the k-th at a distance like k^power from `end`.

    Power 2 is even in √τ, which suits a kink at `end` and a free boundary that starts there.
    """
    times = end - (end - start) * _graded_shares(steps, power)
    times[-1] = start
    return times


@lru_cache(maxsize=64)
def _graded_shares(steps: int, power: float) -> Array:
    return (np.arange(steps + 1) / steps) ** power
