"""Exact transforms of Europeans, digitals and single barriers.

Transformed in the time to expiry, the Black–Scholes equation is ½σ²S²U″ + (r − D)SU′ − (r + p)U = −payoff, whose free
solutions are two powers of S. One of them is also the transform of the time at which a barrier is first hit.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

from dslprice.plugin import GBM, Estimate, Request, shapes
from dslprice_engines.common.black_scholes import exponents
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.inversion import Inverted, euler, pointwise
from dslprice_engines.numerics.reals import Real, exp, log_ratio
from dslprice_engines.transforms.laplace.results import bounded


def transform(shape: shapes.European | shapes.Digital | shapes.Barrier, p: Real, market: Market) -> Real:
    rising, falling = exponents(p, market)
    option = shape.option if isinstance(shape, shapes.Barrier) else shape

    def plain(spot: Real) -> Real:
        above = spot > option.strike
        power = falling if above else rising
        from_strike = 2 * exp(power * log_ratio(spot, option.strike)) / (market.variance * (rising - falling) * power)
        in_the_money = above == (option.side > 0)
        if isinstance(option, shapes.Digital):
            return option.cash * (option.side * from_strike + in_the_money / (p + market.r))
        forward = spot / (p + market.D) - option.strike / (p + market.r)
        # At a high volatility the rising power is close to 1, so its distance from 1 comes from the roots' product.
        less_one = falling - 1 if above else 2 * (p + market.D) / (market.variance * (1 - falling))
        return option.strike * from_strike / less_one + in_the_money * option.side * forward

    if not isinstance(shape, shapes.Barrier):
        return plain(market.spot)
    level = shape.lower or shape.upper
    hit = exp((falling if shape.lower else rising) * log_ratio(market.spot, level))
    if shape.knock_in:
        return hit * plain(level) + shape.rebate * (1 - hit) / (p + market.r)
    return plain(market.spot) - hit * plain(level) + shape.rebate * hit / p


def invert(shape: Any, model: GBM, tol: float, sharpness: float) -> Inverted:
    market = Market(model)
    expiry, size, growth = _scales(shape, model)
    return euler(pointwise(lambda p: transform(shape, p, market), size), expiry, size, tol, growth, sharpness)


def estimate(shape: Any, model: GBM, request: Request, sharpness: float) -> Estimate:
    inverted = invert(shape, model, request.tol, sharpness)
    greeks = _greeks(shape, model, request.tol, sharpness) if request.greeks else {}
    expiry, size, growth = _scales(shape, model)
    return bounded(inverted, size * math.exp(growth * expiry), request, greeks)


def _greeks(shape: Any, model: GBM, tol: float, sharpness: float) -> dict[str, Inverted]:
    """Each is the inverse of the transform's own derivative. Time's is −p times it, less a constant that sums to 0."""
    market = Market(model, greeks=True)
    expiry, size, growth = _scales(shape, model)
    reach = min(model.constants()[2] * math.sqrt(expiry), 1.0) / (1 + sharpness)
    units = {
        "delta": model.S * reach,
        "gamma": (model.S * reach) ** 2,
        "vega": reach / math.sqrt(expiry),
        "rho": reach / expiry,
    }

    @cache
    def at(p: complex) -> dict[str, complex]:
        dual = transform(shape, p, market)
        return dual.greeks() | {"theta": -p * dual.value}

    def inverse(name: str, unit: float) -> Inverted:
        derivative = pointwise(lambda p: at(p)[name], size / unit)
        return euler(derivative, expiry, size / unit, tol / unit, growth, sharpness)

    return {name: inverse(name, unit) for name, unit in (units | {"theta": expiry / 16}).items()}


def _scales(shape: Any, model: GBM) -> tuple[float, float, float]:
    """The expiry, the most that can be paid, and the fastest that a negative rate can make it grow."""
    option = getattr(shape, "option", shape)
    r, D, _ = model.constants()
    growth = max(0.0, -r, -D)
    payoff = abs(option.cash) if isinstance(option, shapes.Digital) else model.S if option.side > 0 else option.strike
    size = (payoff + abs(getattr(shape, "rebate", 0.0))) or 1.0
    return option.expiry, size, growth
