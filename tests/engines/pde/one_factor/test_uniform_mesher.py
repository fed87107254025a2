import numpy as np
import pytest
from scipy.linalg import solve_banded

import dslprice

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
PUT = f"american put K=100 {MARKET}"
TRUTH = 8.5652288  # By the integral equation.


def textbook_put(smin, smax, n, m):
    """Implicit Euler on even steps and central differences in log S, for r = D. Spot and strike are the middle node."""
    spots, h, k = np.geomspace(smin, smax, n + 1), np.log(smax / smin) / n, 1 / m
    diffusion, drift = k * 0.25**2 / (2 * h * h), -k * 0.25**2 / (4 * h)
    bands = np.outer([-diffusion - drift, 1 + 2 * diffusion, -diffusion + drift], np.ones(n - 1))
    values = np.maximum(100 - spots[1:-1], 0)
    values[n // 2 - 1] += 100 * h / 12  # The trapezoid rule's correction for a kink, which `fd` makes.
    for step in range(1, m + 1):
        values *= np.exp(-0.05 * k)
        values[0] += (diffusion - drift) * (100 - smin) * np.exp(-0.05 * k * step)
        values = solve_banded((1, 1), bands, values)
    return values[n // 2 - 1]


def test_the_price_is_that_of_the_textbook_scheme(estimate):
    trade = "put K=100 on GBM(S=100, r=5%, D=5%, sigma=25%) T=1"
    found = estimate(trade, 'fd(n=400, m=20, smin=25, smax=400, scheme="implicit")')
    assert found.error > 0.05
    assert found.price == pytest.approx(textbook_put(25, 400, 400, 20), abs=1e-4)


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_the_bound_shows_what_a_low_upper_end_costs(estimate, engine):
    low, high = (estimate(PUT, f"{engine}(n=400, m=100, smax={smax})") for smax in (115, 400))
    assert abs(low.price - TRUTH) <= low.error
    assert abs(high.price - TRUTH) <= high.error < 0.01 * low.error


def test_a_barrier_remains_an_end(estimate):
    trade = f"down-and-in put K=100 B=90 rebate=2 {MARKET}"
    found = estimate(trade, "fd(n=1000, m=200, smin=25, smax=400)")
    assert abs(found.price - estimate(trade, "closed-form").price) <= found.error < 1e-3


def test_trades_with_other_ends_share_no_grid(estimate):
    engines = ["fd(n=100, m=20, smax=130)", "fd(n=100, m=20, smax=400)"]
    together = dslprice.price("\n".join(f"{PUT} using {engine}" for engine in engines))
    assert [valuation.price for valuation in together] == [estimate(PUT, engine).price for engine in engines]


@pytest.mark.parametrize(
    ("text", "engine", "words"),
    [
        (PUT, "fd(smax=400)", "needs n"),
        (PUT, "psor(n=100, smax=90)", "between smin and smax"),
        ("perpetual put K=100 on GBM(r=5%, sigma=25%)", "fd(n=100, smax=400)", "an expiry"),
        (f"down-and-out call K=100 B=90 growth=10% {MARKET}", "fd(n=100, smax=400)", "barrier that moves"),
    ],
)
def test_what_a_uniform_grid_cannot_do_is_declined(text, engine, words):
    (reason,) = dslprice.price(text, engine)[0].declined.values()
    assert words in reason
