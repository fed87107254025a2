"""A checked trade: what was written, and the contract and model that it means."""

from __future__ import annotations

import datetime
from typing import Any

from attrs import field, frozen

from dslprice.contracts.contract import Contract
from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import Parameter
from dslprice.language.diagnostics import Place
from dslprice.language.semantics.constants import write_value
from dslprice.language.semantics.placeholders import AMOUNT, Position, item_at, replaced
from dslprice.models.model import Model

Arguments = tuple[tuple[str, Any], ...]


@frozen
class EngineChoice:
    """An engine by its registered name, with checked settings."""

    name: str
    settings: Arguments = ()

    def __str__(self) -> str:
        return f"{self.name}({', '.join(_written(self.settings))})" if self.settings else self.name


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
    definition: Any = field(default=None, repr=False)
    """The user's `contract` that the one word names, if any."""
    place: Place | None = field(default=None, eq=False, repr=False)
    notes: tuple[str, ...] = field(default=(), eq=False, repr=False)
    today: datetime.date | None = field(default=None, eq=False, repr=False)
    """The date from which its dates were counted, if it has any."""
    sweep: tuple[tuple[str, float], ...] = field(default=(), eq=False, repr=False)
    """The swept parameters and their values here. The points of one sweep share their `place`."""
    columns: tuple[tuple[str, Any], ...] = field(default=(), eq=False, repr=False)
    """A book's other cells, which pass through to the output."""

    def __str__(self) -> str:
        definition = f"{self.definition}; " if self.definition else ""
        name = "" if self.name is None else f"{self.name if self.name.isidentifier() else _quoted(self.name)}: "
        using = f" using {', '.join(map(str, self.engines))}" if self.engines else ""
        return f"{definition}{name}{self.describe()}{using}"

    def describe(self) -> str:
        """The canonical form without the name, the definition and the engines."""
        own = list(self.arguments)
        market = [(p.name, value) for p in self.model.parameters if (value := getattr(self.model, p.name)) != ()]
        if self.unknown is not None:
            holder = market if self.unknown.in_model else own
            name, position = self.unknown.parameter.name, self.unknown.position
            holder[:] = [(key, replaced(value, position, ...) if key == name else value) for key, value in holder]
            own.append(("price", self.unknown.price))
        before = _written(tuple(pair for pair in own if pair[0] != "T"))
        after = _written(tuple(pair for pair in own if pair[0] == "T"))
        return " ".join(
            [*self.words, *before, "on", f"{self.model.name}({', '.join(_written(tuple(market)))})", *after]
        )


def _written(arguments: Arguments) -> list[str]:
    return [f"{name}={write_number(value) if type(value) is float else _value(value)}" for name, value in arguments]


def _value(value: Any) -> str:
    return _quoted(value) if isinstance(value, str) else write_value(value)


def _quoted(text: str) -> str:
    import json

    return json.dumps(text, ensure_ascii=not text.isprintable())
