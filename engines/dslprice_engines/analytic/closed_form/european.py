"""Europeans and digitals (Black and Scholes). Curves enter only through their totals to expiry, so stay exact."""

from __future__ import annotations

from dslprice.plugin import shapes
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.autodiff import Dual
from dslprice_engines.numerics.reals import Real, exp, log_ratio, normal_cdf, sqrt, value_of
from dslprice_engines.numerics.rounded import error_of


class Kink(ArithmeticError):
    """Derivatives were asked for at a point where the value has none."""


def exchange(side: int, asset: Real, cash: Real, variance: Real) -> Real:
    """Margrabe's formula for max(side·(asset − cash), 0), from each leg's value and the variance of their log ratio."""
    if variance <= 0 or asset <= 0 or cash <= 0:
        gain = side * (asset - cash)
        if type(gain) is Dual and _may_be_zero(gain) and _moves_with_spot(gain):
            raise Kink
        return positive_part(gain)
    deviation = sqrt(variance)
    d1 = log_ratio(asset, cash) / deviation + 0.5 * deviation
    return side * (asset * normal_cdf(side * d1) - cash * normal_cdf(side * (d1 - deviation)))


def _may_be_zero(x: Real) -> bool:
    """Whether it is within its own rounding of 0. A plain float carries none, and counts as exact."""
    return 0 < error_of(x) >= abs(value_of(x))


def _moves_with_spot(x: Dual) -> bool:
    return abs(value_of(x.delta)) > error_of(x.delta)


def positive_part(x: Real) -> Real:
    """max(x, 0), in a form that keeps the rounding of an x whose sign is in doubt."""
    return 0.0 if x < -error_of(x) else 0.5 * (x + abs(x))


def european(option: shapes.European | shapes.American | shapes.Bermudan, market: Market) -> Real:
    interest, dividends, variance = market.totals(option.expiry)
    return exchange(option.side, market.spot * exp(-dividends), option.strike * exp(-interest), variance)


def digital(option: shapes.Digital, market: Market) -> Real:
    interest, dividends, variance = market.totals(option.expiry)
    d2 = (log_ratio(market.spot, option.strike) + (interest - dividends) - 0.5 * variance) / sqrt(variance)
    return option.cash * exp(-interest) * normal_cdf(option.side * d2)
