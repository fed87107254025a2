"""Perpetual calls and puts (McKean; Merton), at rates of either sign.

While the holder of a put waits, it is worth a multiple of S^β, with β a root of ½σ²β(β − 1) + (r − D)β − r = 0. A call
is the put with spot and strike exchanged, and r and D too. The roots are kept as −1/β, which stays finite at σ = 0.
"""

from __future__ import annotations

from dslprice.plugin import shapes
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp, log1p, log_ratio, sqrt, value_of


def is_infinite(shape: shapes.Perpetual, market: Market) -> bool:
    """Whether a negative rate makes waiting pay without end."""
    spot, strike, r, drift = _as_put(shape, market)
    if r >= 0:
        return False
    if value_of(drift) == 0 == value_of(market.variance):
        return bool(spot < strike)
    return bool(drift <= 0 or drift * drift + 2 * r * market.variance < 0)


def perpetual(shape: shapes.Perpetual, market: Market) -> Real:
    spot, strike, r, drift = _as_put(shape, market)
    roots = _roots(r, drift, market.variance)
    if not roots:
        return strike if value_of(r) == 0 else 0.0
    moneyness = log_ratio(spot, strike)
    if moneyness > -log1p(roots[0]):
        root = roots[0]
    elif len(roots) == 2 and moneyness < -log1p(roots[1]):
        root = roots[1]
    else:
        return strike - spot
    return strike * root / (1 + root) * exp(-(moneyness + log1p(root)) / root) if root > 0 else 0.0


def stopping_region(shape: shapes.Perpetual, market: Market) -> tuple[float, float | None] | None:
    """The spots at which the holder stops, or `None` if waiting is always better."""
    _, _, r, drift = _as_put(shape, market)
    factors = [1 + value_of(root) for root in _roots(r, drift, market.variance)]
    if not factors:
        return None
    if shape.side > 0:
        return shape.strike * factors[0], shape.strike * factors[1] if len(factors) == 2 else None
    return shape.strike / factors[1] if len(factors) == 2 else 0.0, shape.strike / factors[0]


def _as_put(shape: shapes.Perpetual, market: Market) -> tuple[Real, Real, Real, Real]:
    """The spot, strike, interest rate and log drift of the put that is worth the same."""
    strike = market.number(shape.strike)
    if shape.side < 0:
        return market.spot, strike, market.r, market.r - market.D - 0.5 * market.variance
    return strike, market.spot, market.D, market.D - market.r - 0.5 * market.variance


def _roots(r: Real, drift: Real, variance: Real) -> list[Real]:
    """−1/β for the put's upper boundary and, if r < 0 gives it one, for its lower. Each lies at strike / (1 + root)."""
    if value_of(drift) == 0 == value_of(variance):
        return [0.0] if r >= 0 else []
    if r <= 0 and drift <= 0:
        return []
    radical = sqrt(drift * drift + 2 * r * variance)
    if drift <= 0:
        return [(radical - drift) / (2 * r)]
    upper = variance / (drift + radical)
    return [upper, (drift + radical) / (-2 * r)] if r < 0 else [upper]
