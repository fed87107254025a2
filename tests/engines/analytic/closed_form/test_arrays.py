"""The formulas in arrays against 60 digits: their bounds hold, in the tails too, and are close to the rounding."""

import mpmath
import numpy as np
import pytest

from dslprice.plugin import GBM, ArrayTask, shapes
from dslprice_engines.analytic.closed_form.engine import ClosedForm

ENGINE = ClosedForm()
VARIABLE = {"delta": "S", "gamma": "S", "vega": "sigma", "theta": "T", "rho": "r"}


@pytest.fixture(autouse=True)
def precision():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def markets(count, seed=0):
    """Deviations from 1e-5 to 11, with strikes from the money out to 35 deviations."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    rows = {"side": random.choice([-1.0, 1.0], count), "S": spread(1e-3, 1e5), "T": spread(1e-4, 30)}
    rows |= {"r": random.uniform(-0.05, 0.2, count), "D": random.uniform(-0.05, 0.2, count), "sigma": spread(1e-3, 2)}
    distance = random.choice([-1, 0, 1], count, p=[0.45, 0.1, 0.45]) * spread(1e-2, 35)
    rows["K"] = rows["S"] * np.exp(np.clip(distance * rows["sigma"] * np.sqrt(rows["T"]), -50, 50))
    return rows


def task(shape, rows, greeks=False):
    return ArrayTask(shape, GBM(rows["S"], rows["r"], rows["D"], rows["sigma"]), rows["S"], greeks=greeks)


def european(rows):
    return shapes.European(rows["side"], rows["K"], rows["T"])


def exact(rows, row):
    return {name: mpmath.mpf(column[row]) for name, column in rows.items()}


def binary(side, S, K, T, r, D, sigma, asset=0):
    """Cash or nothing, or asset or nothing."""
    d = (mpmath.log(S / K) + (r - D + (asset - 0.5) * sigma**2) * T) / (sigma * mpmath.sqrt(T))
    return (S * mpmath.exp(-D * T) if asset else mpmath.exp(-r * T)) * mpmath.ncdf(side * d)


def black_scholes(**row):
    return row["side"] * (binary(**row, asset=1) - row["K"] * binary(**row))


def greek(formula, row, name):
    moved = VARIABLE[name]
    slope = mpmath.diff(lambda x: formula(**row | {moved: x}), row[moved], 2 if name == "gamma" else 1)
    return -slope if name == "theta" else slope


def assert_within_bounds(estimate, formula, rows, greek_rows):
    for row in np.flatnonzero(np.isfinite(estimate.price)):
        point = exact(rows, row)
        assert abs(estimate.price[row] - formula(**point)) <= estimate.error[row], point
        for name in VARIABLE if row < greek_rows else ():
            noise = 1e-55 * (point["S"] + point["K"] + 1)  # Of the differences that stand for the truth.
            error = abs(estimate.greeks[name][row] - greek(formula, point, name))
            assert error <= estimate.greek_errors[name][row] + noise, (name, point)


def test_europeans_lie_within_their_bounds(count=600):
    rows = markets(count)
    estimate = ENGINE.price_arrays(task(european(rows), rows, greeks=True))
    assert_within_bounds(estimate, black_scholes, rows, count // 10)
    assert (estimate.error < 1e-13 * (estimate.price + rows["S"] + rows["K"])).all()
    far = (estimate.price < 1e-30 * rows["S"]) & (estimate.price > 1e-200)
    assert far.sum() > 10
    assert (estimate.error[far] < 1e-5 * estimate.price[far]).all()


def test_digitals_lie_within_their_bounds(count=300):
    rows = markets(count)
    shape = shapes.Digital(rows["side"], rows["K"], rows["T"], np.ones(count))
    estimate = ENGINE.price_arrays(task(shape, rows, greeks=True))
    assert np.isfinite(estimate.price).mean() > 0.98
    assert_within_bounds(estimate, binary, rows, count // 10)


def reflected(inward, knock_in, B, rebate, **row):
    """A barrier by Carr's reflection: any payoff beyond B, less its image (B/S)^(2μ) V(B²/S), vanishes at B."""
    S, K, T, r, sigma = (row[name] for name in ("S", "K", "T", "r", "sigma"))
    mu = (r - row["D"]) / sigma**2 - 0.5

    def beyond(spot, level):
        point = row | {"side": inward, "S": spot, "K": level}
        return row["side"] * (binary(**point, asset=1) - K * binary(**point))

    def payoff(spot):
        inner = K if inward * (K - B) > 0 else B
        return beyond(spot, inner) if row["side"] == inward else beyond(spot, B) - beyond(spot, inner)

    def survives(value):
        return value(S) - (B / S) ** (2 * mu) * value(B * B / S)

    if knock_in:
        never_hit = survives(lambda spot: binary(**row | {"side": inward, "S": spot, "K": B}))
        return black_scholes(**row) - survives(payoff) + rebate * never_hit
    root, deviation = mpmath.sqrt(mu**2 + 2 * r / sigma**2), sigma * mpmath.sqrt(T)
    tails = ((k, mpmath.log(B / S) / deviation + k * deviation) for k in ((root, -root) if rebate else ()))
    return survives(payoff) + rebate * sum((B / S) ** (mu + k) * mpmath.ncdf(inward * z) for k, z in tails)


