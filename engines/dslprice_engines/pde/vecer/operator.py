"""Večeř's operator  L·u = ½(q − z)²·u_zz,  per unit of σ²t, by three-point differences on an uneven mesh.

It is of second order on a smooth mesh, and exact for parabolas. The end nodes are left to the boundary conditions.
"""

from __future__ import annotations

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined


@inlined
def second_difference(nodes: Array) -> Array:
    """The weights of each node's left neighbour (row 0) and right neighbour (row 1) in ½u_zz."""
    weights = np.zeros((2, nodes.size))
    for i in range(1, nodes.size - 1):
        span = nodes[i + 1] - nodes[i - 1]
        weights[0, i] = 1.0 / (span * (nodes[i] - nodes[i - 1]))
        weights[1, i] = 1.0 / (span * (nodes[i + 1] - nodes[i]))
    return weights


@inlined
def discretise(nodes: Array, weights: Array, holding: float, variance: float, left: Array, right: Array) -> None:
    """Fill in the weights with which  `variance`·L·u = left·(u[i−1] − u[i]) + right·(u[i+1] − u[i])."""
    for i in range(nodes.size):
        diffusion = variance * (holding - nodes[i]) ** 2
        left[i] = diffusion * weights[0, i]
        right[i] = diffusion * weights[1, i]
