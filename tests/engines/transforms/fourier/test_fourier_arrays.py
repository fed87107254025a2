"""`fourier` in arrays, against single trades, which use another quadrature and the uncompiled φ."""

import numpy as np
import pytest

import dslprice
from dslprice_engines.transforms.fourier.engine import Fourier

HESTON = (
    "K={k} on Heston(S=100, r={rate}, D=2%, v0={now}, kappa={speed}, theta={mean}, xi={wobble}, rho={tie}) T={life}"
)
GBM = "K={k} on GBM(S=100, r={rate}, D=2%, sigma={now}) T={life}"


def random_columns(seed, count):
    draw = np.random.default_rng(seed)
    ranges = {"now": (0.01, 0.5), "speed": (0.01, 10), "mean": (0.01, 0.5), "wobble": (0.01, 1.5), "life": (0.01, 15)}
    columns = {name: low * (high / low) ** draw.random(count) for name, (low, high) in ranges.items()}
    strikes = 100 * np.exp(draw.normal(0, 0.3, count))
    return columns | {"k": strikes, "rate": draw.uniform(-0.02, 0.1, count), "tie": draw.uniform(-0.9, 0.9, count)}


def both_ways(text, columns, monkeypatch, **options):
    """The arrays' answers, none of them found row by row, and the estimates of single trades."""
    rows = [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]
    singles = dslprice.price("\n".join(text.format(**row) for row in rows), engines="fourier", **options)
    monkeypatch.setattr(Fourier, "price", None)
    used = {name: column for name, column in columns.items() if f"{{{name}}}" in text}
    found = dslprice.price_arrays(text.format(**{name: name for name in used}), used, engines="fourier", **options)
    return found, [valuation.best for valuation in singles]


@pytest.mark.parametrize("words", ["call", "put", "digital call cash=7", "digital put cash=7"])
@pytest.mark.parametrize("market", [HESTON, GBM], ids=["Heston", "GBM"])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_arrays_and_single_trades_agree_within_their_bounds(monkeypatch, words, market, tol):
    found, singles = both_ways(f"{words} {market}", random_columns(1, 60), monkeypatch, tol=tol)
    for price, error, single in zip(found.price, found.error, singles, strict=True):
        assert abs(price - single.price) <= error + single.error
        assert error <= tol


@pytest.mark.parametrize("text", [f"call {HESTON}", f"digital put {HESTON}", f"put {GBM}"])
def test_greeks_agree_with_single_trades_within_their_bounds(monkeypatch, text):
    found, singles = both_ways(text, random_columns(2, 15), monkeypatch, greeks=True)
    for row, single in enumerate(singles):
        for name, true in single.greeks.items():
            error = found.greek_errors[name][row]
            assert abs(found.greeks[name][row] - true) <= error + single.greek_errors[name], (row, name)
            assert error <= 1e-3 * (1 + abs(true)), (row, name)


def test_rows_that_share_a_model_and_an_expiry_may_come_in_any_order(monkeypatch):
    order = np.random.default_rng(3).integers(0, 4, 40)
    columns = {name: column[order] for name, column in random_columns(3, 4).items()} | {"k": np.linspace(40, 250, 40)}
    found, singles = both_ways(f"call {HESTON}", columns, monkeypatch, tol=1e-9)
    assert found.price.tolist() == pytest.approx([single.price for single in singles], abs=1e-9)


def test_a_characteristic_function_that_hardly_decays_is_left_to_the_single_trade():
    text = "call K=95 on Heston(S=100, r=0, v0={}, kappa={}, theta={}, xi={}, rho={}) T=1"
    rows = [(0, 1, 0, 0.5, 0), (0.04, 0, 0.04, 0, 0), (0.04, 1, 0.04, 2, 1), (0.04, 1, 0.04, 0.5, -0.5)]
    found = dslprice.price_arrays(text.format(*"abcde"), dict(zip("abcde", np.array(rows).T, strict=True)), tol=1e-8)
    assert found.price.tolist() == pytest.approx([dslprice.price(text.format(*row))[0].price for row in rows], abs=1e-8)
