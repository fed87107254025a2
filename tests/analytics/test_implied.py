import math
import re

import pytest

import dslprice
from dslprice.analytics import implied as search
from dslprice.analytics.search_range import breaks
from dslprice.language.semantics.trade_builder import with_value
from dslprice.registry.loading import default_registry

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
HESTON = "on Heston(S=100, r=1%, v0=.04, kappa=2, theta=.06, xi=.5, rho=-.6) T=1"


def test_the_fair_installment_rate_is_found():
    (found,) = dslprice.price("installment call E=100 L=? price=6.673786 on GBM(S=105, r=3%, D=5%, sigma=20%) T=1")
    assert found.solved == {"L": 3}


@pytest.mark.parametrize(
    ("text", "written", "value"),
    [
        (f"american put K=100 {MARKET}", "sigma=25%", 0.25),
        (f"shout call K=100 {MARKET}", "sigma=25%", 0.25),
        (f"call K=113 {MARKET}", "K=113", 113),
        (f"put K=113 {MARKET}", "S=100", 100),
        (f"put K=90 {MARKET}", "r=5%", 0.05),
        (f"down-and-out call K=100 B=87 {MARKET}", "B=87", 87),
        ("call K=100 on GBM(S=100, r=5%, sigma=25%) T=0.7", "T=0.7", 0.7),
        (f"call K=120 {HESTON}", "rho=-.6", -0.6),
        (f"call K=120 {HESTON}", "v0=.04", 0.04),
        (f"contract c(x) {{ pays S + x at expiry }}; c x=-7 {MARKET}", "x=-7", -7),
    ],
)
def test_solving_recovers_the_number_within_its_error(text, written, value):
    price = dslprice.price(text, tol=1e-6)[0].price
    (found,) = dslprice.price(text.replace(written, re.sub("=.*", "=?", written)) + f" price={price!r}")
    (answer,) = found.solved.values()
    assert abs(answer - value) <= found.solved_error + 1e-9 <= 1e-4 * abs(value)


def test_the_answer_has_only_the_digits_that_the_bound_supports():
    (found,) = dslprice.price("call K=100 price=10.4505835721856 on GBM(S=100, r=5%, sigma=?) T=1", "mc(paths=4000)")
    assert abs(found.solved["sigma"] - 0.2) <= found.solved_error
    assert found.solved["sigma"] == round(found.solved["sigma"], math.ceil(-math.log10(found.solved_error)) + 1)


def test_a_price_out_of_reach_names_the_least_value():
    (found,) = dslprice.price("call K=90 price=2 on GBM(S=100, r=5%, sigma=?) T=1")
    assert (found.price, found.solved) == (None, None)
    assert "least value, 14.389352" in found.problem  # 100 − 90·exp(−0.05)


@pytest.mark.parametrize("price", [0.22, 0.2878])  # The second lies just under the top of the hump.
def test_both_answers_are_given_where_there_are_two(price):
    (found,) = dslprice.price(f"digital call K=120 price={price} on GBM(S=100, r=5%, sigma=?) T=1")
    answers = [float(text) for text in re.findall(r"sigma=([\d.]+)", found.notes[0])]
    back = dslprice.price(f"digital call K=120 on GBM(S=100, r=5%, sigma={answers}) T=1")
    assert len(set(answers)) == 2
    assert [valuation.price for valuation in back] == pytest.approx([price, price])


def test_a_price_that_a_whole_range_gives_is_said_to_have_no_single_answer():
    (found,) = dslprice.price("installment put E=100 L=? price=0 on GBM(S=100, r=5%, sigma=20%) T=0.5")
    assert "no single answer" in found.notes[0]
    below = f"installment put E=100 L={found.solved['L'] * 0.97} on GBM(S=100, r=5%, sigma=20%) T=0.5"
    assert dslprice.price(below)[0].price > 1e-4


def test_a_jump_past_the_price_is_no_answer():
    (found,) = dslprice.price("digital call K=? price=0.5 on GBM(S=100, r=0, sigma=0) T=1")
    assert "jumps past it" in found.problem


def test_a_range_of_answers_is_written_from_its_low_end():
    (found,) = dslprice.price("american put K=130 price=30 on GBM(S=100, r=5%, sigma=?) T=1")
    assert "every sigma from 0 to 0.23" in found.notes[0]


