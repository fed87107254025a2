import math
from random import Random

import pytest

from dslprice.plugin import Declined, Request
from dslprice_engines.analytic.closed_form import ClosedForm
from dslprice_engines.numerics.inversion import Inverted
from dslprice_engines.transforms.laplace import Laplace
from dslprice_engines.transforms.laplace.estimates import estimate_from
from tests.engines.analytic.closed_form.asking import ask, price
from tests.engines.analytic.closed_form.random_trades import draw

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"


@pytest.mark.parametrize("kind", ["european", "digital", "single"])
@pytest.mark.parametrize("tol", [1e-6, 1e-3])
def test_prices_and_greeks_lie_within_their_bounds_of_the_formulas(kind, tol):
    random = Random(kind)
    for count in range(40):
        case = draw(random, kind, least_volatility=2e-3)
        task = case.contract, case.model, Request(tol * case.model.S, greeks=count < 8)
        got, true = Laplace().price(*task), ClosedForm().price(*task)
        assert abs(got.price - true.price) - true.error <= got.error <= tol * case.model.S, case
        for name, greek in (true.greeks or {}).items():
            assert abs(got.greeks[name] - greek) <= got.greek_errors[name] + true.greek_errors[name], (name, case)


@pytest.mark.parametrize(
    ("market", "value"),
    [
        ("GBM(S=2, r=0.18, sigma=0.3) T=1", 0.2183875466),
        ("GBM(S=2, r=0.0125, sigma=0.25) T=2", 0.1722687410),
        ("GBM(S=1.9, r=0.05, sigma=0.5) T=1", 0.1931737903),
        ("GBM(S=2, r=0.05, sigma=0.5) T=2", 0.3500952190),
    ],
)
def test_linetskys_asians(market, value):
    estimate = ask(f"asian call K=2 on {market}", "laplace")
    assert abs(estimate.price - value) - 1e-10 <= estimate.error < 1e-8


@pytest.mark.parametrize("words", ["call", "put", "up-and-in put B=101 rebate=5"])
def test_the_bound_holds_when_a_volatility_is_written_in_percent_by_mistake(words):
    text = f"{words} K=110 on GBM(S=100, r=20%, D=5%, sigma=20) T=30"
    estimate = ask(text, "laplace")
    assert abs(estimate.price - price(text)) <= estimate.error < 1e-4


def test_an_asian_at_r_equal_to_d():
    # From a high-precision inversion.
    got = price("asian put K=100 on GBM(S=100, r=0.04, D=0.04, sigma=0.2) T=1", "laplace")
    assert got == pytest.approx(4.42179372578752, abs=2e-7)


def test_a_day_long_asian_keeps_its_digits():
    # Over so short a time the average is normal, with a third of the variance, to within a share σ²T of the price.
    estimate = ask("asian call K=100 on GBM(S=100, r=0, sigma=20%) T=1d", "laplace")
    assert estimate.error < 1e-4
    assert estimate.price == pytest.approx(20 * math.sqrt(1 / 365 / 3 / (2 * math.pi)), rel=1e-5)


def test_an_asian_under_way_is_a_share_of_a_fresh_one():
    under_way = price(f"asian put K=100 average=104 elapsed=3 {MARKET}", "laplace")
    assert under_way == pytest.approx(price(f"asian put K=88 {MARKET}", "laplace") / 4, abs=1e-6)


def test_convergence_ends_on_the_price():
    estimate = ask(f"asian put K=100 {MARKET}", "laplace", convergence=True)
    assert estimate.convergence[-1].price == estimate.price


def test_an_inversion_that_has_lost_its_digits_is_declined():
    with pytest.raises(Declined, match="loses its digits"):
        estimate_from(Inverted(math.nan, math.inf, 32), 100.0, Request(1e-4), {})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"double-knock-out call K=100 lower=80 upper=130 {MARKET}", "single barriers only"),
        (f"asian call K=100 fixings=12 {MARKET}", "continuous average"),
        (f"asian call K=100 start=0.5 {MARKET}", "has begun"),
        (f"floating asian call {MARKET}", "fixed strike"),
        (f"asian call K=10 average=100 elapsed=1 {MARKET}", "already decides"),
        ("digital call K=105 on GBM(S=100, r=5%, sigma=1e-7) T=1", "volatility is too low"),
        ("asian call K=100 on GBM(S=100, r=5%, sigma=0) T=1", "volatility is too low"),
        ("call K=100 on GBM(S=100, r=[6m: 4%, 1: 5%], sigma=20%) T=1", "quoted by maturity"),
        ("american put K=100 on GBM(S=80, r=-0.5%, D=-5%, sigma=20%) T=5", "two stopping boundaries"),
    ],
)
def test_what_it_cannot_transform_is_declined(text, reason):
    assert reason in ask(text, "laplace")
