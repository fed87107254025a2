"""Greeks by bumping, against other engines."""

import math

import pytest

from tests.engines.montecarlo.simulated import GBM, HESTON, by, mc

CALL = f"call K=100 on {GBM} T=1"


@pytest.mark.parametrize(
    ("trade", "engine"),
    [
        (CALL, "closed-form"),
        (f"digital put K=100 cash=50 on {GBM} T=1", "closed-form"),
        (f"down-and-out call K=100 B=99.5 rebate=2 on {GBM} T=1", "closed-form"),
        (f"geometric asian call K=100 average=110 elapsed=0.5 on {GBM} T=1", "closed-form"),
        ("put K=100 on GBM(S=100, r=[.5: 3%, 1: 5%], sigma=[.5: 20%, 1: 30%], dividends=[.3: 2]) T=1", "fd"),
        (f"call K=100 on {HESTON} T=1", "fourier"),
        (f"bermudan put K=100 dates=6 on {GBM} T=1", "fd"),
    ],
)
def test_greeks_lie_within_their_errors(trade, engine):
    estimate, truth = mc(trade, "paths=30000", greeks=True), by(engine, trade, greeks=True)
    scales = {"delta": 1, "gamma": 0.2, "vega": 40, "theta": 10, "rho": 50}
    for name, scale in scales.items():
        error = estimate.greek_errors[name]
        assert abs(estimate.greeks[name] - truth.greeks[name]) <= error < 0.25 * max(scale, abs(truth.greeks[name])), (
            name
        )


def test_greeks_at_zero_volatility_are_those_of_the_forward():
    greeks = mc("call K=100 on GBM(S=100, r=5%, sigma=0) T=1", greeks=True).greeks
    strike = 100 * math.exp(-0.05)
    assert greeks == pytest.approx(
        {"delta": 1, "gamma": 0, "vega": 0, "theta": -0.05 * strike, "rho": strike}, abs=1e-4
    )
