"""The normal distribution and Black's formula, for numbers (needing only `math`) and for arrays."""

from __future__ import annotations

import math
from typing import cast

from dslprice.contracts.arrays import V, Values

_ROOT_HALF = math.sqrt(0.5)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def exp(x: V) -> V:
    if isinstance(x, float | int):
        return cast(V, math.exp(x) if x < 709.78 else math.inf)
    import numpy as np

    return cast(V, np.exp(x))


def normal_pdf(x: V) -> V:
    return cast(V, exp(-0.5 * x * x) / _ROOT_TWO_PI)


def normal_cdf(x: V) -> V:
    """N(x), with full relative accuracy in the lower tail."""
    if isinstance(x, float | int) or x.ndim == 0:
        return cast(V, 0.5 * math.erfc(-x * _ROOT_HALF))
    from scipy.special import ndtr

    return ndtr(x)


def black(side: int, forward: Values, strike: Values, deviation: Values) -> Values:
    """E[max(side·(X − strike), 0)] for a lognormal X with that mean, and that standard deviation of its log.

    A deviation, forward or strike of 0 or less gives the intrinsic value.
    """
    if isinstance(forward, float) and isinstance(strike, float) and isinstance(deviation, float):
        if deviation <= 0 or forward <= 0 or strike <= 0:
            return max(side * (forward - strike), 0.0)
        return _black(side, forward, strike, deviation, math.log(forward) - math.log(strike))
    import numpy as np

    with np.errstate(all="ignore"):
        value = _black(side, forward, strike, deviation, np.log(forward) - np.log(strike))
    random = (deviation > 0) & (forward > 0) & (strike > 0)
    return np.where(random, value, np.maximum(side * (forward - strike), 0.0))


def _black(side: int, forward: Values, strike: Values, deviation: Values, moneyness: Values) -> Values:
    d1 = moneyness / deviation + 0.5 * deviation
    return side * (forward * normal_cdf(side * d1) - strike * normal_cdf(side * (d1 - deviation)))
