"""The safety factors in the error of an exercise boundary, on any grid. Those without a derivation are empirical."""

BOUNDARY_SAFETY = 1.5
"""An edge's error as a multiple of its last change. The change itself would just cover first-order convergence."""
UNCONFIRMED_CHANGE = 2.0
"""How many times the last change counts if the coarsest grid has no such edge."""
CROSSING_CELL_SHARE = 0.05
"""How far an edge on a date, which is interpolated between two nodes, can be off though the grids agree, in cells."""
REGULAR_CHANGE = 0.02
"""An edge is extrapolated only if it has moved by less than this share."""
VANISHING_EXCESS = 0.6
"""An excess over the obstacle that refining cuts to this share or less is error: at first order it would halve."""
CONVERGED_EXCESS = 0.5
"""An excess that refining changes by less than this share of itself is real."""
CLEAR_GAIN = 1e-9
"""On a date, a smaller gain from stopping than this share of the spot and the amount makes no region."""
ROUNDING = 1e-12
"""The noise in values, as a share of the spot, and the least relative error of an edge."""
