"""Facts about the Black–Scholes equation that both formulas and transforms use."""

from __future__ import annotations

from dslprice.plugin import GBM
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import R, sqrt


def exponents(p: R, r: R, D: R, variance: R) -> tuple[R, R]:
    """The roots β of ½σ²β(β − 1) + (r − D)β = r + p: the rising power of S, and the falling one."""
    drift = r - D - 0.5 * variance
    rate = r + p
    radical = sqrt(drift * drift + 2 * variance * rate)
    if drift > 0:  # Of the two ways to write each root, take the one that does not cancel.
        return 2 * rate / (radical + drift), -(radical + drift) / variance
    return (radical - drift) / variance, -2 * rate / (radical - drift)


def never_exercised_early(side: int, expiry: float, model: GBM) -> bool:
    """Whether an American call or put is worth just the European.

    Exercising a call earns D·S − r·K a year, which is never above 0 in the money if D ≤ min(r, 0). Puts mirror it.
    """
    periods = Market(model).periods(expiry)
    return all(min(r, 0) >= D if side > 0 else r <= min(D, 0) for _, _, r, D, _ in periods)
