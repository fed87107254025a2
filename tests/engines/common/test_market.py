import pytest

from dslprice.plugin import GBM
from dslprice_engines.common.market import Market, is_flat

CURVED = GBM(100.0, ((1.0, 0.02), (2.0, 0.04)), 0.01, ((0.5, 0.3), (2.0, 0.2)))


def test_the_totals_to_a_quoted_maturity_give_back_its_quotes():
    assert Market(CURVED).totals(2.0) == pytest.approx((0.04 * 2, 0.01 * 2, 0.2**2 * 2))


def test_rho_and_vega_move_every_quote_and_theta_takes_off_todays_forward():
    interest, _, variance = Market(CURVED, greeks=True).totals(2.0)
    assert (interest.rho, interest.theta) == pytest.approx((2.0, -0.02))
    assert (variance.vega, variance.theta) == pytest.approx((2 * 0.2 * 2, -(0.3**2)))


def test_curves_are_flat_up_to_their_first_quote():
    assert is_flat(CURVED, 0.5)
    assert not is_flat(CURVED, 0.6)
