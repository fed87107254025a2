"""A fixing that divides out, so that a solver needs no axis for it. Importing this loads no numpy.

If the contract is homogeneous and the model's returns do not depend on the spot, V(S, F) = (F/F₀)^degree·V(S·F₀/F, F₀).
So the grid is solved for today's value F₀ of the fixing alone, and is read at a rescaled spot wherever a rule sets it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dslprice.plugin import (
    Expr,
    Function,
    HasBlackVolatility,
    HasReturns,
    If,
    Kept,
    Model,
    State,
    Timeline,
    evaluate,
    has_ability,
    homogeneity_of,
    variables,
)


class Numeraire(NamedTuple):
    """A contract's only continuous state, which rules either leave as it is or reset to a multiple of the spot."""

    kept: Kept
    today: float
    """F₀. For a fixing that is still to be taken, today's spot."""
    degree: float
    """0 or 1, so that the value stays linear in the spot far out."""
    restarts: tuple[float, ...]
    """The spots at which resets read the grid: paths go on from there."""


def numeraire_of(timeline: Timeline, model: Model) -> Numeraire | None:
    """The enumerated timeline's numeraire under this model, if it has one."""
    if len(timeline.kept) != 1 or timeline.statistics or timeline.expiry == math.inf:
        return None
    is_free_of_scale = any(has_ability(model, ability) for ability in (HasBlackVolatility, HasReturns))
    if not is_free_of_scale or model.cash_dividends():
        return None
    homogeneity, (kept,) = homogeneity_of(timeline), timeline.kept
    if homogeneity is None or homogeneity.degree not in (0, 1):
        return None
    resets = {branch for rule in timeline.rules() for _, value in rule.changes for branch in _branches(value)} - {kept}
    if not all(map(is_reset, resets)):
        return None
    today = model.S if kept.value is None else kept.value
    at_unit_spot = State(model, timeline.expiry, 1.0, 0.0)
    restarts = {today / float(evaluate(reset, at_unit_spot)) for reset in resets}
    return Numeraire(kept, today, homogeneity.degree, tuple(sorted(restarts)))


def is_reset(value: Expr) -> bool:
    """Whether a numeraire's new value is a fixed multiple of the spot."""
    return variables(value) == {"S"}


def _branches(value: Expr) -> list[Expr]:
    """The expressions among which `if`, `max` and `min` choose."""
    if type(value) is If:
        return _branches(value.then) + _branches(value.otherwise)
    if type(value) is Function and value.name in ("max", "min"):
        return [branch for argument in value.arguments for branch in _branches(argument)]
    return [value]
