"""Americans and European installments by the Laplace–Carson transform of the free-boundary problem (Kimura's way).

Value matching and smooth pasting are imposed on p times the transform, at a boundary S*(p) that is taken to be p times
the true boundary's transform. That would be exact only if the boundary stood still. The right to stop then adds one
power of the spot, A(p)·(S/S*)^β, to the contract without that right. Both S* and this premium are inverted on the real
axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dslprice.plugin import BoundaryPoint, Declined, Estimate, HasBlackVolatility, Request, shapes
from dslprice_engines.common.black_scholes import exponents, never_exercised_early
from dslprice_engines.common.sampled_boundary import sample_boundary
from dslprice_engines.numerics.inversion import stehfest
from dslprice_engines.numerics.reals import exprel
from dslprice_engines.transforms import error_budget as budget
from dslprice_engines.transforms.laplace import resolvent

_MOST_ITERATIONS = 200
_NEWTON_TOLERANCE = 2e-16
_LARGEST_EXPONENT = 600.0


class Pasting(NamedTuple):
    """The solution of value matching and smooth pasting at one p: S*, A and β."""

    boundary: float
    amount: float
    power: float

    def premium(self, spot: float) -> float:
        """A·(S/S*)^β. It is continued past the boundary, which moves with p: a kink in p would ruin the inversion."""
        return self.amount * math.exp(min(self.power * math.log(spot / self.boundary), _LARGEST_EXPONENT))


def american(shape: shapes.American, r: float, D: float, variance: float, p: float) -> Pasting:
    """For a put, y = S*/K solves p·y^β + Dβ·y = r(β − 1), with β the rising exponent. A call mirrors it."""
    rising, falling = exponents(p, r, D, variance)
    beta, other = rising, falling
    if shape.side > 0:
        beta, other = 1 - falling, 1 - rising
        r, D = D, r
    y = 1.0
    for _ in range(_MOST_ITERATIONS):  # The left side is convex, so Newton's steps fall steadily to the root.
        step = (p * y**beta + D * beta * y - r * (beta - 1)) / (beta * (p * y ** (beta - 1) + D))
        y -= step
        if y <= 0:
            raise OverflowError
        if step <= _NEWTON_TOLERANCE * y:
            break
    amount = (beta * r / (p + r) - (beta - 1) * D * y / (p + D)) / (beta - other)
    if shape.side > 0:
        return Pasting(shape.strike / y, shape.strike * amount / y, rising)
    return Pasting(shape.strike * y, shape.strike * amount, falling)


def installment(shape: shapes.Installment, r: float, D: float, variance: float, p: float) -> Pasting:
    """The value is pasted to 0 on the side where the option is out of the money, which gives S* in closed form."""
    rising, falling = exponents(p, r, D, variance)
    beta, power = (rising, falling) if shape.side > 0 else (falling, rising)
    boundary = shape.strike * (shape.rate * abs(beta - 1) / (p * shape.strike)) ** (1 / beta)
    return Pasting(boundary, shape.rate / (p + r) * beta / (beta - power), power)


def estimate(
    shape: shapes.American | shapes.Installment, model: HasBlackVolatility, request: Request, sharpness: float
) -> Estimate:
    r, D, sigma = model.constants()
    european = shapes.European(shape.side, shape.strike, shape.expiry)
    held = resolvent.invert(european, model, budget.EUROPEAN_TOLERANCE * model.S, sharpness).value
    if isinstance(shape, shapes.Installment):
        paste = partial(installment, shape, r, D, sigma**2)
        held -= shape.rate * shape.expiry * exprel(-r * shape.expiry)
        stops_above = shape.side < 0
        exercise_value = 0.0
        boundary_at_expiry = shape.strike
    elif never_exercised_early(shape.side, shape.expiry, model):
        never = (BoundaryPoint(0.0, ()), BoundaryPoint(shape.expiry, ())) if request.boundary else None
        return Estimate("approximation", max(held, 0.0), boundary=never)
    else:
        paste = partial(american, shape, r, D, sigma**2)
        stops_above = shape.side > 0
        exercise_value = max(shape.side * (model.S - shape.strike), 0.0)
        ratio = r / D if D > 0 else 1.0
        boundary_at_expiry = shape.strike * (max(ratio, 1.0) if stops_above else min(ratio, 1.0))

    def invert(carson: Callable[[Pasting], float], time_left: float) -> float:
        inverted = stehfest(lambda p: carson(paste(p)) / p, time_left, max(0.0, -r, -D))
        if not inverted.error < budget.LOST_DIGITS * max(shape.strike, inverted.value):
            raise Declined("the inversion loses its digits at these inputs")
        return inverted.value

    def critical_spot(time_left: float) -> float:
        return invert(lambda pasting: pasting.boundary, time_left) if time_left > 0 else boundary_at_expiry

    price = exercise_value
    if (critical_spot(shape.expiry) > model.S) == stops_above:  # The spot is in the continuation region.
        premium = invert(lambda pasting: pasting.premium(model.S), shape.expiry)
        price = max(held + premium, held, exercise_value)
    boundary = sample_boundary(critical_spot, shape.expiry, stops_above) if request.boundary else None
    return Estimate("approximation", price, details={"inversion": "stehfest"}, boundary=boundary)
