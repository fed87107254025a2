"""Cubic interpolation between the nodes of two spots, and its transpose."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.stencils import Indices, Stencil, interpolation

Points = Sequence[Array]
"""The two spots of some points: a column and a row for all their pairs, or two flat arrays for scattered points."""


def lattice(spots: Sequence[Array]) -> Points:
    """The points at all pairs of the first spots and the second."""
    return spots[0][:, None], spots[1][None]


class Interpolation:
    """The linear map from values on the nodes to values at some points. Past an end, values are linear in the spot."""

    def __init__(self, nodes: Sequence[Array], points: Points) -> None:
        self._shape = len(nodes[0]), len(nodes[1])
        self._is_lattice = points[0].ndim == 2
        self._rows, self._columns = (_stencil(own, spots.ravel()) for own, spots in zip(nodes, points, strict=True))

    def of(self, values: Array) -> Array:
        """The values at the points."""
        rows, columns = self._rows, self._columns
        if self._is_lattice:
            return _gather(*rows, _gather(*columns, values.T.copy()).T.copy())
        near = values[rows.indices[:, :, None], columns.indices[:, None]]
        return np.asarray(np.einsum("pi,pi->p", rows.weights, np.einsum("pij,pj->pi", near, columns.weights)))

    def spread(self, masses: Array) -> Array:
        """Masses at the points, shared out among the nodes by the same weights."""
        rows, columns, (height, width) = self._rows, self._columns, self._shape
        if self._is_lattice:
            return _scatter(*columns, _scatter(*rows, masses, height).T.copy(), width).T
        places = width * rows.indices[:, :, None] + columns.indices[:, None]
        shares = (masses[:, None] * rows.weights)[:, :, None] * columns.weights[:, None]
        return np.bincount(places.ravel(), shares.ravel(), height * width).reshape(height, width).astype(float)


def _stencil(nodes: Array, spots: Array) -> Stencil:
    inside = np.minimum(np.maximum(spots, nodes[0]), nodes[-1])
    stencil = interpolation(nodes, inside, 4)
    if (past := spots - inside).any():
        for end, inner, overshoot in (0, 1, np.minimum(past, 0.0)), (-1, -2, np.maximum(past, 0.0)):
            cells = overshoot / (nodes[end] - nodes[inner])
            stencil.weights[:, end] += cells
            stencil.weights[:, inner] -= cells
    return stencil


@kernel
def _gather(indices: Indices, weights: Array, values: Array) -> Array:
    """For each point, the weighted sum of its stencil's rows of values."""
    out = np.zeros((indices.shape[0], values.shape[1]))
    for p in range(indices.shape[0]):
        for k in range(indices.shape[1]):
            weight, source, target = weights[p, k], values[indices[p, k]], out[p]
            for j in range(values.shape[1]):
                target[j] += weight * source[j]
    return out


@kernel
def _scatter(indices: Indices, weights: Array, masses: Array, nodes: int) -> Array:
    """The transpose of `_gather`."""
    out = np.zeros((nodes, masses.shape[1]))
    for p in range(indices.shape[0]):
        for k in range(indices.shape[1]):
            weight, source, target = weights[p, k], masses[p], out[indices[p, k]]
            for j in range(masses.shape[1]):
                target[j] += weight * source[j]
    return out
