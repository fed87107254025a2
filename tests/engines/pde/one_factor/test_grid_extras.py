"""Boundaries, Greeks, profiles and convergence."""

import numpy as np
import pytest

import dslprice
from dslprice.plugin import Request
from dslprice_engines.pde.one_factor.engine import FiniteDifferences

THESIS = "on GBM(S=10, r=0.15, D=0.09, sigma=0.2)"
PLAIN = "on GBM(S=100, r=0.05, D=0.02, sigma=0.25) T=1"


def edges(point):
    return [x for interval in point.stop for x in interval if x]


# Computed apart from this package, on very fine grids.
@pytest.mark.parametrize(
    ("text", "engine", "truth"),
    [
        (f"shout call E=10 {THESIS} T=1", "fd", [8.4525, 12.225]),
        (f"shout call E=10 {THESIS} T=1", "psor", [8.4525, 12.225]),
        (f"modified shout call E=10 {THESIS} T=1", "fd", [8.8735, 11.452]),
        (f"modified shout call E=10 {THESIS} T=20", "fd", [1.4755, 19.96]),
        (f"american call E=10 {THESIS} T=80", "fd", [20.923]),
        (f"perpetual call E=10 {THESIS}", "fd", [20.923]),
        ("installment put E=100 L=15 on GBM(S=100, r=0.05, sigma=0.2) T=3", "fd", [47.363]),
    ],
)
def test_todays_edges_hold_to_a_thousandth(estimate, text, engine, truth):
    today = estimate(text, engine, boundary=True).boundary[0]
    assert today.t == 0
    assert edges(today) == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "american put K=100 on GBM(S=100, r=0.1, sigma=0.3) T=1",
        "american call K=70 on GBM(S=70, r=0.088, D=0.008, sigma=0.08) T=0.02",
        "installment put K=5.737 L=0.0009 on GBM(S=1.564, r=0.18877, sigma=0.011) T=6.5",
    ],
)
def test_the_boundary_follows_the_integral_equations_through_time(estimate, text):
    found = estimate(text, boundary=True).boundary
    times, expiry = [point.t for point in found], text.rsplit("=", 1)
    assert len(times) > 30 and times == sorted(set(times))
    assert all(len(edges(point)) == 1 for point in found)  # A worthless tail adds none.
    for point in found[:30:7]:
        truth = estimate(f"{expiry[0]}={float(expiry[1]) - point.t}", "integral", boundary=True).boundary[0]
        assert edges(point) == pytest.approx(edges(truth), rel=1e-3)


def test_a_put_under_negative_rates_stops_between_two_edges(estimate):
    text = "american put E=100 on GBM(S=80, r=-0.005, D=-0.05, sigma=0.2) T=1"
    ((low, high),) = estimate(text, boundary=True).boundary[0].stop
    assert 10 < low < high < 100
    for spot, stops in ((0.97 * low, False), (1.03 * low, True), (0.97 * high, True), (1.03 * high, False)):
        assert (estimate(f"{text} S={spot}").price == 100 - spot) == stops


def test_a_bermudans_last_edge_is_where_exercise_equals_the_european(estimate):
    found = estimate(f"bermudan put K=100 dates=4 {PLAIN}", boundary=True).boundary
    assert [point.t for point in found] == [0, 0.25, 0.5, 0.75]
    (edge,) = edges(found[-1])
    european = estimate(f"put K=100 {PLAIN.replace('T=1', 'T=0.25')} S={edge}", "closed-form")
    assert european.price == pytest.approx(100 - edge, abs=1e-3)


def test_a_call_is_exercised_only_just_before_a_dividend(estimate):
    found = estimate("american call K=100 on GBM(r=0.05, sigma=0.25, dividends=[0.8: 3]) T=1", boundary=True)
    assert [point.t for point in found.boundary if point.stop] == [0.8]


@pytest.mark.parametrize(
    ("words", "truth"),
    [
        ("american put E=100", [-0.41903, 0.016807, 38.123, -3.5669, -36.358]),
        ("shout call E=100", [0.64427, 0.024306, 59.852, -8.7001, 48.205]),
        ("installment put E=100 L=2", [-0.38406, 0.015705, 37.431, -1.4337, -45.778]),
    ],
)
def test_greeks_match_independent_values(estimate, words, truth):
    found = estimate(f"{words} {PLAIN}", greeks=True).greeks
    assert [found[name] for name in ("delta", "gamma", "vega", "theta", "rho")] == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "digital call K=100 on GBM(S=100.01, r=0.05, sigma=0.25) T=1d",
        f"up-and-out call K=90 B=100.001 {PLAIN}",
        f"down-and-in put K=100 B=90 rebate=2 {PLAIN}",
        "call K=100 on GBM(S=100, r=[0.5: 0.02, 1: 0.05], sigma=[0.5: 0.3, 1: 0.25]) T=1",
        "perpetual put K=100 on GBM(S=100, r=0.05, sigma=0.25)",
    ],
)
def test_greeks_do_not_ring_and_their_bounds_hold(estimate, text):
    found, truth = (estimate(text, engine, greeks=True) for engine in ("fd", "closed-form"))
    for name, value in truth.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] + truth.greek_errors[name]
        assert found.greeks[name] == pytest.approx(value, rel=2e-3, abs=1e-3)


def test_profiles_pass_through_the_price_and_end_at_the_payoff():
    (trade,) = dslprice.parse(f"american put K=100 {PLAIN}")
    found = FiniteDifferences().price(trade.contract, trade.model, Request(1e-4, profiles=True))
    today, *_, last = found.profiles
    assert (today.t, last.t) == (0, 1)
    assert np.interp(100, today.spots, today.values) == pytest.approx(found.price, abs=2e-3)
    assert min(np.subtract(today.values, today.stop)) > -1e-3
    assert last.values == last.stop


def test_convergence_shows_second_order(estimate):
    found = estimate(f"call K=100 {PLAIN}", convergence=True)
    a, b, c = (row.price for row in found.convergence[-3:])
    assert (a - b) / (b - c) == pytest.approx(4, rel=0.1)
