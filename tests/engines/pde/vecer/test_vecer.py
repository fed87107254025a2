"""`vecer` against published values, quadrature, the exact transform and identities."""

import math
import random
from itertools import pairwise

import pytest
from scipy.integrate import quad

import dslprice
from dslprice.plugin import black, normal_pdf


def estimate(text, engine="vecer", **options):
    return dslprice.price(text, engines=engine, **options)[0].estimates[engine]


def random_market(draw):
    sigma, expiry = 0.01 * 150 ** draw.random(), 10950 ** draw.random() / 365
    r, D = draw.uniform(-0.03, 0.2), draw.uniform(0, 0.1)
    strike = 100 * math.exp((r - D) * expiry / 2 + draw.gauss(0, min(sigma * math.sqrt(expiry), 1) / 2))
    return strike, r, D, sigma, expiry


def general(side, dates, K1, K2, market):
    sign = "" if side > 0 else "-"
    payoff = f"max({sign}(average({dates}) - K1 * S - K2), 0)"
    return f"contract both(K1, K2) {{ pays {payoff} at expiry }}\nboth K1={K1} K2={K2} on {market}"


def by_quadrature(model, side, early, share, K1, K2, expiry):
    """Fixings at `early` and at expiry: given the first, the payoff is that of a European option."""
    deviation, later = math.sqrt(model.variance(0.0, early)), math.sqrt(model.variance(early, expiry))
    weight = 1 - share - K1
    sign = 1 if weight > 0 else -1

    def given(x):
        spot = model.S * model.growth(0.0, early) * math.exp(deviation * x - deviation**2 / 2)
        forward = abs(weight) * spot * model.growth(early, expiry)
        return normal_pdf(x) * black(side * sign, forward, sign * (K2 - share * spot), later)

    ends = [-9 + k * (18 + deviation) / 24 for k in range(25)]
    pieces = (quad(given, a, b, epsabs=1e-12, epsrel=1e-11)[0] for a, b in pairwise(ends))
    return model.discount(0.0, expiry) * sum(pieces)


# Linetsky's seven cases (2004), given to ten decimals.
@pytest.mark.parametrize(
    ("spot", "r", "sigma", "expiry", "true"),
    [
        (2, 0.02, 0.1, 1, 0.0559860415),
        (2, 0.18, 0.3, 1, 0.2183875466),
        (2, 0.0125, 0.25, 2, 0.1722687410),
        (1.9, 0.05, 0.5, 1, 0.1931737903),
        (2, 0.05, 0.5, 1, 0.2464156905),
        (2.1, 0.05, 0.5, 1, 0.3062203648),
        (2, 0.05, 0.5, 2, 0.3500952190),
    ],
)
def test_linetskys_cases_are_met_to_eight_decimals(spot, r, sigma, expiry, true):
    found = estimate(f"asian call K=2 on GBM(S={spot}, r={r}, sigma={sigma}) T={expiry}", tol=1e-8)
    assert abs(found.price - true) - 1e-10 <= found.error <= 1e-8


# Values by high-precision quadrature or inversion of Geman and Yor's transform.
@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("call K=54.1 fixings=26 average=50.94 past=2 on GBM(S=48, r=.03, D=.0205, sigma=.47) T=2", 4.81269342965697),
        ("call K=104 start=.25 fixings=2 on GBM(S=100, r=.097, D=.0695, sigma=.26) T=.5", 5.21399094459396),
        ("put K=40.9 average=42.06 elapsed=.5 on GBM(S=48, r=.035, D=.0185, sigma=.49) T=2", 2.68208335945823),
        ("floating put on GBM(S=48, r=.035, D=.0185, sigma=.49) T=2", 6.85201732306206),
        ("call K=100 on GBM(S=100, r=.04, D=.04, sigma=.2) T=1", 4.42179372578752),
        ("call K=100 on GBM(S=100, r=.05, sigma=0) T=.5", 1.22936068383606),
        ("call K=50 average=120 elapsed=.75 on GBM(S=100, r=.05, sigma=.2) T=.25", 64.3475110319924),
    ],
)
def test_prices_equal_independent_values(text, true):
    found = estimate(f"asian {text}")
    assert abs(found.price - true) - 5e-8 <= found.error <= 4e-5


