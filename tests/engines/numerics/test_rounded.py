"""Running error bounds hold where digits are lost."""

import math

from dslprice_engines.numerics import reals
from dslprice_engines.numerics.rounded import Rounded


def test_cancellation_shows_in_the_bound():
    lost = (Rounded(1e16) + 1) - 1e16
    assert lost.value == 0
    assert lost.error >= 1


def test_an_error_too_large_for_a_slope_is_still_covered():
    assert reals.normal_cdf(Rounded(-9.0, 10.0)).error >= reals.normal_cdf(1.0)
    assert reals.exp(Rounded(-30.0, 30.0)).error >= 0.999
    assert (1 / Rounded(1.0, 2.0)).error == math.inf
