"""The past of a trade under way: the days since its issue, the spots on them, and the path statistics so far."""

from __future__ import annotations

import datetime
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

import attrs
from attrs import frozen

from dslprice.contracts.expressions import Path
from dslprice.contracts.parameters import DAYS_A_YEAR, ParameterError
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
    spots: Mapping[datetime.date, float]
    """By rising date, from issue to yesterday."""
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

    def spot_at(self, time: float) -> float:
        """The spot on the nearest day. For a time that is no date, a closed day gives way. Raises `NotKnown`."""
        nearest = self.date_of(time)
        if nearest in self.spots:
            return self.spots[nearest]
        hint = "add it to history=[DATE: spot, …], or to the history's file"
        if abs(time - self.time_of(nearest)) * DAYS_A_YEAR > _SAME_DAY:
            around = [nearest + datetime.timedelta(n) for n in range(-_LONGEST_CLOSURE, _LONGEST_CLOSURE + 1)]
            distance = {day: round(abs(self.time_of(day) - time) * DAYS_A_YEAR, 6) for day in around}
            reach = min((distance[day] for day in around if self.is_business_day(day)), default=0.0)
            if found := [day for day in around if day in self.spots and distance[day] <= reach]:
                return self.spots[min(found, key=distance.__getitem__)]
            hint += "" if self.is_business_day(nearest) else "; the nearest business day's will do"
        raise NotKnown(f"the fixing of {nearest} is needed, and is not in the history", "history", hint)


class RunningStatistic:
    """A path statistic, brought forward through a history.

    A continuous one runs over the history's entries. In an average each entry stands until the next, and the first
    also for any time before it.
    """

    def __init__(self, path: Path, history: History, is_given: bool) -> None:
        """If it `is_given`, the path's `so_far` stands for the past. An extreme still sees what history there is."""
        self._path = path
        self._history = history
        self._seen = Path(path.kind, so_far=path.so_far, weight=path.weight)
        is_settled = is_given and path.so_far is not None and (path.is_average or not history.spots)
        self._pending = deque(() if is_settled else self._observations())

    def until(self, time: float) -> Path:
        """`so_far` and `weight` with every observation up to this time, which must not fall. Raises `NotKnown`."""
        seen = self._seen
        if seen.so_far is not None and math.isnan(seen.so_far):  # It was to be the spot at issue.
            self._history.spot_at(0.0)
        while self._pending and self._pending[0][0] <= time + _SAME_DAY / DAYS_A_YEAR:
            _, fixed, weight = self._pending[0]
            spot = self._history.spot_at(fixed)
            if seen.is_average:
                so_far, weight = average_with(seen, spot, weight), seen.weight + weight
            else:
                so_far, weight = (max if seen.kind == "maximum" else min)(spot, seen.so_far or spot), 0.0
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
            times = [history.time_of(date) for date in history.spots if date >= first] or [path.start]
            if not path.is_average:
                yield from ((time, time, 1.0) for time in times)
                return
            spans = pairwise([path.start, *times[1:], history.age])
            yield from ((end, time, end - start) for time, (start, end) in zip(times, spans, strict=True))
