"""Cautions on rows that can be priced, but perhaps not as their author meant."""

from __future__ import annotations

import datetime
import re
from typing import Any

from attrs import define, field

from dslprice.contracts.parameters import Parameter
from dslprice.inputs.books.table import Percentage, tidy
from dslprice.language.semantics.values import Years
from dslprice.models.model import ODD_RATE

_LONGEST_USUAL_EXPIRY = 10
"""In years. A longer one with no unit is more often a number of days."""
_HIGHEST_USUAL_RATE = 0.25
"""A higher one with no unit is more often a percentage. From 1 up, the model itself remarks on it."""
_BARE_NUMBER = re.compile(r"[-+]?[0-9]{0,3}(?:[.,][0-9]*)?")

WATCHED = frozenset({"T", "r", "D", "rd", "rf"})
"""The parameters on which `caution_on` may remark."""


def is_unusual(name: str, value: Any) -> Any:
    """Whether a value, or each of an array's, draws a caution if it is written in some ways."""
    if name == "T":
        return (value > _LONGEST_USUAL_EXPIRY) | (value == 0)
    return (abs(value) > _HIGHEST_USUAL_RATE) & (abs(value) < ODD_RATE)


def caution_on(parameter: Parameter, cell: Any, value: Any) -> str | None:
    """A note on a value that was probably written in other units."""
    name = parameter.name
    if not isinstance(value, float) or not is_unusual(name, value):
        return None
    if value == 0:
        if isinstance(cell, datetime.timedelta) or _is_bare(cell):
            return None
        return "the trade expires today, so T=0; to count the hours left, give both today and T a time of day"
    if not _is_bare(cell):
        return None
    if name == "T":
        return f"T={value:g} is {value:g} years; write {value:g}d if you mean days"
    return f"{name}={value:g} is {value * 100:g}% a year; write {name}={value:g}% if that is what you mean"


def _is_bare(cell: Any) -> bool:
    return not isinstance(cell, Percentage | Years) and bool(_BARE_NUMBER.fullmatch(tidy(cell)))


@define
class Cautions:
    """A book's cautions, gathered into one line for each column."""

    _first: dict[int, tuple[int, str]] = field(factory=dict)
    _counts: dict[int, int] = field(factory=dict)

    def add(self, number: int, by_column: dict[int, str]) -> None:
        for index, note in by_column.items():
            self._first.setdefault(index, (number, note))
            self._counts[index] = self._counts.get(index, 0) + 1

    def lines(self, file: str) -> list[str]:
        lines = []
        for index, (number, note) in self._first.items():
            more = f" (and {self._counts[index] - 1:,} more)" if self._counts[index] > 1 else ""
            lines.append(f"{file}: row {number}{more}: {note}")
        return lines
