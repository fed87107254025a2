"""Find where an expression has a kink or a jump in the spot, so that a grid can put a node there.

Each `max`, `min`, `abs` and comparison has a switch, an expression that changes sign where it changes branch.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    Array,
    Binary,
    Expr,
    Function,
    If,
    Negate,
    Number,
    OptionValue,
    S,
    State,
    Values,
    evaluate,
    variables,
)
from dslprice_engines.common.intervals import arguments_of, steep_cells

StateAt = Callable[[Values], State]
"""The state, at one fixed time, for a spot or an array of spots."""

_SAMPLES = 257
_ZOOM = np.linspace(0.0, 1.0, 33)
SAME_SPOT = 1e-11
"""Spots this close, as a ratio, are one."""
_BRIEF = 0.1
"""A smooth change is abrupt if it takes less than this share of the time."""


class Kink(NamedTuple):
    """A spot at which a function is not smooth."""

    spot: float
    jump: bool
    """The value itself breaks here, and not only its slope."""


def find_kinks(expr: Expr, state_at: StateAt, low: float, high: float) -> list[Kink]:
    """The kinks and jumps with 0 < low < spot < high, rising. One in a branch that is not taken may be listed too."""
    found: dict[float, bool] = {}
    for switch, compares in _switches_of(_reached(expr, state_at, low)):
        line = _line(switch)
        if line is not None:
            spots = [-line[1] / line[0]] if line[0] else []
        elif type(switch) is OptionValue:  # It has a kink only when no variance is left.
            state = state_at(low)
            spots = _roots(S - switch.strike, state_at, low, high, found) if state.time >= state.expiry else []
        else:
            spots = _roots(switch, state_at, low, high, found)
        for spot in spots:
            if low < spot < high:
                spot = next((known for known in found if abs(known - spot) <= SAME_SPOT * spot), spot)
                found[spot] = found.get(spot, False) or (compares and _jumps(expr, state_at, spot))
    return [Kink(spot, found[spot]) for spot in sorted(found)]


def find_breaks(expr: Expr, state_at: StateAt, start: float, end: float) -> list[float]:
    """The rising times strictly between the two at which the expression changes branch at every spot at once.

    Times that divide up a brief smooth change are listed too. Here `state_at` takes times.
    """
    found = set(_brief_changes(expr, state_at, start, end))
    for switch, _ in switches(expr):
        names = variables(switch)
        if "S" not in names and names - {"T"}:
            times = np.unique(np.append(np.linspace(start, end, 4 * _SAMPLES), list(found)))
            found.update(sign_changes(partial(_values, switch, state_at), times))
    return sorted(time for time in found if start < time < end)


def on_level(spots: Values, level: Values) -> Values:
    """The spots, with those that only rounding parts from a barrier put on it: its amount may jump just there."""
    return np.where(np.abs(spots - level) <= SAME_SPOT * spots, level, spots)


def _brief_changes(expr: Expr, state_at: StateAt, start: float, end: float) -> list[float]:
    """The ends and middles of the brief cells of time in which a smooth part of the expression is steep."""
    arguments = [
        argument
        for argument in arguments_of(expr)
        if "S" not in variables(argument.expr)
        # A root of t or of tau is steep at one end, where graded steps expect it.
        and not (argument.by_ratio and (_values(argument.expr, state_at, np.array([start, end])) == 0).any())
    ]
    cells = steep_cells(arguments, state_at, np.array([start, end]))
    low, high = cells[:, cells[1] - cells[0] < _BRIEF * (end - start)]
    return [*low.tolist(), *(0.5 * (low + high)).tolist(), *high.tolist()]


def switches(expr: Expr) -> Iterator[tuple[Expr, bool]]:
    """Each switch, inner ones first, and whether it is a comparison's. `call(K)` and `put(K)` stand for themselves."""
    return _switches_of(list(expr.walk()))


def _reached(expr: Expr, state_at: StateAt, spot: float) -> list[Expr]:
    """The nodes, outer ones first, less the branches that a condition on time alone rules out."""
    nodes = [expr]
    for node in nodes:
        if type(node) is If and "S" not in variables(node.condition):
            nodes.append(node.then if evaluate(node.condition, state_at(spot)) else node.otherwise)
        else:
            nodes += node.children
    return nodes


