"""Read a grid between its nodes, and project a function with kinks onto one without losing the scheme's order."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.stencils import lagrange_weight

_GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))
"""Three-point Gauss–Legendre nodes and weights on [0, 1]."""
_POINTS_PER_KINK = 6 * len(_GAUSS)
"""Five cells are integrated around a kink, and its own is split in two."""


def interpolate(nodes: Array, values: Array, spots: Array, points: int = 4) -> Array:
    """The polynomial through the nearest `points` nodes at each spot; past an end, the line through the last two."""
    return interpolate_rows(nodes[None], values[None], spots[None], points).ravel()


def interpolate_rows(nodes: Array, values: Array, spots: Array, points: int = 4) -> Array:
    """`interpolate` for each row of `values` and `spots`. `nodes` has as many rows, or one for all."""
    result = np.empty(spots.shape)
    _interpolate(nodes, values, np.ascontiguousarray(spots), points, result)
    return result


def smooth_kinks(nodes: Array, values: Array, function: Callable[[Array], Array], kinks: list[float]) -> Array:
    """Correct a function's rows of `values` at the nodes near its kinks and jumps.

    A price is the integral of the function against a smooth density. Node values stand for their cubic interpolant,
    which misses the function in the cells around a kink. What it misses there is integrated by Gauss's rule and
    shared among the nodes, so that where a kink lies in its cell no longer shows in the error.
    """
    spots, weights = np.empty((2, _POINTS_PER_KINK * len(kinks)))
    count = _quadrature(nodes, np.array(sorted(kinks)), spots, weights)
    spots, weights = spots[:count], weights[:count]
    missed = weights * (function(spots) - interpolate_rows(nodes[None], values, spots[None].repeat(len(values), 0)))
    result = values.copy()
    _share_among_nodes(nodes, spots, missed, result)
    return result


@kernel
def _cell_of(nodes: Array, spot: float) -> int:
    """The cell that holds a spot, or the nearer end's, by bisection."""
    low, high = 0, nodes.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] <= spot:
            low = middle
        else:
            high = middle
    return low


@kernel
def _interpolate(all_nodes: Array, values: Array, spots: Array, points: int, result: Array) -> None:
    n = values.shape[1]
    for row in range(spots.shape[0]):
        nodes = all_nodes[row if all_nodes.shape[0] > 1 else 0]
        for q in range(spots.shape[1]):
            spot = spots[row, q]
            cell = _cell_of(nodes, spot)
            used = min(points if nodes[0] <= spot <= nodes[n - 1] else 2, n)
            first = min(max(cell + 1 - used // 2, 0), n - used)
            change = 0.0  # Summing differences from one node keeps a constant exact.
            for i in range(first, first + used):
                change += lagrange_weight(nodes, first, used, i, spot) * (values[row, i] - values[row, cell])
            result[row, q] = values[row, cell] + change


@kernel
def _quadrature(nodes: Array, kinks: Array, spots: Array, weights: Array) -> int:
    """Fill in Gauss's points and weights on the cells around the rising kinks, split at them. Returns how many."""
    count = next_cell = next_kink = 0
    for kink in kinks:
        middle = _cell_of(nodes, kink)
        for cell in range(max(middle - 2, next_cell), min(middle + 3, nodes.size - 1)):
            next_cell = cell + 1
            start = nodes[cell]
            while start < nodes[next_cell]:
                while next_kink < kinks.size and kinks[next_kink] <= start:
                    next_kink += 1
                end = min(kinks[next_kink], nodes[next_cell]) if next_kink < kinks.size else nodes[next_cell]
                for place, weight in _GAUSS:
                    spots[count] = start + place * (end - start)
                    weights[count] = weight * (end - start)
                    count += 1
                start = end
    return count


@kernel
def _share_among_nodes(nodes: Array, spots: Array, masses: Array, values: Array) -> None:
    """Add rows of point masses to the rows of the inner nodes' values, by the adjoint of cubic interpolation."""
    n = nodes.size
    used = min(n, 4)
    for q in range(spots.size):
        first = min(max(_cell_of(nodes, spots[q]) - 1, 0), n - used)
        for i in range(max(first, 1), min(first + used, n - 1)):
            weight = lagrange_weight(nodes, first, used, i, spots[q])
            for row in range(values.shape[0]):
                values[row, i] += masses[row, q] * weight * 2 / (nodes[i + 1] - nodes[i - 1])
