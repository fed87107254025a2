"""Coordinates for two lognormal assets that are strongly correlated.

Their law is then thin across a slanting line, and at a correlation of ±1 a grid in the two spots does not converge. So
the second axis is the part Y of the second spot that is independent of the first:

    S₂ = Y·(S₁ / today's S₁)^β·e^(drift·t),        β = rho·σ₂/σ₁.

Y starts at S₂, has no drift, and has the volatility σ₂·√(1 − rho²).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from dslprice.plugin import (
    GBM,
    Assets,
    AssetSpot,
    Expr,
    HasBlackVolatility,
    Timeline,
    Values,
    Variable,
    apply,
    has_ability,
    rewritten,
)

_LEAST_VOLATILITY = 1e-8
"""Y has at least this, so that its mesh has a width."""
_LEAST_CORRELATION = 0.9
"""Up to this size the spots serve better, since levels of the second lie on lines of their mesh."""


class Shear(NamedTuple):
    """The change from the two spots to S₁ and Y."""

    first_spot: float
    beta: float
    drift: float
    residual: GBM
    """Y's model."""

    def spots(self, time: float, axes: Sequence[Values]) -> tuple[Values, Values]:
        """The spots at S₁ and Y."""
        first, residual = axes
        return first, residual * ((first / self.first_spot) ** self.beta * math.exp(self.drift * time))

    def axes_today(self, spots: Sequence[Values]) -> tuple[Values, Values]:
        """S₁ and Y at these spots."""
        first, second = spots
        return first, second / (first / self.first_spot) ** self.beta

    def on_axes(self, expr: Expr) -> Expr:
        """An expression with Y in the second spot's place."""
        second = AssetSpot(1)
        factor = (AssetSpot(0) / self.first_spot) ** self.beta * apply("exp", self.drift * Variable("t"))
        return rewritten(expr, lambda node: second * factor if node == second else node)


def shear_of(model: Assets, timeline: Timeline) -> Shear | None:
    """It needs constant coefficients, no cash dividends, and no continuous barrier on the second asset."""
    rho = model.rho[0][1] if isinstance(model.rho, tuple) else model.rho
    first, second = model.assets
    if abs(rho) <= _LEAST_CORRELATION or first.terms() or second.terms():
        return None
    if not (has_ability(first, HasBlackVolatility) and has_ability(second, HasBlackVolatility)):
        return None
    (rate, first_yield, first_sigma), (_, second_yield, second_sigma) = first.constants(), second.constants()
    if not first_sigma or any(rule.trigger and rule.trigger.underlying == AssetSpot(1) for rule in timeline.barriers):
        return None
    beta = rho * second_sigma / first_sigma
    drift = rate - second_yield - beta * (rate - first_yield) - 0.5 * beta * (beta - 1) * first_sigma**2
    sigma = max(second_sigma * math.sqrt(1 - rho**2), _LEAST_VOLATILITY)
    return Shear(first.S, beta, drift, GBM(S=second.S, r=rate, D=rate, sigma=sigma))
