import datetime
import decimal
import random
import tracemalloc

import numpy as np
import pytest

import dslprice
from dslprice.inputs.reading import read_input
from dslprice.language import limits
from dslprice.language.reader import read
from dslprice.language.semantics.scope import Scope
from dslprice.registry.loading import default_registry
from tests.support import ROOT

HEADER, MARKET = "S,K,T,r,sigma", "42,40,0.5,0.1,0.2"
RECORD = {"words": "call", "S": 42, "K": 40, "T": 0.5, "r": 0.1, "sigma": 0.2}
CALL, PUT = dslprice.parse("\n".join(f"{side} K=40 on GBM(S=42, r=.1, sigma=.2) T=.5" for side in ("call", "put")))


@pytest.fixture
def reading(tmp_path):
    def of(*lines, scope=None):
        (tmp_path / "book.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return read_input(str(tmp_path / "book.csv"), default_registry(), scope or Scope())

    return of


def places(diagnostics):
    return [(diagnostic.place.line, diagnostic.place.column) for diagnostic in diagnostics]


def test_bad_records_get_their_row_and_column_and_the_others_are_priced():
    report = dslprice.price([RECORD, RECORD | {"K": "x", "sigma": -1}, RECORD | {"words": "put"}, RECORD | {"r": None}])
    assert places(report.errors) == [(2, 3), (2, 6), (4, 5)]
    assert [valuation.price for valuation in report] == [dslprice.price(trade)[0].price for trade in (CALL, PUT)]
    assert report[0].price - report[1].price == pytest.approx(42 - 40 * np.exp(-0.05))


def test_records_hold_pythons_and_numpys_own_values():
    record = {
        "words": "bermudan put",
        "S": np.int64(42),
        "K": decimal.Decimal("40.5"),
        "T": np.datetime64("2028-01-01T00:00:00", "ns"),
        "r": np.float32(0.05),
        "D": float("nan"),
        "sigma": {0.5: 0.2, 1: 0.25},
        "dates": [datetime.date(2027, 3, 15), 1],
    }
    text = "bermudan put K=40.5 dates=[0.2, 1] on GBM(S=42, r=.05, sigma=[.5: .2, 1: .25]) T=1"
    assert dslprice.price(record, "closed-form", today="2027-01-01")[0].trade == dslprice.parse(text)[0]


@pytest.mark.parametrize("value", [float("inf"), True, 10**400, object(), [[1]], b"40", 1j], ids=range(7))
def test_a_value_of_the_wrong_type_is_its_rows_error(value):
    assert places(dslprice.price([RECORD | {"K": value}]).errors) == [(1, 3)]


def test_a_path_prices_its_good_rows_but_loading_it_raises(tmp_path):
    (path := tmp_path / "book.csv").write_text(f"words,{HEADER}\ncall,{MARKET}\ncal,{MARKET}\n")
    report = dslprice.price(path)
    assert (len(report), places(report.errors)) == (1, [(3, 1)])
    with pytest.raises(dslprice.InputError, match="did you mean 'call'"):
        dslprice.load(path)


def test_what_cannot_be_read_at_all_raises(tmp_path):
    with pytest.raises(dslprice.InputError, match="no such file"):
        dslprice.price(tmp_path / "absent.csv")
    with pytest.raises(dslprice.InputError, match=r"no column .* words"):
        dslprice.price([{"S": 1, "K": 1}])
    with pytest.raises(dslprice.InputError, match="give a pathlib"):
        dslprice.price(str(ROOT / "examples" / "book.csv"))
    with pytest.raises(TypeError, match="either trades or records"):
        dslprice.price([CALL, RECORD])


def test_the_notes_of_a_loaded_book_reach_the_report():
    report = dslprice.price(dslprice.load(ROOT / "examples" / "book.csv"), "closed-form")
    assert "passed through: 'id', 'desk'" in report.notes[0]


@pytest.mark.parametrize(
    ("heading", "meant"),
    [("divident", "dividends"), ("yield", "D"), ("D (daily)", "D"), ("rebat", "rebate"), ("modle", "model")],
)
def test_a_near_miss_is_noted_for_the_book_and_for_each_trade_that_it_touches(reading, heading, meant):
    found = reading(f"words,{HEADER},{heading}", f"call,{MARKET},0.02", f"call,{MARKET},")
    assert found.trades == [CALL, CALL]
    assert f"'{heading}' (did you mean" in found.notes[0]
    assert [any(f"'{meant}'" in note for note in trade.notes) for trade in found.trades] == [True, False]


def test_ordinary_columns_pass_through_without_suspicion(reading):
    own = ["", "id", "id", "Trader", "Trade date", "Book", "Counterparty", "Notional", "Currency", "price", "side"]
    found = reading(f"{','.join(own)},words,{HEADER}", f"{'=1,' * len(own)}call,{MARKET}")
    assert found.trades[0].columns == tuple((name, "=1") for name in ["column 1", "id", "id (column 3)", *own[3:]])
    assert found.trades[0].notes == ()


@pytest.mark.parametrize("heading", ["words", "Contract", "product", "TYPE", "option_type", "what it is"])
def test_the_words_column_has_its_natural_names(reading, heading):
    assert reading(f"{heading},{HEADER}", f"call,{MARKET}").trades == [CALL]


def test_words_in_several_columns_are_read_together(reading):
    found = reading(f"contract,style,type,{HEADER}", f"X1,american,put,{MARKET}", f"X2,,call,{MARKET}")
    assert [trade.words for trade in found.trades] == [("american", "put"), ("call",)]
    assert found.trades[0].columns == (("contract", "X1"),)


def test_a_misspelt_or_unused_column_of_words_is_never_dropped_in_silence(reading):
    assert "did you mean 'american'" in str(reading(f"style,type,{HEADER}", f"amercan,put,{MARKET}").diagnostics[0])
    assert "holds words" in reading(f"how,words,{HEADER}", f"american,put,{MARKET}").trades[0].notes[0]


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("B", "30", "takes no parameter B"),
        ("kappa", "2", "takes no parameter kappa"),
        ("strike", "41", "E is repeated"),
        ("K", "41", "E is repeated"),
        ("model", "Hestin", "unknown model"),
        ("using", "nothing", "unknown engine"),
    ],
)
def test_a_filled_cell_that_the_trade_cannot_take_is_an_error(reading, heading, cell, cause):
    found = reading(f"words,{HEADER},{heading}", f"call,{MARKET},{cell}", f"put,{MARKET},")
    assert (found.trades, places(found.diagnostics)) == ([PUT], [(2, 7)])
    assert cause in found.diagnostics[0].message


