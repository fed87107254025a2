"""`quantity` and `multiplier`, on a trade and in a book."""

import pytest

import dslprice

CALL = "call K=100 on GBM(S=100, r=5%, sigma=20%) T=1"
ROW = {"words": "call", "S": 100, "K": 100, "T": 1, "r": 0.05, "sigma": 0.2}


def test_a_position_prints_and_parses_back():
    (trade,) = dslprice.parse(f"{CALL} qty=-2.5 multiplier=100")
    assert (trade.quantity, trade.multiplier, trade.units) == (-2.5, 100, -250)
    assert str(trade).endswith("T=1 quantity=-2.5 multiplier=100")
    assert dslprice.parse(str(trade)) == [trade] != dslprice.parse(CALL)


def test_a_quantity_may_be_swept_and_outlasts_solving():
    report = dslprice.price("call K=100 on GBM(S=100, r=5%, sigma=?) T=1 price=10 quantity=[-1, 0, 3]")
    assert [valuation.trade.units for valuation in report] == [-1, 0, 3]


@pytest.mark.parametrize(
    ("given", "message"),
    [("qty=? price=3", "cannot be solved"), ("multiplier=0", "above 0"), ("qty=1 quantity=1", "repeated")],
)
def test_a_wrong_position_is_refused(given, message):
    with pytest.raises(dslprice.InputError, match=message):
        dslprice.parse(f"{CALL} {given}")


def test_a_contracts_own_parameter_and_a_let_name_win():
    own, named = dslprice.price(
        "contract cash(quantity) { pays quantity at expiry }\n"
        "cash quantity=7 multiplier=2 on GBM(S=1, r=0, sigma=20%) T=1\n"
        f"let quantity = 3\n{CALL} quantity=quantity"
    )
    assert own.price == pytest.approx(7)
    assert (own.trade.quantity, own.trade.units, named.trade.units) == (None, 2, 3)


def test_a_books_column_is_read_and_still_passes_through():
    report = dslprice.price([ROW | {"Qty": -4, "multiplier": 100}])
    assert report[0].trade.units == -400
    assert report.to_records()[0]["Qty"] == -4


@pytest.mark.parametrize("cell", ["10 lots", "?"])
def test_a_quantity_that_cannot_be_read_loses_the_value_and_not_the_price(cell):
    report = dslprice.price([ROW | {"quantity": cell}])
    assert report[0].price == pytest.approx(10.450583572)
    assert report[0].trade.units is None
    assert any("no value for the position" in note for note in report.notes)
