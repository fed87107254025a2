"""How a word, a model or an engine describes the parameters that it takes."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from typing import Any, Literal

from attrs import frozen

# What a parameter of each type holds once it is read:
#   number    a float
#   time      a float, in years; units and dates are allowed
#   count     an int
#   schedule  an int (so many equal steps) or a tuple of times
#   dates     a tuple of times, given as one time or as a list
#   weights   a schedule, or a tuple of (time, weight) pairs
#   amounts   a tuple of (time, amount) pairs
#   curve     a float, or a tuple of (maturity, quote) pairs
#   surface   a float; a `Surface`, which is an expression in S and t; or a `SurfaceTable`
#   flag      a bool
#   text      one of the parameter's `choices`
#   date      a `datetime.date`
#   history   a tuple of (date, spot) pairs, by rising date
ParameterType = Literal[
    "number",
    "time",
    "count",
    "schedule",
    "dates",
    "weights",
    "amounts",
    "curve",
    "surface",
    "flag",
    "text",
    "date",
    "history",
]

DAYS_A_YEAR = 365
SAME_TIME = 1e-12
"""Times closer than this share of the expiry are one date: `1/12` and the first of `12 dates` must coincide."""


class ParameterError(ValueError):
    """Values that make no contract or model. `parameter` names the culprit, so that it can be underlined."""

    def __init__(self, message: str, parameter: str | None = None, hint: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.parameter = parameter
        self.hint = hint


class MalformedContract(ParameterError):
    """An expression, clause or contract that has no meaning: a fault of the word that built it, not of the user."""


class NotFinite(ValueError):
    """An amount or a level is NaN or infinite somewhere that matters. This is the trade's fault, not an engine's."""


def time_resolution(time: float, expiry: float = math.inf) -> float:
    """The distance within which another time is this one, and differs only by rounding."""
    return SAME_TIME * (time if expiry == math.inf else max(time, expiry))


def checked_times(times: Iterable[float], owner: str) -> tuple[float, ...]:
    """The times as a tuple of floats. They must rise strictly, from today or later."""
    checked = tuple(map(float, times))
    if checked and not (checked[0] >= 0 and all(map(operator.lt, checked, checked[1:]))):
        raise MalformedContract(f"the times of {owner} must rise strictly, from 0 or later")
    return checked


@frozen
class Parameter:
    """One parameter. Its limits apply to a number, or to each amount, weight or quote in a list."""

    name: str
    doc: str = ""
    type: ParameterType = "number"
    aliases: tuple[str, ...] = ()
    required: bool = False
    default: Any = None
    minimum: float = -math.inf
    maximum: float = math.inf
    positive: bool = False
    """Zero is refused as well as negative values."""
    choices: tuple[str, ...] = ()
    per_asset: bool = False
    """It may also hold a sequence with one value for each asset."""

    def check(self, value: float) -> None:
        """Raise `ParameterError` unless the number lies within the limits."""
        if self.positive and value <= 0:
            rule = "must be above 0"
        elif value < self.minimum:
            rule = "cannot be negative" if self.minimum == 0 else f"must be at least {self.minimum:,.12g}"
        elif value > self.maximum:
            rule = f"must be at most {self.maximum:,.12g}"
        elif math.isnan(value):
            rule = "must be a number"
        else:
            return
        meaning = f" ({self.doc})" if self.doc else ""
        raise ParameterError(f"{self.name}{meaning} {rule}, but is {value:.12g}", self.name)
