"""`--output x.xlsx` and `--by`."""

import csv
import json
import zipfile

import openpyxl
import pytest

import dslprice
from dslprice.reporting import xlsx_output
from tests.support import ROOT

POSITIONS = str(ROOT / "examples" / "positions.csv")


def write_book(path, ids):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = ([cell, "call", 100, 100, 1, "5%", 0.2] for cell in ids)
        csv.writer(file).writerows([["=id", "words", "S", "K", "T", "r", "sigma"], *rows])


def records(sheet):
    header, *rows = sheet.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_workbook_has_the_results_and_the_totals_of_json(run, tmp_path):
    flags = (POSITIONS, "--greeks", "--by", "Desk")
    document = json.loads(run(*flags, "--format", "json").stdout)
    assert run(*flags, "-o", "a.xlsx").exit_code == 0
    workbook = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert workbook.sheetnames == ["Results", "Totals", "Greeks by underlying", "Notes"]
    assert workbook["Results"].freeze_panes == "A2" and workbook["Results"]["A1"].font.bold
    assert [row["quantity"] for row in records(workbook["Results"])] == [50, -50, -20, 30, 15]
    flow, hedge = document["subtotals"]
    assert flow["by"] == {"Desk": "flow"}
    totals = {row["Desk"]: row["value"] for row in records(workbook["Totals"])}
    whole = sum(result["value"] for result in document["results"])
    assert totals == pytest.approx({"flow": flow["value"], "hedge": hedge["value"], "total": whole})
    assert dslprice.price(tmp_path / "a.xlsx").total.value == pytest.approx(whole)


@pytest.mark.parametrize("as_book", [False, True])
def test_a_workbook_with_greeks_prices_again_as_the_same_heston_trade(run, tmp_path, as_book):
    text = "put K=100 on Heston(S=100, r=5%, v0=0.04, kappa=2, theta=0.05, xi=0.3, rho=-0.6) T=1 qty=-2"
    (tmp_path / "a").write_text(text)
    (tmp_path / "b.csv").write_text(
        "words,model,K,S,r,v0,kappa,theta,xi,rho,T,qty\nput,Heston,100,100,5%,0.04,2,0.05,0.3,-0.6,1,-2\n"
    )
    assert run("b.csv" if as_book else "a", "--greeks", "-o", "a.xlsx").exit_code == 0
    assert dslprice.load(tmp_path / "a.xlsx") == dslprice.parse(text)


def test_text_stays_text(run, tmp_path):
    kept = ["=1+1", "@SUM(A1)", "#N/A", "007", "1e5", "a\nb"]
    write_book(tmp_path / "a.csv", [*kept, "a\x07\uffffb", "😀" * 20_000])
    assert run("a.csv", "-o", "a.xlsx").exit_code == 0
    header, *cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["Results"]["D"]
    assert {cell.data_type for cell in (header, *cells)} == {"s"} and cells[0].quotePrefix
    assert [cell.value for cell in cells] == [*kept, r"a\x07\uffffb", "😀" * 16_383 + "…"]
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "a.xlsx").read("xl/worksheets/sheet1.xml")


def test_a_point_that_may_mark_thousands_is_left_as_text():
    rows = [["1.250", "0,2", "7"]]
    xlsx_output.as_figures(rows, range(3))
    assert rows == [["1.250", "0,2", (7, "0")]]


def test_rows_past_a_sheets_limit_go_on_and_too_many_columns_leave_the_old_file(run, tmp_path, monkeypatch):
    write_book(tmp_path / "a.csv", "abc")
    monkeypatch.setattr(xlsx_output, "MOST_ROWS", 2)
    run("a.csv", "-o", "a.xlsx")
    written = (tmp_path / "a.xlsx").read_bytes()
    assert [row["=id"] for row in records(openpyxl.load_workbook(tmp_path / "a.xlsx")["Results 2"])] == ["c"]
    monkeypatch.setattr(xlsx_output, "MOST_COLUMNS", 5)
    done = run("a.csv", "-o", "a.xlsx")
    assert done.exit_code == 1 and "holds 5 columns" in done.stderr
    assert (tmp_path / "a.xlsx").read_bytes() == written and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--by", "dsk"], "did you mean 'desk'"), (["-o", "a.xlsx", "--format", "csv"], "--format writes text")],
)
def test_wrong_usage_prices_nothing(run, flags, message):
    done = run(POSITIONS, *flags)
    assert (done.exit_code, done.stdout) == (2, "") and message in done.stderr
