import math

import numpy as np
import pytest

from dslprice.plugin import GBM, black
from tests.engines.analytic.closed_form.asking import ask, price

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%)"
CURVES = "on GBM(S=100, r=[0.4: 2%, 1: 5%], D=1%, sigma=[0.5: 20%, 1: 25%])"


@pytest.mark.parametrize("floating", [False, True])
def test_a_weighted_geometric_average_under_curves_has_the_moments_of_its_fixings(floating):
    model = GBM(100.0, ((0.4, 0.02), (1.0, 0.05)), 0.01, ((0.5, 0.2), (1.0, 0.25)))
    times, shares = np.array([0, 0.3, 0.5, 0.8, 1]), np.array([1, 2, 0.5, 3, 0]) / 8.5
    variances = model.variance(0.0, times)
    covariance = np.minimum.outer(variances, variances)
    mean = 2 / 8.5 * math.log(90) + shares @ (np.log(100 * model.growth(0.0, times)) - variances / 2)
    forward = math.exp(mean + shares @ covariance @ shares / 2)
    exposure = shares - floating * (times == 1)
    strike = 100 * model.growth(0.0, 1.0) if floating else 98.0
    value = model.discount(0.0, 1.0) * black(1, forward, strike, math.sqrt(exposure @ covariance @ exposure))
    words = "floating put" if floating else "call K=98"
    text = f"geometric asian {words} fixings=[0: 1, .3: 2, .5: .5, .8: 3] average=90 past=2 {CURVES} T=1"
    assert price(text) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("words", ["call K=100", "floating call"])
@pytest.mark.parametrize(
    ("continuous", "discrete"), [("", ""), ("start=0.3", "start=0.3"), ("average=93 elapsed=.5", "average=93 past={}")]
)
def test_the_continuous_geometric_average_is_the_limit_of_many_fixings(words, continuous, discrete):
    coarse, fine = (
        price(f"geometric asian {words} fixings={n} {discrete.format(n // 2)} {CURVES} T=1") for n in (700, 1400)
    )
    assert price(f"geometric asian {words} {continuous} {CURVES} T=1") == pytest.approx(2 * fine - coarse, abs=1e-5)


@pytest.mark.parametrize("words", ["geometric asian call K=100", "geometric floating asian put", "asian call K=30"])
def test_theta_lets_a_running_average_take_in_the_spot(words):
    def later(h):
        share = h / (1 + h)
        average = 90 ** (1 - share) * 100**share if "geometric" in words else 90 + 10 * share
        return price(f"{words} average={average} elapsed={1 + h} {MARKET} T={1 - h}")

    theta = ask(f"{words} average=90 elapsed=1 {MARKET} T=1", greeks=True).greeks["theta"]
    assert theta == pytest.approx((later(1e-4) - later(-1e-4)) / 2e-4, rel=1e-6)


def test_an_average_that_makes_exercise_certain_is_worth_its_mean():
    rest = "K=50 average=120 elapsed=0.75 on GBM(S=100, r=0.05, sigma=0.2) T=0.25"
    assert price(f"asian call {rest}") == pytest.approx(64.3475110319924, rel=1e-13)
    assert price(f"asian put {rest}") == 0


def test_certain_exercise_with_fixings_and_curves():
    forwards = 100 * math.exp(0.01 * 0.25) + 100 * math.exp(0.04)
    value = math.exp(-0.05) * ((6 * 120 + forwards) / 8 - 80)
    assert price(f"asian call K=80 fixings=[.25, 1] average=120 past=6 {CURVES} T=1") == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("words", ["asian", "geometric asian"])
def test_with_every_fixing_past_the_payoff_is_known(words):
    rest = "fixings=0 average=110 past=12 on GBM(S=100, r=5%, sigma=25%{}) T=0.5"
    assert price(f"{words} call K=100 {rest.format(', dividends=[.2: 3]')}") == pytest.approx(10 * math.exp(-0.025))
    european = price("put K=110 on GBM(S=100, r=5%, sigma=25%) T=0.5")
    assert price(f"floating {words} put {rest.format('')}") == pytest.approx(european, rel=1e-13)


def test_one_fixing_left_makes_a_european():
    early = price(f"asian put K=100 fixings=[.5] average=96 past=3 {MARKET} T=1")
    assert early == pytest.approx(math.exp(-0.025) * price(f"put K=112 {MARKET} T=.5") / 4, rel=1e-13)
    floating = price(f"floating asian call fixings=1 average=96 past=3 {MARKET} T=1")
    assert floating == pytest.approx(0.75 * price(f"call K=96 {MARKET} T=1"), rel=1e-13)
