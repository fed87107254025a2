"""Values, bounds and totals of positions."""

import json
import math
import pickle
import random
from fractions import Fraction

import attrs
import numpy as np
import pandas
import pytest

import dslprice
from dslprice import Estimate, Report, Valuation
from dslprice.analytics.grouping import underlying_of
from dslprice.pricing.comparison import best_of, compare

MARKET = "on GBM(S=100, r=5%, sigma=20%) T=1"
ROW = {"words": "call", "S": 100, "K": 100, "T": 1, "r": 0.05, "sigma": 0.2}
PUT = ROW | {"words": "put"}
FORWARD = 100 - 100 * math.exp(-0.05)
(CALL,) = dslprice.parse(f"call K=100 {MARKET}")


def held(quantity, *estimates):
    by_engine = {str(index): estimate for index, estimate in enumerate(estimates)}
    return Valuation(attrs.evolve(CALL, quantity=quantity), by_engine, best_of(estimates), compare(estimates)[0])


def total_of(*valuations):
    return Report(valuations).total


@pytest.mark.parametrize(
    ("estimates", "interval"),
    [
        ([Estimate("numerical", 10, 1)], (9, 11)),
        ([Estimate("lower-bound", 10, 1)], (9, None)),
        ([Estimate("lower-bound", 10, 1, high=13)], (9, 13)),
        ([Estimate("approximation", 10)], (None, None)),
        ([Estimate("approximation", 10), Estimate("approximation", 11)], (None, None)),
        ([Estimate("numerical", 10, 1), Estimate("numerical", 11, 1.5), Estimate("approximation", 3)], (9.5, 11)),
        ([Estimate("lower-bound", 10, 1), Estimate("lower-bound", 8, 1, high=12)], (9, 12)),
        # A sampled bound does not cut into one that is certain.
        ([Estimate("numerical", 10, 1), Estimate("statistical", 12.5, 2)], (9, 11)),
        ([Estimate("statistical", 10, 1), Estimate("numerical", 11, 1.5)], (9.5, 11)),
        # Where they conflict, either may be the wrong one.
        ([Estimate("numerical", 10, 1), Estimate("numerical", 13, 1)], (9, 14)),
        ([Estimate("exact", 10, 0), Estimate("statistical", 20, 1)], (10, 21)),
        ([Estimate("exact", 10, 0), Estimate("lower-bound", 20, 1)], (10, None)),
    ],
)
def test_a_results_interval_is_the_tightest_honest_one(estimates, interval):
    valuation = held(1, *estimates)
    assert (valuation.low, valuation.high) == interval


def test_an_estimates_own_high_survives_copying():
    estimate = Estimate("lower-bound", 10, 1, high=13)
    assert pickle.loads(pickle.dumps(attrs.evolve(estimate, engine="mc"))).high == 13


def test_a_long_call_and_a_short_put_total_a_forward():
    report = dslprice.price([ROW | {"qty": 3, "multiplier": 100}, PUT | {"qty": -300}], greeks=True)
    total = report.total
    assert report[1].price > 0 > report[1].value
    assert total.low <= 300 * FORWARD <= total.high and total.error < 1e-9
    assert (total.kind, total.positions, total.notes) == ("bounded", 2, ())
    discounted = 100 * math.exp(-0.05)
    forward = {"delta": 1, "gamma": 0, "vega": 0, "theta": -0.05 * discounted, "rho": discounted}
    for name, greek in forward.items():
        assert abs(total.greeks[name] - 300 * greek) <= total.greek_errors[name] < 1e-6


def test_a_short_lower_bound_is_an_upper_bound():
    bound = Estimate("lower-bound", 10, 1)
    total = total_of(held(-2, bound), held(1, Estimate("numerical", 5, 0.5)))
    assert (total.kind, total.value, total.error, total.low) == ("upper-bound", -15, None, None)
    assert total.high == pytest.approx(-12.5)
    assert "only an upper bound for 1 position" in total.notes[0]
    assert total_of(held(-2, bound), held(2, bound)).kind == "approximation"
    both = total_of(held(-2, attrs.evolve(bound, high=13)))
    assert (both.low, both.high) == pytest.approx((-26, -18))


def test_an_approximation_takes_the_bounds_away_unless_none_is_held():
    exact, rough = held(1, Estimate("exact", 5, 0)), Estimate("approximation", 10)
    total = total_of(exact, held(1, rough))
    assert (total.value, total.error, total.low, total.high) == (15, None, None, None)
    assert "an approximation for 1 position" in total.notes[0]
    assert total_of(exact, held(0, rough)).kind == "bounded"


