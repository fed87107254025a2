"""Read the stopping regions off a grid's solution, with their edges between nodes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

Array = np.ndarray

_TOUCHING = 1e-12
"""A value within this share of the stop amount equals it, but for rounding."""


class Slice(NamedTuple):
    """One layer's solution at one time."""

    time: float
    spots: Array
    values: Array
    obstacle: Array | None
    loss: Array
    """Above 0 at the nodes where the holder stops."""
    bounded: tuple[bool, bool]


class Choice(NamedTuple):
    """What the holder may take on a date, and what waiting is worth."""

    amount: Array
    waiting: Array


class Region(NamedTuple):
    first: int
    last: int
    """The outermost nodes at which the holder stops."""
    low: float
    high: float


def runs(flags: Array) -> list[tuple[int, int]]:
    """The first and last index of each run of true flags."""
    changes = ((flags[1:] != flags[:-1]).nonzero()[0] + 1).tolist()
    changes = [0] * bool(flags[0]) + changes + [flags.size] * bool(flags[-1])
    return [(first, after - 1) for first, after in zip(changes[::2], changes[1::2], strict=True)]


def crossings(spots: Array, choice: Choice, noise: float) -> list[float]:
    """The spots at which the holder's choice changes, which are kinks of the value."""
    gains = choice.amount - choice.waiting
    stops = gains > noise + 1e-13 * np.abs(choice.amount)
    found = []
    for i in np.flatnonzero(stops[:-1] != stops[1:]).tolist():
        if abs(gains[i] - gains[i + 1]) > 10 * noise + 1e-11 * abs(choice.amount[i]):
            share = min(max(gains[i] / (gains[i] - gains[i + 1]), 0.0), 1.0)
            found.append(float(spots[i] + share * (spots[i + 1] - spots[i])))
    return found


def merged(intervals: Iterable[tuple[float, float]], least: float, most: float) -> list[tuple[float, float]]:
    """The union of intervals. What lies outside (least, most), near a grid's ends, counts as 0 or infinity."""
    union: list[tuple[float, float]] = []
    for low, high in sorted(map(tuple, intervals)):
        if high > least and low < most:
            low, high = float(low) if low > least else 0.0, float(high) if high < most else math.inf
            if union and low <= union[-1][1]:
                low, high = union[-1][0], max(high, union.pop()[1])
            union.append((low, high))
    return union


def stopped_nodes(known: Slice) -> Array:
    """Where the value is the stop amount. The slice must have one."""
    assert known.obstacle is not None
    return (known.loss > 0) | (known.values - known.obstacle <= _TOUCHING * np.abs(known.obstacle))


def stopping_regions(known: Slice, costs: bool, filled: Array | None = None) -> list[Region]:
    """Where the value is the stop amount, leaving out any region in which waiting loses nothing.

    The `filled` nodes join the regions beside them.
    """
    if known.obstacle is None:
        return []
    excess, held = known.values - known.obstacle, known.loss > 0
    # Without a running cost, waiting for a stop amount of 0 is free: only ripples of the scheme hold such a node.
    losing = held if costs else held & (known.obstacle != 0)
    stopped = stopped_nodes(known) if filled is None else stopped_nodes(known) | filled
    return [
        Region(first, last, _edge(known, excess, first, -1), _edge(known, excess, last, 1))
        for first, last in runs(stopped)
        if losing[first : last + 1].any()
    ]


def _edge(known: Slice, excess: Array, node: int, out: int) -> float:
    """The root of the excess is close to linear beyond a free boundary: follow it back to zero."""
    spots, n = known.spots, known.spots.size
    if not 0 <= node + out < n:
        return float(spots[node]) if known.bounded[out > 0] else (math.inf if out > 0 else 0.0)
    if not (0 <= node + 2 * out < n and 0 <= node - out < n and excess[node + 2 * out] > 1.01 * excess[node + out] > 0):
        return float(spots[node])
    beyond = [node + out, node + 2 * out]
    if 0 <= node + 3 * out < n and excess[node + 3 * out] > 1.01 * excess[node + 2 * out]:
        beyond.append(node + 3 * out)
    places, roots = [float(spots[i] - spots[node]) for i in beyond], [math.sqrt(excess[i]) for i in beyond]
    slope = (places[1] - places[0]) / (roots[1] - roots[0])
    offset = places[0] - roots[0] * slope
    if offset / places[0] < -0.9:  # At a corner of the stop amount the excess itself is linear, which gives −1.4.
        return float(spots[node])
    if len(beyond) == 3:
        bend = ((places[2] - places[1]) / (roots[2] - roots[1]) - slope) / (roots[2] - roots[0])
        offset += min(max(bend * roots[0] * roots[1], -0.3 * abs(places[0])), 0.3 * abs(places[0]))
    return float(spots[node] + offset)
