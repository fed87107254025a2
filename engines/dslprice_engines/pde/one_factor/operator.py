"""The operator  L·V = ½σ(S, t)²·S²·V_SS + μ·S·V_S,  by three-point differences on an uneven mesh.

Differences are taken in the spot itself, not in its log, so they are exact for any value that is linear in the spot.
Discounting is left to the time scheme. The variance comes as a table, so a new model costs no compilation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined
from dslprice_engines.pde.one_factor.obstacle import System


class Coefficients(NamedTuple):
    """The equation's coefficients from one date to the next, per year."""

    rate: float
    drift: float
    """r − D."""
    variance: float
    """Under a local volatility, a typical one, which sets scales only."""


class Cells(NamedTuple):
    """A mesh's geometry, by node. The entries of the two end nodes are 0."""

    below: Array
    above: Array
    """The cells on either side, as shares of the node's spot."""
    left: Array
    right: Array
    """The weights of the two neighbours in ½S²·V_SS."""


def stiffness(spots: Array, variances: Array) -> float:
    """The greatest variance over a squared cell in logs, among rows of nodes. It limits an explicit step."""
    cells = np.diff(np.log(np.maximum(spots, 0.5 * spots[:, 1:2] * (spots == 0))), axis=1)
    return float((variances[:, 1:-1] / (cells[:, 1:] * cells[:, :-1])).max())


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
def discretise(cells: Cells, variances: Array, length: float, drifts: Array, monotone: bool, system: System) -> None:
    """Fill in the system's weights with which  Δt·L·v = left·(v[i−1] − v[i]) + right·(v[i+1] − v[i]).

    Δt is `length`, and by node σ² is in `variances` and Δt·μ in `drifts`.
    `monotone` adds diffusion to any cell too wide for its drift, until no weight is negative. That costs an order
    there, but rules out oscillations.
    """
    for i in range(drifts.size):
        down = -drifts[i] * cells.above[i]
        up = drifts[i] * cells.below[i]
        diffusion = max(variances[i] * length, -min(down, up) if monotone else 0.0)
        system.left[i] = cells.left[i] * (diffusion + down)
        system.right[i] = cells.right[i] * (diffusion + up)
