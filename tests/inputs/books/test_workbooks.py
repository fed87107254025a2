import sys
import warnings
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

import dslprice
from dslprice.language import limits

RECORD = {"words": "call", "S": 42, "K": 40, "T": 0.5, "r": 0.1, "sigma": 0.2}


def places(diagnostics):
    return [(diagnostic.place.line, diagnostic.place.column) for diagnostic in diagnostics]


def saved(workbook, path, *replacements):
    """Save the workbook with changes to its markup, as another program would have written it."""
    workbook.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode().replace(" />", "/>") for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, markup in parts.items():
            for old, new in replacements:
                markup = markup.replace("<v></v>", "<v/>").replace(old, new)
            archive.writestr(name, markup)
    return path


@pytest.fixture
def workbook():
    book = openpyxl.Workbook()
    for row in ([*RECORD, "D"], list(RECORD.values()), list(RECORD.values())):
        book.active.append(row)
    return book


def test_a_formula_saved_without_its_value_is_not_an_empty_cell(tmp_path, workbook):
    workbook.active["G3"] = "=E3/2"
    workbook.save(tmp_path / "book.xlsx")
    report = dslprice.price(tmp_path / "book.xlsx")
    assert (len(report), places(report.errors)) == (1, [(3, 7)])


def test_a_cell_merged_over_rows_belongs_to_each(tmp_path, workbook):
    workbook.active["G2"] = 0.03
    workbook.active.merge_cells("G2:G3")
    workbook.save(tmp_path / "book.xlsx")
    assert [trade.model.D for trade in dslprice.load(tmp_path / "book.xlsx")] == [0.03, 0.03]


def test_a_second_book_in_a_workbook_is_noted(tmp_path, workbook):
    workbook.copy_worksheet(workbook.active).title = "More"
    workbook.save(tmp_path / "book.xlsx")
    assert "not 'More'" in dslprice.load(tmp_path / "book.xlsx").notes[0]


def test_a_damaged_or_huge_workbook_and_a_missing_extra_are_named(tmp_path, workbook, monkeypatch):
    workbook.save(path := tmp_path / "book.xlsx")
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:2000])
    with pytest.raises(dslprice.InputError, match="not a readable"):
        dslprice.load(tmp_path / "cut.xlsx")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(dslprice.InputError, match="unpacks to more"):
        dslprice.load(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(dslprice.InputError, match="-m pip install openpyxl"):
        dslprice.load(path)


@pytest.mark.parametrize(
    ("value", "calculated", "yields"), [(0, False, [0]), (0, True, [0, 0]), (0.05, False, [0, 0.05])]
)
def test_a_zero_in_a_workbook_that_was_never_calculated_is_no_value(tmp_path, workbook, value, calculated, yields):
    workbook.active["G2"] = 0
    workbook.active["G3"] = "=E3/2"
    workbook.calculation.fullCalcOnLoad = not calculated
    report = dslprice.price(saved(workbook, tmp_path / "book.xlsx", ("<v/>", f"<v>{value}</v>")))
    assert [valuation.trade.model.D for valuation in report] == yields
    assert ["open the workbook" in error.hint for error in report.errors] == [True] * (2 - len(yields))


def test_the_placeholders_of_an_array_formula_are_no_values(tmp_path, workbook):
    workbook.active["G2"] = ArrayFormula("G2:G3", "=E2:E3/2")
    workbook.active["G3"] = 0
    assert places(dslprice.price(saved(workbook, tmp_path / "book.xlsx")).errors) == [(2, 7), (3, 7)]


def test_a_row_of_nothing_but_uncalculated_formulas_is_an_error(tmp_path, workbook):
    workbook.active.append([f"={column}2" for column in "ABCDEF"])
    (error,) = dslprice.price(saved(workbook, tmp_path / "book.xlsx")).errors
    assert error.place.line == 4 and "formula with no value" in error.message


def test_an_uncalculated_valuation_date_is_not_replaced_by_the_systems(tmp_path, workbook):
    workbook.active.insert_rows(1)
    workbook.active["A1"] = "Valuation date"
    workbook.active["B1"] = "=TODAY()"
    with pytest.raises(dslprice.InputError, match="formula with no value"):
        dslprice.load(saved(workbook, tmp_path / "book.xlsx"))


def test_a_workbook_is_read_without_warnings_and_without_touching_their_filters(tmp_path, workbook, monkeypatch):
    extension = ("</worksheet>", '<extLst><ext uri="x"/></extLst></worksheet>')
    path = saved(workbook, tmp_path / "book.xlsx", extension)
    with warnings.catch_warnings(record=True) as caught, monkeypatch.context() as patch:
        warnings.simplefilter("always")
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        trades = dslprice.load(path)
    assert (len(trades), caught) == (2, [])


@pytest.mark.parametrize("row", [1, 3])
def test_a_workbook_with_too_many_columns_is_refused(tmp_path, workbook, row):
    workbook.active.cell(row, 16_000, "x")
    with pytest.raises(dslprice.InputError, match="more columns than the limit"):
        dslprice.load(saved(workbook, tmp_path / "book.xlsx"))
