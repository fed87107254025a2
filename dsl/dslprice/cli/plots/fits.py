"""A fit's quotes, with their spreads, against the model's smile at each expiry."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from matplotlib.figure import SubFigure
from matplotlib.ticker import PercentFormatter

from dslprice.cli import terminal
from dslprice.cli.plots.canvas import Panel, legend
from dslprice.cli.plots.smiles import MOST_EXPIRIES, grid_for, inches_for
from dslprice.language.semantics.fits import Fit, FittedQuote
from dslprice.reporting.summary.fits import expiry_label


def panel(fit: Fit) -> Panel:
    smiles = list(fit.smiles.values())
    if len(smiles) > MOST_EXPIRIES:
        terminal.say(f"the plot shows only the first {MOST_EXPIRIES} expiries")
    smiles = smiles[:MOST_EXPIRIES]
    title = f"{fit.name} fitted to {fit.file}: implied volatility, with an rmse of {100 * fit.rmse:.3f} points"
    return Panel(title, partial(_by_expiry, smiles), inches=inches_for(len(smiles)))


def _by_expiry(smiles: Sequence[Sequence[FittedQuote]], place: SubFigure) -> None:
    pictures = list(place.subplots(*grid_for(len(smiles)), squeeze=False).flat)
    for axes, smile in zip(pictures, smiles, strict=False):
        strikes = [point.strike for point in smile]
        if spreads := [(point.strike, point.bid, point.ask) for point in smile if point.ask is not None]:
            at, bids, asks = zip(*spreads, strict=True)
            axes.vlines(at, bids, asks, color="C0", alpha=0.45, label="bid to ask")
        axes.plot(strikes, [point.volatility for point in smile], "o", color="C0", ms=2.5, label="quotes")
        style = "-" if len(smile) > 1 else "x"
        axes.plot(strikes, [point.fitted for point in smile], style, color="C1", lw=1.3, label="fitted")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_title(expiry_label(smile[0].expiry), fontsize=10)
    for axes in pictures[len(smiles) :]:
        axes.set_axis_off()
    legend(pictures[0], fontsize=8)
    place.supxlabel("strike", fontsize=10)
