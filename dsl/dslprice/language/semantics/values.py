"""The values of the language, and how they are written.

A value is a float, `Years`, a date, a bool, a str, a `Formula`, a `Periodic`, `...` for the unknown, a tuple of
scalars or pairs, or a `PerAsset` of any of these.
"""

from __future__ import annotations

import datetime
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

from attrs import field, frozen

from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import DAYS_A_YEAR as DAYS_A_YEAR
from dslprice.contracts.parameters import ParameterError
from dslprice.language.syntax.tree import Node
from dslprice.models.surface_table import SurfaceTable
from dslprice.models.surfaces import AnySurface, Surface
from dslprice.prose import counted

TIME_UNITS = {"y": (1, 1), "m": (1, 12), "w": (7, DAYS_A_YEAR), "d": (1, DAYS_A_YEAR)}
"""Each unit in years, as a numerator and a denominator."""


class Years(float):
    """A time that was written with a unit or as a date."""


class FromToday(Years):
    """A time that arithmetic made of a date, counted from today. It is wrong for a trade that was issued earlier."""


class Spots(tuple[tuple[datetime.date, float], ...]):
    """A history that has been checked: spots above 0, by strictly rising date."""


class Dated(float):
    """A parameter's time that was written as a date. It keeps the date, on which a periodic schedule may end."""

    date: datetime.date

    @classmethod
    def of(cls, years: float, date: datetime.date) -> Dated:
        time = cls(years)
        time.date = date
        return time


def _as_values(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(values)


@frozen
class PerAsset:
    """One value for each asset, as round brackets hold them. It is no tuple, which is a sweep or a schedule."""

    values: tuple[Any, ...] = field(converter=_as_values)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __getitem__(self, index: int) -> Any:
        return self.values[index]


def check_count(value: Any, count: int, name: str) -> None:
    """Raise `ParameterError` if the value is one for each of another number of assets."""
    if isinstance(value, PerAsset) and len(value) != count:
        message = f"{name} has {len(value)} values, and the model has {counted(count, 'asset')}"
        raise ParameterError(message, name, "round brackets hold one value for each asset of Assets(…)")


def indexed(name: str, index: int) -> str:
    """The name of one asset's value, such as `sigma[2]` for the index 1."""
    return f"{name}[{index + 1}]"


def stem_of(name: str) -> str:
    """A name without its index."""
    return name.partition("[")[0]


@frozen
class Periodic:
    """The schedule `every 3m from start to end`. An end that is `None` is the trade's own: its issue, or its expiry."""

    length: float
    unit: str
    """One of `TIME_UNITS`, or "bd" for business days."""
    start: float | datetime.date | None = None
    end: float | datetime.date | None = None

    def __str__(self) -> str:
        ends = {"from": self.start, "to": self.end}
        written = (f" {word} {write_value(time)}" for word, time in ends.items() if time is not None)
        return f"every {write_number(self.length)}{self.unit}{''.join(written)}"


@frozen
class Formula:
    """An expression in `S` and `t`. It keeps its syntax, so that its dates can be counted from another today."""

    surface: Surface
    node: Node = field(eq=False)
    names: dict[str, Any] = field(eq=False)
    """The `let` names in it, with their values when it was read."""
    variables: frozenset[str] = field(eq=False)
    today: datetime.date | None
    """The day from which `surface` counts its dates, if it has any."""


def from_python(value: Any) -> Any:
    """The language's value for a Python one: a number, a date, a span, a sequence, or amounts by time."""
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    if isinstance(value, datetime.timedelta):
        return Years(value / datetime.timedelta(days=DAYS_A_YEAR))
    if isinstance(value, bool | str | AnySurface | PerAsset):
        return value
    if isinstance(value, Real):
        if not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        return float(value)
    if isinstance(value, Mapping):
        return tuple((from_python(time), from_python(amount)) for time, amount in value.items())
    if hasattr(value, "__iter__"):
        return tuple(map(from_python, value))
    raise TypeError(f"{type(value).__name__} is not a number, a date, a list or a mapping")


def write_value(value: Any) -> str:
    """A value as text that reads back to it."""
    if isinstance(value, PerAsset):
        return f"({', '.join(map(write_value, value))})"
    if isinstance(value, tuple):
        parts = (": ".join(map(write_value, item)) if isinstance(item, tuple) else write_value(item) for item in value)
        return f"[{', '.join(parts)}]"
    if isinstance(value, Formula | AnySurface):
        return str(value.surface if isinstance(value, Formula) else value)
    if isinstance(value, Dated):
        return str(value.date)
    if value is ...:
        return "?"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, bool | datetime.date | Periodic):
        return str(value).lower()
    return write_number(value) + ("y" if isinstance(value, Years) and value < math.inf else "")


def is_table(value: Any) -> bool:
    """Whether the value is a list by time that holds lists, as a surface's table does."""
    return type(value) is tuple and any(type(item) is tuple and tuple in map(type, item) for item in value)


def described(value: Any) -> str:
    """What kind of thing a value is, for a message."""
    kinds = {bool: "a comparison", Years: "a time", float: "a number", str: "text", datetime.date: "a date"}
    if isinstance(value, Formula | Surface):
        return "an expression in S and t"
    if isinstance(value, SurfaceTable) or is_table(value):
        return "a table by time and spot"
    if isinstance(value, tuple):
        return "amounts by time" if value and isinstance(value[0], tuple) else "a list"
    if isinstance(value, PerAsset):
        return "one value for each asset"
    if isinstance(value, FromToday):
        return "a time"
    if isinstance(value, Periodic):
        return "a schedule"
    return "'?'" if value is ... else kinds.get(type(value), "a model")
