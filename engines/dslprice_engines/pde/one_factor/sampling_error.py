"""What a grid misses of a local variance that is known only by its values, as a plugin's or a table's is.

Grids that all step over a narrow bump agree with each other. So the variance is also read at many more spots and times,
and compared with what the grid's own nodes and steps make of it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.spot_law import NEGLIGIBLE_VARIANCE
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.interpolation import interpolate_rows
from dslprice_engines.pde.one_factor.mesher import Mesher, Period
from dslprice_engines.pde.one_factor.solution import Solution

PROBES = 2048
"""The least number of spots at which the variance is read. A bump that falls between them too is not seen."""
_TIME_PROBES = 512
_PROBES_PER_CELL = 2.3
_TIMES = 3
"""The times in the contract's life at which the spots are probed; every period has at least one."""
_LIKELY = 1e-7
"""Spots with a smaller tail are not probed."""
_OFFSETS = np.array([[-1.0], [0.0], [1.0]])
"""The spots at which the times are probed, in deviations from the forward."""
_BULK = 2.0
"""In deviations."""


class Samples(NamedTuple):
    """The variance along one axis, in one or more rows."""

    places: Array
    variances: Array


def relative_misses(nodes: Samples, probes: Samples, typical: float) -> Array:
    """At each probe, the share of the time that the spot spends there which interpolating from the nodes gets wrong."""
    floor = NEGLIGIBLE_VARIANCE * typical + np.finfo(float).tiny
    true = probes.variances + floor
    places = probes.places + np.zeros(true.shape)
    seen = interpolate_rows(nodes.places[None], np.log(nodes.variances + floor), places)
    misses: Array = np.abs(np.exp(np.minimum(seen - np.log(true), -math.log(NEGLIGIBLE_VARIANCE))) - 1)
    return misses * np.minimum(typical / true, 1.0)


def sampling_error(mesher: Mesher, solution: Solution, space_factor: int, time_factor: int) -> float:
    """A bound on what the misses can be worth: their mean over the spot's law, times the spread of the values."""
    domain, volatility = mesher.domain, mesher.problem.volatility
    if not isinstance(volatility, LocalVolatility) or volatility.formulas:
        return 0.0
    total = volatility.total_variance(0.0, mesher.problem.horizon)
    share = 0.0
    for period in mesher.periods if total else ():
        variance = volatility.total_variance(period.start, period.end)
        share += _in_spot(mesher, volatility, period, space_factor) * variance / total
        share += _in_time(mesher, volatility, period, time_factor) / total
    width = _BULK * domain.scale(mesher.problem.horizon)
    spreads = (
        np.ptp(np.interp(np.exp(domain.centre + np.linspace(-width, width, 9)), s.spots, s.values))
        for s in solution.slices
    )
    return error_budget.MISSED_VARIANCE * share * float(max(spreads))


def _in_spot(mesher: Mesher, volatility: LocalVolatility, period: Period, space_factor: int) -> float:
    """The mean relative miss between the nodes."""
    domain, (start, end) = mesher.domain, period[:2]
    count = math.ceil(_TIMES * (end - start) / mesher.problem.horizon)
    times = start + (end - start) * (np.arange(count) + 0.5) / count
    below, above = (min(volatility.law.distances(d, 0.0, _LIKELY)[-1], 8 * domain.scale(end)) for d in (-1, 1))
    worst = 0.0
    for mesh in period.meshes:
        rows = mesh.spots(space_factor, start, times)
        for spots, when in zip(rows, times[:, None] if len(rows) > 1 else times[None], strict=True):
            logs = np.log(spots[spots > 0])
            forwards = domain.centre, domain.forward(start, start), domain.forward(start, end)
            low, high = max(min(forwards) - below, logs[0]), min(max(forwards) + above, logs[-1])
            places = np.linspace(low, high, max(PROBES, round(_PROBES_PER_CELL * logs.size)))
            nodes, probes = (
                Samples(x, np.atleast_2d(volatility.variances(np.exp(x), when[:, None], (start, end)) + 0 * x))
                for x in (logs, places)
            )
            misses = relative_misses(nodes, probes, volatility.total_variance(start, end) / (end - start))
            mean = float((misses * volatility.law.tail(np.exp(places), end)).mean())
            worst = max(worst, mean * (high - low) / domain.scale(end))
    return worst


def _in_time(mesher: Mesher, volatility: LocalVolatility, period: Period, time_factor: int) -> float:
    """The variance of the log return that is missed between the steps."""
    domain, (start, end) = mesher.domain, period[:2]
    spots = np.exp(domain.forward(start, start) + _OFFSETS * domain.scale(end))
    steps = graded_times(start, end, period.steps * time_factor)[::-1].copy()
    on_steps = volatility.variances(spots, steps[None], (start, end))
    if np.shape(on_steps)[1:] != steps.shape:
        return 0.0
    count = math.ceil(max(_TIME_PROBES * (end - start) / mesher.problem.horizon, _PROBES_PER_CELL * steps.size))
    times = start + (end - start) * (np.arange(count)[None] + 0.5) / count
    true = volatility.variances(spots, times, (start, end))
    seen = interpolate_rows(steps[None], on_steps, times + np.zeros(true.shape))
    return float(np.abs(seen - true).mean(axis=1).max()) * (end - start)
