"""Prices along sweeps. Where a trade has an unknown, the answer takes the price's place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dslprice.cli.plots.canvas import legend, line_style, literal, surface_axes
from dslprice.contracts.arrays import Array
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEK_KINDS, TWO_SIDED, greeks_of, kind_of_greek
from dslprice.reporting.summary import naming

_MOST_MARKED = 40
_MOST_NAMED = 6


def varying(points: Sequence[Valuation]) -> list[str]:
    """The swept parameters that take more than one value."""
    swept = [point.trade.swept_numbers for point in points]
    return [name for name in swept[0] if len({numbers.get(name) for numbers in swept}) > 1]


def _at(point: Valuation, name: str) -> float:
    return dict(point.trade.sweep)[name]


def _height(point: Valuation) -> float:
    height = next(iter(point.solved.values())) if point.solved else point.price
    return math.nan if height is None else height


def _height_name(point: Valuation) -> str:
    return literal(next(iter(point.solved))) if point.solved else "price"


def _curve(axes: Axes, points: Sequence[Valuation], name: str, **style: Any) -> None:
    points = sorted(points, key=lambda point: _at(point, name))
    marker = style.pop("marker", "o")
    marker = marker if len(points) <= _MOST_MARKED else ""
    axes.plot([_at(point, name) for point in points], [_height(point) for point in points], marker=marker, **style)
    axes.set_ylabel(_height_name(points[0]))


def along(points: Sequence[Valuation], name: str, place: SubFigure) -> None:
    """The best price and, if there are several engines, each one's gap from it below."""
    compared = any(len(point.estimates) > 1 for point in points)
    above, *below = place.subplots(2 if compared else 1, sharex=True, squeeze=False).flat
    _curve(above, points, name, color="black" if compared else "C0")
    (above, *below)[-1].set_xlabel(literal(name))
    if compared:
        _gaps(below[0], sorted(points, key=lambda point: _at(point, name)), name)


def _gaps(axes: Axes, points: Sequence[Valuation], name: str) -> None:
    """Each engine's price less the best one, with its bound as a band."""
    sizes = []
    labels = dict.fromkeys(label for point in points for label, e in point.estimates.items() if e.price is not None)
    for index, label in enumerate(labels):
        having = [(point, e) for point in points if (e := point.estimates.get(label)) and e.price is not None]
        xs = [_at(point, name) for point, _ in having]
        gaps = np.array([(e.price or 0.0) - (point.price or 0.0) for point, e in having])
        errors = np.array([e.error or 0.0 if e.kind in TWO_SIDED else 0.0 for _, e in having])
        colour = f"C{index}"
        style = "-" if any(errors) else "--"
        axes.plot(xs, gaps, style, color=colour, marker="o" if len(xs) <= _MOST_MARKED else "", label=literal(label))
        axes.fill_between(xs, gaps - errors, gaps + errors, color=colour, alpha=0.15, linewidth=0)
        sizes.append(float(np.abs(gaps).max()))
    largest = max(sizes)
    if sum(0 < size < largest / 100 for size in sizes) > 1:  # On a linear scale these could not be told apart.
        least = max(min(size for size in sizes if size > 0), largest * 1e-4)
        axes.set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(least)))
    axes.set_ylabel("gap from the best price")
    legend(axes, ncols=min(len(labels), 5), loc="lower center", bbox_to_anchor=(0.5, 1.0), columnspacing=1.2)


def greeks_along(points: Sequence[Valuation], name: str, place: SubFigure) -> None:
    points = sorted(points, key=lambda point: _at(point, name))
    xs = [_at(point, name) for point in points]
    names = greeks_of(points[0].trade.model)
    for kind, axes in zip(GREEK_KINDS, place.subplots(2, 3).flat, strict=True):
        if not (greeks := [greek for greek in names if kind_of_greek(greek) == kind]):
            axes.set_axis_off()
            continue
        for greek in greeks:
            axes.plot(xs, [(point.greeks or {}).get(greek, math.nan) for point in points], label=greek)
        if 1 < len(greeks) <= _MOST_NAMED:
            legend(axes, fontsize=7)
        axes.set_title(f"{kind}\n{naming.GREEK_UNITS[kind]}", fontsize=9)
        axes.set_xlabel(literal(name))


def overlaid(groups: Sequence[Sequence[Valuation]], name: str, place: SubFigure) -> None:
    """Several trades along the same sweep."""
    axes = place.subplots()
    labels = naming.told_apart([[point.trade for point in points] for points in groups])
    for points, label in zip(groups, labels, strict=True):
        _curve(axes, points, name, label=literal(label))
    axes.set_xlabel(literal(name))
    legend(axes, fontsize=8)


def families(points: Sequence[Valuation], names: list[str], place: SubFigure) -> None:
    """Past two sweeps: a line along the longest for each combination of the others, coloured by the next longest."""
    axes = place.subplots()
    values = {name: sorted({_at(point, name) for point in points}) for name in names}
    name, coloured, *others = sorted(names, key=lambda name: -len(values[name]))
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(values[coloured])))
    rests = list(dict.fromkeys(tuple(_at(point, other) for other in others) for point in points))
    lines: dict[str, list[Valuation]] = {}
    for point in points:
        lines.setdefault(", ".join(f"{n}={_at(point, n):.6g}" for n in names if n != name), []).append(point)
    for label, line in lines.items():
        rest = rests.index(tuple(_at(line[0], other) for other in others))
        colour = colours[values[coloured].index(_at(line[0], coloured))]
        _curve(axes, line, name, label=literal(label), color=colour, **line_style(rest))
    axes.set_xlabel(literal(name))
    legend(axes)


def _on_grid(
    points: Sequence[Valuation], names: list[str], heights: Sequence[float]
) -> tuple[list[float], list[float], Array]:
    """The rising values of two sweeps, and the points' heights with a row for each value of the second."""
    at = {tuple(_at(point, name) for name in names): height for point, height in zip(points, heights, strict=True)}
    xs, ys = (sorted({key[axis] for key in at}) for axis in (0, 1))
    return xs, ys, np.array([[at.get((x, y), math.nan) for x in xs] for y in ys])


def surface(points: Sequence[Valuation], names: list[str], place: SubFigure) -> None:
    """The price over two sweeps."""
    axes = surface_axes(place, *_on_grid(points, names, list(map(_height, points))))
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]), zlabel=_height_name(points[0]))


def gaps_by_engine(points: Sequence[Valuation]) -> dict[str, list[float]]:
    """Each engine's price less the best, at every point. An engine that is always the best is left out."""
    gaps: dict[str, list[float]] = {}
    for place, point in enumerate(points):
        for label, estimate in point.estimates.items():
            if estimate.price is not None and point.price is not None:
                gaps.setdefault(label, [math.nan] * len(points))[place] = estimate.price - point.price
    return {label: gap for label, gap in gaps.items() if np.nan_to_num(gap).any()}


def gap_map(points: Sequence[Valuation], names: list[str], gaps: Sequence[float], said: str, place: SubFigure) -> None:
    """A difference over two sweeps: red above 0 and blue below, so that both its sign and its size show."""
    axes = place.subplots()
    xs, ys, grid = _on_grid(points, names, gaps)
    largest = float(np.abs(np.nan_to_num(grid)).max()) or 1.0
    axes.grid(False)
    axes.set_facecolor("lightgrey")  # Where there is no price.
    cells = axes.pcolormesh(xs, ys, grid, shading="nearest", cmap="RdBu_r", vmin=-largest, vmax=largest)
    place.colorbar(cells, ax=axes, label=literal(said))
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
