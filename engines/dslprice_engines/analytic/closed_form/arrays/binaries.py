"""Digitals and single barriers in arrays, as sums of cash-or-nothing and asset-or-nothing options.

The barriers are Reiner and Rubinstein's, by the method of images as in `barrier`, but with no branch on a row's values.
The formulas run on numbers that carry their own rounding and, when asked, the Greeks. A row at which an image's weight
overflows, or a rebate's λ is imaginary, comes out as NaN.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dslprice.plugin import ArrayEstimate, ArrayTask, shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.autodiff import greeks_of
from dslprice_engines.numerics.reals import Real, exp, log1p, normal_cdf, sqrt, value_of
from dslprice_engines.numerics.rounded_array import RoundedArray


def estimate(task: ArrayTask) -> ArrayEstimate:
    """The prices of digitals or of single barriers."""
    is_barrier = type(task.shape) is shapes.Barrier
    returns = _Returns(task.shape.option if is_barrier else task.shape, Market(task.model, RoundedArray, task.greeks))
    value: Any = _barrier(task.shape, returns) if is_barrier else returns.payoff(returns.strike, returns.side)
    greeks: dict[str, Any] = greeks_of(value) if task.greeks else {}
    price = value.value if task.greeks else value
    # Beyond this a barrier's bound still holds, but the formula for one trade, which avoids the cause, does better.
    is_sharp = price.error <= budget.ARRAY_ROUNDING * (abs(price.value) + task.model.S)
    return ArrayEstimate(
        np.where(is_sharp, np.maximum(price.value, 0.0), np.nan),
        price.error,
        {name: greek.value for name, greek in greeks.items()},
        {name: greek.error for name, greek in greeks.items()},
        details={"formula": "barrier" if is_barrier else "digital"},
    )


class _Returns:
    """The normal distribution of the log return to an option's expiry. Levels are log returns, and signs are ±1."""

    def __init__(self, option: Any, market: Market) -> None:
        self.option = option
        self.market = market
        life = RoundedArray(option.expiry) - market.now
        self.interest = market.r * life
        self.dividends = market.D * life
        self.variance = market.variance * life
        self.deviation = sqrt(self.variance)
        self.mean = self.interest - self.dividends - 0.5 * self.variance
        self.drift = (market.r - market.D) / market.variance - 0.5  # The mean for each unit of variance: μ.
        self.side = RoundedArray(option.side)
        self.strike = self.level(option.strike)

    def level(self, amount: Any) -> Real:
        return log1p((RoundedArray(amount) - self.market.spot) / self.market.spot)

    def cash(self, level: Real, sign: Real, image: Real = 0.0) -> Real:
        """The value of 1, paid if the return ends above the level or, with sign −1, below; under an image's density."""
        z = (self.mean + image - level) / self.deviation
        return exp(self.drift * image - self.interest) * normal_cdf(sign * z)

    def payoff(self, level: Real, sign: Real, image: Real = 0.0) -> Real:
        """Likewise of a digital's cash, or of side·(S − strike)."""
        cash = self.cash(level, sign, image)
        if type(self.option) is shapes.Digital:
            return cash * RoundedArray(self.option.cash)
        z = (self.mean + self.variance + image - level) / self.deviation
        asset = exp((self.drift + 1) * image - self.dividends) * normal_cdf(sign * z)
        return (self.market.spot * asset - cash * RoundedArray(self.option.strike)) * self.side

    def hit(self, level: Real, inward: float, wanted: Any) -> Real:
        """The value of 1 paid on reaching the level, in the rows where it is `wanted`."""
        squared = self.drift * self.drift + 2 * self.market.r / self.market.variance
        # A row with no rebate is not to be lost to an imaginary λ. Any real one serves.
        shift = np.where(wanted, 0.0, 1 + abs(value_of(squared)))
        decay = sqrt(squared + RoundedArray(shift))
        z, tilt = level / self.deviation, decay * self.deviation
        late = exp((self.drift + decay) * level) * normal_cdf(inward * (z + tilt))
        return late + exp((self.drift - decay) * level) * normal_cdf(inward * (z - tilt))


def _barrier(shape: Any, returns: _Returns) -> Real:
    """A knock-in or a knock-out: four terms, whose coefficients of 0 or ±1 depend on each row's side and strike."""
    inward, amount = (-1.0, shape.upper) if shape.lower is None else (1.0, shape.lower)
    option, barrier = shape.option, returns.level(amount)
    image = 2 * barrier
    pays_inward = option.side == inward
    strike_inside = inward * (option.strike - amount) > 0
    facing = np.where(pays_inward, 1.0, -1.0)
    # The paths that end inside, having touched the barrier, are those of the image. Where the strike is outside, the
    # image's term at the strike is not used, and might overflow.
    inner = returns.level(np.where(strike_inside, option.strike, amount))
    at_barrier = np.where(strike_inside, 0.0, 1.0) - ~pays_inward
    touched = returns.payoff(inner, inward, image) * RoundedArray(facing * strike_inside)
    touched += returns.payoff(barrier, inward, image) * RoundedArray(abs(at_barrier))
    # Those that end inside at all are the free paths beyond the strike, or beyond the barrier, or between the two.
    at_strike = returns.payoff(returns.strike, returns.side)
    beyond = returns.payoff(barrier, returns.side) * RoundedArray(at_barrier)
    if shape.knock_in:
        value = at_strike * RoundedArray(1.0 - strike_inside) - beyond + touched
    else:
        value = at_strike * RoundedArray(1.0 * strike_inside) + beyond - touched
    if not shape.rebate.any():
        return value
    if shape.knock_in:
        paid = returns.cash(barrier, inward) - returns.cash(barrier, inward, image)
    else:
        paid = returns.hit(barrier, inward, shape.rebate > 0)
    return value + paid * RoundedArray(shape.rebate)
