"""Barrier options that have no shape, but that the method of images prices all the same.

- A barrier at B·e^(−growth·τ) is flat at B for the asset S·e^(growth·τ), which equals S at expiry.
- With a strike of 0, a digital call is a touch or a no-touch, and a call pays the asset. Shapes leave that strike out,
  since other engines take its log.
"""

from __future__ import annotations

import copy
from typing import ClassVar

import attrs

from dslprice.plugin import Binary, Contract, Expr, Function, If, Number, Pays, S, Term, Variable, shapes, timeline_of
from dslprice_engines.analytic.closed_form.barrier import barrier
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import Real, exp

_ONE = Number(1.0)


@attrs.frozen
class MovingBarrier(shapes.Shape):
    """One barrier that grows at the rate `growth`, to meet that of `flat` at expiry."""

    plural: ClassVar[str] = "moving barriers"
    flat: shapes.Barrier
    growth: float


def moving_barrier(shape: MovingBarrier, market: Market) -> Real:
    grown = copy.copy(market)
    grown.spot = market.spot * exp(shape.growth * (shape.flat.option.expiry - market.now))
    grown.D = market.D + shape.growth
    return barrier(shape.flat, grown)


def barrier_variant(contract: Contract) -> shapes.Barrier | MovingBarrier | None:
    """The barrier option that the contract's rules amount to, if any."""
    if contract.terms - {Term.MOVING_LEVEL} not in ({Term.ENDS_ANYTIME}, {Term.STARTS_ANYTIME}):
        return None
    timeline = timeline_of(contract)
    knock_in = Term.STARTS_ANYTIME in contract.terms
    at_expiry = timeline.dated.get(contract.expiry, ())
    payoffs = [rule.amount for rule in at_expiry if rule.target is not None]
    rebates = [rule.amount for rule in (*timeline.barriers, *at_expiry) if rule.target is None]
    levels = {rule.trigger.direction: _exponential(rule.trigger.level) for rule in timeline.barriers if rule.trigger}
    if len(payoffs) != 1 or len(set(rebates)) != 1 or len(levels) != len(timeline.barriers):
        return None
    option, rebate = _option(payoffs[0], contract.expiry), rebates[0]
    finals = {direction: level[0] for direction, level in levels.items() if level and level[0] > 0}
    if option is None or type(rebate) is not Number or len(finals) != len(levels):
        return None
    flat = shapes.Barrier(option, knock_in, finals.get(-1), finals.get(1), rebate.value)
    if Term.MOVING_LEVEL not in contract.terms:
        return flat
    growths = [level[1] for level in levels.values() if level]
    return MovingBarrier(flat, growths[0]) if len(growths) == 1 else None


def _exponential(level: Expr) -> tuple[float, float] | None:
    """B and the growth, if the level is B·e^(−growth·τ)."""
    match level:
        case Number(final):
            return final, 0.0
        case Binary("*", Number(final), Function("exp", (Binary("*", Number(rate), Variable("tau")),))):
            return final, -rate
    return None


def _option(payoff: Expr, expiry: float) -> shapes.European | shapes.Digital | None:
    """The European or digital with this payoff. One struck at 0 is recognised as if struck at 1."""
    at_one = _struck_at_one(payoff)
    option = Contract(expiry, (Pays(payoff if at_one is None else at_one),)).shape
    if not isinstance(option, shapes.European | shapes.Digital):
        return None
    return option if at_one is None else attrs.evolve(option, strike=0.0)


def _struck_at_one(payoff: Expr) -> Expr | None:
    match payoff:
        case If(Binary(operator, spot, Number(0.0)), cash, otherwise) if spot == S:
            return If(Binary(operator, S, _ONE), cash, otherwise)
        case Function("max", (Binary("-", spot, Number(0.0)), Number(0.0) as floor)) if spot == S:
            return Function("max", (S - _ONE, floor))
    return None
