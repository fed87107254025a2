"""`fd` and `psor` under local volatilities, against formulas and against lognormal trades that are the same."""

import math
from collections.abc import Callable

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import dslprice
from benchmarks.audit.local_truth import Cev, Homogeneous, by_resolvent
from benchmarks.audit.local_vol import KINDS, draw
from benchmarks.audit.trial import checks
from dslprice.plugin import RATE, SPOT, YIELD, HasLocalVariance

DISPLACED = "LocalVol(S=100, r=5%, D=5%, sigma=.3 * (S - 40) / S)"
"""S − 40 is lognormal. Below 40 the volatility is negative, and the spot never gets there."""
SHIFTED = "GBM(S=60, r=5%, D=5%, sigma=.3)"


@attrs.frozen
class Opaque(HasLocalVariance):
    """A plugin's model, whose volatility is known only by its values."""

    name = "Opaque"
    parameters = (SPOT, RATE, YIELD)
    sigma: Callable

    def local_variance(self, spot, time):
        return self.sigma(spot, time) ** 2


def on_opaque(words, sigma):
    (trade,) = dslprice.parse(f"{words} on GBM(S=100, r=3%, sigma=20%) T=1")
    return dslprice.price(attrs.evolve(trade, model=Opaque(100.0, 0.03, 0.0, sigma)), "fd", 1.0)[0].best


def holds(found, truth, slack=1e-9):
    return abs(found.price - truth) <= found.error + slack


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_hold_on_random_trades(estimate, kind, index):
    case = draw(kind, 11, index)
    found = estimate(case.text, tol=1e-3, greeks=len(case.truths) > 1)
    assert max(check.excess for check in checks(case, found, spot=100)) <= 1, case.text


@pytest.mark.parametrize("beta", [-2, 0, 0.5, 0.9, 1.5, 2.5])
@pytest.mark.parametrize(("word", "side"), [("call", 1), ("put", -1)])
def test_cev_is_the_expectation_where_the_spot_is_absorbed_or_no_martingale(estimate, beta, word, side):
    sigma = 0.6 * 100 ** (1 - beta)
    found = estimate(f"{word} K=110 on CEV(S=100, r=4%, D=1%, sigma={sigma!r}, beta={beta}) T=5")
    assert holds(found, Cev(100, 0.04, 0.01, sigma, beta, 5).european(side, 110))
    assert found.error < 1e-3


@pytest.mark.parametrize("clause", ["pays if S > 0 then 0 else 1 at expiry", "ends with 1 when S <= 0 anytime"])
def test_a_claim_on_absorption_has_the_reflection_principles_value(estimate, clause):
    text = f"contract c() {{ {clause} }}\nc on CEV(S=100, r=0, sigma=60, beta=0) T=2"
    found = estimate(text)
    assert holds(found, 2 * norm.cdf(-100 / (60 * math.sqrt(2))))
    assert found.error < 2e-4


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_a_displaced_american_has_the_lognormal_price_boundary_and_greeks(estimate, engine):
    found = estimate(f"american put K=100 on {DISPLACED} T=1", engine, boundary=True, greeks=True)
    truth = estimate(f"american put K=60 on {SHIFTED} T=1", "integral", tol=1e-7, boundary=True, greeks=True)
    assert holds(found, truth.price, truth.error)
    today = found.boundary[0]
    assert today.stop[0][1] == pytest.approx(truth.boundary[0].stop[0][1] + 40, abs=today.errors[0][1] + 1e-3)
    for name in ("delta", "gamma", "theta"):
        assert found.greeks[name] == pytest.approx(truth.greeks[name], abs=found.greek_errors[name] + 1e-6)


def test_a_displaced_perpetual_has_the_lognormal_price(agree):
    agree(f"perpetual put K=100 on {DISPLACED}", f"perpetual put K=60 on {SHIFTED}")


def test_a_bump_that_brings_a_bad_volatility_within_reach_keeps_the_price(estimate):
    found = estimate("shout put K=120 on LocalVol(S=100, r=5%, D=5%, sigma=.5 * (S - 40) / S) T=3", tol=1, greeks=True)
    truth = estimate("shout put K=80 on GBM(S=60, r=5%, D=5%, sigma=.5) T=3")
    assert holds(found, truth.price, truth.error)
    assert "rho" in found.greeks


def test_a_brief_burst_does_not_let_grids_agree_by_luck(estimate):
    sigma = "sqrt(.5299^2 + .5381 * exp(-((t - .7144) / .02)^2))"
    found = estimate(f"put K=86 on LocalVol(S=100, r=.0888, D=.0083, sigma={sigma}) T=1", tol=0.01)
    flat = math.sqrt(0.5299**2 + 0.5381 * 0.02 * math.sqrt(math.pi))
    assert holds(found, estimate(f"put K=86 on GBM(S=100, r=.0888, D=.0083, sigma={flat!r}) T=1", "closed-form").price)


def test_a_digital_struck_on_a_jump_of_the_volatility_converges_at_second_order(estimate):
    low, high = 100 * math.exp(0.019), 100 * math.exp(0.023)

    def sigma(spots):
        return np.where((spots > low) & (spots < high), 0.15, 0.23)

    model = f"LocalVol(S=100, r=4%, sigma=if S > {low!r} and S < {high!r} then .15 else .23)"
    found = estimate(f"contract c() {{ pays if S > {low!r} then 10 else 0 at expiry }}\nc on {model} T=.1", tol=1e-4)
    assert holds(found, *by_resolvent(Homogeneous(sigma, 0.04, 0.0, 0.1, lambda s: 10.0 * (s > low), -1, 1)))
    assert found.details["n"] < 4000


