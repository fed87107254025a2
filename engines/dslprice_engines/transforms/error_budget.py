"""The safety factors in the bounds of `fourier` and `laplace`. Those without a derivation are empirical.

The errors of the quadrature and of the inversion themselves come from `numerics.oscillatory` and `numerics.inversion`.
"""

import sys

from dslprice_engines.numerics.rounded import UNIT

# Fourier.
QUADRATURE_TOLERANCE = 1e-15
"""Lewis's integral is of order 1, and is taken to rounding."""
DIVERGED = 1e-3
"""An integral with a relative error above this has not converged at all."""
MISSED_TOLERANCE = 10
"""Nor has one that misses a looser tolerance by this factor."""
FORWARD_ROUNDING = sys.float_info.epsilon
"""Of the forward, as a share of itself, for each unit of 1 + |log(F/S)|."""
BUMP = 2e-3
"""The widest step of the differences for vega and theta, as a share of the volatility and of the expiry."""
LOOSEST_ARRAY_TOLERANCE = 1e-7
"""In arrays, as a share of the discounted strike or cash. A looser one would save little."""
ARRAY_GREEK_TOLERANCE = 1e-7
"""For the integral of each Greek in arrays."""
ARRAY_ROUNDING = 8 * UNIT
"""Of the forward and the discount factor in arrays, for each unit of 1 + |log(F/S)| + |log(F/K)|."""

# Laplace.
LOST_DIGITS = 0.01
"""An inversion whose error reaches this share of the amounts at stake says nothing, and is declined."""
GREATEST_SHARPNESS = 2500
"""The inversion takes some three terms for each unit of sharpness, and must stay well within its limit on terms."""
THETA_SCALE = 16
"""Theta is taken to be at most this many times the amounts at stake over the expiry."""
ASIAN_SIZE = 3
"""The call on the sum of the spots grows in proportion to time, and the first alias lies at three times the expiry."""
PARITY_ROUNDING = 16 * UNIT
"""Of the two legs of an Asian's put–call parity, as a share of their sum."""
KUMMER_OPERATIONS = 8
"""The roundings in one term of Geman and Yor's integral, besides those of its exponent."""
CONTOUR_DEPTH = 38.0
"""That integral is truncated where its integrand has fallen by e⁻³⁸, which is below rounding."""
EUROPEAN_TOLERANCE = 1e-9
"""For the European under a Laplace–Carson approximation, as a share of the spot."""
