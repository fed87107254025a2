"""Geometric Asians (Kemna and Vorst), and arithmetic ones in which at most one date's spot still decides anything.

With w(t) the share of the average that is still to be fixed after t, the log of the geometric average is its known part
plus ∫ w(t) d log S(t). That is normal, under curves too, so Black's formula prices a fixed or a floating strike.
"""

from __future__ import annotations

import math
from bisect import bisect_right

from dslprice.plugin import shapes
from dslprice_engines.analytic.closed_form.european import exchange, positive_part
from dslprice_engines.common.averaging import Averaging
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp, exprel, log_ratio

AnyAsian = shapes.Asian | shapes.GeometricAsian


def geometric_asian(shape: AnyAsian, market: Market) -> Real:
    """The option on the geometric average. Of its strike and its spot weight, one must be 0."""
    average = Averaging(shape)
    interest, dividends, _ = market.totals(shape.expiry)
    log_mean = variance = variance_against_spot = market.number(0.0)
    if average.so_far is not None:
        log_mean = market.within(average.past, average.rounding) * log_ratio(average.so_far, market.spot)
    for start, end, r, D, sigma2 in market.periods(shape.expiry):
        segments = average.segments(start, end)
        error = average.rounding * (end - start)
        passed = market.now if start == 0 else 0.0  # For theta: time that passes comes off the first period.
        w = average.future
        # The integrals over the period of w, w² and (1 − w)².
        open_share = market.within(math.fsum(span * (a + b) / 2 for span, a, b in segments), error) - w * passed
        open_squared = market.within(math.fsum(_square(*segment) for segment in segments), error) - w * w * passed
        fixed_squared = market.within(math.fsum(_square(span, 1 - a, 1 - b) for span, a, b in segments), error)
        log_mean += (r - D - 0.5 * sigma2) * open_share + 0.5 * sigma2 * open_squared
        variance += sigma2 * open_squared
        variance_against_spot += sigma2 * (fixed_squared - (1 - w) ** 2 * passed)
    asset = market.spot * exp(log_mean - interest)
    if shape.spot_weight:
        return exchange(shape.side, asset, shape.spot_weight * market.spot * exp(-dividends), variance_against_spot)
    return exchange(shape.side, asset, shape.strike * exp(-interest), variance)


def is_decided(shape: shapes.Asian, spot: float) -> bool:
    """Whether exercise is certain or impossible already, or hangs on the spot of a single date."""
    average = Averaging(shape)
    return (average.known(spot) >= shape.strike and shape.spot_weight <= 0) or len(_deciding_dates(shape, average)) <= 1


def is_fixed(shape: AnyAsian) -> bool:
    """Whether the payoff is known today."""
    return not _deciding_dates(shape, Averaging(shape))


def decided_asian(shape: shapes.Asian, market: Market) -> Real:
    """The value of an arithmetic Asian that `is_decided`."""
    average = Averaging(shape)
    interest, dividends, _ = market.totals(shape.expiry)
    rounding = market.within(1.0, average.rounding)
    known = average.known(market.spot) * rounding
    cash = (shape.strike - known) * exp(-interest)
    asset = market.spot * (_expected(average, market) * rounding * exp(-interest) - shape.spot_weight * exp(-dividends))
    dates = _deciding_dates(shape, average)
    if len(dates) != 1:
        return positive_part(shape.side * (asset - cash))
    sign = 1 if asset > 0 else -1
    return exchange(sign * shape.side, sign * asset, sign * cash, market.totals(dates.pop())[2])


def _deciding_dates(shape: AnyAsian, average: Averaging) -> set[float]:
    """The future dates whose spot enters the payoff. A continuous average is marked by both its ends."""
    dates = {average.start, shape.expiry} if average.continuous else set(average.times)
    return dates | {shape.expiry} if shape.spot_weight else dates


def _expected(average: Averaging, market: Market) -> Real:
    """The mean of the part of the arithmetic average that is still to come, per unit of the spot."""
    total = log_growth = market.number(0.0)
    for start, end, r, D, _ in market.periods(average.expiry):
        carry = r - D
        origin = market.time(start)
        if average.continuous and end > average.start:
            begin = market.time(max(start, average.start))
            total += exp(log_growth + carry * (begin - origin)) * (end - begin) * exprel(carry * (end - begin))
        for i in range(bisect_right(average.times, start), bisect_right(average.times, end)):
            total += average.shares[i] * exp(log_growth + carry * (average.times[i] - origin))
        log_growth += carry * (end - origin)
    if not average.continuous:
        return total
    # As time passes, a running average takes in the spot.
    return (total + (0.0 if average.start else market.now)) * (average.future / (average.expiry - average.start))


def _square(length: float, first: float, last: float) -> float:
    """The integral of a straight line's square."""
    return length * (first * first + first * last + last * last) / 3
