"""The registry declines, on an engine's behalf, whatever the engine has not said that it understands."""

from enum import Enum

import attrs
import pytest

import dslprice
from dslprice.plugin import GBM, Engine, Estimate, HasCharacteristic, Parameter, Term, hookimpl, shapes

MARKET = "on GBM(S=100, r=5%, sigma=20%) T=1"


class Spy(Engine):
    """Prices whatever reaches it, so any decline is the registry's."""

    name = "spy"
    models = (GBM,)

    def price(self, contract, model, request):
        return Estimate("exact", 1.0, 0.0, details=dict(request.settings))


@attrs.frozen
class Crashing(GBM):
    """It inherits GBM's characteristic function, which knows nothing of the crashes."""

    name = "Crashing"
    parameters = (*GBM.parameters, Parameter("crashes", default=1.0))
    crashes: float = 1.0


class Foreign(Enum):
    BORROW = "a cost of borrowing the share"


@attrs.frozen
class Borrowed(GBM):
    name = "Borrowed"

    def terms(self):
        return super().terms() | {Foreign.BORROW}

    def characteristic(self, u, expiry):
        return super().characteristic(u, expiry)


def valuation(text, engines="spy", **members):
    class Plugin:
        @hookimpl
        def dslprice_engines(self):
            return [type("Variant", (Spy,), members)()]

        @hookimpl
        def dslprice_models(self):
            return [Crashing, Borrowed]

    registry = dslprice.Registry.installed()
    registry.register(Plugin())
    return dslprice.price(text, engines, registry=registry)[0]


@pytest.mark.parametrize(
    ("text", "term"),
    [
        (f"american put K=100 {MARKET}", Term.STOP_ANYTIME),
        (f"bermudan put K=100 dates=4 {MARKET}", Term.STOP_ON_DATES),
        (f"down-and-out put K=100 B=90 {MARKET}", Term.ENDS_ANYTIME),
        (f"down-and-in put K=100 B=90 monitoring=4 {MARKET}", Term.STARTS_ON_DATES),
        (f"asian put K=100 {MARKET}", Term.AVERAGE),
        (f"lookback put K=100 {MARKET}", Term.EXTREME),
        (f"contract rent {{ pays S at expiry; costs 1 per year }}; rent {MARKET}", Term.COSTS_PER_YEAR),
        ("put K=100 on GBM(S=100, r=[6m: 1%, 1y: 2%], sigma=20%) T=1", Term.CURVES),
        ("put K=100 on GBM(S=100, r=1%, sigma=20%, dividends=[6m: 1]) T=1", Term.DIVIDENDS),
    ],
)
def test_a_general_engine_gets_a_term_only_if_it_names_it(text, term):
    assert valuation(text, terms=frozenset(Term) - {term}).declined == {"spy": f"cannot price {term.value}"}
    assert valuation(text, terms=frozenset({term})).price == 1


def test_a_refusal_keeps_its_terms_apart_and_names_none_that_another_implies():
    reason = "cannot price a clause with a condition or a window, nor a right to change kept values at any time"
    assert valuation(f"shout call E=100 shouts=2 {MARKET}").declined == {"spy": reason}


def test_a_shape_matches_only_with_nothing_left_over():
    own = "contract mine {{ pays max(S - 100, 0) at expiry{} }}; mine " + MARKET
    members = {"shapes": (shapes.European,), "terms": frozenset(Term)}
    assert valuation(own.format(""), **members).price == 1
    assert valuation(own.format("; pays 1 at [6m]"), **members).declined == {
        "spy": "prices European calls and puts only"
    }


def test_no_engine_prices_a_subclass_of_gbm_as_if_it_were_gbm():
    result = valuation("call K=100 on Crashing(S=100, r=5%, sigma=20%) T=1", "all")
    assert result.declined["spy"] == "prices under GBM only, not Crashing"
    assert (list(result.estimates), result.failed) == ([], ())


def test_an_ability_matches_any_model_that_has_it():
    heston = "call K=100 on Heston(S=100, r=0, v0=.04, kappa=1, theta=.04, xi=.2, rho=0) T=1"
    assert valuation(heston, models=(HasCharacteristic,)).price == 1


def test_every_engine_declines_a_term_that_did_not_exist_when_it_was_written():
    text = "call K=100 on Borrowed(S=100, r=5%, sigma=20%) T=1"
    result = valuation(text, "all", models=(HasCharacteristic,), terms=frozenset(Term))
    assert result.declined["spy"] == result.declined["fourier"] == "cannot price a cost of borrowing the share"
    assert (list(result.estimates), result.failed) == ([], ())


def test_an_engine_receives_only_settings_that_pass_its_limits():
    settings = (Parameter("depth", "levels", "count", aliases=("n",), maximum=9),)
    assert valuation(f"put K=100 {MARKET}", "spy(N=3)", settings=settings).best.details == {"depth": 3}
    with pytest.raises(dslprice.InputError, match="at most 9"):
        valuation(f"put K=100 {MARKET}", "spy(depth=10)", settings=settings)
