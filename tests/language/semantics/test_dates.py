"""What is a date and what is arithmetic, and what becomes of dates before today."""

import pytest

import dslprice

MARKET = "on GBM(S=100, r=3%, sigma=25%)"
TODAY = "today 2027-03-15; "


@pytest.mark.parametrize(
    ("written", "years"), [("1.5/12", 0.125), ("1-1/12", 11 / 12), ("1/2.50", 0.4), ("12.5-10", 2.5)]
)
def test_numbers_between_different_marks_are_arithmetic(written, years):
    assert dslprice.parse(f"call K=100 {MARKET} T={written}")[0].contract.expiry == pytest.approx(years)


@pytest.mark.parametrize("written", ["1/5/12", "1.5.12", "4-1-2028", "2028/1/4", "2028-01/04", "04.01/2028", "2028-01"])
def test_a_misspelt_date_is_never_arithmetic(written):
    with pytest.raises(dslprice.InputError, match="looks like a date"):
        dslprice.parse(f"call K=100 {MARKET} T={written}")


@pytest.mark.parametrize(
    ("trade", "mend"),
    [
        ("asian call K=100 fixings=[2027-02-01, 2027-05-03] average=99 past=1", "only the fixings from today on"),
        ("asian call K=100 start=2027-02-01", "elapsed="),
        ("bermudan put K=100 dates=[2027-02-01, 2027-05-03]", "only the dates from today on"),
        ("contract c { pays average([2027-02-01, 2027-05-03]) at expiry }; c", "so_far="),
    ],
)
def test_the_hint_for_a_past_date_never_moves_today(trade, mend):
    with pytest.raises(dslprice.InputError) as caught:
        dslprice.parse(f"{TODAY}{trade} {MARKET} T=2027-06-18")
    (diagnostic,) = caught.value.diagnostics
    assert mend in diagnostic.hint
    assert "today YYYY" not in diagnostic.hint


def test_a_past_dividend_is_left_out_with_a_note(tmp_path):
    dividends = "[2027-02-01: 1, 2027-05-03: 1]"
    text = f"{TODAY}call K=100 on GBM(S=100, r=3%, sigma=25%, dividends={dividends}) T=2027-06-18"
    book = tmp_path / "book.csv"
    book.write_text(f'words,K,S,r,sigma,today,T,dividends\ncall,100,100,3%,25%,2027-03-15,2027-06-18,"{dividends}"\n')
    for trades in (text, dslprice.load(book)):
        (valuation,) = dslprice.price(trades)
        assert abs(valuation.price - 4.9575178) <= valuation.error + 2e-7  # By quadrature.
        assert "1 dividend before today is left out" in valuation.notes
