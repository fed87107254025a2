"""The functions of `reals` on a `Dual` of `Rounded` parts, against mpmath."""

import math

import mpmath
import pytest

from dslprice_engines.numerics import reals
from dslprice_engines.numerics.autodiff import Dual
from dslprice_engines.numerics.rounded import Rounded

FUNCTIONS = {
    "exp": mpmath.exp,
    "expm1": mpmath.expm1,
    "log": mpmath.log,
    "log1p": mpmath.log1p,
    "sqrt": mpmath.sqrt,
    "normal_cdf": mpmath.ncdf,
    "normal_pdf": mpmath.npdf,
    "exprel": lambda x: mpmath.expm1(x) / x,
}


def expression(function, x):
    return 2 / (1 + x) - function(x * x / (3 - x)) * x**3 + abs(1 - 2 * x)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("x", [0.01, 0.4, 2.2])
def test_derivatives_are_right_to_within_their_own_rounding(name, x):
    result = expression(getattr(reals, name), Dual(Rounded(x), delta=1.0, vega=2.0, theta=-1.0, rho=0.5))
    with mpmath.workdps(40):
        value, slope, curvature = mpmath.diffs(lambda y: expression(FUNCTIONS[name], y), mpmath.mpf(x), 2)
        truths = (value, slope, curvature, 2 * slope, -slope, slope / 2)
        for got, true in zip((result.value, *result.greeks().values()), truths, strict=True):
            assert abs(got.value - true) <= got.error <= 1e-11 * (1 + abs(true))


def test_what_a_number_carries_is_never_dropped_in_silence():
    with pytest.raises(TypeError):
        math.exp(Dual(1.0, delta=1.0))
