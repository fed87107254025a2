"""Values on a grid of spots and states, and their Lagrange interpolation, which never reaches across a break."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.numerics.stencils import Indices

POINTS = 6


class Axis(NamedTuple):
    """Rising nodes, with a stencil for each cell. A cell whose stencil is of size 0 is the tiny gap beside a break."""

    nodes: Array
    first: Indices
    sizes: Indices
    factors: Array
    """By cell, one over the denominator of each Lagrange polynomial."""

    @classmethod
    def of(cls, pieces: Sequence[Array], points: int = POINTS) -> Axis:
        """The axis made of these runs of nodes, on each of which the value is smooth."""
        nodes = np.concatenate(pieces)
        lengths = np.array([piece.size for piece in pieces])
        ends = np.repeat(lengths.cumsum(), lengths)
        starts = ends - np.repeat(lengths, lengths)
        cells = np.arange(nodes.size)
        count = np.where(cells + 1 < ends, np.minimum(ends - starts, points), 0)
        first = np.clip(cells + 1 - points // 2, starts, ends - count)
        factors = np.ones((nodes.size, POINTS))
        _fill_factors(nodes, first, count, factors)
        return cls(nodes, first, count, factors)


class Grid(NamedTuple):
    """The nodes of one period."""

    spots: Axis
    states: Axis

    @property
    def shape(self) -> tuple[int, int]:
        return self.spots.nodes.size, self.states.nodes.size

    def interpolate(self, values: Array, spots: Values, states: Values) -> Array:
        """A table's values at some points. Beyond the grid they are continued by straight lines."""
        shape = np.broadcast_shapes(np.shape(spots), np.shape(states), (1, 1))
        by_row = np.ndim(spots) == 0 or np.shape(spots)[-1] == 1  # Then a row of states shares one stencil of spots.
        row_spots = np.broadcast_to(spots, (shape[0], 1) if by_row else shape).flatten()
        row_states = np.array(np.broadcast_to(states, shape), order="C").reshape(row_spots.size, -1)
        _interpolate(self, values, row_spots, row_states)
        return row_states.reshape(shape)


@kernel
def _fill_factors(nodes: Array, first: Indices, count: Indices, factors: Array) -> None:
    for cell in range(nodes.size):
        for k in range(count[cell]):
            for other in range(count[cell]):
                if other != k:
                    factors[cell, k] /= nodes[first[cell] + k] - nodes[first[cell] + other]


@inlined
def _cell_of(nodes: Array, point: float, guess: int) -> int:
    """The cell that holds a point, or the nearest. Points come in order, so the last one's cell is a good guess."""
    while guess > 0 and point < nodes[guess]:
        guess -= 1
    while guess < nodes.size - 2 and point >= nodes[guess + 1]:
        guess += 1
    return guess


@inlined
def _stencil(axis: Axis, cell: int, point: float, weights: Array) -> tuple[int, int]:
    """Fill in the weights for a point in a cell. Returns the first node and the number of nodes."""
    nodes = axis.nodes
    weights[0] = 1.0
    if nodes.size == 1:
        return 0, 1
    share = (point - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    first, count = axis.first[cell], axis.sizes[cell]
    if count == 0 and -0.5 <= share <= 1.5:
        return (cell if share < 0.5 else cell + 1), 1
    if not -0.5 <= share <= 1.5:
        if count == 0:
            cell += 1 if share < 0 else -1
        weights[1] = (point - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        weights[0] = 1 - weights[1]
        return cell, 2
    product = 1.0
    for k in range(count):
        weights[k] = product * axis.factors[cell, k]
        product *= point - nodes[first + k]
    product = 1.0
    for k in range(count - 1, -1, -1):
        weights[k] *= product
        product *= point - nodes[first + k]
    return first, count


@kernel
def _interpolate(grid: Grid, values: Array, spots: Array, states: Array) -> None:
    """Replace each row of `states` by the values there, at that row's spot."""
    spot_weights, weights, at_spot = np.empty(POINTS), np.empty(POINTS), np.empty(values.shape[1])
    nodes, firsts, sizes, factors = grid.states
    spot_cell = first_cell = 0
    for row in range(spots.size):
        spot_cell = _cell_of(grid.spots.nodes, spots[row], spot_cell)
        first_spot, spot_count = _stencil(grid.spots, spot_cell, spots[row], spot_weights)
        cell = first_cell = _cell_of(nodes, states[row, 0], first_cell)
        low, high = 0, at_spot.size
        if states.shape[1] == 1:
            low, high = max(cell - POINTS, 0), min(cell + POINTS, high)
        at_spot[low:high] = 0.0
        for k in range(spot_count):
            weight, source, target = spot_weights[k], values[first_spot + k, low:high], at_spot[low:high]
            for j in range(target.size):
                target[j] += weight * source[j]
        for column in range(states.shape[1]):
            state = states[row, column]
            cell = _cell_of(nodes, state, cell)
            if sizes[cell] == POINTS and nodes[cell] <= state <= nodes[cell + 1]:  # Most are, and this loop unrolls.
                total, product = 0.0, 1.0
                for k in range(POINTS):
                    node = np.uint64(firsts[cell] + k)  # An unsigned index spares numba's test for a negative one.
                    total = total * (state - nodes[node]) + product * factors[cell, k] * at_spot[node]
                    product *= state - nodes[node]
            else:
                first, count = _stencil(grid.states, cell, state, weights)
                total = 0.0
                for k in range(count):
                    total += weights[k] * at_spot[first + k]
            states[row, column] = total
