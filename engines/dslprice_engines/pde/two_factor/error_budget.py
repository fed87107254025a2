"""The parts of the two-factor grid's error bound, and their safety factors. Those with no derivation are empirical.

A price's bound is the sum of the Richardson error, which comparing grids shows; the errors of interpolation, alignment
and splitting, which comparing grids can miss; and those of truncation, resolution and rounding, which refining keeps.
"""

from __future__ import annotations

import math

from dslprice_engines.numerics.refinement import Order

LEAST_FACTORS = (1, 2, 3, 4)
"""Three grids can agree by luck. A fourth between them costs little, where a finer one would cost eight times more."""

SMOOTH = Order(leading=2.0, remainder=3.0, roughness=0.015)
FREE_BOUNDARY = Order(leading=2.0, remainder=2.0, roughness=0.1)
LOST_KINKS = Order(leading=2.0, remainder=1.0, roughness=2.0)
"""For an error that may be of first order, and erratic."""

TRUNCATION_SAFETY = 2.0
"""The truncation error, as a multiple of the change when every far end loses a cell."""
TRUNCATION_SHARE = 0.05
"""The share of the tolerance that truncation may take before the domain is widened."""
_ESCAPE_SHARE = 1e-3
"""The first domain is left with a probability of this share of tolerance / spot, within the range below."""
_ESCAPE_RANGE = (1e-12, 1e-7)

INTERPOLATION_SAFETY = 2.0
"""The error of reading today's point, as a multiple of the change when one node fewer is used in each direction."""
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


def escape_probability(tol: float, spot: float) -> float:
    """The probability with which a path may leave the first domain that is tried."""
    least, most = _ESCAPE_RANGE
    return min(max(_ESCAPE_SHARE * tol / spot, least), most)


def alignment_error(second_difference: float, cell: float, distance: float, scale: float) -> float:
    """What an exercise boundary's place among the nodes can be worth, at a distance on its continuation side.

    The cell, the distance and the `scale` of the spot's law are in the log of the spot.
    """
    if distance <= -cell:
        return 0.0
    return _ALIGNMENT_SHARE * second_difference * math.exp(-(distance**2) / (_ALIGNMENT_RANGE * cell * scale))


def splitting_error(last_change: float, coefficient: float, coarse: int, fine: int) -> float:
    """What extrapolation from two factors leaves of early exercise's error, which is of first order in time.

    Errors in space can hide it in the `last_change` of the extrapolated price, so its `coefficient` c is measured too.
    """
    return max(FIRST_ORDER_SAFETY * abs(last_change), coefficient / (coarse + fine))


def rounding_error(spot: float, price: float) -> float:
    return _ROUNDING * (spot + abs(price))
