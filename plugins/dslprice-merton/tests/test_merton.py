import math

import pytest

import dslprice
from dslprice.testing import KnownPrice, check_engine

MODEL = "Merton(S=100, r=5%, D=1%, sigma=20%, intensity=1, jump_mean=-0.1, jump_vol=0.25)"
NO_JUMPS = "Merton(S=100, r=5%, sigma=20%, intensity=0, jump_mean=-0.1, jump_vol=0.25)"
RUIN = "Merton(S=100, r=2%, sigma=20%, intensity=3%, jump_mean=-50, jump_vol=0)"
BLACK_SCHOLES = 10.4505835721856
KNOWN = [
    KnownPrice(f"call K=100 on {NO_JUMPS} T=1", BLACK_SCHOLES, 1e-12, "Black–Scholes"),
    KnownPrice(f"call K=100 on {RUIN} T=1", BLACK_SCHOLES, 1e-12, "a jump to ruin adds its intensity to the rate"),
    KnownPrice(f"call K=100 on {MODEL} T=1", 14.0864938397308, 1e-12, "30-digit Fourier integral"),
    KnownPrice(f"digital put K=80 on {MODEL} T=1", 0.219036452020005, 1e-14, "30-digit Fourier integral"),
]


def price(text, engines=None, **options):
    return dslprice.price(text, engines, **options)[0]


@pytest.mark.parametrize("engine", ["merton-series", "fourier", "mc"])
def test_the_series_and_the_built_in_engines_give_the_known_prices(engine):
    known = [price for price in KNOWN if engine != "mc" or RUIN not in price.contract]  # mc may decline so wide a jump.
    assert len(check_engine(engine, known, tolerances=[2e-3]).priced) == len(known)


@pytest.mark.parametrize(
    "text",
    [
        f"put K=110 on {MODEL} T=2",
        "call K=101 on Merton(S=100, r=-1%, sigma=5%, intensity=200, jump_mean=0.002, jump_vol=0.01) T=5",
        "digital call K=105 on Merton(S=100, r=0, sigma=30%, intensity=3, jump_mean=0.2, jump_vol=0) T=1w",
    ],
)
def test_the_series_fourier_and_monte_carlo_agree(text):
    valuation = price(text, "all", tol=0.1)
    assert (set(valuation.estimates), valuation.verdict) == ({"merton-series", "fourier", "mc"}, "agree")
    assert "repeat the method of fourier" in valuation.declined["quad"]
    assert price(text, "merton-series, quad", tol=0.1).verdict == "agree"


def test_the_series_and_fourier_agree_on_the_greeks():
    valuation = price(f"call K=100 on {MODEL} T=1", "merton-series, fourier", greeks=True)
    series, fourier = valuation.estimates.values()
    assert valuation.verdict == "agree"
    assert series.greeks == pytest.approx(fourier.greeks, rel=1e-6)


def test_auto_takes_fourier():
    assert price(f"call K=100 on {MODEL} T=1").engine == "fourier"


def test_the_series_prices_pure_jumps_of_one_size():
    # The digital pays if the spot has not jumped.
    text = "digital call K=100 on Merton(S=100, r=0, sigma=0, intensity=0.5, jump_mean=-1, jump_vol=0) T=1"
    assert price(text, "merton-series").price == pytest.approx(math.exp(-0.5), abs=1e-14)


def test_monte_carlo_prices_a_path_under_jumps():
    # With one fixing, at expiry, the average is the spot.
    asian = price(f"asian call K=100 fixings=[6m: 0, 1y: 1] on {MODEL} T=1", "mc", tol=0.1)
    assert abs(asian.price - KNOWN[2].value) <= asian.error


def test_a_parameter_out_of_range_is_a_located_error():
    with pytest.raises(dslprice.InputError, match=r"intensity .* cannot be negative"):
        dslprice.parse(f"call K=100 on {MODEL.replace('intensity=1', 'intensity=-1')} T=1")


@pytest.mark.parametrize("model", [MODEL, "GBM(S=100, r=5%, sigma=20%)"])
def test_a_limited_call_is_a_call_spread(model):
    limited = price(f"limited call K=100 limit=20 on {model} T=1", tol=0.05)
    low, high = dslprice.price(f"call K=[100, 120] on {model} T=1")
    assert abs(limited.price - (low.price - high.price)) <= limited.error


def test_an_american_limited_call_is_exercised_when_it_reaches_its_limit():
    market = "on GBM(S=100, r=5%, sigma=20%) T=1"
    limited = price(f"american limited call K=100 limit=20 {market}")
    assert abs(limited.price - price(f"up-and-out call K=100 B=120 rebate=20 {market}").price) <= limited.error


def test_the_limit_applies_to_a_digitals_cash():
    market = "on GBM(S=100, r=5%, sigma=20%) T=1"
    limited = price(f"limited digital call K=100 cash=10 limit=4 {market}")
    assert abs(limited.price - price(f"digital call K=100 cash=4 {market}").price) <= limited.error


def test_quad_prices_an_american_put():
    """The value is a published one, for d'Halluin, Forsyth and Vetzal's example."""
    market = "Merton(S=100, r=5%, sigma=15%, intensity=.1, jump_mean=-.9, jump_vol=.45)"
    (valuation,) = dslprice.price(f"american put K=100 on {market} T=.25")
    assert valuation.engine == "quad"
    assert abs(valuation.price - 3.24125) <= valuation.error <= 1e-3


def test_quad_declines_a_continuous_barrier_which_jumps_can_cross():
    market = "Merton(S=100, r=5%, sigma=15%, intensity=.1, jump_mean=-.9, jump_vol=.45)"
    (valuation,) = dslprice.price(f"down-and-out call K=100 B=90 on {market} T=1", "quad")
    assert "under lognormal models only" in valuation.declined["quad"]


def test_quad_keeps_its_digits_on_a_call_under_large_upward_jumps():
    market = "Merton(S=100, r=2%, sigma=5%, intensity=12, jump_mean=0.5, jump_vol=0)"
    found, true = (price(f"call K=97 on {market} T=2", engine) for engine in ("quad", "merton-series"))
    assert abs(found.price - true.price) <= found.error <= 1e-6
