"""The value over spot and time, with the exercise boundary on it."""

from __future__ import annotations

from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import SubFigure

from dslprice.cli.invocation import Pricer
from dslprice.cli.plots.canvas import Panel, legend, literal, surface_axes
from dslprice.cli.plots.profiles import on_a_grid, window
from dslprice.cli.terminal import Failure
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry
from dslprice.reporting.summary import naming, stopping

_SPOTS = 81


def panel(trade: Trade, options: Options, registry: Registry, pricer: Pricer) -> Panel:
    """Raises `Failure` if no grid gives the trade's value at several times."""
    solved = on_a_grid(trade, options, registry, pricer, boundary=True)
    if solved is None or solved.best is None or len(solved.best.profiles) < 2:
        raise Failure("cannot plot a surface: no engine gives this trade's value over spot and time")
    return Panel(naming.title(trade), partial(_surface, solved), tall=True)


def _surface(valuation: Valuation, place: SubFigure) -> None:
    assert valuation.best is not None
    trade, profiles = valuation.trade, valuation.best.profiles
    low, high = window(trade)
    spots = np.linspace(max(low, profiles[0].spots[0]), min(high, profiles[0].spots[-1]), _SPOTS)
    times = np.array([profile.t for profile in profiles])
    values = np.array([np.interp(spots, profile.spots, profile.values) for profile in profiles])
    axes = surface_axes(place, spots, times, values)
    axes.set(xlabel="spot", ylabel="t, in years from today", zlabel="value")

    def height(time: float, spot: float) -> float:
        along_time = [np.interp(spot, spots, row, left=np.nan, right=np.nan) for row in values]
        return float(np.interp(time, times, along_time))

    cases = stopping.cases(valuation)
    for index, case in enumerate(case for case in cases if case.state == cases[0].state):  # That of today's state.
        boundary = next(iter(stopping.boundaries(valuation, case).values()))
        style: dict[str, Any] = {"color": ("crimson", "darkorange")[index], "linewidth": 2, "zorder": 5}
        axes.plot([], [], [], label=literal(f"edge of where {case.action(trade.contract)}"), **style)
        for _, group in groupby(boundary, lambda point: stopping.pattern(point.stop)):
            run = list(group)
            at = [point.t for point in run]
            is_line = len(run) > 1 and case.is_continuous(trade.contract)
            for edge in zip(*(stopping.edges(point.stop) for point in run), strict=True):
                axes.plot(edge, at, list(map(height, at, edge)), "-" if is_line else "o", **style)
    axes.plot([trade.model.S], [0], [valuation.price], "o", color="black", ms=5, zorder=6, label="today's price")
    axes.set_xlim(spots[0], spots[-1])
    legend(axes, loc="upper left")
