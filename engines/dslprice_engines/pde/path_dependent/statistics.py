"""An average or an extreme of the path as a state variable: how an observation of the spot changes it."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from itertools import accumulate

import numpy as np

from dslprice.plugin import Path, Values


class Statistic:
    """One path statistic. Its state is its value so far, which means nothing until it has one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.direction = {"maximum": 1, "minimum": -1}.get(path.kind, 0)
        """The way in which an extreme moves, and 0 for an average."""
        weights = path.weights if path.is_average else [1.0] * len(path.times or ())
        self._fixings = {time: weight for time, weight in zip(path.times or (), weights, strict=True) if weight}
        self._times = list(self._fixings)
        self._totals = list(accumulate(self._fixings.values(), initial=path.weight))
        self._first = path.start if path.times is None else min(self._fixings, default=math.inf)

    def is_running(self, time: float) -> bool:
        """Whether it is observed at every moment from this time on."""
        return self.path.times is None and time >= self.path.start

    def reading(self, value: Values, spot: Values, time: float, is_before_fixing: bool) -> Values:
        """What a rule reads, when the state is `value`."""
        if time < self._first or (time == self._first and is_before_fixing):
            return spot if self.path.so_far is None else value
        return self.fixed(value, spot, time) if self.path.times is None else value

    def is_fixed_on(self, date: float) -> bool:
        return date in self._fixings

    def fixed(self, value: Values, spot: Values, time: float) -> Values:
        """The state once the spot has been observed at this time, if it is."""
        if not (self.is_fixed_on(time) or self.is_running(time)):
            return value
        if time == self._first and (self.path.so_far is None or (self.path.is_average and not self.path.weight)):
            return spot
        if self.direction:
            return np.maximum(value, spot) if self.direction > 0 else np.minimum(value, spot)
        if self.path.times is None:
            return value
        past, total = (self._totals[place(self._times, time)] for place in (bisect_left, bisect_right))
        return self._blended(value, spot, 1 - past / total)

    def carried(self, value: Values, spot: Values, start: float, end: float) -> Values:
        """The state of a running statistic at `end`, if the spot stands still from `start`: its characteristic."""
        if self.direction:
            return self.fixed(value, spot, end)
        return self._blended(value, spot, (end - start) / (self.path.weight + end - self.path.start))

    def _blended(self, value: Values, spot: Values, share: float) -> Values:
        if self.path.kind == "average":
            return (1 - share) * value + share * spot
        return value ** (1 - share) * spot**share
