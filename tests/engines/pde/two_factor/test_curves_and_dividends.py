"""Heston with curves and cash dividends, on `adi` and beside it on `mc` and `fourier`."""

import math

import numpy as np
import pytest

import dslprice
from dslprice.plugin import Heston, black

CURVES = "S=100, r=[6m: 2%, 2y: 4.5%], D=[1y: 3%, 2y: 1.5%]"
VARIANCE = "v0=.04, kappa=2, theta=.05, xi=.39, rho=-.44"
CONSTANT = "v0=.0625, kappa=1, theta=.0625, xi=0, rho=0"


def by(engine, text, **options):
    (estimate,) = dslprice.price(text, engine, **options)[0].estimates.values()
    return estimate


def assert_agree(first, second, widest):
    assert abs(first.price - second.price) <= first.error + second.error < widest


@pytest.mark.parametrize(("engine", "widest"), [("fourier", 1e-10), ("adi", 2e-3), ("mc(paths=40000)", 0.2)])
def test_curves_match_quantlib(engine, widest):
    """The value is from QuantLib 1.44's AnalyticHestonEngine."""
    estimate = by(engine, f"put K=103 on Heston({CURVES}, {VARIANCE}) T=2")
    assert abs(estimate.price - 9.89205304536) <= estimate.error + 2e-8
    assert estimate.error < widest


@pytest.mark.parametrize(
    ("product", "dividends"),
    [
        ("digital put K=95", "[3m: 4, 1y: 3]"),
        ("put K=60", "[6m: 70]"),
        ("american call K=100", "[3m: 4, 1y: 3]"),
        ("american put K=100", "[3m: 4, 9m: 3]"),
        ("down-and-out call K=100 B=85 rebate=2", "[3m: 4, 9m: 3]"),
        ("down-and-in put K=100 B=85", "[3m: 4, 9m: 3]"),
        ("contract ruin() { ends with 1 when S <= 0 anytime }; ruin", "[6m: 70]"),
        ("shout call K=100", "[2y: 1]"),
    ],
)
def test_a_constant_variance_is_gbm(product, dividends):
    market = f"{CURVES}, dividends={dividends}"
    heston = by("adi", f"{product} on Heston({market}, {CONSTANT}) T=1")
    assert_agree(heston, by("fd", f"{product} on GBM({market}, sigma=25%) T=1"), 3e-3)


def test_greeks_and_the_boundary_with_a_constant_variance_are_gbms():
    market = f"{CURVES}, dividends=[6m: 5]"
    heston = by("adi", f"american call K=100 on Heston({market}, {CONSTANT}) T=1", greeks=True, boundary=True)
    gbm = by("fd", f"american call K=100 on GBM({market}, sigma=25%) T=1", greeks=True, boundary=True)
    for name in ("delta", "gamma", "theta", "rho"):
        assert abs(heston.greeks[name] - gbm.greeks[name]) <= heston.greek_errors[name] + gbm.greek_errors[name]
    found, expected = (next(p for p in each.boundary if p.t == 0.5).stop[0][0] for each in (heston, gbm))
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("engine", "widest"), [("adi", 2e-3), ("mc(paths=40000)", 0.2)])
def test_one_dividend_matches_quadrature(engine, widest):
    """With xi=0 the spot is lognormal on each side of the dividend, with the variance that mean reversion gives."""
    model = Heston(100.0, 0.05, 0.0, 0.16, 3.0, 0.02, 0.0, 0.0)
    before = model.total_variance(0.16, 0.5)
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    spots = np.maximum(100 * np.exp(0.025 - 0.5 * before + math.sqrt(before) * z) - 6, 0.0)
    calls = black(1, spots * math.exp(0.025), 100.0, math.sqrt(model.total_variance(0.16, 1) - before))
    truth = math.exp(-0.05) * weights @ calls / weights.sum()
    text = "call K=100 on Heston(S=100, r=5%, v0=.16, kappa=3, theta=.02, xi=0, rho=0, dividends=[6m: 6]) T=1"
    estimate = by(engine, text)
    assert abs(estimate.price - truth) <= estimate.error < widest


@pytest.mark.parametrize(("engine", "widest"), [("adi", 2e-3), ("mc(paths=40000)", 0.2)])
def test_dividends_match_quantlib(engine, widest):
    """QuantLib's FdHestonVanillaEngine gives 9.276521, 9.271530 and 9.270105 as its grid doubles to 400×400×100."""
    estimate = by(engine, f"put K=100 on Heston(S=100, r=5%, D=1%, {VARIANCE}, dividends=[3m: 4, 9m: 3]) T=1")
    extrapolation = (9.270105 - 9.271530) / 3
    assert abs(estimate.price - (9.270105 + extrapolation)) <= estimate.error + abs(extrapolation) < widest


def test_call_in_an_amount_is_declined_only_before_the_last_dividend():
    model = f"Heston({CURVES}, {VARIANCE}, dividends=[6m: 3]) T=2"
    (early,) = dslprice.price(f"contract c() {{ pays call(100) at 3m }}; c on {model}", ["adi", "mc"])
    assert all("before its last cash dividend" in early.declined[name] for name in ("adi", "mc"))
    late = by("adi", f"contract c() {{ pays call(100) at 9m }}; c on {model}")
    assert_agree(late, by("adi", f"call K=100 on {model}"), 4e-3)
