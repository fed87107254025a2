"""The verdict line: how many independent methods agree, and to within what."""

from __future__ import annotations

from collections.abc import Sequence

from dslprice.pricing.valuation import Valuation
from dslprice.prose import counted
from dslprice.reporting.summary import figures
from dslprice.reporting.summary.layout import Line

_UNCHECKED = Line("unchecked: no two bounds to compare", "note", 1)
_ONE_METHOD = Line("the engines agree, but only one independent method has both bounds", "note", 1)


def of_trade(valuation: Valuation) -> Line:
    """The verdict on one trade."""
    if valuation.verdict == "disagree":
        return Line("the engines disagree", "bad", 1)
    if (distance := valuation.confirmed_within) is None:
        return _ONE_METHOD if valuation.verdict == "agree" else _UNCHECKED
    which = ", the best two" if valuation.methods > 2 else ""
    return Line(f"{valuation.methods} independent methods agree{which} {_within(distance)}", "good", 1)


def of_trades(valuations: Sequence[Valuation]) -> Line:
    """The verdict on the priced trades of a sweep or a book, with the widest of their distances."""
    priced = [valuation for valuation in valuations if valuation.estimates]
    total = counted(len(priced), "trade")
    if disputed := sum(valuation.verdict == "disagree" for valuation in priced):
        return Line(f"the engines disagree on {disputed:,} of {total}", "bad", 1)
    distances = [distance for valuation in priced if (distance := valuation.confirmed_within) is not None]
    if not distances:
        return _ONE_METHOD if any(valuation.verdict == "agree" for valuation in priced) else _UNCHECKED
    agreement = f"2 independent methods agree {_within(max(distances))}"
    if len(distances) < len(priced):
        return Line(f"{agreement} on {len(distances):,} of {total}; the rest have no second method", "good", 1)
    return Line(f"{agreement} on all {total}", "good", 1)


def _within(distance: float) -> str:
    return f"to within {figures.bound(distance).removeprefix('±')}"
