import math

import attrs
import pytest

import dslprice
from dslprice.plugin import GBM, Engine, Estimate, Request, hookimpl, shapes
from dslprice.pricing.comparison import compare
from dslprice.pricing.greeks import with_greeks
from dslprice.registry.loading import default_registry

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"


def bumped(text, engine="closed-form", tol=1e-8):
    """The Greeks that an engine would get if it gave none itself."""
    (trade,) = dslprice.parse(text)
    engine, task = default_registry().engines[engine], (trade.contract, trade.model, Request(tol))
    return with_greeks(engine.price(*task), engine, task)


def test_bumping_gives_black_scholes_greeks():
    true = {"delta": 0.58495, "gamma": 0.015179, "vega": 37.948, "theta": -5.9422, "rho": 47.372}
    assert bumped(f"call K=100 {MARKET}").greeks == pytest.approx(true, rel=5e-5)


@pytest.mark.parametrize(
    "text",
    [
        f"down-and-out call K=100 B=99.99 rebate=1 {MARKET}",
        f"geometric asian put K=100 fixings=12 {MARKET}",
        f"geometric asian call K=100 average=95 elapsed=.5 {MARKET}",
        f"lookback call K=100 extreme=110 {MARKET}",
        "digital put K=100 on GBM(S=100, r=[.5: 2%, 2: 4%], sigma=[.5: .2, 2: .3]) T=1",
    ],
)
def test_bumped_greeks_hold_their_bounds_against_analytic_ones(text):
    analytic, estimate = dslprice.price(text, "closed-form", greeks=True)[0].greeks, bumped(text)
    assert estimate.greeks == pytest.approx(analytic, rel=1e-3)
    assert all(abs(estimate.greeks[name] - analytic[name]) <= estimate.greek_errors[name] for name in analytic)


def test_a_bumped_gamma_holds_its_bound_beside_a_stopping_boundary():
    text = "american put K=100 on GBM(S={}, r=10%, sigma=30%) T=1"  # The boundary is at 76.163.
    estimate = bumped(text.format(76.15), "integral")
    assert abs(estimate.greeks["gamma"]) <= estimate.greek_errors["gamma"]


def test_greeks_are_compared_as_prices_are():
    first = Estimate("exact", 1.0, 0.0, greeks={"delta": 0.5}, greek_errors={"delta": 0.01}, engine="a")
    assert compare([first, attrs.evolve(first, greeks={"delta": 0.53})])[0] == "agree"
    verdict, (note,) = compare([first, attrs.evolve(first, greeks={"delta": 0.55}, engine="b")])
    assert (verdict, "delta" in note) == ("disagree", True)


def test_at_a_kink_the_greeks_span_both_sides():
    (valuation,) = dslprice.price("call K=100 on GBM(S=100, r=0, sigma=0) T=1", "closed-form", greeks=True)
    estimate = valuation.best
    assert (estimate.greeks["delta"], estimate.greek_errors["delta"]) == pytest.approx((0.5, 0.5))
    assert estimate.greeks["vega"] == pytest.approx(39.894228)  # S·φ(0), as the volatility leaves 0.
    assert "kink" in valuation.notes[0]


@pytest.mark.parametrize(
    "trade",
    [
        "digital call K=100 on GBM(S=100, r=0, sigma=0)",
        "digital put K=100.001 on GBM(S=100, r=0, sigma=0)",
        "asian call K=100 on GBM(S=100, r=0, sigma=0)",
        "call K=100 on GBM(S=100, r=0, sigma=1e-7)",
    ],
)
def test_greeks_beside_a_kink_that_no_volatility_smooths_raise_no_false_alarm(trade):
    engines = "closed-form, fourier, vecer, mc(paths=4096), kemna-vorst"
    (valuation,) = dslprice.price(f"{trade} T=1", engines, greeks=True)
    assert (valuation.verdict, valuation.failed) == ("agree", ())
    assert valuation.estimates["mc"].greek_errors == {}


def test_a_model_that_cannot_be_moved_keeps_its_price():
    class Stuck(GBM):
        name, volatility = "Stuck", "misspelt"

    class Fixed(Engine):
        name, models, shapes = "fixed", (Stuck,), (shapes.European,)

        def price(self, contract, model, request):
            return Estimate("exact", 1.0, 0.0)

    class Plugin:
        dslprice_models = hookimpl(lambda self: [Stuck])
        dslprice_engines = hookimpl(lambda self: [Fixed()])

    registry = dslprice.Registry.installed()
    registry.register(Plugin())
    (valuation,) = dslprice.price("call K=1 on Stuck(r=0, sigma=.2) T=1", "fixed", greeks=True, registry=registry)
    assert valuation.price == 1.0
    assert "moving the model Stuck failed" in valuation.notes[-1]


@pytest.mark.parametrize(
    ("trade", "slopes"),
    [
        ("asian call K=100 fixings=[0]", (0, math.exp(-0.05))),
        ("geometric asian put K=100 fixings=[0]", (-math.exp(-0.05), 0)),
        ("asian call K=100 fixings=[0] average=100 past=3", (0, math.exp(-0.05) / 4)),
        ("contract c(K) { pays max(S - K, 0) at [0] ; pays 1 at expiry }; c K=100", (0, 1)),
        ("asian call K=99.5 fixings=[0]", (math.exp(-0.05),)),
        ("asian call K=98.67 fixings=[0]", (math.exp(-0.05),)),
        ("asian call K=100 fixings=[1e-9]", (math.exp(-0.05) / 2,)),
    ],
)
def test_delta_covers_both_sides_of_a_kink_that_today_decides(trade, slopes):
    (valuation,) = dslprice.price(f"{trade} {MARKET}", "closed-form, vecer, fd, mc(paths=4096)", greeks=True)
    assert (valuation.verdict, valuation.failed) == ("agree", ())
    for estimate in valuation.estimates.values():
        assert all(abs(estimate.greeks["delta"] - s) <= estimate.greek_errors["delta"] + 1e-5 for s in slopes)
        assert len(slopes) == 1 or "gamma" not in estimate.greek_errors


def test_a_fixing_today_among_others_leaves_the_greeks_tight():
    (valuation,) = dslprice.price(f"geometric asian call K=100 fixings=[0, 6m, 1y] {MARKET}", greeks=True)
    assert max(valuation.best.greek_errors.values()) < 1e-9
    assert valuation.notes == ()
