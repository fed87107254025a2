"""The value and the exercise value against the spot, at a few times, for plots."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Array, Profile
from dslprice_engines.pde.common.barriers import ValuesIn, with_barriers
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.common.profiles import PROFILE_DEVIATIONS, PROFILE_POINTS
from dslprice_engines.pde.one_factor.boundary_grid import LONGEST_LIFE, BoundaryGrid
from dslprice_engines.pde.one_factor.step_conditions import JUST_INSIDE, interpolant, value_before


def profiles(grid: BoundaryGrid) -> tuple[Profile, ...]:
    """Those of today's state, by rising time, at the times when the contract can be in it."""
    problem, spots = grid.domain.problem, _spots(grid)
    regime, schedule = problem.timeline.initial, problem.schedule
    closing = schedule.just_before(problem.expiry)

    def payoff(regime: int, spots: Array) -> Array:
        """The value just before expiry. It need not be finite past a barrier, so it is not read there."""
        low, high = (problem.barrier(regime, d, closing) * (1 - d * JUST_INSIDE) for d in DIRECTIONS)
        return value_before(problem, problem.expiry, None, regime, np.clip(spots, low, high))[0]

    obstacle = problem.obstacles[regime].by_party.get("holder")

    def profile(time: float, values: Array, inside: ValuesIn) -> Profile:
        stop = None if obstacle is None else problem.amounts(obstacle, time, spots, inside)
        if stop is None or (stop <= NO_OBSTACLE).all():
            return Profile(time, tuple(spots.tolist()), tuple(values.tolist()), None)
        stop = np.where(stop > NO_OBSTACLE, stop, np.nan)
        return Profile(time, tuple(spots.tolist()), tuple(values.tolist()), tuple(stop.tolist()))

    found = {}
    for slices in reversed(grid.snapshots):
        if regime in slices:
            time, inside = slices[regime].time, interpolant(slices)
            found[time] = profile(
                time, with_barriers(problem, schedule.just_after(time), inside, regime, spots), inside
            )
    if 0.0 in problem.timeline.dated:
        inside = interpolant(grid.snapshots[-1])
        found[0.0] = profile(0.0, value_before(problem, 0.0, inside, regime, spots)[0], inside)
    if problem.expiry < math.inf and regime in problem.timeline.regimes_after(math.nextafter(problem.expiry, 0.0)):
        found[problem.expiry] = profile(problem.expiry, with_barriers(problem, closing, payoff, regime, spots), payoff)
    return tuple(found[time] for time in sorted(found))


def _spots(grid: BoundaryGrid) -> Array:
    """The likely spots, and a tenth beyond any edge that is within a factor of e of them."""
    domain = grid.domain
    width = min(max(PROFILE_DEVIATIONS * domain.deviation(min(domain.problem.expiry, LONGEST_LIFE)), 0.02), 1.0)
    edges = [math.exp(x) for x in grid.log_edges() if abs(x - domain.centre) < width + 1]
    low = min([math.exp(domain.centre - width), *(0.9 * edge for edge in edges)])
    high = max([math.exp(domain.centre + width), *(1.1 * edge for edge in edges)])
    return np.linspace(low, high, PROFILE_POINTS)
