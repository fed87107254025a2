"""Rights to stop: the price is a lower bound, and a close one."""

import pytest

from dslprice_engines.montecarlo import pricing
from dslprice_engines.montecarlo.exercise import longstaff_schwartz
from tests.engines.montecarlo.simulated import GBM, assert_close_below, by, mc, own


@pytest.mark.parametrize(
    ("trade", "truth"),
    [  # From fine grids, extrapolated; the Heston put from Fang and Oosterlee (2011).
        ("shout call E=10 on GBM(S=10, r=0.15, D=0.09, sigma=0.2) T=1", 1.43996053),
        ("american call E=10 on GBM(S=5, r=0.15, D=0.09, sigma=0.2) T=1", 0.000262555686),
        ("bermudan put K=4480 dates=12 on GBM(S=4200, r=0.063, D=0.0025, sigma=0.29) T=2", 631.410057),
        ("american installment put E=90 L=3.797 on GBM(S=100, r=0.099, D=0.0515, sigma=0.49) T=2", 11.4300289),
        ("installment put E=3750 L=7.737 on GBM(S=4200, r=0.081, D=0.0135, sigma=0.14) T=3", 23.1767042),
        ("american down-and-out put K=104 B=86 on GBM(S=100, r=0.097, D=0.0695, sigma=0.26) T=0.5", 8.70368546),
        ("american down-and-in put K=104 B=86 on GBM(S=100, r=0.097, D=0.0695, sigma=0.26) T=0.5", 7.40359375),
        ("american put K=10 on Heston(S=10, r=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1) T=0.25", 0.52003),
    ],
)
def test_the_lower_bound_is_within_one_percent(trade, truth):
    assert_close_below(mc(trade, "paths=100000"), truth)


@pytest.mark.parametrize(
    "trade",
    [
        f"american digital call K=110 on {GBM} T=1",
        "american down-and-out put K=100 B=90 on GBM(S=100, r=5%, sigma=25%, dividends=[0.25: 6, 0.5: 6]) T=1",
        "american call K=100 on GBM(S=100, r=5%, D=3%, sigma=80%) T=8",
        own("may stop for max(call(100), put(100)) at [0.5]"),
        own("pays max(100 - S, 0) at expiry; may stop for 3 at [0, 0.5, 1]; costs 1 at [0, 0.5]"),
    ],
)
def test_the_lower_bound_is_close_to_the_grid(trade):
    assert_close_below(mc(trade, "paths=60000"), by("fd", trade, tol=1e-4).price)


def test_an_american_lookback_is_close_to_a_tree():
    # A binomial tree in maximum/spot, extrapolated from 4,000 and 16,000 steps.
    trade = "american floating lookback put on GBM(S=100, r=10%, D=2%, sigma=25%) T=1"
    assert_close_below(mc(trade), 18.480)


def test_an_american_asian_is_worth_more_than_the_european():
    trade = f"asian call K=100 on {GBM} T=1"
    estimate = mc(f"american {trade}", "paths=20000, steps=32")
    assert estimate.price - estimate.error > 1.1 * by("vecer", trade).price


@pytest.mark.parametrize("count", [3, 12])
def test_the_policy_sees_every_path_statistic(count):
    # At 0.9 the holder may take 100 in place of a past fixing: that is worth 100 and a call to that fixing.
    others = " + ".join(f"average([{n + 1}e-3])" for n in range(count))
    clauses = f"may stop for 100 + 1e-9 * ({others}) at [0.9]; pays average([0.2]) at expiry"
    market = "GBM(S=100, r=0, sigma=30%)"
    call = by("closed-form", f"call K=100 on {market} T=0.2").price
    assert_close_below(mc(own(clauses, market)), 100 + call, share=0.002)


def test_stopping_today_is_exact():
    estimate = mc(f"american put K=150 on {GBM} T=1", "steps=16", greeks=True)
    assert (estimate.price, estimate.kind) == (50, "lower-bound")
    assert estimate.error < 1e-10
    assert estimate.greeks == pytest.approx({"delta": -1, "gamma": 0, "vega": 0, "theta": 0, "rho": 0}, abs=1e-9)


def test_a_policy_fitted_on_too_few_paths_still_gives_a_lower_bound(monkeypatch):
    # On its own paths such a policy would foresee the future, and be worth more than the option.
    monkeypatch.setattr(longstaff_schwartz, "_MOST_PATHS", 1)
    monkeypatch.setattr(pricing, "dual_bound", lambda *_: None)  # Thirty upper bounds would only take time.
    trade = f"bermudan put K=100 dates=20 on {GBM} T=1"
    prices = [mc(trade, "paths=1024", seed=seed).price for seed in range(30)]
    assert sum(prices) / len(prices) < by("fd", trade).price