def test_bounds_hold_against_quadrature_for_any_two_strikes():
    draw = random.Random(3)
    for _ in range(40):
        strike, r, D, sigma, expiry = random_market(draw)
        side, share, early = draw.choice([1, -1]), draw.uniform(0.1, 0.9), expiry * draw.uniform(0.05, 0.95)
        K1 = draw.choice([0, 1, draw.uniform(-1, 2)])
        K2 = 0 if K1 == 1 else strike - 100 * K1 * math.exp((r - D) * expiry)
        dates = f"[{early}: {share}, {expiry}: {1 - share}]"
        text = general(side, dates, K1, K2, f"GBM(S=100, r={r}, D={D}, sigma={sigma}) T={expiry}")
        found, true = estimate(text), by_quadrature(dslprice.parse(text)[0].model, side, early, share, K1, K2, expiry)
        assert abs(found.price - true) - 1e-9 <= found.error <= 1e-4, text


@pytest.mark.parametrize(
    ("K1", "K2", "early", "expiry", "market"),
    [
        (0.3, 70, 0.6, 2, "r=[1: 2%, 2: 6%], D=[.3: 4%, 3: 1%], sigma=[.5: 40%, 1.5: 25%, 2: 30%]"),
        # Between fixings the account all but collapses onto its holding, which the grid must resolve.
        (0, 85, 10, 28, "r=2%, sigma=145%"),
        (1, 0, 0.4, 22, "r=8%, sigma=105%"),
        # The start is far in the tail, on the holding's side of the kink.
        (1, 0, 13.5, 27, "r=11.4%, sigma=12%"),
        (0, 100, 0.5, 1, "r=0, sigma=1e-7"),
    ],
)
def test_bounds_hold_under_curves_and_at_extreme_variances(K1, K2, early, expiry, market):
    text = general(1, f"[{early}, {expiry}]", K1, K2, f"GBM(S=100, {market}) T={expiry}")
    found, true = estimate(text), by_quadrature(dslprice.parse(text)[0].model, 1, early, 0.5, K1, K2, expiry)
    assert abs(found.price - true) - 1e-10 <= found.error <= 1e-4


def test_a_tight_bound_holds_where_the_cells_at_one_holding_are_tiny_for_the_diffusion_under_the_next():
    text = general(1, "[8.2: 0.88, 23: 0.12]", 0, 162, "GBM(S=100, r=3.7%, D=2.6%, sigma=116%) T=23")
    found, true = estimate(text, tol=1e-9), by_quadrature(dslprice.parse(text)[0].model, 1, 8.2, 0.88, 0, 162, 23)
    assert abs(found.price - true) <= found.error <= 1e-9


@pytest.mark.parametrize("market", ["r=5%, sigma=150%) T=30", "r=0, D=10%, sigma=100%) T=20"])
def test_high_volatility_over_decades_agrees_with_the_exact_transform(market):
    text = f"asian call K=80 on GBM(S=100, {market}"
    ours, theirs = estimate(text), estimate(text, "laplace")
    assert abs(ours.price - theirs.price) <= ours.error + theirs.error <= 2e-4


def test_a_continuous_average_under_curves_from_a_later_start_is_the_limit_of_fixings():
    market = "GBM(S=100, r=[1: 2%, 2: 9%], D=1%, sigma=[.5: 40%, 2: 30%]) T=2"
    prices = []
    for count in 28, 56:
        middles = [0.25 + 1.75 * (k + 0.5) / count for k in range(count)]
        prices.append(estimate(f"asian put K=105 fixings={middles} on {market}", tol=1e-6).price)
    limit = (4 * prices[1] - prices[0]) / 3
    assert estimate(f"asian put K=105 start=.25 on {market}").price == pytest.approx(limit, abs=1e-5)


