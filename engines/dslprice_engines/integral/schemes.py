"""Fixed collocation schemes for the American put: nodes, quadrature rules and interpolation matrices, built once.

Everything is laid out in a transformed time z, from 0 at expiry to 1 today, so that one table serves every option.
`fixed_collocation.lay_out` maps z to an option's own time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from dslprice.plugin import Array

_TOP_DEGREES = 4
_VALUATION_POWER = 1.5
"""A spot near the boundary puts a step at short times, so the valuation's points are concentrated there."""


class Rule(NamedTuple):
    """A quadrature of Kim's integral from each of several starting times. Arrays run through start 0, start 1, …

    The last point of each start is expiry itself, with weight 0: it carries the European part of the value.
    """

    starts: Array
    """z at the start, repeated for each of its points."""
    lags: Array
    """The start's z less the point's."""
    weights: Array
    matrix: Array
    """The weight, at [j, k], of node j's squared distance in that at point k."""
    start_matrix: Array
    """The same for the starts."""


class Scheme(NamedTuple):
    """Chebyshev nodes in z, besides that at expiry, with the three rules that use a boundary given at them."""

    nodes: Array
    collocation: Rule
    """From each node."""
    check: Rule
    """From halfway between the nodes, where the equation is not imposed, and from today."""
    valuation: Rule
    """From today."""
    top_rows: Array
    """From the terms of the valuation's sum to its integrand's top Legendre coefficients."""

    @property
    def size(self) -> tuple[int, int]:
        """The number of nodes, and of quadrature points from each."""
        return self.nodes.size, self.collocation.lags.size // self.nodes.size


def _chebyshev_points(indices: Array, nodes: int) -> Array:
    return np.sin(0.5 * np.pi * indices / nodes) ** 2


def _interpolation_matrix(nodes: int, z: Array) -> Array:
    at_nodes = chebyshev.chebvander(np.cos(np.linspace(np.pi, 0, nodes + 1)), nodes)
    return np.ascontiguousarray(np.linalg.solve(at_nodes.T, chebyshev.chebvander(2 * z - 1, nodes).T)[1:])


def _rule(nodes: int, starts: Array, points: int, power: float = 1.0) -> Rule:
    """Gauss's rule in v, with z = start·cos(πvᵖ/2), which makes the roots of both elapsed and remaining time smooth."""
    x, gauss_weights = legendre.leggauss(points - 1)
    v = (x + 1) / 2
    angles = 0.5 * np.pi * v**power
    lags = np.outer(starts, np.append(2 * np.sin(angles / 2) ** 2, 1.0)).ravel()
    weights = np.outer(starts, np.append(np.sin(angles) * power * angles / v * gauss_weights / 2, 0.0)).ravel()
    repeated = np.repeat(starts, points)
    matrix = _interpolation_matrix(nodes, repeated - lags)
    matrix[:, weights == 0] = 0.0
    return Rule(repeated, lags, weights, matrix, _interpolation_matrix(nodes, starts))


def _scheme(nodes: int, points: int, check_points: int, valuation_points: int) -> Scheme:
    indices = np.arange(1.0, nodes + 1)
    at_nodes = _chebyshev_points(indices, nodes)
    degrees = np.arange(valuation_points - 1)
    polynomials = (legendre.legvander(legendre.leggauss(degrees.size)[0], degrees[-1]) * (2 * degrees + 1)).T
    return Scheme(
        nodes=at_nodes,
        collocation=_rule(nodes, at_nodes, points),
        check=_rule(nodes, np.append(_chebyshev_points(indices - 0.5, nodes), 1.0), check_points),
        valuation=_rule(nodes, np.ones(1), valuation_points, _VALUATION_POWER),
        top_rows=np.ascontiguousarray(polynomials[-_TOP_DEGREES:]),
    )


SCHEMES = (
    _scheme(nodes=8, points=8, check_points=16, valuation_points=64),
    _scheme(nodes=12, points=16, check_points=24, valuation_points=96),
    _scheme(nodes=20, points=24, check_points=32, valuation_points=160),
)
"""From coarse to fine. Nodes come in fours, and the points of most rules fill whole vectors of the processor."""
