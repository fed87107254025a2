import csv
import datetime
import math

import numpy as np
import pytest

import dslprice

ROW = {"words": "call", "S": "100", "K": "100", "T": "1", "r": "0", "sigma": "20%", "today": "2027-01-01"}


@pytest.fixture
def read(tmp_path):
    """The trades of a book whose rows differ from `ROW` as given."""

    def load(*changes, separator=",", **options):
        with open(tmp_path / "book.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, ROW, delimiter=separator)
            writer.writeheader()
            writer.writerows(ROW | change for change in changes)
        return dslprice.load(tmp_path / "book.csv", **options)

    return load


def days(trade):
    return datetime.date(2027, 1, 1) + datetime.timedelta(round(trade.contract.expiry * 365))


@pytest.mark.parametrize(("cell", "separator"), [("1,250", ","), ("1,250", ";"), ("1.250", ";"), ("1.250", "\t")])
def test_a_number_that_nothing_decides_is_an_error_with_the_way_to_settle_it(read, cell, separator):
    with pytest.raises(dslprice.InputError, match=r"(?s)2:2: .*column S.*ambiguous.*1250 or 1\.25.*--decimal"):
        read({"S": cell}, separator=separator)


@pytest.mark.parametrize(
    ("cell", "other", "value"),
    [("1,250", "0.5", 1250), ("1,250", "0,5", 1.25), ("1.250", "0,5", 1250), ("1.250", "1,000,000", 1.25)],
)
@pytest.mark.parametrize("separator", ",;")
def test_any_other_cell_decides_the_decimal_mark(read, cell, other, value, separator):
    assert value == read({"S": cell}, {"K": other}, separator=separator)[0].model.S


@pytest.mark.parametrize(("decimal", "value"), [("point", 1250), ("comma", 1.25)])
def test_the_option_decides_the_decimal_mark(read, decimal, value):
    assert value == read({"S": "1,250"}, decimal=decimal)[0].model.S


def test_a_cell_against_the_option_is_an_error(read):
    with pytest.raises(dslprice.InputError, match="decimal mark given"):
        read({"S": "12.5"}, decimal="comma")


def test_a_book_with_both_marks_decides_nothing(read):
    with pytest.raises(dslprice.InputError, match="both decimal marks"):
        read({"S": "1,250"}, {"K": "0.5"}, {"K": "0,5"})


def test_between_commas_a_point_is_the_languages_own(read):
    assert read({"S": "1.250"})[0].model.S == 1.25
    assert read({"S": "1.250"}, {"K": "0.5"}, {"K": "0,5"})[0].model.S == 1.25


@pytest.mark.parametrize(
    ("change", "separator"),
    [
        ({"K": "[97,5]", "r": "0,05"}, ";"),
        ({"K": "[97,5]"}, ";"),
        ({"K": "[1.250, 1.300]", "r": "0,05"}, ";"),
        ({"K": "[1,250, 1,300]", "r": "0.05"}, ","),
        ({"K": "90,100,110,5"}, ","),
    ],
)
def test_a_list_whose_commas_could_be_read_two_ways_is_an_error(read, change, separator):
    with pytest.raises(dslprice.InputError, match="column K"):
        read(change, separator=separator)


def test_cells_hold_the_languages_lists_ranges_units_and_arithmetic(read):
    trades = read({"K": "[90,100]"}, {"K": "90..100 step 10", "T": "1/12", "r": "25 bp"})
    text = "call K=[90, 100] on GBM(S=100, r=0, sigma=.2) T=1; call K=[90, 100] on GBM(S=100, r=25bp, sigma=.2) T=1m"
    assert trades == dslprice.parse(text)
    assert [trade.sweep for trade in trades[:2]] == [(("E", 90),), (("E", 100),)]


@pytest.mark.parametrize("others", [[], [{"T": "13/04/2027"}, {"T": "04/13/2027"}]])
def test_a_date_that_nothing_decides_is_an_error_with_the_way_to_settle_it(read, others):
    with pytest.raises(dslprice.InputError, match=r"(?s)column T.*ambiguous: 3 April or March 4.*--dates"):
        read({"T": "03/04/2027"}, *others)


@pytest.mark.parametrize(
    ("other", "order", "month"), [("13/04/2027", None, 4), ("4/13/2027", None, 3), ("1", "dmy", 4), ("1", "mdy", 3)]
)
def test_another_date_or_the_option_decides_the_order(read, other, order, month):
    assert days(read({"T": "03/04/2027"}, {"T": other}, dates=order)[0]).month == month


@pytest.mark.parametrize("cell", ["04/04/2027", "4.4.2027", "20270404", "4th April 2027", "Apr 4, 2027"])
def test_a_date_with_one_reading_needs_no_deciding(read, cell):
    assert days(read({"T": cell})[0]) == datetime.date(2027, 4, 4)


def test_each_row_counts_from_its_own_today(read):
    cell = "2028-01-01 + 1d"
    trades = read({"T": cell}, {"T": cell, "today": "2027-12-31"}, {"T": cell, "today": ""}, today="2027-12-30")
    assert [round(trade.contract.expiry * 365) for trade in trades] == [366, 2, 3]
    assert trades[2].today == datetime.date(2027, 12, 30)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("T", "46756", "serial number"),
        ("T", "12/2027", "month with no day"),
        ("T", "2028/12", "month with no day"),
        ("T", "31/02/2027", "no date"),
        ("T", "2026-12-31", "expired"),
        ("T", "-1", "expired"),
        ("today", "1", "takes a date"),
        ("K", "#REF!", "not a value"),
        ("K", "100 # or 110", "not a value"),
        ("K", "NaN", "not a value"),
        ("K", "inf", "not a number"),
        ("K", "1_000", "cannot be read"),
        ("K", "1e999", "out of range"),
        ("K", "=A1*2", "formula"),
        ("K", "5m", "takes a number"),
        ("K", "1 2", "not a number"),
        ("K", "[]", "empty"),
        ("K", "1..1e12 step 1", "limit"),
        ("K", "9^9^9^9", "out of range"),
        pytest.param("K", "(" * 50_000, "cannot be read", id="brackets"),
        ("sigma", "-0.2", "negative"),
        ("sigma", "[1: 30%, 2: 10%]", "forward variance"),
        ("r", "[2: 1%, 1: 2%]", "out of order"),
    ],
)
def test_a_bad_cell_is_named_with_its_cause(read, column, cell, cause):
    with pytest.raises(dslprice.InputError, match=f"row 2, column {column}: .*{cause}"):
        read({column: cell})


