import pytest

import dslprice

MARKET = "on GBM(S=100, r=5%, sigma=20%)"
CALL = 10.4505835721856  # Black–Scholes, K = 100, T = 1


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("down-and-out call K=90 B=100 rebate=3", 3),
        ("american up-and-out call K=50 B=90 rebate=3", 3),
        ("down-and-out call K=90 B=120 growth=10% rebate=3", 3),
        ("up-and-in call K=100 B=100 rebate=3", CALL),
        ("double-knock-in call K=100 lower=110 upper=120", CALL),
    ],
)
def test_a_spot_at_or_past_a_continuous_barrier_has_hit_it(text, price):
    (valuation,) = dslprice.price(f"{text} {MARKET} T=1")
    assert valuation.price == pytest.approx(price, abs=1e-12)
    assert "at or past the barrier" in valuation.notes[0]


def test_a_barrier_watched_on_dates_is_not_hit_today():
    assert dslprice.price(f"down-and-out call K=100 B=100 monitoring=1 {MARKET} T=1")[0].price == pytest.approx(
        CALL, abs=1e-4
    )


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("put K=110", 10),
        ("shout put K=110", 10),
        ("modified shout call K=100", 0),
        ("bermudan call K=90 dates=4", 10),
        ("installment call K=90 payments=[0: 4]", 6),
        ("installment call K=90 payments=[0: 14]", 0),
        ("down-and-in call K=90 B=80 rebate=2", 2),
        ("down-and-in call K=90 B=105 monitoring=3", 10),
        ("asian call K=90 average=120 elapsed=1", 30),
        ("asian call K=90 average=120 past=2 fixings=2", 20),
        ("floating lookback put extreme=130", 30),
    ],
)
def test_a_contract_that_expires_now_is_worth_what_it_pays_now(text, price):
    (valuation,) = dslprice.price(f"{text} {MARKET} T=0", "all")
    assert (valuation.price, valuation.failed) == (pytest.approx(price, abs=1e-12), ())
    assert valuation.verdict != "disagree"
