"""The parts of the error bound that only the grid on two assets has. They are empirical."""

from __future__ import annotations

import numpy as np

from dslprice_engines.numerics.refinement import Order
from dslprice_engines.pde.two_factor.assets.mesher import Mesher
from dslprice_engines.pde.two_factor.assets.rollback import Solution
from dslprice_engines.pde.two_factor.error_budget import FREE_BOUNDARY, LOST_KINKS, SMOOTH

_ROUGH = Order(leading=2.0, remainder=2.0, roughness=0.05)
"""For what no panel of the smoothing ends on or follows well: the exercise boundary of a date, the corner where two
barriers meet, a local volatility's kinks, and a sheared mesh's curves."""
_DEGENERATE_REMAINDER = 1.0
_DEGENERATE_ROUGHNESS = 0.15
"""Near a correlation of ±1, a corner of an amount leaves a ridge along the line of diffusion."""
_FELT_WITHIN = 2.0
"""A missed variance is worth its share of the whole, times the range of the values within so many deviations."""
SPLITTING_SAFETY = 1.5
"""The further factor on errors of first order: an exercise boundary may run along the lines that correct for it."""
NARROWEST_FOR_GREEKS = 1e-3
"""Across a second axis with a smaller deviation, derivatives are mostly rounding."""


def order_of(mesher: Mesher) -> Order:
    """How regularly the discretisation error falls."""
    problem = mesher.problem
    if mesher.inherits_kinks or mesher.features.has_narrow_range:  # Whether a node falls in such a range is luck.
        return LOST_KINKS
    is_rough = problem.shear or problem.contract.has_right_to_stop or problem.timeline.barriers
    order = _ROUGH if is_rough or any(asset.local for asset in problem.assets) else SMOOTH
    if problem.timeline.rights:
        order = FREE_BOUNDARY
    remainder = order.remainder + problem.degeneracy * (_DEGENERATE_REMAINDER - order.remainder)
    return Order(order.leading, remainder, order.roughness + problem.degeneracy * _DEGENERATE_ROUGHNESS)


def sampling_error(solution: Solution) -> float:
    """What the part of a local variance that falls between the nodes and the steps can be worth."""
    error = 0.0
    for function in solution.values():
        grid, assets = function.grid, function.grid.problem.assets
        near = [
            np.abs(np.log(spots / asset.spot)) < _FELT_WITHIN * asset.deviation
            for spots, asset in zip(function.nodes, assets, strict=True)
        ]
        values = function.values[np.ix_(*near)]
        for spots, asset in zip(function.nodes, assets, strict=True):
            if asset.local and values.size:
                missed = sum(asset.missed_variance(spots, grid.times(period)) for period in grid.mesher.periods)
                error = max(error, float(np.ptp(values)) * missed / asset.deviation**2)
    return error


def resolution_error(solution: Solution) -> float:
    """The range of the values across a second axis that is only a line. It is large if a jump runs along that line."""
    error = 0.0
    for function in solution.values():
        first, second = function.grid.problem.assets
        if second.is_line:
            across = second.spot * np.exp(second.deviation * np.array([[-_FELT_WITHIN, 0.0, _FELT_WITHIN]]))
            error = max(error, float(np.ptp(function.at((np.array([[first.spot]]), across)))))
    return error


def greek_scales(spots: tuple[float, ...]) -> dict[str, float]:
    """By Greek, the step in its variables over which rounding in the price counts."""
    deltas = {f"delta[{number}]": spot for number, spot in enumerate(spots, 1)}
    return deltas | {f"gamma[{number}]": 1e-4 * spot**2 for number, spot in enumerate(spots, 1)}
