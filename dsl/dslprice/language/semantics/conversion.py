"""Fit a value to the parameter that receives it."""

from __future__ import annotations

import datetime
import math
from itertools import chain, pairwise
from typing import Any

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError, time_resolution
from dslprice.language import limits
from dslprice.language.semantics.formulas import surface_of
from dslprice.language.semantics.placeholders import holds_unknown
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.seasoning import histories_of, issue_date
from dslprice.language.semantics.values import (
    DAYS_A_YEAR,
    Dated,
    Formula,
    PerAsset,
    Periodic,
    Years,
    described,
    is_table,
    stem_of,
)
from dslprice.models.surface_table import Row, SurfaceTable
from dslprice.models.surfaces import AnySurface

NUMBER_TYPES = ("number", "time", "curve", "surface")
"""The types of parameter that one float can fill."""
DIVIDENDS = "dividends"
"""The one list that may reach into the past, since a calendar of dividends outlives any trade."""


def is_sweep(value: Any, parameter: Parameter) -> bool:
    """Whether the value is a sweep: a list, where one number belongs."""
    return (
        type(value) is tuple
        and parameter.type in (*NUMBER_TYPES, "count")
        and not any(isinstance(item, tuple) for item in value)
    )


def convert_known(value: Any, parameter: Parameter, scope: Scope) -> Any:
    """As `convert`, where nothing can be solved for."""
    if holds_unknown(value):
        hint = "only a parameter of the trade or of its model can be solved for"
        raise ParameterError(f"{parameter.name} cannot take '?'", parameter.name, hint)
    return convert(value, parameter, scope)


def convert(value: Any, parameter: Parameter, scope: Scope) -> Any:
    """One value as its parameter's type holds it, within its limits. Raises `ParameterError`.

    A `?` inside a list stays, as does a periodic schedule, and a past dividend gets a negative time:
    `TradeBuilder.trade` settles them.
    """
    kind, name = parameter.type, parameter.name
    if isinstance(value, PerAsset) and parameter.per_asset:
        if any(holds_unknown(each) or is_sweep(each, parameter) for each in value):
            hint = "give the contract a parameter of its own for that asset"
            raise ParameterError(f"one asset's value of {name} cannot be swept or solved for", name, hint)
        return PerAsset(convert(each, attrs.evolve(parameter, per_asset=False), scope) for each in value)
    if kind == "number" or (kind == "curve" and type(value) is not tuple):
        return _number(value, parameter)
    if kind == "surface":
        return _surface(value, parameter, scope)
    if kind == "time":
        time = time_of(value, name, scope)
        parameter.check(time)
        is_whole_days = isinstance(value, datetime.date) and time == round(time * DAYS_A_YEAR) / DAYS_A_YEAR
        return Dated.of(time, value) if is_whole_days else time
    if kind == "date":
        return issue_date(value, scope)
    if kind == "history":
        return histories_of(value)
    if kind == "count":
        return _count(value, parameter)
    if kind == "flag":
        return _flag(value, name)
    if kind == "text":
        if not isinstance(value, str) or (parameter.choices and value.lower() not in parameter.choices):
            options = ", ".join(f'"{choice}"' for choice in parameter.choices) or "text in quotes"
            raise ParameterError(f"{name} takes {options}", name)
        return value.lower() if parameter.choices else value
    if isinstance(value, Periodic) and kind in ("dates", "schedule", "weights"):
        for end in filter(None, (value.start, value.end)):
            time_of(end, name, scope)
        return value
    if kind == "dates":
        return times_of(value if type(value) is tuple else (value,), name, scope)
    if kind in ("schedule", "weights") and type(value) is not tuple:
        return count_of_dates(value, name)
    if kind == "schedule" or (kind == "weights" and not any(isinstance(item, tuple) for item in value)):
        return times_of(value, name, scope)
    return _amounts(value, parameter, scope)


def time_of(value: Any, name: str, scope: Scope) -> float:
    """A time or a date as years from today, within the limits."""
    if isinstance(value, datetime.date):
        value = scope.years_to(value, name)
    scope.check_origin(value, name)
    if not isinstance(value, float):
        raise ParameterError(f"{name} takes a time, not {described(value)}", name)
    if value < 0:
        what = "the trade has expired: T" if name == "T" else f"a time in {name}"
        raise ParameterError(f"{what} cannot be negative, but is {value:.6g}", name, "times count in years from today")
    if value > limits.YEARS and not (value == math.inf and name == "T"):
        hint = "times are in years; write a date as YYYY-MM-DD"
        raise ParameterError(f"{name} is {value:.10g} years, past the limit of {limits.YEARS:,}", name, hint)
    return float(value)


def times_of(items: tuple[Any, ...], name: str, scope: Scope) -> tuple[float, ...]:
    """Strictly rising times."""
    _check_length(len(items), name)
    times = tuple(_listed_time(item, name, scope) for item in items)
    check_rising([time for time in times if time is not ...], name)
    return times


