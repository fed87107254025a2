"""Stopping regions: shaded over time for one trade, and as lines for several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dslprice.cli.plots.canvas import legend, legend_below, literal, mark_strike, mark_terms, strike_of
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import BoundaryPoint
from dslprice.reporting.summary import naming, stopping

Track = Sequence[tuple[float, stopping.Regions]]
"""Regions along the horizontal axis."""

_FAR = 5.0
"""An edge this many times beyond the usual ones is on its way to infinity, and may leave the picture."""


def shaded(valuation: Valuation, case: stopping.Case, place: SubFigure) -> None:
    """The best engine's regions, with the other engines' edges over them."""
    axes = place.subplots()
    trade = valuation.trade
    perpetual = trade.contract.expiry == math.inf
    tracks = {label: _in_time(b, perpetual) for label, b in stopping.boundaries(valuation, case).items()}
    continuous = case.is_continuous(trade.contract)
    low, high = _limits(list(tracks.values()), trade.model.S, strike_of(trade))
    mark_terms(axes, trade)
    for index, (label, track) in enumerate(tracks.items()):
        style = {"linestyle": "--" if index else "-"} if continuous else {"linestyle": "", "marker": "_"}
        _edges(axes, track, literal(label) if len(tracks) > 1 else None, color=f"C{index}", **style)
    _shade(axes, next(iter(tracks.values())), high, continuous, label=literal(case.action(trade.contract)))
    axes.plot(0, trade.model.S, "o", color="crimson", markersize=5, clip_on=False, zorder=5, label="today's spot")
    axes.set(ylim=(low, high), ylabel="spot", xlabel="any time" if perpetual else "t, in years from today")
    if perpetual:
        axes.set(xlim=(0, 1), xticks=[])
    elif trade.contract.expiry > 0:
        axes.set_xlim(0, trade.contract.expiry * (1 if continuous else 1.02))
    legend_below(axes)


def overlaid(valuations: Sequence[Valuation], one_sweep: bool, place: SubFigure) -> None:
    """Several boundaries against the time left, so that any expiries line up, and a perpetual one is their limit."""
    axes = place.subplots()
    longest = max((v.trade.contract.expiry for v in valuations if v.trade.contract.expiry < math.inf), default=1.0)
    tracks = []
    trades = [valuation.trade for valuation in valuations]
    labels = list(map(naming.point, trades)) if one_sweep else naming.told_apart([[trade] for trade in trades])
    for index, valuation in enumerate(valuations):
        trade = valuation.trade
        case = stopping.cases(valuation)[0]
        boundary = next(iter(stopping.boundaries(valuation, case).values()))
        perpetual = trade.contract.expiry == math.inf
        continuous = case.is_continuous(trade.contract)
        left = [(trade.contract.expiry - point.t, point.stop) for point in boundary]
        tracks.append([(0.0, boundary[0].stop), (longest, boundary[0].stop)] if perpetual else left)
        label = literal(labels[index])
        label += "" if boundary[0].is_plain else literal(f": {case.action(trade.contract)}")
        label += "" if any(point.stop for point in boundary) else ": never"
        style = ":" if perpetual else "-" if continuous else ""
        _edges(axes, tracks[-1], label, color=f"C{index}", linestyle=style, marker="" if continuous else "o")
        if continuous and not perpetual and len(valuations) <= 4:
            _, top = _limits(tracks[-1:], trade.model.S)
            _shade(axes, tracks[-1], 1e3 * top, continuous, colour=f"C{index}", alpha=0.08)
    strike = strike_of(trades[0]) if len(set(map(strike_of, trades))) == 1 else None
    mark_strike(axes, strike)
    axes.set(ylim=_limits(tracks, trades[0].model.S, strike), xlabel="time left, in years", ylabel="spot")
    axes.set_xlim(0, longest or None)
    legend(axes)


def along_sweep(valuations: Sequence[Valuation], place: SubFigure) -> None:
    """Today's regions against the swept parameter."""
    axes = place.subplots()
    tracks: dict[str, list[tuple[float, stopping.Regions]]] = {}
    for valuation in sorted(valuations, key=lambda valuation: valuation.trade.sweep):
        for label, boundary in stopping.boundaries(valuation, stopping.cases(valuation)[0]).items():
            today = stopping.regions_at(boundary, 0.0, valuation.trade.contract)
            tracks.setdefault(label, []).append((valuation.trade.sweep[0][1], today or ()))
    low, high = _limits(list(tracks.values()), valuations[0].trade.model.S)
    for index, (label, track) in enumerate(tracks.items()):
        _edges(axes, track, literal(label), color=f"C{index}", linestyle="--" if index else "-")
    action = stopping.cases(valuations[0])[0].action(valuations[0].trade.contract)
    _shade(axes, next(iter(tracks.values())), high, continuous=True, label=literal(f"{action} today"))
    axes.set(ylim=(low, high), xlabel=literal(valuations[0].trade.sweep[0][0]), ylabel="spot")
    axes.margins(x=0)
    legend(axes)


