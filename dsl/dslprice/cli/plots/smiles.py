"""Volatility smiles: implied volatility against strike, for each expiry."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import PercentFormatter

from dslprice.analytics.grouping import underlying_of
from dslprice.cli import terminal
from dslprice.cli.plots.canvas import Panel, legend, literal
from dslprice.language.semantics.lookup import EXPIRY, STRIKE_NAMES
from dslprice.language.semantics.values import DAYS_A_YEAR
from dslprice.pricing.valuation import Valuation

MOST_EXPIRIES = 23
_SMALL_INCHES = (3.9, 2.9)
_MOST_MARKED_LARGE = 25
_HEADROOM = 0.12
"""The share of the volatilities' range that is left above and below them. A wider bid–ask band runs off the picture."""


class Point(NamedTuple):
    """An implied volatility, with those at the bid and the ask. Each is NaN if there is none."""

    expiry: float
    strike: float
    volatility: float
    bid: float
    ask: float
    words: tuple[str, ...]
    spot: float
    expiry_name: str

    @property
    def is_out_of_the_money(self) -> bool:
        return self.strike < self.spot if "put" in self.words else self.strike >= self.spot


def panels(valuations: Sequence[Valuation]) -> Iterator[Panel]:
    """A panel for each underlying with implied volatilities at several strikes. Sweeps have their own pictures."""
    chains: dict[str | None, list[Point]] = {}
    for valuation in valuations:
        if not valuation.trade.sweep and (quote := _quote(valuation)):
            chains.setdefault(underlying_of(valuation.trade), []).append(quote)
    for underlying, quotes in chains.items():
        found = [quote for quote in quotes if not math.isnan(quote.volatility)]
        if len({quote.strike for quote in found}) < 2:
            continue
        expiries = sorted({quote.expiry for quote in found})
        if len(expiries) > MOST_EXPIRIES:
            terminal.say(f"the plot shows only the first {MOST_EXPIRIES} expiries")
        smiles = [[quote for quote in quotes if quote.expiry == expiry] for expiry in expiries[:MOST_EXPIRIES]]
        title = f"{underlying}: implied volatility" if underlying else "implied volatility"
        if missing := len(quotes) - len(found):
            title += f" ({missing:,} of {len(quotes):,} quotes have none)"
        if len(smiles) == 1:
            yield Panel(title, partial(_alone, smiles[0]))
        else:
            yield Panel(title, partial(_by_expiry, smiles), inches=inches_for(len(smiles) + 1))


def _quote(valuation: Valuation) -> Point | None:
    """The valuation as a point of a smile, if its unknown is the volatility and it has a strike and an expiry."""
    trade, solved = valuation.trade, valuation.solved or {}
    name, arguments = trade.model.volatility, dict(trade.arguments)
    strike = next((arguments[key] for key in STRIKE_NAMES if key in arguments), None)
    is_implied = name in solved or (trade.unknown is not None and trade.unknown.parameter.name == name)
    if not (name and is_implied and isinstance(strike, float) and EXPIRY.name in arguments):
        return None
    expiry = arguments[EXPIRY.name]
    return Point(
        expiry=expiry,
        strike=strike,
        volatility=solved.get(name, math.nan),
        bid=(valuation.solved_bid or {}).get(name, math.nan),
        ask=(valuation.solved_ask or {}).get(name, math.nan),
        words=trade.words,
        spot=trade.model.S,
        expiry_name=_expiry_name(expiry, trade.today),
    )


def _expiry_name(expiry: float, today: datetime.date | None) -> str:
    days = round(expiry * DAYS_A_YEAR)
    return f"T={expiry:.4g}" if today is None else f"{today + datetime.timedelta(days)} ({days}d)"


def grid_for(count: int) -> tuple[int, int]:
    """The rows and columns for so many small pictures."""
    columns = math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def inches_for(count: int) -> tuple[float, float]:
    """The width and height of so many small pictures."""
    rows, columns = grid_for(count)
    return _SMALL_INCHES[0] * columns, _SMALL_INCHES[1] * rows + 0.6


def _alone(quotes: Sequence[Point], place: SubFigure) -> None:
    axes = place.subplots()
    _smile(axes, quotes, _kinds(quotes))
    axes.set(xlabel="strike", ylabel="implied volatility")
    legend(axes)


def _by_expiry(smiles: Sequence[Sequence[Point]], place: SubFigure) -> None:
    """All the smiles together, and then each with its calls and puts."""
    together, *rest = place.subplots(*grid_for(len(smiles) + 1)).flat
    kinds = _kinds(quote for quotes in smiles for quote in quotes)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(smiles)))
    for axes, quotes, colour in zip(rest, smiles, colours, strict=False):
        _smile(axes, quotes, kinds)
        axes.title.set_color(colour * (0.85, 0.85, 0.85, 1))
        line = sorted(quote for quote in _liquid_side(quotes) if not math.isnan(quote.volatility))
        together.plot([q.strike for q in line], [q.volatility for q in line], ".-", color=colour, ms=2, lw=1.1)
    for axes in rest[len(smiles) :]:
        axes.set_axis_off()
    together.set_title("every expiry, in its title's colour", fontsize=10)
    together.yaxis.set_major_formatter(PercentFormatter(1))
    legend(max(rest, key=lambda axes: len(axes.get_legend_handles_labels()[0])), fontsize=8)
    place.supxlabel("strike", fontsize=10)


def _liquid_side(quotes: Sequence[Point]) -> list[Point]:
    """One quote for each strike: of a call and a put, the one that is out of the money."""
    ranked = sorted(quotes, key=lambda quote: quote.is_out_of_the_money)
    return list({quote.strike: quote for quote in ranked}.values())


def _kinds(quotes: Iterable[Point]) -> list[tuple[str, ...]]:
    """The trades' words, calls first. Each has one colour throughout."""
    return sorted({quote.words for quote in quotes}, key=lambda words: ("put" in words, words))


def _smile(axes: Axes, quotes: Sequence[Point], kinds: list[tuple[str, ...]]) -> None:
    """One expiry: a line for each kind of trade, which breaks at a quote with no volatility, and its bid–ask band."""
    volatilities = [quote.volatility for quote in quotes if not math.isnan(quote.volatility)]
    for index, words in enumerate(kinds):
        if not (line := sorted(quote for quote in quotes if quote.words == words)):
            continue
        strikes, colour, label = [quote.strike for quote in line], f"C{index}", literal(" ".join(words))
        style = "v--" if "put" in words else "o-"
        size = 4.5 if len(line) <= _MOST_MARKED_LARGE else 2.2
        axes.plot(strikes, [quote.volatility for quote in line], style, color=colour, ms=size, lw=1.1, label=label)
        if any(not math.isnan(quote.ask) for quote in line):
            # A bid below the least possible price has no volatility, and bounds the true one only by zero.
            bids, asks = np.nan_to_num([quote.bid for quote in line]), [quote.ask for quote in line]
            axes.fill_between(strikes, bids, asks, color=colour, alpha=0.18, lw=0, label=f"{label}: bid to ask")
    if len({quote.spot for quote in quotes}) == 1:
        axes.axvline(quotes[0].spot, color="grey", linestyle=":", linewidth=1, label="spot")
    low, high = min(volatilities), max(volatilities)
    room = _HEADROOM * max(high - low, high / 5) or _HEADROOM
    axes.set_ylim(max(low - room, 0), high + room)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(quotes[0].expiry_name, fontsize=10)
