"""Numbers, expressions and clauses as the language writes them. What is written reads back as an equal value."""

from __future__ import annotations

import math
from typing import assert_never

from dslprice.contracts import clauses as kinds
from dslprice.contracts.clauses import Changes, Clause, When
from dslprice.contracts.expressions import (
    COMPARISONS,
    ZERO,
    AssetSpot,
    Binary,
    Expr,
    Fixing,
    Function,
    If,
    Kept,
    Negate,
    Number,
    OptionValue,
    Path,
    S,
    Variable,
    all_of,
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
        case Variable(name) | Kept(name):
            text = name
        case AssetSpot(index):
            text = f"S[{index + 1}]"
        case Fixing(time, asset):
            text = f"S({write_number(time)})" + ("" if asset is None else f"[{asset + 1}]")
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


def write_clause(clause: Clause, expiry: float = math.inf, with_time: bool = True) -> str:
    """The clause as a line of a `contract`, or that line without its `at …` or `anytime`."""
    return " ".join(_write_clause(clause, expiry, _write_when(clause.when, expiry) if with_time else "").split())


def _write_clause(clause: Clause, expiry: float, time: str) -> str:
    amount = write_expr(clause.amount, expiry)
    condition = _whole_condition(clause)
    guard = "" if condition is None else f"when {write_expr(condition, expiry, _OR)} "
    when = guard + time
    match inner := kinds.bare(clause):
        case kinds.Pays():
            return f"pays {amount} {when}"
        case kinds.Costs():
            return f"costs {amount} {f'{guard}per year' if clause.when == 'anytime' else when}"
        case kinds.MayStop():
            return f"may stop for {amount} {when}"
        case kinds.IssuerMayStop():
            return f"issuer may stop for {amount} {when}"
        case kinds.Ends():
            return f"ends with {amount} {when}"
        case kinds.Starts():
            return f"starts {when}" if clause.amount == ZERO else f"starts {when} else {amount}"
        case kinds.Sets(changes) | kinds.SetsAtTouch(changes):
            return f"sets {_write_changes(changes, expiry)} {when}"
        case kinds.MaySet(changes):
            paid = "" if clause.amount == ZERO else f"for {amount} "
            return f"may set {_write_changes(changes, expiry)} {paid}{when}"
        case _:
            assert_never(inner)


def _whole_condition(clause: Clause) -> Expr | None:
    """What follows `when`: the clause's trigger, and its condition."""
    inner, condition = kinds.bare(clause), kinds.condition_of(clause)
    if not isinstance(inner, kinds.Triggered):
        return condition
    is_on_spot = clause.when == "anytime" and kinds.watch_of(clause).underlying == S
    if condition is not None and not is_on_spot and (inner.direction, inner.level) == kinds.ANY_SPOT:
        return condition
    return all_of([Binary(">=" if inner.direction > 0 else "<=", S, inner.level), condition])


def _write_changes(changes: Changes, expiry: float) -> str:
    return ", ".join(f"{kept.name} = {write_expr(value, expiry)}" for kept, value in changes)


def _write_when(when: When, expiry: float) -> str:
    if isinstance(when, str):
        return "anytime" if when == "anytime" else "at expiry"
    return f"at {_write_times(when, expiry)}"


def _write_times(times: tuple[float, ...], expiry: float) -> str:
    is_even = len(times) > 1 and times == even_dates(len(times), 0.0, expiry)
    return f"{len(times)} dates" if is_even else write_list(times)


def _write_path(path: Path, expiry: float) -> str:
    parts = [] if path.underlying == S else [write_expr(path.underlying, expiry)]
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
