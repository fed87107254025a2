"""Implied volatilities of calls and puts from the engines' array methods, where those are faster than a search."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from dslprice.analytics.implied import Known, roundest, search_options
from dslprice.contracts import shapes
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.trade_builder import builder_of, with_value
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import price_trades
from dslprice.pricing.running import refusal_of
from dslprice.pricing.selection import candidates
from dslprice.registry.loading import Registry
from dslprice.registry.matching import takes_arrays
from dslprice.timeline.today import as_of_today

if TYPE_CHECKING:
    from dslprice.contracts.arrays import Array
    from dslprice.pricing.columns.results import Columns

_FEWEST_BY_FORMULA = 100
"""A formula needs neither numpy nor numba, and loading them takes about as long as this many searches."""


def solve_in_arrays(trades: Sequence[Trade], options: Options, registry: Registry) -> dict[int, Known]:
    """By position, the trades with `sigma=?` valued at their answers. The rest is left to the general search."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, trade in enumerate(trades):
        if _asks_for_volatility(trade):
            given = tuple(name for name, _ in trade.arguments)
            groups.setdefault((trade.words, given, type(trade.model), trade.engines), []).append(index)
    found: dict[str, dict[int, tuple[float, float]]] = {"price": {}, "bid": {}, "ask": {}}
    for indices in groups.values():
        first = trades[indices[0]]
        one_engine = search_options(first, options)
        asked = [(index, side, price) for index in indices for side, price in _targets(trades[index]).items()]
        if asked and (len(asked) >= _FEWEST_BY_FORMULA or _is_numerical(first, one_engine, registry)):
            alike = [(trades[index], price) for index, _, price in asked]
            for row, answer in _volatilities(alike, one_engine, registry):
                index, side, _ = asked[row]
                found[side][index] = answer
    answers = found["price"]
    filled = [with_value(trades[index], sigma, registry) for index, (sigma, _) in answers.items()]
    valuations = zip(answers.items(), price_trades(filled, options, registry), strict=True)
    valued = {
        index: attrs.evolve(valuation, solved={"sigma": sigma}, solved_error=error)
        for (index, (sigma, error)), valuation in valuations
    }
    bids, asks = found["bid"], found["ask"]
    return {index: Known(valued.get(index), bids.get(index), asks.get(index)) for index in {*valued, *bids, *asks}}


def _targets(trade: Trade) -> dict[str, float]:
    """The prices to solve for: the trade's own, unless it is the middle of a flawed quote, and any bid and ask."""
    quote = trade.quote
    targets = {"price": trade.unknown.price if trade.unknown and not (quote and quote.flaw) else None}
    if quote is not None:
        targets |= {"bid": quote.bid, "ask": quote.ask}
    return {side: price for side, price in targets.items() if price is not None}


def _asks_for_volatility(trade: Trade) -> bool:
    """Whether it is a call or a put with `sigma=?`, all of whose other values are plain numbers."""
    if trade.unknown is None or not trade.unknown.in_model or trade.unknown.parameter.name != "sigma":
        return False
    is_plain = type(trade.contract.shape) in (shapes.European, shapes.American) and trade.definition is None
    return is_plain and all(isinstance(v, float) or v == () for _, v in (*trade.arguments, *trade.market.items()))


def _is_numerical(trade: Trade, options: Options, registry: Registry) -> bool:
    """Whether the first engine that takes the trade has arrays and is no formula, so that it loads numpy anyway."""
    contract, model, _ = as_of_today(trade.contract, trade.model)
    for candidate in candidates(options.engines, registry):
        if refusal_of(candidate.engine, candidate.task(contract, model, options)) is None:
            return candidate.engine.kind != "exact" and takes_arrays(candidate.engine, contract, model)
    return False


def _volatilities(
    asked: Sequence[tuple[Trade, float]], options: Options, registry: Registry
) -> Iterator[tuple[int, tuple[float, float]]]:
    """The rows that are solved, each with its volatility and the bound."""
    from dslprice.pricing.columns.pricing import price_columns

    trades = [trade for trade, _ in asked]
    builder = builder_of(trades[0], registry)
    own = _columns([dict(trade.arguments, price=price) for trade, price in asked])
    market = _columns([trade.market for trade in trades]) | {"sigma": ...}
    out = price_columns(builder, own, market, len(trades), options, registry)
    answers = zip(*(column.tolist() for column in rounded_volatilities(out)), strict=True)
    return ((row, (sigma, error)) for row, (sigma, error) in enumerate(answers) if not math.isnan(sigma))


def rounded_volatilities(out: Columns) -> tuple[Array, Array]:
    """The solved volatilities, rounded as a search's are, and their bounds; NaN in a row that is left to a search."""
    import numpy as np

    sigma, error = out.column(out.solved, "sigma"), out.column(out.solved_errors, "sigma")
    found = sigma > error  # Otherwise it is NaN, or the price is flat down to no volatility, which a search notes.
    answers = np.full_like(sigma, np.nan)
    answers[found] = list(map(roundest, sigma[found].tolist(), error[found].tolist()))
    return answers, error + np.abs(answers - sigma)


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """A column for each number that the rows hold."""
    import numpy as np

    return {name: np.array([row[name] for row in rows]) for name, value in rows[0].items() if isinstance(value, float)}
