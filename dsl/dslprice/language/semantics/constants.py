"""Evaluate constant syntax: numbers with units, dates, names, arithmetic, lists and ranges."""

from __future__ import annotations

import datetime
import math
import operator
import re
from collections.abc import Callable
from types import EllipsisType
from typing import Any, cast

import attrs

from dslprice.contracts.expressions import COMPARISONS
from dslprice.contracts.parameters import ParameterError, time_resolution
from dslprice.language import limits
from dslprice.language.diagnostics import suggestion
from dslprice.language.semantics.scope import Broken, NamedModel, Scope
from dslprice.language.semantics.values import TIME_UNITS, FromToday, PerAsset, Periodic, Years, described
from dslprice.language.syntax.tree import Atom, Call, Mistake, Node, Operation
from dslprice.models.black import normal_cdf

FUNCTIONS: dict[str, Callable[..., float]] = {
    "max": max,
    "min": min,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "n": normal_cdf,
    "sum": lambda *numbers: math.fsum(numbers),
    "mean": lambda *numbers: math.fsum(numbers) / len(numbers),
}
ACROSS_ASSETS = ("min", "max", "sum", "mean")
"""Given one argument, these run across the assets."""
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_CONSTANTS = {"forever": Years(math.inf), "true": True, "false": False}
_NUMBER = re.compile(r"([0-9.]+)(?:[eE]([+-]?[0-9]+))? ?(.*)")
_SHIFTS = {"": 0, "%": 2, "bp": 4}


def value_of(node: Node, scope: Scope) -> Any:
    """The value of a constant expression. Raises `Mistake`."""
    if type(node) is Atom:
        return _atom(node, scope)
    if type(node) is Call:
        name = node.name.text.lower()
        items = function_arguments(node)
        operands = [_operand(item, scope) for item in items]
        if name in ACROSS_ASSETS and len(items) == 1:
            if isinstance(operands[0], PerAsset):
                operands = list(operands[0])
            elif name in ("max", "min"):
                raise Mistake(node, f"{node.name.text} takes two or more values, or one for each asset")
        return _calculate(node, name, FUNCTIONS[name], operands)
    if type(node) is not Operation or node.operator in ("dates", "from", "pair"):
        raise Mistake(node, "a value is expected here")
    if node.operator == "list":
        return _list(node, scope)
    if node.operator == "each":
        each = PerAsset(value_of(part, scope) for part in node.operands)
        if any(isinstance(value, NamedModel) for value in each):
            raise Mistake(node, "round brackets hold values, not models", "join models with Assets(…)")
        return each
    if node.operator == "index":
        whole = value_of(node.operands[0], scope)
        if not isinstance(whole, PerAsset | float):
            raise Mistake(node, f"only one value for each asset has an index, not {described(whole)}")
        values = whole if isinstance(whole, PerAsset) else [whole]
        return values[asset_index(node.operands[1], len(values), scope)]
    if node.operator == "range":
        return _range(node, scope)
    if node.operator == "every":
        return _periodic(node, scope)
    if node.operator == "if":
        return _operand(node.operands[1 if _truth(node.operands[0], scope) else 2], scope)
    if node.operator in ("and", "or"):
        return (all if node.operator == "and" else any)(_truth(operand, scope) for operand in node.operands)
    if node.operator in ("*", "/") and any(type(part) is Atom and part.kind == "date" for part in node.operands):
        raise Mistake(node, f"'{node.operator}' cannot take a date", "a time can be added to a date: 2028-01-04 + 2d")
    read = scalar_of if node.operator in COMPARISONS else _operand
    operands = [read(part, scope) for part in node.operands]
    if node.operator in COMPARISONS and _are_one_time(node, *operands):
        operands[1] = operands[0]
    return _calculate(node, node.operator, _OPERATORS[node.operator], operands)


def asset_index(number: Node, count: int, scope: Scope) -> int:
    """The index, from 0, of the asset whose number stands in square brackets. Raises `Mistake`."""
    if (value := scalar_of(number, scope)) not in range(1, count + 1):
        known = "there is one asset" if count == 1 else f"they are numbered from 1 to {count}"
        raise Mistake(number, f"there is no asset {value:.6g}: {known}")
    return int(value) - 1


