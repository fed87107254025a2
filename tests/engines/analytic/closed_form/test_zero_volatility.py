"""At zero volatility, against values worked out by hand and against the formulas' limits."""

from math import exp, log

import pytest

from dslprice.plugin import GBM, Contract, Declined, MayStop, NotFinite, Request, S, apply
from dslprice_engines.analytic.closed_form import ClosedForm
from tests.engines.analytic.closed_form.asking import ask, price

RISING = "on GBM(S=100, r=10%, sigma=0) T=1"
DIVIDEND = "on GBM(S=100, r=10%, sigma=0, dividends=[0.5: 20]) T=1"
HIT = log(1.05) / 0.1
"""When the rising spot reaches 105."""


def own(clauses, market=RISING):
    return f"contract mine() {{ {clauses} }}; mine {market}"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("asian call K=100 on GBM(S=100, r=0.05, sigma=0) T=0.5", exp(-0.025) * 100 * ((exp(0.025) - 1) / 0.025 - 1)),
        # The best time, log(2)/0.05, lies inside the contract's life.
        ("american put K=100 on GBM(S=100, r=5%, D=10%, sigma=0) T=30", 25),
        ("bermudan put K=100 dates=[10, 20] on GBM(S=100, r=5%, D=10%, sigma=0) T=30", 100 * (exp(-0.5) - exp(-1))),
        (f"call K=80 {DIVIDEND}", 100 - 20 * exp(-0.05) - 80 * exp(-0.1)),
        (f"american call K=80 {DIVIDEND}", 100 - 80 * exp(-0.05)),
        (f"bermudan call K=80 dates=[0.5] {DIVIDEND}", 100 - 20 * exp(-0.05) - 80 * exp(-0.1)),
        (f"american put K=100 {DIVIDEND}", 120 * exp(-0.05) - 100),
        (f"american down-and-out put K=100 B=90 rebate=1 {DIVIDEND}", exp(-0.05)),
        (f"american down-and-in put K=100 B=90 {DIVIDEND}", 120 * exp(-0.05) - 100),
        (f"american up-and-out call K=100 B=105 {RISING}", 5 / 1.05),
        (f"up-and-out call K=100 B=105 rebate=2 monitoring=4 {RISING}", 2 * exp(-0.05)),
        (f"american up-and-in put K=120 B=105 {RISING}", 15 / 1.05),
        (f"up-and-in call K=100 B=115 rebate=2 {RISING}", 2 * exp(-0.1)),
        (f"installment call K=100 L=5 {RISING}", 50 * (1 - exp(-0.1))),
        (
            "up-and-out call K=100 B=100.5 rebate=2 monitoring=[.5] on GBM(S=100, r=[.5: 2%, 1: 5%], sigma=0) T=1",
            2 * exp(-0.01),
        ),
        (f"installment call K=100 L=11 {RISING}", 0),
        (
            f"installment call K=100 payments=[3m: 2, 6m: 3] {RISING}",
            100 - 100 * exp(-0.1) - 2 * exp(-0.025) - 3 * exp(-0.05),
        ),
        (f"shout call K=100 {DIVIDEND}", 100 - 100 * exp(-0.05)),
        (f"floating lookback put {DIVIDEND}", 100 * exp(-0.05) - 100 + 20 * exp(-0.05)),
        (f"american asian put K=110 average=90 elapsed=1 {RISING}", 20),
        ("put K=50 on GBM(S=100, r=0, sigma=0, dividends=[0.5: 300]) T=1", 50),
        ("geometric asian put K=50 on GBM(S=100, r=0, sigma=0, dividends=[0.5: 300]) T=1", 50),
        ("american put K=100 on GBM(S=100, r=[1: -5%, 2: 5%], sigma=[2: 0, 3: 20%]) T=2", 100 * (exp(0.05) - 1)),
        ("digital call K=100 on GBM(S=100, r=3%, D=3%, sigma=0) T=1", 0),
        ("digital asian call K=100 fixings=7 on GBM(S=100, r=3%, D=3%, sigma=0) T=1", 0),
        (own("pays 1 at 4 dates; ends with 0 when S >= 105 at 4 dates"), exp(-0.025) + exp(-0.05)),
        (own("ends with 0 when S >= 105 at 4 dates; pays 1 at 4 dates"), exp(-0.025)),
        (own("starts when S >= 105 at 4 dates; pays 1 at 4 dates"), exp(-0.05) + exp(-0.075) + exp(-0.1)),
        (own("pays 1 at 4 dates; starts when S >= 105 at 4 dates"), exp(-0.075) + exp(-0.1)),
        (own("costs (if S > 105 then S else 0) per year"), -100 * (1 - HIT)),
        (own("may stop for (if abs(S - 105) < 1e-11 then 7 else 0) anytime"), 7 / 1.05),
        (
            own("pays maximum([0.25, 0.75]) - minimum(from 0.25) at expiry", DIVIDEND),
            exp(-0.1) * (100 * exp(0.025) - 100 * exp(0.05) + 20),
        ),
        (own("may stop for call(90) + 1 at 0.25"), 100 - 90 * exp(-0.1) + exp(-0.025)),
        ("perpetual up-and-out call K=100 B=105 on GBM(S=100, r=10%, sigma=0)", 5 / 1.05),
        ("perpetual put K=100 on GBM(S=100, r=[1: 5%], D=10%, sigma=0)", 25),
    ],
)
def test_values_worked_out_by_hand(text, value):
    estimate = ask(text)
    assert estimate.kind == "exact"
    assert abs(estimate.price - value) <= estimate.error + 1e-12 < 1e-9


