"""Americans and European installments by the Laplace–Carson transform of the free-boundary problem (Kimura's way).

Value matching and smooth pasting are imposed on p times the transform, at a boundary S*(p) that is taken to be p times
the true boundary's transform. That would be exact only if the boundary stood still. The right to stop then adds one
power of the spot, A(p)·(S/S*)^β, to the contract without that right. Both S* and this premium are inverted on the real
axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from dslprice.plugin import GBM, BoundaryPoint, Declined, Estimate, Request, shapes
from dslprice_engines.common.black_scholes import exponents, waiting_always_pays
from dslprice_engines.common.market import Market
from dslprice_engines.common.sampled_boundary import sample_boundary
from dslprice_engines.numerics.inversion import stehfest
from dslprice_engines.numerics.reals import exprel
from dslprice_engines.transforms.laplace import resolvent

_LOST = 0.01
"""An inversion that wavers by this share of the strike, or of itself, says nothing."""


class Pasting(NamedTuple):
    """The solution at one p."""

    boundary: float
    amount: float
    power: float

    def premium(self, spot: float) -> float:
        """Continued past the boundary, which moves with p: a kink in p would ruin the inversion."""
        return self.amount * math.exp(min(self.power * math.log(spot / self.boundary), 600.0))


def american(shape: shapes.American, p: float, market: Market) -> Pasting:
    """For a put, y = S*/K solves p·y^β + Dβ·y = r(β − 1), with β the rising exponent. A call mirrors it."""
    rising, falling = exponents(p, market)
    beta, other, r, D = (rising, falling, market.r, market.D)
    if shape.side > 0:
        beta, other, r, D = (1 - falling, 1 - rising, market.D, market.r)
    y = 1.0
    for _ in range(200):  # The left side is convex, so Newton's steps fall steadily to the root.
        step = (p * y**beta + D * beta * y - r * (beta - 1)) / (beta * (p * y ** (beta - 1) + D))
        y -= step
        if y <= 0:
            raise OverflowError
        if step <= 2e-16 * y:
            break
    amount = (beta * r / (p + r) - (beta - 1) * D * y / (p + D)) / (beta - other)
    if shape.side > 0:
        return Pasting(shape.strike / y, shape.strike * amount / y, rising)
    return Pasting(shape.strike * y, shape.strike * amount, falling)


def installment(shape: shapes.Installment, p: float, market: Market) -> Pasting:
    """Pasted to 0 on the side where the option is out of the money, which gives S* in closed form."""
    rising, falling = exponents(p, market)
    beta, power = (rising, falling) if shape.side > 0 else (falling, rising)
    boundary = shape.strike * (shape.rate * abs(beta - 1) / (p * shape.strike)) ** (1 / beta)
    return Pasting(boundary, shape.rate / (p + market.r) * beta / (beta - power), power)


def estimate(shape: Any, model: GBM, request: Request, sharpness: float) -> Estimate:
    market, is_american = Market(model), type(shape) is shapes.American
    option = shapes.European(shape.side, shape.strike, shape.expiry)
    held = resolvent.invert(option, model, 1e-9 * model.S, sharpness).value
    if is_american and waiting_always_pays(shape.side, shape.expiry, model):
        never = (BoundaryPoint(0.0, ()), BoundaryPoint(shape.expiry, ())) if request.boundary else None
        return Estimate("approximation", max(held, 0.0), boundary=never)
    paste: Any = american if is_american else installment
    above = (shape.side > 0) == is_american
    stop = max(shape.side * (model.S - shape.strike), 0.0) if is_american else 0.0
    if not is_american:
        held -= shape.rate * shape.expiry * exprel(-market.r * shape.expiry)

    def invert(carson: Callable[[Pasting], float], time_left: float) -> float:
        inverted = stehfest(lambda p: carson(paste(shape, p, market)) / p, time_left, max(0.0, -market.r, -market.D))
        if not inverted.error < _LOST * max(shape.strike, inverted.value):
            raise Declined("the inversion loses its digits at these inputs")
        return inverted.value

    def edge(time_left: float) -> float:
        if time_left > 0:
            return invert(lambda pasting: pasting.boundary, time_left)
        pull = market.r / market.D if is_american and market.D > 0 else 1.0
        return shape.strike * (max(pull, 1.0) if above else min(pull, 1.0))

    price = stop
    if (edge(shape.expiry) > model.S) == above:
        price = max(held + invert(lambda pasting: pasting.premium(model.S), shape.expiry), held, stop)
    boundary = sample_boundary(edge, shape.expiry, above) if request.boundary else None
    return Estimate("approximation", price, details={"inversion": "stehfest"}, boundary=boundary)
