"""When each row of a book is valued. Times of day count where it has one both for today and for its expiry."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import Any

from attrs import asdict, define

from dslprice.contracts.parameters import ParameterError
from dslprice.inputs.books.cells import Cells
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.dates import date_within
from dslprice.inputs.books.plans import BadCell
from dslprice.inputs.books.table import Table, is_blank, tidy
from dslprice.language.files import refused
from dslprice.language.semantics.lookup import EXPIRY, by_spelling
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.values import DAYS_A_YEAR

_TODAY_ABOVE = re.compile(r"(?:# ?)?(?:today|valuation date) ?(?::|=(?![a-z]))? ?(=[a-z].*|.*\d.*)", re.IGNORECASE)
_YEAR = datetime.timedelta(days=DAYS_A_YEAR)


@define
class RowScope(Scope):
    """The scope in which one row is read."""

    term: tuple[datetime.datetime, datetime.datetime] | None = None
    """The moments of valuation and of expiry. The row's other dates on the day of expiry fall at that moment too."""

    @classmethod
    def within(cls, scope: Scope) -> RowScope:
        """A copy, since a book's `today` must not outlast it."""
        return cls(**asdict(scope, recurse=False))

    def set_term(self, now: datetime.datetime, expiry: datetime.datetime) -> None:
        """Count the row's expiry from this moment. Raises `ParameterError`."""
        if (now.tzinfo is None) != (expiry.tzinfo is None):
            hint = "give both a zone, or neither"
            raise ParameterError("only one of today and the expiry has a time zone", "T", hint)
        if _elapsed(now, expiry) < datetime.timedelta(0):
            raise ParameterError(f"the trade has expired: {expiry} is before today, {now}", "T")
        self.term = now, expiry

    def years_to(self, date: datetime.date, parameter: str | None = None) -> float:
        if self.term is None or self.issued or date != self.term[1].date():
            return super().years_to(date, parameter)
        self.dates_read += 1
        return _elapsed(*self.term) / _YEAR


class Clock:
    """Sets a scope's today for each row: from its own cell, else from above the header, else as it was."""

    def __init__(self, table: Table, columns: Columns, cells: Cells, scope: RowScope) -> None:
        """Raises `InputError` if the date above the header is wrong."""
        self._cells = cells
        self._scope = scope
        self._today_column = columns.fields.get("today")
        self._expiry_columns = [i for i, key in columns.parameters.items() if key.lower() in by_spelling([EXPIRY])]
        self._today = scope.today
        self._now: datetime.datetime | None = None
        taken = self._read_above(table)
        self.notes = _notes_on_rows_above(table, taken, str(self._today))
        if table.sources and taken is not None and not self.notes:
            self.notes.append(f"{table.file}: today, {self._today}, is taken from row {taken}")
        scope.today = self._today

    def set_for(self, row: Sequence[Any]) -> None:
        """Set the scope's today, and its time of day, for this row. Raises `BadCell`."""
        scope, now, index = self._scope, self._now, self._today_column
        scope.term = None
        try:
            if index is not None:
                today = self._cells.date(row[index])
                scope.today = today or self._today
                now = self._cells.moment(row[index]) if today else now
            if now is not None:
                index = next((i for i in self._expiry_columns if not is_blank(row[i])), None)
                if index is not None and (expiry := self._cells.moment(row[index])):
                    scope.set_term(now, expiry)
        except ParameterError as error:
            raise BadCell(index, error.message, error.hint) from None

    def _read_above(self, table: Table) -> int | None:
        """Take today from the last row such as `today,2027-01-04` above the header, and give that row's number."""
        taken = None
        for number, row in table.above:
            match = _TODAY_ABOVE.fullmatch(tidy(" ".join(map(str, row))))
            try:
                if match and (today := self._cells.date(match[1])):
                    self._today = today
                    self._now = self._cells.moment(match[1])
                    taken = number
            except ParameterError as error:
                raise refused(table.file, error.message, error.hint, number) from None
        return taken


def _notes_on_rows_above(table: Table, taken: int | None, today: str) -> list[str]:
    skipped = [number for number, _ in table.above if number != taken]
    if not skipped:
        return []
    if taken is not None:
        return [
            f"{table.file}: today, {today}, is taken from row {taken}; the other rows above the header are not read"
        ]
    which = f"row {skipped[0]} is" if len(skipped) == 1 else f"rows {skipped[0]} to {skipped[-1]} are"
    dated = any(date_within(tidy(cell)) for _, cells in table.above for cell in cells)
    advice = f"; today is {today}, unless a column gives it: for the date there, give --today" if dated else ""
    return [f"{table.file}: {which} above the header, and not read{advice}"]


def _elapsed(start: datetime.datetime, end: datetime.datetime) -> datetime.timedelta:
    """The time between two moments. Within one zone, Python's own subtraction would miss a change to summer time."""
    return end - start if start.tzinfo is None else end.astimezone(datetime.UTC) - start.astimezone(datetime.UTC)
