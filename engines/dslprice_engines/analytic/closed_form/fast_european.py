"""The Black–Scholes formula on plain floats, with its rounding bounded in advance.

It gives what `european.european` gives at constant parameters. It spares one European from the command the 4 ms that
the other formulas take to import, and a single trade half of its time.
"""

from __future__ import annotations

import math

from dslprice.plugin import Estimate, HasBlackVolatility, shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.numerics.reals import ROOT_HALF, ROOT_TWO_PI
from dslprice_engines.numerics.rounded import UNIT


def fast_european(option: shapes.European, model: HasBlackVolatility, greeks: bool) -> Estimate | None:
    """The price and perhaps the Greeks, or `None` where the numbers are too extreme for this form."""
    spot, side, expiry = model.S, option.side, option.expiry
    r, D, sigma = model.constants()
    interest, dividends = r * expiry, D * expiry
    deviation = sigma * math.sqrt(expiry)
    if deviation < budget.LEAST_DEVIATION or not 1e-300 < spot / option.strike < 1e300:
        return None
    asset, cash = spot * math.exp(-dividends), option.strike * math.exp(-interest)
    moneyness = math.log(spot / option.strike)
    d1 = (moneyness + interest - dividends) / deviation + 0.5 * deviation
    asset_leg = 0.5 * asset * math.erfc(-side * d1 * ROOT_HALF)
    cash_leg = 0.5 * cash * math.erfc(-side * (d1 - deviation) * ROOT_HALF)
    density = asset * math.exp(-0.5 * d1 * d1) / ROOT_TWO_PI

    logs = abs(moneyness) + abs(interest) + abs(dividends)
    largest_d = abs(d1) + deviation
    in_legs = (asset_leg + cash_leg) * (budget.LEG_ROUNDINGS + budget.ROUNDINGS_PER_LOG * logs)
    error = UNIT * (in_legs + budget.D_ROUNDINGS * density * largest_d) + budget.UNDERFLOW * (asset + cash)
    if not math.isfinite(error):
        return None
    price = max(0.0, side * (asset_leg - cash_leg))
    if not greeks:
        return Estimate("exact", price, error, {"formula": "european"})

    terms = {
        "delta": (side * asset_leg / spot,),
        "gamma": (density / spot / spot / deviation,),
        "vega": (density * math.sqrt(expiry),),
        "theta": (-0.5 * density * deviation / expiry, side * D * asset_leg, -side * r * cash_leg),
        "rho": (side * expiry * cash_leg,),
    }
    # No tail or density moves by more than |d| + 1 times the error in d, as a share of itself.
    in_d = (1 + budget.SHARED_D_ROUNDINGS_PER_LOG * logs) / deviation + budget.SHARED_D_ROUNDINGS * largest_d
    sensitivity = min(largest_d, budget.LARGEST_D) + 1
    relative_error = UNIT * (budget.GREEK_ROUNDINGS + budget.ROUNDINGS_PER_LOG * logs + sensitivity * in_d)
    values = {name: sum(parts) + 0.0 for name, parts in terms.items()}
    errors = {name: relative_error * sum(map(abs, parts)) + budget.UNDERFLOW for name, parts in terms.items()}
    return Estimate("exact", price, error, {"formula": "european"}, greeks=values, greek_errors=errors)
