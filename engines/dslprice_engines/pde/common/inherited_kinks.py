"""The kinks and jumps of `anytime` amounts that the value inherits, and that a node must therefore stay on.

They are all those of a running cost, and those of an exercise value where it jumps or is concave: the holder stops on
such a kink as if it were a barrier. At a convex kink, such as a strike, the holder waits and the value is smooth.
For the issuer, convex and concave change places.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array, Binary, Declined, If, Rule, evaluate, variables
from dslprice_engines.common.kinks import Kink, StateAt, find_kinks
from dslprice_engines.pde.common.obstacles import SIGNS

_SLOPE_DISTANCE = 1e-7
"""The relative distance at which the slopes on either side of a kink are read."""
_ROUNDING = 1e-11
"""A smaller second difference than this share of the amount and the spot is no bend."""
_PEAK_DISTANCE = 1e-9
_LEAST_PEAK = 1e-7
"""The share of the spot by which an amount must top both of its sides to count as a peak, and not as a kink."""


def anytime_kinks(rule: Rule, state_at: StateAt, span: tuple[float, float]) -> list[Kink]:
    """All the kinks and jumps, within a span of spots, of the amount of a rule that holds at every moment.

    A right whose amount peaks at a single spot is declined: paths hit that spot, but nodes need not.
    """
    kinks = find_kinks(rule.amount, state_at, *span)
    if rule.is_right and _has_isolated_peak(rule, kinks, state_at):
        raise Declined("a stop amount that is paid at one exact spot falls between a grid's nodes; use >= or <=")
    return kinks


def inherited_kinks(rule: Rule, kinks: Sequence[Kink], state_at: StateAt) -> list[Kink]:
    """Those of an `anytime` rule's `kinks` that the value has too."""
    if not (rule.is_right and kinks):
        return list(kinks)
    amounts = _around(rule, kinks, state_at, _SLOPE_DISTANCE).tolist()
    return [
        kink
        for kink, (below, at, above) in zip(kinks, amounts, strict=True)
        if kink.jump or 2 * at - below - above > _ROUNDING * (abs(at) + kink.spot)
    ]


def _has_isolated_peak(right: Rule, kinks: Sequence[Kink], state_at: StateAt) -> bool:
    amount = right.amount
    equalities = (node for node in amount.walk() if type(node) is Binary and node.operator in ("==", "!="))
    if any("S" in variables(equality) for equality in equalities):
        return True
    if not kinks or not any(type(node) is If for node in amount.walk()):
        return False
    amounts = _around(right, kinks, state_at, _PEAK_DISTANCE).tolist()
    return any(
        at - max(below, above) > _LEAST_PEAK * kink.spot
        for kink, (below, at, above) in zip(kinks, amounts, strict=True)
    )


def _around(right: Rule, kinks: Sequence[Kink], state_at: StateAt, distance: float) -> Array:
    """A row for each kink: what the chooser gets at a relative distance below it, on it, and as far above it."""
    spots = np.array([kink.spot * share for kink in kinks for share in (1 - distance, 1.0, 1 + distance)])
    amounts = SIGNS[right.chooser or "holder"] * evaluate(right.amount, state_at(spots))
    return (np.zeros(spots.size) + amounts).reshape(-1, 3)
