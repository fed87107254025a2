"""Arrays and single trades agree within their bounds, on seeded random rows that include the awkward ones."""

import numpy as np
import pytest

import dslprice

GBM = "on GBM(S=s, r=r, D=d, sigma=v) T=t"
HESTON = "on Heston(S=s, r=r, D=d, v0=v^2, kappa=2, theta=0.05, xi=0.5, rho=-v/2) T=t"
BARRIERS = [f"{way}-and-{kind}" for way in ("down", "up") for kind in ("in", "out")]
TEXTS = [
    *(f"{words} {side} K=k {GBM}" for words in ("european", "digital", "american") for side in ("call", "put")),
    *(f"{word} {side} K=k B=b rebate=c {GBM}" for word in BARRIERS for side in ("call", "put", "digital put")),
    "call K=k on Black76(F=s, r=r, sigma=v) T=t",
    f"put K=k {HESTON}",
]


def random_rows(text, count):
    random = np.random.default_rng(list(text.encode()))
    ranges = {"s": (80, 120), "k": (50, 160), "t": (0.01, 3), "r": (0, 0.1), "d": (0, 0.06), "v": (0.05, 0.9)}
    ranges |= {"b": (50, 95) if "down" in text else (105, 160), "c": (0, 5)}
    rows = {name: random.uniform(low, high, count) for name, (low, high) in ranges.items()}
    for row, name in enumerate("trdc"):
        rows[name][row] = 0
    rows["k"][4] = rows["b"][4]
    return rows


def singly(text, rows, **options):
    names = (dict(zip(rows, values, strict=True)) for values in zip(*rows.values(), strict=True))
    return [dslprice.price(text, names=each, **options)[0] for each in names]


@pytest.mark.parametrize("text", TEXTS)
def test_prices_and_greeks_agree(text):
    rows = random_rows(text, 20)
    out = dslprice.price_arrays(text, rows, greeks=True)
    for row, single in enumerate(singly(text, rows, greeks=True)):
        assert abs(out.price[row] - single.price) <= out.error[row] + single.error, single.trade
        for name, error in single.best.greek_errors.items():
            gap = abs(out.greeks[name][row] - single.greeks[name])
            assert gap <= out.greek_errors[name][row] + error, (name, single.trade)


@pytest.mark.parametrize("words", ["call", "put", "american put"])
def test_implied_volatilities_agree(words):
    rows = {name: column[1:] for name, column in random_rows(words, 12).items()}
    rows |= {"k": rows["s"] + rows["c"], "v": 0.2 + rows["v"]}
    rows["quote"] = dslprice.price_arrays(f"{words} K=k {GBM}", rows, tol=1e-7).price
    text = f"{words} K=k {GBM.replace('=v', '=?')} price=quote"
    out = dslprice.price_arrays(text, rows)
    np.testing.assert_allclose(out.solved["sigma"], rows["v"], atol=1e-5)
    for row, single in enumerate(singly(text, rows)):
        gap = abs(out.solved["sigma"][row] - single.solved["sigma"])
        assert gap <= out.solved_errors["sigma"][row] + single.solved_error, single.trade
