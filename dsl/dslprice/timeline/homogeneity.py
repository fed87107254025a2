"""Find whether a contract is homogeneous in the spot and its continuous state, so that a solver can drop one axis.

If it is, and the model's returns do not depend on the spot, then V(λS, λF, x) = λ^degree · V(S, F, x): the value for
any fixing F follows from the value for one (Wilmott's cliquet, the Russian option, the floating-strike Asian).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import product

from attrs import frozen

from dslprice.contracts.expressions import (
    ZERO,
    Binary,
    Expr,
    Function,
    If,
    Kept,
    Negate,
    Number,
    OptionValue,
    Path,
    S,
)
from dslprice.timeline.lowering import UNWATCHED
from dslprice.timeline.rules import Timeline

_MOST_KEPT = 6
"""Each kept value is tried with both degrees."""


@frozen
class Homogeneity:
    """How a contract's value scales with the spot."""

    degree: float
    """That of the value: 1 if amounts are in the spot's units, and 0 if they read only returns."""
    prices: tuple[Kept | Path, ...]
    """The state that scales with the spot. The rest of it stays as it is."""
    numeraire: Kept | Path
    """One of the `prices` that is always above 0, to divide the others by."""


class _Mixed(Exception):
    """An expression adds or compares terms of different degrees."""


@lru_cache(maxsize=16)
def homogeneity_of(timeline: Timeline) -> Homogeneity | None:
    """How the timeline scales, if it does and has a numeraire. Give it one whose discrete state is in regimes."""
    if len(timeline.kept) > _MOST_KEPT:
        return None
    positive = _always_positive(timeline)
    for trial in product((1, 0), repeat=len(timeline.kept)):
        degrees = dict(zip(timeline.kept, trial, strict=True))
        prices: tuple[Kept | Path, ...] = (*(kept for kept in timeline.kept if degrees[kept]), *timeline.statistics)
        if (numeraire := next((price for price in prices if price in positive), None)) is not None:
            try:
                return Homogeneity(_degree_of_value(timeline, degrees), prices, numeraire)
            except _Mixed:
                continue
    return None


def _degree_of_value(timeline: Timeline, degrees: Mapping[Kept, int]) -> float:
    for rule in timeline.rules():
        if rule.condition is not None:
            _degree(rule.condition, degrees)
        if rule.trigger is not None:
            _common([1, *(_degree(level, degrees) for level in _watched(rule.trigger.level, degrees))])
        for kept, value in rule.changes:
            _common([degrees[kept], _degree(value, degrees)])
    return _common(_degree(rule.amount, degrees) for rule in timeline.rules()) or 0.0


def _watched(level: Expr, degrees: Mapping[Kept, int]) -> list[Expr]:
    """A level, without the branch in which it is not watched."""
    if type(level) is If and level.otherwise in UNWATCHED.values():
        _degree(level.condition, degrees)
        return [level.then]
    return [level]


def _common(degrees: Iterable[float | None]) -> float | None:
    if len(found := set(degrees) - {None}) > 1:
        raise _Mixed
    return next(iter(found), None)


def _degree(expr: Expr, degrees: Mapping[Kept, int]) -> float | None:
    """The power of λ by which the expression grows; `None` for 0, which is of any degree. Raises `_Mixed`."""
    parts = [_degree(child, degrees) for child in expr.children]
    match expr:
        case Kept():
            return degrees[expr]
        case Binary("*" | "/" as operator):
            left, right = parts
            return None if left is None or right is None else left + (right if operator == "*" else -right)
        case Binary("^", _, Number(power)):
            return parts[0] and parts[0] * power
        case Function("sqrt"):
            return parts[0] and parts[0] / 2
        case Binary("+" | "-") | Negate() | Function("max" | "min" | "abs"):
            return _common(parts)
        case If():
            return _common(parts[1:])
        case OptionValue():
            return _common([1, *parts])
        case Binary("^") | Function():
            return _common([0, *parts])
        case Binary():  # A comparison, or two joined.
            _common(parts)
            return 0
    return None if expr == ZERO else int(expr == S or type(expr) is Path)


def _always_positive(timeline: Timeline) -> set[Expr]:
    """The state that starts above 0, and is set only to the spot and to sums, products and choices of such values."""
    positive: set[Expr] = {S, *timeline.statistics}
    positive |= {kept for kept in timeline.kept if kept.value is None or kept.value > 0}

    def is_positive(expr: Expr) -> bool:
        match expr:
            case Number(value):
                return value > 0
            case Function("max", arguments):
                return any(map(is_positive, arguments))
            case Binary("+" | "*" | "/") | Function("min" | "sqrt"):
                return all(map(is_positive, expr.children))
            case If(_, then, otherwise):
                return is_positive(then) and is_positive(otherwise)
        return expr in positive

    changes = [change for rule in timeline.rules() for change in rule.changes]
    while doubtful := {kept for kept, value in changes if kept in positive and not is_positive(value)}:
        positive -= doubtful
    return positive
