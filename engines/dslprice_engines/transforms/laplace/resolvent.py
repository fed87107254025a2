"""Exact transforms of Europeans, digitals and single barriers.

Transformed in the time to expiry, the Black–Scholes equation is ½σ²S²U″ + (r − D)SU′ − (r + p)U = −payoff, whose free
solutions are two powers of S. One of them is also the transform of the time at which a barrier is first hit.
"""

from __future__ import annotations

import math
from functools import cache
from typing import cast

from dslprice.plugin import Estimate, HasBlackVolatility, Request, shapes
from dslprice_engines.common.black_scholes import exponents
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.autodiff import Dual
from dslprice_engines.numerics.inversion import Inverted, euler, pointwise
from dslprice_engines.numerics.reals import Real, continued, exp, log_ratio
from dslprice_engines.transforms import error_budget as budget
from dslprice_engines.transforms.laplace.estimates import estimate_from

Shape = shapes.European | shapes.Digital | shapes.Barrier


def transform(shape: Shape, p: Real, market: Market) -> Real:
    """The Laplace transform of the price in the time to expiry, at p."""
    r, D, variance = market.r, market.D, market.variance
    rising, falling = exponents(p, r, D, variance)
    option = shape.option if isinstance(shape, shapes.Barrier) else shape

    def without_barrier(spot: Real) -> Real:
        """A free solution that decays away from the strike, plus in the money the transform of the payoff's forward."""
        above = spot > option.strike
        power = falling if above else rising
        free = 2 * exp(power * log_ratio(spot, option.strike)) / (variance * (rising - falling) * power)
        in_the_money = above == (option.side > 0)
        if isinstance(option, shapes.Digital):
            return option.cash * (option.side * free + (1 / (p + r) if in_the_money else 0.0))
        # At a high volatility the rising power is close to 1, so its distance from 1 comes from the roots' product.
        less_one = falling - 1 if above else 2 * (p + D) / (variance * (1 - falling))
        forward = option.side * (spot / (p + D) - option.strike / (p + r)) if in_the_money else 0.0
        return option.strike * free / less_one + forward

    if not isinstance(shape, shapes.Barrier):
        return without_barrier(market.spot)
    level = shape.lower or shape.upper
    assert level is not None
    first_passage = exp((falling if shape.lower else rising) * log_ratio(market.spot, level))
    knocked_in = first_passage * without_barrier(level)
    if shape.knock_in:
        return knocked_in + shape.rebate * (1 - first_passage) / (p + r)
    return without_barrier(market.spot) - knocked_in + shape.rebate * first_passage / p


def invert(shape: Shape, model: HasBlackVolatility, tol: float, sharpness: float) -> Inverted:
    """The price, by Euler inversion of its transform."""
    market = Market(model)
    expiry, size, growth = _scales(shape, model)
    samples = pointwise(continued(lambda p: transform(shape, p, market)), size)
    return euler(samples, expiry, size, tol, growth=growth, sharpness=sharpness)


def estimate(shape: Shape, model: HasBlackVolatility, request: Request, sharpness: float) -> Estimate:
    inverted = invert(shape, model, request.tol, sharpness)
    greeks = _greeks(shape, model, request.tol, sharpness) if request.greeks else {}
    expiry, size, growth = _scales(shape, model)
    return estimate_from(inverted, size * math.exp(growth * expiry), request, greeks)


def _greeks(shape: Shape, model: HasBlackVolatility, tol: float, sharpness: float) -> dict[str, Inverted]:
    """Each is the inverse of the transform's own derivative. Time's is −p times it, less a constant that sums to 0."""
    market = Market(model, greeks=True)
    expiry, size, growth = _scales(shape, model)
    _, _, sigma = model.constants()
    # How far the log spot, and then each Greek's own variable, must move to change the price by its whole size.
    width = min(sigma * math.sqrt(expiry), 1.0) / (1 + sharpness)
    units = {
        "delta": model.S * width,
        "gamma": (model.S * width) ** 2,
        "vega": width / math.sqrt(expiry),
        "rho": width / expiry,
        "theta": expiry / budget.THETA_SCALE,
    }

    @cache
    def derivatives(p: Real) -> dict[str, Real]:
        dual = cast(Dual, transform(shape, p, market))
        return dual.greeks() | {"theta": -p * dual.value}

    def inverse(name: str, unit: float) -> Inverted:
        samples = pointwise(continued(lambda p: derivatives(p)[name]), size / unit)
        return euler(samples, expiry, size / unit, tol / unit, growth=growth, sharpness=sharpness)

    return {name: inverse(name, unit) for name, unit in units.items()}


def _scales(shape: Shape, model: HasBlackVolatility) -> tuple[float, float, float]:
    """The expiry, the most that can be paid, and the fastest that a negative rate can make it grow."""
    option, rebate = (shape.option, shape.rebate) if isinstance(shape, shapes.Barrier) else (shape, 0.0)
    received = model.S if option.side > 0 else option.strike
    payoff = abs(option.cash) if isinstance(option, shapes.Digital) else received
    r, D, _ = model.constants()
    return option.expiry, (payoff + abs(rebate)) or 1.0, max(0.0, -r, -D)
