"""The part of an average that is still to be fixed, as a weighted sum over times, on floats or on `Dual`s."""

from __future__ import annotations

import math
from functools import cache, cached_property
from itertools import accumulate

from dslprice.plugin import shapes
from dslprice_engines.common.averaging import Averaging
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp, exprel

_POINTS = 32


class RemainingAverage:
    """The average A = Σ weights·S(times) that is still to be fixed. Its weights sum to 1.

    The option pays `share`·max(side·(A − `strike`), 0).

    A continuous average is summed by Gauss's rule. That is exact to rounding on these smooth integrands, and unlike
    their closed forms it has no special cases at r − D = 0, −σ² or −σ²/2.
    """

    def __init__(self, option: shapes.Asian, market: Market) -> None:
        average = Averaging(option)
        now = market.now
        self.side = option.side
        self.spot = market.spot
        self.variance = market.variance
        self.carry = market.r - market.D
        self.share: Real = average.future
        self._continuous = average.continuous
        known = average.known(market.spot)
        if average.continuous:
            self._wait = average.start - now if average.start else 0.0
            self._length = option.expiry - market.time(average.start)
            points, self.weights = _gauss_rule()
            self.times = [self._wait + self._length * point for point in points]
            # As time passes, a running average takes in the spot.
            self.share = average.future * self._length / (option.expiry - average.start)
            known += (average.future - self.share) * market.spot
        else:
            self.times = [time - now for time in average.times]
            self.weights = [share / average.future for share in average.shares]
        self.owed = option.strike - known
        """What the remainder, at its share, must make up."""
        self.strike = self.owed / self.share if average.future else 0.0
        self.forwards = [w * exp(self.carry * t) for w, t in zip(self.weights, self.times, strict=True)]
        """Each term's mean, per unit of the spot."""
        self.mean = market.spot * sum(self.forwards)

    @cached_property
    def pairs(self) -> list[Real]:
        """For each term, the sum of the products of forwards over the pairs whose earlier time is that term's."""
        if not self._continuous:
            after = list(accumulate(reversed(self.forwards), initial=0.0))[-2::-1]
            return [forward * (forward + 2 * later) for forward, later in zip(self.forwards, after, strict=True)]
        carry = self.carry * self._length
        terms = zip(self.forwards, self.weights, _gauss_rule()[0], strict=True)
        return [forward * forward * exprel(carry * (1 - x)) * (2 * (1 - x) / weight) for forward, weight, x in terms]

    @cached_property
    def covariances(self) -> list[Real]:
        """Each time's covariance with the log of the geometric average, per unit of σ²: Σⱼ weightⱼ·min(t, tⱼ)."""
        if self._continuous:
            return [self._wait + self._length * (x - 0.5 * x * x) for x in _gauss_rule()[0]]
        covariances = []
        covariance: Real = 0.0
        before: Real = 0.0
        left = 1.0
        for time, weight in zip(self.times, self.weights, strict=True):
            covariance += left * (time - before)
            covariances.append(covariance)
            left -= weight
            before = time
        return covariances

    def averaged(self, values: list[Real]) -> Real:
        return sum([weight * value for weight, value in zip(self.weights, values, strict=True)])


@cache
def _gauss_rule() -> tuple[list[float], list[float]]:
    """Gauss–Legendre points and weights on [0, 1], by Newton's method: numpy takes longer to import than to do it."""
    points, weights = [], []
    for k in range(_POINTS):
        x = math.cos(math.pi * (k + 0.75) / (_POINTS + 0.5))
        for _ in range(5):
            lower, value = 1.0, x
            for n in range(2, _POINTS + 1):
                lower, value = value, ((2 * n - 1) * x * value - (n - 1) * lower) / n
            slope = _POINTS * (x * value - lower) / (x * x - 1)
            x -= value / slope
        points.append((1 - x) / 2)
        weights.append(1 / ((1 - x * x) * slope * slope))
    return points, weights