def test_name_using_and_an_unknown_are_as_in_the_language(reading):
    found = reading("name,using,words,S,K,T,r,sigma,price", "iv,closed-form; fourier,call,42,40,0.5,0.1,?,4.76")
    text = "iv: call K=40 price=4.76 on GBM(S=42, r=.1, sigma=?) T=.5 using closed-form, fourier"
    assert found.trades == dslprice.parse(text)


def test_a_book_uses_what_an_earlier_file_defined_and_leaves_its_today_alone(reading):
    scope = Scope()
    text = """today 2027-01-01; let cap = 3; let m = GBM(S=42, r=.1, sigma=.2)
        contract c(top) { pays min(S, top) at expiry }"""
    read(text, "earlier", default_registry(), scope)
    found = reading("Today:,2027-12-31", "words,model,top,T,sigma", "c,m,2*cap,2028-01-01,30%", scope=scope)
    assert found.trades == dslprice.parse(f"{text}; c top=6 on GBM(S=42, r=.1, sigma=.3) T=1d")
    assert scope.today == datetime.date(2027, 1, 1)


@pytest.mark.parametrize("row", ["call,42,40,0,5,0.1,0.2,", "call,42,40,0,5,0.1,0.2,x"])
def test_a_row_that_a_stray_separator_has_shifted_is_an_error(reading, row):
    found = reading(f"words,{HEADER},note", row, f"put,{MARKET},")
    assert (found.trades, places(found.diagnostics)) == ([PUT], [(2, 8)])


