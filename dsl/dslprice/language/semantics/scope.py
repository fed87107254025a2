"""What earlier statements have defined: names, contracts, today's date and the calendar."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import attrs
from attrs import define, field, frozen

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language.diagnostics import Place
from dslprice.language.semantics.calendars import WEEKENDS
from dslprice.language.semantics.fits import Fit, FitRequest
from dslprice.language.semantics.joined import ModelKind
from dslprice.language.semantics.values import DAYS_A_YEAR, FromToday, Spots, write_value
from dslprice.language.syntax.tree import ClauseNode

Binding = tuple[str, str]
"""What a statement defines, as its keyword and any name: ("let", "x"), ("contract", "capped") or ("today", "")."""

_FULL_SEARCHES = 10
"""So many unknown names in one text are compared with every name defined, and later ones with the latest few."""
_LATEST_NAMES = 20

# An earlier `today` is no mend for a trade under way: it would price again what has been fixed or paid since.
_PAST_DATE_HINTS = {
    "T": "give a later date; to price it as it stood on an earlier day, give that day's market and: today YYYY-MM-DD",
    "fixings": "give issued=… and history=…; or list only the fixings from today on, and give average=… with past=…",
    "start": "give issued=… and history=…; or leave out start, and give average=… with elapsed=… or past=…",
}
_PAST_DATE_HINT = "give issued=… and history=…; or give only the dates from today on, and a path's past as so_far=…"


@frozen
class Broken:
    """Stands for a definition that had a mistake, so that no later trade is priced with the one before it."""

    line: int | None
    failed_fit: str | None = None
    """Why the model could not be fitted, if that was the mistake."""

    def message(self, name: str) -> str:
        if self.failed_fit is not None:
            return f"{name} cannot be used: {self.failed_fit}"
        return f"{name} cannot be used: its definition on line {self.line} has a mistake"


@frozen
class Calendar:
    """Today's date and whose holidays count, as they stood where a trade was written."""

    today: datetime.date | Broken = field(factory=datetime.date.today)
    market: str | Broken = WEEKENDS

    def checked(self) -> tuple[datetime.date, str]:
        """The date and the market. Raises `ParameterError` if the statement of either had a mistake."""
        if isinstance(self.today, Broken):
            raise ParameterError(self.today.message("today"))
        if isinstance(self.market, Broken):
            raise ParameterError(self.market.message("the calendar"))
        return self.today, self.market

    def __str__(self) -> str:
        return f"today {self.today}" + ("" if self.market == WEEKENDS else f"; calendar {self.market}")


@frozen
class NamedModel:
    """What `let name = GBM(…)` holds: the model, and its values as written."""

    model: ModelKind
    values: tuple[tuple[Parameter, Any], ...]
    fits: tuple[Fit, ...] = ()
    """Those that gave some of the values."""


@frozen
class Definition:
    """A user's `contract`, checked but not yet given values. Two are equal when their canonical texts are."""

    text: str
    names: tuple[tuple[str, Any], ...]
    """The `let` names that the clauses use, with their values at the definition."""
    name: str = field(eq=False)
    parameters: tuple[Parameter, ...] = field(eq=False)
    clauses: tuple[ClauseNode, ...] = field(eq=False, repr=False)
    place: Place = field(eq=False, repr=False)
    has_dates: bool = field(eq=False)
    today: datetime.date | None = None
    """Set for each trade, if the definition has dates."""
    is_from_library: bool = field(default=False, eq=False)
    """If so, a trade's canonical form names it and does not spell it out."""
    issued: datetime.date | None = None
    """Set for a trade under way."""

    def __str__(self) -> str:
        lines = [f"today {self.today}"] if self.today else []
        if self.is_from_library:
            return "".join(lines)
        return "; ".join([*lines, *(f"let {name} = {write_value(value)}" for name, value in self.names), self.text])

    def as_of(self, scope: Scope) -> Definition:
        """The definition with its dates counted from the scope's today, or from its day of issue."""
        if not (self.has_dates or scope.issued):
            return self
        return attrs.evolve(self, today=scope.use_today(), issued=scope.issued)


