"""Remove the error that comes of a free boundary lying between nodes.

By smooth pasting, the value's excess over the obstacle is a parabola that touches zero at the boundary. The discrete
solution is that parabola sunk until it passes through zero at the last stopping node. How far it sinks depends on
where in its cell the boundary lies, which varies erratically from grid to grid and would spoil extrapolation. So it is
lifted again, and the lift decays into the continuation region as the discrete equations say.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.pde.one_factor.obstacle import System

_FITS = 3
"""The lift changes the curve from which it is read, so it is fitted this many times."""
_KINKED = 0.3
"""A cubic term above this share of the quadratic one shows a kink of the obstacle among the nodes."""
_LARGEST_CUBIC = 0.15
"""The cubic term is trusted up to this share of the quadratic one."""


@kernel
def paste_below(system: System, spots: Array, upper: Array, values: Array, multiplier: Array) -> None:
    """`paste_smoothly` for an upper obstacle, which is a lower one in the issuer's own values."""
    own_values = -values
    paste_smoothly(system, spots, -upper, own_values, -multiplier)
    for i in range(values.size):
        values[i] = -own_values[i]


@kernel
def paste_smoothly(system: System, spots: Array, obstacle: Array, values: Array, multiplier: Array) -> None:
    """Lift the solution of a system beside each of its free boundaries."""
    n = values.size
    decays = system.scratch[0]
    for cell in range(3, n - 4):
        # An unsigned index spares numba's test for a negative one.
        if (multiplier[np.uint64(cell)] > 0) == (multiplier[np.uint64(cell + 1)] > 0):
            continue
        edge, outward = (cell, 1) if multiplier[cell] > 0 else (cell + 1, -1)
        coupling = system.diagonal[edge] - 1  # About the square of the cells that one step diffuses across.
        extent = 0  # The continuation nodes over which the lift decays to nothing.
        while extent < 4 + 6 * math.sqrt(abs(coupling)) and 0 < edge + outward * (extent + 1) < n - 1:
            if multiplier[edge + outward * (extent + 1)] != 0:
                break
            extent += 1
        if extent < 3 or multiplier[edge - outward] == 0 or coupling <= 0:
            continue
        behind, ahead = (system.left, system.right) if outward > 0 else (system.right, system.left)
        decay = 0.0
        for k in range(extent, 0, -1):
            i = edge + outward * k
            decay = decays[i] = behind[i] / (system.diagonal[i] - ahead[i] * decay)

        i, j, k = edge + outward, edge + 2 * outward, edge + 3 * outward
        x2 = (spots[j] - spots[edge]) / (spots[i] - spots[edge])  # In cells: the edge is at 0, and node i at 1.
        x3 = (spots[k] - spots[edge]) / (spots[i] - spots[edge])
        lift = 0.0
        for _ in range(_FITS):
            u1 = values[i] - obstacle[i] + lift * decays[i]
            u2 = values[j] - obstacle[j] + lift * decays[i] * decays[j]
            u3 = values[k] - obstacle[k] + lift * decays[i] * decays[j] * decays[k]
            # Newton's form of the cubic through the excess at the edge and at three nodes beyond.
            first, second, third = u1 - lift, (u2 - u1) / (x2 - 1), (u3 - u2) / (x3 - x2)
            quadratic = (second - first) / x2
            cubic = ((third - second) / (x3 - 1) - quadratic) / x3
            meets_at_an_angle = not -quadratic < first < 3 * quadratic
            if meets_at_an_angle or abs(cubic) > _KINKED * quadratic:
                break
            cubic = min(max(cubic, -_LARGEST_CUBIC * quadratic), _LARGEST_CUBIC * quadratic)
            # In powers of x. Its lowest point gives the lift, which tapers to 0 as that point nears another node.
            linear = first - quadratic + cubic * x2
            quadratic -= cubic * (1 + x2)
            x = min(max(-linear / (2 * quadratic), -1.0), 1.0)
            lift = max(-x * (linear + x * (quadratic + x * cubic)), 0.0) * min(4 * (1 - abs(x)), 1.0)
        lift *= coupling / (coupling + 0.25 / coupling)  # There is no parabola while a step cannot cross a cell.
        values[edge] += lift
        for k in range(1, extent + 1):
            lift *= decays[edge + outward * k]
            values[edge + outward * k] += lift
