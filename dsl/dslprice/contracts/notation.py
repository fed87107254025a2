"""Numbers, expressions and clauses as the language writes them. What is written reads back as an equal value."""

from __future__ import annotations

import math
from typing import assert_never

from dslprice.contracts.clauses import Clause, Costs, Ends, MayStop, Pays, Starts, When
from dslprice.contracts.expressions import (
    COMPARISONS,
    ZERO,
    Binary,
    Expr,
    Function,
    If,
    Negate,
    Number,
    OptionValue,
    Path,
    Variable,
)

_IF, _OR, _AND, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARE)


def write_number(value: float) -> str:
    """The shortest text that gives the same float."""
    return "forever" if value == math.inf else repr(value + 0.0).removesuffix(".0")


def write_list(items: tuple[float | tuple[float, float], ...]) -> str:
    """A list of times, or of amounts by time."""
    parts = (": ".join(map(write_number, item)) if isinstance(item, tuple) else write_number(item) for item in items)
    return f"[{', '.join(parts)}]"


def even_dates(count: int, start: float, expiry: float) -> tuple[float, ...]:
    """The ends of `count` equal steps from `start` to `expiry`."""
    return tuple(expiry if k == count else start + (expiry - start) * k / count for k in range(1, count + 1))


def write_expr(expr: Expr, expiry: float = math.inf, binding: int = _IF) -> str:
    """The expression as text, in brackets if it binds less tightly than `binding`, that of the text around it.

    `expiry` lets even schedules be written as a count.
    """
    own = _ATOM
    match expr:
        case Number(value):
            text, own = write_number(value), _SIGN if value < 0 else _ATOM
        case Variable(name):
            text = name
        case Negate(operand):
            text, own = "-" + write_expr(operand, expiry, _POWER), _SIGN
        case Binary(operator, left, right):
            own = _BINDING[operator]
            # Powers group from the right, comparisons not at all, and the rest from the left.
            first = write_expr(left, expiry, own + 1 if own in (_POWER, _COMPARE) else own)
            second = write_expr(right, expiry, own if own == _POWER else own + 1)
            text = f"{first}^{second}" if own == _POWER else f"{first} {operator} {second}"
        case If():
            condition, then, otherwise = (write_expr(child, expiry, _OR) for child in expr.children)
            text, own = f"if {condition} then {then} else {otherwise}", _IF
        case Function(name, arguments):
            text = f"{name}({', '.join(write_expr(argument, expiry) for argument in arguments)})"
        case OptionValue(side, strike):
            text = f"{'call' if side > 0 else 'put'}({write_expr(strike, expiry)})"
        case Path():
            text = _write_path(expr, expiry)
        case _:
            raise TypeError(f"not an expression: {expr!r}")
    return f"({text})" if own < binding else text


def write_clause(clause: Clause, expiry: float = math.inf) -> str:
    """The clause as a line of a `contract`."""
    amount = write_expr(clause.amount, expiry)
    when = _write_when(clause.when, expiry)
    match clause:
        case Pays():
            return f"pays {amount} {when}"
        case Costs():
            return f"costs {amount} {'per year' if clause.when == 'anytime' else when}"
        case MayStop():
            return f"may stop for {amount} {when}"
        case Ends():
            return f"ends with {amount} {_write_trigger(clause, expiry)} {when}"
        case Starts():
            otherwise = "" if clause.amount == ZERO else f" else {amount}"
            return f"starts {_write_trigger(clause, expiry)} {when}{otherwise}"
        case _:
            assert_never(clause)


def _write_trigger(clause: Ends | Starts, expiry: float) -> str:
    return f"when S {'>=' if clause.direction > 0 else '<='} {write_expr(clause.level, expiry, _SUM)}"


def _write_when(when: When, expiry: float) -> str:
    if isinstance(when, str):
        return "anytime" if when == "anytime" else "at expiry"
    return f"at {_write_times(when, expiry)}"


def _write_times(times: tuple[float, ...], expiry: float) -> str:
    is_even = len(times) > 1 and times == even_dates(len(times), 0.0, expiry)
    return f"{len(times)} dates" if is_even else write_list(times)


def _write_path(path: Path, expiry: float) -> str:
    parts = []
    if path.times is not None and any(weight != 1 for weight in path.weights):
        parts.append(write_list(tuple(zip(path.times, path.weights, strict=True))))
    elif path.times is not None:
        parts.append(_write_times(path.times, expiry))
    elif path.start:
        parts.append(f"from {write_number(path.start)}")
    if path.so_far is not None:
        parts.append(f"so_far={write_number(path.so_far)}")
    if path.weight:
        parts.append(f"weight={write_number(path.weight)}")
    return f"{path.kind}({', '.join(parts)})" if parts else path.kind