@pytest.mark.parametrize("later", ["", '"quoted, this"'])
def test_an_unclosed_quote_swallows_no_other_row(reading, later):
    found = reading(f"words,{HEADER},note", f'call,{MARKET},"oops', f"put,{MARKET},", f"call,{MARKET},{later}")
    assert (found.trades, places(found.diagnostics)) == ([PUT, CALL], [(2, None)])


def test_quotes_that_chain_through_the_whole_book_are_given_up(reading):
    found = reading(f"words,{HEADER}", f"call,{MARKET}", *['x","y'] * 5000)
    assert found.trades == [CALL]
    assert "reading stops here" in found.diagnostics[-1].message


def test_a_book_past_its_limits_is_refused(reading, monkeypatch):
    assert "more columns than the limit" in reading(f"words,{HEADER}{',x1' * 1000}").diagnostics[0].message
    monkeypatch.setattr(limits, "TRADES", 3)
    assert "more rows than the limit" in reading(f"words,{HEADER}", *[f"call,{MARKET}"] * 4).diagnostics[0].message


def test_no_mutation_of_the_example_book_raises_or_puts_control_characters_in_a_message(tmp_path):
    clean, chance = (ROOT / "examples" / "book.csv").read_bytes(), random.Random(8)
    pieces = [
        *(bytes([byte]) for byte in b"\"',;\t\r\n\x00\x1b\xff[]():?%-./#= 09e"),
        b"",
        b"9" * 400,
        b"1e308",
        b"Jan",
    ]
    for _ in range(400):
        data = bytearray(clean)
        for _ in range(chance.randint(1, 6)):
            at = chance.randrange(len(data))
            data[at : at + chance.choice([0, 1, 1, 8])] = chance.choice(pieces)
        (tmp_path / "book.csv").write_bytes(data)
        found = read_input(str(tmp_path / "book.csv"), default_registry(), Scope())
        assert found.trades or found.diagnostics
        assert all(str(diagnostic).replace("\n", "").isprintable() for diagnostic in found.diagnostics)


@pytest.mark.parametrize("heading", ["underlyingPrice", "Underlying Price (USD)", "SPOT_PX", "Spot ($)", "stock.price"])
def test_a_desks_heading_for_the_spot_is_read_and_still_passes_through(reading, heading):
    (trade,) = reading(f"words,{heading},K,T,r,sigma", f"call,{MARKET}").trades
    assert (trade, trade.columns, trade.notes) == (CALL, ((heading, "42"),), ())


def test_a_desks_heading_yields_to_the_parameters_own(reading):
    assert reading(f"words,{HEADER},Underlying price", f"call,{MARKET},99").trades == [CALL]


def test_the_strike_stands_in_for_the_spot_only_in_a_book_that_has_none(reading):
    found = reading(f"words,{HEADER}", "call,,40,0.5,0.1,0.2", f"put,{MARKET}")
    assert (found.trades, places(found.diagnostics)) == ([PUT], [(2, 2)])
    found = reading("words,Underlying close,K,T,r,sigma", f"call,{MARKET}")
    assert (found.trades, places(found.diagnostics)) == ([], [(2, 2)])
    found = reading("words,Underlying,K,T,r,sigma", "call,XYZ,40,0.5,0.1,0.2")
    assert found.trades[0].model.S == 40 and "no spot" in found.warnings[0]


@pytest.mark.parametrize("words", ["type", "words"])
@pytest.mark.parametrize("heading", ["style", "Exercise", "Option style", "A/E"])
def test_an_abbreviated_exercise_style_is_read(reading, heading, words):
    found = reading(f"{words},{heading},{HEADER}", *(f"put,{style},{MARKET}" for style in ("A", "e", "Amer.", "")))
    assert [trade.words[0] for trade in found.trades] == ["american", "european", "american", "put"]
    assert found.trades[0].columns == ((heading, "A"),)


