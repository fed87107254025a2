import math

import pytest

from dslprice_engines.numerics.refinement import Level, Order, extrapolate, refine

HIERARCHY = [2**k for k in range(1, 17)]


def trapezoid(cells):
    inner = sum(math.exp(i / cells) for i in range(1, cells))
    return Level((inner + 0.5 * (1 + math.e)) / cells, cells, str(cells))


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-8])
def test_refining_meets_the_tolerance_and_the_bound_holds(tol):
    result = refine(trapezoid, HIERARCHY, tol)
    assert abs(result.price - (math.e - 1)) <= result.error <= tol
    assert len(result.levels) >= 3
    assert all(abs(row.price - (math.e - 1)) <= row.error for row in result.rows)


def test_the_work_limit_ends_refinement_with_an_honest_bound():
    result = refine(trapezoid, HIERARCHY[:4], 1e-15)
    assert result.levels[-1].size == "16"
    assert result.error > abs(result.price - (math.e - 1)) > 1e-15


def test_two_grids_give_no_bound():
    assert extrapolate([1.0, 1.0], [1, 2]).error == math.inf


def test_grids_that_agree_by_luck_do_not_give_a_small_bound():
    assert extrapolate([1.16, 1.03, 1.01, 1.01], [1, 2, 4, 8]).error >= 0.005


def test_a_lower_order_than_claimed_is_still_covered():
    fineness = [8, 16, 32, 64]
    value, error = extrapolate([1 + n**-1.5 for n in fineness], fineness, Order(2, 3))
    assert abs(value - 1) <= error * (1 + 1e-9)


def test_error_that_refining_cannot_see_is_counted_and_stops_the_refinement():
    result = refine(lambda cells: trapezoid(cells)._replace(irreducible_error=1e-3), HIERARCHY, 1e-6)
    assert result.error >= 1e-3
    assert len(result.levels) <= 5