@pytest.mark.parametrize(
    "words",
    [
        "digital put K=103",
        "up-and-out put K=120 B=104 rebate=3",
        "up-and-in digital call K=95 B=120 growth=30% rebate=2",
        "double-knock-in call K=95 lower=97 upper=102 rebate=1",
        "lookback call K=95 extreme=102",
        "floating lookback put",
        "geometric asian call K=90 average=97 elapsed=0.5",
        "geometric floating asian put fixings=[0: 2, 0.3: 1, 0.9: 3]",
        "geometric asian put K=110 start=0.4",
        "asian call K=20 fixings=12 average=90 past=12",
    ],
)
@pytest.mark.parametrize("rates", ["r=8%, D=1%", "r=-2%, D=4%", "r=3%, D=3%"])
def test_zero_volatility_is_the_limit_of_the_formulas(words, rates):
    text = f"{words} on GBM(S=100, {rates}, sigma={{}}) T=1"
    assert price(text.format(0)) == pytest.approx(price(text.format(1e-9)), abs=1e-6)


@pytest.mark.parametrize(("word", "payoff"), [("call", "max(S - 90, 0)"), ("put", "max(90 - S, 0)")])
@pytest.mark.parametrize("rates", ["r=10%, D=5%", "r=5%, D=12%", "r=-3%, D=-5%", "r=-5%, D=-1%", "r=4%, D=4%"])
def test_an_american_has_the_value_of_its_clauses_along_the_path(word, payoff, rates):
    market = f"on GBM(S=100, {rates}, sigma=0) T=30"
    clauses = own(f"may stop for {payoff} + 0 * t anytime; pays {payoff} at expiry", market)
    assert price(f"american {word} K=90 {market}") == pytest.approx(price(clauses), abs=1e-10)


def test_an_installment_too_dear_to_keep_says_so():
    assert ask(f"installment call K=100 L=11 {RISING}").notes == ("the holder does best to stop at once",)
    assert ask(f"installment call K=100 L=5 {RISING}").notes == ()


def test_a_jump_that_rounding_decides_is_in_the_bound():
    estimate = ask(f"digital call K={100 * exp(0.1)!r} {RISING}")
    assert estimate.error >= exp(-0.1)


def test_an_amount_need_be_finite_only_where_it_can_be_paid():
    assert price(own("ends with 0 when S >= 105 anytime; may stop for sqrt(106 - S) anytime")) == pytest.approx(6**0.5)
    contract = Contract(1.0, (MayStop(apply("sqrt", 106 - S)),))
    with pytest.raises(NotFinite):
        ClosedForm().price(contract, GBM(100.0, 0.1, 0.0, 0.0), Request(1e-4))


def test_a_value_that_grows_without_end_is_declined():
    with pytest.raises(Declined, match="infinite"):
        ask("perpetual down-and-out call K=100 B=50 on GBM(S=100, r=5%, D=-1%, sigma=0)")


@pytest.mark.parametrize(("word", "side"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize("rates", ["r=5%, D=10%", "r=10%, D=5%", "r=-2%, D=-5%", "r=-5%, D=-2%", "r=5%, D=0"])
def test_an_american_stops_just_where_it_is_worth_its_payoff(word, side, rates):
    text = f"american {word} K=100 on GBM(S={{}}, {rates}, sigma=0) T=10"
    regions = ask(text.format(100), boundary=True).boundary[0].stop
    for spot in (20, 33, 36, 49, 51, 95) if side < 0 else (105, 195, 205, 280, 300):
        stops = any(low <= spot <= (high or spot) for low, high in regions)
        assert stops == (price(text.format(spot)) < side * (spot - 100) + 1e-9)
