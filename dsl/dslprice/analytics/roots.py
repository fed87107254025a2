"""Every root of a function that is known only within an error: here a price less its target.

A scan brackets the roots, and Brent's method finds each. Where the function is 0 within its error over an interval,
that interval is the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

_NARROW = 0.05
"""Values that meet the target within this share of their bracket are one crossing."""
_NARROW_INTERVAL = 1e-2
"""An interval that meets the target, and is within this share of its bracket, is one root."""
_CLEARANCE = 4
"""A difference of so many errors is beyond doubt. It is empirical, as are the two shares above."""
_BISECTIONS = 20
_TINY = 1e-300
"""Keeps a width or a slope from being 0."""


class Residual(NamedTuple):
    """A price less its target, and the bound on that price's error."""

    value: float
    error: float

    @property
    def sign(self) -> int:
        """0 if the target is met within the error."""
        if abs(self.value) <= self.error:
            return 0
        return 1 if self.value > 0 else -1


Objective = Callable[[float], Residual | None]
"""The residual at a value of the unknown, or `None` where there is no price."""
Samples = dict[float, Residual]
"""What an `Objective` gave, by rising value."""


class Root(NamedTuple):
    """A value that meets the target, and a bound on its error."""

    value: float
    error: float
    flat_to: float | None = None
    """If the target is met on a whole interval, its other end; `value` is the end at which the price leaves it."""


class _NoPrice(Exception):
    """The search met a value with no price."""


def extend(objective: Objective, samples: Samples, beyond: Sequence[float]) -> list[float]:
    """As many of the values `beyond` one end of the samples as may lead to a root.

    That is all while the target has never been met, and afterwards as long as the price heads for it.
    """
    if not beyond or len(samples) < 2:
        return []
    outward = [samples[x] for x in sorted(samples, reverse=beyond[0] < min(samples))]
    for count, x in enumerate(beyond):
        inner, outer = outward[-2:]
        nearing = outer.sign * (inner.value - outer.value) > inner.error + outer.error
        never_met = {residual.sign for residual in outward} in ({1}, {-1})
        if not (nearing or never_met) or (residual := objective(x)) is None:
            return list(beyond[:count])
        outward.append(residual)
    return list(beyond)


def scan(objective: Objective, values: Sequence[float]) -> Samples:
    """The residuals at the rising values, and at each extremum between them where the price turns near the target."""
    samples = {x: residual for x in values if (residual := objective(x)) is not None}
    priced = list(samples)
    for left, middle, right in zip(priced, priced[1:], priced[2:], strict=False):
        side = math.copysign(1.0, samples[middle].value)
        rises = [side * samples[x].value - abs(samples[middle].value) for x in (left, right)]
        noise = samples[middle].error + samples[left].error + samples[right].error
        if min(rises) > 0 and max(rises) > _CLEARANCE * noise:
            with suppress(_NoPrice):
                x = _extremum(objective, side, left, right)
                samples[x] = _at(objective, x)
    return dict(sorted(samples.items()))


def roots(objective: Objective, samples: Samples) -> Iterator[Root]:
    """The roots that the scanned samples reveal, rising."""
    runs = [list(run) for _, run in groupby(samples, lambda x: samples[x].sign)]
    for index, run in enumerate(runs):
        before = runs[index - 1][-1] if index else None
        after = runs[index + 1][0] if index + 1 < len(runs) else None
        sign = samples[run[0]].sign
        with suppress(_NoPrice):
            if sign != 0:
                if after is not None and samples[after].sign == -sign:
                    yield from _crossing(objective, run[-1], after)
            elif before is not None and after is not None and _is_crossing(samples, before, run, after):
                yield from _crossing(objective, before, after)
            else:
                yield _interval(objective, run, before, after)


def _is_crossing(samples: Samples, before: float, inside: list[float], after: float) -> bool:
    """Whether values that meet the target are one place at which the price passes from one side to the other."""
    return samples[before].sign != samples[after].sign and inside[-1] - inside[0] <= _NARROW * (after - before)


def _at(objective: Objective, x: float) -> Residual:
    if (residual := objective(float(x))) is None:
        raise _NoPrice
    return residual


def _extremum(objective: Objective, side: float, low: float, high: float) -> float:
    """Where side × residual is least between two values."""
    from scipy.optimize import minimize_scalar

    def height(x: float) -> float:
        return side * _at(objective, x).value

    options = {"xatol": 1e-4 * (high - low), "maxiter": 25}
    return float(minimize_scalar(height, bounds=(low, high), method="bounded", options=options).x)


def _crossing(objective: Objective, low: float, high: float) -> Iterator[Root]:
    """The root between two values of opposite sign, unless the price only jumps across the target there."""
    from scipy.optimize import brentq

    def height(x: float) -> float:
        value, error = _at(objective, x)
        return 0.0 if abs(value) <= error / 100 else value  # So far inside the error, more steps would gain nothing.

    if height(low) * height(high) > 0:
        return
    width = high - low
    x = float(brentq(height, low, high, xtol=1e-14 * width, rtol=1e-14, maxiter=60, disp=False))
    remainder, error = _at(objective, x)
    mean_slope = abs(height(high) - height(low)) / width
    rounding = 1e-13 * abs(x)
    if abs(remainder) > 2 * error + mean_slope * (rounding + 1e-11 * width):  # More than Brent's method can leave.
        return
    # Widen until the price is clear of its error on both sides: between those, any value may be the answer.
    radius = max(_CLEARANCE * error / mean_slope, rounding, _TINY)
    while radius < width:
        below = _at(objective, max(x - radius, low))
        above = _at(objective, min(x + radius, high))
        if (below.sign or not low < x - radius < high) and (above.sign or not low < x + radius < high):
            least_slope = min(abs(end.value - remainder) / radius for end in (below, above))
            yield Root(x, min(radius, (error + abs(remainder)) / max(least_slope, _TINY)))
            return
        radius *= 4
    yield Root(x, width)


def _interval(objective: Objective, inside: list[float], before: float | None, after: float | None) -> Root:
    """The root where all of `inside` meets the target, and the values `before` and `after`, if any, do not."""
    low, low_error = (inside[0], 0.0) if before is None else _edge(objective, inside[0], before)
    high, high_error = (inside[-1], 0.0) if after is None else _edge(objective, inside[-1], after)
    has_edge = before is not None or after is not None
    bracket = abs((inside[-1] if after is None else after) - (before or 0.0))
    if has_edge and high - low < _NARROW_INTERVAL * bracket:
        return Root(inside[0], max(high - low, low_error, high_error))
    return Root(high, high_error, flat_to=low) if before is None else Root(low, low_error, flat_to=high)


def _edge(objective: Objective, inside: float, outside: float) -> tuple[float, float]:
    """Where the price leaves the target, by bisection, and the error of that.

    It may leave tangentially, so the error is twice the way on to where it is clear of the target beyond doubt.
    """
    edges = []
    for errors in (1, _CLEARANCE):
        near, far = inside, outside
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            value, error = _at(objective, middle)
            near, far = (middle, far) if abs(value) <= errors * error else (near, middle)
        edges.append(near)
    return edges[0], 2 * abs(edges[1] - edges[0]) + abs(far - near)
