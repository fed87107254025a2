import math
import random
import subprocess
import sys

import attrs
import numpy as np
import pytest
from scipy.stats import ncx2

import dslprice
from dslprice.plugin import Declined, HasCharacteristic, Model, Request, shapes
from dslprice_engines.transforms.fourier.lewis import estimate

LEWIS = "Heston(S=100, r=0.01, D=0.02, v0=0.04, kappa=4, theta=0.25, xi=1, rho=-0.5) T=1"
EXACTLY = Request(1e-12)


def priced(text, engine="fourier", **options):
    return dslprice.price(text, engine, **options)[0].estimates[engine]


@pytest.mark.parametrize(
    ("text", "true", "doubt"),
    [
        (f"call K=80 on {LEWIS}", 26.7747587439989, 1e-13),  # Lewis 2019
        (f"call K=120 on {LEWIS}", 9.02491348345784, 1e-14),
        (
            "call K=100 on Heston(S=100, r=0, v0=.04, kappa=.5, theta=.04, xi=1, rho=-.9) T=10",
            13.08467014,
            1e-8,
        ),  # Andersen 2008
        ("call K=200 on Heston(S=100, r=0, v0=.007, kappa=.8, theta=.007, xi=.1, rho=-.2) T=1d", 0.0, 0.0),
        (
            "call K=100 on Heston(S=100, r=.05, v0=.04, kappa=1.5, theta=.04, xi=0, rho=-.7) T=1",
            10.4505835721856,
            1e-13,
        ),
    ],
)
def test_published_and_limiting_prices_are_met_to_rounding(text, true, doubt):
    found = priced(text)
    assert abs(found.price - true) <= found.error + doubt
    assert found.error < 1e-12


@pytest.mark.parametrize("seed", range(40))
def test_under_gbm_prices_and_greeks_are_the_formulas(seed):
    dice = random.Random(seed)
    spot, expiry, sigma = 10 ** dice.uniform(-2, 5), 10 ** dice.uniform(-2.6, 1.5), 10 ** dice.uniform(-2, 0.2)
    strike = spot * math.exp(dice.gauss(0, 2) * sigma * math.sqrt(expiry))
    volatility = f"[{expiry / 2}: {sigma}, {expiry * 2}: {sigma * 1.2}]" if seed % 2 else sigma
    market = f"GBM(S={spot}, r=[{expiry / 3}: 0.02, {expiry}: {dice.uniform(-0.03, 0.2)}], D=0.03, sigma={volatility})"
    text = f"{dice.choice(['', 'digital'])} {dice.choice(['call', 'put'])} K={strike} on {market} T={expiry}"
    found, true = priced(text, greeks=True), priced(text, "closed-form", greeks=True)
    assert abs(found.price - true.price) <= found.error + true.error
    for name, value in true.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] + true.greek_errors[name], name


@pytest.mark.parametrize(("v0", "expiry"), [(0.04, 1.0), (0.0, 1.0), (0.04, 1 / 365), (0.04, 30.0)])
@pytest.mark.parametrize("strike", [99.0, 100.5, 130.0])
def test_a_characteristic_function_that_decays_only_as_a_small_power_is_inverted(v0, expiry, strike):
    """With rho = 1 and kappa = xi/2, log(S_T/F) = (v_T − v0 − kappa·theta·T)/xi, and v_T is a noncentral χ²."""
    kappa, theta, xi = 0.5, 0.04, 1.0
    scale = xi**2 * -math.expm1(-kappa * expiry) / (4 * kappa)
    variance = ncx2(4 * kappa * theta / xi**2, v0 * math.exp(-kappa * expiry) / scale, scale=scale)
    true = variance.sf(xi * math.log(strike / 100) + v0 + kappa * theta * expiry)
    found = priced(
        f"digital call K={strike} on Heston(S=100, r=0, v0={v0}, kappa=.5, theta=.04, xi=1, rho=1) T={expiry}"
    )
    assert abs(found.price - true) <= found.error + 1e-14
    assert found.error < 1e-8


@pytest.mark.parametrize("strike", [1e-200, 1e-6, 1e9, 1e200])
def test_a_far_strike_keeps_its_error_small_beside_the_lesser_of_spot_and_strike(strike):
    found = priced(f"{'call' if strike > 100 else 'put'} K={strike} on {LEWIS}")
    assert 0 <= found.price <= found.error < 1e-10 * min(strike, 100)


def test_heston_greeks_are_the_slopes_of_the_price():
    def price(spot=100.0, r=0.01, vol=0.2, expiry=1.0):
        model = f"Heston(S={spot}, r={r}, D=0.02, v0={vol**2}, kappa=4, theta=0.25, xi=1, rho=-0.5)"
        return priced(f"put K=95 on {model} T={expiry}").price

    h = 1e-4
    slopes = {
        "delta": (price(spot=100 + h) - price(spot=100 - h)) / (2 * h),
        "gamma": (price(spot=100.02) - 2 * price() + price(spot=99.98)) / 4e-4,
        "vega": (price(vol=0.2 + h) - price(vol=0.2 - h)) / (2 * h),
        "theta": (price(expiry=1 - h) - price(expiry=1 + h)) / (2 * h),
        "rho": (price(r=0.01 + h) - price(r=0.01 - h)) / (2 * h),
    }
    assert priced(f"put K=95 on {LEWIS}", greeks=True).greeks == pytest.approx(slopes, rel=1e-6)


@attrs.frozen
class Jumps(Model, HasCharacteristic):
    """Pure normal jumps, one a year. With none the spot ends at one known value, so that φ never decays."""

    name = "Jumps"
    drift = 1 - math.exp(0.02)

    def characteristic(self, u, expiry):
        return np.exp(expiry * (np.exp(-0.02 * u * u) - 1 + 1j * u * self.drift))


def test_another_model_is_priced_even_with_an_atom():
    from dslprice.plugin import black

    terms = (
        black(1, 100 * math.exp(Jumps.drift + 0.02 * n), 95.0, 0.2 * n**0.5) / math.factorial(n) for n in range(30)
    )
    found = estimate(shapes.European(1, 95.0, 1.0), Jumps(100.0, 0.0, 0.0), EXACTLY)
    assert abs(found.price - sum(terms) / math.e) <= found.error < 1e-11


def test_a_digital_struck_on_an_atom_is_declined():
    with pytest.raises(Declined, match="does not decay"):
        estimate(shapes.Digital(1, 100 * math.exp(Jumps.drift), 1.0, 1.0), Jumps(100.0, 0.0, 0.0), EXACTLY)


def test_every_step_of_the_convergence_table_has_a_bound_that_holds():
    found = priced(f"call K=100 on {LEWIS}", convergence=True)
    assert len(found.convergence) > 2
    assert all(abs(step.price - found.price) <= step.error for step in found.convergence)


def test_it_needs_neither_scipy_nor_numba():
    script = f"import sys, dslprice; assert dslprice.price('call K=90 on {LEWIS}')[0].engine == 'fourier'"
    subprocess.run([sys.executable, "-c", f"{script}; assert not {{'scipy', 'numba'}} & set(sys.modules)"], check=True)
