"""`adi` asks a model only for its variance process."""

import attrs
import pytest

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, HasSquareRootVariance, SquareRootProcess, hookimpl

RATES = "S=100, r=0.05, D=0.02"


@attrs.frozen
class Fitted(HasSquareRootVariance):
    name, parameters = "Fitted", (SPOT, RATE, YIELD)

    def variance_process(self):
        return SquareRootProcess(0.05, 2.0, 0.04, 0.3, -0.5)


class Plugin:
    @hookimpl
    def dslprice_models(self):
        return [Fitted]


@pytest.mark.parametrize("contract", ["american put K=100", "down-and-in put K=100 B=90", "chooser K=100"])
def test_a_plugins_model_with_hestons_variance_has_hestons_prices_and_greeks(contract):
    registry = dslprice.Registry.installed()
    registry.register(Plugin())
    own = "contract chooser(K) { pays max(call(K), put(K)) at 0.4 }\n"
    heston = f"Heston({RATES}, v0=0.05, kappa=2, theta=0.04, xi=0.3, rho=-0.5)"
    found, true = (
        dslprice.price(f"{own}{contract} on {model} T=1", "adi", greeks=True, registry=registry)[0].estimates["adi"]
        for model in (f"Fitted({RATES})", heston)
    )
    assert (found.price, found.error, found.greeks) == (true.price, true.error, true.greeks)
