"""The boundary conditions: a given value on a barrier (Dirichlet), and elsewhere a value that is linear in the spot.

At such an open end only the drift term is left. Where the drift points into the grid, the slope is read upwind, from
the inner node. Where it points out, the slope is carried along from the payoff by its own ordinary equation.
"""

from __future__ import annotations

from typing import NamedTuple

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined
from dslprice_engines.pde.one_factor.obstacle import System
from dslprice_engines.pde.one_factor.time_scheme import Step


class BoundaryConditions(NamedTuple):
    """What holds at the mesh's two ends, the lower one first."""

    is_given: tuple[bool, bool]
    values: Array
    """A row for each time: the values that are given."""
    slopes: Array
    """The value's slope beyond each end. Every step updates it."""


class StepNodes(NamedTuple):
    """What one step knows of each node."""

    spots: Array
    last_spots: Array
    drifts: Array
    """Δt·μ."""
    source: Array


@inlined
def impose_ends(ends: BoundaryConditions, k: int, step: Step, nodes: StepNodes, system: System) -> None:
    """Write the first and last row of the system for the step to time k."""
    spots, n = nodes.spots, nodes.spots.size
    for side in range(2):
        end, inner = (n - 1, n - 2) if side else (0, 1)
        width = spots[inner] - spots[end]
        known = system.known[end]
        known += step.explicit * step.discount * nodes.drifts[end] * nodes.last_spots[end] * ends.slopes[side]
        source_slope = (nodes.source[inner] - nodes.source[end]) / width
        ends.slopes[side] = ends.slopes[side] * step.slope_discount + step.length * source_slope
        inner_weight = step.implicit * nodes.drifts[end] * spots[end] / width
        if ends.is_given[side]:
            known = ends.values[k, side]
            inner_weight = 0.0
        elif inner_weight < 0:  # The drift points out of the grid.
            known += inner_weight * width * ends.slopes[side]
            inner_weight = 0.0
        system.known[end] = known
        system.diagonal[end] = 1 + inner_weight
        if side:
            system.left[end] = inner_weight
        else:
            system.right[end] = inner_weight


@inlined
def follow_obstacle(slopes: Array, spots: Array, obstacle: Array, multiplier: Array, sign: float) -> None:
    """At an end where a lower (+1) or an upper (−1) obstacle binds, the value's slope becomes the obstacle's."""
    n = spots.size
    if sign * multiplier[0] > 0:
        slopes[0] = (obstacle[1] - obstacle[0]) / (spots[1] - spots[0])
    if sign * multiplier[n - 1] > 0:
        slopes[1] = (obstacle[n - 2] - obstacle[n - 1]) / (spots[n - 2] - spots[n - 1])
