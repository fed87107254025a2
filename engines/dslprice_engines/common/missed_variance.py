"""How much of a local variance a grid misses between its nodes and steps.

Grids that all step over a narrow bump agree with each other. So the variance is also read at many more spots and times,
and compared with the cubic through the grid's own. A bump that falls between those too is seen only in a formula.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, State
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.common.kinks import find_kinks
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.spot_law import NEGLIGIBLE_VARIANCE
from dslprice_engines.numerics.stencils import interpolation

PROBES = 2048
"""The least number of spots at which the variance is read."""
_TIME_PROBES = 512
_PROBES_PER_CELL = 2.3
_TIMES = 3
"""The times up to the horizon at which spots are probed; every period has at least one."""
_LIKELY = 1e-7
_WIDEST = 8.0
"""Spots are not probed where the tail is below `_LIKELY`, nor more than so many deviations from the forward."""
_OFFSETS = np.array([[-1.0], [0.0], [1.0]])
"""The spots at which times are probed, in deviations from the forward."""
_POINTS = 4


class Samples(NamedTuple):
    """The variance at some log spots, in one or more rows."""

    logs: Array
    variances: Array


def relative_misses(nodes: Samples, probes: Samples, typical: float) -> Array:
    """At each probe, the share of the time that the spot spends there which interpolating from the nodes gets wrong."""
    floor = NEGLIGIBLE_VARIANCE * typical + np.finfo(float).tiny
    true = probes.variances + floor
    seen = interpolation(nodes.logs, probes.logs, _POINTS).of(np.log(nodes.variances + floor).T).T
    misses = np.abs(np.expm1(np.minimum(seen - np.log(true), -math.log(NEGLIGIBLE_VARIANCE))))
    return np.asarray(misses * np.minimum(typical / true, 1.0))


class PeriodProbes:
    """The variance in one period, read closely. What is missed is a log return's variance."""

    def __init__(self, volatility: LocalVolatility, start: float, end: float) -> None:
        self._volatility = volatility
        self._period = start, end
        self._share = (end - start) / volatility.dates[-1]
        count = math.ceil(_TIMES * self._share)
        self.times = start + (end - start) * (np.arange(count) + 0.5) / count
        """Those at which spots are probed."""
        self.deviation = math.sqrt(volatility.total_variance(0.0, end))
        model, law = volatility.model, volatility.law
        paid = sum(cash for time, cash in model.cash_dividends() if time <= start)
        self._forward = model.S * model.growth(0.0, start)
        forwards = np.log([self._forward, model.S * model.growth(0.0, end)])
        widest = _WIDEST * self.deviation + paid / self._forward
        below, above = (min(law.distances(direction, 0.0, _LIKELY)[-1], widest) for direction in (-1, 1))
        self.span = float(forwards.min() - below), float(forwards.max() + above)
        """The least and the greatest log spot probed."""

    def between_nodes(self, logs: Array, times: Array) -> float:
        """What is missed between nodes at these log spots, on the mean of some of `times`."""
        volatility, (start, end) = self._volatility, self._period
        low, high = max(self.span[0], logs[0]), min(self.span[1], logs[-1])
        variance = volatility.total_variance(start, end)
        if not (variance and low < high):
            return 0.0
        places = self._places(low, high, max(PROBES, round(_PROBES_PER_CELL * logs.size)), times)
        nodes, probes = (
            Samples(x, volatility.variances(np.exp(x), times[:, None], self._period) + np.zeros((1, x.size)))
            for x in (logs, places)
        )
        misses = relative_misses(nodes, probes, variance / (end - start)).mean(axis=0)
        densities = volatility.law.tail(np.exp(places), end) / self.deviation
        return variance * float((misses * densities) @ np.gradient(places))

    def between_steps(self, steps: Array) -> float:
        """What is missed between steps at these rising times."""
        start, end = self._period
        spots = self._forward * np.exp(_OFFSETS * self.deviation)
        on_steps = self._volatility.variances(spots, steps[None], self._period)
        if np.shape(on_steps)[1:] != steps.shape:
            return 0.0
        count = math.ceil(max(_TIME_PROBES * self._share, _PROBES_PER_CELL * steps.size))
        times = start + (end - start) * (np.arange(count) + 0.5) / count
        true = self._volatility.variances(spots, times[None], self._period)
        seen = interpolation(steps, times, _POINTS).of(on_steps.T).T
        return float(np.abs(seen - true).mean(axis=1).max()) * (end - start)

    def falls_below(self, share: float) -> bool:
        """Whether at some likely spot the variance is below this share of the typical one."""
        volatility, (start, end) = self._volatility, self._period
        spots = np.exp(self._places(*self.span, PROBES, self.times))
        variances = volatility.variances(spots, self.times[:, None], self._period)
        is_low = variances * (end - start) < share * volatility.total_variance(start, end)
        return bool((is_low & (volatility.law.tail(spots, end) > _LIKELY)).any())

    def _places(self, low: float, high: float, count: int, times: Array) -> Array:
        """So many even log spots, and more on and between the kinks, and in the steep cells, of any formulas."""
        volatility, span = self._volatility, np.exp([low, high])
        found = [np.exp(np.linspace(low, high, count))]
        for time in times.tolist():
            state_at = partial(State, volatility.model, math.inf, time=time)
            for formula in volatility.formulas:
                kinks = np.array([kink.spot for kink in find_kinks(formula, state_at, *span)])
                cells = steep_cells(arguments_of(formula), state_at, span)
                found += [kinks, 0.5 * (kinks[1:] + kinks[:-1]), cells.ravel(), cells.mean(axis=0)]
        return np.unique(np.log(np.concatenate(found)))
