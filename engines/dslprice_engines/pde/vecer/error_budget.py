"""The safety factors in the bounds of `vecer`. Those without a derivation are empirical.

A price's bound is its Richardson error + the truncation error + rounding. The *size* is `Account.size`.
"""

from dslprice_engines.numerics.refinement import Order

# The Richardson error.
ONCE_EXTRAPOLATED = Order(leading=4.0, remainder=5.0, roughness=0.05)
"""How the error falls once each pair of grids has been rid of its second-order term."""
LEAST_GRIDS = 5
"""Four grids give a bound, but with only a few time steps each they can agree by luck."""
LEAST_GRIDS_IF_MANY_PERIODS = 4
MANY_PERIODS = 100

# The irreducible error.
DOMAIN_DEVIATIONS = 6.5
WIDEST_DOMAIN = 1e12
"""The domain ends that many standard deviations from the kink, or at this multiple of q and Z if that is nearer."""
TRUNCATION = 2e-11
"""As a share of `Mesher.width`: the normal tail past the first, or a martingale's chance of reaching the second."""
ROUNDING = 4e-15
"""As a share of the size, besides the rounding of the average's weights."""

# A time value that needs no grid.
TAIL_DEVIATIONS = 8.5
TAIL_VALUE = 1e-16
"""That far from the kink, the normal tail leaves less than this share of Z's standard deviation."""
NEGLIGIBLE_TIME_VALUE = 1e-13
"""Below this share of the size, a bound on the time value serves as the error."""

# Greeks.
GREEK_SAFETY = 2.0
"""On the Richardson error: derivatives converge less evenly than the price."""
BUMP = 1e-4
"""As a share of the scale on which the price bends."""
BUMP_TRUNCATION = 10 * BUMP**2
"""What a central difference leaves, as a share of the Greek."""
BUMP_ROUNDING = 1e-14
"""The noise in a bumped price, as a share of the size."""
DERIVATIVE_ROUNDING = 1e-10
"""The noise in the readout's slope and curvature, as a share of the size."""
