import attrs
import pytest

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, HasBlackVolatility, Model, hookimpl

TRADE = "contract c() {{ pays S * sigma at expiry }}; c on {}(S=100, r=5%) T=1"


@attrs.frozen
class Lognormal(HasBlackVolatility):
    name, parameters = "Lognormal", (SPOT, RATE, YIELD)

    def black_volatility(self):
        return 0.2


@attrs.frozen
class Silent(Model):
    name, parameters = "Silent", (SPOT, RATE, YIELD)


class Plugin:
    @hookimpl
    def dslprice_models(self):
        return [Lognormal, Silent]


def test_sigma_may_be_read_under_any_model_with_a_black_volatility_and_no_other():
    registry = dslprice.Registry()
    registry.register(Plugin())
    assert len(dslprice.parse(TRADE.format("Lognormal"), registry=registry)) == 1
    with pytest.raises(dslprice.InputError, match="Silent has none"):
        dslprice.parse(TRADE.format("Silent"), registry=registry)
