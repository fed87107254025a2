import csv
import datetime
import json

import openpyxl
import pytest

import dslprice
from dslprice.plugin import CashFlow, Estimate

MARKET = "on GBM(S=100, r=5%, sigma=20%)"
CALL = f"call K=100 {MARKET} T=1"
NOTE = f"today 2027-01-04; phoenix obs=every 6m {MARKET} T=2028-01-04 using mc(paths=4000)"


def test_auto_keeps_its_price_and_adds_an_engine_for_the_cash_flows():
    valuation = dslprice.price(CALL, tol=0.01, cashflows=True)[0]
    assert list(valuation.estimates) == ["closed-form", "mc"] and valuation.engine == "closed-form"
    (flow,) = valuation.cashflows
    assert flow.present_value == pytest.approx(valuation.cashflow_estimate.price, rel=1e-12)
    assert abs(flow.present_value - valuation.price) <= flow.present_value_error
    assert dslprice.price(CALL, "mc(paths=4000)")[0].cashflows is None


def test_a_note_says_why_there_are_none():
    (note,) = dslprice.price(CALL, "fourier", cashflows=True)[0].notes
    assert note == "none of these engines gives cash flows; add mc"
    (note,) = dslprice.price(f"perpetual american put K=100 {MARKET}", cashflows=True)[0].notes
    assert note == "no engine gives cash flows for this trade (mc: cannot price a life with no expiry)"


def test_every_format_has_the_same_rows_with_calendar_dates(run):
    flows = dslprice.price(NOTE, cashflows=True)[0].cashflows
    assert [flow.date for flow in flows] == [datetime.date(2027, 7, 5), datetime.date(2028, 1, 4)]
    expected = [(str(flow.date), flow.present_value) for flow in flows]

    (estimate,) = json.loads(run("-e", NOTE, "--cashflows", "--format", "json").stdout)["results"][0]["estimates"]
    assert [(flow["date"], flow["present_value"]) for flow in estimate["cashflows"]] == expected
    rows = csv.DictReader(run("-e", NOTE, "--cashflows", "--format", "csv").stdout.splitlines())
    assert [(row["cashflow_date"], float(row["cashflow_present_value"])) for row in rows] == expected
    run("-e", NOTE, "--cashflows", "-o", "out.xlsx")
    header, *cells = openpyxl.load_workbook("out.xlsx")["Results"].values
    assert [row[header.index("cashflow_ends")] for row in cells] == pytest.approx([flow.ends for flow in flows])
    table = run("-e", NOTE, "--cashflows").stdout.partition("expected cash flows, by mc\n")[2]
    assert [line.split()[0] for line in table.splitlines()] == ["when", "2027-07-05", "2028-01-04", "price"]


def test_the_plot_shows_dates_and_periods(run, tmp_path):
    trade = f"today 2027-01-04; down-and-out call K=100 B=90 rebate=1 {MARKET} T=2028-01-04 using mc(paths=4000)"
    assert run("-e", trade, "--cashflows", "--plot", "out.svg").exit_code == 0
    picture = (tmp_path / "out.svg").read_text()
    assert all(label in picture for label in ("present value, by period", "chance to end then", "Jul"))


def test_each_row_of_a_large_book_has_its_own():
    book = [{"words": "call", "K": 90 + n, "S": 100, "r": 0.05, "sigma": 0.2, "T": 1} for n in range(20)]
    records = dslprice.price(book, tol=0.2, cashflows=True).to_records(long=True)
    assert [row["cashflow_present_value"] for row in records] == pytest.approx([row["mc_price"] for row in records])


def short():
    return Estimate("exact", 10.0, 0.0, cashflows=(CashFlow.settled_today(9.0, 0.0),))


def unbounded():
    return Estimate("exact", 10.0, 0.0, cashflows=(CashFlow.settled_today(10.0, float("nan")),))


@pytest.mark.parametrize(("fake", "flaw"), [(short, "do not add up to its price"), (unbounded, "are not finite")])
def test_an_engine_whose_cash_flows_are_wrong_has_failed(run, fake, flaw):
    assert f"cash flows that {flaw}" in run("-e", CALL, "--cashflows", "--engines", fake.__name__, fakes=[fake]).stderr
