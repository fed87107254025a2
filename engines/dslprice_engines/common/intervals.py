"""Interval arithmetic on expressions (Moore), to find where one changes too fast for samples to show it.

Sums, products and low powers are polynomials, which hide nothing between samples. Only `exp`, `N`, `log`, quotients
and other powers can, and only in a cell over which their argument ranges widely. Cells are halved until none does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    Array,
    Binary,
    Expr,
    Function,
    If,
    Mask,
    Negate,
    Number,
    State,
    Values,
    apply,
    evaluate,
    normal_cdf,
)

Interval = tuple[Values, Values]
"""A lower and an upper bound."""

_SATURATED = 40.0
"""Beyond this argument `N` is flat, and `exp` is lost in rounding or swamps all else."""
_HIGHEST_POLYNOMIAL = 4
_FINEST = 1e-8
"""No cell is cut below this share of its upper end."""
_MOST_HALVINGS = 40
_MOST_CELLS = 4096
_RISING: dict[str, Callable[[Values], Values]] = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "N": normal_cdf}


class Argument(NamedTuple):
    """What a function that is no polynomial is applied to."""

    expr: Expr
    by_ratio: bool
    """The function responds to the argument's ratio, as `log` does, and not to its difference, as `exp` does."""


def arguments_of(expr: Expr) -> list[Argument]:
    """Every argument in an expression that can make it change abruptly without a change of branch."""
    found = []
    for node in expr.walk():
        if type(node) is Function and node.name in ("exp", "N"):
            terms = _terms(node.arguments[0]) if node.name == "exp" else ()  # Each term is a factor of the result.
            found += [Argument(term, False) for term in (node.arguments[0], *terms)]
        elif type(node) is Function and node.name == "log":
            found.append(Argument(node.arguments[0], True))
        elif type(node) is Function and node.name == "sqrt":
            found += _of_power(node.arguments[0], Number(0.5))
        elif type(node) is Binary and node.operator == "/":
            found.append(Argument(node.right, True))
        elif type(node) is Binary and node.operator == "^":
            found += _of_power(node.left, node.right)
    return [argument for argument in dict.fromkeys(found) if type(argument.expr) is not Number]


def _terms(expr: Expr) -> Iterator[Expr]:
    if type(expr) is Negate or (type(expr) is Binary and expr.operator in ("+", "-")):
        for child in expr.children:
            yield from _terms(child)
    else:
        yield expr


def _of_power(base: Expr, exponent: Expr) -> list[Argument]:
    if type(exponent) is not Number or abs(exponent.value) > _HIGHEST_POLYNOMIAL:
        return [Argument(exponent * apply("log", apply("abs", base)), False)]
    at_a_kink = type(base) is Function and base.name in ("max", "abs")
    return [] if exponent.value >= 0 and (exponent.value % 1 == 0 or at_a_kink) else [Argument(base, True)]


def steep_cells(arguments: Sequence[Argument], state_at: Callable[[Array], State], edges: Array) -> Array:
    """The cells between rising `edges`, and their halves in turn, that are too wide for some argument.

    Returns a row of lower ends and a row of upper ends. Each variable must be monotone within a cell.
    """
    cells = np.array([edges[:-1], edges[1:]])
    found = [np.empty((2, 0))]
    with np.errstate(all="ignore"):
        for _ in range(_MOST_HALVINGS if arguments else 0):
            state = state_at(cells)
            steep = np.zeros(cells.shape[1], dtype=bool)
            for argument in arguments:
                steep |= _is_steep(argument, state)
            found.append(cells[:, steep])
            low, high = cells[:, steep & (cells[1] - cells[0] > _FINEST * cells[1])]
            if not 0 < low.size <= _MOST_CELLS:
                break
            middle = 0.5 * (low + high)
            cells = np.array([np.append(low, middle), np.append(middle, high)])
    return np.concatenate(found, axis=1)


def _is_steep(argument: Argument, state: State) -> Mask:
    """Whether the argument ranges over more than its function's own scale, which lengthens in the tails."""
    low, high = enclose(argument.expr, state)
    if argument.by_ratio:
        low, high = map(np.log, _magnitude(low, high))
        least = np.min(high, where=np.isfinite(high), initial=np.inf)
        return high - low > 1 + np.maximum(low - least, 0.0)
    low, high = np.clip(low, -_SATURATED, _SATURATED), np.clip(high, -_SATURATED, _SATURATED)
    return high - low > 2 + _magnitude(low, high)[0]


def enclose(expr: Expr, state: State) -> Interval:
    """Bounds on the expression over cells, for a state whose arrays hold the cells' two ends on their first axis."""
    if type(expr) is Negate:
        low, high = enclose(expr.operand, state)
        return -high, -low
    if type(expr) is Binary:
        return _binary(expr.operator, enclose(expr.left, state), enclose(expr.right, state))
    if type(expr) is If:
        surely, maybe = _truth(expr.condition, state)
        then, otherwise = enclose(expr.then, state), enclose(expr.otherwise, state)
        either = _hull(*then, *otherwise)
        low, high = (np.where(surely, then[k], np.where(maybe, either[k], otherwise[k])) for k in (0, 1))
        return low, high
    if type(expr) is Function:
        lows, highs = zip(*(enclose(argument, state) for argument in expr.arguments), strict=True)
        if expr.name in ("max", "min"):
            pick = np.maximum if expr.name == "max" else np.minimum
            return reduce(pick, lows), reduce(pick, highs)
        if expr.name == "abs":
            return _magnitude(lows[0], highs[0])
        low = np.maximum(lows[0], 0.0) if expr.name in ("log", "sqrt") else lows[0]
        return _RISING[expr.name](low), _RISING[expr.name](highs[0])
    ends = np.asarray(evaluate(expr, state))
    return _hull(*ends) if ends.ndim else (ends, ends)


def _binary(operator: str, left: Interval, right: Interval) -> Interval:
    (a, b), (c, d) = left, right
    match operator:
        case "+":
            return a + c, b + d
        case "-":
            return a - d, b - c
        case "*":
            return _hull(a * c, a * d, b * c, b * d)
        case "/":
            low, high = _hull(a / c, a / d, b / c, b / d)
            pole = (c < 0) & (d > 0)
            return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
        case _:
            assert operator == "^", "a condition is not a number"
            nearest = np.clip(0.0, a, b)  # An even power turns at 0.
            return _hull(*(np.power(base, power) for base in (a, nearest, b) for power in (c, d)))


def _truth(condition: Expr, state: State) -> tuple[Mask, Mask]:
    """The cells in which a condition surely holds, and those in which it may."""
    assert type(condition) is Binary
    if condition.operator in ("and", "or"):
        join = np.logical_and if condition.operator == "and" else np.logical_or
        left, right = _truth(condition.left, state), _truth(condition.right, state)
        return join(left[0], right[0]), join(left[1], right[1])
    (a, b), (c, d) = enclose(condition.left, state), enclose(condition.right, state)
    match condition.operator:
        case "<" | "<=":
            return b < c, a <= d
        case ">" | ">=":
            return a > d, b >= c
        case _:
            apart, same = (b < c) | (a > d), (a == d) & (b == c)
            holds, fails = (same, apart) if condition.operator == "==" else (apart, same)
            return holds, np.logical_not(fails)


def _hull(*values: Values) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _magnitude(low: Values, high: Values) -> Interval:
    return np.abs(np.clip(0.0, low, high)), np.maximum(np.abs(low), np.abs(high))
