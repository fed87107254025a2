"""A lognormal model in the kind of number that a formula is to run on."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import pairwise

from dslprice.plugin import HasBlackVolatility
from dslprice_engines.numerics.autodiff import Dual
from dslprice_engines.numerics.reals import Real
from dslprice_engines.numerics.rounded import Rounded

Quotes = float | tuple[tuple[float, float], ...]


class _Curve:
    """A piecewise constant forward curve, from zero quotes. `convert` makes a quote a number, and `number` a time."""

    def __init__(self, quotes: Quotes, convert: Callable[[float], Real], number: Callable[[float], Real]) -> None:
        self.starts = [0.0]
        if not isinstance(quotes, tuple):
            self.forwards = [convert(quotes)]
            return
        self.forwards = [convert(quotes[0][1])]
        for (start, before), (end, quote) in pairwise(quotes):
            self.starts.append(start)
            self.forwards.append((convert(quote) * end - convert(before) * start) / (number(end) - start))

    def at(self, time: float) -> Real:
        return self.forwards[bisect_right(self.starts, time) - 1]


class Market:
    """A formula's inputs: the spot, the forward curves and the clock.

    Each is made by `number`, which is `float` or `Rounded`, and if `greeks` it is a `Dual` seeded for its own Greek.
    `r`, `D` and `variance` (σ²) are the forwards that hold today: the whole of a model that has no curves.
    """

    def __init__(
        self, model: HasBlackVolatility, number: Callable[[float], Real] = float, greeks: bool = False
    ) -> None:
        def rate(quote: float) -> Real:
            return Dual(number(quote), rho=1.0) if greeks else number(quote)

        def variance(sigma: float) -> Real:
            return (Dual(number(sigma), vega=1.0) if greeks else number(sigma)) ** 2

        self.number = number
        self.spot = Dual(number(model.S), delta=1.0) if greeks else number(model.S)
        self.now = Dual(number(0.0), theta=1.0) if greeks else number(0.0)
        self._curves = (
            _Curve(model.r, rate, number),
            _Curve(model.D, number, number),
            _Curve(model.black_volatility(), variance, number),
        )
        self.r, self.D, self.variance = (curve.forwards[0] for curve in self._curves)
        self._breaks = sorted({start for curve in self._curves for start in curve.starts[1:]})

    def time(self, time: float) -> Real:
        """A date as a number. Today alone moves as time passes."""
        return self.number(time) if time else self.now

    def within(self, value: float, error: float) -> Real:
        """A number worked out elsewhere, and known only to within `error`."""
        return Rounded(value, error) if self.number is Rounded else value

    def periods(self, end: float) -> Iterator[tuple[float, float, Real, Real, Real]]:
        """(from, to, r, D, σ²) for each period up to `end` with constant forwards."""
        rates, yields, variances = self._curves
        start = 0.0
        for stop in (*self._breaks, math.inf):
            stop = min(stop, end)
            if stop > start:
                yield start, stop, rates.at(start), yields.at(start), variances.at(start)
                start = stop

    def totals(self, end: float) -> tuple[Real, Real, Real]:
        """r, D and σ², each integrated from now to `end`."""
        interest = dividends = variance = self.number(0.0)
        for start, stop, r, D, sigma2 in self.periods(end):
            span = stop - self.time(start)
            interest += r * span
            dividends += D * span
            variance += sigma2 * span
        return interest, dividends, variance


def is_flat(model: HasBlackVolatility, expiry: float) -> bool:
    """Whether today's forwards hold all the way to expiry."""
    return not model.terms() or all(time >= expiry for time in model.breaks())
