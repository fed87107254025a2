"""The error budget of `integral`: each safety factor in its bounds, and each share of the tolerance, with its reason.

A price's bound is `discretisation_error` + the quadrature's error + `rounding`; on a fixed scheme, the
equation's residual stands in for the first. Amounts are in units of the strike.
The factors are empirical unless a reason says otherwise; the audit of bounds in benchmarks/ checks them.
"""

from __future__ import annotations

import math

from dslprice_engines.integral.problem import Problem
from dslprice_engines.numerics.jit import kernel

# The price.
FASTEST_CONVERGENCE = 12.0
"""The most that the change from level to level is believed to shrink: a smaller change may be luck."""
FASTEST_CONVERGENCE_IF_BENT = 4.0
"""The same for a boundary that starts away from the strike. It bends sharply where the strike comes within range."""
PRICE_SAFETY = 2.0
"""On a price's discretisation error. Without it, about one bound in 2,000 is too small."""
ROUNDING = 4e-15
"""As a share of the strike plus the spot, of which a price is a difference."""
PAYOFF_ROUNDING = 2.3e-16
"""Machine epsilon, for an exercise value: that is one subtraction."""
BOUNDARY_SAFETY = 2.0
"""On the boundary's discretisation error, in judging whether today's spot is past it."""
PANEL_ERROR = 0.5
"""A quadrature panel's error, as a share of its integrand's top Legendre coefficients."""
SMOOTH_DECAY = 30.0
"""A kink's coefficients fall sixfold from the middle to the top, so only a fall of this much is taken to go on."""
QUADRATURE_SAFETY = 2.0
"""On the sum of the panels' errors."""

# The fixed schemes.
RESIDUAL_SAFETY = 2.0
"""On the residuals halfway between nodes: they only sample its maximum, and the bound is of the first order in it."""
FIXED_QUADRATURE = 1.0
"""The valuation's error, as a multiple of its integrand's top Legendre coefficients. Gauss's rule does far better."""
MOST_STRETCH = 12.0
"""Past this the drift so outweighs the volatility that a step could hide between the points of a fixed rule."""
LEAST_FIXED_DEVIATION = 1e-5
"""The least σ√T. Below it, rounding in a log spot begins to count."""
LEAST_FIXED_TOLERANCE = 2e-8
"""The residuals seldom come below this, so a tighter tolerance goes straight to the refinement."""
PASTING_SAFETY = 4.0
"""On the rise of the value above the payoff that would contradict the bound, in judging that the spot is past doubt."""
TIME_VALUE_SHARE = 0.01
"""An implied volatility's prices are refined until their error is this share of the quote's time value."""
TINY_BUMP = 1e-5
"""For vega and rho on a fixed scheme, as a share of the scale on which the price bends."""
LEAST_GREEK_MARGIN = 0.003
"""In deviations. Nearer to the boundary, a bump may cross it and gamma's integrand is too sharp for a fixed rule."""
FIXED_GREEK_SAFETY = 4.0
EARLIER_GREEK_SHARE = 0.5
"""A Greek's error is the first times its last change from scheme to scheme, or this share of the change before."""
LOOSEST_DELTA = 1e-4
"""Where delta's bound is wider, the coarsest scheme has failed, and the row's Greeks are left to the refinement."""
LEAST_GREEK_ERROR = 1e-7
"""What the bumps' truncation and Newton's method may leave, as a share of the Greek."""

# Shares of the tolerance. Newton's error is not in the bound, so it must be far below it.
NEWTON_STEP = 2.0
"""The last relative step allowed, as a multiple of √tolerance: the error that a step leaves is like its square."""
LEAST_NEWTON_STEP = 1e-7
MOST_NEWTON_STEP = 2e-3
PANEL_SHARE = 0.002
"""A panel is halved until its error is this share of the tolerance, or of `LOOSEST_TOLERANCE` if that is less."""
LOOSEST_TOLERANCE = 1e-6
PANEL_ROUNDING_SHARE = 0.1
"""Nor is a panel halved once its error is this share of `rounding`."""
ROUNDING_FLOOR = 4.0
"""Refinement stops at this multiple of `rounding`, whatever the tolerance."""

# The Greeks.
GREEK_TOLERANCE = 1e-13
"""The tolerance of the prices that are differenced, and so their noise, as a share of 1 + the price."""
GREEK_SAFETY = 2.0
"""On a Greek's discretisation error."""
GAMMA_PANEL_ERROR = 1e-7
"""A panel is halved until its error in S²Γ is this share of 1 + S²Γ."""
GAMMA_QUADRATURE = 1e-9
"""What the quadrature may then leave in S²Γ, as a share of 1 + S²Γ. In S·Δ it is σ√T times that, in theta σ² times."""
ONE_SIDED_SAFETY = 2.0
"""On the gap between one-sided differences over one bump and over two."""

# The exercise boundary. Errors are shares of its level.
BOUNDARY_TOLERANCE = 1e-11
"""The tolerance at which the boundary is solved for its own sake."""
BOUNDARY_TARGET = 1e-5
"""Refinement goes on until today's boundary is within this."""
BOUNDARY_LIMIT = 1e-3
"""A boundary that does not come within this is not shown."""
LAST_CHANGE_SAFETY = 2.0
EARLIER_CHANGE_SHARE = 0.5
"""Between nodes, the error is the larger of these multiples of the last two changes from level to level."""
NEIGHBOURING_TIMES = 3
"""Two polynomials agree wherever they cross, so a time's error is the largest within this many times of it."""
LEAST_BOUNDARY_ERROR = 1e-8
"""What Newton's method and the quadrature may leave."""
UNRESOLVED_DEVIATIONS = 100.0
"""Where the boundary of σ = 0 stands in for one that is lost in rounding, its error as a multiple of σ√T."""


def rounding(p: Problem) -> float:
    """A bound on the rounding error of a price."""
    return ROUNDING * (max(math.exp(-p.r * p.expiry), 1.0) + p.spot * max(math.exp(-p.D * p.expiry), 1.0))


@kernel
def discretisation_error(p: Problem, coarse: float, middle: float, fine: float) -> float:
    """A bound on the error of the last of three levels' results, from their two changes."""
    fastest = FASTEST_CONVERGENCE if p.log_boundary_at_expiry == 0 else FASTEST_CONVERGENCE_IF_BENT
    return max(abs(fine - middle), abs(middle - coarse) / fastest)
