"""Recognise the European options on several assets that have a formula, however their payoff is written."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from dslprice.plugin import AssetSpot, Binary, Contract, Expr, Function, Negate, Number, Pays


class Monomial(NamedTuple):
    """A factor above 0, times a power of each spot. It is lognormal if they are: a spot, a strike, a geometric mean."""

    factor: float
    powers: tuple[float, ...]


class Rainbow(NamedTuple):
    """Pays max(side·(X − strike), 0) at expiry, where X is the one leg, or the best or the worst of two."""

    side: int
    legs: tuple[Monomial, ...]
    is_best: bool
    strike: Monomial


def rainbow_of(contract: Contract, count: int) -> Rainbow | None:
    """The option that the contract is, on so many assets, if it is one."""
    match contract.clauses:
        case [Pays(Function("max", [gain, Number(0.0)] | [Number(0.0), gain]), "expiry")]:
            terms = list(_terms(gain, 1))
        case _:
            return None
    if len(terms) != 2 or terms[0][0] == terms[1][0]:
        return None
    for (side, underlying), (_, struck) in (terms, terms[::-1]):
        is_extreme = type(underlying) is Function and underlying.name in ("max", "min")
        legs = [_monomial(leg, count) for leg in (underlying.children if is_extreme else [underlying])]
        if (strike := _monomial(struck, count)) and len(legs) <= 2 and all(legs):
            return Rainbow(side, tuple(filter(None, legs)), getattr(underlying, "name", "") == "max", strike)
    return None


def _terms(expr: Expr, sign: int) -> Iterator[tuple[int, Expr]]:
    """The terms of a sum that are not 0, each with its sign."""
    match expr:
        case Binary("+" | "-" as operator, left, right):
            yield from _terms(left, sign)
            yield from _terms(right, sign if operator == "+" else -sign)
        case Negate(operand):
            yield from _terms(operand, -sign)
        case _ if expr != Number(0.0):
            yield sign, expr


def _monomial(expr: Expr, count: int) -> Monomial | None:
    match expr:
        case Number(value) if value > 0:
            return Monomial(value, (0.0,) * count)
        case AssetSpot(index):
            return Monomial(1.0, tuple(float(asset == index) for asset in range(count)))
        case Binary("*" | "/" as operator, left, right):
            return _product([(left, 1.0), (right, 1.0 if operator == "*" else -1.0)], count)
        case Binary("^", base, Number(power)):
            return _product([(base, power)], count)
        case Function("sqrt", [base]):
            return _product([(base, 0.5)], count)
        case Function("exp", [exponent]):
            return _product(list(_logarithms(exponent, 1.0)), count)
    return None


def _logarithms(expr: Expr, weight: float) -> Iterator[tuple[Expr, float]]:
    """The bases and powers whose product is the exponential of the weighted expression."""
    for sign, term in _terms(expr, 1):
        match term:
            case Function("log", [base]):
                yield base, sign * weight
            case Binary("*", Number(factor), inner) | Binary("*", inner, Number(factor)):
                yield from _logarithms(inner, sign * weight * factor)
            case Binary("/", inner, Number(divisor)):
                yield from _logarithms(inner, sign * weight / divisor)
            case _:
                yield Number(math.nan), 1.0


def _product(powers: list[tuple[Expr, float]], count: int) -> Monomial | None:
    factor, total = 1.0, [0.0] * count
    for base, power in powers:
        if (part := _monomial(base, count)) is None:
            return None
        factor *= part.factor**power
        total = [so_far + power * own for so_far, own in zip(total, part.powers, strict=True)]
    return Monomial(factor, tuple(total))
