"""Prices of `integral` against fine grids, identities and limits."""

import math
import random

import pytest

import dslprice
from dslprice.plugin import Request
from dslprice_engines.integral.engine import Integral


def estimate(text, engine="integral", **options):
    return dslprice.price(text, engines=engine, **options)[0].estimates[engine]


def random_market(draw):
    """Over the audit's ranges, but with one boundary for calls and puts alike."""
    sigma, expiry = 0.01 * 150 ** draw.random(), 10950 ** draw.random() / 365
    spot = 100 * math.exp(draw.gauss(0, min(sigma * math.sqrt(expiry), 1)))
    return spot, draw.uniform(-0.03, 0.2), draw.choice([0, draw.uniform(0, 0.15)]), sigma, expiry


# Values from very fine finite-difference grids, extrapolated, good to 1e-7 of the spot.
@pytest.mark.parametrize(
    ("text", "spot", "true"),
    [
        ("american call E=10 on GBM(r=.15, D=.09, sigma=.2) T=1", 5, 0.000262555686243089),
        ("american call E=10 on GBM(r=.15, D=.09, sigma=.2) T=1", 15, 5.13916823960639),
        ("american call E=3470 on GBM(r=.034, D=.0705, sigma=.22) T=3", 4200, 809.132146686333),
        ("american call E=100 on GBM(r=0, D=.04, sigma=.3) T=1", 100, 10.2285431493155),
        ("american call E=80 on GBM(r=-.05, sigma=.03) T=3", 100, 20),
        ("american put E=102 on GBM(r=.063, D=.0025, sigma=.18) T=.5", 100, 4.94503276751599),
        ("installment put E=100 L=5 on GBM(r=.05, sigma=.2) T=.5", 100, 2.30982402577126),
        ("installment call E=100 L=3 on GBM(r=.03, D=.05, sigma=.2) T=1", 105, 6.67378559111004),
        ("installment put E=1.12 L=.05414 on GBM(r=.056, D=.0325, sigma=.53) T=3", 1.25, 0.143220111554435),
    ],
)
def test_prices_equal_those_of_fine_grids(text, spot, true):
    found = estimate(f"{text} S={spot}")
    assert found.error <= 1e-6 * spot
    assert abs(found.price - true) <= found.error + 1e-7 * spot


@pytest.mark.parametrize(
    "text",
    [
        "american put K=100 on GBM(S=90, r=0, D=-4%, sigma=30%) T=2",
        "american put K=100 on GBM(S=70, r=3%, D=3.1%, sigma=120%) T=20",
        "american call K=100 on GBM(S=105, r=-2%, D=1%, sigma=25%) T=3",
        "installment call K=100 L=4 on GBM(S=120, r=-3%, sigma=40%) T=5",
        "installment put K=100 L=6 on GBM(S=60, r=0, sigma=3%) T=6",
        # The boundary lies e^15 above the strike, far from where a drift alone would hold it.
        "installment put K=100 L=1.011 on GBM(S=35, r=5.114%, sigma=93.72%) T=29.54",
    ],
)
def test_it_agrees_with_fd_at_odd_rates_and_volatilities(text):
    ours, theirs = estimate(text, tol=1e-4), estimate(text, "fd", tol=1e-3)
    assert ours.error <= 1e-4
    assert abs(ours.price - theirs.price) <= ours.error + theirs.error


def test_bounds_meet_the_tolerance_and_hold_against_a_far_finer_run():
    draw, ratios = random.Random(1), []
    for _ in range(300):
        spot, r, D, sigma, expiry = random_market(draw)
        fee = 40 * min(sigma * math.sqrt(expiry), 1) / expiry * 0.003 ** draw.random()
        words = f"{draw.choice(['american', f'installment L={fee}'])} K=100"
        text = f"{draw.choice(['call', 'put'])} {words} on GBM(S={spot}, r={r}, D={D}, sigma={sigma}) T={expiry}"
        coarse, fine = estimate(text), estimate(text, tol=1e-10 * spot)
        assert coarse.error <= 1e-6 * spot, text
        ratios.append(abs(coarse.price - fine.price) / (coarse.error + fine.error + 1e-300))
    assert max(ratios) < 2
    assert sum(ratio > 1 for ratio in ratios) <= 2


