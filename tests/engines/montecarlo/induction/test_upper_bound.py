"""Rights to stop: the dual method's upper end holds, and the interval is narrow."""

import itertools

import numpy as np
import pytest

from benchmarks.audit.intervals import outcome, trades
from dslprice_engines.montecarlo.induction import value_iteration
from dslprice_engines.montecarlo.induction.continuation import Continuation
from dslprice_engines.montecarlo.induction.quadrature import Trapezoid
from tests.engines.montecarlo.simulated import GBM, by, mc, own

MERTON = "Merton(S=100, r=5%, sigma=15%, intensity=.1, jump_mean=-.9, jump_vol=.45)"


def assert_encloses(estimate, truth, width):
    assert estimate.kind == "lower-bound"
    assert estimate.low <= truth <= estimate.high <= estimate.low + width * truth, (estimate, truth)


def test_the_default_interval_is_within_two_percent():
    # From fine grids, extrapolated.
    assert_encloses(mc("shout call E=10 on GBM(S=10, r=0.15, D=0.09, sigma=0.2) T=1", ""), 1.43996053, 0.02)


@pytest.mark.parametrize(
    ("trade", "width"),
    [
        (f"bermudan put K=100 dates=6 on {GBM} T=1", 0.02),
        (f"american down-and-in put K=104 B=86 on {GBM} T=1", 0.04),
        (f"american installment up-and-out call K=100 B=130 L=3 on {GBM} T=1", 0.04),
        (f"american digital call K=110 on {GBM} T=1", 0.02),
        (own("may stop for min(max(S - 100, 0), 15) anytime"), 0.03),
        ("american put K=100 on GBM(S=100, r=20%, sigma=20%) T=30", 0.035),
    ],
)
def test_the_interval_encloses_the_grid_s_price(trade, width):
    assert_encloses(mc(trade), by("fd", trade, tol=1e-4).price, width)


def test_the_interval_holds_under_a_random_variance():
    # Fang and Oosterlee (2011).
    market = "Heston(S=10, r=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1)"
    assert_encloses(mc(f"american put K=10 on {market} T=0.25", "paths=40000, steps=32"), 0.52003, 0.08)


def test_the_interval_holds_under_rare_and_large_jumps():
    # d'Halluin, Forsyth and Vetzal's case. Knots that stop short of where a jump lands leave it 30% wide.
    pytest.importorskip("dslprice_merton")
    assert_encloses(mc(f"american put K=100 on {MERTON} T=0.25", "paths=40000, steps=16"), 3.24125, 0.12)


def test_a_shout_under_heston_has_an_upper_end():
    # With no volatility of variance it is the shout under GBM above.
    market = "Heston(S=10, r=15%, D=9%, v0=.04, kappa=1, theta=.04, xi=0, rho=0)"
    assert_encloses(mc(f"shout call K=10 on {market} T=1", "paths=40000, steps=6"), 1.43996053, 0.3)


def test_an_american_asian_s_interval_is_within_two_percent():
    estimate = mc(f"american asian put K=100 fixings=12 on {GBM} T=1", "")
    assert estimate.price < estimate.high < 1.02 * estimate.low


def test_the_upper_end_covers_exercise_between_few_dates_on_a_continuous_average():
    trade = f"american asian put K=110 on {GBM} T=1"
    assert mc(trade, "paths=20000, steps=4").high >= mc(trade, "paths=20000, steps=64").low


def test_the_interval_holds_with_a_running_maximum():
    # A binomial tree in maximum/spot, extrapolated from 4,000 and 16,000 steps.
    trade = "american floating lookback put on GBM(S=100, r=10%, D=2%, sigma=25%) T=1"
    assert_encloses(mc(trade, "paths=20000, steps=24"), 18.480, 0.1)


@pytest.mark.parametrize(
    "trade",
    [
        "american put K=100 on GBM(S=100, r=20%, sigma=1%) T=1",
        "american put K=100 on GBM(S=100, r=10%, sigma=20%) T=5",
        own("may stop for if abs(S - 110) < 0.01 then 10 else 0 anytime"),
    ],
)
def test_the_upper_end_covers_exercise_between_very_few_dates(trade):
    assert mc(trade, "paths=20000, steps=2").high >= by("fd", trade, tol=1e-3).low


def test_the_upper_end_needs_no_good_fit(monkeypatch):
    monkeypatch.setattr(value_iteration, "fit_continuation", lambda *_: Continuation())
    trade = f"bermudan put K=100 dates=4 on {GBM} T=1"
    assert mc(trade).high > by("fd", trade).price


@pytest.mark.parametrize(
    "amount",
    ["if abs(S - 105 - 10 * t) < 0.01 then 10 else 0", "10 * exp(-1e4 * (S - 105)^2)"],
)
def test_a_narrow_peak_that_no_bridge_watches_gets_no_upper_end(amount):
    estimate = mc(own(f"may stop for {amount} anytime"), "paths=4000, steps=8")
    assert estimate.high is None
    assert "no upper bound" in estimate.notes[0]


def test_the_upper_end_does_not_depend_on_the_threads():
    trade = f"bermudan put K=100 dates=3 on {GBM} T=1"
    assert mc(trade, "paths=100000").high == mc(trade, "paths=100000", jobs=2).high


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_nested_rule_is_unbiased_at_a_jump(dimensions):
    nodes = Trapezoid.of(dimensions, nodes=1, deviation=0.0).draw(np.random.default_rng(1), 40_000)
    assert nodes.mean(1.0 * (nodes.shocks[-1] > 1.0)).mean() == pytest.approx(0.158655, abs=2e-3)


def test_a_slice_of_the_audit_holds():
    found = [outcome(text, "mc(paths=10000, steps=24)", 0) for text in itertools.islice(trades(1), 6)]
    assert all(each.holds and each.high for each in found), found


def test_a_smooth_amount_far_out_of_the_money_is_not_taken_for_a_spike():
    # From fine grids, extrapolated.
    trade = "modified shout call E=10 on GBM(S=5, r=0.15, D=0.09, sigma=0.2) T=1"
    assert mc(trade, "paths=4000, steps=8").high >= 0.00261185859


def test_the_interval_stays_narrow_where_paths_are_absorbed():
    # It is best to stop today.
    trade = "american put K=58.5 on CEV(S=21.2, r=19%, D=19%, beta=0.37, sigma=4.47) T=7.9"
    assert_encloses(mc(trade, "paths=10000, steps=64"), 37.3, 0.1)
