"""The figure that holds the panels, and the look that they share. No window is ever opened."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from dslprice.language.diagnostics import printable
from dslprice.language.semantics.lookup import STRIKE_NAMES
from dslprice.language.semantics.trade import Trade

_PANEL_INCHES = (7.2, 4.6)
_TALL = 1.3
_MOST_INSIDE, _MOST_BESIDE = 10, 24
"""Entries of a legend."""
_MOST_DATES = 8
_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^vD"
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
    "legend.handlelength": 2.6,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "svg.fonttype": "none",
    "text.usetex": False,
}


class Panel(NamedTuple):
    """One picture of the figure: its title, and the function that draws it."""

    title: str
    paint: Callable[[SubFigure], None]
    tall: bool = False
    inches: tuple[float, float] = _PANEL_INCHES
    """The least width and height that it needs."""


def draw(panels: Sequence[Panel]) -> Figure:
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    width = max(panel.inches[0] for panel in panels)
    height = max(panel.inches[1] * (_TALL if panel.tall else 1) for panel in panels)
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width * columns, height * rows), layout="constrained")
        for panel, place in zip(panels, figure.subfigures(rows, columns, squeeze=False).flat, strict=False):
            place.suptitle("\n".join(textwrap.wrap(literal(panel.title), 84, max_lines=3)), fontsize=10)
            panel.paint(place)
    return figure


def write(figure: Figure, file: BinaryIO, kind: str) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A letter that the font lacks is drawn as a box.
        figure.savefig(file, format=kind, dpi=120)


def literal(text: str) -> str:
    """Users' text, which matplotlib would set as mathematics between dollar signs, and hide if it begins with `_`."""
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + printable(text).replace("$", r"\$")


def legend(axes: Axes, **settings: Any) -> None:
    """Name the lines. Many names stand beside the picture, and of very many only some, evenly spread."""
    handles, labels = axes.get_legend_handles_labels()
    if len(labels) > _MOST_INSIDE:
        stride = math.ceil(len(labels) / _MOST_BESIDE)
        title = f"one line in {stride}" if stride > 1 else None
        axes.legend(
            handles[::stride], labels[::stride], title=title, fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5)
        )
    elif labels:
        axes.legend(**settings)


def legend_below(axes: Axes) -> None:
    """For a picture that may have something to show anywhere."""
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3)


def line_style(index: int) -> dict[str, Any]:
    """Dashes and markers that tell apart twenty lines of one colour."""
    return {"linestyle": _DASHES[index % len(_DASHES)], "marker": _MARKERS[index % len(_MARKERS)]}


def mark_terms(axes: Axes, trade: Trade) -> None:
    """On a picture of the spot against time: the strike, and the dates of cash dividends."""
    mark_strike(axes, strike_of(trade))
    dates = [time for time, _ in trade.model.cash_dividends() if time <= trade.contract.expiry]
    for index, time in enumerate(dates):
        axes.axvline(time, color="C5", linestyle=":", linewidth=1, label=None if index else "dividend")
    if 0 < len(dates) <= _MOST_DATES:
        labels = [str(trade.date_at(time) or f"{time:.3g}") for time in dates]
        axes.secondary_xaxis("top").set_xticks(dates, labels, fontsize=8, color="C5")


def mark_strike(axes: Axes, strike: float | None) -> None:
    if strike is not None:
        axes.axhline(strike, color="grey", linestyle="--", linewidth=1, label=f"strike {strike:g}")


def strike_of(trade: Trade) -> float | None:
    strikes = (value for name, value in trade.arguments if name in STRIKE_NAMES)
    return next((strike for strike in strikes if isinstance(strike, float) and strike > 0), None)


def surface_axes(place: SubFigure, xs: Any, ys: Any, heights: Any) -> Any:
    """Axes with a surface on them. `heights` has a row for each of the `ys`."""
    axes: Any = place.add_subplot(projection="3d", computed_zorder=False)
    axes.plot_surface(*np.meshgrid(xs, ys), heights, cmap="viridis", edgecolor="white", linewidth=0.2)
    # Seen from its lowest corner, a surface hides none of itself.
    corners = {-135: heights[0, 0], -45: heights[0, -1], 135: heights[-1, 0], 45: heights[-1, -1]}
    axes.view_init(25, min(corners, key=lambda azimuth: np.nan_to_num(corners[azimuth], nan=math.inf)) + 10)
    axes.locator_params(nbins=5)
    axes.set_box_aspect(None, zoom=0.92)
    return axes
