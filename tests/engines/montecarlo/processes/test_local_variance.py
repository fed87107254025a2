"""`mc` under a local variance, against formulas for CEV and for displaced diffusions."""

import math

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, HasLocalVariance
from tests.engines.montecarlo.simulated import assert_close_below, assert_holds, by, mc, own, refusal

NORMAL = "CEV(S=100, r=0, sigma=60, beta=0)"
ABSORBED = 2 * norm.cdf(-100 / (60 * math.sqrt(2)))
"""The probability that it has reached 0 within two years, by reflection."""


@pytest.mark.parametrize(
    ("trade", "widest"),
    [
        ("put K=103 on CEV(S=100, r=[6m: 2%, 2y: 9%], D=2%, sigma=3, beta=.5) T=2", 0.1),
        ("call K=100 on CEV(S=100, r=3%, sigma=4000, beta=-1) T=3", 0.3),
        ("digital put K=1 on CEV(S=100, r=0, sigma=8, beta=.5) T=3", 0.02),
        ("call K=110 on CEV(S=100, r=3%, sigma=.025, beta=1.5) T=1", 0.1),
        ("put K=100 on CEV(S=100, r=0, sigma=.004, beta=2) T=2", 0.2),
        ("digital put K=1 on CEV(S=100, r=0, sigma=.00006, beta=3) T=2", 0.001),
    ],
)
def test_europeans_agree_with_the_formula(trade, widest):
    assert_holds(mc(trade), by("closed-form", trade).price, widest)


@pytest.mark.parametrize("clauses", ["pays if S <= 0 then 1 else 0 at expiry", "ends with 1 when S <= 0 anytime"])
def test_the_spot_is_absorbed_at_exactly_zero(clauses):
    assert_holds(mc(own(clauses, NORMAL, 2)), ABSORBED, 0.01)


def test_a_barrier_just_above_zero_does_not_count_absorbed_paths_twice():
    touched = 2 * norm.cdf(-99 / (60 * math.sqrt(2)))
    assert_holds(mc(own("ends with 1 when S <= 1 anytime", NORMAL, 2), "paths=200000"), touched, 0.005)


@pytest.mark.parametrize(
    "product",
    [
        "down-and-out call K={K} B={low} rebate=2",
        "up-and-in put K={K} B={high}",
        "double-knock-out call K={K} lower={low} upper={high}",
        "floating lookback put",
        "asian call K={K}",
        "american put K={K}",
    ],
)
def test_a_displaced_diffusion_is_gbm_with_every_level_moved(product):
    moved = product.format(K=300, low=280, high=330)
    (valuation,) = dslprice.price(f"{moved} on GBM(S=300, r=4%, D=4%, sigma=10%) T=1")
    model = "LocalVol(S=100, r=4%, D=4%, sigma=10% * (1 + 200 / S))"
    estimate = mc(f"{product.format(K=100, low=80, high=130)} on {model} T=1")
    if estimate.kind == "lower-bound":
        assert_close_below(estimate, valuation.price)
    else:
        assert_holds(estimate, valuation.price, 0.3)


def test_a_volatility_that_jumps_in_time_and_cash_dividends_match_gbm():
    market = "S=100, r=5%, dividends=[4m: 3, 1y: 2]"
    sigma = math.sqrt(0.31 * 0.1**2 + 0.69 * 0.4**2)
    truth = by("fd", f"put K=100 on GBM({market}, sigma=[.31: 10%, 1y: {sigma}]) T=1").price
    assert_holds(mc(f"put K=100 on LocalVol({market}, sigma=if t < .31 then 10% else 40%) T=1"), truth, 0.1)


def test_the_bound_covers_a_volatility_that_jumps_with_the_spot():
    """From the jump, the spot over its volatility is a skew Brownian motion: above with probability σ₋/(σ₋ + σ₊)."""
    model = "LocalVol(S=100, r=0, sigma=(if S < 100 then 10 else 20) / S)"
    assert_holds(mc(f"digital call K=100 on {model} T=1"), 1 / 3, 0.05)


def test_greeks_agree_with_the_formula():
    trade = "put K=100 on CEV(S=100, r=5%, sigma=2.5, beta=.5) T=1"
    estimate, exact = mc(trade, "paths=20000", greeks=True), by("closed-form", trade, greeks=True)
    for name, greek in exact.greeks.items():
        assert abs(estimate.greeks[name] - greek) <= estimate.greek_errors[name] < 0.4 * abs(greek)


@attrs.frozen
class Tabulated(HasLocalVariance):
    """A normal spot, by a function that cannot be traced."""

    name = "Tabulated"
    parameters = (SPOT, RATE, YIELD)

    def local_variance(self, spot, time):
        return (np.interp(spot, [0.0, 1000.0], [20.0, 20.0]) / spot) ** 2


def test_a_plugin_may_use_any_of_numpy():
    (trade,) = dslprice.parse("call K=100 on GBM(S=100, r=0, sigma=1) T=1")
    (valuation,) = dslprice.price(attrs.evolve(trade, model=Tabulated(100.0, 0.0, 0.0)), "mc(paths=40000)")
    assert_holds(valuation.estimates["mc"], 20 * norm.pdf(0), 0.06)


@pytest.mark.parametrize(
    ("sigma", "reason"),
    [
        ("if S > 130 then -1 else 20%", "negative at S=13"),
        ("if t < .5 then 20% else sqrt(S - 90)", "not a finite number at S=8"),
    ],
)
def test_a_bad_volatility_that_a_path_meets_is_located(sigma, reason):
    message = refusal(f"put K=100 on LocalVol(S=100, r=0, sigma={sigma}) T=1")
    assert reason in message
    assert ", t=0." in message


def test_a_bad_volatility_that_no_path_meets_is_harmless():
    truth = by("closed-form", "put K=100 on GBM(S=100, r=0, sigma=20%) T=1").price
    assert_holds(mc("put K=100 on LocalVol(S=100, r=0, sigma=if S > 900 then -1 else 20%) T=1"), truth, 0.06)


@pytest.mark.parametrize(
    ("trade", "reason"),
    [
        ("call K=100 on CEV(S=100, r=0, sigma=.004, beta=2) T=2", "too heavy"),
        (own("pays S^2 at expiry", "CEV(S=100, r=0, sigma=.1, beta=1.1)"), "too heavy"),
        (own("pays log(S) at expiry", "CEV(S=100, r=0, sigma=2, beta=.5)"), "too heavy"),
        ("put K=100 on LocalVol(S=100, r=0, sigma=if abs(S - 95) < .2 then 1% else 30%) T=1", "too sharply"),
        ("put K=100 on LocalVol(S=100, r=0, sigma=if abs(S - 86) < .1 then 25% else 50%) T=.3", "too sharply"),
    ],
)
def test_what_cannot_be_bounded_is_declined(trade, reason):
    assert reason in refusal(trade)
