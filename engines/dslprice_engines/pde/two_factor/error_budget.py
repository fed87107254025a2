"""The parts of the two-factor grid's error bound, and their safety factors. Those with no derivation are empirical.

A price's bound is the sum of the Richardson error, which comparing grids shows; the errors of interpolation, alignment
and splitting, which comparing grids can miss; and those of truncation, resolution and rounding, which refining keeps.
"""

from __future__ import annotations

import math

from dslprice_engines.numerics.refinement import Order
from dslprice_engines.pde.two_factor.domain import LEAST_DEVIATION
from dslprice_engines.pde.two_factor.mesher import Mesher
from dslprice_engines.pde.two_factor.problem import Problem

LEAST_FACTORS = (1, 2, 3, 4)
"""Three grids can agree by luck. A fourth between them costs little, where a finer one would cost eight times more."""

_SMOOTH = Order(leading=2.0, remainder=3.0, roughness=0.015)
_FREE_BOUNDARY = Order(leading=2.0, remainder=2.0, roughness=0.1)
_DENSITY = Order(leading=2.0, remainder=1.0, roughness=0.1)
"""Paths whose variance lingers near 0 sharpen the spot's density, and leave an error of first order in its peak."""
_LOST_KINKS = Order(leading=2.0, remainder=1.0, roughness=2.0)
"""For an error that may be of first order, and erratic."""
_DEGENERATE_REMAINDER = 1.0
"""Near |rho| = 1 the spot's density has a steep edge, and what extrapolation leaves may be of first order."""
_PEAKED_ROUGHNESS = 0.04
_PEAKED_DENSITY_ROUGHNESS = 0.16
"""Roughness added in proportion to the peakedness: ADI's own splitting error is uneven where the variance lingers."""

TRUNCATION_SAFETY = 2.0
"""The truncation error, as a multiple of the change when every far end loses a cell."""
TRUNCATION_SHARE = 0.05
"""The share of the tolerance that truncation may take before the domain is widened."""
_ESCAPE_SHARE = 1e-3
"""The first domain is left with a probability of this share of tolerance / spot, within the range below."""
_ESCAPE_RANGE = (1e-12, 1e-7)

INTERPOLATION_SAFETY = 2.0
"""The error of reading today's point, as a multiple of the change when one node fewer is used in each direction."""
OPTION_VALUE_SAFETY = 2.0
"""The factor on the error of `call(K)` and `put(K)`, which is a share of each node's spot and not of today's."""
_ALIGNMENT_SHARE = 0.15
"""A holder who stops only on nodes loses about Γh²/8, which varies erratically with the grid. This rounds ⅛ up."""
_ALIGNMENT_RANGE = 7.0
"""That loss averages out at a squared distance of this many cells × deviations: the boundary crosses many cells before
a path gets there."""
FIRST_ORDER_SAFETY = 1.3
"""An error c/k at factor k leaves c/(a + b) in the extrapolation from a and b, which is up to 2.5 times the last
change. The Richardson error counts at least 1.2 of that."""
_ROUNDING = 1e-11
"""As a share of the spot and the price."""

GREEK_SAFETY = 1.5
"""The factor on a Greek's Richardson error: derivatives converge less evenly than the price."""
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
        return _LOST_KINKS
    if mesher.reads_density:
        order, roughness = _DENSITY, _PEAKED_DENSITY_ROUGHNESS
    else:
        order, roughness = _FREE_BOUNDARY if mesher.problem.timeline.rights else _SMOOTH, _PEAKED_ROUGHNESS
    problem = mesher.problem
    remainder = order.remainder + problem.degeneracy * (_DEGENERATE_REMAINDER - order.remainder)
    return Order(order.leading, remainder, order.roughness + roughness * problem.peakedness)


def escape_probability(tol: float, spot: float) -> float:
    """The probability with which a path may leave the first domain that is tried."""
    least, most = _ESCAPE_RANGE
    return min(max(_ESCAPE_SHARE * tol / spot, least), most)


def alignment_error(second_difference: float, cell: float, distance: float, problem: Problem) -> float:
    """What an exercise boundary's place among the nodes can be worth, at a distance in x on its continuation side."""
    if distance <= -cell:
        return 0.0
    return _ALIGNMENT_SHARE * second_difference * math.exp(-(distance**2) / (_ALIGNMENT_RANGE * cell * problem.scale))


def splitting_error(last_change: float, coefficient: float, coarse: int, fine: int) -> float:
    """What extrapolation from two factors leaves of early exercise's error, which is of first order in time.

    Errors in space can hide it in the `last_change` of the extrapolated price, so its `coefficient` c is measured too.
    """
    return max(FIRST_ORDER_SAFETY * abs(last_change), coefficient / (coarse + fine))


def resolution_error(problem: Problem) -> float:
    """Where the spot's law is narrower than the narrowest grid, a kink within it cannot be resolved."""
    return problem.deviation * problem.model.S if problem.deviation <= LEAST_DEVIATION else 0.0


def rounding_error(problem: Problem, price: float) -> float:
    return _ROUNDING * (problem.model.S + abs(price))


def greek_scales(problem: Problem) -> dict[str, float]:
    """By Greek that is read from the solution, the step in its variables over which rounding in the price counts."""
    spot = problem.model.S
    return {"delta": spot, "gamma": 1e-4 * spot**2, "vega": 1e-2, "theta": 1e-2 * problem.expiry}


def rho_error(problem: Problem, rho: float, price: float, unshared: float, truncation_error: float) -> float:
    """What comparing grids does not show of rho's error. `unshared` is how far the bump changed the price's error."""
    curvature = abs(rho) * RATE_BUMP * (1 + _RHO_CURVATURE / problem.deviation)  # The difference is one-sided.
    noise = unshared + _BUMPED_ROUNDING * rounding_error(problem, price)
    return curvature + (noise / RATE_BUMP + truncation_error / problem.scale) * problem.expiry
