"""Lagrange's weights: interpolation and differentiation by the polynomial through a few neighbouring nodes.

`interpolation` and `derivative` serve arrays of points from Python. `lagrange_weight` and `even_weights` serve one
point inside a kernel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined, kernel

Indices = NDArray[np.intp]

EVEN_POINTS = 6
"""The number of nodes in the stencil of `even_weights`."""
_EVEN_NODES = np.arange(float(EVEN_POINTS))


class Stencil(NamedTuple):
    """For each point, a row of node `indices` and a row of their `weights`."""

    indices: Indices
    weights: Array

    def of(self, values: Array) -> Array:
        """The weighted sums along the first axis of `values`."""
        sums: Array = np.einsum("pk,pk...->p...", self.weights, values[self.indices])
        return sums


def neighbours(nodes: Array, points: Array, count: int) -> Indices:
    """The indices of the `count` consecutive nodes around each point."""
    count = min(count, len(nodes))
    first = np.minimum(np.maximum(nodes.searchsorted(points) - count // 2, 0), len(nodes) - count)
    return first[:, None] + np.arange(count)


def interpolation(nodes: Array, points: Array, count: int) -> Stencil:
    """Lagrange interpolation through the `count` nodes around each point."""
    return derivative(nodes, points, neighbours(nodes, points, count), 0)


def derivative(nodes: Array, points: Array, indices: Indices, order: int) -> Stencil:
    """The derivative of order 0, 1 or 2 at each point, of the polynomial through its row of `indices`."""
    weights = nodes[indices] - points[:, None]
    _offsets_to_weights(weights, order)
    return Stencil(indices, weights)


@inlined
def lagrange_basis(nodes: Array, first: int, count: int, i: int, point: float) -> tuple[float, float, float]:
    """The value, slope and curvature at a point of Lagrange's basis polynomial for node i.

    That polynomial is 1 on node i, and 0 on the others of the `count` nodes from `first` on.
    """
    value, slope, curvature = 1.0, 0.0, 0.0
    for j in range(first, first + count):
        if j != i:  # Multiply by the line that is 1 on node i and 0 on node j.
            gap = nodes[i] - nodes[j]
            line = (point - nodes[j]) / gap
            curvature = curvature * line + 2 * slope / gap
            slope = slope * line + value / gap
            value *= line
    return value, slope, curvature


@inlined
def lagrange_weight(nodes: Array, first: int, count: int, i: int, point: float) -> float:
    """The weight of node i in interpolating at a point through the `count` nodes from `first` on."""
    return lagrange_basis(nodes, first, count, i, point)[0]


@inlined
def even_weights(position: float, size: int, weights: Array) -> int:
    """Fill `weights` to interpolate at a fractional index among `size` evenly spaced nodes. Returns the first node."""
    first = min(max(int(position) + 1 - EVEN_POINTS // 2, 0), size - EVEN_POINTS)
    for i in range(EVEN_POINTS):
        weights[i] = lagrange_weight(_EVEN_NODES, 0, EVEN_POINTS, i, position - first)
    return first


@kernel
def _offsets_to_weights(rows: Array, order: int) -> None:
    """Replace each row of nodes, measured from their point, by their weights for the derivative of this order."""
    count = rows.shape[1]
    offsets = np.empty(count)
    for p in range(rows.shape[0]):
        for k in range(count):
            offsets[k] = rows[p, k]
        for k in range(count):
            rows[p, k] = lagrange_basis(offsets, 0, count, k, 0.0)[order]
