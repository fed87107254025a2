"""The figure that holds the panels, and the look that they share. No window is ever opened."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from dslprice.language.diagnostics import printable

_PANEL_INCHES = (7.2, 4.6)
_TALL = 1.3
_MOST_IN_LEGEND = 12
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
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
    """Users' text, which matplotlib would set as mathematics between two dollar signs."""
    return printable(text).replace("$", r"\$")


def legend(axes: Axes, **settings: Any) -> None:
    if 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
        axes.legend(**settings)
