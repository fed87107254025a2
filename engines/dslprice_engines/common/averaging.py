"""The weights of an Asian's average, as shares of the whole."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import accumulate, pairwise

from dslprice.plugin import shapes
from dslprice_engines.numerics.rounded import UNIT


class Averaging:
    """An average's weights as shares of the whole: `past`, `today`, and `future`, which is continuous or on `times`."""

    def __init__(self, shape: shapes.Asian | shapes.GeometricAsian) -> None:
        path, self.expiry = shape.average, shape.expiry
        total = path.total_weight(shape.expiry)
        self.start, self.so_far = path.start, path.so_far
        self.continuous = path.times is None and path.start < shape.expiry
        fixings = dict(zip(path.times or (), path.weights, strict=True))
        if total == 0:  # Nothing is ever observed, so the average stays what it was, or else the spot.
            total, fixings = 1.0, {shape.expiry: float(path.so_far is None)}
        self.today = fixings.pop(0.0, 0.0) / total
        self.times = [time for time, weight in fixings.items() if weight]
        self.shares = [fixings[time] / total for time in self.times]
        self._left = list(accumulate(reversed(self.shares), initial=0.0))[::-1]
        self.future = (shape.expiry - path.start) / total if self.continuous else self._left[0]
        self.past = path.weight / total if path.weight else float(not self.today and not self.future)
        self.rounding = (2 * len(self.times) + 16) * UNIT
        """The most by which any share, or square of one, can be off."""

    def stretches(self, start: float, end: float) -> list[tuple[float, float, float]]:
        """(length, w at first, w at last) for each stretch of the period over which w is a straight line."""
        if self.continuous:
            knots = sorted({start, end, min(max(self.start, start), end)})
            left = [self.future * min((self.expiry - time) / (self.expiry - self.start), 1.0) for time in knots]
            return [(b - a, first, last) for (a, first), (b, last) in pairwise(zip(knots, left, strict=True))]
        first, last = bisect_right(self.times, start), bisect_left(self.times, end)
        spans = pairwise([start, *self.times[first:last], end])
        return [(b - a, self._left[i], self._left[i]) for i, (a, b) in enumerate(spans, first)]
