"""The example book, saved in every way that people save one, holds the same trades."""

import csv
import datetime
import io
import re

import openpyxl
import pandas
import pytest

import dslprice
from tests.support import ROOT

BOOK = ROOT / "examples" / "book.csv"
HEADER, *ROWS = csv.reader(io.StringIO(BOOK.read_text("utf-8")))
WRITTEN_OUT = dslprice.parse("""
today 2027-01-04
call K=6750 on GBM(S=6721.8, r=0.9%, D=3.1%, sigma=23.26%) T=6m
put K=6250 on GBM(S=6721.8, r=-25bp, D=3.1%, sigma=24.5%) T=2027-12-17
american put K=100 on GBM(S=102.25, r=5%, D=2%, sigma=25%) T=1
down-and-out call K=6250 B=6050 rebate=30 on GBM(S=6721.8, r=0.9%, sigma=23.26%) T=1
digital call K=56.7 on GBM(S=48, r=1.9%, D=6.65%, sigma=[0.5: 20%, 2: 24%]) T=1.5
american call K=95 on GBM(S=100, r=5%, sigma=30%, dividends=[2027-03-19: 1.5, 2027-06-18: 1.5]) T=2027-09-03
asian call K=100 fixings=12 on GBM(S=100, r=5%, D=2%, sigma=25%) T=1
put K=1200 on Heston(S=1250, r=4%, D=1%, v0=.04, kappa=2.5, theta=.05, xi=.4, rho=-.7) T=0.75
""")
ISO = re.compile(r"\d{4}-\d\d-\d\d")
NUMBER = re.compile(r"-?\d+(\.\d+)?")


def saved(change=str, separator=",", header=HEADER, **options):
    """The book as text, with `change` made to every cell that is priced."""
    text = io.StringIO()
    rows = [[*row[:2], *map(change, row[2:])] for row in ROWS]
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows([header, *rows])
    return text.getvalue()


def numbers(spell):
    return lambda cell: spell(float(cell)) if NUMBER.fullmatch(cell) else cell


def grouped(thousands, mark):
    return numbers(lambda x: f"{x:,}".translate({ord(","): thousands, ord("."): mark}))


def dates(pattern):
    return lambda cell: ISO.sub(lambda m: datetime.date.fromisoformat(m[0]).strftime(pattern), cell)


CLEAN = saved()
FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": saved(separator="\t"),
    "bars": saved(separator="|"),
    "semicolons": saved(separator=";"),
    "declared separator": "sep=;\n" + saved(separator=";"),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "decimal commas": saved(lambda cell: cell.replace(".", ","), ";"),
    "decimal commas, semicolons in lists": saved(lambda cell: cell.replace(",", ";").replace(".", ","), ";"),
    "decimal commas between commas": saved(grouped("", ",")),
    "thousands commas": saved(grouped(",", ".")),
    "thousands points": saved(grouped(".", ","), ";"),
    "thousands spaces": saved(grouped("\u202f", ","), ";"),
    "thousands apostrophes": saved(grouped("\u2019", "."), ";"),
    "percent": saved(numbers(lambda x: f"{x * 100:.3f}%" if abs(x) < 1 else str(x))),
    "percent with commas": saved(
        numbers(lambda x: (f"{x * 100:.3f}\u00a0%" if abs(x) < 1 else str(x)).replace(".", ",")), ";"
    ),
    "exponents": saved(numbers("{:E}".format)),
    "currency": saved(numbers(lambda x: f"${x:,.2f}" if x > 40 else str(x))),
    "typographic minus": saved(lambda cell: re.sub("^-", "\u2212", cell)),
    "negatives in brackets": saved(numbers(lambda x: f"({-x})" if x < 0 else str(x))),
    "trailing minus": saved(numbers(lambda x: f"{-x}-" if x < 0 else str(x))),
    "non-breaking spaces": saved(lambda cell: f"\u00a0{cell} ".replace(" ", "\u00a0")),
    "upper case": saved(str.upper, header=[name.upper() for name in HEADER]),
    "lower case": saved(str.lower, header=[f" {name.lower()} " for name in HEADER]),
    "aliases": CLEAN.replace("words,model,today,S,K,T,r,D,sigma", "Product,model,today,spot,strike,expiry,rate,q,σ"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n \n"),
    "title": 'Option book, "January"\nExported;2027-01-04\n\n' + CLEAN,
    "comments": CLEAN.replace("\nT-003", "\n# London, from here on\nT-003"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators under the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "short rows": re.sub(",+\n", "\n", CLEAN),
    "repeated header": CLEAN.replace("\nT-005", "\n" + ",".join(HEADER) + "\nT-005"),
    "line break in a cell": CLEAN.replace("New York", '"New\nYork"'),
    **{
        f"dates as {pattern}": saved(dates(pattern))
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y"),
            *("%B %d, %Y", "%d%b%Y", "%A, %d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_spelling_gives_the_same_trades(tmp_path, form):
    (tmp_path / "book.csv").write_bytes(FORMS[form].encode())
    trades = dslprice.load(tmp_path / "book.csv")
    assert trades == WRITTEN_OUT
    assert [trade.columns[0][1] for trade in trades] == [row[0] for row in ROWS]


@pytest.mark.parametrize("name", ["book.CSV", "book.txt"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding_gives_the_same_trades_and_text(tmp_path, encoding, name):
    (tmp_path / name).write_bytes(FORMS["tabs"].encode(encoding))
    trades = dslprice.load(tmp_path / name)
    assert trades == WRITTEN_OUT
    assert trades[0].columns == (("id", "T-001"), ("desk", "Zürich"))


def typed(cell):
    if ISO.fullmatch(cell):
        return datetime.datetime.fromisoformat(cell)
    return float(cell) if NUMBER.fullmatch(cell) else cell or None


@pytest.mark.parametrize("change", [typed, str])
def test_a_workbook_gives_the_same_trades(tmp_path, change):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes come first"])
    sheet = workbook.create_sheet("Trades")
    for row in (["A title"], [], HEADER, *ROWS):
        sheet.append([None, *map(change, row)])
    workbook.save(tmp_path / "book.xlsx")
    trades = dslprice.load(tmp_path / "book.xlsx")
    assert trades == WRITTEN_OUT
    assert trades[0].place.line == 4


@pytest.mark.parametrize("options", [{}, {"dtype": str}, {"parse_dates": ["today"], "index_col": "id"}])
@pytest.mark.parametrize("nullable", [False, True])
def test_a_frame_and_its_records_give_the_same_trades(options, nullable):
    frame = pandas.read_csv(BOOK, **options)
    frame = frame.convert_dtypes() if nullable else frame
    for source in (frame, frame.reset_index().to_dict("records")):
        report = dslprice.price(source, "closed-form")
        assert [valuation.trade for valuation in report] == WRITTEN_OUT
        assert dict(report[0].trade.columns)["id"] == "T-001"
