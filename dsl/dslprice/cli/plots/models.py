"""A sweep over models: each one's price above, and its difference from the first below, with their bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dslprice.analytics.model_differences import Figure, compared_figure, differences
from dslprice.cli.plots.canvas import legend, line_style, literal
from dslprice.pricing.valuation import Valuation

_MOST_MARKED = 40


def compared(points: Sequence[Valuation], place: SubFigure) -> None:
    """A line for each model along the longest of the other sweeps; with no other sweep, a dot for each model."""
    above, below = place.subplots(2, sharex=True)
    along = _longest_sweep(points)
    lines: dict[tuple[str, str], list[tuple[Any, Figure | None, Figure | None]]] = {}
    for point, gap in zip(points, differences(points), strict=True):
        model, numbers = literal(point.trade.swept_model or ""), point.trade.swept_numbers
        x = model if along is None else numbers.pop(along)
        rest = "".join(literal(f", {name}={value:.6g}") for name, value in numbers.items())
        lines.setdefault((model, rest), []).append((x, compared_figure(point), gap))
    names, rests = (list(dict.fromkeys(parts)) for parts in zip(*lines, strict=True))
    for (model, rest), line in lines.items():
        # With further sweeps, a colour stands for their values, and the dashes for the model.
        style = line_style(names.index(model) if len(rests) > 1 else 0)
        style["color"] = f"C{rests.index(rest) if len(rests) > 1 else names.index(model)}"
        line.sort(key=lambda entry: entry[0])
        _draw(above, [(x, figure) for x, figure, _ in line if figure], label=model + rest, **style)
        _draw(below, [(x, gap) for x, _, gap in line if gap], **style)
    above.set_ylabel(literal(" or ".join(dict.fromkeys(next(iter(p.solved or ["price"])) for p in points))))
    below.axhline(0, color="grey", linewidth=1)
    below.set(xlabel=literal(along or "model"), ylabel=literal(f"less {points[0].trade.swept_model}"))
    if along is None:
        below.set_xlim(-0.5, len(above.get_xticks()) - 0.5)
    legend(above)


def _longest_sweep(points: Sequence[Valuation]) -> str | None:
    """Of the parameters that are swept under every model, the one with the most values."""
    swept = [point.trade.swept_numbers for point in points]
    shared = [name for name in swept[0] if all(name in numbers for numbers in swept)]
    return max(shared, key=lambda name: len({numbers[name] for numbers in swept}), default=None)


def _draw(axes: Axes, line: list[tuple[Any, Figure]], **style: Any) -> None:
    """The figures with their bounds: as bars, or as a band where they are many."""
    xs = [x for x, _ in line]
    values = np.array([figure.value for _, figure in line])
    errors = np.array([figure.error or 0.0 for _, figure in line])
    if len(line) > _MOST_MARKED:
        style["marker"] = ""
        axes.plot(xs, values, **style)
        axes.fill_between(xs, values - errors, values + errors, color=style["color"], alpha=0.15, linewidth=0)
    elif line:
        axes.errorbar(xs, values, errors, capsize=2, **style)