def test_a_fixing_today_counts_as_one_already_past():
    market = "GBM(S=100, r=5%, sigma=30%) T=1"
    today = estimate(f"asian call K=98 fixings=[0, .4, .8] on {market}")
    past = estimate(f"asian call K=98 fixings=[.4, .8] average=100 past=1 on {market}")
    assert today.price == pytest.approx(past.price, abs=1e-12)


def test_a_floating_call_is_the_fixed_put_with_the_rates_exchanged():
    draw = random.Random(4)
    for _ in range(25):
        _, r, D, sigma, expiry = random_market(draw)
        floating = estimate(f"floating asian call on GBM(S=100, r={r}, D={D}, sigma={sigma}) T={expiry}")
        fixed = estimate(f"asian put K=100 on GBM(S=100, r={D}, D={r}, sigma={sigma}) T={expiry}")
        assert abs(floating.price - fixed.price) <= floating.error + fixed.error


def test_put_call_parity_and_the_order_of_geometric_and_arithmetic_prices():
    draw = random.Random(5)
    for _ in range(40):
        strike, r, D, sigma, expiry = random_market(draw)
        count = draw.choice([0, 3, 12])
        growth = (r - D) * expiry
        mean = sum(math.exp(growth * (k + 1) / count) / count for k in range(count)) or math.expm1(growth) / growth
        rest = f"K={strike} {f'fixings={count}' * bool(count)} on GBM(S=100, r={r}, D={D}, sigma={sigma}) T={expiry}"
        call, put = estimate(f"asian call {rest}"), estimate(f"asian put {rest}")
        assert call.price - put.price == pytest.approx(math.exp(-r * expiry) * (100 * mean - strike), abs=1e-9)
        assert estimate(f"geometric asian call {rest}", "closed-form").price <= call.price + call.error + 1e-12
        assert estimate(f"geometric asian put {rest}", "closed-form").price >= put.price - put.error - 1e-12


@pytest.mark.parametrize("market", ["r=5%, D=2%, sigma=25%) T=1", "r=[1: 5%, 3: 6%], sigma=[1: 90%, 3: 80%]) T=3"])
def test_a_single_fixing_at_expiry_has_the_european_greeks(market):
    found = estimate(f"asian put K=105 fixings=1 on GBM(S=100, {market}", greeks=True)
    true = estimate(f"put K=105 on GBM(S=100, {market}", "closed-form", greeks=True)
    for name, value in true.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] <= 1e-3 * abs(value), name


def test_theta_takes_the_spot_into_a_running_average():
    def aged(time):
        average = (90 * 0.5 + 100 * time) / (0.5 + time)
        return f"asian call K=97 average={average} elapsed={0.5 + time} on GBM(S=100, r=5%, sigma=30%) T={1 - time}"

    later, earlier = (estimate(aged(time), tol=1e-9).price for time in (1e-3, -1e-3))
    assert estimate(aged(0), greeks=True).greeks["theta"] == pytest.approx((later - earlier) / 2e-3, rel=1e-4)


def test_rho_holds_where_the_bump_moves_a_holding_by_more_than_its_cells():
    def text(r):
        return general(1, "[10, 28]", 0, 85, f"GBM(S=100, r={r}, sigma=120%) T=28")

    up, down = (by_quadrature(dslprice.parse(text(r))[0].model, 1, 10, 0.5, 0, 85, 28) for r in (0.02001, 0.01999))
    assert estimate(text(0.02), greeks=True).greeks["rho"] == pytest.approx((up - down) / 2e-5, rel=1e-4)


def test_the_grids_converge_at_second_order():
    found = estimate("asian call K=100 fixings=4 on GBM(S=100, r=5%, sigma=30%) T=1", tol=1e-8, convergence=True)
    coarse, fine = found.convergence[-2:]
    order = math.log((coarse.price - found.price) / (fine.price - found.price)) / math.log(
        fine.fineness / coarse.fineness
    )
    assert order == pytest.approx(2, abs=0.02)
