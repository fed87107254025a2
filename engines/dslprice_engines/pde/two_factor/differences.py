"""Heston's operator in finite differences, in the form that the kernels take.

In the spot it has three points and is exact on linear payoffs. In the variance, where values are smooth and every line
shares one matrix, it has five points and fourth order, so that few nodes are needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Heston
from dslprice_engines.numerics.stencils import derivative
from dslprice_engines.pde.two_factor.kernels import (
    CURVE_ABOVE,
    CURVE_BELOW,
    DRIFT_ABOVE,
    DRIFT_BELOW,
    FLOOR,
    RATE,
    SHARE,
    SLOPE,
)


class VarianceTerms(NamedTuple):
    """Row k of `bands` and `mixed` multiplies the value k − 2 nodes up."""

    nodes: np.ndarray
    bands: np.ndarray
    """½ xi² v ∂²/∂v² + kappa (theta − v) ∂/∂v."""
    mixed: np.ndarray
    """rho xi v ∂/∂v, to be applied to S ∂V/∂S."""


def variance_terms(model: Heston, nodes: np.ndarray) -> VarianceTerms:
    """At both ends the drift points inward, and only it is kept. At v = 0 that is the equation itself, which holds
    whether or not the Feller condition does."""
    drift, diffusion = model.kappa * (model.theta - nodes), 0.5 * model.xi**2 * nodes
    inside = np.ones(len(nodes))
    inside[[0, -1]] = 0.0
    central = _diagonals(nodes, 1, 2, 2)
    upwind = np.where(drift > 0, _diagonals(nodes, 1, 1, 2), _diagonals(nodes, 1, 2, 1))
    # Where drift outweighs diffusion, central differences would let wiggles live. The blend keeps fourth order.
    flow = np.abs(drift) * np.gradient(nodes)
    lean = flow / (flow + 4 * diffusion + 1e-300)
    bands = inside * diffusion * _diagonals(nodes, 2, 2, 2) + drift * (lean * upwind + (1 - lean) * central)
    return VarianceTerms(nodes, bands, inside * model.rho * model.xi * nodes * central)


def spot_terms(
    model: Heston, spots: np.ndarray, speeds: np.ndarray | float, barriers: list[int], multiple: int
) -> np.ndarray:
    """The terms in the spot, on nodes whose logs move at `speeds` as time passes.

    The rows in `barriers` have none, since their values are given. At a far end the value is linear in the spot.
    """
    terms = np.zeros((8, len(spots)))
    gaps, inner = np.diff(spots), spots[1:-1]
    drift = np.broadcast_to(model.r - model.D - speeds, spots.shape)
    terms[SLOPE, 1:-1] = slope = inner / (gaps[1:] + gaps[:-1])
    terms[CURVE_BELOW, 1:-1], terms[CURVE_ABOVE, 1:-1] = slope * (inner / gaps[:-1]), slope * (inner / gaps[1:])
    terms[DRIFT_BELOW], terms[DRIFT_ABOVE] = -drift * terms[SLOPE], drift * terms[SLOPE]
    terms[DRIFT_ABOVE, 0], terms[DRIFT_BELOW, -1] = drift[0] * spots[0] / gaps[0], -drift[-1] * spots[-1] / gaps[-1]
    terms[RATE] = model.r
    # Near v = 0 only drift is left, and central differences would spread wiggles from every barrier. The coarsest grid
    # gets just enough extra variance to be monotone. Finer ones get the same times h², which extrapolation removes.
    terms[FLOOR, 1:-1] = multiple * np.abs(drift[1:-1]) * np.where(drift[1:-1] > 0, gaps[:-1], gaps[1:]) / inner
    terms[SHARE] = 1 / multiple**2
    terms[:, barriers] = 0.0
    return terms


def _diagonals(nodes: np.ndarray, order: int, below: int, above: int) -> np.ndarray:
    """A derivative from so many neighbours on each side, or as many as there are, and from three nodes at least."""
    centres = np.arange(len(nodes))
    first = np.clip(centres - below, 0, len(nodes) - 3)
    counts = np.clip(centres + above, 2, len(nodes) - 1) - first + 1
    diagonals = np.zeros((5, len(nodes)))
    for count in range(3, below + above + 2):
        rows = centres[counts == count]
        indices, weights = derivative(nodes, nodes[rows], first[rows, None] + np.arange(count), order)
        diagonals[indices - rows[:, None] + 2, rows[:, None]] = weights
    return diagonals