def test_the_bounds_cover_the_rounding_of_the_sum():
    draw = random.Random(1).uniform
    for _ in range(200):
        pairs = [(draw(-1e6, 1e6), draw(0, 100)) for _ in range(3)]
        total = total_of(*(held(quantity, Estimate("exact", price, 0.0)) for quantity, price in pairs))
        truth = sum(Fraction(quantity) * Fraction(price) for quantity, price in pairs)
        assert total.low <= truth <= total.high and abs(truth - Fraction(total.value)) <= total.error


@pytest.mark.parametrize("fault", [{"sigma": "x"}, {"qty": "ten"}, {"using": "vecer"}])
def test_a_row_with_no_value_makes_its_totals_incomplete(fault):
    report = dslprice.price([ROW | {"qty": 1, "desk": "A"}, ROW | {"qty": 2, "desk": "B"} | fault], greeks=True)
    total, desks = report.total, report.subtotals("desk")
    assert (total.kind, total.left_out, total.value) == ("incomplete", 1, report[0].value)
    assert (total.error, total.low, total.high, total.greek_errors) == (None, None, None, {})
    assert "leaves out 1 position" in total.notes[0] and "incomplete" in str(report)
    assert (desks["A"].kind, desks["B"].kind, desks["B"].value) == ("bounded", "incomplete", None)


def test_a_row_that_could_belong_to_any_group_leaves_none_complete():
    groups = dslprice.price([ROW | {"qty": 1}, ROW | {"words": "cal"}]).subtotals("model")
    assert groups["GBM"].kind == "incomplete"


def test_spot_greeks_are_netted_only_within_an_underlying():
    rows = [ROW | {"ticker": "A", "qty": 1}, PUT | {"ticker": "a", "qty": -1}, ROW | {"ticker": "B", "qty": 2}]
    report = dslprice.price(rows, greeks=True)
    assert set(report.total.greeks) == {"theta", "rho"}
    assert report.total.underlyings["A"].greeks["delta"] == pytest.approx(1)
    assert report.total.underlyings["B"].greeks["vega"] == pytest.approx(2 * report[2].greeks["vega"])
    assert "delta" in report.subtotals("underlying")["B"].greeks


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ({"Underlying": "spx", "Symbol": "SPXW  270115C05000000"}, "SPX"),
        ({"Underlying": "101.5", "Ticker": 7203}, "7203"),
        ({"contractSymbol": "AAPL190830P00130000"}, "AAPL"),
        ({"Symbol": "MSFT 01/15/2027 400.00 C"}, "MSFT"),
        ({"Symbol": "BRK B"}, "BRK B"),
        ({"desk": "AAPL"}, None),
    ],
)
def test_the_underlying_is_read_from_the_books_columns(columns, name):
    assert underlying_of(attrs.evolve(CALL, columns=tuple(columns.items()))) == name


def test_sums_of_unlike_amounts_are_remarked_on():
    notes = " ".join(
        dslprice.price([ROW | {"ccy": "USD", "qty": 1}, ROW | {"ccy": "EUR", "S": 9}], greeks=True).total.notes
    )
    assert "EUR and USD" in notes and "across 2 spots" in notes and "quantity of 1 is assumed" in notes


def test_a_sweep_is_totalled_only_point_by_point():
    ladder = "on GBM(S=[90, 110], r=5%, sigma=20%) T=1"
    report = dslprice.price(f"call K=100 {ladder} qty=1\nput K=100 {ladder} qty=-1")
    assert report.total is None and "total" not in json.loads(report.to_json())
    values = {spot: total.value for spot, total in report.subtotals("spot").items()}
    assert values == pytest.approx({90: FORWARD - 10, 110: FORWARD + 10})
    with pytest.raises(ValueError, match="group by S too"):
        report.subtotals("words")


def test_prices_line_up_with_a_frames_rows():
    report = dslprice.price(pandas.DataFrame([ROW | {"K": "x"}, ROW, ROW | {"K": "x"}, ROW | {"using": "vecer"}, PUT]))
    np.testing.assert_allclose(report.prices, [np.nan, 10.450583572, np.nan, np.nan, 10.450583572 - FORWARD])
    assert dslprice.price([]).prices.shape == (0,)


def test_a_books_own_columns_keep_their_names():
    (record,) = dslprice.price([ROW | {"low": "mine", "value": "too", "qty": -2}]).to_records()
    assert (record["low"], record["value"]) == ("mine", "too")
    assert record["value_high"] == -2 * record["result_low"] and record["result_value"] == -2 * record["price"]


def test_a_valuation_has_a_short_repr():
    assert repr(held(-2, Estimate("numerical", 10.5, 1e-4, engine="fd"))) == (
        "<Valuation of 'call': 10.5 ± 0.0001 by fd, value -21>"
    )
