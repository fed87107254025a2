"""The table of a trade's expected cash flows."""

from __future__ import annotations

from collections.abc import Iterator

from dslprice.registry.estimate import TWO_SIDED, CashFlow, Estimate
from dslprice.reporting.summary import figures
from dslprice.reporting.summary.layout import Block, Column, Line, Table

_MOST_DIGITS = 8
_FIGURES = {"payment": "payment", "present_value": "present value", "ends": "chance to end"}


def by_date(estimate: Estimate) -> Iterator[Block]:
    """A row for each date and period, and one for the price to which the present values add up."""
    flows = estimate.cashflows or ()
    bands = []
    for name, heading in _FIGURES.items():
        pairs = [(getattr(flow, name), getattr(flow, f"{name}_error")) for flow in flows]
        if name == "present_value":
            pairs.append((estimate.price, estimate.error))
        blank = [""] * (len(flows) + 1 - len(pairs))
        values = [figures.supported(value, error, _MOST_DIGITS) for value, error in pairs]
        errors = [_bound(value, error) for value, error in pairs]
        bands.append([Column(heading, values + blank, "point"), Column("error", errors + blank)])
    yield Line(f"expected cash flows, by {estimate.engine}", "title", 1)
    yield Table([Column("when", [*map(_when, flows), "price"])], bands)
    if any(flow.start is not None for flow in flows):
        yield Line("a row with 'to' holds what falls since the row above", "quiet", 1)
    if estimate.kind not in TWO_SIDED:
        yield Line("rights follow a fitted rule; the best rule's flows can differ by more", "note", 1)


def _bound(value: float, error: float | None) -> str:
    """The error, unless it lies beyond the digits shown."""
    return "exact" if error is not None and error <= abs(value) * 10 ** -(_MOST_DIGITS + 1) else figures.bound(error)


def _when(flow: CashFlow) -> str:
    return f"{'' if flow.start is None else 'to '}{flow.date or format(flow.t, '.6g')}"
