import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dslprice
from dslprice.timeline.today import as_of_today

MARKET = "GBM(S=100, r=5%, sigma=20%)"
HESTON = "Heston(S=100, r=5%, v0=.04, kappa=2, theta=.04, xi=.3, rho=-.5)"
NOTE = "ends with 100 when S >= 100 at {}; pays min(S, 100) at expiry"


@pytest.mark.parametrize(
    ("text", "engine", "value"),
    [  # By quadrature over the dates, apart from the engines; the sure payments by discounting.
        ("bermudan call K=95 dates=8 on GBM(S=100, r=5%, sigma=20%, dividends=[5m: 5]) T=8m", "fd", 9.08176139184),
        (
            "bermudan put K=100 dates=10 on GBM(S=100, r=[1m: 4%, 3m: 4.5%, 6m: 5%, 1y: 5.2%], sigma=20%) T=10m",
            "fd",
            5.63193625696,
        ),
        (f"contract c() {{ pays 1 at 12 dates; {NOTE.format('4 dates')} }}; c on {MARKET} T=366d", "fd", 99.8881359192),
        (f"contract c() {{ pays 1 at 10 dates; {NOTE.format('[1m]')} }}; c on {MARKET} T=10m", "fd", 99.6374987618),
        (f"contract c() {{ pays 1 at 8 dates; pays 1 at 5m }}; c on {HESTON} T=8m", "mc", 8.83113749919),
        (f"contract c() {{ pays if tau >= 2m then 10 else 0 at 12 dates }}; c on {MARKET} T=1", "fd", 97.7413919268),
    ],
)
def test_dates_that_are_equal_on_paper_are_one_date(text, engine, value):
    (valuation,) = dslprice.price(text, engines=engine)
    assert abs(valuation.price - value) <= valuation.error + 1e-9 < 1e-2


def monthly_spellings(months):
    return [
        f"{months} dates",
        f"1m..{months}m step 1m",
        "[" + ", ".join(f"{k}m" for k in range(1, months + 1)) + "]",
        "[" + ", ".join(f"{k} * (1 / 12)" for k in range(1, months + 1)) + "]",
        "[" + ", ".join(f"T - {months - k}m" for k in range(1, months + 1)) + "]",
    ]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(3, 26), st.data())
def test_every_spelling_of_a_schedule_gives_the_same_price(months, data):
    month = data.draw(st.integers(1, months))
    spellings = monthly_spellings(months)
    market = f"GBM(S=100, r=[{month}m: 4%, 3y: 5%], sigma=20%, dividends=[{month}m: 5]) T={months}m"
    prices = []
    for coupons, calls in zip(spellings, data.draw(st.permutations(spellings)), strict=True):
        clauses = f"pays 1 at {coupons}; pays 3 at [{month}m]; {NOTE.format(calls)}"
        (valuation,) = dslprice.price(f"contract c() {{ {clauses} }}; c on {market}", engines="fd", tol=1e-2)
        prices.append(valuation.price)
    assert prices == pytest.approx([prices[0]] * len(prices), abs=1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 40), st.data())
def test_engines_meet_one_time_for_each_date_on_paper(months, data):
    first, second, third = (data.draw(st.sampled_from(monthly_spellings(months))) for _ in range(3))
    dividends = ", ".join(f"{k}m: 0.1" for k in range(1, months + 1))
    clauses = f"pays 1 at {first}; may stop for average({second}) at {third}"
    (trade,) = dslprice.parse(
        f"contract c() {{ {clauses} }}; c on GBM(S=9, r=0, sigma=.2, dividends=[{dividends}]) T={months}m"
    )
    contract, model, _ = as_of_today(trade.contract, trade.model)
    dates = tuple(event.time for event in contract.events)
    assert len(dates) == months
    assert dates == contract.paths[0].times == tuple(time for time, _ in model.dividends)


@pytest.mark.parametrize("engine", ["fd", "mc"])
@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("tau >= {k}m", lambda j, k: 14 - j >= k),
        ("tau < {k}m", lambda j, k: 14 - j < k),
        ("t == {k}m", lambda j, k: j == k),
        ("t * 12 <= {k}", lambda j, k: j <= k),
        ("abs(t - 7m) > {k} / 12", lambda j, k: abs(j - 7) > k),
        ("T - t != {k}m", lambda j, k: 14 - j != k),
    ],
)
def test_a_comparison_of_times_is_decided_as_on_paper(engine, condition, holds):
    for k in range(1, 14):
        text = f"contract c() {{ pays if {condition.format(k=k)} then 1 else 0 at 14 dates }}; c on {MARKET} T=14m"
        expected = sum(math.exp(-0.05 * j / 12) for j in range(1, 15) if holds(j, k))
        assert dslprice.price(text, engines=engine, tol=0.1)[0].price == pytest.approx(expected, abs=1e-6)


def test_a_small_function_of_time_is_not_mistaken_for_a_tie():
    text = "contract c() { pays if tau^12 > 0 then 1 else 0 at 100 dates }; c on GBM(S=1, r=0, sigma=.2) T=1"
    assert dslprice.price(text)[0].price == pytest.approx(99)


def test_a_date_spelt_twice_in_one_schedule_is_refused():
    with pytest.raises(dslprice.InputError, match="repeated"):
        dslprice.parse(f"bermudan put K=100 dates=[0.3, 0.1 + 0.2] on {MARKET} T=1")


def test_a_first_fixing_on_the_start_is_not_before_it():
    (trade,) = dslprice.parse(f"asian call K=100 start=0.1 + 0.2 fixings=[0.3, 1] on {MARKET} T=1")
    assert trade.contract.paths[0].times == pytest.approx((0.3, 1))


def test_an_expiry_from_a_range_compares_as_on_paper():
    for k in range(1, 25):
        clause = f"pays if T == {k}m then 1 else 0 at expiry"
        trades = dslprice.parse(f"contract c() {{ {clause} }}; c on {MARKET} T=1m..2y step 1m")
        assert [trade.contract.clauses[0].amount.value for trade in trades] == [j == k for j in range(1, 25)]
