"""Stopping regions in words, with each engine's beside the best one's."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from dslprice.contracts.contract import Contract
from dslprice.contracts.terms import Term
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import BoundaryPoint
from dslprice.reporting.summary import figures
from dslprice.reporting.summary.layout import Column, Table

Regions = tuple[tuple[float, float | None], ...]

# Shares of the contract's life, closer near expiry, where a boundary moves fastest.
_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1.0)
_MOST_CHANGES = 40
_MOST_DIGITS = 7
_PLAIN_DIGITS = 5
"""For an edge that is shown without a bound."""


class Case(NamedTuple):
    """Whose boundary it is, and for which state. Most contracts have one."""

    chooser: str = "holder"
    state: str | None = None

    def action(self, contract: Contract) -> str:
        """Such as "the holder stops" or "the holder exercises with left=2"."""
        may_set = self.chooser == "holder" and contract.terms & {Term.MAY_SET_ANYTIME, Term.MAY_SET_ON_DATES}
        state = f" with {self.state}" if self.state else ""
        return f"the {self.chooser} {'exercises' if may_set else 'stops'}{state}"

    def is_continuous(self, contract: Contract) -> bool:
        """Whether the chooser has a right at any time, and not on dates alone."""
        terms = {Term.STOP_ANYTIME, Term.MAY_SET_ANYTIME} if self.chooser == "holder" else {Term.ISSUER_ANYTIME}
        return not contract.terms.isdisjoint(terms)


def case_of(point: BoundaryPoint) -> Case:
    return Case(point.chooser, point.state)


def cases(valuation: Valuation) -> list[Case]:
    """The cases of the valuation's own boundary, in its order."""
    return list(dict.fromkeys(map(case_of, valuation.boundary or ())))


def boundaries(valuation: Valuation, case: Case) -> dict[str, tuple[BoundaryPoint, ...]]:
    """Each engine's exercise boundary in one case, the valuation's own first."""
    estimates = sorted(valuation.estimates.items(), key=lambda pair: pair[1].boundary is not valuation.boundary)
    found = {label: tuple(p for p in e.boundary or () if case_of(p) == case) for label, e in estimates}
    return {label: points for label, points in found.items() if points}


def through_time(valuation: Valuation, case: Case) -> Table:
    """The table of stopping regions at a dozen of the best engine's times, with the others' interpolated to those."""
    contract = valuation.trade.contract
    by_engine = boundaries(valuation, case)
    shown = _thinned(next(iter(by_engine.values())))
    columns = [
        Column(label, [described(boundary, point.t, contract, point.stop if index else None) for point in shown])
        for index, (label, boundary) in enumerate(by_engine.items())
    ]
    times = ["any" if contract.expiry == math.inf else _time(point.t, contract.expiry) for point in shown]
    return Table([Column("t", times)], [[column] for column in columns])


def _thinned(boundary: Sequence[BoundaryPoint]) -> list[BoundaryPoint]:
    """The points to show. They include each opening or closing of a region, as for an instant before a dividend."""
    if len(boundary) <= len(_SHARES):
        return list(boundary)
    nearest = (min(boundary, key=lambda point: abs(point.t - share * boundary[-1].t)) for share in _SHARES)
    changes = [after for before, after in pairwise(boundary) if pattern(before.stop) != pattern(after.stop)]
    kept = {*map(id, nearest), *map(id, changes[:_MOST_CHANGES])}
    return [point for point in boundary if id(point) in kept]


def _time(t: float, expiry: float) -> str:
    """A time, with digits enough to tell it from expiry."""
    digits = 3 + (math.floor(math.log10(expiry / (expiry - t))) if 0 < t < expiry else 1)
    return f"{t:.{min(digits, 9)}g}"


def _around(boundary: Sequence[BoundaryPoint], t: float) -> Sequence[BoundaryPoint]:
    """The point at time t, or else the two on either side of it, or none beyond the ends."""
    slack = 1e-9 * boundary[-1].t
    index = bisect_left(boundary, t - slack, key=lambda point: point.t)
    if index < len(boundary) and boundary[index].t <= t + slack:
        return [boundary[index]]
    return boundary[index - 1 : index + 1] if 0 < index < len(boundary) else []


def regions_at(boundary: Sequence[BoundaryPoint], t: float, contract: Contract) -> Regions | None:
    """The stopping regions at time t, interpolated.

    `None` where the boundary does not tell: past its end, between dates, or where a region opens or closes.
    """
    around = _around(boundary, t)
    if len(around) == 1:
        return around[0].stop
    if not around or not case_of(around[0]).is_continuous(contract):
        return None
    before, after = around
    if pattern(before.stop) != pattern(after.stop):
        return None
    # Near expiry an edge moves as the root of the time left.
    start, now, end = (math.sqrt(max(contract.expiry - time, 0.0)) for time in (before.t, t, after.t))
    share = (start - now) / (start - end) if start > end else 0.0
    return tuple(
        (low + share * (next_low - low), high and next_high and high + share * (next_high - high))
        for (low, high), (next_low, next_high) in zip(before.stop, after.stop, strict=True)
    )


def pattern(regions: Regions) -> tuple[tuple[bool, bool], ...]:
    """For each region, whether it has a lower edge and an upper one."""
    return tuple((low > 0, high is not None) for low, high in regions)


def edges(regions: Regions) -> list[float]:
    """The spots at which the regions end, leaving out 0 and infinity."""
    return [edge for region in regions for edge in region if edge]


def described(boundary: Sequence[BoundaryPoint], t: float, contract: Contract, best: Regions | None = None) -> str:
    """The regions at time t and, given the `best` engine's, the gap of the edge that lies furthest from those.

    Interpolated regions show no bound, and no more digits than the points on either side support.
    """
    regions = regions_at(boundary, t, contract)
    around = _around(boundary, t)
    if regions is None:
        return ""
    texts = []
    for index, (low, high) in enumerate(regions):
        error = max((error for point in around if point.errors for error in point.errors[index]), default=None)
        texts.append(_region(low, high, error, bounded=len(around) == 1))
    text = ", ".join(texts) or "never"
    if best is None or pattern(regions) != pattern(best) or not edges(best):
        return text
    gap = max((edge / true - 1 for edge, true in zip(edges(regions), edges(best), strict=True)), key=abs)
    return f"{text} ({round(gap, 4) + 0.0:+.2%})"


def _region(low: float, high: float | None, error: float | None, bounded: bool) -> str:
    """One region in words. `error` is the larger of its two ends', and is shown if the region is `bounded`."""

    def edge(spot: float) -> str:
        if error is None:
            return f"{spot:.0f}" if 1e4 <= spot < 1e9 else f"{spot:#.{_PLAIN_DIGITS}g}"
        if error == math.inf:
            return f"{spot:.3g}"
        return figures.supported(spot, error, _MOST_DIGITS if bounded else _PLAIN_DIGITS)

    if high is None:
        text = f"S >= {edge(low)}" if low > 0 else "any S"
    else:
        text = f"{edge(low)}..{edge(high)}" if low > 0 else f"S <= {edge(high)}"
    if error == math.inf:
        return f"{text} (unresolved)"
    if not (error and bounded):
        return text
    last_place = 10.0 ** (math.floor(math.log10(high or low or error)) + 1 - _MOST_DIGITS)
    return f"{text} {figures.bound(max(error, last_place))}"
