"""The range of spots that a contract with no expiry needs, and the variance across it.

Without a source, and where the variance is constant, the stationary solutions are the powers S^rising and S^−falling.
An end's influence decays as they do. Under a local volatility the powers are integrated along the way.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Declined, State, Values, checked_local_variance
from dslprice_engines.common.kinks import find_breaks
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.missed_variance import PROBES, Samples, relative_misses
from dslprice_engines.common.spot_law import LARGEST_VARIANCE, NEGLIGIBLE_VARIANCE, is_attained
from dslprice_engines.numerics.mesh import Mesh
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.domain import NARROWEST, Domain
from dslprice_engines.pde.one_factor.local_domain import DEEP_DIP
from dslprice_engines.pde.one_factor.operator import Coefficients
from dslprice_engines.pde.one_factor.problem import Problem, variance_table
from dslprice_engines.pde.one_factor.settings import LEAST_PERPETUAL_VOLATILITY

_DECAY = 32.0
"""The grid runs on until an end's influence has fallen by e to this power."""
_KEPT = 2 / 3
"""The share of each side that is kept in the shorter grid, by which the truncation error is measured."""
_LEAST_POWERS = {-1: 1.0, 1: 0.4}
"""By direction. They keep the grid finite as a power nears 0."""
_DISTANCES = np.append(0.0, np.geomspace(1e-6, _DECAY / _LEAST_POWERS[1], 400))
_LATER = np.geomspace(1e-3, 1e4, 15)
"""The years after the last date at which the variance must be the same."""
_SAME = 1e-12
_LEAST_VARIANCE = 1e-12
_PROBED_WIDTHS = 12
_PROBES_PER_CELL = 16


class StationaryRange(NamedTuple):
    """In log spots."""

    low: float
    high: float
    width: float
    """Twice the shorter decay length at today's spot, up to a limit."""
    reached: tuple[float, float] = (-math.inf, math.inf)
    """Where the volatility must be sound."""
    is_absorbed: bool = False
    """Whether the lower end stands for a spot of 0."""


def stationary_range(domain: Domain) -> StationaryRange:
    """The range after the last date. A local volatility that still changes then is declined."""
    problem, time = domain.problem, domain.problem.horizon
    coefficients, volatility = problem.coefficients(time), problem.volatility
    low, high = domain.bounds(problem.schedule.dates) if time > 0 else (domain.centre, domain.centre)
    if not isinstance(volatility, LocalVolatility):
        powers = {direction: float(_power(coefficients, direction, coefficients.variance)) for direction in (-1, 1)}
        below, above = (domain.half_width + _DECAY / max(powers[d], _LEAST_POWERS[d]) for d in (-1, 1))
        return StationaryRange(low - below, high + above, _width(coefficients, coefficients.variance))

    later = time + _LATER
    state_at = partial(State, volatility.model, math.inf, problem.model.S)
    for formula in volatility.formulas:  # A brief change would fall between those times.
        later = np.append(later, find_breaks(formula, state_at, later[0], later.max()))
    at_spot = float(_steady_variances(volatility, later, np.array([domain.centre]))[0])
    if at_spot < LEAST_PERPETUAL_VOLATILITY**2:
        raise Declined("with no expiry, needs a volatility of 0.1% or more")
    if problem.timeline.flows and is_attained(volatility.model, 1, later[:1]):
        raise Declined("with no expiry, a running amount needs a volatility that stays bounded as the spot grows")
    distances = {}
    for direction, start in (-1, low - domain.half_width), (1, high + domain.half_width):
        variances = _steady_variances(volatility, later, start + direction * _DISTANCES)
        powers_on_way = _power(coefficients, direction, np.maximum(variances, _LEAST_VARIANCE))
        decays = np.cumsum(np.maximum(powers_on_way, _LEAST_POWERS[direction])[:-1] * np.diff(_DISTANCES))
        last = min(int(decays.searchsorted(_KEPT * _DECAY)), decays.size - 1)
        distances[direction] = domain.half_width + float(_DISTANCES[last + 1])
    reached = low - distances[-1], high + distances[1]
    low, high = (domain.centre + (end - domain.centre) / _KEPT for end in reached)
    is_absorbed = distances[-1] > 0.5 * _DECAY and is_attained(volatility.model, -1, later[:1])
    if domain.half_width:  # A boundary is sought much further out than the spot can go.
        reached = domain.centre, domain.centre
    return StationaryRange(low, high, _width(coefficients, at_spot), reached, is_absorbed)


