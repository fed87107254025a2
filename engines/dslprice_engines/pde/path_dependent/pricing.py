"""Refine the grid until the bound meets the tolerance, and make the estimate."""

from __future__ import annotations

import math

import attrs
import numpy as np

from dslprice.plugin import Array, BadVolatility, Contract, Declined, Estimate, NotFinite, Request
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.missed_variance import PeriodProbes
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.numerics.refinement import Level, refine
from dslprice_engines.pde.common.greeks import with_greeks
from dslprice_engines.pde.common.pinned import without_overshoot
from dslprice_engines.pde.one_factor.volatility import OneFactorModel
from dslprice_engines.pde.path_dependent import error_budget
from dslprice_engines.pde.path_dependent.boundary import boundary
from dslprice_engines.pde.path_dependent.greeks import greeks
from dslprice_engines.pde.path_dependent.hierarchy import LEAST_LEVELS, Hierarchy
from dslprice_engines.pde.path_dependent.problem import Problem
from dslprice_engines.pde.path_dependent.rollback import Solution, excesses_today

_BULK = np.linspace(-2.0, 2.0, 9)
"""The spots over which the size of the values is taken, in deviations from today's."""
_UNSETTLED = 0.01
"""With a bound above this share of the price and the spot, the trade is better left to another engine."""
_MOST_PERIODS = 12
"""Of more periods than this, an even sample is probed for missed variance."""


def price(contract: Contract, model: OneFactorModel, request: Request) -> Estimate:
    """The price, with all that the request asks for."""
    try:
        return _estimate(Hierarchy(Problem(contract, model)), contract, request)
    except BadVolatility:
        raise
    except NotFinite as error:  # The grid's corners may lie where no path goes, so the contract may be sound.
        raise Declined(f"{error}, which is on its grid; use mc") from None


def _estimate(hierarchy: Hierarchy, contract: Contract, request: Request) -> Estimate:
    solutions: list[Solution] = []

    def solve(level: int) -> Level:
        solutions.append(hierarchy.solve(level))
        return _level(hierarchy, level, solutions[-1])

    refined = refine(solve, hierarchy.levels(), request.tol, hierarchy.limit, hierarchy.least_levels)
    value, error = without_overshoot(refined, False, request.tol)
    if not error <= max(request.tol, _UNSETTLED * (abs(value) + hierarchy.problem.model.S)) < math.inf:
        raise Declined("its grids with continuous state do not converge on this contract; use mc")
    details = _sizes(hierarchy, len(solutions) - 1)
    estimate = Estimate("numerical", value, error, details, convergence=refined.rows if request.convergence else ())
    if request.greeks:
        estimate = with_greeks(estimate, greeks(hierarchy, solutions, refined))
    if request.boundary and contract.has_right_to_stop:
        points, notes = boundary(hierarchy.problem)
        estimate = attrs.evolve(estimate, boundary=points, notes=tuple(notes))
    return estimate


def _sizes(hierarchy: Hierarchy, level: int) -> dict[str, int]:
    """The cells in the spot and the nodes in the state, in the last period, and the time steps in all."""
    spots, states = hierarchy.periods[-1].grid(2**level).shape
    return {"n": spots - 1, "states": states, "m": sum(period.steps for period in hierarchy.periods) * 2**level}


def _level(hierarchy: Hierarchy, level: int, solution: Solution) -> Level:
    """A level's price, with the parts of its bound that comparing grids does not show."""
    problem, periods = hierarchy.problem, hierarchy.periods
    value = hierarchy.price(solution)
    deviation = math.sqrt(problem.volatility.total_variance(0.0, periods[0].extent.end))
    bulk = hierarchy.values_today(solution, problem.model.S * np.exp(deviation * _BULK))
    size = float(np.abs(bulk).max())
    truncation_error = error_budget.ESCAPE_PROBABILITY * (size + problem.model.S)
    rounding_error = error_budget.BESIDE_BREAK * len(periods) * size
    missed = error_budget.MISSED_VARIANCE * size * _missed_variance(hierarchy, level)
    return Level(
        value,
        2**level,
        "×".join(map(str, _sizes(hierarchy, level).values())),
        irreducible_error=truncation_error + rounding_error + problem.options.error * problem.model.S,
        alignment_error=_free_boundary_error(problem, solution) + missed,
    )


def _free_boundary_error(problem: Problem, solution: Solution) -> float:
    """What it can be worth that an exercise boundary lies within two cells of today's spot."""
    beside = (excess for excess in excesses_today(problem, solution) if excess.any() and not excess.all())
    return error_budget.FREE_BOUNDARY_IN_CELL * max(
        (np.abs(np.diff(excess, 2)).max() for excess in beside), default=0.0
    )


def _missed_variance(hierarchy: Hierarchy, level: int) -> float:
    """The share of a local variance that the grid misses between its nodes and steps."""
    volatility = hierarchy.problem.volatility
    if not isinstance(volatility, LocalVolatility) or level + 1 < LEAST_LEVELS:
        return 0.0
    missed, stride = 0.0, len(hierarchy.periods) // _MOST_PERIODS + 1
    for k, period in enumerate(hierarchy.periods):
        start, end = period.extent.start, period.extent.end
        probes = PeriodProbes(volatility, start, end)
        missed += probes.between_steps(graded_times(start, end, period.steps * 2**level)[::-1].copy())
        if k % stride == 0:
            spots: Array = period.spots.nodes(2**level)
            missed += stride * probes.between_nodes(np.log(spots[spots > 0]), probes.times)
    return min(missed / volatility.total_variance(0.0, hierarchy.problem.timeline.expiry), 1.0)
