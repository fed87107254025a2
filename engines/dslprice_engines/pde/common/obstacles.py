"""A regime's `anytime` rights as two obstacles: the holder's below the value, and the issuer's above it.

Each right turns the continuation value v into max(X, v) or min(Y, v). Any number of them, in any order, therefore clip
v between what they make of −∞ and what they make of +∞.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dslprice.plugin import Expr, If, Kept, Number, Party, Rule, maximum, minimum

NO_OBSTACLE = -1e300
"""An obstacle below every value. It is finite, so that its product with 0 is 0."""
SIGNS: dict[Party, float] = {"holder": 1.0, "issuer": -1.0}
"""The factor that turns the holder's values into a party's own."""


class Obstacles(NamedTuple):
    """One regime's obstacles. Each is a plain right to stop, whose amount is ±`NO_OBSTACLE` where none holds."""

    by_party: dict[Party, Rule]
    """The party that is offered a right first stands first."""
    later_values: dict[Kept, Rule]
    """For each right after which the contract goes on, the name by which the amounts read its value then."""


def obstacles_of(rights: Sequence[Rule]) -> Obstacles:
    """The obstacles that these rights make, if they are offered in this order."""
    names = {right: Kept(f"value after right {k}", 0.0) for k, right in enumerate(rights) if right.target is not None}
    by_party: dict[Party, Rule] = {}
    for right in rights:
        if right.chooser and right.chooser not in by_party:
            amount = _obstacle(rights, right.chooser, names)
            obstacle = Rule(right.regime, None, amount, chooser=right.chooser, clause=right.clause)
            by_party[right.chooser] = right if amount is right.amount else obstacle
    return Obstacles(by_party, {name: right for right, name in names.items()})


def _obstacle(rights: Sequence[Rule], party: Party, later_values: dict[Rule, Kept]) -> Expr:
    """What the rights make of a continuation value that is the worst possible for one party."""
    worst = Number(SIGNS[party] * NO_OBSTACLE)
    value: Expr = worst
    for right in reversed(rights):
        exercise = right.amount
        if right in later_values:
            exercise = later_values[right] if exercise == Number(0.0) else exercise + later_values[right]
        if value is not worst:
            exercise = maximum(exercise, value) if right.chooser == "holder" else minimum(exercise, value)
        elif right.chooser != party:
            continue
        value = exercise if right.condition is None else If(right.condition, exercise, value)
    return value
