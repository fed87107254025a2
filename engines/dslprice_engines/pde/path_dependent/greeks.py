"""Delta and gamma from today's solution, theta from the equation, and vega and rho from bumped models.

The first three are left to the caller's bumping where today's spot is itself observed, tested or beside a stop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dslprice_engines.common.bumps import BumpedGreek, bumped
from dslprice_engines.numerics.refinement import Bounded, Refined
from dslprice_engines.numerics.stencils import derivative, neighbours
from dslprice_engines.pde.common import greeks as on_grids
from dslprice_engines.pde.path_dependent import error_budget
from dslprice_engines.pde.path_dependent.hierarchy import LEAST_LEVELS, Hierarchy
from dslprice_engines.pde.path_dependent.problem import ON_LEVEL, Point, Problem
from dslprice_engines.pde.path_dependent.rollback import Solution, excesses_today, inside

_POINTS = 5


def greeks(hierarchy: Hierarchy, solutions: Sequence[Solution], refined: Refined) -> dict[str, Bounded]:
    """The Greeks that the grids give, from the `solutions` by level."""
    problem = hierarchy.problem
    levels = range(len(solutions))[-LEAST_LEVELS:]
    limit = on_grids.GreekExtrapolation(
        hierarchy.limit, [2**level for level in levels], error_budget.GREEK_SAFETY
    ).limit
    expiry = problem.timeline.expiry
    unseen = refined.levels[-1].irreducible_error + refined.levels[-1].alignment_error
    found = {}
    if _is_smooth_in_spot(problem) and all(excess.all() for excess in excesses_today(problem, solutions[-1])):
        nodes = solutions[-1].grid.spots.nodes
        cell = float(np.diff(nodes)[min(int(nodes.searchsorted(problem.model.S)), nodes.size - 2)])
        for order, name in enumerate(("delta", "gamma"), 1):
            values = [_derivative(hierarchy, solutions[level], order, _POINTS) for level in levels]
            stencil_error = abs(_derivative(hierarchy, solutions[-1], order, _POINTS + 2) - values[-1])
            found[name] = limit(values, error_budget.GREEK_SAFETY * stencil_error + unseen / cell**order)
        found["theta"] = _theta(problem, [Bounded(refined.price, refined.error), found["delta"], found["gamma"]])

    prices = [hierarchy.price(solutions[level]) for level in levels]
    deviation = math.sqrt(problem.volatility.total_variance(0.0, expiry))
    scales: dict[BumpedGreek, float] = {
        "vega": problem.model.volatility_level() or 0.0,
        "rho": min(deviation, 1.0) / expiry,
    }
    for greek, scale in scales.items():
        bump = error_budget.BUMP * scale
        models = {shift: bumped(problem.model, greek, shift) for shift in (-bump, bump)}
        if bump and all(models.values()):
            problems = {shift: problem.under(model) for shift, model in models.items() if model}
            moved = {
                shift: [hierarchy.price(hierarchy.solve(level, other), other) for level in levels]
                for shift, other in problems.items()
            }
            slopes, curvature = on_grids.bumped(prices, moved.__getitem__, bump, on_grids.Difference.CENTRAL)
            truncation = error_budget.BUMP_CURVATURE * abs(curvature or 0.0) + error_budget.BUMP_TRUNCATION * abs(
                slopes[-1]
            )
            found[greek] = limit(slopes, truncation + unseen / bump)
    return found


def _theta(problem: Problem, derivatives: Sequence[Bounded]) -> Bounded:
    """From the value and its two derivatives in the spot. Time passes with the spot still, so an average goes on."""
    spot, regime, first_date = problem.model.S, problem.timeline.initial, problem.schedule.dates[1]
    rate, dividend_yield = problem.model.forward_rates(0.0)
    variance = float(np.asarray(problem.volatility.variances(np.array([spot]), 0.0, (0.0, first_date))).item())
    weights = np.array([rate, (dividend_yield - rate) * spot, -0.5 * variance * spot**2])
    values, errors = np.array(derivatives).T
    flow = problem.flow(regime, problem.schedule.just_after(0.0), Point(spot, problem.state_today))
    return Bounded(float(weights @ values - flow), float(np.abs(weights) @ errors))


def _is_smooth_in_spot(problem: Problem) -> bool:
    """Whether today's state, and the rules that apply today, are the same for a slightly different spot."""
    spot = problem.model.S
    for statistic in problem.statistics:
        is_on_extreme = statistic.direction * (problem.value_today(statistic.path) - spot) <= ON_LEVEL * spot
        if statistic.is_fixed_on(0.0) or (statistic.is_running(0.0) and statistic.direction and is_on_extreme):
            return False
    return 0.0 not in problem.timeline.dated


def _derivative(hierarchy: Hierarchy, solution: Solution, order: int, points: int) -> float:
    """By the polynomial through the nearest nodes inside the barriers."""
    problem = hierarchy.problem
    spot = np.array([problem.model.S])
    nodes = solution.grid.spots.nodes[inside(problem, problem.timeline.initial, 0.0, solution.grid.spots.nodes)]
    nodes = nodes[neighbours(nodes, spot, points)[0]]
    values = solution.value(problem.timeline.initial, Point(nodes[:, None], problem.state_today))
    return float(derivative(nodes, spot, np.arange(nodes.size)[None, :], order).of(values).item())
