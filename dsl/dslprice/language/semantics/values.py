"""The values of the language, and how they are written.

A value is a float, `Years`, a date, a bool, a str, `...` for the unknown, or a tuple of scalars or of pairs.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from dslprice.contracts.notation import write_number

DAYS_A_YEAR = 365


class Years(float):
    """A time that was written with a unit or as a date."""


def from_python(value: Any) -> Any:
    """The language's value for a Python one: a number, a date, a span, a sequence, or amounts by time."""
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    if isinstance(value, datetime.timedelta):
        return Years(value / datetime.timedelta(days=DAYS_A_YEAR))
    if isinstance(value, bool | str):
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
    if isinstance(value, tuple):
        parts = (": ".join(map(write_value, item)) if isinstance(item, tuple) else write_value(item) for item in value)
        return f"[{', '.join(parts)}]"
    if value is ...:
        return "?"
    if isinstance(value, bool | datetime.date):
        return str(value).lower()
    return write_number(value) + ("y" if isinstance(value, Years) and value < math.inf else "")


def described(value: Any) -> str:
    """What kind of thing a value is, for a message."""
    kinds = {bool: "a comparison", Years: "a time", float: "a number", str: "text", datetime.date: "a date"}
    if isinstance(value, tuple):
        return "amounts by time" if value and isinstance(value[0], tuple) else "a list"
    return "'?'" if value is ... else kinds.get(type(value), "a model")
