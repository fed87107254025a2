"""A checked trade: what was written, and the contract and model that it means."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from typing import Any

from attrs import field, frozen

from dslprice.contracts.contract import Contract
from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import Parameter
from dslprice.language.diagnostics import Place
from dslprice.language.semantics.placeholders import AMOUNT, Position, item_at, replaced
from dslprice.language.semantics.scope import Definition
from dslprice.language.semantics.values import write_value
from dslprice.models.model import Model

Arguments = tuple[tuple[str, Any], ...]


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
        return getattr(trade.model, name) if self.in_model else dict(trade.arguments)[name]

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
    sweep: tuple[tuple[str, float], ...] = field(default=(), eq=False, repr=False)
    """The swept parameters and their values here. The points of one sweep share their `place`."""
    columns: tuple[tuple[str, Any], ...] = field(default=(), eq=False, repr=False)
    """A book's other cells, which pass through to the output."""
    quantity: float | None = None
    """The number of contracts held, if it was given; negative when short."""
    multiplier: float | None = None
    position_problem: str | None = field(default=None, eq=False, repr=False)
    """Why a book's quantity or multiplier could not be read. The trade has a price then, but no value."""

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

    def __str__(self) -> str:
        definition = f"{self.definition}; " if self.definition else ""
        name = "" if self.name is None else f"{self.name if self.name.isidentifier() else _quoted(self.name)}: "
        using = f" using {', '.join(map(str, self.engines))}" if self.engines else ""
        return f"{definition}{name}{self.describe()}{using}"

    @property
    def market(self) -> dict[str, Any]:
        """The model's parameters, by first name."""
        return {parameter.name: getattr(self.model, parameter.name) for parameter in self.model.parameters}

    def describe(self) -> str:
        """The canonical form without the name, the definition and the engines."""
        own = dict(self.arguments)
        market = {name: value for name, value in self.market.items() if value != ()}
        if (unknown := self.unknown) is not None:
            holder = market if unknown.in_model else own
            holder[unknown.parameter.name] = replaced(unknown.written_in(self), unknown.position, ...)
            own["price"] = unknown.price
        expiry = _written([("T", own.pop("T"))]) if "T" in own else []
        model = f"{self.model.name}({', '.join(_written(market.items()))})"
        position = {"quantity": self.quantity, "multiplier": self.multiplier}
        held = _written((name, value) for name, value in position.items() if value is not None)
        return " ".join([*self.words, *_written(own.items()), "on", model, *expiry, *held])


def _written(arguments: Iterable[tuple[str, Any]]) -> list[str]:
    return [f"{name}={write_number(value) if type(value) is float else _value(value)}" for name, value in arguments]


def _value(value: Any) -> str:
    return _quoted(value) if isinstance(value, str) else write_value(value)


def _quoted(text: str) -> str:
    import json

    return json.dumps(text, ensure_ascii=not text.isprintable())
