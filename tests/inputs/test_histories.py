"""A history in a file, and in a book's cells."""

import datetime

import pytest

import dslprice
from dslprice import InputError

TODAY = datetime.date(2027, 1, 4)
SPOTS = ((datetime.date(2026, 4, 1), 1095.5), (datetime.date(2026, 7, 13), 1170.25))
TRADE = 'lookback call K=1000 issued=2026-01-02 history="spots.csv" on GBM(S=1000, r=5%, sigma=20%) T=2'
HEADER = "words,S,K,r,sigma,T,issued,history\n"


@pytest.fixture
def load(tmp_path):
    def load(spots, text=TRADE, name="trade.opt", **keywords):
        (tmp_path / "spots.csv").write_text(spots)
        (tmp_path / name).write_text(text)
        return dslprice.load(tmp_path / name, today=TODAY, **keywords)

    return load


@pytest.mark.parametrize(
    "spots",
    [
        "date,close\n2026-04-01,1095.5\n2026-07-13,1170.25\n",
        "2026-07-13,1170.25\n2026-04-01,1095.5\n2019-01-01,5\n2027-01-04,7",
        "Index levels\n\nDatum;Schluss\n01.04.2026;1.095,50\n13.07.2026;1.170,25\n",
        "Date,Open,Close,Adj Close,Volume\n04/01/2026,1,1095.5,2,\n07/13/2026,1,1170.25,2,9\nSource: us,,,,\n",
        "Price,Close,High\nTicker,X,X\nDate,,\n2026-04-01,1095.5,1\n2026-07-13,1170.25,1\n",
        "observation_date,SP500\n2026-04-01,1095.5\n2026-04-03,.\n2026-04-06,\n2026-07-13,1170.25\n",
        "spot\tdate\n1095.5\t20260401\n1170.25\t20260713\n",
        "Date,Close\n2026-04-01 00:00:00-04:00,1095.5\n2026-07-13 00:00:00-04:00,1170.25\n",
    ],
)
def test_a_file_is_found_beside_the_contract_file_and_read_as_people_save_it(load, spots):
    (trade,) = load(spots)
    assert dict(trade.arguments)["history"] == SPOTS
    assert "spots.csv" not in str(trade)


@pytest.mark.parametrize(
    ("spots", "message"),
    [
        ("", "no row holds a date and a spot"),
        ("date,close\n2026-04-01,\n", "it holds no spot"),
        ("date,open\n2026-04-01,1\n", "no column holds closing spots"),
        ("date,A,B\n2026-04-01,1,2\n", "the spots may be in 'A' or 'B'"),
        ("date,close\n2026-04-01,1\n2026-04-01,2\n", "two spots for 2026-04-01"),
        ("date,close\n2026-04-01,1\n2026-04-31,2\n", "spots.csv:3: there is no date"),
        ("date,close\n2026-04-01,1\n,2\n", "spots.csv:3: this row needs one date and one spot"),
        ("date,close\n2026-04-01,-1\n", "spots.csv:2: the spot must be above 0"),
        ("date,close\n2026-04-01,1,095.5\n", "spots.csv:2: this row has 3 cells"),
        ("date,close\n01/04/2026,1\n", "is ambiguous"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(load, spots, message):
    with pytest.raises(InputError, match=message):
        load(spots)


def test_a_missing_file_loses_no_other_trade(tmp_path):
    (tmp_path / "a.opt").write_text(f"{TRADE}\ncall K=1 on GBM(S=1, r=5%, sigma=20%) T=1")
    report = dslprice.price(tmp_path / "a.opt", today=TODAY)
    assert len(report) == 1
    assert "spots.csv: there is no such file" in report.errors[0].message


def test_the_order_of_day_and_month_can_be_given(load):
    assert dict(load("date,close\n01/04/2026,1095.5\n", dates="dmy")[0].arguments)["history"] == SPOTS[:1]


def test_a_books_row_is_the_same_trade(load):
    spots = "date,close\n2026-04-01,1095.5\n2026-07-13,1170.25\n"
    (expected,) = load(spots)
    row = "lookback call,1000,1000,5%,20%,2,2026-01-02,"
    book = f'{HEADER}{row}spots.csv\n{row}"[2026-04-01: 1095.5, 2026-07-13: 1170.25]"\n'
    assert list(load(spots, book, "book.csv")) == [expected, expected]
    record = {"words": "lookback call", "S": 1000, "K": 1000, "r": 0.05, "sigma": 0.2, "T": 2}
    values = {"issued": "2026-01-02", "history": dict(SPOTS)}
    assert dslprice.price([record | values], today=TODAY)[0].trade == expected
    assert dslprice.price([record], today=TODAY, values=values)[0].trade == expected


@pytest.mark.parametrize("rows", [1, 40])
def test_issued_is_read_only_beside_a_history(load, rows):
    cells = ["2026-01-04,[]", "2026-01-04,", "2026-01-04,rolled in March", ",spots.csv", "by desk 4,", ","]
    trades = load("", HEADER + "".join(f"call,100,100,5%,20%,2,{each}\n" * rows for each in cells), "book.csv")
    assert [trade.contract.expiry for trade in trades] == [1] * rows + [2] * 5 * rows
    assert [bool(trade.notes) for trade in trades[::rows]] == [False, True, True, True, True, False]
    assert dict(trades[2 * rows].columns) == {"issued": "2026-01-04", "history": "rolled in March"}
    (alone,) = load("", "words,S,K,r,sigma,T,issued\ncall,100,100,5%,20%,2,2026-01-04", "book.csv")
    assert (alone.contract.expiry, alone.notes) == (2, ())
