"""What `closed-form` prices and what it declines. Reference rows are from QuantLib 1.44 unless they are limits."""

import math
import subprocess
import sys

import pytest

from tests.engines.analytic.closed_form.asking import ask, price

MARKET = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
CURVES = "on GBM(S=100, r=[0.4: 2%, 1: 5%], D=[0.7: 1%, 2: 3%], sigma=[0.5: 20%, 1: 25%]) T=1"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("digital put K=106 cash=106 on GBM(S=100, r=0.052, D=0.0035, sigma=0.47) T=1", 60.4720617375152),
        ("call K=48.9 on GBM(S=48, r=[1: 0.051, 2: 0.063], D=0.0385, sigma=[1: 0.2, 2: 0.23]) T=2", 6.34607283369555),
        ("down-and-in put K=6250 B=6050 rebate=30 on GBM(S=6721.8, r=0.009, sigma=0.05) T=1", 33.8850859909941),
        ("up-and-out call K=3690 B=5959 rebate=84 on GBM(S=4200, r=0.077, D=0.0225, sigma=0.26) T=1", 403.132911366622),
        ("double-knock-out put K=119 lower=60 upper=160 on GBM(S=100, r=.077, D=.0505, sigma=.43) T=3", 1.3019345992),
        ("geometric asian call K=54.1 on GBM(S=48, r=0.03, D=0.0205, sigma=0.47) T=2", 4.25697234680805),
        ("lookback put K=4440 extreme=3906 on GBM(S=4200, r=0.071, D=0.0375, sigma=0.24) T=0.25", 668.210089258547),
        ("floating lookback put on GBM(S=48, r=0.065, D=0.0145, sigma=0.21) T=0.25", 3.82401616347349),
        ("up-and-out put K=105 B=107 rebate=4 on GBM(S=100, r=0.03, D=0.01, sigma=1e-07) T=1", 2.89179764767655),
        ("american put K=40 on GBM(S=36, r=-0.012, sigma=0.2) T=1", 5.79507569603959),
        ("american put K=100 on GBM(S=80, r=0.05, D=0.02, sigma=0.0005) T=0.5", 20),
        ("american put K=100 on GBM(S=93, r=0.05, D=0.02, sigma=0.2) T=0", 7),
        ("down-and-out call K=1.9 B=0.5 rebate=0.25 on GBM(S=0.1, r=0.01, sigma=0.25) T=0.5", 0.25),
    ],
)
def test_reference_prices(text, value):
    estimate = ask(text)
    assert estimate.kind == "exact"
    assert estimate.price == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"american put K=100 {MARKET}", "no formula for American"),
        (f"shout call K=100 {MARKET}", "no formula"),
        (f"asian call K=100 {MARKET}", "arithmetic Asians"),
        (f"down-and-out call K=100 B=90 monitoring=12 {MARKET}", "no formula"),
        (f"american down-and-out call K=100 B=90 growth=5% {MARKET}", "no formula"),
        (f"down-and-out call K=100 B=90 {CURVES}", "quoted by maturity"),
        (f"lookback call K=100 {CURVES}", "quoted by maturity"),
        ("call K=100 on GBM(S=100, r=5%, sigma=25%, dividends=[6m: 2]) T=1", "cash dividends"),
        ("american call K=100 on GBM(S=100, r=[6m: 5%, 1: 1%], sigma=25%) T=1", "no formula for American"),
        ("american put K=100 on GBM(S=80, r=-0.5%, D=-5%, sigma=20%) T=5", "no formula for American"),
    ],
)
def test_what_has_no_exact_formula_is_declined(text, reason):
    assert reason in ask(text)


def test_curves_that_are_flat_up_to_expiry_are_constants():
    quoted = "on GBM(S=100, r=[1: 5%, 2: 9%], D=2%, sigma=[3: 25%, 4: 40%], dividends=[2: 5]) T=1"
    assert price(f"up-and-in put K=100 B=110 {quoted}") == price(f"up-and-in put K=100 B=110 {MARKET}")


