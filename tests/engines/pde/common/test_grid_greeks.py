import math

import pytest

from dslprice_engines.numerics.refinement import Bounded, Level, extrapolate
from dslprice_engines.pde.common.greeks import Difference, GreekExtrapolation, bumped
from dslprice_engines.pde.common.pinned import on_pinned_grid

FINENESS = [4, 8, 16, 32]


def prices(shift):
    """exp(shift), with an error of second order in the grid's step."""
    return [math.exp(shift) * (1 + n**-2) for n in FINENESS]


@pytest.mark.parametrize(
    ("difference", "error"),
    [(Difference.FORWARD, 1e-3 / 2), (Difference.CENTRAL, 1e-6 / 6), (Difference.THREE_POINT_FORWARD, -1e-6 / 3)],
)
def test_a_bumped_greek_is_left_with_the_error_of_its_difference(difference, error):
    slopes, _ = bumped(prices(0.0), prices, 1e-3, difference)
    assert GreekExtrapolation(extrapolate, FINENESS).limit(slopes).value - 1 == pytest.approx(error, rel=1e-2)


def test_a_pinned_grid_keeps_its_own_price_and_its_bound_reaches_the_truth():
    pinned = on_pinned_grid(lambda: Level(1.25, 10, "10×5"), Bounded(1.0, 0.5))
    assert (pinned.price, pinned.error) == (1.25, 0.75)
