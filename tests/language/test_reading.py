import datetime
import math
import pickle

import pytest

import dslprice
from dslprice.language.reader import read
from dslprice.language.semantics.scope import Scope
from dslprice.language.syntax.source import is_unfinished
from dslprice.registry.loading import default_registry

MARKET = "GBM(S=100, r=5%, sigma=20%)"


def one(text, **options):
    (trade,) = dslprice.parse(text, **options)
    return trade


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1e-3", 0.001),
        (".15", 0.15),
        ("7%", 0.07),
        ("25bp", 0.0025),
        ("25BP", 0.0025),
        ("1/8", 0.125),
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("1-2-3", -4),
        ("(1+2)*3", 9),
        ("max(1, 2, 3) + N(0)", 3.5),
        ("if 1 < 2 and 2 < 1 then 5 else 6", 6),
    ],
)
def test_a_number_has_the_value_that_arithmetic_gives_it(written, value):
    assert one(f"call K=1 on GBM(r={written}, sigma=.2) T=1").model.r == value


@pytest.mark.parametrize(
    ("written", "years"),
    [("6m", 0.5), ("2w", 14 / 365), ("30d", 30 / 365), ("1Y", 1), ("1y + 6m", 1.5), ("2*3m", 0.5), ("2028-01-04", 1)],
)
def test_a_time_is_counted_in_years(written, years):
    assert one(f"today 2027-01-04\ncall K=1 on {MARKET} T={written}").contract.expiry == years


def test_dates_count_from_the_latest_today_and_the_date_used_is_echoed():
    text = "let end = 2028-03-01; today 2027-03-01; call K=1 on {0} T=end; today 2028-02-29; call K=1 on {0} T=end"
    first, second = dslprice.price(text.format(MARKET))
    assert (first.trade.contract.expiry, second.trade.contract.expiry) == (366 / 365, 1 / 365)
    assert any("2028-02-29" in note for note in second.notes)


def test_today_defaults_to_the_system_date():
    assert one(f"call K=1 on {MARKET} T=2999-01-01").today == datetime.date.today()


@pytest.mark.parametrize(
    "text",
    [
        "AMERICAN Put STRIKE=90 ON gbm(s=100, RATE=5%, Vol=20%) Maturity=1",
        "american put T=1y X=90 on GBM(spot=100, r=.05, q=0, σ=.2)",
        "american put K=90 on GBM(S=1, r=5%, sigma=20%) S0=100 T=12m",
        "american put K=90 # a comment (with a bracket\n\n  on GBM(S=100,\n r=5%, # here too\n sigma=20%,\n) T=1",
        "let m = GBM(r=5%, sigma=20%); let k = 80; let k = k + 10; american put K=k on m S=100 T=1;",
        "\ufeffamerican\u00a0put K=100\u221210\r\non GBM(S=100, r=5\u00a0%, sigma=20%) T=1\r\n",
    ],
)
def test_other_spellings_give_the_same_trade(text):
    assert one(text) == one(f"american put E=90 on {MARKET} T=1")


def test_words_come_in_any_order():
    first = one(f"american installment down-and-out call K=100 B=90 L=1 on {MARKET} T=1")
    assert one(f"call down-and-out instalment american K=100 B=90 L=1 on {MARKET} T=1").contract == first.contract


def test_a_name_before_an_equals_sign_or_a_colon_is_never_a_keyword():
    trade = one(f"let step = 2; let dates = 4; today: bermudan put K=step dates=dates on {MARKET} T=1")
    assert (trade.name, trade.arguments) == ("today", (("E", 2), ("dates", 4), ("T", 1)))


def test_sweeps_give_every_combination_in_the_order_written():
    trades = dslprice.parse("call K=90..100 step 5 on GBM(S=100, r=0, sigma=[.1, .2]) T=1")
    assert [trade.sweep for trade in trades] == [(("E", k), ("sigma", s)) for k in (90, 95, 100) for s in (0.1, 0.2)]


def test_a_range_includes_its_end_without_rounding_noise():
    trades = dslprice.parse("call K=1 on GBM(r=0, sigma=.1..0.5 step .1) T=1")
    assert [trade.model.sigma for trade in trades] == [0.1, 0.2, 0.3, 0.4, 0.5]


def test_a_list_of_dates_is_a_schedule_and_not_a_sweep():
    assert one(f"bermudan put K=1 dates=[3m, 6m] on {MARKET} T=1").contract.shape.dates == (0.25, 0.5)


def test_with_no_spot_a_trade_is_at_the_money_with_a_note():
    trade = one("call E=10 on GBM(r=0, sigma=.2) T=1")
    assert (trade.model.S, trade.notes) == (10, ("no spot given: priced at the money",))


def test_a_volatility_of_twenty_is_taken_as_written_with_a_note():
    trade = one("call E=10 on GBM(S=10, r=0, sigma=20) T=1")
    assert trade.model.sigma == 20
    assert "20%" in trade.notes[0]


def test_a_perpetual_option_has_no_expiry():
    assert one(f"perpetual put K=1 on {MARKET}").contract.expiry == math.inf
    assert one(f"perpetual put K=1 on {MARKET}").contract == one(f"american put K=1 on {MARKET} T=forever").contract


def test_names_bind_from_python():
    names = {"k": [90, 100], "cash": {0.5: 2}, "end": datetime.date(2028, 1, 4)}
    trades = dslprice.parse("today 2027-01-04; call K=k on GBM(r=0, sigma=.2, dividends=cash) T=end", names=names)
    assert [(t.model.S, t.model.dividends, t.contract.expiry) for t in trades] == [
        (s, ((0.5, 2),), 1) for s in (90, 100)
    ]


def test_a_scope_carries_definitions_from_one_text_to_the_next():
    scope = Scope(keeps_earlier=True)
    read("let k = 5; contract c(K) { pays K at expiry }", "a", default_registry(), scope)
    read("let k = 1/0", "b", default_registry(), scope)
    assert read(f"c K=k on {MARKET} T=1", "c", default_registry(), scope).trades[0].arguments[0] == ("K", 5)


def test_an_open_bracket_asks_for_another_line():
    assert is_unfinished("contract c() {")
    assert not is_unfinished("call K=1 # (")


def test_a_trade_survives_pickling():
    trade = one(f"let c = 2; contract own(K) {{ pays max(S - K, c) at expiry }}; own K=1 on {MARKET} T=1 using fd")
    copy = pickle.loads(pickle.dumps(trade))
    assert (copy, copy.contract) == (trade, trade.contract)


def test_a_terminals_colour_codes_are_blank():
    coloured = f"\x1b[32m# a comment\x1b[0m\n\x1b[1;34mcall\x1b[0m K\x1b[m\x1b[K=100 on {MARKET} T=1\x1b[0m"
    assert one(coloured) == one(f"call K=100 on {MARKET} T=1")
