"""Value a batch of trades in this process: what each core or cluster worker runs."""

from __future__ import annotations

from collections.abc import Sequence

from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import price_trades
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry


def value_trades(trades: Sequence[Trade], options: Options, registry: Registry) -> list[Valuation]:
    """One valuation for each trade, in order, with any unknown solved for. Nothing in a trade raises from here."""
    known = [trade for trade in trades if trade.unknown is None]
    valuations = price_trades(known, options, registry)
    if len(known) == len(trades):
        return valuations
    from dslprice.analytics.implied import solve
    from dslprice.analytics.implied_volatility import solve_in_arrays

    solved = solve_in_arrays(trades, options, registry)
    priced = iter(valuations)
    return [
        solve(trade, trade.unknown, options, registry, solved.get(index)) if trade.unknown else next(priced)
        for index, trade in enumerate(trades)
    ]
