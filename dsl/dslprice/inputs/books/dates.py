"""Dates as spreadsheets write them. `03/04/2027` follows the order that the book's other dates show, or is an error."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable
from functools import cached_property

from dslprice.contracts.parameters import ParameterError
from dslprice.inputs.books.table import quoted

ORDERS = ("dmy", "mdy")

_MONTHS = "january february march april may june july august september october november december"
_NUMBER_OF = {name[:n]: number for number, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, len(name))}
_NAME = "|".join(sorted(_NUMBER_OF, key=len, reverse=True))
_YEAR, _SMALL, _NTH = "[0-9]{4}|[0-9]{2}", "[0-9]{1,2}", "(?:st|nd|rd|th)?"
_TIME = (
    r"(?:[T ](?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<seconds>[0-9]{2}(?:\.[0-9]+)?))?"
    r"(?: ?(?P<half>[AP])M)?(?P<utc>Z|[-+]00:?00)?)?"
)
_SPELLINGS = tuple(
    re.compile(rf"(?<![\w.])(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}{_TIME}(?![\w%]|\.[0-9])", re.IGNORECASE)
    for date in (
        rf"(?P<year>[0-9]{{4}})(?P<gap>[-/.])(?P<month>{_SMALL}|{_NAME})(?P=gap)(?P<day>{_SMALL})",
        rf"(?P<first>{_SMALL})(?P<gap>[-/]|\. ?)(?P<second>{_SMALL})(?P=gap)(?P<year>{_YEAR})",
        rf"(?P<day>{_SMALL}){_NTH}\.?[-/ ]?(?P<month>{_NAME})\.?,?[-/ ]?(?P<year>{_YEAR})",
        rf"(?P<month>{_NAME})\.?[-/ ](?P<day>{_SMALL}){_NTH}(?:, ?|[-/ ])(?P<year>{_YEAR})",
    )
)
_DAY_AND_MONTH = _SPELLINGS[1]
_NO_DAY = re.compile(rf"(?:0?[1-9]|1[0-2]|{_NAME})[-/ ]20[0-9]{{2}}|20[0-9]{{2}}[-/](?:0?[1-9]|1[0-2])", re.IGNORECASE)
_ALMOST_A_DAY = datetime.timedelta(days=1) - datetime.timedelta.resolution
_SETTLE = "give --dates dmy or --dates mdy (in Python, dates=…), or write YYYY-MM-DD"


class Dates:
    """Reads the dates of one book."""

    def __init__(self, cells: Callable[[], Iterable[str]], order: str | None) -> None:
        """`cells` gives the book's texts. It is called only if some date needs the others to decide it."""
        self._cells = cells
        self._given = order

    def read(self, text: str) -> datetime.date | None:
        """The date in a tidy cell, or `None` if the cell is something else. Raises `ParameterError`."""
        if len(text) < 6:
            return None
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(text):
                return self._date(match)
        if _NO_DAY.fullmatch(text):  # As arithmetic, 12/2027 would be two days.
            raise ParameterError(f"{quoted(text)} looks like a month with no day", None, "write YYYY-MM-DD")
        return None

    def moment(self, text: str) -> datetime.datetime | None:
        """The date and time in a tidy cell, or `None` if it has no time of day. Raises `ParameterError`."""
        match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
        if match is None or match["hour"] is None:
            return None
        hours, minutes, seconds = int(match["hour"]), int(match["minute"]), float(match["seconds"] or 0)
        if hours > (12 if match["half"] else 24) or minutes > 59 or seconds > 60:
            raise ParameterError(f"there is no time of day {quoted(text)}", None, "write YYYY-MM-DD HH:MM")
        if match["half"]:
            hours = hours % 12 + (12 if match["half"].upper() == "P" else 0)
        midnight = datetime.datetime.combine(self._date(match), datetime.time(), datetime.UTC if match["utc"] else None)
        # 24:00 is the last moment of its own day.
        return midnight + min(datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds), _ALMOST_A_DAY)

    def respell(self, text: str) -> str:
        """A list with its dates in ISO form. Raises `ParameterError`."""
        for spelling in _SPELLINGS:
            text = spelling.sub(lambda match: self._date(match).isoformat(), text)
        return text

    def _date(self, match: re.Match[str]) -> datetime.date:
        if match.re is _DAY_AND_MONTH:
            day, month = int(match["first"]), int(match["second"])
            if self._order(match, day, month) == "mdy":
                day, month = month, day
        else:
            day, month = int(match["day"]), _NUMBER_OF.get(match["month"].lower()) or int(match["month"])
        try:
            return datetime.date(int(match["year"]) + (2000 if len(match["year"]) == 2 else 0), month, day)
        except ValueError:
            order = f" in the order {self._given}" if self._given and match.re is _DAY_AND_MONTH else ""
            raise ParameterError(f"there is no date {quoted(match[0])}{order}", None, "write YYYY-MM-DD") from None

    def _order(self, match: re.Match[str], first: int, second: int) -> str:
        """The order of day and month in this date: as given, as it shows itself, or as the book's other dates show."""
        if self._given:
            return self._given
        if first == second or max(first, second) > 12 or min(first, second) == 0:
            return "mdy" if second > 12 else "dmy"
        if len(self._orders) == 1:
            return next(iter(self._orders))
        if not self._orders and "." in match["gap"]:  # No country writes the month first with points.
            return "dmy"
        months = _MONTHS.title().split()
        readings = f"{first} {months[second - 1]} or {months[first - 1]} {second}"
        cause = "the book has dates in both orders" if self._orders else "no other date shows the order"
        raise ParameterError(f"the date {quoted(match[0])} is ambiguous: {readings}, and {cause}", None, _SETTLE)

    @cached_property
    def _orders(self) -> set[str]:
        """The orders of day and month that the book shows beyond doubt."""
        texts = set(self._cells())
        pairs = {(int(m["first"]), int(m["second"])) for text in texts for m in _DAY_AND_MONTH.finditer(text)}
        return {"dmy" if a > 12 else "mdy" for a, b in pairs if 1 <= min(a, b) <= 12 < max(a, b) <= 31}


def date_within(text: str) -> str | None:
    """The date that stands somewhere in a text, as it is written there."""
    return next((match[0] for spelling in _SPELLINGS if (match := spelling.search(text))), None)


def date_in_number(value: float) -> datetime.date | None:
    """The date in a number such as 20280104, which no time in years can be. Raises `ParameterError` for a serial."""
    if 36_526 <= value < 73_051:  # The years 2000 to 2099. A spreadsheet counts from either 1900 or 1904.
        hint = "format the column as dates and save it again, or write YYYY-MM-DD"
        raise ParameterError(f"{value:g} looks like a spreadsheet's serial number for a date", None, hint)
    if value.is_integer() and 19_000_101 <= value <= 29_991_231:
        try:
            return datetime.date.fromisoformat(f"{value:.0f}")
        except ValueError:
            raise ParameterError(f"there is no date {value:.0f}", None, "write YYYY-MM-DD") from None
    return None
