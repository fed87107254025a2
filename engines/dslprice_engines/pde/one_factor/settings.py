"""The settings of `fd` and `psor`. Importing this loads no numpy."""

from dslprice.plugin import Parameter

THETAS = {"implicit": 1.0, "crank-nicolson": 0.5, "explicit": 0.0}
"""The θ-schemes that have a name."""
MOST_CELLS = 100_000
LEAST_PERPETUAL_VOLATILITY = 1e-3

GRID_SETTINGS = (
    Parameter("n", "cells in the spot; pins the grid", "count", minimum=8, maximum=MOST_CELLS),
    Parameter("m", "time steps; pins the grid", "count", minimum=1, maximum=1_000_000),
    Parameter("scheme", "the time step", "text", default="bdf2", choices=("bdf2", *THETAS)),
    Parameter("theta", "the θ-scheme's weight on the implicit side", minimum=0, maximum=1),
    Parameter("smin", "the lowest spot; makes the pinned grid uniform", positive=True, minimum=1e-100),
    Parameter("smax", "the highest spot; makes the pinned grid uniform", positive=True, maximum=1e100),
)
SOR_SETTINGS = (
    Parameter("omega", "the relaxation factor, below 2", positive=True, maximum=1.9999),
    Parameter("iterations", "the most sweeps in one time step", "count", minimum=1, maximum=100_000),
)
