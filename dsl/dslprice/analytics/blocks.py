"""Value a block of trades in arrays, and keep the results as columns. Importing this loads numpy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from time import perf_counter
from typing import Any

import attrs
import numpy as np
from attrs import frozen

from dslprice.analytics.implied import search_options
from dslprice.analytics.implied_volatility import rounded_volatilities
from dslprice.contracts.arrays import Array
from dslprice.language.blocks import BlockValues, Indices, TradeBlock, is_column, picked
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.trade_builder import TradeBuilder, builder_of
from dslprice.models.model import ODD_VOLATILITY
from dslprice.pricing.columns.pricing import price_columns
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import notes_on
from dslprice.pricing.running import family_of
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEKS, Estimate
from dslprice.registry.loading import Registry

_SIDES = ("bid", "ask")
_VALUES = ("value", "value_error", "value_low", "value_high")
_LARGEST_PRICE = 1e250
"""Below this no position's value overflows."""


@frozen(eq=False)
class Figures:
    """One engine's results for some of a block's rows, each of which has all of them."""

    rows: Indices
    engine: str
    seconds: float
    """The mean for a row."""
    columns: Mapping[str, Array]
    """By the names that records give them: `price`, `error`, `delta`, `delta_error`, `solved_sigma_bid` and so on."""
    details: Mapping[str, Any]


def figures_of(example: Trade, values: BlockValues, options: Options, registry: Registry) -> list[Figures]:
    """The results of trades like the example, by engine. A row that is in none of them must be priced by itself."""
    builder = builder_of(example, registry)
    options = attrs.evolve(options, engines=options.engines_for(example))
    own, market = dict(values.own), dict(values.market)
    solved: dict[str, Array] = {}
    if example.unknown is not None:
        solved = _volatilities(builder, values, search_options(example, options), registry)
        del own["price"]
        market["sigma"] = solved["solved_sigma"]
    wanted = np.ones(values.count, bool)
    for column in solved.values():
        wanted &= ~np.isnan(column)
    started = perf_counter()
    out = price_columns(builder, own, market, values.count, options, registry, rows=wanted)
    seconds = (perf_counter() - started) / values.count
    columns = {"price": out.price + 0.0, "error": out.error, **solved}
    for name in GREEKS if options.greeks and out.engines else ():
        columns |= {name: out.greeks[name] + 0.0, f"{name}_error": out.greek_errors[name]}
    is_modest = out.price + out.error < _LARGEST_PRICE
    priced = {engine: np.flatnonzero(mask & is_modest) for engine, mask in out.engines.items()}
    return [
        Figures(rows, engine, seconds, picked(columns, rows), picked(out.details.get(engine, {}), rows))
        for engine, rows in priced.items()
        if len(rows)
    ]


def _volatilities(builder: TradeBuilder, values: BlockValues, options: Options, registry: Registry) -> dict[str, Array]:
    """The answers at the price and at any bid and ask, with their bounds. NaN marks a row that needs a note."""

    def at(prices: Any) -> tuple[Array, Array]:
        own = {**values.own, "price": prices}
        return rounded_volatilities(price_columns(builder, own, values.market, values.count, options, registry))

    sigma, error = at(values.own["price"])
    solved = {"solved_sigma": np.where(sigma < ODD_VOLATILITY, sigma, np.nan), "solved_error": error}
    for side in _SIDES if "bid" in values.quote else ():
        solved[f"solved_sigma_{side}"], solved[f"solved_{side}_error"] = at(values.quote[side])
    return solved


@frozen(eq=False)
class ValuationBlock:
    """The valuations of a block's trades by one engine. None has a problem, a doubt or a note of its own."""

    trades: TradeBlock
    """With the answer in the place of any unknown."""
    figures: Figures
    estimate: Estimate
    """What the estimates share."""

    def __len__(self) -> int:
        return len(self.trades)

    def __getitem__(self, index: int) -> Valuation:
        trade, row = self.trades[index], picked(self.figures.columns, index)
        fields = {"price": row["price"], "error": row["error"], "details": picked(self.figures.details, index)}
        if GREEKS[0] in row:
            fields["greeks"] = {name: row[name] for name in GREEKS}
            fields["greek_errors"] = {name: row[f"{name}_error"] for name in GREEKS}
        estimate = attrs.evolve(self.estimate, **fields)
        solved: dict[str, Any] = {}
        for suffix in ("", "_bid", "_ask"):
            if (sigma := row.get(f"solved_sigma{suffix}")) is not None:
                solved |= {f"solved{suffix}": {"sigma": sigma}, f"solved{suffix}_error": row[f"solved{suffix}_error"]}
        return Valuation(trade, {estimate.engine: estimate}, estimate, notes=notes_on(trade), **solved)

    def units(self) -> Array:
        """Each row's quantity times its multiplier."""
        own = self.trades.values.own
        units: Array = np.ones(len(self)) * own.get("quantity", 1.0) * own.get("multiplier", 1.0)
        return units

    def positions(self, rows: Indices | slice = slice(None)) -> dict[str, Array]:
        """The value of each of these rows' positions, with its bounds. A short one swaps them."""
        units, price, error = self.units()[rows], *(self.figures.columns[name][rows] for name in ("price", "error"))
        ends = units * (price - error), units * (price + error)
        amounts = (units * price, np.abs(units) * error, np.minimum(*ends), np.maximum(*ends))
        return {name: amount + 0.0 for name, amount in zip(_VALUES, amounts, strict=True)}

    def numbers(self) -> dict[str, Array]:
        """The columns of the trades' values, by first name."""
        values = self.trades.values
        return {name: value for name, value in {**values.own, **values.market}.items() if is_column(value)}


def valuation_blocks(block: TradeBlock, found: list[Figures], registry: Registry) -> Iterator[ValuationBlock]:
    """The block's valuations from its figures."""
    for figures in found:
        trades = block.only(figures.rows)
        if block.example.unknown is not None:
            own = {name: value for name, value in trades.values.own.items() if name != "price"}
            market = {**trades.values.market, "sigma": figures.columns["solved_sigma"]}
            trades = attrs.evolve(trades, values=attrs.evolve(trades.values, own=own, market=market))
        engine = registry.engines[figures.engine.lower()]
        shared = Estimate(engine.kind, None, engine=figures.engine, seconds=figures.seconds, family=family_of(engine))
        yield ValuationBlock(trades, figures, shared)
