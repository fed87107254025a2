"""One of the two assets: its variance, its dividends, and how far its spot can wander."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from dslprice.plugin import Array, Declined, HasBlackVolatility, HasLocalVariance, Model, Values, has_ability
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.missed_variance import PeriodProbes
from dslprice_engines.common.schedule import Schedule

_LINE = 1e-6
_MOST_DEVIATION = 3.0
_MOST_TRAVEL = 15.0
"""Nodes that stand still cannot resolve a forward that moves by more of the spot's deviations than this."""
_FARTHEST = 14.0
"""The domain's greatest extent in logs under a local volatility. So far out the value is linear."""
_BELOW_DIVIDENDS = 0.01
"""Below this share of the least dividend the value is linear too."""
_LEAST_FORWARD = 0.05
"""Nodes gather along the forward until dividends have left this share of it."""


class Asset:
    """A one-factor model, which adds its dates to the schedule. Places are x = log(spot / today's spot)."""

    def __init__(self, model: Model, schedule: Schedule) -> None:
        self.model = model
        self.spot = model.S
        expiry = schedule.horizon
        self.local = None
        if not has_ability(model, HasBlackVolatility):
            self.local = LocalVolatility(cast(HasLocalVariance, model), expiry)
            for date in self.local.dates[1:-1]:
                schedule.add_date(date)
        self.dividends = {schedule.add_date(time): cash for time, cash in model.cash_dividends() if time <= expiry}
        """The cash by date."""
        self.deviation = self.deviation_between(0.0, expiry)
        self.is_line = self.deviation < _LINE
        """Whether it stays put, as the second axis does at a correlation of ±1. Its mesh then needs no refining."""
        forwards = self._log_forwards([0.0, *(time for time in model.breaks() if time < expiry), expiry])
        self.forward_range = min(forwards), max(forwards)
        self.travel = (max(forwards) - min(forwards)) / self.deviation if self.deviation else math.inf
        """How many of its own deviations the spot's drift takes it past the nodes."""
        if self.travel > _MOST_TRAVEL:
            raise Declined("an asset has too little volatility beside its drift for a two-factor grid; use mc")
        if self.deviation > _MOST_DEVIATION:
            raise Declined("an asset's volatility spreads it too wide for a two-factor grid; use mc")
        if self.local and self.local.law.is_attained(1):
            raise Declined("an asset's volatility grows so fast with its spot that it is no martingale; use mc")

    def deviation_between(self, start: float, end: float) -> float:
        """The typical standard deviation of the log return."""
        if self.local:
            return math.sqrt(self.local.total_variance(start, end))
        return math.sqrt(cast(HasBlackVolatility, self.model).variance(start, end))

    def variances(self, spots: Array, time: float, period: tuple[float, float]) -> Values:
        """σ² at a time within a period between dates."""
        if self.local:
            return self.local.variances(spots, time, period)
        return cast(HasBlackVolatility, self.model).forwards(0.5 * sum(period)).volatility ** 2

    def domain(self, probability: float, widening: float) -> tuple[float, float]:
        """The x between which a path stays but for about that probability, and then widened."""
        down = up = self.deviation * (math.sqrt(-2 * math.log(probability)) + 0.5 * self.deviation)
        if self.local:
            down, up = (min(self.local.law.distances(side, 0.0, probability)[-1], _FARTHEST) for side in (-1, 1))
        low, high = self.forward_range[0] - widening * down, self.forward_range[1] + widening * up
        if cash := [cash / self.spot for cash in self.dividends.values()]:  # They take more of a low spot.
            low = min(low, math.log(max(math.exp(low) - sum(cash), _BELOW_DIVIDENDS * min(*cash, 1.0))))
        return low, high

    def missed_variance(self, spots: Array, times: Array) -> float:
        """What nodes at these spots, and a period's steps at these falling times, miss of a local variance."""
        if not self.local:
            return 0.0
        probes = PeriodProbes(self.local, float(times[-1]), float(times[0]))
        return probes.between_nodes(np.log(spots), probes.times) + probes.between_steps(times[::-1].copy())

    def _log_forwards(self, times: Sequence[float]) -> list[float]:
        """The x of the forward at these times and on the dividends' dates, both with the dividends and without."""
        growths = {time: float(self.model.growth(0.0, time)) for time in (*times, *self.dividends)}
        logs = []
        for time, growth in growths.items():
            paid = sum(cash / growths[date] for date, cash in self.dividends.items() if date <= time) / self.spot
            logs += [math.log(growth), math.log(growth * max(1 - paid, _LEAST_FORWARD))]
        return logs
