"""Continuous lookbacks (Goldman, Sosin and Gatto; Conze and Viswanathan).

Each is a European struck at the level that the path must beat, plus a premium for the paths that pass it and come back.
"""

from __future__ import annotations

from dslprice.plugin import shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.european import exchange
from dslprice_engines.analytic.closed_form.mills_ratio import mills_terms, power_series, weighted_tail
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp, log_ratio, sqrt, value_of


def lookback(shape: shapes.Lookback, market: Market) -> Real:
    """A lookback call or put with a fixed or a floating strike."""
    direction = _direction(shape)
    farthest = max if direction > 0 else min
    extreme = market.spot if shape.extreme is None else farthest(market.number(shape.extreme), market.spot)
    level = extreme if shape.strike is None else farthest(market.number(shape.strike), extreme)
    interest, dividends, variance = market.totals(shape.expiry)
    discount = exp(-interest)
    value = exchange(shape.side, market.spot * exp(-dividends), level * discount, variance)
    if shape.strike is not None:
        value += discount * shape.side * (level - shape.strike)
    gap = direction * log_ratio(level, market.spot)
    carry = (market.r - market.D) * (shape.expiry - market.now)
    return value + market.spot * _premium(direction, gap, carry, dividends, sqrt(variance))


def gamma_jumps(shape: shapes.Lookback, spot: float) -> bool:
    """Whether the spot stands just on the level to beat. Past it the level moves along, and the price is linear."""
    levels = [level for level in (shape.strike, shape.extreme) if level is not None]
    return bool(levels) and (max if _direction(shape) > 0 else min)(levels) == spot


def _direction(shape: shapes.Lookback) -> int:
    """+1 if it looks back on the maximum, −1 if on the minimum."""
    return -shape.side if shape.strike is None else shape.side


def _premium(direction: int, gap: Real, carry: Real, dividends: Real, deviation: Real) -> Real:
    """Per unit of the spot: a density times deviation · (M(z − ε) − M(z + ε)) / 2ε, where ε is 0 at r = D."""
    z = gap / deviation - 0.5 * direction * deviation
    epsilon = direction * carry / deviation
    log_density = -dividends - 0.5 * (z - epsilon) ** 2
    if abs(value_of(epsilon)) * (1 + max(-value_of(z), 0.0)) < budget.LOOKBACK_SERIES_RANGE:
        return deviation * power_series(mills_terms(z, log_density, budget.SERIES_TERMS)[1::2], epsilon * epsilon)
    direct = weighted_tail(-dividends, z - epsilon, log_density)
    reflected = weighted_tail(2 * epsilon * gap / deviation - carry - dividends, z + epsilon, log_density)
    return deviation * (direct - reflected) / (2 * epsilon)
