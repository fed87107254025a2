import pytest

from dslprice_engines.numerics.refinement import Level, Refined
from dslprice_engines.pde.common.pinned import without_overshoot


def test_a_price_extrapolated_below_zero_becomes_zero_and_its_bound_still_covers_all_that_it_did():
    finest = Level(5e-6, 4, "80×20")
    assert without_overshoot(Refined(-4e-7, 1e-6, (finest,), ()), False, 1e-3) == pytest.approx((0.0, 1.4e-6))


def test_a_holder_who_stops_gets_the_finest_grids_exercise_value():
    finest = Level(20.0, 4, "80×20")
    assert without_overshoot(Refined(20.001, 0.002, (finest,), ()), True, 1e-2) == pytest.approx((20.0, 0.003))
