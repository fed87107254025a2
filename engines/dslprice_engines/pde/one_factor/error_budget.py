"""The safety factors in the bounds of `fd` and `psor`. Those without a derivation are empirical.

A price's *size* is the spot plus its own absolute value. The truncation error follows from the width of the domain.
"""

from dslprice_engines.numerics.refinement import Order

# The Richardson error: how regularly the error falls.
SMOOTH = Order(2.0, 2.5, 0.02)
FREE_BOUNDARY = Order(2.0, 2.0, 0.15)
BESIDE_JUMP = Order(2.0, 2.0, 0.15)
"""Where a dated right jumps with the spot, or two jumps share a cell, what extrapolation leaves is erratic: up to 0.1
of the correction."""
COARSE_FREE_BOUNDARY = Order(2.0, 2.0, 0.3)
"""With no kink near the spot there are few nodes, and a boundary that starts at E·r/D lies among the widest cells."""
NEAR_KINK = 3.0
"""What counts as near the spot, in standard deviations."""
RISING_OBSTACLE = Order(2.0, 1.0, 0.3)
"""An obstacle that grows like √τ makes its boundary least regular."""
SOLVED_RISING_OBSTACLE = Order(2.0, 1.0, 0.15)
"""If that obstacle is an earlier regime's solution, half the correction or more is for its own, regular error."""
BOUNDARY_ACROSS_MOVING_MESH = Order(2.0, 1.0, 0.6)
"""Once steps begin to resolve such a boundary's thin layer, the error falls at up to third order, and a correction for
second order then overshoots by up to 4/7 of itself."""
FIRST_ORDER = Order(2.0, 1.0, 2.0)
"""For an error that may be of first order, and erratic."""
TIME_ERROR_LEFT = 0.04
"""The share of the steps' error that extrapolation leaves at a free boundary; 0.03 on a long installment."""

# The irreducible error.
ROUNDING = 1e-15
"""Of one operation, with a margin, as a share of the size. A grid counts it once for each cell and each step."""
RESIDUAL_GROWTH = 2.5
"""A residual is at most an error of its own size, which BDF2 and the extrapolation each enlarge by a half."""
UNRESOLVED_KINK = 3.0
"""What can hide in a kink at the spot that is sharper than nodes can be close, in least deviations times the size."""
NARROW_CELL_ROUNDING = 1e-16
"""In a narrow cell the diagonal, 1 + σ²Δt/h², loses digits of its 1: a share of the size for each deviation over h."""
MEASURED_TAIL = 4.0
"""Under a local volatility, a multiple of a tail that the spot's law gives: a path may cross a level and come back."""

# The alignment error.
MISSED_VARIANCE = 1.0
"""A share of the spread of the values. Doubling the variance everywhere moves a price by under half that spread."""
FREE_BOUNDARY_IN_CELL = 0.02
"""For a free boundary within two cells of the spot: a share of the excess over the obstacle two nodes beyond it."""
BESIDE_STOPPING_NODE = 1.5
"""In the cell next to a stopping node: a multiple of what leaving that node out of the stencil changes."""
WIDER_STENCIL = 10.0
"""A multiple of what two more nodes in the stencil change, which is much only near a kink that is still sharp."""
THIN_CONTINUATION = 0.25
"""For a continuation region thinner than a cell, at a convex kink: a share of the obstacle's second difference."""
STOPPING_BETWEEN_STEPS = 0.25
"""Where all paths stop at nearly the same time: a share of the multiplier on the steps around it."""
EDGE_CELL_SHARE = 0.05
"""What smooth pasting leaves of an exercise boundary's error that depends on its place in the cell, in cells."""

# Greeks.
GREEK_ORDER = Order(2.0, 2.0, 0.25)
"""Derivatives converge less evenly than the price."""
BESIDE_VOLATILITY_KINK = 4.0
"""Beside a kink or a jump of a local volatility gamma converges at first order, which doubles the error left."""
STEEPEST_DENSITY = 2.0
"""The most that the normal density or its slope changes in one deviation, as a multiple of its peak."""
ALIGNMENT_AS_NOISE = 0.1
"""The share of the price's alignment error that counts as noise in a difference across a whole cell."""
ALIGNMENT_IN_DELTA = 10.0
ALIGNMENT_IN_GAMMA = 50.0
"""Multiples of the price's alignment error over the cell, and over its square."""
CELLS_PER_SCALE = 10
"""About how many cells a free boundary crosses while a parameter moves by its whole scale."""
SMOOTH_BUMP = 0.02
"""A bumped Greek's next term is this share of its curvature term, if that is below this share of the Greek."""
BUMP_TRUNCATION = 2e-6
"""What a second-order difference leaves even with no curvature, as a share of the Greek."""
BUMP_ROUNDING = 1e-13
"""The noise in a bumped price, as a share of the size."""
BUMP_RESIDUAL = 0.01
"""The share of projected SOR's residual that does not cancel between bumped prices."""
OBSTACLE_CURVATURE = 0.01
OBSTACLE_ROUNDING = 1e-14
"""For the theta of an exercise value: shares of the difference's curvature term, and of the size."""
