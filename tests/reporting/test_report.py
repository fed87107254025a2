import datetime
import json
import sys

import pandas
import pytest

import dslprice

ON = "on GBM(S=100, r=5%, sigma=20%) T=1"


def test_records_and_the_frame_hold_a_row_for_each_trade():
    report = dslprice.price(f"call E=[90, 100] {ON}; put E=100 {ON} using vecer", greeks=True)
    records, frame = report.to_records(), report.to_frame()
    assert [record["E"] for record in records] == [90, 100, None]
    assert records[1]["price"] == pytest.approx(10.450583572185565) and "no engine" in records[2]["problem"]
    assert list(frame.columns) == list(records[0])
    assert frame["price"].dtype == frame["delta"].dtype == float and frame["price"].isna().tolist() == [
        False,
        False,
        True,
    ]


def test_a_boundary_adds_rows_only_to_the_long_form():
    report = dslprice.price(f"american put E=100 {ON}", boundary=True)
    assert len(report.to_frame()) == 1
    assert report.to_frame(long=True)["t"].tolist() == [point.t for point in report[0].boundary]


def test_a_swept_parameter_never_passes_for_a_greek():
    heston = "Heston(S=100, r=0, v0=.04, kappa=1, theta=.04, xi=.3, rho=[-.5])"
    (record,) = dslprice.price(f"call E=100 on {heston} T=1", greeks=True).to_records()
    assert record["input_rho"] == -0.5 and record["rho"] > 0


def test_an_empty_report_converts_too():
    report = dslprice.price("")
    assert (report.to_records(), len(report.to_frame()), json.loads(report.to_json())["results"]) == ([], 0, [])


def test_a_frame_without_pandas_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="-m pip install pandas"):
        dslprice.price("").to_frame()


def test_a_notebook_gets_a_table_with_users_text_escaped():
    record = {"name": "<script>", "words": "call", "K": 100, "r": 0.05, "sigma": 0.2, "T": 1, "<i>": "<img src=x>"}
    for records in ([record], [record, record, record | {"words": "<u>"}]):
        html = dslprice.price(records)._repr_html_()
        assert "<table" in html and "10.45058357" in html and "&lt;script&gt;" in html
        assert not any(tag in html for tag in ("<script", "<img", "<i>", "<u>"))


def test_a_large_report_stays_short_at_a_prompt_and_in_a_notebook():
    report = dslprice.price(f"call E=1..1000 step 1 {ON}")
    assert repr(report).startswith("<Report of 1,000 trades: 99.04877, ") and len(repr(report)) < 90
    assert report._repr_html_().count("<tr>") == 201 and "800 more" in report._repr_html_()


@pytest.mark.parametrize("seed", [-1, 1.5, "7"])
def test_a_seed_that_is_no_whole_number_is_refused(seed):
    with pytest.raises(ValueError, match="seed must be a whole number"):
        dslprice.price("call K=1 on GBM(r=0, sigma=.2) T=1", seed=seed)


def test_a_timedelta_is_a_time():
    names = {"life": datetime.timedelta(days=73)}
    assert dslprice.parse("call K=1 on GBM(r=0, sigma=.2) T=life", names=names)[0].contract.expiry == 0.2


@pytest.mark.parametrize(
    "index", [[3, 1, 2, 0], [7, 7, 8, 8], pandas.MultiIndex.from_product([["b", "a"], [2, 1]], names=["desk", "id"])]
)
def test_a_frames_results_keep_its_index_and_its_bad_and_empty_rows(index):
    record = {"words": "call", "S": 100, "K": 100, "T": 1, "r": 0.05, "sigma": 0.2}
    book = pandas.DataFrame([record | {"sigma": None}, record, {}, record | {"words": "put"}], index=index)
    frame = dslprice.price(book).to_frame()
    pandas.testing.assert_index_equal(frame.index, book.index)
    book["value"] = frame["price"]
    assert book["value"].tolist() == pytest.approx([float("nan"), 10.45058357, float("nan"), 5.573526022], nan_ok=True)
    assert frame["problem"].notna().tolist() == [True, False, True, False]


def test_each_point_of_a_sweep_has_its_rows_label():
    book = pandas.DataFrame({"words": "call", "S": 1, "K": [[1, 2], 3], "T": 1, "r": 0, "sigma": 0.2}, index=["x", "y"])
    assert dslprice.price(book).to_frame().index.tolist() == ["x", "x", "y"]


def test_a_book_has_the_released_columns_where_the_release_wrote_them():
    row = {"words": "call", "id": 1, "S": 100, "K": [90, 100], "T": 1, "r": 0.05, "theta": "", "sigma": 0.2, "low": 3}
    released = "name file line id low E price error engine kind verdict contract notes problem"
    later = "words S K T r theta sigma result_low high methods"
    assert list(dslprice.price([row]).to_records()[0]) == [*released.split(), *later.split()]
