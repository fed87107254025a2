"""Single and double barriers with rebates, by the method of images.

Let the log return have mean m and variance v² at expiry. Among the paths that have touched no barrier, its density
is the free one plus signed copies moved to the points c where the barriers mirror the start, each weighted by
e^(m·c/v²). One barrier has one image, which gives Reiner and Rubinstein's sixteen cases; two have a series of them,
which gives Kunitomo and Ikeda's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from dslprice.plugin import shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.mills_ratio import mills_terms, power_series, weighted_tail
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp, log_ratio, sqrt, value_of

Band = tuple[Real, Real]
"""A range of the log return. Either end may be an infinite float."""


class _Returns:
    """The normal distribution of the log return from now to `horizon`, and its images."""

    def __init__(self, market: Market, horizon: Real) -> None:
        self.interest = market.r * horizon
        self.dividends = market.D * horizon
        self.variance = market.variance * horizon
        self.deviation = sqrt(self.variance)
        self.mean = (market.r - market.D) * horizon - 0.5 * self.variance

    def cash(self, image: Real, band: Band) -> Real:
        """The value of 1, paid if the return ends in the band, under one image's density."""
        return self._mass(image, band, self.mean, -self.interest)

    def asset(self, image: Real, band: Band) -> Real:
        """Likewise of the asset, per unit of today's spot."""
        return self._mass(image, band, self.mean + self.variance, -self.dividends)

    def _mass(self, image: Real, band: Band, mean: Real, log_discount: Real) -> Real:
        """The discounted probability of the band, from the tails that do not cancel."""
        low, high = band
        if low >= high:
            return 0.0
        log_weight = log_discount + mean * image / self.variance
        centre = image + mean

        def tail(x: Real) -> Real:
            if math.isinf(value_of(x)):
                return 0.0
            log_density = log_discount - ((x - mean) ** 2 + image * (image - 2 * x)) / (2 * self.variance)
            z = (x - centre) / self.deviation
            return weighted_tail(log_weight, z if x > centre else -z, log_density)

        if low > centre:
            return tail(low) - tail(high)
        if high <= centre:
            return tail(high) - tail(low)
        return exp(log_weight) - tail(low) - tail(high)

    def hit(self, direction: int, gap: Real, detour: Real) -> Real:
        """The value of 1 paid on reaching a barrier `gap` away; with a `detour`, that of an image so much farther."""
        mean = direction * self.mean
        distance = gap + detour
        z = distance / self.deviation
        log_density = -self.interest - ((gap - mean) ** 2 + detour * (gap + distance)) / (2 * self.variance)
        # The value is the density times M(z − ε) + M(z + ε), where ε is the textbook's λ times the deviation.
        epsilon_squared = mean * mean / self.variance + 2 * self.interest
        if epsilon_squared < budget.REBATE_SERIES_RANGE:
            # A negative rate can make ε imaginary, but the sum is a real series in ε².
            count = budget.SERIES_TERMS + budget.SERIES_TERMS_PER_SQUARE * math.ceil(abs(value_of(epsilon_squared)))
            return 2 * power_series(mills_terms(z, log_density, count)[::2], epsilon_squared)
        epsilon = sqrt(epsilon_squared)
        tilted_mean = epsilon * self.deviation
        decay = -2 * self.interest / (mean + tilted_mean) if mean > 0 else (mean - tilted_mean) / self.variance
        early = weighted_tail(decay * gap - tilted_mean * detour / self.variance, z - epsilon, log_density)
        return early + weighted_tail((mean * gap + tilted_mean * distance) / self.variance, z + epsilon, log_density)


def barrier(shape: shapes.Barrier, market: Market) -> Real:
    """A call, put or digital with one or two flat barriers. Barriers and strike are taken as log returns."""
    option = shape.option
    returns = _Returns(market, option.expiry - market.now)
    lower = -math.inf if shape.lower is None else log_ratio(market.number(shape.lower), market.spot)
    upper = math.inf if shape.upper is None else log_ratio(market.number(shape.upper), market.spot)
    strike = log_ratio(market.number(option.strike), market.spot) if option.strike else -math.inf

    def payoff(image: Real, low: Real, high: Real) -> Real:
        band = (max(low, strike), high) if option.side > 0 else (low, min(high, strike))
        if isinstance(option, shapes.Digital):
            return option.cash * returns.cash(image, band)
        return option.side * (market.spot * returns.asset(image, band) - option.strike * returns.cash(image, band))

    width = value_of(upper) - value_of(lower)
    if returns.deviation > budget.NARROW_CORRIDOR * width:
        value = payoff(0.0, -math.inf, math.inf) if shape.knock_in else 0.0
        returns = _Returns(market, (budget.NARROW_CORRIDOR * width) ** 2 / value_of(market.variance))
    else:
        images = list(_images(lower, upper, value_of(returns.deviation)))
        mirrored = sum(sign * payoff(image, lower, upper) for sign, image in images)
        if shape.knock_in:  # Summed on its own, not as the European less the knock-out, so a tiny one keeps its digits.
            value = payoff(0.0, -math.inf, lower) + payoff(0.0, upper, math.inf) - mirrored
            if shape.rebate:
                never_hit = sum(sign * returns.cash(image, (lower, upper)) for sign, image in [(1, 0.0), *images])
                value += shape.rebate * never_hit
        else:
            value = payoff(0.0, lower, upper) + mirrored
    if shape.rebate and not shape.knock_in:
        value += shape.rebate * (_first_hit(returns, -1, -lower, upper) + _first_hit(returns, 1, upper, -lower))
    if math.isfinite(width):
        value += market.within(0.0, budget.SERIES_REMAINDER * _at_stake(shape, market))
    return value


def _images(lower: Real, upper: Real, deviation: float) -> Iterator[tuple[int, Real]]:
    """Each image's sign and place: the start mirrored in one barrier, that in the other, and so on."""
    farthest = 2 * (value_of(upper) - value_of(lower)) + budget.FARTHEST_IMAGE * deviation
    for mirror, other in ((lower, upper), (upper, lower)):
        sign = 1
        image: Real = 0.0
        while math.isfinite(value_of(mirror)):
            sign = -sign
            image = 2 * mirror - image
            mirror, other = other, mirror
            if abs(image) > farthest:
                break
            yield sign, image


def _first_hit(returns: _Returns, direction: int, gap: Real, other_gap: Real) -> Real:
    """The value of 1 paid on reaching the barrier `gap` away before the one `other_gap` away on the other side."""
    if math.isinf(value_of(gap)):
        return 0.0
    value: Real = 0.0
    detour: Real = 0.0
    sign = 1
    while True:
        value += sign * returns.hit(direction, gap, detour)
        step = other_gap if sign > 0 else gap
        if value_of(detour) + 2 * value_of(step) > budget.FARTHEST_IMAGE * value_of(returns.deviation):
            return value
        sign = -sign
        detour += 2 * step


def _at_stake(shape: shapes.Barrier, market: Market) -> float:
    """A bound on the present value of the payoff and the rebate."""
    option = shape.option
    growth = math.exp(-min(0.0, value_of(market.r), value_of(market.D)) * option.expiry)
    payoff = abs(option.cash) if isinstance(option, shapes.Digital) else value_of(market.spot) + option.strike
    return growth * (payoff + growth * abs(shape.rebate))
