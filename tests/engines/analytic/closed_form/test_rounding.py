"""Prices and Greeks lie within their bounds of the textbook formulas, evaluated to 100 digits."""

from random import Random

import pytest

from dslprice.plugin import Declined, Request
from dslprice_engines.analytic.closed_form import ClosedForm
from tests.engines.analytic.closed_form import textbook
from tests.engines.analytic.closed_form.asking import ask
from tests.engines.analytic.closed_form.random_trades import draw

KINDS = ["european", "digital", "single", "double", "lookback"]


def cases(kind, count):
    random = Random(kind)
    while count:
        case = draw(random, kind)
        _, r, D, sigma, expiry = case.market
        if kind != "double" or abs(r - D) * expiry**0.5 < 6 * sigma:  # Past that the sine series needs more digits.
            count -= 1
            yield case


@pytest.mark.parametrize("kind", KINDS)
def test_the_price_lies_within_a_bound_that_is_far_below_the_tolerance(kind):
    for case in cases(kind, 60):
        estimate = ClosedForm().price(case.contract, case.model, Request(1e-6))
        true = textbook.exactly(case.formula, case.market, *case.terms)
        assert abs(estimate.price - true) <= estimate.error + 1e-25 * case.model.S, case
        assert estimate.error < 1e-7 * case.model.S, case


@pytest.mark.parametrize("kind", KINDS)
def test_the_greeks_lie_within_their_bounds(kind):
    for case in cases(kind, 12):
        estimate = ClosedForm().price(case.contract, case.model, Request(1e-6, greeks=True))
        for name, true in textbook.greeks(case.formula, case.market, *case.terms).items():
            assert abs(estimate.greeks[name] - true) <= estimate.greek_errors[name] + 1e-15, (name, case)


def test_the_fast_european_is_the_general_one():
    flat = ask("put K=95 on GBM(S=100, r=5%, D=2%, sigma=25%) T=1", greeks=True)
    quoted = ask("put K=95 on GBM(S=100, r=[2: 5%], D=2%, sigma=[2: 25%]) T=1", greeks=True)
    assert flat.price == pytest.approx(quoted.price, rel=1e-13)
    assert flat.greeks == pytest.approx(quoted.greeks, rel=1e-12)


@pytest.mark.parametrize(
    "words", ["call", "up-and-out put B=1.2*s rebate=0.1*s", "lookback put", "geometric asian call"]
)
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_prices_scale_with_the_spot_and_the_amounts(words, scale):
    text = "let s = {}; " + words + " K=1.1*s on GBM(S=s, r=5%, sigma=30%) T=2"
    assert ask(text.format(scale)).price / scale == pytest.approx(ask(text.format(1)).price, rel=1e-12)


@pytest.mark.parametrize("text", ["put K=100 on GBM(r=-30, sigma=20%)", "lookback call K=1 on GBM(r=30, sigma=0)"])
def test_an_overflow_is_declined_rather_than_priced(text):
    with pytest.raises(Declined, match="range of floating-point"):
        ask(f"{text} T=30")