def stationary_variances(problem: Problem, extent: StationaryRange, spots: Array, jumps: list[int]) -> Array:
    """The variance at each node, after the last date."""
    volatility = problem.volatility
    if not isinstance(volatility, LocalVolatility):
        return np.full(spots.size, problem.coefficients(problem.horizon).variance)
    least, most = np.exp(extent.reached)

    def variances_at(spots: Array) -> Array:
        return volatility.where_reached(spots, problem.horizon + 1, 1.0 * ((least < spots) & (spots < most)))

    row: Array = variance_table(variances_at, spots[None], jumps)[0]
    return row


def is_degenerate(problem: Problem, extent: StationaryRange, mesh: Mesh, has_features: bool) -> bool:
    """As `Domain.is_degenerate`, going by the nodes of a fine grid."""
    logs = mesh.nodes(_PROBES_PER_CELL)
    variances = stationary_variances(problem, extent, np.exp(logs), [])
    is_near = np.abs(logs - math.log(problem.model.S)) < _PROBED_WIDTHS * extent.width
    least = (DEEP_DIP if has_features else NEGLIGIBLE_VARIANCE**2) * problem.coefficients(problem.horizon).variance
    return bool(variances[is_near].min(initial=least) < least)


def missed_share(problem: Problem, extent: StationaryRange, logs: Array) -> float:
    """As `sampling_error`, for nodes at these log spots, and as a share of the price's size."""
    if not isinstance(problem.volatility, LocalVolatility) or problem.volatility.formulas:
        return 0.0
    centre, reach = math.log(problem.model.S), _PROBED_WIDTHS * extent.width
    low, high = max(centre - reach, logs[0], extent.reached[0]), min(centre + reach, logs[-1], extent.reached[1])
    places = np.linspace(low, high, 2 * max(PROBES, logs.size))
    nodes, probes = (Samples(x, stationary_variances(problem, extent, np.exp(x), [])[None]) for x in (logs, places))
    misses = relative_misses(nodes, probes, problem.coefficients(problem.horizon).variance)
    weights = np.exp(-np.abs(places - centre) / extent.width)
    return error_budget.MISSED_VARIANCE * float((misses * weights).mean()) * abs(high - low) / extent.width


def _steady_variances(volatility: LocalVolatility, times: Array, logs: Array) -> Array:
    """The variance at some log spots, which must be the same at these times. It is 0 where it is bad."""
    variances = checked_local_variance(volatility.model, np.exp(logs), times[:, None], where=False)
    variances = np.minimum(variances, LARGEST_VARIANCE) + np.zeros((1, logs.size))
    if (np.ptp(variances, axis=0) > _SAME * variances[0]).any():
        raise Declined("with no expiry, needs a local volatility that does not change with time")
    row: Array = variances[0]
    return row


def _power(coefficients: Coefficients, direction: int, variance: Values) -> Values:
    """`rising` (+1) or `falling` (−1)."""
    shift = coefficients.drift / variance - 0.5
    powers: Values = np.sqrt(shift**2 + 2 * coefficients.rate / variance) - direction * shift
    return powers


def _width(coefficients: Coefficients, variance: float) -> float:
    return min(2 / max(*(float(_power(coefficients, d, variance)) for d in (-1, 1)), NARROWEST), 0.7)