def test_theta_is_the_same_on_a_jump_of_the_volatility_and_beside_it(estimate):
    text = "put K=100 on LocalVol(S={}, r=5%, sigma=if S < 100 then .4 else .2) T={}"
    earlier, later = (estimate(text.format(100, expiry), tol=1e-6).price for expiry in (1.01, 0.99))
    for spot in (99.9999, 100, 100.0001):
        found = estimate(text.format(spot, 1), greeks=True)
        assert found.greeks["theta"] == pytest.approx((later - earlier) / 0.02, abs=found.greek_errors["theta"] + 3e-4)
        assert found.greek_errors["theta"] < 0.05


def test_nodes_at_a_cusp_are_not_so_close_that_rounding_moves_the_price(estimate):
    def sigma(spots):
        return 0.38 + np.minimum(abs(spots - 100) / 50, 0.0035) ** 0.5

    model = "LocalVol(S=100, r=5%, sigma=.38 + min(abs(S - 100) / 50, .0035)^.5)"
    found = estimate(f"down-and-out call K=100 B={100 * math.exp(-0.177)!r} on {model} T=2")
    assert holds(found, *by_resolvent(Homogeneous(sigma, 0.05, 0.0, 2.0, lambda s: np.maximum(s - 100, 0), -0.177, 5)))


def test_without_drift_a_band_of_no_volatility_absorbs(agree):
    text = "call K=100 on LocalVol(S=100, r=0, sigma=if S > 79.9 and S < 80 then 0 else .2) T=1"
    agree(text, "down-and-out call K=100 B=80 on GBM(S=100, r=0, sigma=.2) T=1")


def test_with_drift_a_band_of_no_volatility_is_crossed_one_way(estimate):
    """The spot never gets back below the band, so the put is worthless. Central differences would let it through."""
    found = estimate("put K=98 on LocalVol(S=100, r=5%, sigma=if S > 98.9 and S < 99 then 0 else .2) T=1")
    assert holds(found, 0.0)
    assert found.error < 1e-4


@pytest.mark.parametrize(
    "sigma",
    [lambda s: 0.2 - 0.15 * np.exp(-(((s - 108) / 0.1) ** 2)), lambda s: np.where(s < 100 * math.exp(0.07), 0.3, 0.1)],
)
def test_a_plugins_narrow_dip_or_jump_is_covered_by_the_bound(sigma):
    truth, doubt = by_resolvent(Homogeneous(sigma, 0.03, 0.0, 1.0, lambda s: np.maximum(s - 100, 0), -4, 4))
    assert holds(on_opaque("call K=100", lambda s, t: sigma(s)), truth, doubt)


def test_a_plugins_burst_without_a_break_is_covered_by_the_bound(estimate):
    found = on_opaque("call K=100", lambda s, t: np.where(abs(t - 0.303) < 0.002, 1.0, 0.2))
    flat = math.sqrt(0.996 * 0.04 + 0.004)
    assert holds(found, estimate(f"call K=100 on GBM(S=100, r=3%, sigma={flat!r}) T=1", "closed-form").price)


def test_a_bad_volatility_is_an_error_only_where_the_spot_can_go(agree):
    model = "LocalVol(S=100, r=5%, sigma=if S < {} then -1 else .2) T=1"
    flat = "GBM(S=100, r=5%, sigma=.2) T=1"
    agree(f"call K=100 on {model.format(7)}", f"call K=100 on {flat}")
    agree(f"down-and-out call K=100 B=80 on {model.format(70)}", f"down-and-out call K=100 B=80 on {flat}")
    assert "is negative at S=70, t=" in dslprice.price(f"call K=100 on {model.format(70)}", "fd")[0].problem


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("perpetual put K=100 on LocalVol(S=100, r=5%, sigma=.2 + t / 10)", "does not change with time"),
        ("perpetual put K=100 on LocalVol(S=100, r=5%, sigma=.2 + exp(-((t - 3) / .01)^2))", "does not change with"),
        ("call K=105 on LocalVol(S=100, r=5%, sigma=abs(S - 103) / 50) T=1", "next to 0 at S=103"),
        ("contract c() { pays S^2 at expiry }\nc on CEV(S=100, r=0, sigma=.005, beta=2) T=2", "may have no mean"),
        ('put K=100 on CEV(S=100, r=5%, sigma=50, beta=0) T=1 using fd(scheme="explicit")', "explicit step"),
    ],
)
def test_what_a_grid_cannot_bound_is_declined(text, reason):
    assert reason in dslprice.price(text, None if "using" in text else "fd")[0].declined["fd"]


def test_a_pinned_grids_bound_holds(estimate):
    (valuation,) = dslprice.price("put K=100 on CEV(S=100, r=5%, sigma=50, beta=0) T=1", "fd(n=200, m=100)")
    assert valuation.best.details["n"] == 200
    assert holds(valuation.best, Cev(100, 0.05, 0, 50, 0, 1).european(-1, 100))


def test_a_sweep_keeps_the_surface_where_it_is():
    for spot, valuation in zip(
        (99, 100), dslprice.price("put K=100 on CEV(S=[99, 100], r=5%, sigma=25, beta=0) T=1", "fd"), strict=True
    ):
        assert holds(valuation.best, Cev(spot, 0.05, 0, 25, 0, 1).european(-1, 100))
