"""American options in arrays, against the refinement at a tight tolerance, which shares neither rules nor bound."""

import numpy as np
import pytest

import dslprice
from dslprice_engines.integral.engine import Integral

MARKET = "K=k on GBM(S=100, r=rate, D=carry, sigma={}) T=life"
LINE = "american {} K={k!r} on GBM(S=100, r={rate!r}, D={carry!r}, sigma={vol!r}) T={life!r}"


def random_columns(seed, count):
    """Options with one boundary or none, at rates of either sign, from days to decades."""
    draw = np.random.default_rng(seed)
    vol, life = 0.05 * 20 ** draw.random(count), 0.005 * 2000 ** draw.random(count)
    strike = 100 * np.exp(draw.normal(0, np.minimum(vol * np.sqrt(life), 1)))
    rate, carry = draw.uniform(-0.03, 0.12, count), draw.uniform(0, 0.1, count) * (draw.random(count) < 0.8)
    return {"k": strike, "rate": rate, "carry": carry, "vol": vol, "life": life}


def singly(side, columns, **options):
    rows = [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]
    text = "\n".join(LINE.format(side, **row) for row in rows)
    return [valuation.best for valuation in dslprice.price(text, engines="integral", **options)]


@pytest.fixture
def in_arrays(monkeypatch):
    """`price_arrays` by `integral`, which fails if any row is priced by itself."""

    def price(text, columns, **options):
        with monkeypatch.context() as patch:
            patch.setattr(Integral, "price", None)
            patch.setattr(Integral, "price_many", lambda _, tasks: [None] * len(tasks))
            return dslprice.price_arrays(text, columns, engines="integral", **options)

    return price


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-7])
def test_arrays_and_single_trades_agree_within_their_bounds(in_arrays, side, tol):
    columns = random_columns(1, 300)
    found = in_arrays(f"american {side} {MARKET.format('vol')}", columns, tol=tol)
    assert (found.error <= tol).all()
    for price, error, true in zip(found.price, found.error, singly(side, columns, tol=1e-9), strict=True):
        assert abs(price - true.price) <= error + true.error


def test_an_options_digits_are_the_same_alone_and_in_arrays(in_arrays):
    columns = random_columns(2, 50) | {"rate": np.full(50, 0.05)}
    found = in_arrays(f"american put {MARKET.format('vol')}", columns)
    assert found.price.tolist() == [single.price for single in singly("put", columns)]


@pytest.mark.parametrize("side", ["call", "put"])
def test_greeks_agree_with_single_trades_within_their_bounds(side):
    columns = random_columns(3, 40)
    found = dslprice.price_arrays(f"american {side} {MARKET.format('vol')}", columns, engines="integral", greeks=True)
    singles = singly(side, columns, greeks=True)
    assert (found.greek_errors["vega"] != [single.greek_errors["vega"] for single in singles]).sum() > 25  # In arrays.
    for row, single in enumerate(singles):
        for name, true in single.greeks.items():
            error = found.greek_errors[name][row]
            assert abs(found.greeks[name][row] - true) <= error + single.greek_errors[name], (row, name)
            assert error <= 2e-3 * (1 + abs(true)), (row, name)


@pytest.mark.parametrize("side", ["call", "put"])
def test_implied_volatilities_give_back_those_that_made_the_quotes(side):
    columns = random_columns(4, 200)
    quotes = np.array([single.price for single in singly(side, columns, tol=1e-10)])
    at_zero = dslprice.price_arrays(f"american {side} {MARKET.format(0)}", columns).price
    telling = quotes > at_zero + 0.01
    columns = {name: column[telling] for name, column in (columns | {"quote": quotes}).items()}
    found = dslprice.price_arrays(f"american {side} {MARKET.format('?')} price=quote", columns, engines="integral")
    assert telling.sum() > 150
    assert (abs(found.solved["sigma"] - columns["vol"]) <= found.solved_errors["sigma"]).all()
    assert np.median(found.solved_errors["sigma"]) < 1e-5


def test_a_quote_with_no_volatility_gets_its_reason_and_loses_no_other(in_arrays):
    text = "american put K=120 on GBM(S=100, r=5%, D=carry, sigma=?) T=1 price=quote"
    found = in_arrays(text, {"quote": [19.5, 20, 120, 22, 22], "carry": [0, 0, 0, 0.1, 0]})
    assert "below the exercise value, 20" in found.problems[0]
    assert "just the exercise value" in found.problems[1]
    assert "less than 120 at any volatility" in found.problems[2]
    assert "below the value at zero volatility, 23.6637" in found.problems[3]
    assert np.isfinite(found.solved["sigma"]).tolist() == [False, False, False, False, True]


def test_rows_with_two_boundaries_or_no_volatility_are_still_priced():
    columns = {"k": 110, "rate": [-0.01, 0.05], "carry": [-0.04, 0.0], "vol": [0.2, 0.0], "life": 1}
    found = dslprice.price_arrays(f"american put {MARKET.format('vol')}", columns)
    (band,) = dslprice.price("american put K=110 on GBM(S=100, r=-1%, D=-4%, sigma=20%) T=1", engines="fd")
    assert found.price.tolist() == pytest.approx([band.price, 10.0], abs=1e-4)


# Three spots put a step just after t = 0, one lies between two levels' boundaries, and twice the levels agree.
@pytest.mark.parametrize(
    "text",
    [
        "american put K=100.5396 on GBM(S=100, r=0.1059865, D=0.003687201, sigma=0.03333036) T=11.26297",
        "american call K=50.25865 on GBM(S=100, r=0, D=0.09098597, sigma=1.056407) T=0.1069971",
        "american call K=3.695331 on GBM(S=100, r=0.08542875, D=0.008819778, sigma=0.5845235) T=14.42172",
        "american put K=1004 on GBM(S=100, r=0.05954883, D=0.1047243, sigma=1.061829) T=3.589174",
        "american call K=158.4009 on GBM(S=100, r=0.069486, D=0.04526394, sigma=1.216733) T=0.9986407",
        "american put K=100.5606 on GBM(S=100, r=0.4233501, D=0.07937975, sigma=0.06275424) T=2.610601",
    ],
)
@pytest.mark.parametrize("tol", [1e-4, 1e-5, 1e-6])
def test_the_refinements_bound_holds_just_off_the_boundary_and_where_levels_agree_by_luck(text, tol):
    (found,) = dslprice.price(text, engines="integral", tol=tol, convergence=True)
    (true,) = dslprice.price(text, engines="integral", tol=1e-10)
    assert abs(found.price - true.price) <= found.error + true.error


def test_rho_is_the_europeans_at_a_rate_just_above_where_early_exercise_begins():
    terms = "call K=12.03808 on GBM(S=100, r=0.0004453868, sigma=0.8088688) T=0.7146114"
    found = dslprice.price(f"american {terms}", engines="integral", greeks=True)[0].best
    true = dslprice.price(terms, greeks=True)[0].best
    assert abs(found.greeks["rho"] - true.greeks["rho"]) <= found.greek_errors["rho"] < 1e-5
