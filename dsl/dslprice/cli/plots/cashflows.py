"""Expected cash flows through time, above the chance that the contract ends."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import SubFigure
from matplotlib.ticker import PercentFormatter

from dslprice.cli.plots.canvas import legend
from dslprice.contracts.parameters import DAYS_A_YEAR
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import CashFlow

_WIDEST_BAR = 0.025
"""Of a date, as a share of the time shown."""


def through_time(valuation: Valuation, place: SubFigure) -> None:
    """A narrow bar for each date and a pale one across each period, and a line for each running total."""
    flows, today = valuation.cashflows or (), valuation.trade.today
    money, chance = place.subplots(2, sharex=True, height_ratios=(3, 2))
    origin, unit = 0.0, 1.0
    if today and flows[-1].date:
        origin, unit = float(date2num(today)), DAYS_A_YEAR  # type: ignore[no-untyped-call, unused-ignore]
        locator = AutoDateLocator()  # type: ignore[no-untyped-call, unused-ignore]
        chance.xaxis.set_major_locator(locator)
        chance.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call, unused-ignore]
    else:
        chance.set_xlabel("years from today")
    times = [origin, *(origin + unit * flow.t for flow in flows)]
    life = flows[-1].t or 1.0
    places = _places(flows, life, origin, unit)
    chance.set_xlim(origin - 0.03 * unit * life, origin + 1.03 * unit * life)

    _bars(money, flows, places, "present_value", "C0", "present value")
    middles = [middle for middle, _ in places]
    money.plot(middles, [flow.payment for flow in flows], "_", color="C1", markersize=7, label="expected payment")
    _bars(chance, flows, places, "ends", "C2", "chance to end then")
    for axes, name, label in (money, "present_value", "present value so far"), (chance, "ends", "has ended"):
        totals = [0.0, *accumulate(getattr(flow, name) for flow in flows)]
        corners = [(origin, 0.0)]
        for flow, time, (before, after) in zip(flows, times[1:], pairwise(totals), strict=True):
            corners += [(time, before if flow.start is None else after), (time, after)]
        axes.plot(*zip(*corners, strict=True), color="grey", linewidth=1, label=label)
        legend(axes, loc="best")
    chance.yaxis.set_major_formatter(PercentFormatter(1.0))


def _places(flows: Sequence[CashFlow], life: float, origin: float, unit: float) -> list[tuple[float, float]]:
    """The middle and the width of each bar."""
    gaps = [later - earlier for earlier, later in pairwise(flow.t for flow in flows if flow.start is None)]
    narrow = max(min([_WIDEST_BAR * life, *(0.7 * gap for gap in gaps)]), 0.1 * _WIDEST_BAR * life)
    spans = [(f.t, narrow) if f.start is None else (0.5 * (f.start + f.t), f.t - f.start) for f in flows]
    return [(origin + unit * middle, unit * width) for middle, width in spans]


def _bars(
    axes: Axes, flows: Sequence[CashFlow], places: list[tuple[float, float]], name: str, colour: str, label: str
) -> None:
    """One figure with its errors, for the periods and then for the dates."""
    for is_period in True, False:
        bars = [
            (*place, getattr(flow, name), getattr(flow, f"{name}_error"))
            for flow, place in zip(flows, places, strict=True)
            if (flow.start is not None) == is_period
        ]
        if bars:
            middles, widths, heights, errors = zip(*bars, strict=True)
            axes.bar(
                middles,
                heights,
                widths,
                yerr=errors,
                color=colour,
                alpha=0.35 if is_period else 1.0,
                edgecolor="white" if is_period else "none",
                label=f"{label}, by period" if is_period else label,
                error_kw={"linewidth": 0.8},
            )
