"""Periodic schedules, such as `every 3m from 6m to 2y`, as the times of one trade."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from itertools import count, islice, takewhile

from attrs import define, field

from dslprice.contracts.parameters import ParameterError, time_resolution
from dslprice.language import limits
from dslprice.language.semantics.calendars import DAY, is_business_day, modified_following, months_after
from dslprice.language.semantics.scope import Calendar
from dslprice.language.semantics.values import DAYS_A_YEAR, TIME_UNITS, Dated, Periodic
from dslprice.registry.word import Draft
from dslprice.timeline.history import History, NotKnown

_MONTHS = {"m": 1, "y": 12}
_WHOLE = 1e-9
"""A count of days or months that is this near to a whole number is that number."""


@define
class DatedDraft(Draft):
    """A draft that knows its day of issue, from which its times count, so its schedules may be periodic."""

    calendar: Calendar = field(kw_only=True)
    history: History | None = field(default=None, kw_only=True)
    """Set for a trade under way. `spot` is then the spot at issue, or NaN if the history lacks it."""
    at_issue: dict[str, float | NotKnown] = field(factory=dict, init=False)
    """The first values of the kept names that clauses set."""
    expiry_date: datetime.date | None = field(default=None, init=False)
    """Set if the expiry was written as a date."""
    reads_calendar: bool = field(default=False, init=False)
    """Whether some schedule has depended on the day of issue, or on the holidays."""

    def dates(
        self, schedule: int | tuple[float, ...] | Periodic, parameter: str, start: float = 0.0
    ) -> tuple[float, ...]:
        if isinstance(schedule, Periodic) and self.expiry < math.inf:
            try:
                schedule = self._times(schedule, parameter)
            except ParameterError as error:
                raise ParameterError(error.message, parameter, error.hint) from None
        return Draft.dates(self, () if isinstance(schedule, Periodic) else schedule, parameter, start)

    def _times(self, schedule: Periodic, name: str) -> tuple[float, ...]:
        """The ends of its periods that fall before its own end, and then that end."""
        first = self._years(schedule.start or 0.0)
        last = self.expiry if schedule.end is None else self._years(schedule.end)
        resolution = time_resolution(last, self.expiry)
        if first > last + resolution:
            raise ParameterError(f"{name} ends at {last:.6g}, before it starts at {first:.6g}")
        ends_on_date = isinstance(schedule.end or self.expiry_date, datetime.date | Dated)
        if schedule.unit == "bd":
            times = self._business_days(int(schedule.length), first, last)
        elif schedule.unit in _MONTHS and ends_on_date:
            times = self._calendar_months(schedule, first, last)
        else:
            numerator, denominator = TIME_UNITS[schedule.unit]
            times = (first + k * schedule.length * numerator / denominator for k in count(1))
        inner = tuple(islice(takewhile(lambda time: time < last - 2 * resolution, times), limits.SCHEDULE_DATES))
        if len(inner) >= limits.SCHEDULE_DATES:
            raise ParameterError(f"{name} has more dates than the limit of {limits.SCHEDULE_DATES:,}")
        return (*inner, last)

    def _business_days(self, step: int, first: float, last: float) -> Iterator[float]:
        """Every so many business days between two times."""
        issued, market = self._origin()
        days = range(math.floor(first * DAYS_A_YEAR + _WHOLE) + 1, math.ceil(last * DAYS_A_YEAR - _WHOLE))
        open_days = (day / DAYS_A_YEAR for day in days if is_business_day(issued + day * DAY, market))
        return islice(open_days, step - 1, None, step)

    def _calendar_months(self, schedule: Periodic, first: float, last: float) -> Iterator[float]:
        """The rolled dates before the last. Each counts from the start, so a short month moves no later one."""
        step = schedule.length * _MONTHS[schedule.unit]
        if not is_whole(step):
            message = (
                f"a schedule that ends on a date counts calendar months, and {step:.6g} is no whole number of them"
            )
            raise ParameterError(message, None, "give the period in weeks or days")
        issued, market = self._origin()
        if isinstance(schedule.start, datetime.date | Dated) or not is_whole(12 * first):
            start, skipped = issued + round(first * DAYS_A_YEAR) * DAY, 0
        else:  # `from 6m` is in calendar months too.
            start, skipped = issued, round(12 * first)
        end = issued + round(last * DAYS_A_YEAR) * DAY
        months = 12 * (end.year - start.year) + end.month - start.month
        unrolled = (months_after(start, k) for k in range(skipped + round(step), months + 1, round(step)))
        return (self._years(modified_following(day, market)) for day in unrolled if day < end)

    def _years(self, time: float | datetime.date) -> float:
        return (time - self._origin()[0]).days / DAYS_A_YEAR if isinstance(time, datetime.date) else float(time)

    def _origin(self) -> tuple[datetime.date, str]:
        """The day of issue, and the market whose holidays count."""
        today, market = self.calendar.checked()
        if self.expiry * DAYS_A_YEAR >= (datetime.date.max - today).days:
            raise ParameterError(f"this schedule runs past the year {datetime.MAXYEAR}")
        self.reads_calendar = True
        return self.history.issued if self.history else today, market


def date_of(time: object) -> datetime.date | None:
    """The date that a time was written as, if it was."""
    return time.date if isinstance(time, Dated) else None


def is_whole(number: float) -> bool:
    return abs(number - round(number)) < _WHOLE
