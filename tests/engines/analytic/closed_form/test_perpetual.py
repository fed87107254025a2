import numpy as np
import pytest

from tests.engines.analytic.closed_form.asking import ask, price


def test_the_call_and_its_boundary_are_mertons():
    estimate = ask("perpetual call E=10 on GBM(S=10, r=0.15, D=0.09, sigma=0.2)", boundary=True)
    assert estimate.price == pytest.approx(2.65579445401751, rel=1e-13)
    ((low, high),) = estimate.boundary[0].stop
    assert (low, high) == (pytest.approx(20.923, abs=5e-4), None)


@pytest.mark.parametrize(("word", "side"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize(("first", "second"), [(0.05, 0.02), (0.02, 0.1), (0.04, -0.03), (0, -0.08), (-0.005, -0.08)])
@pytest.mark.parametrize("spot", [2, 60, 100, 150, 5000])
def test_the_value_is_that_of_the_best_level_at_which_to_stop(word, side, first, second, spot):
    r, D = (first, second) if side < 0 else (second, first)
    falling, rising = sorted(np.roots([0.02, r - D - 0.02, -r]))
    levels = spot * np.exp(np.linspace(-8, 8, 160_001))
    best = np.max(side * (levels - 100) * (spot / levels) ** np.where(levels > spot, rising, falling))
    estimate = ask(f"perpetual {word} K=100 on GBM(S={spot}, r={r}, D={D}, sigma=0.2)", boundary=True, greeks=True)
    assert estimate.price == pytest.approx(best, rel=1e-7)
    ((low, high),) = estimate.boundary[0].stop
    stops = low <= spot <= (high or np.inf)
    assert stops == (estimate.price == side * (spot - 100))
    greeks = estimate.greeks
    flow = 0.02 * spot**2 * greeks["gamma"] + (r - D) * spot * greeks["delta"] - r * estimate.price
    assert flow < 0 if stops else flow == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(("text", "value"), [("call K=90 on GBM(r=5%", 100), ("put K=90 on GBM(r=0, D=1%", 90)])
def test_where_it_is_never_best_to_stop_the_price_is_the_limit(text, value):
    estimate = ask(f"perpetual {text}, S=100, sigma=20%)", boundary=True, greeks=True)
    assert (estimate.price, estimate.boundary[0].stop) == (value, ())
    assert "never best to stop" in estimate.notes[0]


@pytest.mark.parametrize(
    "text", ["put K=90 on GBM(r=-1%", "call K=90 on GBM(r=3%, D=-1%", "put K=9 on GBM(r=-2%, D=-5%"]
)
def test_an_infinite_value_is_declined(text):
    assert "infinite" in ask(f"perpetual {text}, S=100, sigma=20%)")


@pytest.mark.parametrize("rates", ["r=5%, D=10%", "r=5%, D=2%", "r=5%, D=5%", "r=-1%, D=-5%", "r=0, D=-2%"])
@pytest.mark.parametrize("spot", [10, 70, 130])
def test_zero_volatility_is_the_limit(rates, spot):
    text = f"perpetual put K=100 on GBM(S={spot}, {rates}, sigma={{}})"
    assert price(text.format(0)) == pytest.approx(price(text.format(1e-7)), abs=1e-9)
