"""Read a grid between its nodes, and put a function with kinks onto one without losing the scheme's order."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dslprice_engines.numerics.jit import kernel

Array = np.ndarray

_GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))


def interpolate(nodes: Array, values: Array, spots: Array, points: int = 4) -> Array:
    """The polynomial through the nearest `points` nodes at each spot; past an end, the line through the last two."""
    return interpolate_rows(nodes[None], values[None], spots[None], points)[0]


def interpolate_rows(nodes: Array, values: Array, spots: Array, points: int = 4) -> Array:
    """`interpolate` for each row of `values` and `spots`. `nodes` has as many rows, or one for all."""
    result = np.empty(spots.shape)
    _interpolate(nodes, values, np.ascontiguousarray(spots), points, result)
    return result


def smooth(nodes: Array, values: Array, function: Callable[[Array], Array], kinks: list[float]) -> Array:
    """Correct the function's `values` at the nodes near its kinks and jumps.

    A price is the integral of the function against a smooth density. Node values stand for their cubic interpolant,
    which misses the function in the cells around a kink. What it misses there is integrated by Gauss's rule and
    handed back to the nodes, so that where a kink lies in its cell no longer shows in the error.
    """
    cuts = np.sort(kinks)
    samples = np.empty((2, 18 * cuts.size))
    count = _sample(nodes, cuts, samples)
    spots, weights = samples[0, :count], samples[1, :count]
    missed = weights * (function(spots) - interpolate(nodes, values, spots))
    result = values.copy()
    _hand_back(nodes, spots, missed, result)
    return result


@kernel
def _cell(nodes: Array, spot: float) -> int:
    low, high = 0, nodes.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] <= spot:
            low = middle
        else:
            high = middle
    return low


@kernel
def _cardinal(nodes: Array, first: int, points: int, i: int, spot: float) -> float:
    """Lagrange's weight for node i, of the `points` from `first` on."""
    weight = 1.0
    for j in range(first, first + points):
        if j != i:
            weight *= (spot - nodes[j]) / (nodes[i] - nodes[j])
    return weight


@kernel
def _interpolate(all_nodes: Array, values: Array, spots: Array, points: int, result: Array) -> None:
    n = values.shape[1]
    for row in range(spots.shape[0]):
        nodes = all_nodes[row if all_nodes.shape[0] > 1 else 0]
        for q in range(spots.shape[1]):
            spot = spots[row, q]
            cell = _cell(nodes, spot)
            used = min(points if nodes[0] <= spot <= nodes[n - 1] else 2, n)
            first = min(max(cell + 1 - used // 2, 0), n - used)
            total = 0.0
            for i in range(first, first + used):
                total += _cardinal(nodes, first, used, i, spot) * (values[row, i] - values[row, cell])
            result[row, q] = values[row, cell] + total


@kernel
def _sample(nodes: Array, cuts: Array, samples: Array) -> int:
    """Gauss's points and weights on the cells around each cut, split at the cuts. Returns how many."""
    count = done = ahead = 0
    for c in range(cuts.size):
        middle = _cell(nodes, cuts[c])
        for cell in range(max(middle - 2, done), min(middle + 3, nodes.size - 1)):
            start, done = nodes[cell], cell + 1
            while start < nodes[done]:
                while ahead < cuts.size and cuts[ahead] <= start:
                    ahead += 1
                end = min(cuts[ahead], nodes[done]) if ahead < cuts.size else nodes[done]
                for place, weight in _GAUSS:
                    samples[0, count], samples[1, count] = start + place * (end - start), weight * (end - start)
                    count += 1
                start = end
    return count


@kernel
def _hand_back(nodes: Array, spots: Array, missed: Array, values: Array) -> None:
    n, used = nodes.size, min(nodes.size, 4)
    for q in range(spots.size):
        first = min(max(_cell(nodes, spots[q]) - 1, 0), n - used)
        for i in range(max(first, 1), min(first + used, n - 1)):
            values[i] += missed[q] * _cardinal(nodes, first, used, i, spots[q]) * 2 / (nodes[i + 1] - nodes[i - 1])