def answers_in(valuation):
    return [float(text) for text in re.findall(r"=([\d.]+)", valuation.notes[0])]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("call K=25 on GBM(S=20, r=4%, sigma={}) T=1d", 6),
        ("call K=30 on GBM(S=20, r=4%, sigma={}) T=1e-5", 150),
        ("call K=100 on GBM(S=100, r=1%, sigma=5%) T={}", 300),
        ("call K=100 on GBM(S=100, r={}, sigma=20%) T=1w", 3),
        ("put K=100 on GBM(S=100, r={}, sigma=20%) T=1w", -2),
        ("call K=1 on GBM(S={}, r=0, sigma=20%) T=1", 3e6),
        ("call K=100 on GBM(S=100, r=[6m: 1%, 1y: {}], sigma=20%) T=1", 0.04),
        ("call K=100 on GBM(S=100, r=1%, sigma=[6m: 30%, 0.51: {}, 0.52: 29.5%]) T=0.51", 0.2975),
        ("call K=100 on GBM(S=100, r=1%, sigma=[{}: 20%, 2y: 30%]) T=1", 0.6),
        (f"geometric asian call K=100 fixings=[6m: 1, 1y: {{}}] {MARKET}", 2.5),
        (f"geometric asian call K=100 fixings=[3m, {{}}, 1y] {MARKET}", 0.9),
        ("geometric asian call K=100 fixings=[0.7] on GBM(S=100, r=5%, sigma=20%) T={}", 0.75),
    ],
)
def test_answers_are_found_far_out_inside_lists_and_beside_invalid_values(text, value):
    price = dslprice.price(text.format(value))[0].price
    (found,) = dslprice.price(f"{text.format('?')} price={price!r}")
    assert list(found.solved.values()) == pytest.approx([value], rel=1e-8)


def test_a_dividend_is_implied():
    (found,) = dslprice.price("call K=100 price=9 on GBM(S=100, r=5%, sigma=20%, dividends=[6m: ?]) T=1")
    assert abs(found.solved["dividends"] - 2.5956936) <= found.solved_error < 1e-3  # By quadrature.


@pytest.mark.parametrize("expiry", [0.68, 0.6999])
def test_expiries_on_both_sides_of_a_dividend_are_found(expiry):
    price = dslprice.price(f"call K=100 on GBM(S=100, r=5%, sigma=20%) T={expiry}")[0].price
    text = "call K=100 on GBM(S=100, r=5%, sigma=20%, dividends=[0.7: 5]) T="
    before, after = answers_in(dslprice.price(f"{text}? price={price!r}")[0])
    assert before == pytest.approx(expiry)
    assert after > 0.7
    assert dslprice.price(f"{text}{after}")[0].price == pytest.approx(price, abs=1e-3)


def test_the_price_may_jump_wherever_a_moving_date_passes_a_dividend():
    (trade,) = dslprice.parse("bermudan call K=100 price=8 dates=4 on GBM(S=100, r=0, sigma=.2, dividends=[.6: 5]) T=?")
    found = breaks([0.1, 1.0, 10.0], lambda expiry: with_value(trade, expiry, default_registry()))
    assert found == pytest.approx([0.6, 0.8, 1.2, 2.4])


def test_an_answer_on_a_knot_of_a_curve_is_one_answer():
    price = dslprice.price("call K=100 on GBM(S=100, r=5%, sigma=20%) T=3m")[0].price
    (found,) = dslprice.price(f"call K=100 price={price!r} on GBM(S=100, r=5%, sigma=[3m: 20%, 1y: 30%]) T=?")
    assert (found.solved, found.notes) == ({"T": 0.25}, ())


def test_a_failed_search_tells_its_range_and_does_not_deny_an_answer():
    (found,) = dslprice.price("call K=100 price=101 on GBM(S=100, r=5%, sigma=?) T=1")
    assert found.problem.startswith("found no sigma from 0 to 20 ")


def test_a_trade_with_an_unknown_in_a_list_reads_back():
    (trade,) = dslprice.parse("call K=100 price=9 on GBM(S=100, r=5%, sigma=20%, dividends=[3m: 1, 6m: ?]) T=1")
    assert "dividends=[0.25: 1, 0.5: ?]" in str(trade)
    assert dslprice.parse(str(trade))[0] == trade


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"call K=[90, ?] price=5 {MARKET}", "one point of a sweep"),
        (f"installment call K=90 payments=[?: ?] price=5 {MARKET}", "only one number"),
        (f"installment call K=90 payments=[6m: ?] {MARKET}", "needs the price"),
        (f"let d = [?]; contract c {{ pays 1 at d }}; c {MARKET}", "cannot take '\\?'"),
        ("contract c(d=[?]) { pays 1 at d }", "cannot take '\\?'"),
        ("call K=1 price=1 on GBM(r=0, sigma=.2, dividends=[2001-01-01: ?]) T=1", "changes no price"),
    ],
)
def test_a_misplaced_unknown_is_refused(text, message):
    with pytest.raises(dslprice.InputError, match=message):
        dslprice.parse(text)


def test_many_implied_volatilities_need_no_search_but_a_bad_quote_still_gets_one(monkeypatch):
    searched, original = [], search._search
    monkeypatch.setattr(search, "_search", lambda *arguments: searched.append(arguments) or original(*arguments))
    market = {"words": "put", "S": 100, "r": 0.03, "T": 0.5}
    rows = [{**market, "K": 80 + n / 4, "sigma": round(0.2 + n / 1000, 3)} for n in range(120)]
    quotes = [row | {"sigma": "?", "price": v.price} for row, v in zip(rows, dslprice.price(rows), strict=True)]
    *good, bad = dslprice.price([*quotes, quotes[-1] | {"price": 1.0}], greeks=True)
    assert [valuation.solved["sigma"] for valuation in good] == [row["sigma"] for row in rows]
    assert all(valuation.solved_error < 1e-12 and valuation.greeks["vega"] > 0 for valuation in good)
    assert len(searched) == 1
    assert bad.problem.startswith("found no sigma")
