"""A checked trade: what was written, and the contract and model that it means."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from attrs import field, frozen

from dslprice.contracts.contract import Contract
from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import DAYS_A_YEAR, Parameter
from dslprice.language.diagnostics import Place
from dslprice.language.semantics.joined import Joined, ModelKind, kind_of, values_of
from dslprice.language.semantics.placeholders import AMOUNT, Position, item_at, replaced
from dslprice.language.semantics.scope import Calendar, Definition
from dslprice.language.semantics.values import PerAsset, write_value
from dslprice.models.model import Model

Arguments = tuple[tuple[str, Any], ...]
MODEL = "model"
"""The name under which a sweep over models stands among a trade's sweeps."""
BookRow = tuple[tuple[tuple[str, int], ...], Sequence[Any]]
"""The heading and position of each of a book's own columns, which all its rows share, and the cells of one row."""


@frozen
class EngineChoice:
    """An engine by its registered name, with checked settings."""

    name: str
    settings: Arguments = ()

    def __str__(self) -> str:
        return f"{self.name}({', '.join(_written(self.settings))})" if self.settings else self.name


AUTO = (EngineChoice("auto"),)
ALL = (EngineChoice("all"),)


@frozen
class Quote:
    """A market's bid and ask, or its one price. What is not quoted is `None`."""

    bid: float | None = None
    ask: float | None = None
    price: float | None = None

    @property
    def middle(self) -> float:
        """The price that a `?` must give, unless the quote has a `flaw`."""
        return self.price or float(f"{((self.bid or 0.0) + (self.ask or 0.0)) / 2:.15g}")

    @property
    def flaw(self) -> str | None:
        """Why the quote has no middle."""
        if self.price is not None:
            return None
        if self.bid is None:
            return "no quote" if self.ask is None else "no bid"
        if self.ask is None:
            return "no ask"
        return "crossed" if self.bid > self.ask else None


@frozen
class Unknown:
    """The parameter written as `?`, and the price that it must give. The trade holds a first guess in its place."""

    parameter: Parameter
    in_model: bool
    price: float
    position: Position = ()
    """Where it stands in the parameter's list, if it is in one."""

    @property
    def is_time(self) -> bool:
        """Whether it stands for a time, and not for an amount, a rate or a volatility."""
        return self.position[1:] != (AMOUNT,) if self.position else self.parameter.type == "time"

    def written_in(self, trade: Trade) -> Any:
        """The parameter's whole value in that trade."""
        name = self.parameter.name
        return (trade.market if self.in_model else dict(trade.arguments))[name]

    def guess_in(self, trade: Trade) -> float:
        return item_at(self.written_in(trade), self.position)


