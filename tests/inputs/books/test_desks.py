"""Books as desks, brokers and exchanges write them. Each must give the trade that the language spells out."""

import csv
import io
import json

import pytest
from click.testing import CliRunner

import dslprice
from dslprice.cli.command import command
from tests.support import ROOT

TODAY = "2027-01-04"
MARKET = "on GBM(S=42, r=10%, sigma=23.1%) T=73d"
OWN = {"type": "call", "S": "42", "K": "40", "T": "73d", "r": "10%", "sigma": "23.1%"}
CALL, PUT, AMERICAN = dslprice.parse("\n".join(f"{words} K=40 {MARKET}" for words in ("call", "put", "american put")))


def row(*without, **changed):
    return {key: cell for key, cell in OWN.items() if key not in without} | changed


def priced(*records, **values):
    return dslprice.price(list(records), today=TODAY, values=values)


def trades(*records, **values):
    report = priced(*records, **values)
    assert not report.errors
    return [valuation.trade for valuation in report]


@pytest.fixture
def book(tmp_path):
    def of(*lines):
        (tmp_path / "book.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / "book.csv"

    return of


@pytest.mark.parametrize(
    ("name", "heading", "cell"),
    [
        ("K", "Strike Price", "40"),
        ("K", "EXERCISE_PRICE (USD)", "$40"),
        ("T", "Expiration Date", "18-Mar-27"),
        ("T", "days_to_expiry", 73),
        ("T", "DTE", "73"),
        ("T", "Maturity (days)", "73"),
        ("T", "Time to expiry (years)", "0.2"),
        ("sigma", "impliedVolatility", 0.231),
        ("sigma", "Vol (%)", "23.1"),
        ("sigma", "Vol (%)", 23.1),
        ("sigma", "IV %", "23.1%"),
        ("sigma", "vol_pct", "23,1"),
        ("r", "Risk-free rate [bp]", "1000"),
        ("r", "Interest Rate (in %)", 10),
    ],
)
def test_a_desks_heading_is_read_in_its_unit_and_the_notes_say_so(name, heading, cell):
    report = priced(row(name) | {heading: cell})
    assert report[0].trade == CALL
    assert f"'{heading}' as {name}" in report.notes[0]


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("Vol (%)", "0.2", "look like fractions"),
        ("IV", "23.1", "look like percentages"),
        ("Vol (%)", "[20, 30]", "write the unit"),
        ("Vol (daily)", "0.01", "no column for sigma"),
    ],
)
def test_a_volatility_whose_unit_is_in_doubt_is_an_error(heading, cell, cause):
    assert cause in str(priced(row("sigma") | {heading: cell}).errors[0])