def test_a_style_that_is_not_understood_is_never_dropped_in_silence(reading):
    assert places(reading(f"type,style,{HEADER}", f"put,A,{MARKET}", f"put,X,{MARKET}").diagnostics) == [(3, 2)]
    assert places(reading(f"type,Exercise style,{HEADER}", f"put,1,{MARKET}").diagnostics) == [(2, 2)]
    assert "exercise style" in reading(f"type,american or not,{HEADER}", f"put,1,{MARKET}").trades[0].notes[0]
    assert "without the style 'E'" in reading(f"words,style,{HEADER}", f"american put,E,{MARKET}").warnings[0]


@pytest.mark.parametrize(
    ("header", "row", "column", "hint"),
    [
        (HEADER, "42,,0.5,0.1,0.2", 3, "fill in the cell"),
        ("S,K,T,sigma", "42,40,0.5,0.2", 1, "add a column, or give --set r=… (in Python, values=…)"),
        ("K,T,r,sigma", "0,0.5,0.1,0.2", 1, "add a column, or give --set S=… (in Python, values=…)"),
        (f"{HEADER},price", "42,40,0.5,0.1,?,", 7, "fill in the cell"),
        (HEADER, "42,40,0.5,0.1,?", 1, "add a column, or give --set price=… (in Python, values=…)"),
    ],
)
def test_what_a_row_lacks_is_asked_for_as_a_cell_or_a_column(reading, header, row, column, hint):
    (diagnostic,) = reading(f"words,{header}", f"call,{row}").diagnostics
    assert (diagnostic.place.column, diagnostic.hint) == (column, hint)


def test_a_number_that_may_be_in_other_units_is_noted_unless_it_has_a_unit(reading):
    found = reading(f"words,{HEADER}", "call,42,40,30,0.75,0.2", "call,42,40,30y,75%,0.2", "call,42,40,45,0.1,0.2")
    assert [len(trade.notes) for trade in found.trades] == [2, 0, 1]
    assert "row 2 (and 1 more): T=30 is 30 years" in found.warnings[0] and "r=0.75 is 75%" in found.warnings[1]


def test_the_note_on_rows_above_the_header_leaves_out_the_one_that_gave_today(reading):
    found = reading("Q4", "Valuation date,2027-01-04", "Desk", f"words,{HEADER}", f"call,{MARKET}")
    assert "today, 2027-01-04, is taken from row 2; the other rows" in found.notes[0]


@pytest.mark.parametrize("blank", ["\n", "\r\n", ",, ,\n"])
def test_blank_lines_do_not_count_as_rows_but_keep_the_numbering(reading, monkeypatch, blank):
    monkeypatch.setattr(limits, "TRADES", 3)
    gap = blank * 300_000
    found = reading(f"{gap}words,{HEADER}", f"{gap}call,{MARKET}")
    assert (found.trades, found.trades[0].place.line) == ([CALL], 600_002)


@pytest.mark.parametrize("width", [16_000, 1_000])
def test_a_wide_header_over_many_short_rows_is_refused_before_they_are_filled_out(reading, width):
    header = ",".join(["words", "K", *(f"x{i}" for i in range(width - 2))])
    tracemalloc.start()
    found = reading(header, *["call,1"] * 25_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "than the limit" in found.diagnostics[0].message and peak < 30e6


def test_a_header_that_ends_in_an_overlong_cell_is_refused(reading):
    found = reading(f"words,{HEADER},{'x' * 100_000},{'y' * 150_000}")
    assert "longer than the limit" in found.diagnostics[0].message


def test_a_list_in_a_cell_may_hold_the_unknown():
    row = {"words": "call", "K": 100, "S": 100, "r": 0.05, "sigma": 0.2, "T": 1, "dividends": "[6m: ?]", "price": 9}
    (valuation,) = dslprice.price([row])
    assert valuation.solved["dividends"] == pytest.approx(2.5956936, abs=1e-4)  # By quadrature over the one date.
