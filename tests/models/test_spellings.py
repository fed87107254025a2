"""`Black76`, `GarmanKohlhagen` and `BlackScholes`: GBM to every engine, and themselves to the user."""

import math
import pickle
from statistics import NormalDist

import attrs
import numpy as np
import pytest

import dslprice
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.plugin import GBM, Black76, Engine, Estimate, GarmanKohlhagen, hookimpl
from dslprice.pricing.columns.pricing import price_columns
from dslprice.pricing.options import Options
from dslprice.registry.loading import Registry, default_registry

FUTURE = "Black76(F=20, r=9%, sigma=25%)"
CURRENCY = "GarmanKohlhagen(S=1.56, rd=6%, rf=8%, sigma=12%)"
N = NormalDist()


def priced(text, *engines, **options):
    return dslprice.price(text, engines or None, **options)[0]


@pytest.mark.parametrize(
    ("text", "price"),
    [
        (f"put K=20 on {FUTURE} T=4m", 1.1166),
        ("call K=19 on Black76(F=19, r=10%, sigma=28%) T=9m", 1.7011),
        (f"call K=1.6 on {CURRENCY} T=6m", 0.0291),
        ("call K=65 on BlackScholes(S=60, r=8%, sigma=30%) T=3m", 2.1334),
    ],
)
def test_the_textbook_examples_have_their_prices_and_print_as_written(text, price):
    valuation = priced(text)
    assert valuation.price == pytest.approx(price, abs=5e-5)
    assert text.split(" on ")[1].split("=")[0] in str(valuation.trade)
    assert dslprice.parse(str(valuation.trade)) == [valuation.trade] == [pickle.loads(pickle.dumps(valuation.trade))]


@pytest.mark.parametrize("engine", ["closed-form", "fourier", "fd", "mc"])
def test_black76_has_blacks_greeks_on_every_engine(engine):
    best = priced(f"call K=21 on {FUTURE} T=0.5", engine, greeks=True).best
    deviation, discount = 0.25 * math.sqrt(0.5), math.exp(-0.045)
    d = math.log(20 / 21) / deviation + deviation / 2
    price = discount * (20 * N.cdf(d) - 21 * N.cdf(d - deviation))
    true = {"delta": discount * N.cdf(d), "gamma": discount * N.pdf(d) / (20 * deviation), "rho": -0.5 * price}
    for name, value in true.items():
        assert abs(best.greeks[name] - value) <= best.greek_errors[name] + 1e-14 < 0.05


@pytest.mark.parametrize(
    ("words", "engine"),
    [("american put K=21", "fd"), ("american put K=21", "integral"), ("up-and-out put K=21 B=23 rebate=2", "auto")],
)
def test_black76_rho_holds_the_forward_when_payment_may_come_early(words, engine):
    best = priced(f"{words} on {FUTURE} T=1", engine, greeks=True).best
    up, down = (priced(f"{words} on GBM(S=20, r={r}, D={r}, sigma=25%) T=1", tol=1e-8).price for r in (0.091, 0.089))
    assert abs(best.greeks["rho"] - (up - down) / 0.002) <= best.greek_errors["rho"] + 2e-5
    assert best.greeks["rho"] - best.greek_errors["rho"] > -0.95 * best.price


def test_garman_kohlhagen_rho_is_in_the_domestic_rate():
    d = (math.log(1.56 / 1.6) - 0.02 * 0.5) / (0.12 * math.sqrt(0.5)) - 0.06 * math.sqrt(0.5)
    rho = priced(f"call K=1.6 on {CURRENCY} T=6m", greeks=True).greeks["rho"]
    assert rho == pytest.approx(0.5 * 1.6 * math.exp(-0.03) * N.cdf(d), rel=1e-12)


@pytest.mark.parametrize(("model", "name", "value"), [(FUTURE, "F", "20"), (FUTURE, "r", "9%"), (CURRENCY, "rf", "8%")])
def test_their_own_parameters_are_solved_for(model, name, value):
    text = f"call K=1.5 on {model} T=1"
    truth = priced(text)
    solved = priced(f"{text.replace(f'{name}={value}', f'{name}=?')} price={truth.price!r}").solved
    assert solved == {name: pytest.approx(truth.trade.market[name])}


def test_a_spot_on_the_trade_and_sigma_in_an_amount_work():
    assert priced(f"call K=20 S=22 on {FUTURE} T=1").trade.model.F == 22
    assert priced(f"contract c() {{ pays sigma at 0 }}; c on {FUTURE} T=1").price == 0.25


def registry_with(**hooks):
    registry = Registry.installed()
    registry.register(type("Plugin", (), {name: staticmethod(hookimpl(hook)) for name, hook in hooks.items()}))
    return registry


def test_an_engine_that_names_gbm_receives_a_gbm():
    class Forward(Engine):
        name, models = "forward", (GBM,)

        def price(self, contract, model, request):
            assert type(model) is GBM
            return Estimate(kind="exact", price=model.S * model.growth(0.0, contract.expiry), error=0.0)

    registry = registry_with(dslprice_engines=lambda: [Forward()])
    assert priced(f"call K=20 on {FUTURE} T=1", "forward", registry=registry).price == 20


def test_a_plugins_model_keeps_a_name_that_a_later_built_in_has():
    @attrs.frozen
    class Mine(GBM):
        name = "CEV"

    registry = registry_with(dslprice_models=lambda: [Mine])
    assert (registry.models["cev"], registry.problems) == (Mine, [])


def test_a_book_reads_the_new_names_only_in_rows_whose_model_takes_them():
    row = {"words": "call", "K": 20, "T": 1, "S": 19, "r": 0.09, "sigma": 0.25, "F": 20, "beta": "high", "rd": "x"}
    (alone,) = dslprice.price([row])
    stock, future = dslprice.price([row | {"model": "GBM"}, row | {"model": "black76"}])
    assert alone.trade.model == stock.trade.model == GBM(19, 0.09, 0, 0.25)
    assert dict(alone.trade.columns) == dict(stock.trade.columns) == {"F": 20, "beta": "high", "rd": "x"}
    assert future.trade.model == Black76(F=20, r=0.09, sigma=0.25)
    row = {"words": "call", "K": 1, "T": 1, "model": "GarmanKohlhagen", "spot": 1, "rd": 0.06, "rf": 0, "vol": 0.1}
    assert dslprice.price([row])[0].trade.model == GarmanKohlhagen(S=1, rd=0.06, rf=0, sigma=0.1)


def test_columns_under_black76_are_priced_in_arrays():
    registry = default_registry()
    builder = TradeBuilder([registry.words["put"]], Black76, registry)
    market = {"F": np.array([20.0, 25.0]), "r": 0.09, "sigma": 0.25}
    out = price_columns(builder, {"E": 20.0, "T": 0.5}, market, 2, Options(greeks=True), registry)
    one = priced(f"put K=20 on {FUTURE} T=0.5", greeks=True)
    assert not out.left.any()
    assert {name: values[0] for name, values in out.greeks.items()} == pytest.approx(one.greeks)


def test_price_arrays_takes_a_spelling_and_a_changed_model():
    text = f"let m = {FUTURE}; put K=20 on m(F=forward) T=4m"
    assert dslprice.price_arrays(text, {"forward": [20, 20]}).price == pytest.approx([1.1166] * 2, abs=5e-5)
