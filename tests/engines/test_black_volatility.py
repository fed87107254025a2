"""The special engines price under any model that has a Black volatility."""

import attrs
import pytest

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, HasBlackVolatility, Parameter, hookimpl


@attrs.frozen
class Fixed(HasBlackVolatility):
    name, parameters = "Fixed", (SPOT, RATE, YIELD)

    def black_volatility(self):
        return 0.25


@attrs.frozen
class Halved(HasBlackVolatility):
    name, volatility = "Halved", "twice"
    parameters = (SPOT, RATE, YIELD, Parameter("twice", "twice the volatility", default=0.5))
    twice: float

    def black_volatility(self):
        return self.twice / 2


class Plugin:
    @hookimpl
    def dslprice_models(self):
        return [Fixed, Halved]


@pytest.mark.parametrize(
    ("engine", "product"),
    [
        ("integral", "american put"),
        ("vecer", "asian call fixings=4"),
        ("closed-form", "call"),
        ("closed-form", "down-and-out call B=90"),
        ("laplace", "put"),
        ("curran", "asian call"),
    ],
)
def test_a_plugins_lognormal_model_has_the_price_of_gbm_and_a_vega_by_its_own_parameter(engine, product):
    registry = dslprice.Registry.installed()
    registry.register(Plugin())
    models = "GBM(S=100, r=5%, sigma=25%)", "Fixed(S=100, r=5%)", "Halved(S=100, r=5%)"
    text = "\n".join(f"{product} K=100 on {model} T=1" for model in models)
    results = dslprice.price(text, engines=engine, greeks=True, registry=registry)
    gbm, fixed, halved = (result.estimates[engine] for result in results)
    assert fixed.price == halved.price == gbm.price
    assert fixed.greeks == {name: value for name, value in gbm.greeks.items() if name != "vega"}
    assert halved.greeks["vega"] == pytest.approx(gbm.greeks["vega"] / 2, rel=1e-8)
