"""`laplace`: transform the price in the time to expiry, solve what is left in closed form, and invert numerically.

The transform is exact for Europeans, digitals and single barriers (`resolvent`), and for the continuous fixed-strike
Asian (`geman_yor`), so those get a bound. A free boundary has to be held still while it is transformed (`carson`),
which makes Americans and installments approximations, however well they are inverted.
"""

from __future__ import annotations

import math

from dslprice.plugin import Contract, Declined, Engine, Estimate, HasBlackVolatility, Kind, Model, Request, shapes
from dslprice_engines.common.black_scholes import has_two_boundaries, without_foreign_vega
from dslprice_engines.transforms import error_budget as budget

_FREE_BOUNDARY = (shapes.American, shapes.Installment)


class Laplace(Engine):
    """The engine of the Laplace and Laplace–Carson transforms."""

    name = "laplace"
    method = "transform in time, inverted numerically"
    models = (HasBlackVolatility,)
    shapes = (shapes.European, shapes.Digital, shapes.Barrier, shapes.Asian, *_FREE_BOUNDARY)
    cost = 5e-3

    def kind_for(self, contract: Contract, model: Model) -> Kind:
        return "approximation" if isinstance(contract.shape, _FREE_BOUNDARY) else "numerical"

    def decline(self, contract: Contract, model: HasBlackVolatility, request: Request) -> str | None:
        shape = contract.shape
        if type(shape) is shapes.Barrier and shape.lower and shape.upper:
            return "prices single barriers only, not double ones"
        if type(shape) is shapes.Asian and (reason := _not_geman_yor(shape)):
            return reason
        if sharpness(contract, model) > budget.GREATEST_SHARPNESS:
            return "the volatility is too low for the inversion to resolve the price"
        if has_two_boundaries(shape, model):
            return "this option has two stopping boundaries, and the Laplace–Carson transform follows one"
        return None

    def price(self, contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
        try:
            return without_foreign_vega(_estimate(contract.shape, model, request, sharpness(contract, model)), model)
        except (OverflowError, ZeroDivisionError):
            raise Declined("the transform leaves the range of floating-point numbers at these inputs") from None


def _estimate(shape: shapes.Shape | None, model: HasBlackVolatility, request: Request, sharpness: float) -> Estimate:
    if isinstance(shape, _FREE_BOUNDARY):
        from dslprice_engines.transforms.laplace import carson

        return carson.estimate(shape, model, request, sharpness)
    if isinstance(shape, shapes.Asian):
        from dslprice_engines.transforms.laplace import geman_yor

        return geman_yor.estimate(shape, model, request, sharpness)
    from dslprice_engines.transforms.laplace import resolvent

    assert isinstance(shape, resolvent.Shape)
    return resolvent.estimate(shape, model, request, sharpness)


def sharpness(contract: Contract, model: HasBlackVolatility) -> float:
    """The expiry over the shortest time in which the price, as a function of the expiry, can turn or jump."""
    r, D, sigma = model.constants()
    deviation = sigma * math.sqrt(contract.expiry)
    if deviation < 1e-100:
        return math.inf
    if type(contract.shape) is shapes.Asian:  # The sum of the spots crosses its strike even with no drift.
        return (math.sqrt(3) + max(r - D, 0.0) * contract.expiry) / deviation
    return abs(r - D) * contract.expiry / deviation + 0.5 * deviation


def _not_geman_yor(shape: shapes.Asian) -> str | None:
    """Why the transform does not fit this Asian, if it does not."""
    average = shape.average
    if average.times is not None or average.start or shape.spot_weight:
        return "prices an Asian only with a fixed strike and a continuous average that has begun"
    if shape.strike * average.total_weight(shape.expiry) <= average.weight * (average.so_far or 0.0):
        return "the average so far already decides the exercise, which leaves nothing to invert; use closed-form"
    return None
