"""Facts about the Black–Scholes equation that both formulas and transforms use."""

from __future__ import annotations

from dslprice.plugin import GBM
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, sqrt


def exponents(p: Real, market: Market) -> tuple[Real, Real]:
    """The roots β of ½σ²β(β − 1) + (r − D)β = r + p: the rising power of S, and the falling one."""
    drift, rate = market.r - market.D - 0.5 * market.variance, market.r + p
    radical = sqrt(drift * drift + 2 * market.variance * rate)
    if drift > 0:  # Of the two ways to write each root, take the one that does not cancel.
        return 2 * rate / (radical + drift), -(radical + drift) / market.variance
    return (radical - drift) / market.variance, -2 * rate / (radical - drift)


def waiting_always_pays(side: int, expiry: float, model: GBM) -> bool:
    """Exercising a call earns D·S − r·K a year, never above 0 in the money if D ≤ min(r, 0). Puts mirror it."""
    periods = Market(model).periods(expiry)
    return all(min(r, 0) >= D if side > 0 else r <= min(D, 0) for _, _, r, D, _ in periods)
