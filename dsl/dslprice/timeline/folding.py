"""Work out the parts of an expression that are known before any spot is: constant folding, and splitting into cases."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

from dslprice.contracts.expressions import (
    AssetSpot,
    Binary,
    Expr,
    Fixing,
    If,
    Kept,
    Number,
    OptionValue,
    Path,
    Variable,
    negation,
    rewritten,
    with_children,
)
from dslprice.models.model import Model
from dslprice.timeline.evaluation import State, evaluate

TIME_VARIABLES = frozenset({"t", "tau", "T"})


def folded(expr: Expr, kept: Mapping[Kept, float], expiry: float, time: float | None = None) -> Expr:
    """The expression, given these kept values and perhaps the time. A condition that is settled becomes 1 or 0."""
    state = State(cast(Model, None), expiry, 0.0, time or 0.0)  # What reads the model or the spot is not evaluated.
    unknown = (AssetSpot, Kept, Fixing, OptionValue, Path)

    def is_known(node: Expr) -> bool:
        if type(node) is Variable:
            return node.name == "T" or (time is not None and node.name in TIME_VARIABLES)
        return not isinstance(node, unknown)

    def fold(node: Expr) -> Expr:
        if type(node) is Number:
            return node
        if all(map(is_known, node.walk())):  # Whole, so that times which are equal on paper compare as equal.
            return Number(float(evaluate(node, state)))
        if type(node) is If and type(test := fold(node.condition)) is Number:
            return fold(node.then if test.value else node.otherwise)
        children = [fold(child) for child in node.children]
        if type(node) is Binary and node.operator in ("and", "or"):
            for settled, other in (children, children[::-1]):
                if type(settled) is Number:
                    return other if bool(settled.value) == (node.operator == "and") else settled
        node = with_children(node, children)
        return fold(node) if all(map(is_known, node.walk())) else node

    return fold(rewritten(expr, lambda node: Number(kept[node]) if type(node) is Kept and node in kept else node))


def cases(expressions: Sequence[Expr], expiry: float) -> Iterator[tuple[tuple[Expr, ...], tuple[float, ...]]]:
    """The numbers that folded expressions can be, each with the conditions that lead to them.

    The expressions must be constant outside the conditions of their `if`s.
    """
    choice = next((node for expr in expressions for node in expr.walk() if type(node) is If), None)
    if choice is None:
        yield (), tuple(cast(Number, expr).value for expr in expressions)
        return
    for holds, condition in ((True, choice.condition), (False, negation(choice.condition))):

        def decided(node: Expr, holds: bool = holds) -> Expr:
            if type(node) is If and node.condition == choice.condition:
                return decided(node.then if holds else node.otherwise)
            return with_children(node, map(decided, node.children))

        for conditions, numbers in cases([folded(decided(expr), {}, expiry) for expr in expressions], expiry):
            yield (condition, *conditions), numbers
