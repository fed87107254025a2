"""Each contract of the library against its term sheet, written again as a formula, a simulation or an induction."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.signal import fftconvolve
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import dslprice
from dslprice.language import library

R, D, SIGMA = 0.05, 0.02, 0.25
MARKET = f"GBM(S=100, r={R}, D={D}, sigma={SIGMA}) T=1"
DRIFT = R - D - SIGMA**2 / 2
QUARTERS = np.arange(1, 5) / 4
DISCOUNTS = np.exp(-R * QUARTERS)


def black_scholes(side, strike, spot=100.0, left=1.0):
    d1 = (math.log(spot / strike) + (DRIFT + SIGMA**2) * left) / (SIGMA * math.sqrt(left))
    d2 = d1 - SIGMA * math.sqrt(left)
    return side * (spot * math.exp(-D * left) * ndtr(side * d1) - strike * math.exp(-R * left) * ndtr(side * d2))


def in_three_months(value):
    def weighted(z):
        return value(100 * math.exp(DRIFT / 4 + SIGMA / 2 * z)) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return DISCOUNTS[0] * quad(weighted, -9, 9, limit=200)[0], 1e-6


def first_passage(barrier, rate):
    """The mean of exp(−rate × the time of the first touch), over the touches within a year."""
    distance = math.log(barrier / 100)

    def density(t):
        return (
            abs(distance)
            / (SIGMA * math.sqrt(2 * math.pi * t**3))
            * math.exp(-((distance - DRIFT * t) ** 2) / (2 * SIGMA**2 * t) - rate * t)
        )

    return quad(density, 0, 1)[0]


def simulated(payments):
    """The mean and four standard errors, from Sobol paths on the four quarters. `payments` gives those of each date."""
    means = []
    for seed in range(8):
        normals = ndtri(qmc.Sobol(4, seed=seed).random_base2(15))
        means.append(np.mean(payments(100 * np.exp(np.cumsum(DRIFT / 4 + SIGMA / 2 * normals, axis=1))) @ DISCOUNTS))
    return np.mean(means), 4 * np.std(means, ddof=1) / math.sqrt(8)


def at_expiry(amounts):
    return amounts[:, None] * (QUARTERS == 1)


def not_before(events):
    """Whether none of the events has happened on an earlier date."""
    return np.cumsum(events, axis=1) - events == 0


def from_the_start(spots):
    return np.column_stack([np.full(len(spots), 100.0), spots])


def returns(spots):
    return spots / from_the_start(spots)[:, :-1] - 1


def called(spots, early, trigger, floor):
    """Repayment on the first date at the trigger, or else at expiry."""
    calls = spots >= trigger
    never = ~calls.any(axis=1) * np.where(spots[:, -1] >= floor, 100, spots[:, -1])
    return not_before(calls) * calls * early + at_expiry(never)


def phoenix(spots):
    earned = np.maximum.accumulate((spots >= 90) * np.arange(1, 5), axis=1)  # The coupons paid so far.
    return 2 * np.diff(earned, prepend=0) * not_before(spots >= 100) + called(spots, 100, 100, 80)


def barrier_reverse_convertible(spots):
    above = np.maximum(np.log(from_the_start(spots) / 80), 0)
    untouched = np.prod(1 - np.exp(-2 * above[:, :-1] * above[:, 1:] / (SIGMA**2 / 4)), axis=1)
    return 2 + at_expiry(100 * untouched + (1 - untouched) * np.minimum(spots[:, -1], 100))


def tarf(spots):
    gains = np.cumsum(np.maximum(spots - 95, 0), axis=1)
    return np.diff(np.minimum(gains, 20), prepend=0) + 2 * np.minimum(spots - 95, 0) * not_before(gains >= 20)


def parisian(spots):
    twice_below = ((spots[:, 1:] < 95) & (spots[:, :-1] < 95)).any(axis=1)
    return at_expiry(~twice_below * np.maximum(spots[:, -1] - 100, 0))


def share_inside(spots):
    return ((spots >= 90) & (spots <= 120)).mean(axis=1)


SPACING = 2e-4
SPOTS = 100 * np.exp(SPACING * np.arange(-10_000, 10_001))


def earlier(values, years):
    """Values on `SPOTS`, rolled back by the Gaussian kernel."""
    moves = SPACING * np.arange(-(width := int(7 * SIGMA * math.sqrt(years) / SPACING)), width + 1)
    weights = np.exp(-((moves - DRIFT * years) ** 2) / (2 * SIGMA**2 * years))
    weights *= math.exp(-R * years) / weights.sum()
    return fftconvolve(np.pad(values, width, mode="edge"), weights[::-1], mode="valid")


def swing():
    by_rights = [0 * SPOTS] * 3
    for _ in QUARTERS:
        by_rights = [by_rights[0]] + [
            earlier(np.maximum(by_rights[n], SPOTS - 100 + by_rights[n - 1]), 0.25) for n in (1, 2)
        ]
    return by_rights[2][10_000], 1e-4


def callable_note():
    """The touch is watched daily, on a level moved toward the spot by the mean overshoot."""
    touched = 80 * math.exp(0.5826 * SIGMA / math.sqrt(252)) >= SPOTS
    hit, clear = np.minimum(SPOTS, 100), np.full(SPOTS.size, 100.0)
    for day in range(252, 0, -1):
        if day % 63 == 0:
            hit, clear = 4 + np.minimum(hit, 100), 4 + np.minimum(clear, 100)
        hit, clear = earlier(hit, 1 / 252), earlier(np.where(touched, hit, clear), 1 / 252)
    return clear[10_000], 0.01


def convertible():
    shares, value = SPOTS / 1.1, np.maximum(SPOTS / 1.1, 100)
    for day in range(252, 0, -1):
        if day % 126 == 0:
            value = 1 + np.where(shares >= 110, np.minimum(value, shares), value)
        value = earlier(np.maximum(value, shares), 1 / 252)
    return value[10_000], 0.005


def russian():
    """A binomial tree in the number of steps below the maximum, extrapolated in the root of the step."""

    def tree(steps):
        up = math.exp(SIGMA / math.sqrt(steps))
        rises = (math.exp((R - D) / steps) - 1 / up) / (up - 1 / up)
        values = payoff = up ** np.arange(steps + 2.0)  # In units of the spot.
        for _ in range(steps):
            waiting = rises * up * np.append(values[0], values[:-2]) + (1 - rises) / up * values[1:]
            values = np.maximum(math.exp(-R / steps) * waiting, payoff[: waiting.size])
        return 100 * values[0]

    coarse, middle, fine = map(tree, (250, 1000, 4000))
    return (coarse - 6 * middle + 8 * fine) / 3, 0.002


def calls(*strikes_and_counts):
    return sum(count * black_scholes(1, strike) for strike, count in strikes_and_counts), 1e-12


TRUTHS = {
    "autocall floor=80% obs=every 3m": lambda: simulated(lambda s: called(s, 100 + 8 * QUARTERS, 100, 80)),
    "phoenix barrier=90% floor=80%": lambda: simulated(phoenix),
    "phoenix barrier=90% floor=80% memory=0": lambda: simulated(
        lambda s: 2 * (s >= 90) * not_before(s >= 100) + called(s, 100, 100, 80)
    ),
    "reverse-convertible conversion=90%": lambda: (
        2 * DISCOUNTS.sum() + 100 * DISCOUNTS[-1] - black_scholes(-1, 90) / 0.9,
        1e-12,
    ),
    "barrier-reverse-convertible barrier=80%": lambda: simulated(barrier_reverse_convertible),
    "callable-note coupon=4% barrier=80%": callable_note,
    "convertible conversion=110% trigger=110%": convertible,
    "cliquet low=-4% floor=2% obs=every 3m": lambda: simulated(
        lambda s: at_expiry(100 * np.maximum(returns(s).clip(-0.04, 0.08).sum(axis=1), 0.02))
    ),
    "napoleon obs=every 3m": lambda: simulated(lambda s: at_expiry(100 * np.maximum(0.12 + returns(s).min(axis=1), 0))),
    "range-accrual low=90 high=120 fixings=4": lambda: simulated(lambda s: at_expiry(6 * share_inside(s))),
    "accumulator K=95 B=110 obs=every 3m": lambda: simulated(
        lambda s: np.cumprod(s < 110, axis=1) * (s - 95) * (1 + (s < 95))
    ),
    "tarf K=95 target=20 obs=every 3m": lambda: simulated(tarf),
    "variance-swap struck=20% fixings=4": lambda: (100 * DISCOUNTS[-1] * (SIGMA**2 + DRIFT**2 / 4 - 0.04), 1e-12),
    "swing K=100 rights=2 obs=every 3m": swing,
    "forward-start moneyness=110% sign=-1": lambda: (math.exp(-D / 4) * black_scholes(-1, 110, left=0.75), 1e-12),
    "fader K=100 low=90 high=120 fixings=4": lambda: simulated(
        lambda s: at_expiry(share_inside(s) * np.maximum(s[:, -1] - 100, 0))
    ),
    "parisian K=100 B=95 run=2 obs=every 3m": lambda: simulated(parisian),
    "russian": russian,
    "chooser K=100": lambda: in_three_months(lambda s: max(black_scholes(side, 100, s, 0.75) for side in (1, -1))),
    "compound K=100 premium=5 sign=-1": lambda: in_three_months(lambda s: max(black_scholes(-1, 100, s, 0.75) - 5, 0)),
    "touch B=120 cash=100": lambda: (100 * first_passage(120, R), 1e-7),
    "touch B=85": lambda: (first_passage(85, R), 1e-8),
    "no-touch B=85": lambda: (DISCOUNTS[-1] * (1 - first_passage(85, 0)), 1e-8),
    "straddle K=105": lambda: (black_scholes(1, 105) + black_scholes(-1, 105), 1e-12),
    "strangle low=90 high=110": lambda: (black_scholes(-1, 90) + black_scholes(1, 110), 1e-12),
    "vertical-spread bought=95 sold=110": lambda: calls((95, 1), (110, -1)),
    "butterfly K=100 width=10": lambda: calls((90, 1), (100, -2), (110, 1)),
    "himalaya obs=every 3m": lambda: (math.exp(-0.75 * R) * black_scholes(1, 100, left=0.25), 0.0),  # Of one asset.
}


@pytest.mark.parametrize("trade", TRUTHS)
def test_a_contract_of_the_library_is_worth_what_its_term_sheet_says(trade):
    true, uncertainty = TRUTHS[trade]()
    (valuation,) = dslprice.price(f"{trade} on {MARKET}", tol=0.005)
    assert abs(valuation.price - true) <= valuation.error + uncertainty < 0.05


def test_every_contract_of_the_library_is_tested():
    assert {trade.split()[0] for trade in TRUTHS} == set(library.entries())


def test_a_users_own_contract_wins_over_the_library():
    assert dslprice.price(f"contract straddle(K) {{ pays K at [0] }}; straddle K=3 on {MARKET}")[0].price == 3


def test_a_trade_names_the_library_and_does_not_spell_it_out():
    (trade,) = dslprice.parse(f"phoenix missed=2 on {MARKET}")
    assert str(trade).startswith("phoenix missed=2 on GBM")
    assert dslprice.parse(str(trade)) == [trade]


def test_a_book_takes_the_library_but_a_label_beside_calls_and_puts_stays_a_label():
    market = {"S": 100, "r": R, "D": D, "sigma": SIGMA, "T": 1, "K": 100}
    (butterfly,) = dslprice.price([{"product": "butterfly", "width": 10, **market}])
    assert butterfly.price == pytest.approx(TRUTHS["butterfly K=100 width=10"]()[0], abs=1e-3)
    (leg,) = dslprice.price([{"product": "butterfly", "type": "call", "width": 10, **market}])
    assert leg.price == pytest.approx(black_scholes(1, 100))
    assert dict(leg.trade.columns) == {"product": "butterfly", "width": 10}
