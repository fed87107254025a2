"""Facts about the Black–Scholes equation that several families of engines use."""

from __future__ import annotations

import attrs

from dslprice.plugin import Estimate, HasBlackVolatility, shapes
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.reals import R, sqrt


def exponents(p: R, r: R, D: R, variance: R) -> tuple[R, R]:
    """The roots β of ½σ²β(β − 1) + (r − D)β = r + p: the rising power of S, and the falling one."""
    drift = r - D - 0.5 * variance
    rate = r + p
    radical = sqrt(drift * drift + 2 * variance * rate)
    if drift > 0:  # Of the two ways to write each root, take the one that does not cancel.
        return 2 * rate / (radical + drift), -(radical + drift) / variance
    return (radical - drift) / variance, -2 * rate / (radical - drift)


def never_exercised_early(side: int, expiry: float, model: HasBlackVolatility) -> bool:
    """Whether an American call or put is worth just the European.

    Exercising a call earns D·S − r·K a year, which is never above 0 in the money if D ≤ min(r, 0). Puts mirror it.
    """
    periods = Market(model).periods(expiry)
    return all(min(r, 0) >= D if side > 0 else r <= min(D, 0) for _, _, r, D, _ in periods)


def has_two_boundaries(shape: shapes.Shape | None, model: HasBlackVolatility) -> bool:
    """Whether the shape is an American option whose exercise region, at these negative rates, is a band."""
    r, D, _ = model.constants()
    return type(shape) is shapes.American and (r < D < 0 if shape.side > 0 else D < r < 0)


def without_foreign_vega(estimate: Estimate, model: HasBlackVolatility) -> Estimate:
    """The estimate less its vega, unless the parameter that the model's vega moves is the Black volatility itself.

    A formula's vega is its derivative by the Black volatility. The caller finds any other by bumping.
    """
    if not estimate.greeks or (model.volatility and getattr(model, model.volatility) is model.black_volatility()):
        return estimate
    return without_greek(estimate, "vega")


def without_greek(estimate: Estimate, name: str) -> Estimate:
    """The estimate less one Greek and its error."""
    greeks, errors = (
        table and {key: value for key, value in table.items() if key != name}
        for table in (estimate.greeks, estimate.greek_errors)
    )
    return attrs.evolve(estimate, greeks=greeks, greek_errors=errors)
