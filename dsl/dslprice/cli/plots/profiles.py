"""The value, the stop amount and their difference against the spot, at several times."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import matplotlib
import numpy as np
from matplotlib.figure import SubFigure

from dslprice.cli.invocation import Pricer
from dslprice.cli.plots.canvas import legend, strike_of
from dslprice.language.semantics.trade import EngineChoice, Trade
from dslprice.models.assets import for_each_asset
from dslprice.models.spellings import standard_form
from dslprice.pricing.options import Options
from dslprice.pricing.scale import scale_of
from dslprice.pricing.selection import answers
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import Profile
from dslprice.registry.loading import Registry

_SPOTS = 25
_TIMES = 5
_SHARES = tuple(percent / 100 for percent in range(50, 141, 5))
_VISIBLE = 1e-3
"""As a share of the spot, an error that no picture shows."""


def profiles_of(valuation: Valuation, options: Options, registry: Registry, pricer: Pricer) -> tuple[Profile, ...]:
    """The value against the spot: from the engines that priced; else from a grid; else by pricing at other spots."""
    trade = valuation.trade
    if having := [estimate for estimate in valuation.estimates.values() if estimate.profiles]:
        return _few(min(having, key=lambda e: (e.error is None, len(e.profiles) < 2, e.error or 0.0)).profiles)
    if (solved := on_a_grid(trade, options, registry, pricer)) and solved.best:
        return _few(solved.best.profiles)
    spots = np.linspace(*window(trade), _SPOTS).tolist()
    model = standard_form(trade.model)
    moved = [attrs.evolve(valuation.trade, model=attrs.evolve(model, S=spot)) for spot in spots]
    prices = [v.price for v in pricer(moved, Options(options.engines, _VISIBLE * trade.model.S, options.seed))]
    return (Profile(0.0, tuple(spots), tuple(math.nan if price is None else price for price in prices)),)


def on_a_grid(
    trade: Trade, options: Options, registry: Registry, pricer: Pricer, boundary: bool = False
) -> Valuation | None:
    """The trade as valued by the first general numerical engine that gives profiles."""
    trade = attrs.evolve(trade, engines=())
    for label, refusal in answers(trade, Options(), registry):
        engine = registry.engines[label.lower()]
        if refusal is None and engine.shapes is None and engine.kind == "numerical":
            wishes = Options((EngineChoice(label),), options.tol, options.seed, boundary=boundary, profiles=True)
            if (valuation := pricer([trade], wishes)[0]).best is not None and valuation.best.profiles:
                return valuation
    return None


def _few(profiles: tuple[Profile, ...]) -> tuple[Profile, ...]:
    """At most `_TIMES` of them, evenly spread, with the first and the last."""
    places = np.linspace(0, len(profiles) - 1, min(len(profiles), _TIMES))
    return tuple(profiles[round(place)] for place in places)


def against_all_spots(valuation: Valuation, options: Options, pricer: Pricer, place: SubFigure) -> None:
    """Draw the value of a trade on several assets as all their spots move in proportion."""
    trade = valuation.trade

    def moved(share: float) -> Trade:
        return attrs.evolve(trade, model=for_each_asset(trade.model, lambda a: attrs.evolve(a, S=share * a.S)))

    wishes = Options(options.engines, _VISIBLE * scale_of(trade.contract, trade.model), options.seed)
    prices = [math.nan if v.price is None else v.price for v in pricer(list(map(moved, _SHARES)), wishes)]
    axes = place.subplots()
    axes.plot(_SHARES, prices, label="value")
    axes.plot([1.0], [valuation.price or 0.0], "o", color="crimson", markersize=5, label="today's price")
    axes.set(xlabel="every spot, as a share of today's", ylabel="value")
    legend(axes)


def window(trade: Trade) -> tuple[float, float]:
    """The spots that are likely by expiry, and the strike."""
    spread = (trade.model.volatility_level() or 0.2) * math.sqrt(min(trade.contract.expiry, 10.0))
    factor = math.exp(2.5 * min(max(spread, 0.02), 0.35))
    marks = [trade.model.S, strike_of(trade) or trade.model.S]
    return min(marks) / factor, max(marks) * factor


def against_spot(valuation: Valuation, profiles: Sequence[Profile], place: SubFigure) -> None:
    """Draw the profiles and, below them, each one's excess over its stop amount."""
    stops = any(profile.stop for profile in profiles)
    heights = [2, 1] if stops else [2]
    above, *below = place.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights).flat
    low, high = window(valuation.trade)
    colours = matplotlib.colormaps["viridis"](np.linspace(0.05, 0.8, len(profiles)))
    for profile, colour in zip(profiles, colours, strict=True):
        spots, values = np.array(profile.spots), np.array(profile.values)
        seen = (spots >= low) & (spots <= high)
        if seen.sum() < 5:
            seen[:] = True
        above.plot(spots[seen], values[seen], color=colour, label=f"value at t = {profile.t:.3g}")
        if profile.stop:
            stop = np.array(profile.stop)[seen]
            above.plot(spots[seen], stop, "--", color=colour, linewidth=1)
            below[0].plot(spots[seen], values[seen] - stop, color=colour)
    if stops:
        above.plot([], [], "--", color="grey", linewidth=1, label="stop amount")
        below[0].set_ylabel("value − stop amount")
    above.plot(valuation.trade.model.S, valuation.price, "o", color="crimson", markersize=5, label="today's price")
    above.set_ylabel("value")
    (above, *below)[-1].set_xlabel("spot")
    legend(above)
