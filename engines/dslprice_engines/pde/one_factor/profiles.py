"""The value and the exercise value against the spot, at a few times, for plots."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Array, Profile
from dslprice_engines.pde.common.barriers import with_barriers
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.common.profiles import PROFILE_DEVIATIONS, PROFILE_POINTS
from dslprice_engines.pde.one_factor.boundary_grid import LONGEST_LIFE, BoundaryGrid
from dslprice_engines.pde.one_factor.step_conditions import JUST_INSIDE, interpolant, value_before


def profiles(grid: BoundaryGrid) -> tuple[Profile, ...]:
    """Those of today's regime, by rising time."""
    problem, spots = grid.domain.problem, _spots(grid)
    regime, schedule = problem.timeline.initial, problem.schedule
    closing = schedule.just_before(problem.expiry)

    def payoff(regime: int, spots: Array) -> Array:
        """The value just before expiry. It need not be finite past a barrier, so it is not read there."""
        low, high = (problem.barrier(regime, d, closing) * (1 - d * JUST_INSIDE) for d in DIRECTIONS)
        return value_before(problem, problem.expiry, None, regime, np.clip(spots, low, high))[0]

    curves = {}
    for slices in reversed(grid.snapshots):
        time = slices[regime].time
        curves[time] = with_barriers(problem, schedule.just_after(time), interpolant(slices), regime, spots)
    if 0.0 in problem.timeline.dated:
        curves[0.0], _ = value_before(problem, 0.0, interpolant(grid.snapshots[-1]), regime, spots)
    if problem.expiry < math.inf:
        curves[problem.expiry] = with_barriers(problem, closing, payoff, regime, spots)
    right = problem.timeline.regimes[regime].right
    found = []
    for time, values in curves.items():
        stop = tuple(problem.amounts(right, time, spots).tolist()) if right else None
        found.append(Profile(time, tuple(spots.tolist()), tuple(values.tolist()), stop))
    return tuple(found)


def _spots(grid: BoundaryGrid) -> Array:
    """The likely spots, and a tenth beyond any edge that is within a factor of e of them."""
    domain = grid.domain
    width = min(max(PROFILE_DEVIATIONS * domain.deviation(min(domain.problem.expiry, LONGEST_LIFE)), 0.02), 1.0)
    edges = [math.exp(x) for x in grid.log_edges() if abs(x - domain.centre) < width + 1]
    low = min([math.exp(domain.centre - width), *(0.9 * edge for edge in edges)])
    high = max([math.exp(domain.centre + width), *(1.1 * edge for edge in edges)])
    return np.linspace(low, high, PROFILE_POINTS)
