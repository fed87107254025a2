"""The example contract against a value that is worked out here without dslprice."""

import math

import numpy as np
from scipy.special import ndtr

import dslprice
from tests.support import ROOT


def black_scholes(side, spot, strike, r, dividend_yield, sigma, life):
    spread = sigma * math.sqrt(life)
    d1 = (np.log(spot / strike) + (r - dividend_yield) * life) / spread + spread / 2
    asset, cash = spot * math.exp(-dividend_yield * life), strike * math.exp(-r * life)
    return side * (asset * ndtr(side * d1) - cash * ndtr(side * (d1 - spread)))


def capped_shout():
    """An explicit trinomial scheme with nodes on the strike and the cap, extrapolated."""
    r, dividend_yield, sigma = 0.15, 0.09, 0.2

    def on_grid(cells):
        step, steps = math.log(1.3) / cells, 2 * cells**2
        spots = 10 * np.exp(step * np.arange(-5 * cells, 5 * cells + 1))
        spread, tilt = sigma**2 / steps / step**2 / 2, (r - dividend_yield - sigma**2 / 2) / steps / step / 2
        chances = math.exp(-r / steps) * np.array([spread - tilt, 1 - 2 * spread, spread + tilt])
        values, gain = np.maximum(spots - 10, 0), np.clip(spots - 10, 0, 3)
        for done in range(1, steps + 1):
            values[1:-1] = np.correlate(values, chances)
            values = np.maximum(values, gain + spots * black_scholes(1, 1, 1, r, dividend_yield, sigma, done / steps))
        return values[5 * cells]

    coarse, middle, fine = on_grid(20), on_grid(40), on_grid(80)
    return (4 * fine - middle) / 3, abs((4 * fine - middle) - (4 * middle - coarse)) / 3


def the_example():
    (trade,) = dslprice.parse((ROOT / "examples" / "capped-shout.opt").read_text(encoding="utf-8"))
    return trade


def test_the_capped_shout_has_its_independent_value_within_the_default_tolerance():
    trade, (value, uncertainty) = the_example(), capped_shout()
    (valuation,) = dslprice.price(trade)
    assert uncertainty < 1e-6 * trade.model.S
    assert abs(valuation.price - value) <= valuation.error + uncertainty
    assert valuation.error <= 1e-6 * trade.model.S


def test_the_grid_and_monte_carlo_agree_on_the_capped_shout():
    (valuation,) = dslprice.price(the_example(), "fd, mc", tol=0.05)
    assert (list(valuation.estimates), valuation.verdict) == (["fd", "mc"], "agree"), valuation.declined
