"""The path's running averages and extremes. Logs are of the ratio to today's spot."""

from __future__ import annotations

import copy
from collections.abc import Callable

from dslprice.plugin import Path
from dslprice_engines.montecarlo.problem import LOG_ZERO_SPOT
from dslprice_engines.montecarlo.vm.tracer import Traced, exp, log, maximum, minimum, where

_LOG_OF_ZERO = -1e12
"""Stands in for −∞, so that one fixing of 0 makes a geometric average 0 however little it weighs."""


class Average:
    """An arithmetic or geometric average."""

    def __init__(self, path: Path, spot_today: float, is_absorbed: bool) -> None:
        self.path = path
        self._is_absorbed = is_absorbed
        self._spot_today = spot_today
        self._is_geometric = path.kind == "geometric_average"
        self._fixings = dict(zip(path.times or (), path.weights, strict=True))
        self._weight = path.weight
        past = spot_today if path.so_far is None else path.so_far
        self._sum: Traced = path.weight and path.weight * (log(past / spot_today) if self._is_geometric else past)

    def value(self, spot: Traced) -> Traced:
        if not self._weight:
            return spot if self.path.so_far is None else self.path.so_far
        mean = self._sum * (1.0 / self._weight)
        return self._spot_today * exp(mean) if self._is_geometric else mean

    def fix(self, time: float, spot: Traced, log_spot: Traced) -> None:
        """Take the fixing, if there is one at this time."""
        if time in self._fixings:
            self.add(self._fixings[time], spot, log_spot)

    def add(self, weight: float, spot: Traced, log_spot: Traced) -> None:
        if self._is_absorbed and self._is_geometric and weight:
            log_spot = where(log_spot > 0.5 * LOG_ZERO_SPOT, log_spot, _LOG_OF_ZERO)
        self._sum = self._sum + weight * (log_spot if self._is_geometric else spot)
        self._weight += weight

    def mapped(self, function: Callable[[Traced], Traced]) -> Average:
        """A copy, with the function applied to what differs from path to path."""
        mapped = copy.copy(self)
        mapped._sum = function(self._sum)
        return mapped


class Extreme:
    """A maximum (`side` +1) or a minimum (−1). With no `spot_today` to take logs over, it is kept in none."""

    def __init__(self, path: Path, spot_today: float | None) -> None:
        self.path = path
        self.side = 1 if path.kind == "maximum" else -1
        self.further = maximum if self.side > 0 else minimum
        self._spot_today = spot_today
        self._fixings = frozenset(path.times or ())
        self._log: Traced | None = None

    def value(self, spot: Traced) -> Traced:
        if self._log is None:
            return spot if self.path.so_far is None else self.path.so_far
        seen = self._log if self._spot_today is None else self._spot_today * exp(self._log)
        return seen if self.path.so_far is None else self.further(seen, self.path.so_far)

    def fix(self, time: float, spot: Traced, log_spot: Traced) -> None:
        """Take the fixing, if there is one at this time. A continuous extreme takes all: a dividend may have fallen."""
        if time in self._fixings or is_watching(self.path, time):
            self.add(log_spot)

    def add(self, log_spot: Traced) -> None:
        self._log = log_spot if self._log is None else self.further(self._log, log_spot)

    def mapped(self, function: Callable[[Traced], Traced]) -> Extreme:
        """A copy, with the function applied to what differs from path to path."""
        mapped = copy.copy(self)
        mapped._log = None if self._log is None else function(self._log)
        return mapped


def is_watching(path: Path, time: float) -> bool:
    """Whether the statistic is a continuous one that has begun."""
    return path.times is None and time >= path.start
