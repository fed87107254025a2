"""Take the early exercise premium out of American quotes.

A quote's American implied volatility is found under Black–Scholes, with the model's cash dividends and its zero rates
to the expiry. The European price at that volatility then stands for the quote.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from dslprice.analytics.fitting.vanillas import Black, Vanillas, builder_for
from dslprice.analytics.valuing import value_trades
from dslprice.contracts.arrays import Array
from dslprice.models.gbm import GBM
from dslprice.models.model import Model
from dslprice.pricing.columns.pricing import price_columns
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import price_trades
from dslprice.registry.loading import Registry

_TOLERANCE = 1e-5
"""As a share of the spot, for the quotes that need a grid. It is a fifth of a cent on a share at 200."""


def european_prices(options: Vanillas, prices: Array, model: Model, registry: Registry) -> Array:
    """The European prices of options with these American ones; NaN where no volatility gives the price."""
    first_dividend = min((time for time, cash in model.cash_dividends() if cash), default=np.inf)
    in_arrays = options.expiry < first_dividend
    rates = options.zero_rates(model)
    own = {"E": options.strike, "T": options.expiry, "price": prices}
    market = rates | {"S": model.S, "sigma": ...}
    builder = builder_for(GBM, registry, "american", "call")
    found = price_columns(builder, own, market, len(options), Options(), registry, options.side, in_arrays)
    european = Black(options, model, registry).prices(found.column(found.solved, "sigma"))
    european[np.isnan(found.solved["sigma"])] = np.nan
    for row in np.flatnonzero(found.left | ~in_arrays).tolist():
        lognormal = GBM(model.S, float(rates["r"][row]), float(rates["D"][row]), 0.2, model.cash_dividends())
        european[row] = _by_search(options[[row]], float(prices[row]), lognormal, registry)
    return european


def _by_search(option: Vanillas, price: float, model: GBM, registry: Registry) -> float | None:
    options = Options(tol=_TOLERANCE * model.S)
    unknown: Any = ...
    american = option.trades(attrs.evolve(model, sigma=unknown), registry, "american", price=price)
    if (solved := value_trades(american, options, registry)[0].solved) is None:
        return None
    return price_trades(option.trades(attrs.evolve(model, sigma=solved["sigma"]), registry), options, registry)[0].price
