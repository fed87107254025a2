"""`price_arrays` as a user calls it: what the columns may be, and what a bad row or a wrong text gets."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import dslprice
from dslprice import InputError, price_arrays
from dslprice.arrays import valuing

MARKET = "on GBM(S=100, r=5%, sigma=20%)"
CALL = f"call K=k {MARKET} T=1"
DATED = f"today 2027-01-04; call K=100 {MARKET} T=expiry"
AT_THE_MONEY = 10.450583572185565  # Black–Scholes at 40 digits.


@pytest.fixture
def in_arrays(monkeypatch):
    """Fails a test in which any row is priced by itself."""
    monkeypatch.setattr(valuing, "value_all", lambda trades, *_: pytest.fail(f"{trades} left") if trades else [])


def single(text, **names):
    return dslprice.price(text, names=names)[0]


def test_arrays_broadcast_and_keep_their_shape(in_arrays):
    text = f"call K=k {MARKET} T=t"
    out = price_arrays(text, {"k": [[90], [100]], "t": np.array([0.5, 1, 2]), "unused": [1, 2]}, greeks=True)
    assert out.price.shape == out.error.shape == out.greeks["vega"].shape == out.greek_errors["rho"].shape == (2, 3)
    assert abs(out.price[1, 1] - AT_THE_MONEY) <= out.error[1, 1] < 1e-12
    assert out.price[0, 2] == pytest.approx(single(text, k=90, t=2).price, rel=1e-14)
    assert (out.problems, out.solved) == ({}, {})


@pytest.mark.parametrize(
    "columns",
    [
        {"k": 100},
        {"k": (100,)},
        {"k": range(100, 101)},
        {"k": np.array([100], np.float32)},
        {"k": np.array([100, 0, 100])[::2]},
        {"k": np.frombuffer(np.float64(100).tobytes())},
        {"k": [Decimal(100)]},
        {"k": pd.Series([100], index=["a"], dtype="Int64")},
        pd.DataFrame({"k": [100.0], "the name": ["x"], 3: [None]}),
    ],
)
def test_numbers_come_in_any_container(columns, in_arrays):
    np.testing.assert_allclose(price_arrays(CALL, columns).price, AT_THE_MONEY, rtol=1e-14)


@pytest.mark.parametrize(
    "expiry",
    [
        np.array(["2028-01-04"], "datetime64[D]"),
        pd.Series(pd.to_datetime(["2028-01-04 16:00"])),
        pd.Series(pd.to_datetime(["2028-01-04 23:00"]).tz_localize("America/New_York")),
        [datetime.date(2028, 1, 4)],
        ["2028-01-04"],
        [datetime.timedelta(365)],
        pd.to_timedelta([365], "D"),
    ],
)
def test_an_expiry_may_be_a_date_or_a_span(expiry, in_arrays):
    assert price_arrays(DATED, {"expiry": expiry}).price == pytest.approx([AT_THE_MONEY], rel=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        f"call K=1.1*k {MARKET} T=n*1d",
        f"put K=max(k, 95, 1) - sqrt(k) ^ 2 / 50 {MARKET} T=3m + n/365",
        "let v = n * 1%; let m = GBM(spot=k, r=-n*1bp, vol=v); let v = 1; let k = 100; call K=k on m T=v",
        "let m = GBM(S=n, r=5%, sigma=20%); digital put K=100 S=k cash=n on m T=1 quantity=n",
        "let m = GBM(S=k, r=5%, sigma=n*1%); put K=100 on m(r=n*1bp) T=1",
        "call K=100 on Black76(F=k, r=n*1bp, sigma=20%) T=1",
        "call K=k on GBM(r=5%, sigma=n*1%) T=1",
        f"contract unused(a) {{ pays a at expiry }}\n# k\nname: american call K=k {MARKET} T=1 using closed-form",
    ],
)
def test_arithmetic_units_and_let_work_on_columns(text, in_arrays):
    k, n = [90.0, 110.0], [30, 45]
    expected = [single(text, k=a, n=b).price for a, b in zip(k, n, strict=True)]
    assert price_arrays(text, {"k": k, "n": n}).price == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    "text",
    [
        f"geometric asian call K=k fixings=n {MARKET} T=1",
        f"call K=if n > 3 then k else 100 {MARKET} T=1",
        "call K=k on GBM(S=100, r=[1y: n*1%, 2y: 5%], sigma=20%) T=1.5",
        f"contract capped(cap) {{ pays min(S, cap, k) at expiry }}; capped cap=100 {MARKET} T=1",
        f"call K=? {MARKET} T=1 price=k/n/4",
        "digital call K=k on GBM(S=100, r=5%, sigma=?) T=1 price=n/10",
        f"call K=k {MARKET} T=n using closed-form, fourier",
        f"call K=k {MARKET} T=n*0",
        "let m = GBM(S=k, r=5%, sigma=20%); let moved = m(r=1%); call K=100 on moved T=n",
        "call K=k on GBM(S=100, r=5%, sigma=0) T=n",
        f"down-and-out call K=100 B=k+10 rebate=n {MARKET} T=1",
    ],
)
def test_what_no_kernel_takes_has_the_digits_of_a_single_trade(text):
    k, n = [90.0, 110.0], [4, 2]
    out = price_arrays(text, {"k": k, "n": n})
    for row in range(2):
        expected = single(text, k=k[row], n=n[row])
        assert (out.price[row], out.error[row]) == (expected.price, expected.error)
        assert {name: values[row] for name, values in out.solved.items()} == (expected.solved or {})
        assert out.notes.get(row, ()) == expected.notes


def test_a_mapping_is_a_curve_for_every_row():
    text = "call K=k on GBM(S=100, r=rates, sigma=20%) T=1"
    out = price_arrays(text, {"k": [100], "rates": {0.5: 0.01, 1: 0.05}})
    assert out.price == pytest.approx([AT_THE_MONEY], rel=1e-14)


def test_a_bad_row_has_the_message_of_a_single_trade_and_loses_no_other():
    text = "call K=k on GBM(S=s, r=5%, sigma=v) T=1/n"
    rows = [(-1, 100, 0.2, 1), (100, 0, 0.2, 1), (100, 100, -0.2, 1), (100, 100, 0.2, 0), (100, 100, 0.2, -1)]
    rows += [(100, 100, 0.2, 1e-4), (100, 100, 0.2, 1)]
    out = price_arrays(text, pd.DataFrame(rows, columns=list("ksvn")), greeks=True)
    assert list(out.problems) == list(range(6))
    for row, reason in out.problems.items():
        with pytest.raises(InputError) as caught:
            single(text, **dict(zip("ksvn", rows[row], strict=True)))
        assert reason == caught.value.diagnostics[0].message
    assert np.isnan([out.price[:6], out.error[:6], out.greeks["delta"][:6]]).all()
    assert out.price[6] == pytest.approx(AT_THE_MONEY)
    assert "6 not priced, the first at 0: E (the strike) cannot be negative" in repr(out)


@pytest.mark.parametrize(
    ("k", "reason"),
    [
        ([np.nan, 100], "k is missing"),
        ([None, 100], "k is missing"),
        (pd.array([pd.NA, 100]), "k is missing"),
        (np.ma.array([90, 100], mask=[True, False]), "k is missing"),
        ([np.inf, 100], "k is infinite"),
        (["n/a", 100], "E takes a number, not text"),
        ([object(), 100], "k: object is not a number, a date, a list or a mapping"),
    ],
)
def test_a_value_that_is_no_number_is_its_own_row_s_problem(k, reason):
    out = price_arrays(CALL, {"k": k})
    assert out.problems == {0: reason}
    assert out.price == pytest.approx([np.nan, AT_THE_MONEY], nan_ok=True)


def test_a_past_or_absent_date_is_a_problem():
    out = price_arrays(DATED, {"expiry": np.array(["2026-01-04", "NaT", "2028-01-04"], "datetime64[s]")})
    assert out.problems == {0: "the trade has expired: 2026-01-04 is before today, 2027-01-04", 1: "expiry is missing"}
    assert price_arrays(DATED, {"expiry": ["2028-02-30", "2028-01-04"]}).problems == {0: "T takes a time, not text"}


def test_no_rows_or_only_bad_ones_still_give_every_array():
    text = "call K=k on GBM(S=100, r=5%, sigma=?) T=1 price=10"
    for k in ([], [-1.0], [np.nan]):
        out = price_arrays(text, {"k": k}, greeks=True)
        assert out.solved["sigma"].shape == out.solved_errors["sigma"].shape == out.greeks["rho"].shape == (len(k),)
        assert len(out.problems) == len(k)


def test_a_quote_with_no_implied_volatility_says_why(in_arrays):
    text = "call K=k on GBM(S=100, r=0, sigma=?) T=1 price=quote"
    out = price_arrays(text, {"k": [50, 50, 50, 200, 100], "quote": [40, 101, 50, 0, 7.965567455405804]})
    assert out.problems == {
        0: "no sigma gives a price of 40: that is below the discounted intrinsic value, 50",
        1: "no sigma gives a price of 101: that is above the price at an infinite volatility, 100",
        2: "a price of 50 decides no sigma: to within rounding it is the discounted intrinsic value",
        3: "a price of 0 decides no sigma: to within rounding it is the discounted intrinsic value",
    }
    assert out.solved["sigma"] == pytest.approx([np.nan] * 4 + [0.2], rel=1e-14, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"cal K=k {MARKET} T=1", "unknown word 'cal'"),
        (f"call K=k {MARKET}", "needs T"),
        (f"call K=k+ {MARKET} T=1", "<text>:1:"),
        (f"call K=strik {MARKET} T=1", "did you mean 'strike'"),
        (f"call K=k*1y {MARKET} T=1", "takes a number, not a time"),
        (f"call K=k {MARKET} T=[1, 2]", "takes one trade, and this text has 2"),
        ("", "takes one trade, and this text has 0"),
    ],
)
def test_a_wrong_text_raises(text, message):
    with pytest.raises(InputError, match=message):
        price_arrays(text, {"k": [-1, 100], "strike": [90, 100]})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"k": [1, 2], "t": [1, 2, 3]}, r"do not broadcast together: k \(2,\) and t \(3,\)"),
        ({"k": [[1, 2], [3]], "t": 1}, "the column k is not an array"),
        ({"k": np.ones((10**5, 1)), "t": np.ones(10**5)}, "past the limit"),
        ({"k": [1j], "t": 1}, "complex"),
        (pd.DataFrame([[1, 2, 3]], columns=list("kkt")), "more than one column named k"),
        ([1, 2], "columns is a mapping"),
    ],
)
def test_wrong_columns_raise(columns, message):
    with pytest.raises((ValueError, TypeError), match=message):
        price_arrays(f"call K=k {MARKET} T=t", columns)


def test_the_first_row_warns_of_a_percentage_given_as_a_number():
    out = price_arrays("call K=100 on GBM(S=100, r=5%, sigma=v) T=1", {"v": [20, 25]})
    assert "write sigma=20%" in out.notes[0][0]


def test_engines_and_tol_choose_as_for_one_trade():
    out = price_arrays(f"{CALL} using closed-form", {"k": [100]}, engines="fd", tol=1e-3)
    assert out.price[0] == dslprice.price(CALL, "fd", 1e-3, names={"k": 100})[0].price
    assert "no engine prices this trade" in price_arrays(CALL, {"k": [100]}, engines="vecer").problems[0]


def test_digits_do_not_depend_on_jobs(in_arrays):
    columns = {"k": np.linspace(50, 150, 100_001)}
    columns["k"][::1000] = np.nan
    one, three = (price_arrays(CALL, columns, greeks=True, jobs=jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(
        [one.price, one.error, one.greeks["theta"]], [three.price, three.error, three.greeks["theta"]]
    )
