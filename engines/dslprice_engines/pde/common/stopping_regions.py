"""Read the stopping regions off a grid's solution, with their edges between nodes by smooth pasting."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, Party, Rule
from dslprice_engines.pde.common.obstacles import SIGNS

Flags = NDArray[np.bool_]
"""A truth value for each node."""
Interval = tuple[float, float]

_TOUCHING = 1e-12
"""A value within this share of the obstacle equals it, but for rounding."""
_TIE = 1e-13
"""A gain from exercising below this share of the spot and the exercise value is rounding."""
_LEAST_GROWTH = 1.01
"""Smooth pasting uses a node only if the excess there is this many times that at the node before."""
_DEEPEST_EDGE = -0.9
"""In cells. At a kink of the obstacle the excess itself is linear, and smooth pasting would give −1.4."""
_LARGEST_CORRECTION = 0.3
"""The most, in cells, that a third node may move an edge."""


class Slice(NamedTuple):
    """One regime's solution along the spot, at one time."""

    time: float
    spots: Array
    values: Array
    obstacle: Array | None
    """The exercise value, if the holder may stop at any time."""
    multiplier: Array
    """The Lagrange multiplier: above 0 at the nodes where the holder stops, and below 0 where the issuer does."""
    on_barrier: tuple[bool, bool]
    """Whether the first node, and the last, lie on a barrier."""
    upper_obstacle: Array | None = None
    """What the issuer's right caps the value at."""

    def seen_by(self, party: Party) -> Slice:
        """The solution in one party's own values, with that party's obstacle alone. Where the two meet, both bind."""
        if self.upper_obstacle is None:
            return self if party == "holder" else self._replace(obstacle=None)
        sign = SIGNS[party]
        own = self.obstacle if party == "holder" else -self.upper_obstacle
        multiplier = np.maximum(sign * self.multiplier, 0.0)
        if self.obstacle is not None:
            multiplier = np.where(self.obstacle >= self.upper_obstacle, np.abs(self.multiplier), multiplier)
        return Slice(self.time, self.spots, sign * self.values, own, multiplier, self.on_barrier)

    def part(self, nodes: slice) -> Slice:
        """The solution on some of the nodes."""
        lower, upper = (None if row is None else row[nodes] for row in (self.obstacle, self.upper_obstacle))
        spots, values, multiplier = self.spots[nodes], self.values[nodes], self.multiplier[nodes]
        return Slice(self.time, spots, values, lower, multiplier, self.on_barrier, upper)


class Choice(NamedTuple):
    """A right on a date, by node, in the chooser's own values."""

    exercise_value: Array
    continuation_value: Array
    right: Rule | None = None

    @property
    def gain(self) -> Array:
        """What exercising gains."""
        return self.exercise_value - self.continuation_value


class Region(NamedTuple):
    """A stopping region: its outermost nodes, and its edges as spots."""

    first: int
    last: int
    low: float
    high: float


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The first and last index of each run of true flags."""
    changes = ((flags[1:] != flags[:-1]).nonzero()[0] + 1).tolist()
    if flags[0]:
        changes.insert(0, 0)
    if flags[-1]:
        changes.append(flags.size)
    return [(first, after - 1) for first, after in zip(changes[::2], changes[1::2], strict=True)]


def crossings(spots: Array, choice: Choice, scale: float) -> list[float]:
    """The spots at which the choice changes, which are kinks of the value. `scale` is a typical spot."""
    gain = choice.gain
    stops = gain > _TIE * (scale + np.abs(choice.exercise_value))
    found = []
    for i in (stops[:-1] != stops[1:]).nonzero()[0].tolist():
        fall = gain[i] - gain[i + 1]
        if abs(fall) > _TIE * (10 * scale + 100 * abs(choice.exercise_value[i])):  # Well clear of rounding.
            share = min(max(gain[i] / fall, 0.0), 1.0)
            found.append(float(spots[i] + share * (spots[i + 1] - spots[i])))
    return found


def merged(intervals: Iterable[Interval], least: float, most: float) -> list[Interval]:
    """The union of intervals. What lies outside (least, most), near a grid's ends, counts as 0 or infinity."""
    union: list[Interval] = []
    for low, high in sorted(intervals):
        if high <= least or low >= most:
            continue
        low = float(low) if low > least else 0.0
        high = float(high) if high < most else math.inf
        if union and low <= union[-1][1]:
            union[-1] = (union[-1][0], max(high, union[-1][1]))
        else:
            union.append((low, high))
    return union


def stopped_nodes(solution: Slice) -> Flags:
    """Where the value is on the obstacle. The slice must have one."""
    assert solution.obstacle is not None
    return (solution.multiplier > 0) | (solution.values - solution.obstacle <= _TOUCHING * np.abs(solution.obstacle))


def stopping_regions(solution: Slice, has_flow: bool, filled: Flags | None = None) -> list[Region]:
    """Where the value is on the obstacle, leaving out any region in which waiting loses nothing.

    The `filled` nodes join the regions beside them.
    """
    if solution.obstacle is None:
        return []
    excess = solution.values - solution.obstacle
    binding = solution.multiplier > 0
    if not has_flow:  # Waiting for an exercise value of 0 is then free: only ripples of the scheme hold such a node.
        binding &= solution.obstacle != 0
    stopped = stopped_nodes(solution) if filled is None else stopped_nodes(solution) | filled
    return [
        Region(first, last, _edge(solution, excess, first, -1), _edge(solution, excess, last, 1))
        for first, last in runs(stopped)
        if binding[first : last + 1].any()
    ]


def _edge(solution: Slice, excess: Array, node: int, outward: int) -> float:
    """The edge beside a region's outermost `node`, on its lower (−1) or upper (+1) side.

    By smooth pasting the root of the excess is close to linear beyond a free boundary, and is followed back to zero.
    """
    spots = solution.spots
    exists = range(spots.size).__contains__
    first, second, third = node + outward, node + 2 * outward, node + 3 * outward
    if not exists(first):
        on_barrier, unbounded = (solution.on_barrier[1], math.inf) if outward > 0 else (solution.on_barrier[0], 0.0)
        return float(spots[node]) if on_barrier else unbounded
    if not (exists(second) and exists(node - outward) and excess[second] > _LEAST_GROWTH * excess[first] > 0):
        return float(spots[node])
    beyond = [first, second]
    if exists(third) and excess[third] > _LEAST_GROWTH * excess[second]:
        beyond.append(third)
    # Newton's form of the distance from the node as a polynomial in the root, taken at a root of 0.
    distances = [float(spots[i] - spots[node]) for i in beyond]
    roots = [math.sqrt(excess[i]) for i in beyond]
    slope = (distances[1] - distances[0]) / (roots[1] - roots[0])
    offset = distances[0] - roots[0] * slope
    if offset / distances[0] < _DEEPEST_EDGE:
        return float(spots[node])
    if len(beyond) == 3:
        curvature = ((distances[2] - distances[1]) / (roots[2] - roots[1]) - slope) / (roots[2] - roots[0])
        limit = _LARGEST_CORRECTION * abs(distances[0])
        offset += min(max(curvature * roots[0] * roots[1], -limit), limit)
    return float(spots[node] + offset)
