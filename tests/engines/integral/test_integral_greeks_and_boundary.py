"""The boundary, Greeks, profiles and convergence table of `integral`."""

import math

import attrs
import pytest

import dslprice
from dslprice.plugin import Request
from dslprice_engines.integral.engine import Integral

MARKET = "GBM(S=100, r=5%, D=2%, sigma=25%) T=1"


def estimate(text, tol=1e-4, **wishes):
    trade = dslprice.parse(text)[0]
    return Integral().price(trade.contract, trade.model, Request(tol, **wishes))


# Edges from very fine finite-difference grids, to five digits.
@pytest.mark.parametrize(
    ("text", "stop"),
    [
        ("american call E=10 on GBM(S=10, r=.15, D=.09, sigma=.2) T=1", (18.596, None)),
        ("american call E=10 on GBM(S=10, r=.15, D=.09, sigma=.2) T=20", (20.907, None)),
        ("american put E=100 on GBM(S=100, r=.1, sigma=.3) T=.08", (0, 87.664)),
        ("american put E=100 on GBM(S=100, r=.1, sigma=.3) T=5", (0, 70.509)),
        ("installment put E=100 L=1 on GBM(S=100, r=.05, sigma=.2) T=1", (137.86, None)),
        ("installment put E=100 L=15 on GBM(S=100, r=.05, sigma=.2) T=3", (47.363, None)),
    ],
)
def test_todays_boundary_is_that_of_fine_grids(text, stop):
    today = estimate(text, boundary=True).boundary[0]
    assert today.t == 0
    assert today.stop == (tuple(edge and pytest.approx(edge, rel=2e-4) for edge in stop),)


def test_an_installment_puts_boundary_rises_turns_and_falls_to_zero():
    points = estimate("installment put E=100 L=15 on GBM(S=100, r=.05, sigma=.2) T=8", boundary=True).boundary
    edges = {8 - point.t: point.stop[0][0] for point in points}
    lifetime = math.log(1 + 0.05 * 100 / 15) / 0.05
    assert [point.t for point in points] == sorted(point.t for point in points)
    assert 100 < edges[min(edges)] < max(edges.values())
    assert all((edge < 1e-3) == (tau > lifetime - 1e-9) for tau, edge in edges.items())
    tau = min(edges, key=lambda tau: abs(tau - 3))
    shorter = estimate(f"installment put E=100 L=15 on GBM(S=100, r=.05, sigma=.2) T={tau}", boundary=True)
    assert edges[tau] == pytest.approx(shorter.boundary[0].stop[0][0], rel=1e-5)


@pytest.mark.parametrize("left", [1e-3, 1e-5])
def test_just_short_of_its_lifetime_the_installment_put_is_kept_only_where_the_forward_pays(left):
    expiry = 10 * (1 - left)
    found = estimate(f"installment put E=100 L=10 on GBM(S=100, r=0, sigma=.2) T={expiry}", boundary=True)
    assert found.price == 0
    assert found.boundary[0].stop[0][0] == pytest.approx(100 * left, rel=left)


def test_a_boundary_that_does_not_settle_is_not_shown():
    found = estimate("installment put E=100 L=5 on GBM(S=100, r=-1.5%, D=6.5%, sigma=200%) T=30", boundary=True)
    assert found.price == 0
    assert found.boundary is None
    assert "could not find the boundary" in found.notes[-1]


def test_an_option_never_exercised_early_has_no_stopping_region():
    points = estimate("american call K=100 on GBM(S=100, r=5%, sigma=20%) T=1", boundary=True).boundary
    assert points
    assert not any(point.stop for point in points)


@pytest.mark.parametrize("sigma", [0, 1e-11])
def test_with_no_volatility_the_installment_is_kept_where_the_forward_pays_the_fees(sigma):
    found = estimate(f"installment call K=100 L=0.01 on GBM(S=100, r=0, sigma={sigma}) T=1", boundary=True)
    assert found.boundary[0].stop == (pytest.approx((0, 100.01)),)


# Sensitivities from very fine finite-difference grids, to about four digits.
@pytest.mark.parametrize(
    ("words", "true"),
    [
        ("american put E=100", (-0.41903, 0.016807, 38.123, -3.5669, -36.358)),
        ("installment put E=100 L=2", (-0.38406, 0.015705, 37.431, -1.4337, -45.778)),
    ],
)
def test_greeks_are_those_of_fine_grids(words, true):
    found = estimate(f"{words} on {MARKET}", greeks=True)
    assert found.greeks == pytest.approx(dict(zip(("delta", "gamma", "vega", "theta", "rho"), true, strict=True)), 2e-4)
    assert all(found.greek_errors[name] < 1e-4 * abs(value) for name, value in found.greeks.items())
    assert found.price == estimate(f"{words} on {MARKET}").price


def test_next_to_the_boundary_the_value_pastes_smoothly_onto_the_payoff():
    edge = estimate(f"american put K=100 on {MARKET}", boundary=True).boundary[0].stop[0][1]
    outside, inside = (estimate(f"american put K=100 on {MARKET} S={edge * k}", greeks=True) for k in (1.0001, 0.999))
    assert outside.greeks["delta"] == pytest.approx(-1, abs=3e-4)
    assert outside.greeks["gamma"] == pytest.approx(2 * (5 - 0.02 * edge) / (0.25 * edge) ** 2, rel=1e-3)
    assert inside.greeks == {"delta": -1, "gamma": 0, "vega": 0, "theta": 0, "rho": 0}


@pytest.mark.parametrize(("r", "D"), [(0, -0.04), (7e-5, 0)])
def test_rho_is_found_beside_rates_at_which_the_exercise_region_changes_its_kind(r, D):
    trade = dslprice.parse(f"american put K=100 on GBM(S=90, r={r}, D={D}, sigma=30%) T=2")[0]
    found = Integral().price(trade.contract, trade.model, Request(1e-9, greeks=True))
    moved = Integral().price(trade.contract, attrs.evolve(trade.model, r=r + 1e-6), Request(1e-9))
    assert found.greeks["rho"] == pytest.approx((moved.price - found.price) / 1e-6, rel=3e-3)
    assert found.greek_errors["rho"] < 0.5


def test_a_profile_holds_the_prices_of_the_shorter_option():
    profile = estimate(f"american put K=100 on {MARKET}", profiles=True).profiles[1]
    for spot, value, stop in list(zip(profile.spots, profile.values, profile.stop, strict=True))[::20]:
        shorter = estimate(f"american put K=100 on GBM(S={spot}, r=5%, D=2%, sigma=25%) T={1 - profile.t}")
        assert value == pytest.approx(shorter.price, abs=1e-4)
        assert stop == pytest.approx(max(100 - spot, 0))


def test_the_convergence_table_ends_at_the_price_and_its_errors_fall():
    found = estimate(f"american put K=100 on {MARKET}", tol=1e-9, convergence=True)
    assert found.convergence[-1].price == found.price
    assert found.convergence[-1].error <= 1e-9 < found.convergence[1].error < found.convergence[0].error