def test_sweeps_that_multiply_past_the_limit_are_refused(read):
    with pytest.raises(dslprice.InputError, match="1,000,000 trades, past the limit"):
        read({"K": "1..1000 step 1", "S": "1..1000 step 1"})


@pytest.mark.parametrize(
    ("today", "expiry"),
    [
        ("2027-01-04 09:30", "2027-01-04 16:00"),
        ("Jan 4, 2027 9:30 AM", "Jan 4, 2027 4:00 PM"),
        ("2027-01-04T20:00:00Z", "2027-01-05T02:30:00Z"),
        (datetime.datetime(2027, 1, 4, 9, 30), np.datetime64("2027-01-04T16:00", "ns")),
    ],
)
def test_hours_count_where_today_and_the_expiry_both_have_a_time(today, expiry):
    (valuation,) = dslprice.price(ROW | {"today": today, "T": expiry})
    deviation = 0.2 * math.sqrt(6.5 / 24 / 365)
    assert valuation.price == pytest.approx(100 * math.erf(deviation / math.sqrt(8)), rel=1e-10)


def test_a_date_on_the_day_of_expiry_falls_at_the_expiry():
    row = {"words": "bermudan put", "today": "2027-01-01 16:00", "T": "2027-01-11 10:00", "dates": "[2027-01-11]"}
    trade = dslprice.price(ROW | row, "closed-form")[0].trade
    assert dict(trade.arguments)["dates"] == (trade.contract.expiry,) == (pytest.approx(9.75 / 365),)


def test_a_time_of_day_on_one_side_only_is_dropped_with_a_note_if_no_day_is_left(read):
    same_day, next_day = read({"T": "2027-01-01 16:00"}, {"T": "2027-01-02 16:00"})
    assert (same_day.contract.expiry, next_day.contract.expiry) == (0, 1 / 365)
    assert "give both today and T a time of day" in same_day.notes[-1] and not next_day.notes


@pytest.mark.parametrize(
    ("expiry", "cause"),
    [("2027-01-01 09:00", "expired"), ("2027-01-01 16:00Z", "zone"), ("2027-01-01 25:00", "no time")],
)
def test_a_time_of_expiry_that_cannot_be_counted_is_an_error(read, expiry, cause):
    with pytest.raises(dslprice.InputError, match=f"column T: .*{cause}"):
        read({"today": "2027-01-01 09:30", "T": expiry})
