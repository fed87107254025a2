"""The perpetual Russian option, which pays the highest spot so far when the holder likes (Shepp and Shiryaev).

Its value is M·f(S/M) for the maximum M. While the holder waits, f is a sum of two powers, whose exponents are the roots
of ½σ²γ(γ − 1) + (r − D)γ − r = 0. It meets 1 smoothly at the boundary, and f(1) = f′(1) since M then moves with S.
"""

from __future__ import annotations

import math
from typing import ClassVar

import attrs

from dslprice.plugin import Contract, MayStop, Path, shapes
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp, log_ratio, sqrt, value_of


@attrs.frozen
class Russian(shapes.Shape):
    """The right to take the running maximum at any time, with no expiry."""

    plural: ClassVar[str] = "perpetual Russian options"
    extreme: float


def russian_of(contract: Contract) -> Russian | None:
    match contract.clauses:
        case [MayStop(Path("maximum", None, start=0.0, so_far=extreme), "anytime")] if contract.expiry == math.inf:
            return Russian(extreme or 0.0)
    return None


def why_no_formula(market: Market) -> str | None:
    if market.D <= 0 or market.r < 0:
        return "the value is infinite: with no expiry, a Russian option needs D above 0 and r of 0 or more"
    return None if market.r > 0 else "has no formula for a perpetual Russian option at r = 0"


def perpetual_russian(shape: Russian, market: Market) -> Real:
    up, down, log_boundary = _exponents_and_boundary(market)
    is_at_maximum = market.spot > shape.extreme
    extreme = market.spot if is_at_maximum else market.number(shape.extreme)
    beyond = -log_boundary if is_at_maximum else log_ratio(market.spot, extreme) - log_boundary
    if beyond <= 0:
        return extreme
    return extreme * (up * exp(down * beyond) - down * exp(up * beyond)) / (up - down)


def russian_region(shape: Russian, market: Market) -> tuple[float, float]:
    """The spots at which the holder stops, for today's maximum."""
    return 0.0, max(shape.extreme, value_of(market.spot)) * math.exp(value_of(_exponents_and_boundary(market)[2]))


def _exponents_and_boundary(market: Market) -> tuple[Real, Real, Real]:
    """The root above 1, the root below 0, and the log of S/M at the boundary."""
    drift = market.r - market.D - 0.5 * market.variance
    radical = sqrt(drift * drift + 2 * market.r * market.variance)
    if drift <= 0:
        up, down = (radical - drift) / market.variance, -2 * market.r / (radical - drift)
    else:
        up, down = 2 * market.r / (radical + drift), -(radical + drift) / market.variance
    excess = 2 * market.D / (market.variance * (1 - down))  # up − 1, which stays exact as D falls to 0.
    return up, down, log_ratio(-down * excess, up * (1 - down)) / (up - down)