def _switches_of(nodes: list[Expr]) -> Iterator[tuple[Expr, bool]]:
    for node in reversed(nodes):
        if type(node) is Function and node.name in ("max", "min"):
            for i, argument in enumerate(node.arguments[1:], 1):
                yield (node.arguments[0] if i == 1 else Function(node.name, node.arguments[:i])) - argument, False
        elif type(node) is Function and node.name == "abs":
            yield node.arguments[0], False
        elif type(node) is Binary and node.is_comparison:
            yield node.left - node.right, True
        elif type(node) is OptionValue and node.strike != S:
            yield node, False


def _line(expr: Expr) -> tuple[float, float] | None:
    """(a, b) if the expression is plainly a·S + b, which spares most payoffs the search."""
    if type(expr) is Number:
        return 0.0, expr.value
    if type(expr) is Negate:
        return _line(0.0 - expr.operand)
    if type(expr) is not Binary:
        return (1.0, 0.0) if expr == S else None
    if (left := _line(expr.left)) is None or (right := _line(expr.right)) is None:
        return None
    if expr.operator in ("+", "-"):
        sign = 1.0 if expr.operator == "+" else -1.0
        return left[0] + sign * right[0], left[1] + sign * right[1]
    if expr.operator == "*" and not (left[0] and right[0]):
        return left[0] * right[1] + left[1] * right[0], left[1] * right[1]
    return None


def _roots(switch: Expr, state_at: StateAt, low: float, high: float, inner: dict[float, bool]) -> list[float]:
    """The spots at which a switch changes sign, given the kinks of its `inner` switches."""
    if "S" not in variables(switch):
        return []
    # A narrow spike, such as abs(S - 100) < 0.01, has an inner kink at its tip.
    spots = np.unique(np.append(low * (high / low) ** np.linspace(0.0, 1.0, _SAMPLES), list(inner)))
    if arguments := [argument for argument in arguments_of(switch) if "S" in variables(argument.expr)]:
        cells = steep_cells(arguments, state_at, spots)
        spots = np.union1d(spots, np.linspace(cells[0], cells[1], 5))
    return sign_changes(partial(_values, switch, state_at), spots)


def _values(expr: Expr, state_at: StateAt, points: Array) -> Array:
    return np.broadcast_to(evaluate(expr, state_at(points)), points.shape)


def sign_changes(values_at: Callable[[Array], Array], spots: Array, zooms: int = 3) -> list[float]:
    """Where a function of an array changes sign, to rounding, starting from samples at the rising `spots`."""
    values = values_at(spots)
    signs = np.sign(values)
    sizes = np.abs(values)
    signed = np.flatnonzero(np.abs(signs) == 1)
    roots = []
    for k in np.flatnonzero(signs[signed[:-1]] != signs[signed[1:]]):
        i, j = signed[k], signed[k + 1]
        roots.append(_root_in(values_at, spots[i], spots[j], values[i], values[j]))
    if zooms:  # Two roots can hide between samples, where the switch dips towards zero and turns back.
        before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
        dips = (here < before) & (here <= after) & (3 * here < before + after)
        dips &= (signs[:-2] == signs[1:-1]) & (signs[2:] == signs[1:-1])
        for i in np.flatnonzero(dips)[:8]:
            roots += sign_changes(values_at, spots[i] + (spots[i + 2] - spots[i]) * _ZOOM, zooms - 1)
    return roots


def _root_in(values_at: Callable[[Array], Array], a: float, b: float, at_a: float, at_b: float) -> float:
    """A sign change in [a, b]. Each pass cuts the bracket in 32, and also tries close around the secant's root."""
    for _ in range(12):
        secant = a + (b - a) * at_a / (at_a - at_b) if np.isfinite(at_a - at_b) else 0.5 * (a + b)
        if b - a <= 1e-13 * b:
            break
        spots = np.sort(np.append(a + (b - a) * _ZOOM[:-1], (b, secant * (1 - 2e-14), secant * (1 + 2e-14))))
        values = values_at(spots)
        i = max(int(np.argmax(np.sign(values) != np.sign(at_a))), 1)
        a, b, at_a, at_b = spots[i - 1], spots[i], values[i - 1], values[i]
    return float(secant)


def _jumps(expr: Expr, state_at: StateAt, spot: float) -> bool:
    """Whether the change across the spot fails to shrink with the distance."""
    values = _values(expr, state_at, spot * (1 + np.array([-1e-7, -1e-10, 1e-10, 1e-7])))
    with np.errstate(invalid="ignore"):
        return not abs(values[2] - values[1]) <= 0.1 * abs(values[3] - values[0])