@frozen
class Trade:
    """One trade, at one point of its sweeps. `str(trade)` is its canonical form, which parses to an equal trade."""

    words: tuple[str, ...]
    arguments: Arguments
    """The contract's parameters as given, by first name, with `T` last."""
    model: Model
    contract: Contract = field(eq=False, repr=False)
    name: str | None = None
    engines: tuple[EngineChoice, ...] = ()
    """From `using`."""
    unknown: Unknown | None = None
    definition: Definition | None = field(default=None, repr=False)
    """The user's `contract` that the one word names, if any."""
    place: Place | None = field(default=None, eq=False, repr=False)
    notes: tuple[str, ...] = field(default=(), eq=False, repr=False)
    today: datetime.date | None = field(default=None, eq=False, repr=False)
    """The date from which its dates were counted, if it has any."""
    sweep: Arguments = field(default=(), eq=False, repr=False)
    """The swept parameters and their values here; a swept model has its label. A sweep's points share their `place`."""
    columns: tuple[tuple[str, Any], ...] = field(default=(), eq=False, repr=False)
    """A book's other cells, which pass through to the output."""
    quantity: float | None = None
    """The number of contracts held, if it was given; negative when short."""
    multiplier: float | None = None
    position_problem: str | None = field(default=None, eq=False, repr=False)
    """Why a book's quantity or multiplier could not be read. The trade has a price then, but no value."""
    row: BookRow | None = field(default=None, eq=False, repr=False)
    """All the cells of its row, as they came."""
    quote: Quote | None = field(default=None, eq=False, repr=False)
    """The quote from which its unknown has its price, if it has."""
    calendar: Calendar | None = field(default=None, repr=False)
    """Set if it is under way, or if its schedules depend on it. `arguments` written as dates are then `Dated`."""
    kept: Mapping[str, float] = field(factory=dict, eq=False, repr=False)
    """The contract's kept values by name, as they stand before today's clauses."""

    @property
    def is_position(self) -> bool:
        """Whether it says how much is held."""
        return self.quantity is not None or self.multiplier is not None or self.position_problem is not None

    @property
    def units(self) -> float | None:
        """The quantity times the multiplier, each 1 if it was not given; `None` if one could not be read."""
        if self.position_problem is not None:
            return None
        return (1.0 if self.quantity is None else self.quantity) * (self.multiplier or 1.0)

    @property
    def age(self) -> float:
        """The years from its issue to today. Its `arguments` count from issue, and its `contract` from today."""
        issued = dict(self.arguments).get("issued")
        return (self.today - issued).days / DAYS_A_YEAR if self.today and isinstance(issued, datetime.date) else 0.0

    def date_at(self, time: float) -> datetime.date | None:
        """The day nearest to a time in years from today, if the trade has dates and the calendar goes so far."""
        if self.today is None or not time * DAYS_A_YEAR < (datetime.date.max - self.today).days:
            return None
        return self.today + datetime.timedelta(round(time * DAYS_A_YEAR))

    @property
    def swept_model(self) -> str | None:
        """The model's label, if the trade is a point of a sweep over models."""
        return next((value for _, value in self.sweep if isinstance(value, str)), None)

    @property
    def swept_numbers(self) -> dict[str, float]:
        """The swept parameters and their values here, without the model."""
        return {name: value for name, value in self.sweep if not isinstance(value, str)}

    def __str__(self) -> str:
        definition = f"{text}; " if self.definition and (text := str(self.definition)) else ""
        if self.calendar:
            definition = f"{self.calendar}; {definition.removeprefix(f'today {self.calendar.today}; ')}"
        using = f" using {', '.join(map(str, self.engines))}" if self.engines else ""
        return f"{definition}{write_name(self.name)}{self.describe()}{using}"

    @property
    def market(self) -> dict[str, Any]:
        """The model's parameters, by first name."""
        return values_of(self.model)

    def describe(self, model: str | None = None) -> str:
        """The canonical form without the name, the definition and the engines. `model` replaces the model's text."""
        own = self._with_unknown(dict(self.arguments), in_model=False)
        if self.unknown is not None:
            own["price"] = self.unknown.price
        expiry = _written([("T", own.pop("T"))]) if "T" in own else []
        position = {"quantity": self.quantity, "multiplier": self.multiplier}
        held = _written((name, value) for name, value in position.items() if value is not None)
        return " ".join([*self.words, *_written(own.items()), "on", model or self.describe_model(), *expiry, *held])

    def describe_model(self, replacing: Mapping[str, Any] = {}) -> str:
        """The model's part of the canonical form, with some values replaced."""
        return write_model(kind_of(self.model), self._with_unknown({**self.market, **replacing}, in_model=True))

    def _with_unknown(self, values: dict[str, Any], in_model: bool) -> dict[str, Any]:
        """The model's values or the contract's, with `?` back in its place if it stands among them."""
        if (unknown := self.unknown) is None or unknown.in_model != in_model:
            return values
        return values | {unknown.parameter.name: replaced(unknown.written_in(self), unknown.position, ...)}


def write_model(model: ModelKind, values: Mapping[str, Any]) -> str:
    """A model with these values, by first name, as it follows `on`."""
    if isinstance(model, Joined):
        assets = ", ".join(write_model(*asset) for asset in model.by_asset(values))
        return f"{model.name}({assets}, rho={_value(model.correlation(values))})"
    return f"{model.name}({', '.join(_written(item for item in values.items() if item[1] != ()))})"


def write_name(name: str | None) -> str:
    """A trade's name as it stands before its words."""
    return "" if name is None else f"{name if name.isidentifier() else _quoted(name)}: "


def _written(arguments: Iterable[tuple[str, Any]]) -> list[str]:
    return [f"{name}={write_number(value) if type(value) is float else _value(value)}" for name, value in arguments]


def _value(value: Any) -> str:
    if isinstance(value, PerAsset):
        return f"({', '.join(map(_value, value))})"
    return _quoted(value) if isinstance(value, str) else write_value(value)


def _quoted(text: str) -> str:
    import json

    return json.dumps(text, ensure_ascii=not text.isprintable())