def _in_time(boundary: Sequence[BoundaryPoint], perpetual: bool) -> Track:
    return [(0.0, boundary[0].stop), (1.0, boundary[0].stop)] if perpetual else [(p.t, p.stop) for p in boundary]


def _limits(tracks: Sequence[Track], spot: float, strike: float | None = None) -> tuple[float, float]:
    """The range of spots to show."""
    levels = sorted(edge for track in tracks for _, regions in track for edge in stopping.edges(regions)) or [spot]
    usual = max(levels[len(levels) // 2], spot)
    low, high = min(levels[0], spot), max(min(levels[-1], _FAR * usual), spot)
    low, high = min(low, strike or low), max(high, strike or high)
    margin = 0.25 * (high - low) or 0.25 * spot
    return max(low - margin, 0.0), high + margin


def _edges(axes: Axes, track: Track, label: str | None, **style: Any) -> None:
    """A line for each edge, broken where a region opens or closes."""
    axes.plot([], [], label=label, **style)
    for _, group in groupby(track, lambda point: stopping.pattern(point[1])):
        run = list(group)
        for line in zip(*(stopping.edges(regions) for _, regions in run), strict=True):
            axes.plot([x for x, _ in run], line, **(style | {"marker": "o"} if len(run) == 1 else style))


def _shade(
    axes: Axes,
    track: Track,
    top: float,
    continuous: bool,
    colour: str = "C0",
    label: str | None = None,
    alpha: float = 0.22,
) -> None:
    """Fill the stopping regions, up to `top` where they have no upper end. On dates they are bars."""
    axes.fill_between([], [], color=colour, alpha=alpha, linewidth=0, label=label)
    for run in _runs(track) if continuous else ([point] for point in track):
        for region in zip(*(regions for _, regions in run), strict=True):
            xs = [x for x, _ in run]
            lows, highs = [low for low, _ in region], [high or max(top, low) for low, high in region]
            if len(run) == 1:
                axes.vlines(xs, lows, highs, color=colour, alpha=2 * alpha, linewidth=4)
            else:
                axes.fill_between(xs, lows, highs, color=colour, alpha=alpha, linewidth=0, antialiased=False)


def _runs(track: Track) -> Sequence[Track]:
    """Stretches with the same regions, each reaching halfway to the next so that no stripe is left between.

    Regions that hold at one time alone, as just before a dividend, stay an instant.
    """
    runs = [list(run) for _, run in groupby(track, lambda point: stopping.pattern(point[1]))]
    instants = [
        run for before, run, after in zip(runs, runs[1:], runs[2:], strict=False) if _is_instant(before, run, after)
    ]
    lasting = [point for run in runs if run not in instants for point in run]
    runs = [list(run) for _, run in groupby(lasting, lambda point: stopping.pattern(point[1]))]
    for before, after in pairwise(runs):
        middle = (before[-1][0] + after[0][0]) / 2
        before.append((middle, before[-1][1]))
        after.insert(0, (middle, after[0][1]))
    return [*runs, *instants]


def _is_instant(before: Track, run: Track, after: Track) -> bool:
    return len(run) == 1 and len(run[0][1]) > max(len(before[-1][1]), len(after[0][1]))