def test_a_call_is_the_put_with_spot_and_strike_and_the_rates_exchanged():
    draw = random.Random(2)
    for _ in range(60):
        spot, r, D, sigma, expiry = random_market(draw)
        call = estimate(f"american call K=100 on GBM(S={spot}, r={r}, D={D}, sigma={sigma}) T={expiry}")
        put = estimate(f"american put K={spot} on GBM(S=100, r={D}, D={r}, sigma={sigma}) T={expiry}")
        assert abs(call.price - put.price) <= call.error + put.error


@pytest.mark.parametrize("market", ["r=20%, sigma=1%", "r=10%, D=15%, sigma=30%", "r=15%, sigma=150%"])
def test_a_very_long_put_is_the_perpetual_one(market):
    long = estimate(f"american put K=100 on GBM(S=100, {market}) T=200", tol=1e-7)
    assert long.price == pytest.approx(
        estimate(f"perpetual put K=100 on GBM(S=100, {market})", "closed-form").price, abs=2e-7
    )


@pytest.mark.parametrize(("side", "rates"), [("call", "r=5%"), ("put", "r=-1%"), ("put", "r=0"), ("put", "r=1e-14")])
def test_an_option_never_worth_exercising_is_european(side, rates):
    text = f"{side} K=95 on GBM(S=100, {rates}, sigma=30%) T=2"
    assert estimate(f"american {text}").price == pytest.approx(estimate(text, "closed-form").price, abs=1e-11)


@pytest.mark.parametrize("sigma", [0, 1e-13, 1e-9, 1e-6])
def test_with_no_volatility_the_put_is_exercised_when_the_spot_has_fallen_to_rk_over_d(sigma):
    wait = math.log(2) / 0.1
    found = estimate(f"american put K=100 on GBM(S=100, r=10%, D=20%, sigma={sigma}) T=10")
    assert abs(found.price - 50 * math.exp(-0.1 * wait)) <= found.error + 1e-9
    assert found.error <= 1e-4


@pytest.mark.parametrize(
    "text",
    [
        "put K=100 L=15 on GBM(S=100, r=5%, sigma=20%) T=0.5",
        "put K=100 L=15 on GBM(S=1, r=5%, sigma=20%) T=8",
        "call K=100 L=15 on GBM(S=100, r=5%, sigma=0) T=1",
        "call K=100 L=1e8 on GBM(S=100, r=5%, sigma=20%) T=1",
    ],
)
def test_a_holder_who_leaves_at_once_has_exactly_nothing_and_is_told(text):
    found = estimate(f"installment {text}")
    assert (found.price, found.error) == (0, 0)
    assert "leaves at once" in found.notes[0]


def test_a_spot_where_the_holder_exercises_gives_the_payoff():
    assert estimate("american call K=10 on GBM(S=20, r=15%, D=9%, sigma=20%) T=1").price == 10


@pytest.mark.parametrize(("side", "rates"), [("put", "r=-0.5%, D=-5%"), ("call", "r=-5%, D=-0.5%")])
def test_two_boundaries_are_declined(side, rates):
    trade = dslprice.parse(f"american {side} K=100 on GBM(S=100, {rates}, sigma=20%) T=5")[0]
    assert "between two; use fd" in Integral().decline(trade.contract, trade.model, Request(1e-4))


def test_a_trades_digits_do_not_depend_on_its_batch():
    trades = dslprice.parse(
        "american put K=60..140 step 1 on GBM(S=100, r=5%, D=2%, sigma=25%) T=1\n"
        "installment call K=100 L=1..20 step 1 on GBM(S=100, r=5%, sigma=60%) T=9"
    )
    tasks = [(trade.contract, trade.model, Request(1e-4)) for trade in trades]
    alone = [Integral().price(*task) for task in tasks]
    assert Integral().price_many(tasks) == alone
    assert Integral().price_many(tasks[::-1]) == alone[::-1]
