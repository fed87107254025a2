"""The safety factors in the bound of `fd` with continuous state. Those without a derivation are empirical.

A price's *size* is the contract's greatest absolute value today, at spots near today's.
"""

from dslprice_engines.numerics.refinement import Order

# The Richardson error: how regularly the error falls.
SMOOTH = Order(2.0, 2.5, 0.1)
RIGHT_ON_DATES = Order(2.0, 2.0, 0.2)
FREE_BOUNDARY = Order(2.0, 2.0, 0.5)
"""One that nearly stands still, as a Russian option's does, keeps its place in the cell and so its error."""
BOUNDARY_IN_AVERAGE = Order(2.0, 1.5, 0.7)
"""Where a running average crosses an exercise boundary, the order rises to 2 only slowly."""
BETWEEN_NODES = Order(2.0, 2.0, 1.5)
"""For a barrier that moves, and for the kink that a choice can leave in a kept value: no node follows either, so the
error depends on its place in the cell."""
FIRST_ORDER = Order(2.0, 1.0, 3.0)
"""For a jump or a cap in an `anytime` rule, which no node follows. First order leaves twice the correction."""
FAR_OFF = 16.0
CLEAR_SECOND_ORDER = 0.5
"""The first of four grids is left out if its change is `FAR_OFF` times the next, and the last two fall by 4 ± this."""

# The irreducible error.
DEVIATIONS = 6.75
"""The width of the domain on either side."""
ESCAPE_PROBABILITY = 1e-10
"""That of ever leaving it, with a margin. It counts as a share of the size and the spot."""
BESIDE_BREAK = 1e-9
"""The limits on the two sides of a break are taken this share away from it, which counts on each date."""

# The alignment error.
FREE_BOUNDARY_IN_CELL = 0.125
"""For a free boundary beside the spot: a share of the second difference. A parabola has this over half a cell."""
MISSED_VARIANCE = 1.0
"""A share of the size. Doubling the variance everywhere moves a price by under half the values' spread."""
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