def _are_one_time(comparison: Operation, left: float, right: float) -> bool:
    """Whether the sides of a comparison are times that differ only by rounding, as in `T >= 5m`."""
    names_expiry = any(type(part) is Atom and part.text == "T" for part in comparison.operands)
    is_time = names_expiry or isinstance(left, Years) or isinstance(right, Years)
    return is_time and abs(left - right) <= time_resolution(min(left, right))


def function_arguments(call: Call, others: tuple[str, ...] = ()) -> tuple[Node, ...]:
    """The arguments of a function, after checking its name and their number."""
    name = call.name.text.lower()
    items = call.items or ()
    if name not in FUNCTIONS and name not in others:
        known = [*("N" if function == "n" else function for function in FUNCTIONS), *others]
        raise Mistake(call.name, f"unknown function '{call.name.text}'", suggestion(name, known, "functions"))
    if name in ("max", "min"):
        if not items:
            raise Mistake(call, f"{call.name.text} takes two or more values")
    elif len(items) != 1:
        raise Mistake(call, f"{call.name.text} takes one value")
    return items


def _atom(atom: Atom, scope: Scope) -> Any:
    if atom.kind == "number":
        return _number(atom)
    if atom.kind == "date":
        return _date(atom)
    if atom.kind != "name":
        return ... if atom.kind == "unknown" else atom.text
    value = scope.names.get(atom.text, _CONSTANTS.get(atom.text.lower()))
    if value is None:
        hint = suggestion(atom.text, scope.candidates(scope.names))
        hint = hint or f"define it first, with: let {atom.text[:40]} = …"
        raise Mistake(atom, f"unknown name '{atom.text[:40]}'", hint)
    if isinstance(value, Broken):
        raise Mistake(atom, value.message(atom.text))
    return value


def _number(atom: Atom) -> float:
    if atom.text.isascii() and atom.text.replace(".", "").isdigit() and len(atom.text) < 300:
        return float(atom.text)
    digits, exponent, unit = _NUMBER.findall(atom.text)[0]
    unit = unit.lower()
    if unit not in _SHIFTS and unit not in TIME_UNITS:
        hint = "business days make a schedule: every 1bd" if unit == "bd" else None
        raise Mistake(atom, f"unknown unit '{unit[:40]}'", hint or "the units are %, bp, and y, m, w and d for times")
    # Shifting the exponent keeps 7% equal to 0.07, which dividing by 100 would not always do.
    value = math.inf if len(exponent) > 6 else float(f"{digits}e{int(exponent or 0) - _SHIFTS.get(unit, 0)}")
    if value == math.inf:
        raise Mistake(atom, "this number is out of range")
    return Years(value * TIME_UNITS[unit][0] / TIME_UNITS[unit][1]) if unit in TIME_UNITS else value


def _date(atom: Atom) -> datetime.date:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", atom.text):
        hint = "write a date as YYYY-MM-DD; for arithmetic, put spaces round the signs"
        raise Mistake(atom, f"{atom.text[:40]} looks like a date, but is not an ISO date", hint)
    try:
        return datetime.date.fromisoformat(atom.text)
    except ValueError:
        raise Mistake(atom, f"there is no date {atom.text}", "write a date as YYYY-MM-DD") from None


def scalar_of(node: Node, scope: Scope) -> float:
    """The value of a constant that must be one number. A date gives the years to it. Raises `Mistake`."""
    return _as_scalar(value_of(node, scope), node, scope)


def _operand(node: Node, scope: Scope) -> Any:
    """One number, or one for each asset."""
    if isinstance(value := value_of(node, scope), PerAsset):
        return PerAsset(_as_scalar(each, node, scope) for each in value)
    return _as_scalar(value, node, scope)


def _as_scalar(value: Any, node: Node, scope: Scope) -> float:
    try:
        if isinstance(value, datetime.date):
            return (Years if scope.issued else FromToday)(scope.years_to(value))
        scope.check_origin(value)
    except ParameterError as error:
        raise Mistake(node, error.message, error.hint) from None
    if not isinstance(value, float):
        raise Mistake(node, f"a number is expected here, not {described(value)}")
    return value


def _truth(node: Node, scope: Scope) -> bool:
    value = value_of(node, scope)
    if not isinstance(value, bool):
        raise Mistake(node, f"a comparison is expected here, not {described(value)}")
    return value