@define
class Scope:
    """The names, contracts and date that are in force at one point of an input."""

    names: dict[str, Any] = field(factory=dict)
    definitions: dict[str, Definition | Broken] = field(factory=dict)
    """By lower-case name."""
    today: datetime.date | Broken = field(factory=datetime.date.today)
    keeps_earlier: bool = False
    """At a prompt, where the mistake is seen at once, a failed definition leaves the earlier one in force."""
    dates_read: int = 0
    """Rises whenever a date is counted from `today`, so that a trade knows to echo it."""
    pinned: frozenset[Binding] = frozenset()
    """Statements that would define these are passed over, so that a text can be read again with other values."""
    searches: int = 0
    """How often the text being read has needed `candidates`."""
    market: str | Broken = WEEKENDS
    """Whose holidays count."""
    fitter: Callable[[FitRequest, Scope], Fit] | None = None
    """What answers `fitted to`. It raises `FitError`."""
    failed_include: str | None = None
    """A file that could not be included. No contract of the library then stands in for one that it might define."""
    read_history: Callable[[str], Spots] | None = None
    """What reads a history's file. It raises `ParameterError`."""
    issued: datetime.date | None = None
    """While the own values of a trade under way are read, the day from which their dates count in today's place."""

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.today, self.market)

    @contextmanager
    def counting_from(self, issued: datetime.date | None) -> Iterator[None]:
        """Count dates from a trade's day of issue for a while. `None` is today."""
        earlier, self.issued = self.issued, None if issued == self.today else issued
        try:
            yield
        finally:
            self.issued = earlier

    def check_origin(self, value: Any, parameter: str | None = None) -> None:
        """Raise `ParameterError` if the value was counted from today, and times now count from an earlier day."""
        if self.issued and isinstance(value, FromToday):
            message = "this time was worked out from a date and today, but the trade's times count from its issue"
            raise ParameterError(message, parameter, "name a plain date, or write the sum on the trade itself")

    def years_to(self, date: datetime.date, parameter: str | None = None) -> float:
        """Act/365 from today or from the day of issue, to a date that is not before it."""
        years = self.signed_years_to(date, parameter)
        if years < 0 and self.issued:
            raise ParameterError(f"{date} is before the trade was issued, on {self.issued}", parameter)
        if years < 0:
            what = "the trade has expired: " if parameter == "T" else ""
            hint = _PAST_DATE_HINTS.get(parameter or "", _PAST_DATE_HINT)
            raise ParameterError(f"{what}{date} is before today, {self.today}", parameter, hint)
        return years

    def signed_years_to(self, date: datetime.date, parameter: str | None = None) -> float:
        """As `years_to`, and negative for an earlier date."""
        today = self.use_today(parameter)
        return (date - (self.issued or today)).days / DAYS_A_YEAR

    def use_today(self, parameter: str | None = None) -> datetime.date:
        """Today's date, which now counts as read. Raises `ParameterError` if its statement had a mistake."""
        if isinstance(self.today, Broken):
            raise ParameterError(self.today.message("today"), parameter)
        self.dates_read += 1
        return self.today

    def candidates(self, defined: dict[str, Any]) -> list[str]:
        """The names among which to seek the one that an unknown name misspells, at a cost linear in the text."""
        self.searches += 1
        if self.searches <= _FULL_SEARCHES:
            return list(defined)
        return list(islice(reversed(defined), _LATEST_NAMES))

    def bindings(self) -> dict[Binding, Any]:
        """Everything that is defined now."""
        return {
            ("today", ""): self.today,
            ("calendar", ""): self.market,
            **{("let", name): value for name, value in self.names.items()},
            **{("contract", name): definition for name, definition in self.definitions.items()},
        }

    @classmethod
    def of(cls, bindings: Mapping[Binding, Any], pinned: frozenset[Binding]) -> Scope:
        """The scope of a prompt that has these `bindings`."""
        names = {name: value for (keyword, name), value in bindings.items() if keyword == "let"}
        definitions = {name: value for (keyword, name), value in bindings.items() if keyword == "contract"}
        today, market = bindings["today", ""], bindings["calendar", ""]
        return cls(names, definitions, today, keeps_earlier=True, pinned=pinned, market=market)
