import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dslprice.reporting.csv_output import csv_chunks

MARKET = "on GBM(S=100, r=5%, sigma=20%) T=1"


def rows_of(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def read_back(*cells):
    return list(csv.reader(io.StringIO("".join(csv_chunks(["a", "b"], [[0, *cells]])))))[1][1:]


@pytest.mark.parametrize("cell", ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =1", "-", "＝1", "-1e5x"])
def test_text_is_never_a_formula(cell):
    assert read_back(cell) == ["'" + cell]


@pytest.mark.parametrize("cell", ["-5", "+5", "-1.5e-3", "-1,5", "-1,250.75", "-.5", "-3%", -0.25])
def test_numbers_stay_numbers(cell):
    assert read_back(cell) == [str(cell)]


@settings(derandomize=True, max_examples=300, database=None)
@given(st.lists(st.text('a1=+-@",; \t\n\r', max_size=6), min_size=1, max_size=4))
def test_no_separator_finds_a_formula_in_a_heading_or_a_cell(cells):
    text = "".join(csv_chunks([*cells, "z"], [[*cells, "z"]] * 2))
    for separator in ";\t":
        pieces = [piece for line in text.split("\n") for piece in line.split(separator)]
        pieces += [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert not [piece for piece in pieces if piece.lstrip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("cell", "written"),
    [("a;=1+1;b", "a;'=1+1;b"), ("a\r\n @b", "a\n '@b"), ('a\t"-2"', 'a\t"\'-2"'), ("a;b-c", "a;b-c")],
)
def test_a_formula_inside_a_cell_gets_an_apostrophe(cell, written):
    assert read_back(cell) == [written]


@settings(derandomize=True, max_examples=200, database=None)
@given(st.lists(st.text('ab",; \n\té\u00a0').map(lambda text: "x" + text), min_size=1))
def test_harmless_text_reads_back_as_it_was(cells):
    assert read_back(*cells) == cells


def test_a_book_gives_a_row_for_each_trade_with_its_own_columns(run, tmp_path):
    book = "id,words,S,K,r,sigma,T,notes\n=A1,call,100,100,5%,20%,1,-5\nb,put,100,100,5%,20%,1,hedge\n"
    (tmp_path / "book.csv").write_text(book)
    done = run("book.csv", "--format", "csv")
    rows = rows_of(done)
    assert [(row["line"], row["id"], row["input_notes"]) for row in rows] == [("2", "'=A1", "-5"), ("3", "b", "hedge")]
    assert [float(row["price"]) for row in rows] == pytest.approx([10.450583572185565, 5.573526022256971], abs=1e-12)
    assert "id" in done.stderr


def test_several_engines_and_greeks_stand_side_by_side(run):
    flags = ("--engines", "closed-form,fourier", "--greeks", "--format", "csv")
    rows = rows_of(run("-e", f"put E=[90, 100] {MARKET}", *flags))
    assert [float(row["E"]) for row in rows] == [90, 100]
    assert float(rows[1]["delta"]) == pytest.approx(-0.3631693488243809)
    assert float(rows[1]["fourier_price"]) == pytest.approx(float(rows[1]["closed-form_price"]))
    assert rows[1]["verdict"] == "agree"


def test_a_boundary_gives_a_row_for_each_time_and_interval(run):
    text = f"shout call E=10 on GBM(r=.15,D=.09,sigma=.2) T=1\ncall E=100 {MARKET}"
    *shout, call = rows_of(run("-e", text, "--boundary", "--format", "csv"))
    low, high = (row for row in shout if float(row["t"]) == 0)
    assert (float(low["stop_from"]), high["stop_to"]) == (0, "")
    assert [float(low["stop_to"]), float(high["stop_from"])] == pytest.approx([8.4525, 12.225], 1e-3)
    assert abs(float(high["stop_from"]) - 12.225) < float(high["stop_from_error"]) < 0.02
    assert (call["line"], call["t"]) == ("2", "")


def test_the_errors_of_a_boundary_follow_the_released_columns(run):
    rows = rows_of(run("-e", f"american put E=100 {MARKET} using fd", "--boundary", "--convergence", "--format", "csv"))
    steps = [f"step_{name}" for name in ("engine", "size", "price", "change", "order", "error", "seconds")]
    added = ["stop_from_error", "stop_to_error", "low", "high", "methods"]
    assert list(rows[0])[-14:] == ["stop_from", "stop_to", *steps, *added]
    assert (rows[0]["step_engine"], rows[0]["stop_from_error"]) == ("", "0.0")
    assert (rows[-1]["step_engine"], rows[-1]["stop_from_error"]) == ("fd", "")


def test_each_row_of_each_book_gives_a_row_in_its_place(run, tmp_path):
    header, market = "id,words,S,K,r,sigma,T\n", "100,5%,20%,1\n"
    (tmp_path / "a.csv").write_text(f"{header}a,call,x,{market}b,call,100,{market}c,call,1,00,{market}")
    (tmp_path / "b.csv").write_text(f"{header}d,put,100,{market}e,put,,{market}")
    assert run("a.csv", "b.csv", "-o", "out.csv").exit_code == 1
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert [(row["line"], row["id"], row["price"][:6], bool(row["problem"])) for row in rows] == [
        ("2", "a", "", True),
        ("3", "b", "10.450", False),
        ("4", "", "", True),
        ("2", "d", "5.5735", False),
        ("3", "e", "", True),
    ]


@pytest.mark.parametrize("flags", [(), ("--check",), ("-o", "out.csv")])
def test_a_book_with_no_spot_warns_however_it_is_run(run, tmp_path, flags):
    (tmp_path / "book.csv").write_text("words,K,r,sigma,T\ncall,100,5%,20%,1\n")
    done = run("book.csv", *flags)
    assert done.exit_code == 0
    assert "warning: book.csv: the book has no spot, so 1 row is priced at the money" in done.stderr
