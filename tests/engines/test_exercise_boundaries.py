"""Exercise boundaries through a contract's life, and the errors of their edges."""

import math
import random
from functools import cache

import numpy as np
import pytest

import dslprice
from dslprice_engines.pde.common.boundary_record import BoundaryRecord
from dslprice_engines.pde.common.exercise_boundary import exercise_boundary
from dslprice_engines.pde.common.stopping_regions import Slice

THESIS = "on GBM(S=10, r=15%, D=9%, sigma=20%)"
PLAIN = "on GBM(S=100, r=5%, sigma=20%)"
STEADY = "on Heston(S=100, r=5%, v0=0.04, theta=0.04, kappa=1, xi=0.0001, rho=0)"


@cache
def boundary(text, engine="fd"):
    return dslprice.price(text, engines=engine, tol=0.05, boundary=True)[0].estimates[engine].boundary


def edges(point):
    pairs = zip(point.stop, point.errors, strict=True)
    return [(edge, error) for pair in pairs for edge, error in zip(*pair, strict=True) if edge]


def pattern(point):
    return [(low > 0, high is not None) for low, high in point.stop]


def assert_same(point, truth):
    assert pattern(point) == pattern(truth), (point, truth)
    for (edge, error), (true, slack) in zip(edges(point), edges(truth), strict=True):
        assert abs(edge - true) <= error + slack < math.inf, (point, truth)


@pytest.mark.parametrize(("market", "engine"), [(PLAIN, "fd"), (PLAIN, "psor"), (STEADY, "adi")])
def test_a_stop_amount_that_goes_negative_hides_no_continuation_region(market, engine):
    """Nobody stops for a negative S − K, so this is an American call."""
    text = "contract c(K) { may stop for S - K anytime; pays max(S - K, 0) at expiry }\nc K=100"
    found = boundary(f"{text} {market.replace('r=5%', 'r=5%, D=8%')} T=1", engine)
    assert_same(found[0], boundary("american call K=100 on GBM(S=100, r=5%, D=8%, sigma=20%) T=1", "integral")[0])
    assert all(pattern(point) == [(True, False)] for point in found)


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_a_deferred_shout_call_is_shouted_above_one_edge(engine):
    ((edge, error),) = edges(boundary(f"deferred shout call K=100 {PLAIN} T=1", engine)[0])
    assert abs(edge - 120.47) <= error < 0.2


@pytest.mark.parametrize(("market", "engine"), [(PLAIN, "fd"), (PLAIN, "psor"), (STEADY, "adi")])
@pytest.mark.parametrize("strike", [105, 150])
def test_an_american_digital_is_exercised_from_its_strike_throughout(market, engine, strike):
    found = boundary(f"american digital call K={strike} {market} T=1m", engine)
    assert len(found) > 25
    for point in found:
        assert pattern(point) == [(True, False)]
        ((edge, error),) = edges(point)
        assert abs(edge - strike) <= error


@pytest.mark.parametrize(
    ("trade", "expiry"),
    [
        (f"modified shout call E=10 {THESIS}", 1),
        (f"modified shout call E=10 {THESIS}", 50),
        (f"shout put E=10 {THESIS}", 2),
        (f"deferred shout put K=100 {PLAIN}", 3),
        (f"installment put E=100 L=15 {PLAIN}", 6),
        (f"american up-and-out put K=100 B=120 {PLAIN}", 1),
        ("american installment put K=127.3 L=2.3 on GBM(S=100, r=4.1%, D=2.1%, sigma=8.9%)", 0.05),
    ],
)
def test_the_boundary_with_some_time_left_is_todays_of_a_trade_that_long(trade, expiry):
    found = boundary(f"{trade} T={expiry}")
    assert len(found) > 25
    for point in (*found[5::7], *found[-2:]):
        assert_same(point, boundary(f"{trade} T={expiry - point.t}")[0])


@pytest.mark.parametrize(("engine", "seed"), [*(("fd", seed) for seed in range(6)), ("psor", 6), ("integral", 7)])
def test_errors_hold_against_the_integral_equation_all_through_the_life(engine, seed):
    draw = random.Random(seed).uniform
    words = ("american put", "american call", "installment put L=6", "installment call L=6")[seed % 4]
    market = f"GBM(S=100, r={draw(0.01, 0.1)}, D={draw(0.02, 0.1)}, sigma={draw(0.1, 0.5)})"
    trade, expiry = f"{words} K={draw(80, 120)} on {market}", draw(0.1, 5)
    found = boundary(f"{trade} T={expiry}", engine)
    for point in (*found[::9], *found[-2:]):
        assert_same(point, boundary(f"{trade} T={expiry - point.t}", "integral")[0])
    assert np.median([error / edge for point in found for edge, error in edges(point)]) < 5e-3


def test_a_region_that_the_grid_cannot_see_is_not_denied():
    """The lower region shrinks with the time left, but never closes."""
    found = dslprice.price(f"modified shout call E=10 {THESIS} T=50", engines="fd", boundary=True)[0].estimates["fd"]
    assert any("had not settled" in note for note in found.notes)
    assert all(len(point.stop) == 2 for point in found.boundary[1:])


def test_a_worthless_tail_is_no_stopping_region_even_with_no_volatility():
    ((edge, error),) = edges(boundary("american put K=100 on GBM(S=100, r=5%, sigma=0) T=1")[0])
    assert abs(edge - 100) <= error < 0.2


def test_adis_errors_hold_all_through_the_life():
    found = boundary(f"installment put K=110 L=5 {STEADY} T=2", "adi")
    for point in (*found[::5], *found[-3:]):
        assert_same(point, boundary(f"installment put K=110 L=5 {PLAIN} T={2 - point.t}", "integral")[0])


def grid(cells, obstacle, excess):
    """A grid that has the same solution today and half a year on."""
    spots, found = (
        np.linspace(50, 150, cells + 1),
        BoundaryRecord(100, 5, has_flow=False, noise=0, cell_share=0.05, jumps=()),
    )
    above = excess(spots)
    for time in (0.0, 0.5):
        known = Slice(time, spots, obstacle(spots) + above, obstacle(spots), 1.0 * (above == 0), (False, False))
        found.add_step(known, 0.2)
    return found


def with_hole(depths):
    def hole(depth):
        return lambda spots: depth * np.maximum(100 - (spots - 100) ** 2, 0) ** 2

    grids = (grid(100 * 2**k, np.sqrt, hole(depth)) for k, depth in enumerate(depths))
    return exercise_boundary(*grids).points


def test_a_continuation_region_counts_only_if_its_excess_converges():
    assert [len(point.stop) for point in with_hole([1.2, 1.05, 1.01])] == [2, 2]
    assert [point.stop for point in with_hole([16, 4, 1])] == [((0, None),)] * 2


def test_a_time_in_doubt_is_left_out_and_today_has_no_bound():
    (today,) = with_hole([1, 1, 5])
    assert [error for _, error in edges(today)] == [math.inf] * 2


def test_stopping_on_a_convex_kink_is_never_believed():
    grids = (grid(cells, lambda spots: np.abs(spots - 100) + 1, np.zeros_like) for cells in (100, 200, 400))
    (today,) = exercise_boundary(*grids).points
    assert today.errors == ((math.inf, math.inf),)
