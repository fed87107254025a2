"""The past of a trade under way: the days since its issue, the spots on them, and the path statistics so far."""

from __future__ import annotations

import datetime
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import cast

import attrs
from attrs import frozen

from dslprice.contracts.expressions import AssetSpot, Expr, Path, S
from dslprice.contracts.notation import write_expr
from dslprice.contracts.parameters import DAYS_A_YEAR, ParameterError
from dslprice.models.model import Model
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.today import average_with

_SAME_DAY = 1e-9
"""Times that differ by less than this, in days, differ only by rounding."""
_LONGEST_CLOSURE = 7
"""How many days on either side of a holiday are searched for a business day."""


class NotKnown(ParameterError):
    """Something about the past that the history does not tell. It is an error only where the price depends on it."""


@frozen
class History:
    """A trade's life from its issue to yesterday. Its times are years from issue."""

    issued: datetime.date
    today: datetime.date
    by_asset: tuple[Mapping[datetime.date, float], ...]
    """Each asset's spots by rising date, from issue to yesterday."""
    is_business_day: Callable[[datetime.date], bool]

    @property
    def age(self) -> float:
        return self.time_of(self.today)

    def time_of(self, date: datetime.date) -> float:
        return (date - self.issued).days / DAYS_A_YEAR

    def date_of(self, time: float) -> datetime.date:
        """The nearest day; of two, the earlier."""
        return self.issued + datetime.timedelta(math.ceil(time * DAYS_A_YEAR - 0.5 - _SAME_DAY))

    def from_today(self, time: float) -> float:
        """The time as it is counted from today. It is negative just if its nearest day is before today."""
        days = time * DAYS_A_YEAR - (self.today - self.issued).days
        if math.isfinite(days) and abs(days - round(days)) < _SAME_DAY:
            return round(days) / DAYS_A_YEAR  # The very float of a dividend on that date.
        return 0.0 if -0.5 + _SAME_DAY < days < 0 else days / DAYS_A_YEAR

    def is_past(self, time: float) -> bool:
        return self.from_today(time) < 0

    def days_of(self, figure: Expr) -> list[datetime.date]:
        """The rising dates on which every spot that the figure reads is known."""
        first, *others = [self.by_asset[asset] for asset in _assets_in(figure) or {0}]
        return [date for date in first if all(date in spots for spots in others)]

    def figure_at(self, figure: Expr, time: float) -> float:
        """The value of a figure of the spots. Raises `NotKnown`, and `ParameterError` if it is not finite."""
        if figure == S:
            return self.spot_at(time)
        spots = self.spots_in(figure, time)
        value = float(evaluate(figure, State(cast(Model, None), math.inf, spots[0], time, spots=spots)))
        if not math.isfinite(value):
            raise ParameterError(f"on {self.date_of(time)}, {write_expr(figure)} is not a finite number", "history")
        return value

    def spots_in(self, expr: Expr, time: float) -> list[float]:
        """Each asset's spot, or NaN if the expression does not read it. Raises `NotKnown`."""
        read = _assets_in(expr)
        return [self.spot_at(time, asset) if asset in read else math.nan for asset in range(len(self.by_asset))]

    def spot_at(self, time: float, asset: int = 0) -> float:
        """The spot on the nearest day. For a time that is no date, a closed day gives way. Raises `NotKnown`."""
        nearest, spots = self.date_of(time), self.by_asset[asset]
        if nearest in spots:
            return spots[nearest]
        hint = "add it to history=[DATE: spot, …], or to the history's file"
        if abs(time - self.time_of(nearest)) * DAYS_A_YEAR > _SAME_DAY:
            around = [nearest + datetime.timedelta(n) for n in range(-_LONGEST_CLOSURE, _LONGEST_CLOSURE + 1)]
            distance = {day: round(abs(self.time_of(day) - time) * DAYS_A_YEAR, 6) for day in around}
            reach = min((distance[day] for day in around if self.is_business_day(day)), default=0.0)
            if found := [day for day in around if day in spots and distance[day] <= reach]:
                return spots[min(found, key=distance.__getitem__)]
            hint += "" if self.is_business_day(nearest) else "; the nearest business day's will do"
        whose = f" of asset {asset + 1}" if len(self.by_asset) > 1 else ""
        raise NotKnown(f"the fixing of {nearest} is needed, and is not in the history{whose}", "history", hint)


def _assets_in(expr: Expr) -> set[int]:
    """The assets whose spot the expression reads, outside any path statistic."""
    if type(expr) is AssetSpot or expr == S:
        return {expr.index if type(expr) is AssetSpot else 0}
    return set() if isinstance(expr, Path) else set().union(*map(_assets_in, expr.children))


class RunningStatistic:
    """A path statistic, brought forward through a history.

    A continuous one runs over the history's entries. In an average each entry stands until the next, and the first
    also for any time before it.
    """

    def __init__(self, path: Path, history: History, is_given: bool) -> None:
        """If it `is_given`, the path's `so_far` stands for the past. An extreme still sees what history there is."""
        self._path = path
        self._history = history
        self._seen = attrs.evolve(path, times=None, weights=(), start=0.0)
        is_settled = is_given and path.so_far is not None and (path.is_average or not history.days_of(path.underlying))
        self._pending = deque(() if is_settled else self._observations())

    def until(self, time: float) -> Path:
        """`so_far` and `weight` with every observation up to this time, which must not fall. Raises `NotKnown`."""
        seen = self._seen
        if seen.so_far is not None and math.isnan(seen.so_far):  # It was to be the spot at issue.
            self._history.figure_at(seen.underlying, 0.0)
        while self._pending and self._pending[0][0] <= time + _SAME_DAY / DAYS_A_YEAR:
            _, fixed, weight = self._pending[0]
            spot = self._history.figure_at(seen.underlying, fixed)
            if seen.is_average:
                so_far, weight = average_with(seen, spot, weight), seen.weight + weight
            else:
                earlier = spot if seen.so_far is None else seen.so_far
                so_far, weight = (max if seen.kind == "maximum" else min)(spot, earlier), 0.0
            self._seen = seen = attrs.evolve(seen, so_far=so_far, weight=weight)
            self._pending.popleft()
        return seen

    def _observations(self) -> Iterator[tuple[float, float, float]]:
        """Each past observation: when it has been made, the time of the spot that it reads, and its weight."""
        path, history = self._path, self._history
        if path.times is not None:
            fixings = zip(path.times, path.weights or [1.0] * len(path.times), strict=True)
            yield from ((time, time, weight) for time, weight in fixings if weight and history.is_past(time))
        elif history.is_past(path.start):
            first = history.date_of(path.start)
            times = [history.time_of(date) for date in history.days_of(path.underlying) if date >= first] or [
                path.start
            ]
            if not path.is_average:
                yield from ((time, time, 1.0) for time in times)
                return
            spans = pairwise([path.start, *times[1:], history.age])
            yield from ((end, time, end - start) for time, (start, end) in zip(times, spans, strict=True))
