"""What a trade in built-in words is really worth, where a formula or a quadrature of the audit's own gives it."""

from __future__ import annotations

import math

import attrs

import dslprice
from benchmarks.audit.case import Case, Truth
from benchmarks.audit.formulas import formula_value
from benchmarks.audit.heston import heston_value
from benchmarks.audit.quadrature import quadrature_value
from dslprice.plugin import GBM, Heston


def known(text: str) -> Case:
    truth = _truth(dslprice.parse(text)[0])
    return Case(text, {"price": truth} if truth else {})


def _truth(trade: dslprice.Trade) -> Truth | None:
    model = trade.model
    if isinstance(model, Heston) and model.xi == 0 and model.v0 == model.theta:
        return _truth(attrs.evolve(trade, model=GBM(model.S, model.r, model.D, math.sqrt(model.v0))))
    if isinstance(model, Heston):
        return heston_value(trade)
    if (value := formula_value(trade)) is not None:
        return value, 1.2e-16 * abs(value) + 1e-20 * model.S
    return quadrature_value(trade)
