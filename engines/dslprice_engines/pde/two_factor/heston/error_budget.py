"""The parts of the error bound that only the grid in the spot and the variance has. They are empirical."""

from __future__ import annotations

from dslprice_engines.numerics.refinement import Order
from dslprice_engines.pde.two_factor.error_budget import FREE_BOUNDARY, LOST_KINKS, SMOOTH, rounding_error
from dslprice_engines.pde.two_factor.heston.domain import LEAST_DEVIATION
from dslprice_engines.pde.two_factor.heston.mesher import Mesher
from dslprice_engines.pde.two_factor.heston.problem import Problem

_DENSITY = Order(leading=2.0, remainder=1.0, roughness=0.1)
"""Paths whose variance lingers near 0 sharpen the spot's density, and leave an error of first order in its peak."""
_DEGENERATE_REMAINDER = 1.0
"""Near |rho| = 1 the spot's density has a steep edge, and what extrapolation leaves may be of first order."""
_PEAKED_ROUGHNESS = 0.04
_PEAKED_DENSITY_ROUGHNESS = 0.16
"""Roughness added in proportion to the peakedness: ADI's own splitting error is uneven where the variance lingers."""

OPTION_VALUE_SAFETY = 2.0
"""The factor on the error of `call(K)` and `put(K)`, which is a share of each node's spot and not of today's."""
RATE_BUMP = 1e-6
"""Rho's bump, times the expiry."""
_RHO_CURVATURE = 3.0
"""A rate that moves the forward by a deviation changes rho by up to this many times itself."""
_BUMPED_ROUNDING = 1e-2
"""The share of the rounding allowance that does not cancel between a price and its bumped twin."""

BOUNDARY_CELL_SHARE = 0.8
"""The error of an exercise boundary that depends on its place in the cell, in cells. No step corrects for it."""
BOUNDARY_NOISE = 1e-7
"""What the splitting and the options' transforms leave in the values, as a share of the spot."""


def order_of(mesher: Mesher) -> Order:
    """How regularly the discretisation error falls."""
    if any(mesh.loses_kinks for mesh in mesher.meshes):
        return LOST_KINKS
    if mesher.reads_density:
        order, roughness = _DENSITY, _PEAKED_DENSITY_ROUGHNESS
    else:
        order, roughness = FREE_BOUNDARY if mesher.problem.timeline.rights else SMOOTH, _PEAKED_ROUGHNESS
    problem = mesher.problem
    remainder = order.remainder + problem.degeneracy * (_DEGENERATE_REMAINDER - order.remainder)
    return Order(order.leading, remainder, order.roughness + roughness * problem.peakedness)


def resolution_error(problem: Problem) -> float:
    """Where the spot's law is narrower than the narrowest grid, a kink within it cannot be resolved."""
    return problem.deviation * problem.model.S if problem.deviation <= LEAST_DEVIATION else 0.0


def greek_scales(problem: Problem) -> dict[str, float]:
    """By Greek that is read from the solution, the step in its variables over which rounding in the price counts."""
    spot = problem.model.S
    return {"delta": spot, "gamma": 1e-4 * spot**2, "vega": 1e-2, "theta": 1e-2 * problem.expiry}


def rho_error(problem: Problem, rho: float, price: float, unshared: float, truncation_error: float) -> float:
    """What comparing grids does not show of rho's error. `unshared` is how far the bump changed the price's error."""
    curvature = abs(rho) * RATE_BUMP * (1 + _RHO_CURVATURE / problem.deviation)  # The difference is one-sided.
    noise = unshared + _BUMPED_ROUNDING * rounding_error(problem.model.S, price)
    return curvature + (noise / RATE_BUMP + truncation_error / problem.scale) * problem.expiry
