"""The Laplace–Carson approximations. True values are from fine grids, extrapolated."""

import math

import pytest

from dslprice.plugin import Declined
from tests.engines.analytic.closed_form.asking import ask, price


@pytest.mark.parametrize(("rate", "edge"), [(1, 140.82), (15, 95.71)])
def test_the_installment_puts_boundary_depends_on_the_rate(rate, edge):
    estimate = ask(f"installment put E=100 L={rate} on GBM(r=5%, sigma=20%) T=1", "laplace", boundary=True)
    assert estimate.boundary[0].stop == ((pytest.approx(edge, abs=5e-3), None),)
    assert (estimate.boundary[-1].t, estimate.boundary[-1].stop) == (1, ((100, None),))


def test_the_american_puts_boundary_is_zhus():
    estimate = ask("american put E=100 on GBM(r=0.1, sigma=0.3) T=1", "laplace", boundary=True)
    assert estimate.boundary[0].stop == ((0, pytest.approx(75.45803, abs=2e-5)),)


@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("installment call E=100 L=1 on GBM(S=105, r=0.03, D=0.05, sigma=0.2) T=1", 8.419168),
        ("installment call E=100 L=3 on GBM(S=105, r=0.03, D=0.05, sigma=0.2) T=1", 6.673786),
        ("installment put E=100 L=5 on GBM(S=100, r=0.05, sigma=0.2) T=0.5", 2.309824),
    ],
)
def test_installment_prices_lie_a_little_below_the_truth_and_claim_no_bound(text, true):
    estimate = ask(text, "laplace")
    assert (estimate.kind, estimate.error) == ("approximation", None)
    assert 0 < true - estimate.price < 0.06


def test_the_american_put_recovers_over_half_of_the_early_exercise_premium():
    market = "K=100 on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
    european = price(f"put {market}")
    assert 0.5 < (price(f"american put {market}", "laplace") - european) / (8.5652288 - european) < 1


def test_the_american_call_mirrors_the_put():
    call = price("american call K=90 on GBM(S=100, r=2%, D=7%, sigma=30%) T=2", "laplace")
    assert call == pytest.approx(
        price("american put K=100 on GBM(S=90, r=7%, D=2%, sigma=30%) T=2", "laplace"), abs=1e-4
    )


def test_a_long_american_tends_to_the_perpetual():
    market = "E=10 on GBM(S=10, r=0.15, D=0.09, sigma=0.2)"
    estimate = ask(f"american call {market} T=150", "laplace", boundary=True)
    assert estimate.price == pytest.approx(price(f"perpetual call {market}"), abs=1e-3)
    assert estimate.boundary[0].stop == ((pytest.approx(20.923, abs=2e-3), None),)
    assert estimate.boundary[-1].stop == ((pytest.approx(10 * 0.15 / 0.09), None),)


def test_past_the_boundary_the_price_is_the_stop_amount():
    assert price("american put K=100 on GBM(S=60, r=5%, sigma=20%) T=1", "laplace") == 40
    assert price("installment put K=100 L=15 on GBM(S=100, r=5%, sigma=20%) T=8", "laplace") == 0


def test_an_american_that_is_never_stopped_is_the_european():
    market = "K=100 on GBM(S=100, r=5%, sigma=20%) T=1"
    assert price(f"american call {market}", "laplace") == pytest.approx(price(f"call {market}"), abs=1e-7)


def test_a_boundary_too_close_to_zero_for_a_float_is_declined():
    with pytest.raises(Declined):
        ask("american put K=50 on GBM(S=100, r=0, D=-3%, sigma=80) T=1", "laplace")


def test_decades_of_negative_rates_are_within_reach():
    market = "K=100 on GBM(S=100, r=-3%, D=-3%, sigma=20%) T=30"
    cost = 0.01 * math.expm1(0.9) / 0.03
    assert 0 < price(f"call {market}") - price(f"installment call L=0.01 {market}", "laplace") < cost
