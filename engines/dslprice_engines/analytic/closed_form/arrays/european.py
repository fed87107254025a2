"""The Black–Scholes formula and its Greeks as kernels whose loops vectorise. The bounds are those of `fast_european`.

A row whose numbers are too extreme for this form gets an error that is not finite.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.numerics.elementary import exp, log, normal_cdf, normal_pdf
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.numerics.rounded import UNIT

GREEKS = ("delta", "gamma", "vega", "theta", "rho")
"""The order of the rows that `greeks` gives."""


class Options(NamedTuple):
    """European options in their markets, volatility aside."""

    side: Array
    spot: Array
    strike: Array
    expiry: Array
    r: Array
    D: Array


@inlined
def present_values(options: Options, i: int) -> tuple[float, float, float, float]:
    """Today's values of the asset and of the strike, their log ratio, and the size of the logs that it sums."""
    spot, strike = options.spot[i], options.strike[i]
    interest, dividends = options.r[i] * options.expiry[i], options.D[i] * options.expiry[i]
    moneyness = log(spot / strike)
    logs = abs(moneyness) + abs(interest) + abs(dividends)
    logs = logs if logs < budget.LARGEST_LOGS else math.nan
    return spot * exp(-dividends), strike * exp(-interest), moneyness + interest - dividends, logs


@inlined
def _deviation(sigma: float, expiry: float) -> float:
    deviation = sigma * math.sqrt(expiry)
    return deviation if deviation >= budget.LEAST_DEVIATION else math.nan


@kernel
def prices(options: Options, sigma: Array) -> tuple[Array, Array]:
    """The prices, and bounds on their rounding."""
    values, errors = np.empty(len(sigma)), np.empty(len(sigma))
    for i in range(len(sigma)):
        side = options.side[i]
        asset, cash, log_ratio, logs = present_values(options, i)
        deviation = _deviation(sigma[i], options.expiry[i])
        d1 = log_ratio / deviation + 0.5 * deviation
        delta = normal_cdf(side * d1)
        asset_leg = asset * delta
        cash_leg = cash * normal_cdf(side * (d1 - deviation))
        in_legs = (asset_leg + cash_leg) * (budget.ARRAY_LEG_ROUNDINGS + budget.ROUNDINGS_PER_LOG * logs)
        density = (delta if delta < 0.5 else 1.0 - delta) * (abs(d1) + 1.0)  # Above φ(d₁), with no exponential.
        in_d = budget.D_ROUNDINGS * asset * density * (abs(d1) + deviation)
        value = side * (asset_leg - cash_leg)
        values[i] = value if value > 0.0 else 0.0
        errors[i] = UNIT * (in_legs + in_d) + budget.UNDERFLOW * (asset + cash)
    return values, errors


@kernel
def greeks(options: Options, sigma: Array) -> tuple[Array, Array]:
    """A row for each of `GREEKS`, and bounds on their rounding."""
    values, errors = np.empty((len(GREEKS), len(sigma))), np.empty((len(GREEKS), len(sigma)))
    asset_legs, cash_legs, densities, shares = _greeks_parts(options, sigma)
    for i in range(len(sigma)):
        side, spot, expiry = options.side[i], options.spot[i], options.expiry[i]
        root = math.sqrt(expiry)
        decay = 0.5 * densities[i] * sigma[i] / root
        earned, paid = options.D[i] * asset_legs[i], options.r[i] * cash_legs[i]
        values[0, i] = side * asset_legs[i] / spot
        values[1, i] = densities[i] / spot / (spot * sigma[i] * root)
        values[2, i] = densities[i] * root
        values[3, i] = side * (earned - paid) - decay
        values[4, i] = side * expiry * cash_legs[i]
        for greek in range(len(GREEKS)):
            size = abs(earned) + abs(paid) + decay if greek == 3 else abs(values[greek, i])
            errors[greek, i] = shares[i] * size + budget.UNDERFLOW
    return values, errors


@inlined
def _greeks_parts(options: Options, sigma: Array) -> tuple[Array, Array, Array, Array]:
    """The asset's leg, the cash's, the asset times the density at d₁, and the relative error of any of them."""
    count = len(sigma)
    asset_legs, cash_legs, densities, shares = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        asset, cash, log_ratio, logs = present_values(options, i)
        deviation = _deviation(sigma[i], options.expiry[i])
        d1 = log_ratio / deviation + 0.5 * deviation
        asset_legs[i] = asset * normal_cdf(options.side[i] * d1)
        cash_legs[i] = cash * normal_cdf(options.side[i] * (d1 - deviation))
        densities[i] = asset * normal_pdf(d1)
        largest_d = abs(d1) + deviation
        in_d = (1 + budget.SHARED_D_ROUNDINGS_PER_LOG * logs) / deviation + budget.SHARED_D_ROUNDINGS * largest_d
        sensitivity = (largest_d if largest_d < budget.LARGEST_D else budget.LARGEST_D) + 1
        shares[i] = UNIT * (budget.ARRAY_GREEK_ROUNDINGS + budget.ROUNDINGS_PER_LOG * logs + sensitivity * in_d)
    return asset_legs, cash_legs, densities, shares
