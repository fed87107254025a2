"""Three approximations to a stopping boundary, each as a multiple of the strike. Numbers are Zaťko's (2012) equations.

The thesis measures time in units of 2/σ². Here it is in years, so its q₁ and q₂ are the resolvent's two exponents.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from dslprice.plugin import Declined, HasBlackVolatility
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.common.black_scholes import exponents
from dslprice_engines.numerics.inversion import Inverted, euler, pointwise, stehfest
from dslprice_engines.numerics.reals import R, Real, continued, exp, log


def zhu(time_left: float, model: HasBlackVolatility) -> float:
    """The American put's, from its transform (22). The integral (27) is the same inverse, taken along the cut."""
    r, D, sigma = model.constants()
    variance = sigma**2

    def transform(p: Real) -> Real:
        q1, _ = exponents(p, r, D, variance)
        return exp(-log(1 + q1 * variance / (2 * r)) / q1) / p

    return _inverse(transform, time_left) if time_left else 1.0


def zatko(time_left: float, model: HasBlackVolatility, order: int) -> float:
    """The installment put's: (44), which drops the power from (43), and (45), which puts (44) back into that power."""
    r, D, sigma = model.constants()
    variance = sigma**2

    def first(p: R) -> R:
        _, q2 = exponents(p, r, D, variance)
        return q2 / ((q2 - 1) * (p + r))

    def correction(p: float) -> float:
        q1, q2 = exponents(p, r, D, variance)
        return (1 - q2 * r / (p + r)) * (p * first(p)) ** q1 / ((1 - q2) * p)

    if not time_left:
        return 1.0
    boundary = _inverse(first, time_left)
    return boundary if order == 1 else boundary + _trusted(stehfest(correction, time_left))


def dewynne(time_left: float, model: HasBlackVolatility) -> float:
    """The American call's as expiry nears, for r > D (Dewynne, Howison, Rupf and Wilmott)."""
    r, D, sigma = model.constants()
    return r / D * (1 + 0.638 * sigma * math.sqrt(time_left))


def _inverse(transform: Callable[[Real], Real], time_left: float) -> float:
    return _trusted(euler(pointwise(continued(transform), 1.0), time_left, 1.0, budget.BOUNDARY_TOLERANCE))


def _trusted(inverted: Inverted) -> float:
    if not inverted.error < budget.LOST_BOUNDARY:
        raise Declined("the inversion of this formula loses its digits at these inputs")
    return inverted.value