@pytest.mark.parametrize("knock_in", [False, True])
@pytest.mark.parametrize("inward", [-1, 1])
def test_barriers_lie_within_their_bounds(inward, knock_in, count=80):
    rows, random = markets(count), np.random.default_rng(1)
    distance = np.exp(random.uniform(-8, 1.5, count)) * rows["sigma"] * np.sqrt(rows["T"])
    rows["B"] = rows["S"] * np.exp(-inward * distance)
    rows["rebate"] = rows["S"] * random.choice([0, 0.1], count)
    levels = (rows["B"], None) if inward > 0 else (None, rows["B"])
    estimate = ENGINE.price_arrays(task(shapes.Barrier(european(rows), knock_in, *levels, rows["rebate"]), rows, True))
    assert np.isfinite(estimate.price).mean() > 0.85
    estimate.error[:] += 1e-55 * (rows["S"] + rows["K"])  # The truth is itself a difference.
    assert_within_bounds(estimate, lambda **row: reflected(inward, knock_in, **row), rows, count // 10)


def test_the_true_implied_volatility_lies_within_the_bound(count=600):
    rows = markets(count)
    quotes = np.array([float(black_scholes(**exact(rows, row))) for row in range(count)])
    estimate = ENGINE.imply_arrays(task(european(rows), rows), quotes)
    solved = np.flatnonzero(np.isfinite(estimate.volatility))
    assert len(solved) > 0.8 * count
    for row in solved:
        sigma, error = mpmath.mpf(estimate.volatility[row]), estimate.volatility_error[row]
        low, high = (black_scholes(**exact(rows, row) | {"sigma": sigma + step}) for step in (-error, error))
        assert low <= quotes[row] <= high, exact(rows, row)


def test_three_steps_reach_the_rounding_from_any_quote():
    """Out of the money nothing is lost to the intrinsic value, so σ√T comes back to within some ulps of 1."""
    y, deviation = (
        grid.ravel() for grid in np.meshgrid(np.r_[0, np.geomspace(1e-9, 100, 400)], np.geomspace(1e-6, 4, 400))
    )
    ones = np.ones_like(y)
    rows = {"side": ones, "S": ones, "K": np.exp(y), "T": ones, "r": 0 * y, "D": 0 * y, "sigma": deviation}
    quotes = ENGINE.price_arrays(task(european(rows), rows)).price
    estimate = ENGINE.imply_arrays(task(european(rows), rows), quotes)
    has_digits = quotes > 1e-270 * rows["K"]
    assert np.abs(estimate.volatility - deviation)[has_digits].max() < 2e-14
    assert estimate.volatility_error[has_digits].max() < 5e-13
