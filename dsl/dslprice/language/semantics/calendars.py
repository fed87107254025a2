"""Business days: a market's holidays, from the `holidays` package, and the rolling of dates."""

from __future__ import annotations

import datetime
from functools import cache
from typing import Any

from dslprice.contracts.parameters import ParameterError
from dslprice.language.diagnostics import suggestion

WEEKENDS = "weekends"
"""The calendar that has no holidays."""
DAY = datetime.timedelta(days=1)
_SATURDAY = 5


def markets() -> list[str]:
    """The names of all calendars."""
    import holidays

    return [WEEKENDS, *sorted(holidays.list_supported_financial())]


def find_market(name: str) -> str:
    """A calendar's name as it is spelt in the canonical form. Raises `ParameterError`."""
    if name.lower() == WEEKENDS:
        return WEEKENDS
    if name.upper() not in markets():
        raise ParameterError(f"unknown calendar '{name[:40]}'", None, suggestion(name, markets(), "calendars"))
    return name.upper()


def is_business_day(day: datetime.date, market: str) -> bool:
    """Raises `ParameterError` in a year whose holidays are not known."""
    if market == WEEKENDS:
        return day.weekday() < _SATURDAY
    closed = _holidays(market)
    if not closed.start_year <= day.year <= closed.end_year:
        raise ParameterError(f"the calendar {market} covers {closed.start_year} to {closed.end_year}, and not {day}")
    return bool(closed.is_working_day(day))


def modified_following(day: datetime.date, market: str) -> datetime.date:
    """The first business day from this one on or, if that falls in the next month, the last one before it."""
    rolled = day
    while rolled.month == day.month and not is_business_day(rolled, market):
        rolled += DAY
    while rolled.month != day.month or not is_business_day(rolled, market):
        rolled -= DAY
    return rolled


def months_after(day: datetime.date, months: int) -> datetime.date:
    """The same day of a later month, or that month's last day if it is shorter."""
    from calendar import monthrange

    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return datetime.date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


@cache
def _holidays(market: str) -> Any:
    import holidays

    return holidays.financial_holidays(market)
