"""What the examples of compound and barrier options say is so."""

import math

import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

import dslprice
from dslprice.plugin import GBM
from tests.support import ROOT


def example(name):
    trades = dslprice.parse((ROOT / "examples" / name).read_text(encoding="utf-8"))
    return {trade.name: trade for trade in trades}


def bivariate(a, b, correlation):
    def density(x):
        return math.exp(-x * x / 2) * ndtr((b - correlation * x) / math.sqrt(1 - correlation**2))

    return quad(density, -10, a, epsabs=1e-13)[0] / math.sqrt(2 * math.pi)


def geske(side, spot, strike, expiry, payment, date, r, D, sigma):
    """The call, struck at `payment` on `date`, on a European option."""
    critical = brentq(lambda s: GBM(s, r, D, sigma).european(side, s, strike, date, expiry) - payment, 1, 1000)

    def d(level, time, half):
        return side * (math.log(spot / level) + (r - D + half * sigma**2) * time) / (sigma * math.sqrt(time))

    asset, cash = (bivariate(d(critical, date, h), d(strike, expiry, h), math.sqrt(date / expiry)) for h in (0.5, -0.5))
    option = side * (spot * math.exp(-D * expiry) * asset - strike * math.exp(-r * expiry) * cash)
    return option - payment * math.exp(-r * date) * ndtr(d(critical, date, -0.5))


@pytest.mark.parametrize(("name", "side"), [("call_on_call", 1), ("call_on_put", -1)])
def test_the_grid_prices_a_compound_option_as_geskes_formula_does(name, side):
    estimate = dslprice.price(example("compound.opt")[name])[0].estimates["fd"]
    assert abs(estimate.price - geske(side, 100.0, 100.0, 1.0, 5.0, 0.5, 0.05, 0.02, 0.25)) <= estimate.error <= 1e-4


def test_rebates_are_paid_and_barriers_watched_as_the_example_says():
    names = ("quarterly", "monthly", "out", "rebate_at_the_hit", "rebate_at_expiry")
    trades = example("barriers.opt")
    quarterly, monthly, continuous, at_hit, at_expiry = (dslprice.price(trades[name])[0].price for name in names)
    assert quarterly > monthly > continuous
    assert 10 * math.exp(-0.05) < at_hit + at_expiry < 10
