"""Three approximations to a stopping boundary, each as a multiple of the strike. Numbers are Zaťko's (2012) equations.

The thesis measures time in units of 2/σ². Here it is in years, so its q₁ and q₂ are the resolvent's two exponents.
"""

from __future__ import annotations

import cmath
import math

from dslprice.plugin import GBM, Declined
from dslprice_engines.common.black_scholes import exponents
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.inversion import Inverted, euler, pointwise, stehfest

_TOL = 1e-7


def zhu(time_left: float, model: GBM) -> float:
    """The American put's, from its transform (22). The integral (27) is the same inverse, taken along the cut."""
    market = Market(model)

    def transform(p: complex) -> complex:
        q1, _ = exponents(p, market)
        return cmath.exp(-cmath.log(1 + q1 * market.variance / (2 * market.r)) / q1) / p

    return _trusted(euler(pointwise(transform, 1.0), time_left, 1.0, _TOL)) if time_left else 1.0


def zatko(time_left: float, model: GBM, order: int) -> float:
    """The installment put's: (44), which drops the power from (43), and (45), which puts (44) back into that power."""
    market = Market(model)

    def first(p: complex) -> complex:
        _, q2 = exponents(p, market)
        return q2 / ((q2 - 1) * (p + market.r))

    def correction(p: float) -> float:
        q1, q2 = exponents(p, market)
        return (1 - q2 * market.r / (p + market.r)) * (p * first(p).real) ** q1 / ((1 - q2) * p)

    if not time_left:
        return 1.0
    edge = _trusted(euler(pointwise(first, 1.0), time_left, 1.0, _TOL))
    return edge if order == 1 else edge + _trusted(stehfest(correction, time_left))


def dewynne(time_left: float, model: GBM) -> float:
    """The American call's as expiry nears, for r > D (Dewynne, Howison, Rupf and Wilmott)."""
    r, D, sigma = model.constants()
    return r / D * (1 + 0.638 * sigma * math.sqrt(time_left))


def _trusted(inverted: Inverted) -> float:
    if not inverted.error < 1e-3:
        raise Declined("the inversion of this formula loses its digits at these inputs")
    return inverted.value