@pytest.mark.parametrize("words", ["american call", "bermudan call dates=4"])
def test_a_call_with_no_yield_is_european_and_never_stopped(words):
    market = "K=90 on GBM(S=100, r=[6m: 3%, 1: 5%], sigma=25%) T=1"
    estimate = ask(f"{words} {market}", boundary=True)
    assert estimate.price == price(f"call {market}")
    assert {point.stop for point in estimate.boundary} == {()}


def test_an_american_that_stops_today_leaves_its_boundary_to_other_engines():
    text = f"american put K=300 {MARKET}"
    assert ask(text, greeks=True).greeks == {"delta": -1, "gamma": 0, "vega": 0, "theta": 0, "rho": 0}
    assert "no formula" in ask(text, boundary=True)


@pytest.mark.parametrize("words", ["call K=105", "digital put K=105", "geometric asian put K=105 fixings=5"])
def test_greeks_under_curves_move_every_quote(words):
    def at(r=0.0, sigma=0.0, spot=0.0):
        rates, volatilities = f"[0.4: 2%+{r}, 1: 5%+{r}]", f"[0.5: 20%+{sigma}, 1: 25%+{sigma}]"
        return price(f"{words} on GBM(S=100+{spot}, r={rates}, D=[0.7: 1%, 2: 3%], sigma={volatilities}) T=1")

    greeks, h = ask(f"{words} {CURVES}", greeks=True).greeks, 1e-4
    assert greeks["rho"] == pytest.approx((at(r=h) - at(r=-h)) / (2 * h), rel=1e-6)
    assert greeks["vega"] == pytest.approx((at(sigma=h) - at(sigma=-h)) / (2 * h), rel=1e-5)
    assert greeks["delta"] == pytest.approx((at(spot=h) - at(spot=-h)) / (2 * h), rel=1e-6)
    drift = (0.02 - 0.01) * 100 * greeks["delta"] + 0.5 * 0.2**2 * 100**2 * greeks["gamma"]
    assert greeks["theta"] == pytest.approx(0.02 * at() - drift, rel=1e-10)


def test_a_floating_lookback_at_r_equal_to_d_has_its_known_limit():
    deviation = 0.3 * math.sqrt(2)
    d = deviation / 2
    cdf, pdf = 0.5 * math.erfc(-d / math.sqrt(2)), math.exp(-d * d / 2) / math.sqrt(2 * math.pi)
    limit = 100 * math.exp(-0.08) * (2 * cdf - 1 + deviation * (d * cdf + pdf))
    assert price("floating lookback put on GBM(S=100, r=4%, D=4%, sigma=30%) T=2") == pytest.approx(limit, rel=1e-13)


@pytest.mark.parametrize(
    "words", ["lookback call K=100", "lookback put K=110 extreme=100", "floating lookback put extreme=100"]
)
def test_where_a_lookbacks_gamma_jumps_its_error_covers_both_sides(words):
    def at(spot):
        return ask(f"{words} S={spot} {MARKET}", greeks=True)

    on, sides = at(100), sorted(at(spot).greeks["gamma"] for spot in (100 - 1e-9, 100 + 1e-9))
    gamma, error = on.greeks["gamma"], on.greek_errors["gamma"]
    assert [gamma - error, gamma + error] == pytest.approx(sides, abs=1e-9)
    assert "gamma jumps" in on.notes[0]


def test_profiles_pass_through_the_price_and_stay_inside_the_barriers():
    words = "double-knock-out call K=100 lower=80 upper=130"
    profiles = ask(f"{words} {MARKET}", profiles=True).profiles
    assert [profile.t for profile in profiles] == [0, 0.5, 0.9]
    assert 80 < profiles[1].spots[0] < profiles[1].spots[-1] < 130
    spot, value = profiles[1].spots[40], profiles[1].values[40]
    assert value == pytest.approx(price(f"{words} on GBM(S={spot}, r=5%, D=2%, sigma=25%) T=0.5"), rel=1e-12)


def test_formulas_load_no_array_library():
    trades = [
        f"{words} K=100 {MARKET}" for words in ("call", "up-and-in put B=120", "lookback put", "geometric asian put")
    ]
    code = f"import dslprice, sys; dslprice.price({'; '.join(trades)!r}, greeks=True); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "scipy", "numba"} & set(loaded)
