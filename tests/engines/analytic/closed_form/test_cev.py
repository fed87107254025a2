"""CEV's formula against the Poisson mixture of gamma functions, summed by mpmath."""

import math

import mpmath as mp
import pytest

import dslprice


def chi_square(x, degrees, noncentrality):
    """The noncentral chi-square distribution function, by recurrence down from far beyond the Poisson mode."""
    x, mean = x / 2, noncentrality / 2
    width = 15 * mp.sqrt(mean) + 60
    last = int(mean + width)
    a = degrees / 2 + last
    weight = mp.exp(last * mp.log(mean) - mean - mp.loggamma(last + 1))
    step = mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1))
    gamma = 1 if x > a + 20 * mp.sqrt(a) + 100 else step * mp.hyp1f1(1, a + 1, x, maxterms=10**6)
    total = 0
    for j in range(last, max(int(mean - width), 0) - 1, -1):
        total += weight * gamma
        step *= a / x
        gamma, weight, a = gamma + step, weight * j / mean, a - 1
    return total


@mp.workdps(40)
def truth(kind, strike, r, D, sigma, beta, expiry):
    strike, r, D, sigma, beta, expiry = map(mp.mpf, (strike, r, D, sigma, beta, expiry))
    forward, power = 100 * mp.exp((r - D) * expiry), 1 - beta
    clock = mp.expm1(2 * power * (r - D) * expiry) / (2 * power * (r - D)) if r != D else expiry
    x, y = (level ** (2 * power) / (sigma**2 * power**2 * clock) for level in (forward, strike))
    degrees = 1 / abs(power)
    if beta < 1:
        mean, above, asset_below = 1, chi_square(x, degrees, y), chi_square(y, degrees + 2, x)
    else:
        mean = mp.gammainc(degrees / 2, 0, x / 2, regularized=True)
        above, asset_below = chi_square(y, degrees + 2, x), chi_square(x, degrees, y)
    values = {
        "call": forward * (mean - asset_below) - strike * above,
        "put": strike * (1 - above) - forward * asset_below,
        "digital call": above,
        "digital put": 1 - above,
    }
    return mp.exp(-r * expiry) * values[kind]


def valued(text, **options):
    return dslprice.price(text, "closed-form", **options)[0]


def formula(kind, strike, r, D, sigma, beta, expiry, **options):
    text = f"{kind} K={strike} on CEV(S=100, r={r}, D={D}, sigma={sigma!r}, beta={beta}) T={expiry}"
    return valued(text, **options).estimates["closed-form"]


@pytest.mark.parametrize("kind", ["call", "put", "digital call", "digital put"])
@pytest.mark.parametrize(
    ("strike", "r", "D", "volatility", "beta", "expiry"),
    [
        (103, 0.05, 0.02, 0.3, 0.5, 1),
        (20, 0.03, 0.03, 0.6, 0, 5),
        (130, -0.01, 0.04, 0.4, -3, 2),
        (90, 0.05, 0.05, 0.5, 2, 3),
        (400, 0.05, 0, 0.8, 1.1, 10),
        (95, 0.05, 0.02, 0.3, 0.95, 1),
    ],
)
def test_the_bound_holds(kind, strike, r, D, volatility, beta, expiry):
    inputs = (kind, strike, r, D, volatility * 100 ** (1 - beta), beta, expiry)
    estimate = formula(*inputs)
    assert abs(estimate.price - truth(*inputs)) <= estimate.error < 1e-9


def test_an_interpolated_price_holds_its_bound():
    inputs = ("call", 110, 0.05, 0.02, 0.3, 0.997, 1)
    estimate = formula(*inputs)
    assert abs(estimate.price - truth(*inputs)) <= estimate.error < 1e-8


@pytest.mark.parametrize("beta", [1 - 1e-12, 1, 1 + 1e-12])
def test_a_beta_of_one_is_black_scholes_with_its_greeks(beta):
    market = "S=100, r=[6m: 2%, 2y: 5%], D=1%, sigma=25%"
    cev, gbm = (
        valued(f"put K=105 on {model} T=1", greeks=True).estimates["closed-form"]
        for model in (f"CEV({market}, beta={beta})", f"GBM({market})")
    )
    assert cev.price == pytest.approx(gbm.price, abs=1e-9)
    for name, greek in gbm.greeks.items():
        assert abs(cev.greeks[name] - greek) <= cev.greek_errors[name] + 1e-9 < 1e-4 * abs(greek)


def test_above_a_beta_of_one_parity_fails_by_the_lost_mean():
    """With beta=2 the spot is the inverse of a Bessel process of dimension 3, whose mean is S·erf(1/(σS√(2T)))."""
    call, put = (formula(kind, 100, 0, 0, 0.005, 2, 4).price for kind in ("call", "put"))
    assert call - put == pytest.approx(100 * math.erf(1 / math.sqrt(2)) - 100, abs=1e-10)


def test_curves_agree_with_the_grid():
    text = "put K=100 on CEV(S=100, r=[6m: -1%, 2y: 9%], D=[1y: 6%, 3y: 1%], sigma=30, beta=0) T=2"
    exact, grid = dslprice.price(text, ["closed-form", "fd"])[0].estimates.values()
    assert abs(exact.price - grid.price) <= exact.error + grid.error < 1e-3


def test_a_long_sweep_is_not_taken_for_lognormal_arrays():
    strikes = ", ".join(map(str, range(60, 160)))
    valuations = dslprice.price(f"put K=[{strikes}] on CEV(S=100, r=5%, sigma=3, beta=.5) T=1", "closed-form")
    assert valuations[40].price == pytest.approx(float(truth("put", 100, 0.05, 0, 3, 0.5, 1)), abs=1e-10)


def test_no_volatility_leaves_the_forward():
    assert formula("call", 100, 0.05, 0, 0, 0.5, 1).price == pytest.approx(100 - 100 * math.exp(-0.05), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("digital call K=100 on CEV(S=100, r=0, sigma=1e-12, beta=.5) T=1", "loses its digits"),
        ("american put K=100 on CEV(S=100, r=5%, sigma=2, beta=.5) T=1", "Europeans and digitals only"),
        ("put K=100 on CEV(S=100, r=5%, sigma=2, beta=.5, dividends=[6m: 1]) T=1", "cash dividends"),
    ],
)
def test_it_declines(text, reason):
    assert reason in valued(text).declined["closed-form"]
