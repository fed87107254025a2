import math

import numpy as np
import pytest

from tests.engines.montecarlo.simulated import GBM, HESTON, assert_holds, by, mc, own, refusal

EULER = 'scheme="euler", paths=40000'
# The variance is often at 0, and Euler's bias is large and slow to shrink.
CALL = "call K=100 on Heston(S=100, r=0, v0=.04, kappa=.5, theta=.04, xi=1, rho=-.9) T=10"


def by_full_truncation(steps, paths=200_000):
    """That call's price and its standard error."""
    random, h = np.random.default_rng(1), 10 / steps
    log_return, variance = np.zeros(paths), np.full(paths, 0.04)
    for _ in range(steps):
        shared, alone = random.standard_normal((2, paths))
        positive = np.maximum(variance, 0)
        log_return += np.sqrt(positive * h) * (-0.9 * shared + math.sqrt(0.19) * alone) - positive * h / 2
        variance += 0.5 * (0.04 - positive) * h + np.sqrt(positive * h) * shared
    payoffs = 100 * np.maximum(np.exp(log_return) - 1, 0)
    return payoffs.mean(), payoffs.std() / math.sqrt(paths)


def test_the_price_is_that_of_full_truncation_and_its_bound_holds_the_bias():
    found, truth = mc(CALL, f"{EULER}, steps=20"), by("fourier", CALL).price
    expected, noise = by_full_truncation(20)
    assert abs(found.price - expected) < 3 * math.hypot(noise, found.details["standard_error"])
    assert found.price > truth + 3
    assert_holds(found, truth, 2 * (found.price - truth))


def test_the_bound_holds_on_a_barrier_with_the_usual_steps():
    trade = f"up-and-out call K=100 B=130 on {HESTON} T=1"
    assert_holds(mc(trade, EULER), by("adi", trade).price, 0.6)


def test_cash_flows_are_eulers_and_greeks_are_not():
    trade = f"put K=100 on {HESTON} T=1"
    euler, qe = (mc(trade, f'scheme="{s}", paths=4000, steps=4', greeks=True, cashflows=True) for s in ("euler", "qe"))
    assert sum(flow.present_value for flow in euler.cashflows) == pytest.approx(euler.price)
    assert euler.price != qe.price
    assert euler.greeks == qe.greeks


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"call K=100 on {GBM} T=1", "GBM does not have"),
        (f"american put K=100 on {HESTON} T=1", "negative"),
        (own("pays call(S) at 6m", HESTON), "negative"),
    ],
)
def test_what_eulers_step_cannot_do_is_declined(text, words):
    assert words in refusal(text, EULER)
