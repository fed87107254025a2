"""Greeks on several assets, against Margrabe's formula."""

import math

import pytest

import dslprice

MODEL = "Assets(GBM(S=100, r=4%, sigma=20%), GBM(S=95, r=4%, sigma=30%), rho={})"
EXCHANGE = f"spread call K=0 on {MODEL} T=1"


def margrabe_greeks():
    deviation = math.sqrt(0.04 + 0.09 - 0.06)
    d = math.log(100 / 95) / deviation + deviation / 2
    vega = 100 * math.exp(-d * d / 2) / math.sqrt(2 * math.pi)
    return {
        "delta[1]": math.erfc(-d / 2**0.5) / 2,
        "delta[2]": -math.erfc((deviation - d) / 2**0.5) / 2,
        "gamma[1]": vega / deviation / 100**2,
        "gamma[2]": vega / deviation / 95**2,
        "vega[1]": vega * (0.2 - 0.15) / deviation,
        "vega[2]": vega * (0.3 - 0.1) / deviation,
        "theta": -vega * deviation / 2,
        "rho": 0.0,
        "correlation": -vega * 0.06 / deviation,
    }


def test_each_greek_is_within_its_bound():
    (valuation,) = dslprice.price(EXCHANGE.format(0.5), greeks=True)
    assert list(valuation.greeks) == list(margrabe_greeks())
    for name, truth in margrabe_greeks().items():
        assert abs(valuation.greeks[name] - truth) <= valuation.best.greek_errors[name] + 1e-12 < 1e-2, name


def test_rho_holds_the_forwards_of_black76():
    (valuation,) = dslprice.price(EXCHANGE.format(0.5).replace("GBM", "Black76"), greeks=True)
    assert valuation.greeks["rho"] == pytest.approx(-valuation.price)


def test_a_singular_correlation_has_no_slope():
    (valuation,) = dslprice.price(EXCHANGE.format(1), greeks=True)
    assert "correlation" not in valuation.greeks
    assert any("gives no correlation" in note for note in valuation.notes)


def test_greeks_are_netted_only_on_the_same_assets():
    held = EXCHANGE.format(0.5) + " quantity=2"
    same = dslprice.price(f"{held}; {held}", greeks=True).total
    assert same.greeks["delta[2]"] == pytest.approx(4 * margrabe_greeks()["delta[2]"], rel=1e-6)
    mixed = dslprice.price(f"{held}; {held.replace('95', '90')}", greeks=True).total
    assert list(mixed.greeks) == ["theta", "rho"]
    assert "not netted across different sets of assets" in mixed.notes[0]


def test_records_have_a_field_for_each():
    (row,) = dslprice.price(EXCHANGE.format(0.5), greeks=True).to_records()
    assert {name: float(row[name]) for name in margrabe_greeks()} == pytest.approx(margrabe_greeks(), abs=1e-4)