def _listed_time(item: Any, name: str, scope: Scope) -> Any:
    if (
        stem_of(name) == DIVIDENDS
        and isinstance(item, datetime.date)
        and (years := scope.signed_years_to(item, name)) < 0
    ):
        return years
    return item if item is ... else time_of(item, name, scope)


def check_rising(times: list[float], name: str) -> None:
    """Raise `ParameterError` unless the times rise by more than rounding."""
    for earlier, later in pairwise(times):
        if later == earlier or abs(later - earlier) <= time_resolution(min(earlier, later)):
            raise ParameterError(f"the time {later:.6g} is repeated in {name}", name, "give each time once")
        if later < earlier:
            message = f"the times in {name} are out of order: {later:.6g} follows {earlier:.6g}"
            raise ParameterError(message, name, "list them from the earliest to the latest")


def count_of_dates(value: Any, name: str) -> int:
    """The number of equal steps in a schedule that is given as a count."""
    if type(value) is not float or value < 0 or not value.is_integer():
        hint = "write one date as a list, such as [6m]"
        raise ParameterError(f"{name} takes a whole number of equal steps, or a list of times", name, hint)
    _check_length(value, name)
    return int(value)


def _check_length(length: float, name: str) -> None:
    if length > limits.SCHEDULE_DATES:
        raise ParameterError(f"{name} has more dates than the limit of {limits.SCHEDULE_DATES:,}", name)


def _number(value: Any, parameter: Parameter) -> float:
    if type(value) is not float:
        hint = "the units y, m, w and d belong to times only" if isinstance(value, Years) else None
        raise ParameterError(f"{parameter.name} takes a number, not {described(value)}", parameter.name, hint)
    if not math.isfinite(value):
        raise ParameterError(f"{parameter.name} must be a finite number", parameter.name)
    parameter.check(value)
    return value


def _surface(value: Any, parameter: Parameter, scope: Scope) -> AnySurface | float:
    """A number, an expression in S and t, or a table, any of which may be given as text."""
    if isinstance(value, Formula | str):
        value = surface_of(value, parameter, scope)
    if is_table(value):
        return _table(value, parameter, scope)
    if type(value) is tuple:
        message = f"{parameter.name} takes a number or an expression in S and t, not {described(value)}"
        raise ParameterError(message, parameter.name, "write one such as: if t < 6m then 20% else 25%")
    return value if isinstance(value, AnySurface) else _number(value, parameter)


def _table(rows: tuple[Any, ...], parameter: Parameter, scope: Scope) -> SurfaceTable:
    name = parameter.name
    if not (_is_pairs(rows) and all(row and _is_pairs(row) for _, row in rows)):
        hint = "write [6m: [90: 24%, 110: 19%], 1y: [80: 25%, 120: 18%]]"
        raise ParameterError(f"each time in the table of {name} needs its values by spot", name, hint)
    times = tuple(time_of(time, name, scope) for time, _ in rows)
    check_rising(list(times), name)
    if times[0] == 0:
        raise ParameterError(f"a row of {name} holds up to its time, which must be after today", name)
    return SurfaceTable(tuple((time, _row(row, time, parameter)) for time, (_, row) in zip(times, rows, strict=True)))


def _row(row: tuple[Any, ...], time: float, parameter: Parameter) -> Row:
    place = f"the row of {parameter.name} for the time {time:.6g}"
    for item in chain.from_iterable(row):
        if type(item) is not float or item <= 0:
            found = f"{item:.6g}" if type(item) is float else described(item)
            raise ParameterError(f"{place} takes numbers above 0, not {found}", parameter.name)
    for (lower, _), (higher, _) in pairwise(row):
        if math.log(higher) <= math.log(lower):
            raise ParameterError(f"the spots in {place} must rise: {higher:.6g} follows {lower:.6g}", parameter.name)
    return tuple((spot, _number(value, parameter)) for spot, value in row)


def _is_pairs(value: Any) -> bool:
    return type(value) is tuple and all(type(item) is tuple and len(item) == 2 for item in value)


def _count(value: Any, parameter: Parameter) -> int:
    number = _number(value, parameter)
    if not number.is_integer():
        raise ParameterError(f"{parameter.name} takes a whole number, not {number:.12g}", parameter.name)
    return int(number)


def _flag(value: Any, name: str) -> bool:
    spelling = value.lower() if isinstance(value, str) else value
    if spelling not in (True, "on", "true", False, "off", "false"):
        raise ParameterError(f"{name} takes true or false", name)
    return spelling in (True, "on", "true")


def _amounts(value: Any, parameter: Parameter, scope: Scope) -> tuple[tuple[float, Any], ...]:
    """The (time, amount) pairs of dividends, weights or a curve."""
    name = parameter.name
    if not _is_pairs(value) or is_table(value):
        raise ParameterError(f"{name} takes amounts by time, not {described(value)}", name, "write [3m: 2, 6m: 2]")
    times = times_of(tuple(time for time, _ in value), name, scope)
    if parameter.type == "curve" and (not times or times[0] == 0):
        raise ParameterError(f"a quote in {name} needs a maturity after today", name)
    amounts = [amount if amount is ... else _number(amount, parameter) for _, amount in value]
    return tuple(zip(times, amounts, strict=True))
