import pytest

from dslprice.plugin import GBM, shapes
from dslprice_engines.common.black_scholes import exponents, has_two_boundaries, never_exercised_early


@pytest.mark.parametrize(("r", "D", "variance"), [(0.05, 0.02, 0.04), (0.01, 0.08, 0.04), (0.05, 0.0, 1e-12)])
def test_the_exponents_have_the_sum_and_the_product_that_the_quadratic_gives(r, D, variance):
    rising, falling = exponents(0.3, r, D, variance)
    assert falling < 0 < rising
    assert rising + falling == pytest.approx(1 - 2 * (r - D) / variance, rel=1e-13)
    assert rising * falling == pytest.approx(-2 * (r + 0.3) / variance, rel=1e-13)


@pytest.mark.parametrize(("r", "D", "boundaries"), [(0.05, 0.0, 1), (-0.01, 0.0, 0), (-0.01, -0.03, 2), (0, -0.03, 1)])
def test_a_put_has_as_many_boundaries_as_the_call_with_its_rates_exchanged(r, D, boundaries):
    for side, model in ((-1, GBM(100.0, r, D, 0.2)), (1, GBM(100.0, D, r, 0.2))):
        assert never_exercised_early(side, 1.0, model) == (boundaries == 0)
        assert has_two_boundaries(shapes.American(side, 100.0, 1.0), model) == (boundaries == 2)
