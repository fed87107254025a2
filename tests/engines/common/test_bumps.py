import pytest

from dslprice.plugin import GBM, Heston
from dslprice_engines.common.bumps import bumped

HESTON = Heston(100.0, 0.05, 0.0, 0.04, 2.0, 0.04, 0.3, -0.5)


def test_vega_moves_the_volatility_and_rho_every_rate_quote():
    assert bumped(HESTON, "vega", 0.1).v0 == pytest.approx(0.09)
    assert bumped(GBM(100.0, ((1.0, 0.25), (2.0, 0.5)), 0.0, 0.2), "rho", -1.0).r == ((1.0, -0.75), (2.0, -0.5))


@pytest.mark.parametrize("model", [GBM(100.0, 0.05, 0.0, 0.2), HESTON])
def test_a_volatility_cannot_fall_below_zero(model):
    assert bumped(model, "vega", -0.2).volatility_level() == 0
    assert bumped(model, "vega", -0.21) is None


def test_a_forward_variance_cannot_fall_below_zero():
    model = GBM(100.0, 0.05, 0.0, ((1.0, 0.4), (4.0, 0.2)))
    assert bumped(model, "vega", -0.001) is None
    assert bumped(model, "vega", 0.001).volatility_level() == pytest.approx(0.201)
