"""The European at constant parameters on bare floats, with its rounding bounded by hand: large books live here.

It is `european.european` over again, some twenty times sooner.
"""

from __future__ import annotations

import math

from dslprice.plugin import GBM, Estimate, shapes
from dslprice_engines.numerics.reals import ROOT_TWO_PI
from dslprice_engines.numerics.rounded import UNIT

_ROOT_HALF = math.sqrt(0.5)


def quick_european(option: shapes.European, model: GBM, greeks: bool) -> Estimate | None:
    """`None` where the numbers are too extreme for this form."""
    spot, side, expiry = model.S, option.side, option.expiry
    r, D, sigma = model.constants()
    interest, dividends, deviation = r * expiry, D * expiry, sigma * math.sqrt(expiry)
    if deviation < 1e-12 or not 1e-300 < spot / option.strike < 1e300:
        return None
    asset, cash = spot * math.exp(-dividends), option.strike * math.exp(-interest)
    moneyness = math.log(spot / option.strike)
    d1 = (moneyness + interest - dividends) / deviation + 0.5 * deviation
    received = 0.5 * asset * math.erfc(-side * d1 * _ROOT_HALF)
    paid = 0.5 * cash * math.erfc(-side * (d1 - deviation) * _ROOT_HALF)
    density = asset * math.exp(-0.5 * d1 * d1) / ROOT_TWO_PI
    # An error that d1 and d2 share moves both legs alike, so only each one's own rounding counts, through the density.
    logs, reach = abs(moneyness) + abs(interest) + abs(dividends), abs(d1) + deviation
    error = UNIT * ((received + paid) * (12 + 3 * logs) + 8 * density * reach) + 1e-300 * (asset + cash)
    if not math.isfinite(error):
        return None
    price = max(0.0, side * (received - paid))
    if not greeks:
        return Estimate("exact", price, error, {"formula": "european"})
    terms = {
        "delta": (side * received / spot,),
        "gamma": (density / spot / spot / deviation,),
        "vega": (density * math.sqrt(expiry),),
        "theta": (-0.5 * density * deviation / expiry, side * D * received, -side * r * paid),
        "rho": (side * expiry * paid,),
    }
    # Here the shared error does count. No tail or density moves by more than (|d| + 1) times it, as a share of itself.
    share = UNIT * (16 + 3 * logs + (min(reach, 40.0) + 1) * ((1 + 4 * logs) / deviation + 6 * reach))
    values = {name: sum(parts) + 0.0 for name, parts in terms.items()}
    errors = {name: share * sum(map(abs, parts)) + 1e-300 for name, parts in terms.items()}
    return Estimate("exact", price, error, {"formula": "european"}, greeks=values, greek_errors=errors)
