"""A barrier at B·e^(−growth·τ). For the asset S·e^(growth·τ), which equals S at expiry, it is flat at B."""

from __future__ import annotations

import copy
from typing import ClassVar

import attrs

from dslprice.plugin import Binary, Contract, Ends, Function, Number, Starts, Variable, shapes
from dslprice_engines.analytic.closed_form.barrier import barrier
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp


@attrs.frozen
class MovingBarrier(shapes.Shape):
    plural: ClassVar[str] = "moving barriers"
    flat: shapes.Barrier
    growth: float


def recognise(contract: Contract) -> MovingBarrier | None:
    if len(contract.clauses) != 2 or not isinstance(watch := contract.clauses[0], Ends | Starts):
        return None
    match watch.level:
        case Binary("*", Number() as level, Function("exp", (Binary("*", Number(rate), Variable("tau")),))):
            flat = Contract(contract.expiry, (attrs.evolve(watch, level=level), contract.clauses[1])).shape
            return MovingBarrier(flat, -rate) if type(flat) is shapes.Barrier else None
    return None


def moving_barrier(shape: MovingBarrier, market: Market) -> Real:
    grown = copy.copy(market)
    grown.spot = market.spot * exp(shape.growth * (shape.flat.option.expiry - market.now))
    grown.D = market.D + shape.growth
    return barrier(shape.flat, grown)
