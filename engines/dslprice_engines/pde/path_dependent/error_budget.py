"""The safety factors in the bound of `fd` with continuous state. Those without a derivation are empirical.

A price's *size* is the greatest value within the bulk of the last grid, and at least its own absolute value.
"""

from dslprice_engines.numerics.refinement import Order

# The Richardson error: how regularly the error falls.
SMOOTH = Order(2.0, 2.5, 0.03)
FREE_BOUNDARY = Order(2.0, 2.0, 0.2)
"""Also for a barrier between nodes, whose place in its cell changes from grid to grid."""
BOUNDARY_IN_AVERAGE = Order(2.0, 1.5, 0.6)
"""Where a running average crosses an exercise boundary, the order rises to 2 only slowly."""
FIRST_ORDER = Order(2.0, 1.0, 2.0)
"""For a jump or a cap in an `anytime` rule, which no node follows."""

# The irreducible error.
DEVIATIONS = 6.5
"""The width of the domain on either side."""
ESCAPE_PROBABILITY = 1e-9
"""That of ever leaving it, with a margin. It counts as a share of the size."""
BESIDE_BREAK = 1e-9
"""The limits on the two sides of a break are taken this share away from it, which counts on each date."""

# The alignment error.
FREE_BOUNDARY_IN_CELL = 0.125
"""For a free boundary beside the spot: a share of the second difference. A parabola has this over half a cell."""
MISSED_VARIANCE = 1.0
"""A share of the spread of the values. Doubling the variance everywhere moves a price by under half that spread."""
EDGE_CELL_SHARE = 0.5
"""How far an exercise boundary can be off though the grids agree, in cells."""

# Greeks.
GREEK_SAFETY = 2.0
"""Derivatives converge less evenly than the price."""
BUMP = 0.01
"""As a share of the parameter's scale."""
BUMP_CURVATURE = 0.1
BUMP_TRUNCATION = 1e-4
"""What a central difference leaves: shares of its curvature term, and of the Greek."""
