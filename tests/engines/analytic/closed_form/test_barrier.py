import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.analytic.closed_form.asking import ask, price

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"


def logarithmic(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    barrier=st.sampled_from(
        [
            "down-and-{} B={low}",
            "up-and-{} B={high}",
            "double-knock-{} lower={low} upper={high}",
            "down-and-{} B={low} growth=3%",
            "up-and-{} B={high} growth=-3%",
        ]
    ),
    option=st.sampled_from(["call", "put", "digital call", "digital put"]),
    strike=logarithmic(30, 300),
    gaps=st.tuples(logarithmic(1e-4, 1), logarithmic(1e-4, 1)),
    rates=st.tuples(st.floats(-0.03, 0.2), st.floats(-0.03, 0.2)),
    sigma=logarithmic(1e-4, 1.5),
    expiry=logarithmic(1 / 365, 30),
)
def test_a_knock_in_and_its_knock_out_make_the_european(barrier, option, strike, gaps, rates, sigma, expiry):
    market = f"K={strike} on GBM(S=100, r={rates[0]}, D={rates[1]}, sigma={sigma}) T={expiry}"
    levels = {"low": 100 * math.exp(-gaps[0]), "high": 100 * math.exp(gaps[1])}
    knock_in, knock_out = (ask(f"{option} {barrier.format(way, **levels)} {market}") for way in ("in", "out"))
    whole = ask(f"{option} {market}")
    assert min(knock_in.price, knock_out.price) >= 0
    assert abs(knock_in.price + knock_out.price - whole.price) <= knock_in.error + knock_out.error + whole.error < 1e-7


@pytest.mark.parametrize("way", ["in", "out"])
@pytest.mark.parametrize("option", ["call", "digital put"])
@pytest.mark.parametrize("sigma", [0.25, 1e-6])
def test_a_double_barrier_with_one_side_out_of_reach_is_the_single_one(way, option, sigma):
    rest = f"rebate=3 K=101 on GBM(S=100, r=8%, D=2%, sigma={sigma}) T=1"
    double = price(f"{option} double-knock-{way} lower=1 upper=105 {rest}")
    assert double == pytest.approx(price(f"{option} up-and-{way} B=105 {rest}"), abs=1e-12)


def test_with_no_interest_the_two_rebates_add_up_to_one():
    rest = "K=1e9 lower=90 upper=120 rebate=1 on GBM(S=100, r=0, D=3%, sigma=20%) T=1"
    assert price(f"double-knock-out call {rest}") + price(f"double-knock-in call {rest}") == pytest.approx(1, abs=1e-14)


def test_a_corridor_too_narrow_to_survive_pays_its_rebate_at_once():
    rest = "K=100 lower=99.999 upper=100.001 rebate=2 on GBM(S=100, r=5%, sigma=100%) T=30"
    assert price(f"double-knock-out call {rest}") == pytest.approx(2, abs=1e-9)
    assert price(f"double-knock-in put {rest}") == pytest.approx(price("put K=100 on GBM(r=5%, sigma=100%) T=30"))


def test_a_barrier_that_grows_with_the_forward_has_mertons_form():
    # With K = B and growth r, the down-and-out call is the forward contract, stopped when that is worth nothing.
    estimate = ask("down-and-out call K=90 B=90 growth=5% on GBM(S=100, r=5%, sigma=25%) T=2", greeks=True)
    cash = 90 * math.exp(-0.1)
    assert estimate.price == pytest.approx(100 - cash, rel=1e-13)
    expected = {"delta": 1, "gamma": 0, "vega": 0, "theta": -0.05 * cash}
    assert {name: estimate.greeks[name] for name in expected} == pytest.approx(expected, abs=1e-11)


def test_a_far_knock_in_keeps_its_own_digits():
    estimate = ask(f"down-and-in call K=150 B=30 {MARKET}")
    assert 0 < estimate.error < 1e-9 * estimate.price < 1e-30


def test_a_zero_strike_under_a_growing_barrier_is_the_limit_of_small_strikes():
    rest = f"B=120 growth=5% rebate=2 {MARKET}"
    for option in ("up-and-out call", "up-and-in digital call"):
        assert price(f"{option} K=0 {rest}") == pytest.approx(price(f"{option} K=1e-12 {rest}"), abs=1e-11)
