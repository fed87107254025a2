import pytest

import dslprice
from dslprice.pricing.scale import scale_of

INDEX = "GBM(S=4200, r=3%, sigma=20%) T=1"


@pytest.mark.parametrize(
    ("trade", "most"), [("touch B=4600", 1), ("autocall obs=every 3m", 250), ("digital call K=4300 cash=10", 10)]
)
def test_the_default_tolerance_follows_amounts_that_are_small_beside_the_spot(trade, most):
    assert dslprice.price(f"{trade} on {INDEX}", "fd")[0].error <= 1e-6 * most


@pytest.mark.parametrize(
    "trade", ["put K=2000", "straddle K=4200", "american asian put K=4300", "reverse-convertible notional=1e6"]
)
def test_it_is_never_looser_than_a_share_of_the_spot(trade):
    (built,) = dslprice.parse(f"{trade} on {INDEX}")
    assert scale_of(built.contract, built.model) == 4200
