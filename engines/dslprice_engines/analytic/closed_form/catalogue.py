"""Which formula, if any, prices a shape exactly."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from dslprice.plugin import Contract, HasBlackVolatility, Request, shapes
from dslprice_engines.analytic.closed_form.asian import decided_asian, geometric_asian, is_decided, is_fixed
from dslprice_engines.analytic.closed_form.barrier import barrier
from dslprice_engines.analytic.closed_form.barrier_variants import MovingBarrier, barrier_variant, moving_barrier
from dslprice_engines.analytic.closed_form.european import digital, european
from dslprice_engines.analytic.closed_form.lookback import lookback
from dslprice_engines.analytic.closed_form.perpetual import is_infinite, perpetual, stopping_region
from dslprice_engines.analytic.closed_form.russian import Russian, perpetual_russian, russian_of, why_no_formula
from dslprice_engines.common.black_scholes import never_exercised_early
from dslprice_engines.common.market import Market, is_flat
from dslprice_engines.numerics.reals import Real

Formula = Callable[[Any, Market], Real]
"""The price of a shape in a market. Each formula takes its own class of shape."""

_ANY_CURVES: dict[type, Formula] = {shapes.European: european, shapes.Digital: digital}
_CONSTANTS_ONLY: dict[type, Formula] = {
    shapes.Barrier: barrier,
    MovingBarrier: moving_barrier,
    shapes.Lookback: lookback,
    shapes.Perpetual: perpetual,
    Russian: perpetual_russian,
}


def shape_of(contract: Contract) -> shapes.Shape | None:
    """The contract's shape, counting those that only the formulas know."""
    return contract.shape or barrier_variant(contract) or russian_of(contract)


def formula_for(
    shape: shapes.Shape | None, expiry: float, model: HasBlackVolatility, request: Request
) -> Formula | str:
    """The formula, or the reason why there is none."""
    if shape is None:
        return "has no formula for these clauses"
    if model.cash_dividends() and not (isinstance(shape, shapes.Asian | shapes.GeometricAsian) and is_fixed(shape)):
        return "has no formula with cash dividends"
    if type(shape) in _ANY_CURVES:
        return _ANY_CURVES[type(shape)]
    if type(shape) in _CONSTANTS_ONLY:
        if not is_flat(model, expiry):
            return f"has no formula for {shape.plural} with rates or volatilities quoted by maturity"
        if type(shape) is shapes.Perpetual and is_infinite(shape, Market(model)):
            rate = "D" if shape.side > 0 else "r"
            return f"the value is infinite: with {rate} this far below 0, waiting longer always pays more"
        reason = why_no_formula(Market(model)) if type(shape) is Russian else None
        return reason or _CONSTANTS_ONLY[type(shape)]
    if type(shape) is shapes.GeometricAsian:
        if shape.strike and shape.spot_weight:
            return "has no formula for a geometric Asian whose strike is part fixed and part floating"
        return geometric_asian
    if type(shape) is shapes.Asian and is_decided(shape, model.S):
        return decided_asian
    if isinstance(shape, shapes.American | shapes.Bermudan) and never_exercised_early(shape.side, expiry, model):
        return european
    if type(shape) is shapes.American and not (request.boundary or request.profiles) and _stops_now(shape, model):
        return exercised
    return f"has no formula for {shape.plural}"


def exercised(shape: shapes.American, market: Market) -> Real:
    """The value of an American option that is exercised today."""
    return shape.side * (market.spot - shape.strike)


def _stops_now(shape: shapes.American, model: HasBlackVolatility) -> bool:
    """Whether the spot is in the perpetual option's exercise region, which lies within that of any shorter one."""
    perpetual_option = shapes.Perpetual(shape.side, shape.strike)
    market = Market(model)
    if not is_flat(model, shape.expiry) or is_infinite(perpetual_option, market):
        return False
    low, high = stopping_region(perpetual_option, market) or (math.inf, None)
    return low < model.S < (high or math.inf)
