"""The weights of an Asian's average, as shares of the whole."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import accumulate, pairwise

from dslprice.plugin import shapes
from dslprice_engines.numerics.reals import R
from dslprice_engines.numerics.rounded import UNIT

_ROUNDINGS_PER_FIXING = 2
"""Each fixing is added once into the total weight, and once into the share that remains."""
_ROUNDINGS = 16
"""Those of the divisions and products that follow, with a margin."""


class Averaging:
    """An average's weights as shares of the whole: `past`, `today`, and `future`, which is continuous or on `times`."""

    def __init__(self, shape: shapes.Asian | shapes.GeometricAsian) -> None:
        path = shape.average
        self.expiry = shape.expiry
        total = path.total_weight(shape.expiry)
        self.start = path.start
        self.so_far = path.so_far
        self.continuous = path.times is None and path.start < shape.expiry
        fixings = dict(zip(path.times or (), path.weights, strict=True))
        if total == 0:  # Nothing is ever observed, so the average stays what it was, or else the spot.
            total = 1.0
            fixings = {shape.expiry: 1.0} if path.so_far is None else {}
        self.today = fixings.pop(0.0, 0.0) / total
        self.times = [time for time, weight in fixings.items() if weight]
        self.shares = [fixings[time] / total for time in self.times]
        self._remaining = list(accumulate(reversed(self.shares), initial=0.0))[::-1]
        self.future = (shape.expiry - path.start) / total if self.continuous else self._remaining[0]
        self.past = path.weight / total if path.weight or self.today or self.future else 1.0
        self.rounding = (_ROUNDINGS_PER_FIXING * len(self.times) + _ROUNDINGS) * UNIT
        """The most by which any share, or square of one, can be off."""

    def known(self, spot: R) -> R:
        """What the past and today's fixing contribute to an arithmetic average."""
        return self.past * (self.so_far or 0.0) + self.today * spot

    def segments(self, start: float, end: float) -> list[tuple[float, float, float]]:
        """(length, first value, last value) of each linear piece of w(t), the share still to be fixed after t."""
        if self.continuous:
            knots = sorted({start, end, min(max(self.start, start), end)})
            left = [self.future * min((self.expiry - time) / (self.expiry - self.start), 1.0) for time in knots]
            return [(b - a, first, last) for (a, first), (b, last) in pairwise(zip(knots, left, strict=True))]
        first, last = bisect_right(self.times, start), bisect_left(self.times, end)
        spans = pairwise([start, *self.times[first:last], end])
        return [(b - a, self._remaining[i], self._remaining[i]) for i, (a, b) in enumerate(spans, first)]
