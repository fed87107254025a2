"""Record the switches of the rules as they are applied: the quantities that change sign at each kink or jump."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from attrs import field, frozen

from dslprice.plugin import Array, AtState, Expr, Kept, Mask, Rule, Trigger, Values, evaluate, level_at
from dslprice_engines.common.kinks import switches


@lru_cache(maxsize=1024)
def _switches_of(expr: Expr) -> tuple[Expr, ...]:
    return tuple(dict.fromkeys(switch for switch, _ in switches(expr)))


@frozen
class Recording(AtState):
    """Scenarios that note the switches of all that they evaluate. The same rules give them in the same order."""

    switches: list[Values] = field(factory=list)

    def note(self, expr: Expr) -> None:
        self.switches.extend(evaluate(switch, self.state) for switch in _switches_of(expr))

    def is_met(self, trigger: Trigger) -> Mask:
        self.note(trigger.level)
        self.switches.append(self.state.spot - level_at(trigger.level, self.state))
        return AtState.is_met(self, trigger)

    def amount(self, rule: Rule, share: Values = 1.0) -> Values:
        self.note(rule.amount)
        return AtState.amount(self, rule, share)

    def holds(self, condition: Expr) -> Mask | Values:
        self.note(condition)
        return AtState.holds(self, condition)

    def changes(self, rule: Rule, share: Values = 1.0) -> dict[Kept, Values]:
        for _, value in rule.changes:
            self.note(value)
        return AtState.changes(self, rule, share)


def crossings(switches: Sequence[Values], shape: tuple[int, ...], axis: int) -> Array:
    """Whether any switch changes sign between neighbours along one axis of a table of this shape."""
    crossed = np.zeros((shape[0] - 1, shape[1]) if axis == 0 else (shape[0], shape[1] - 1), dtype=bool)
    for switch in switches:
        if np.ndim(switch) == 2 and np.shape(switch)[axis] > 1:
            crossed |= np.diff(switch > 0, axis=axis)
    return crossed


def root_shares(left: Array, right: Array) -> Array:
    """Where a switch is 0 between two of its values, as a share of the way; NaN if it does not change sign."""
    with np.errstate(all="ignore"):
        return np.where((left > 0) != (right > 0), left / (left - right), np.nan)