def _calculate(node: Node, name: str, function: Callable[..., Any], operands: list[Any]) -> Any:
    """An operator or function applied to numbers. The result is a time if an operand is, where that has a meaning."""
    if counts := sorted({len(operand) for operand in operands if isinstance(operand, PerAsset)}):
        if len(counts) > 1:
            raise Mistake(node, f"'{name}' goes asset by asset, but has {counts[0]} values beside {counts[1]}")
        each = zip(*(x if isinstance(x, PerAsset) else [x] * counts[0] for x in operands), strict=True)
        return PerAsset(_calculate(node, name, function, list(numbers)) for numbers in each)
    timed = [isinstance(operand, Years) for operand in operands]
    keeps_unit = name in ("+", "-", "neg", "max", "min", "abs") or name in COMPARISONS
    if any(timed) and not (keeps_unit or (name == "*" and not all(timed)) or (name == "/" and not timed[1])):
        hint = "a unit belongs to its own number: write 0.5y or 6m, not 1/2y"
        raise Mistake(node, f"'{name}' cannot take a time with a unit here", hint)
    try:
        result = function(*operands)
    except ZeroDivisionError:
        raise Mistake(node, "division by zero") from None
    except OverflowError:
        result = math.inf
    except ValueError:
        raise Mistake(node, f"'{name}' has no value at {' and '.join(f'{x:.6g}' for x in operands)}") from None
    if not math.isfinite(result):
        raise Mistake(node, "this number is out of range")
    return _kind_of(operands)(result) if any(timed) and not isinstance(result, bool) else result


def _kind_of(operands: list[float]) -> type[float]:
    """What is made of these numbers is a time if one of them is."""
    return next((kind for kind in (FromToday, Years) if any(isinstance(x, kind) for x in operands)), float)


def _entry(node: Node, scope: Scope) -> float | datetime.date | EllipsisType | tuple[Any, ...]:
    """One entry of a list. A date stays one, to be counted from the `today` in force where the list is used."""
    if type(node) is Operation and node.operator == "list":
        return _list(node, scope)
    if type(node) is Atom and isinstance(value := value_of(node, scope), datetime.date | float | EllipsisType):
        return value
    return scalar_of(node, scope)


def _list(node: Operation, scope: Scope) -> tuple[Any, ...]:
    entries: list[Any] = []
    for part in node.operands:
        if type(part) is Operation and part.operator == "pair":
            entries.append(tuple(_entry(half, scope) for half in part.operands))
        else:
            entries.append(_entry(part, scope))
        if isinstance(entries[-1], tuple) != isinstance(entries[0], tuple):
            hint = "give every entry as time: amount, and write decimals with a point"
            raise Mistake(part, "this list mixes plain values with time: amount pairs", hint)
    return tuple(entries)


def _periodic(node: Operation, scope: Scope) -> Periodic:
    """`every 3m from A to B`. An end that is a date stays one."""
    period, *bounds = cast(tuple[Any, ...], node.operands)
    digits, exponent, unit = _NUMBER.findall(period.text.lower())[0]
    length = _number(attrs.evolve(period, text=f"{digits}e{exponent or 0}"))
    if unit not in (*TIME_UNITS, "bd") or length == 0 or (unit == "bd" and not length.is_integer()):
        hint = "write one such as 3m, 1y, 2w, 30d, or 1bd for business days"
        raise Mistake(period, f"{period.text[:40]} is not a period", hint)
    ends: dict[str, Any] = {bound.operator: _entry(bound.operands[0], scope) for bound in bounds}
    return Periodic(length, unit, ends.get("from"), ends.get("to"))


def _range(node: Operation, scope: Scope) -> tuple[float, ...]:
    """The points of `first..last step size`."""
    first, last, step = ends = [scalar_of(part, scope) for part in node.operands]
    if not all(map(math.isfinite, ends)):
        raise Mistake(node, "a range's ends and its step must be finite")
    if step == 0 or (last - first) / step < 0:
        raise Mistake(node.operands[2], f"a step of {step:.6g} never leads from {first:.6g} to {last:.6g}")
    steps = (last - first) / step + 1e-9
    if not steps < limits.SWEEP_POINTS:
        raise Mistake(node, f"this range has more points than the limit of {limits.SWEEP_POINTS:,}")
    kind = _kind_of(ends)
    digits = 14 - math.floor(math.log10(max(abs(first), abs(last), abs(step))))  # So that 0.1 + 2 × 0.1 is 0.3.
    points = (first + k * step for k in range(int(steps) + 1))
    if kind is not float or (first.is_integer() and step.is_integer()):
        return tuple(map(kind, points))
    return tuple(round(point, digits) + 0.0 for point in points)
