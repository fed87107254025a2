"""The Black–Scholes operator  L·V = ½σ²S²·V_SS + μ·S·V_S,  by three-point differences on an uneven mesh.

Differences are taken in the spot itself, not in its log, so they are exact for any value that is linear in the spot.
Discounting is left to the time scheme. Apart from the domain's scales, the model enters the grid only here.
"""

from __future__ import annotations

from typing import NamedTuple

from dslprice.plugin import Array, HasBlackVolatility
from dslprice_engines.numerics.jit import inlined


class Coefficients(NamedTuple):
    """The equation's coefficients from one date to the next, per year."""

    rate: float
    drift: float
    """r − D."""
    variance: float


def coefficients_of(model: HasBlackVolatility, time: float) -> Coefficients:
    """The coefficients that hold just after a time."""
    rate, dividend_yield, sigma = model.forwards(time)
    return Coefficients(float(rate), float(rate - dividend_yield), float(sigma * sigma))


class Cells(NamedTuple):
    """A mesh's geometry, by node. The entries of the two end nodes are 0."""

    below: Array
    above: Array
    """The cells on either side, as shares of the node's spot."""
    left: Array
    right: Array
    """The weights of the two neighbours in ½S²·V_SS."""


@inlined
def measure_cells(spots: Array, cells: Cells) -> None:
    """Fill in the geometry of these nodes."""
    for i in range(1, spots.size - 1):
        below = (spots[i] - spots[i - 1]) / spots[i]
        above = (spots[i + 1] - spots[i]) / spots[i]
        inverse = 1 / (below * above * (below + above))
        cells.below[i] = below
        cells.above[i] = above
        cells.left[i] = above * inverse
        cells.right[i] = below * inverse


@inlined
def discretise(cells: Cells, variance: float, drifts: Array, monotone: bool, left: Array, right: Array) -> None:
    """Fill in the weights with which  L·v = left·(v[i−1] − v[i]) + right·(v[i+1] − v[i]),  for μ = `drifts` by node.

    `monotone` adds diffusion to any cell too wide for its drift, until no weight is negative. That costs an order
    there, but rules out oscillations.
    """
    for i in range(drifts.size):
        down = -drifts[i] * cells.above[i]
        up = drifts[i] * cells.below[i]
        diffusion = max(variance, -min(down, up) if monotone else 0.0)
        left[i] = cells.left[i] * (diffusion + down)
        right[i] = cells.right[i] * (diffusion + up)
