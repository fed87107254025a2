"""Quotes by maturity, with constant forwards between them and past the last."""

from __future__ import annotations

import operator
from bisect import bisect_right
from typing import TypeAlias, cast

from dslprice.contracts.arrays import V, Values

Quotes: TypeAlias = float | tuple[tuple[float, float], ...]
"""One number for every maturity, or (maturity, quote) pairs with rising maturities above 0."""


def forwards(quotes: Quotes, power: int = 1) -> tuple[list[float], list[float]]:
    """The times at which each constant forward begins, and the forwards. `power` 2 turns volatilities to variances."""
    if not isinstance(quotes, tuple):
        return [0.0], [quotes**power]
    starts, rates, time, total = [], [], 0.0, 0.0
    for maturity, quote in quotes:
        starts.append(time)
        rates.append((quote**power * maturity - total) / (maturity - time))
        time, total = maturity, quote**power * maturity
    return starts, rates


def knots(*curves: Quotes) -> list[float]:
    """The rising times above 0 at which the forward of any of the curves changes."""
    return sorted({maturity for quotes in curves if isinstance(quotes, tuple) for maturity, _ in quotes[:-1]})


def forward_at(quotes: Quotes, time: float, power: int = 1) -> float:
    """The forward that holds from `time` on."""
    if not isinstance(quotes, tuple):
        return quotes**power
    starts, rates = forwards(quotes, power)
    return rates[max(bisect_right(starts, time) - 1, 0)]


def integral(quotes: Quotes, start: V, end: V, power: int = 1) -> V:
    """The forward, integrated from `start` to `end`."""
    if not isinstance(quotes, tuple):
        return cast(V, quotes**power * operator.sub(end, start))
    starts, rates = forwards(quotes, power)
    if isinstance(start, float | int) and isinstance(end, float | int):
        ends = [*starts[1:], max(end, starts[-1])]
        pieces = zip(starts, ends, rates, strict=True)
        return cast(V, sum(forward * max(min(end, b) - max(start, a), 0.0) for a, b, forward in pieces))
    import numpy as np

    knots = np.append(starts, max(np.max(end, initial=0.0), starts[-1]) + 1.0)
    totals = np.append(0.0, np.cumsum(np.diff(knots) * rates))
    return cast(V, np.interp(end, knots, totals) - np.interp(start, knots, totals))


def mean(quotes: Quotes, start: Values, end: float, power: int = 1) -> Values:
    """The forward, averaged from `start` to `end`; where they meet, the forward just before."""
    if not isinstance(quotes, tuple):
        return quotes**power
    import numpy as np

    starts, rates = forwards(quotes, power)
    last = max(int(np.searchsorted(starts, end)) - 1, 0)
    span = np.maximum(end - start, 1e-300)
    return np.where(start >= starts[last], rates[last], integral(quotes, start, end, power) / span)