def test_a_cell_shown_as_a_percentage_is_not_divided_again(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for cells in (
        ["type", "S", "K", "T", "Rate (%)", "Vol (%)"],
        ["call", 42, 40, 0.2, 0.1, 0.231],
        ["put", 42, 40, 0.2, 10, 23.1],
    ):
        workbook.active.append(cells)
    for cell, shown in (("E2", "0%"), ("F2", "0.0%"), ("F3", '0.0"%"')):
        workbook.active[cell].number_format = shown
    workbook.save(tmp_path / "book.xlsx")
    assert dslprice.load(tmp_path / "book.xlsx") == [CALL, PUT]


def test_a_desks_heading_yields_to_our_own_and_passes_through_where_it_is_not_taken():
    extra = {
        "impliedVolatility": "50%",
        "Strike Price": "1",
        "DTE": "9",
        "As of": "close",
        "american": "Jones",
        "symbol": "XYZ280121P00095000",
    }
    greeks = {"theta": "-0.1", "rho": "0.5", "Barrier level": "30"}
    (trade,) = trades(row() | extra | greeks)
    assert (trade, dict(trade.columns)) == (CALL, extra | greeks)
    assert "without 'Barrier level'" in trade.notes[0]
    heston = {"model": "Heston", "v0": 0.04, "kappa": 1, "theta": 0.05, "xi": 0.3, "rho": -0.5, "IV": 0.9}
    (trade,) = trades(row("sigma") | heston)
    assert (trade.model.xi, trade.model.theta) == (0.3, 0.05)


def test_whole_numbers_under_vol_beside_a_volatility_are_the_volume():
    assert trades(row("sigma", Vol="340", IV="0.231")) == trades(row("sigma", Vol="0.231", IV="0.9")) == [CALL]


def test_a_desks_heading_yields_to_a_named_model(book, tmp_path):
    (definitions := tmp_path / "m.opt").write_text("let m = GBM(S=42, r=10%, sigma=23.1%)")
    path = book("type,model,K,T,IV", "call,m,40,73d,0.9")
    result = CliRunner().invoke(command, [str(definitions), str(path), "--format", "json"])
    assert json.loads(result.stdout)["results"][0]["contract"] == str(CALL)
    assert "named model's own value" in result.stderr


@pytest.mark.parametrize("heading", ["type", "Put/Call", "cp_flag", "Right", "side"])
def test_c_and_p_are_call_and_put(heading):
    report = priced(*(row("type") | {heading: cell} for cell in ("C", "p", "Calls", "X")))
    assert [valuation.trade for valuation in report] == [CALL, PUT, CALL]
    assert f"row 4, column {heading}: unknown word 'X'" in report.errors[0].message


def test_c_and_p_mean_something_else_where_the_words_have_a_side():
    assert trades(row(product="call", type="P")) == [CALL]


def test_a_flag_gives_the_exercise_style():
    report = priced(*(row(type="put", is_american=cell) for cell in (True, "Y", 0, "maybe")))
    assert [valuation.trade.words[0] for valuation in report] == ["american", "american", "european"]
    assert "neither true nor false" in report.errors[0].message


def test_an_occ_symbol_gives_side_strike_and_expiry():
    symbols = ("XYZ   270318C00040000", "O:XYZ270318P00040000", "XYZ", "XYZ271340C00040000")
    report = priced(*(row("type", "K", "T", symbol=symbol) for symbol in symbols))
    assert [valuation.trade for valuation in report] == [CALL, PUT]
    assert {error.place.line for error in report.errors} == {3, 4}
    assert any("priced as European" in note for note in report.notes)


@pytest.mark.parametrize(
    ("side", "held", "quantity"),
    [
        ("Buy", "10", 10),
        ("SELL", "10", -10),
        ("Short", 10, -10),
        ("S", "-10", -10),
        ("Sell", "", -1),
        ("Buy", "-10", None),
        ("Hold", "10", None),
        ("Sell", "1+2", None),
    ],
)
def test_buy_and_sell_give_the_quantity_its_sign(side, held, quantity):
    sized = row() | {"Contract size": "100"}
    _, valuation = priced(sized | {"Side": "Buy", "Contracts": 1}, sized | {"Side": side, "Contracts": held})
    assert valuation.value == (quantity and pytest.approx(100 * quantity * valuation.price))


def test_total_rows_are_skipped_but_a_company_called_total_is_not(book):
    lines = ["desk,type,S,K,T,r,sigma", "Total,call,42,40,73d,10%,23.1%", "Total,call,42,,73d,10%,23.1%"]
    report = dslprice.price(book(*lines, "LDN,Subtotal,,80,,,", "Account Total,--,,--,,,"))
    assert ([valuation.trade for valuation in report], [error.place.line for error in report.errors]) == ([CALL], [3])
    assert any("row 4 and 1 more are totals" in note for note in report.notes)


@pytest.mark.parametrize(
    "lines",
    [
        (
            "XYZ (XYZ Inc.),42,-0.5",
            "Jan 04 2027 @ 10:55 ET,Bid,41.9,Ask,42.1",
            "Expiration Date,Calls,Bid,Vol,IV,Strike,Puts,Bid,Vol,IV",
            "03/18/2027,XYZ270318C00040000,1,19,0.231,40.000,XYZ270318P00040000,1,20,0.5",
        ),
        (
            "XYZ Inc.,Last: 42,Change: 0.45",
            '"Date: January 4, 2027 at 9:00 AM EST",Bid: 41.9',
            "Expiry,Put IV,Put Bid,Strike,Call IV,Call Bid",
            "Thu Mar 18 2027,0.5,1,40,0.231,1",
            "Total,,1,40,,1",
        ),
        ("Spot,42", "today,2027-01-04", ",Puts,,Calls", "Expiry,IV,Strike,IV", "2027-03-18,0.5,40,0.231"),
    ],
)
def test_calls_beside_puts_are_two_trades_with_the_spot_and_date_from_above(book, lines):
    found = dslprice.load(book(*lines), values={"r": 0.1})
    assert found == [CALL, *dslprice.parse("put K=40 on GBM(S=42, r=10%, sigma=50%) T=73d")]


def test_a_puts_mistake_is_placed_in_the_files_own_column(book):
    path = book("Calls,IV,Strike,Puts,IV", "a,0.2,40,b,x")
    (error,) = dslprice.price(path, values={"S": 42, "r": 0.1, "T": 1}).errors
    assert (error.place.line, error.place.column) == (2, 5)


def test_a_value_that_is_set_wins_over_any_column_for_it():
    given = row("sigma", "K", type="call", style="E", strike="1", IV="0.9")
    assert trades(given, K=40, vol="23.1%", style="american", type="P") == [AMERICAN]
    assert trades(row("type"), words="american put") == trades(row(), words="american put") == [AMERICAN]
    assert trades(row(T="2027-03-19"), today="2027-01-05") == [CALL]


def test_a_value_that_is_set_has_a_decimal_point_whatever_the_book_has(book):
    assert dslprice.load(book("type;S;K;T;r", "call;42,000;40;0,2;0,1"), values={"sigma": "0.231"}) == [CALL]


def test_a_wrong_setting_is_one_error_however_many_rows_it_costs():
    report = priced(row(), row(), row(), r="four")
    assert len(report.errors) == 1 and "--set r=four" in report.errors[0].message
    assert all("'four' is not" in record["problem"] for record in report.to_records())
    with pytest.raises(dslprice.InputError, match="did you mean 'sigma'"):
        priced(row(), sigam=0.2)
    with pytest.raises(ValueError, match="is for a book"):
        dslprice.price(f"call K=40 {MARKET}", values={"r": 0})
    assert CliRunner().invoke(command, ["-e", "x", "--set", "r"]).exit_code == 2


def test_all_that_is_missing_is_named_with_its_setting():
    (error,) = priced(*[{"contractSymbol": "XYZ270318C00040000", "IV": 0.2}] * 3).errors
    assert "--set S=… --set r=…" in error.hint
    assert "--set S=…" in priced({"contractSymbol": "XYZ270318C00040000", "IV": 0.2}, r=0.1).errors[0].hint


@pytest.mark.parametrize("heading", ["Dividend", "dividendRate", "Div Amount"])
def test_market_data_is_not_priced_without_its_dividends(heading):
    given = row("sigma", IV="23.1%") | {heading: "1.2"}
    assert "--set D=" in priced(given).errors[0].hint
    assert trades(given, D=0) == [CALL]
    assert trades(row() | {"Div Yield (%)": "2"})[0].model.D == 0.02


def test_the_answers_at_the_bid_the_middle_and_the_ask_give_those_prices_back():
    (valuation,) = priced(row(type="american put", Bid="0.6", Ask="0.8"), sigma="?")
    for solved, target in ((valuation.solved_bid, 0.6), (valuation.solved, 0.7), (valuation.solved_ask, 0.8)):
        assert priced(row(type="american put") | solved)[0].price == pytest.approx(target, abs=2e-4)


def test_a_price_wins_over_the_quote_and_a_row_with_no_unknown_ignores_it():
    quoted = row(sigma="?", bid=3, ask=4)
    report = priced(quoted | {"price": 3.2}, quoted, row(bid=3, ask="junk"))
    assert [valuation.price for valuation in report] == pytest.approx([3.2, 3.5, dslprice.price(CALL)[0].price])
    assert priced(row(sigma="?", lastPrice=3.3))[0].price == pytest.approx(3.3)


@pytest.mark.parametrize("copies", [1, 12], ids=["by search", "in arrays"])
def test_a_quote_with_no_answer_has_its_reason_in_its_row_and_the_terminal_one_line(book, copies):
    quotes = ["0,3", "4,3", "1,2", "-,N/A", "50,60", "3,4"] * copies
    path = book("type,S,K,T,r,bid,ask", *(f"call,42,40,73d,10%,{quote}" for quote in quotes))
    result = CliRunner().invoke(command, [str(path), "--set", "sigma=?", "--format", "csv"])
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    reasons = ["no bid", "crossed", "below intrinsic value", "no quote", "above every price found", ""]
    assert [row["problem"].partition(":")[0] for row in rows] == reasons * copies
    assert rows[0]["solved_sigma_ask"] == rows[5]["solved_sigma_bid"] != ""  # Both are at a price of 3.
    assert (result.exit_code, result.stderr.count("error:")) == (1, 1)
    assert f"{5 * copies} quotes have no implied value" in result.stderr


def test_a_priced_book_keeps_its_input_columns_row_for_row():
    given = [row(name="a", sigma="?", price=3.5, K=[40, 41]), row(name="b", sigma="?", price=3.5, K="x")]
    records = priced(*given).to_records()
    assert list(records[0])[3:5] == ["E", "solved_sigma"]  # Where the release has them.
    assert list(records[0])[-10:-3] == ["type", "S", "K", "T", "r", "sigma", "input_price"]
    assert [(record["name"], record["K"], record["E"]) for record in records] == [
        ("a", "[40, 41]", 40),
        ("a", "[40, 41]", 41),
        ("b", "x", None),
    ]


def test_the_example_chain_gives_back_the_volatilities_that_made_it():
    report = dslprice.price(ROOT / "examples" / "chain.csv", values={"r": "4%", "sigma": "?"})
    quoted = [record for record in report.to_records() if record["solved_sigma"]]
    assert len(report) == 28 and len(quoted) > 24
    for record in quoted:
        assert (record["solved_sigma_bid"] or 0) < float(record["IV"]) < record["solved_sigma_ask"]
