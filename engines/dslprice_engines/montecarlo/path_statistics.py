"""The path's averages and extremes, kept up as it goes."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Path, Values
from dslprice_engines.montecarlo.bridge import Bridge
from dslprice_engines.montecarlo.processes.base import Step


class Average:
    """An arithmetic or geometric average. A continuous one is summed by the trapezoid rule."""

    def __init__(self, path: Path, spot_today: float) -> None:
        self.path, self._unit, self._geometric = path, spot_today, path.kind == "geometric_average"
        self._fixings = dict(zip(path.times or (), path.weights, strict=True))
        self._weight = 0.0 if path.so_far is None else path.weight
        past = path.so_far if path.so_far is not None else spot_today
        self._sum: Values = self._weight * (math.log(past / spot_today) if self._geometric else past)

    def value(self, spot: Values) -> Values:
        if not self._weight:
            return spot if self.path.so_far is None else self.path.so_far
        mean = self._sum * (1.0 / self._weight)
        return self._unit * np.exp(mean) if self._geometric else mean

    def observe(self, time: float, spot: Values, log_spot: Values) -> None:
        if time in self._fixings:
            self._add(self._fixings[time], spot, log_spot)

    def wait(self, span: float, spot: Values, log_spot: Values) -> None:
        """Let time pass from today, with the spot where it is."""
        if self.path.times is None and self.path.start == 0 and span:
            self._add(span, spot, log_spot)

    def travel(self, step: Step, bridge: Bridge, end_spot: Values, uniforms: dict[int, Values]) -> None:
        if self.path.times is None and step.start >= self.path.start:
            self._add(step.length, 0.5 * (bridge.spot + end_spot), 0.5 * (bridge.log_start + bridge.log_end))

    def _add(self, weight: float, spot: Values, log_spot: Values) -> None:
        self._sum = self._sum + weight * (log_spot if self._geometric else spot)
        self._weight += weight


class Extreme:
    """A maximum or a minimum. A continuous one is drawn within each step from the Brownian bridge's exact law."""

    def __init__(self, path: Path, spot_today: float) -> None:
        self.path, self._unit = path, spot_today
        self.side = 1 if path.kind == "maximum" else -1
        self.further = np.maximum if self.side > 0 else np.minimum
        self._fixings = frozenset(path.times or ())
        self._log: Values = None

    def value(self, spot: Values) -> Values:
        if self._log is None:
            return spot if self.path.so_far is None else self.path.so_far
        seen = self._unit * np.exp(self._log)
        return seen if self.path.so_far is None else self.further(seen, self.path.so_far)

    def observe(self, time: float, spot: Values, log_spot: Values) -> None:
        if time in self._fixings or (self.path.times is None and time >= self.path.start):
            self._add(log_spot)

    def wait(self, span: float, spot: Values, log_spot: Values) -> None:
        pass

    def travel(self, step: Step, bridge: Bridge, end_spot: Values, uniforms: dict[int, Values]) -> None:
        if self.path.times is None and step.start >= self.path.start:
            change = bridge.log_end - bridge.log_start
            rarity = -2.0 * np.log(uniforms[self.side])
            squared = change * change + bridge.variance * rarity
            reach = np.sqrt(squared)
            if bridge.skew:  # The same law as for barriers, whose variance depends on the reach itself.
                lean = 0.125 * self.side * bridge.skew * rarity
                reach = np.maximum(lean + np.sqrt(lean * lean + squared), abs(change))
            self._add(0.5 * (bridge.log_start + bridge.log_end + self.side * reach))

    def _add(self, log_spot: Values) -> None:
        self._log = log_spot if self._log is None else self.further(self._log, log_spot)


def observer_of(path: Path, spot_today: float) -> Average | Extreme:
    return Extreme(path, spot_today) if path.kind in ("maximum", "minimum") else Average(path, spot_today)
