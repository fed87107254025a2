"""Barrier options with a strike of 0: a digital call is then a no-touch or a touch, and a call pays the asset.

They have no shape, since engines take the log of a shape's strike. The method of images needs no such care.
"""

from __future__ import annotations

import attrs

from dslprice.plugin import Binary, Contract, Expr, Function, If, Number, Pays, S, shapes

_UNIT = Number(1.0)


def zero_strike_barrier(contract: Contract) -> shapes.Barrier | None:
    """The shape that the contract would have with a strike of 1, with 0 put back."""
    if not contract.clauses or type(payoff := contract.clauses[-1]) is not Pays:
        return None
    if (amount := _with_unit_strike(payoff.amount)) is None:
        return None
    shape = Contract(contract.expiry, (*contract.clauses[:-1], attrs.evolve(payoff, amount=amount))).shape
    if type(shape) is not shapes.Barrier:
        return None
    return attrs.evolve(shape, option=attrs.evolve(shape.option, strike=0.0))


def _with_unit_strike(amount: Expr) -> Expr | None:
    match amount:
        case If(Binary(operator, spot, Number(0.0)), cash, otherwise) if spot == S:
            return If(Binary(operator, S, _UNIT), cash, otherwise)
        case Function("max", (Binary("-", spot, Number(0.0)), Number(0.0) as floor)) if spot == S:
            return Function("max", (S - _UNIT, floor))
    return None
