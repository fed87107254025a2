"""A local volatility written as a table: how it is read, evaluated, priced and moved."""

import math
import pickle

import numpy as np
import pytest

import dslprice
from dslprice.plugin import checked_local_variance

TABLE = "[6m: [80: 28%, 100: 20%, 120: 17%], 2y: [60: 30%, 100: 22%, 150: 18%]]"


def text(sigma=TABLE, trade="put K=95 T=1"):
    return f"{trade} on LocalVol(S=100, r=5%, sigma={sigma})"


def test_a_row_holds_up_to_its_time_and_is_flat_past_its_ends():
    (trade,) = dslprice.parse(text())
    variances = checked_local_variance(trade.model, np.array([0, 80, 100, 1e9]), np.array([[0], [0.49], [0.5], [9]]))
    assert np.sqrt(variances[:2]) == pytest.approx(np.array([[0.28, 0.28, 0.2, 0.17]] * 2))
    assert np.sqrt(variances[2:, [0, 2, 3]]) == pytest.approx(np.array([[0.3, 0.22, 0.18]] * 2))


def test_a_table_survives_printing_and_pickling_and_may_come_from_python_or_a_book():
    (trade,) = dslprice.parse(text())
    assert dslprice.parse(str(trade)) == [trade] == [pickle.loads(pickle.dumps(trade))]
    rows = {0.5: {80: 0.28, 100: 0.2, 120: 0.17}, 2: {60: 0.3, 100: 0.22, 150: 0.18}}
    for table in (rows, trade.model.sigma):
        assert dslprice.parse(text("table"), names={"table": table})[0].model == trade.model
    row = {"words": "call", "K": 100, "T": 0, "model": "LocalVol", "S": 100, "r": "5%", "sigma": TABLE}
    assert dslprice.price([row])[0].trade.model == trade.model


@pytest.mark.parametrize("engine", ["fd", "mc"])
def test_rows_that_are_flat_give_the_price_and_greeks_of_a_curve_of_black_volatilities(engine):
    curve = f"[6m: 20%, 1y: {math.sqrt((0.2**2 + 0.3**2) / 2)}]"
    (true,) = dslprice.price(f"put K=95 T=1 on GBM(S=100, r=5%, sigma={curve})", greeks=True)
    found = dslprice.price(text("[6m: [100: 20%], 1y: [100: 30%]]"), engines=engine, greeks=True)[0].estimates[engine]
    assert abs(found.price - true.price) <= found.error
    for name, value in true.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name], name


def test_the_engines_agree_on_an_american_put():
    (valuation,) = dslprice.price(text(trade="american put K=95 T=1"), engines="fd, psor")
    fd, psor = valuation.estimates.values()
    assert abs(fd.price - psor.price) <= fd.error + psor.error < 2e-4


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (text("[6m: [80: 28%], 1y: 20%]"), "needs its values by spot"),
        (text("[6m: [28%, 20%]]"), "needs its values by spot"),
        (text("[6m: []]"), "needs its values by spot"),
        (text("[1y: [80: 28%], 6m: [80: 28%]]"), "out of order"),
        (text("[0: [80: 28%]]"), "must be after today"),
        (text("[6m: [100: 28%, 80: 20%]]"), "must rise: 80 follows 100"),
        (text("[6m: [80: 0]]"), "for the time 0.5 takes numbers above 0, not 0"),
        (text("[6m: [1y: 20%]]"), "not a time"),
        (text("[6m: [80: [1: 2]]]"), "not amounts by time"),
        (text("[6m: [80: ?]]"), "not '?'"),
        (text("[?: [80: 20%]]"), "not '?'"),
        (f"let table = {TABLE}\n{text('table + S')}", "not a table by time and spot"),
        (f"put K=95 T=1 on GBM(S=100, r=5%, sigma={TABLE})", "not a table by time and spot"),
        (text(trade=f"bermudan put K=95 T=1 dates={TABLE}"), "dates takes a time"),
    ],
)
def test_a_bad_table_is_explained(source, message):
    with pytest.raises(dslprice.InputError) as raised:
        dslprice.parse(source)
    assert message in str(raised.value)


def test_a_very_large_table_has_a_price_and_no_vega():
    rows = {1.0: {50 + k / 25: 0.2 for k in range(3001)}}
    (valuation,) = dslprice.price(text("table"), names={"table": rows}, greeks=True)
    (true,) = dslprice.price("put K=95 T=1 on GBM(S=100, r=5%, sigma=20%)")
    assert abs(valuation.price - true.price) <= valuation.error
    assert set(valuation.greeks) == {"delta", "gamma", "theta", "rho"}
