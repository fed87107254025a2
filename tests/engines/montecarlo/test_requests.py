"""Settings, seeds, threads, Greeks, convergence, and plugins' models."""

import math
import subprocess
import sys
import tracemalloc

import attrs
import numpy as np
import pytest

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, Declined, HasReturns, Model, Request, black
from dslprice_engines.montecarlo.engine import MonteCarlo
from dslprice_engines.montecarlo.vm import interpreter
from tests.engines.montecarlo.simulated import GBM, HESTON, assert_holds, by, mc, own, refusal

CALL = f"call K=100 on {GBM} T=1"


def noise(trade, settings):
    return mc(trade, f"paths=40000, {settings}").details["standard_error"]


def test_plain_sampling_has_the_textbook_standard_error():
    estimate = mc(
        "digital call K=100 on GBM(S=100, r=0, sigma=20%) T=1", "paths=40000, antithetic=false, control=false"
    )
    chance = estimate.price
    assert chance * 40000 == pytest.approx(round(chance * 40000))
    assert estimate.details["standard_error"] == pytest.approx(math.sqrt(chance * (1 - chance) / 39999))


def test_each_variance_reduction_helps():
    plain, mirrored = noise(CALL, "antithetic=false, control=false"), noise(CALL, "control=false")
    assert noise(CALL, "control=true") < 0.3 * mirrored < 0.27 * plain


@pytest.mark.parametrize("words", ["asian call K=100", "floating asian put", "asian put K=100 average=97 past=3"])
def test_the_geometric_average_removes_nearly_all_of_an_asians_noise(words):
    trade = f"{words} fixings=12 on {GBM} T=1"
    assert noise(trade, "control=true") < noise(trade, "control=false") / 50
    assert_holds(mc(trade), by("vecer", trade).price, 0.03)


@pytest.mark.parametrize("paths", [4, 1000, 12346])
def test_it_runs_the_paths_and_steps_that_are_set(paths):
    details = mc(f"call K=100 on {HESTON} T=1", f"paths={paths}, steps=50", tol=100).details
    assert (details["paths"], details["steps"]) == (paths, 50)


def test_it_stops_at_the_tolerance():
    loose, tight = (mc(CALL, "", tol=tol) for tol in (0.2, 0.02))
    assert tight.error <= 0.02 < loose.error <= 0.2
    assert loose.details["paths"] < tight.details["paths"] < 2_000_000


def test_convergence_rows_double_and_end_at_the_price():
    estimate = mc(CALL, "paths=65536", convergence=True)
    assert [row.fineness for row in estimate.convergence] == [4096, 8192, 16384, 32768, 65536]
    assert estimate.convergence[-1].price == estimate.price == mc(CALL, "paths=65536").price


def test_the_seed_settles_the_digits():
    assert mc(CALL, seed=1).price == mc(CALL, seed=1).price != mc(CALL, seed=2).price


@pytest.mark.parametrize("text", [f"asian call K=100 on {HESTON} T=1", f"bermudan put K=100 dates=30 on {GBM} T=1"])
def test_the_digits_do_not_depend_on_the_threads(text):
    (trade,) = dslprice.parse(text)
    one, three = (MonteCarlo().price(trade.contract, trade.model, Request(0, {"paths": 50000}, jobs=n)) for n in (1, 3))
    assert one == three


def test_memory_does_not_grow_with_the_paths():
    mc(CALL)
    tracemalloc.start()
    try:
        mc(CALL, "paths=10000000")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_new_contract_compiles_nothing():
    mc(own("pays N(log(S / 100)) * maximum^1.5 at 3 dates; costs abs(S - 100) per year", HESTON), "paths=1000")
    assert len(interpreter.execute.signatures) == 1


def test_absurd_sizes_are_refused_before_any_work():
    assert "too many" in refusal(CALL, "paths=100000000, steps=10000")
    assert "at least" in refusal(
        "call K=1 on Heston(S=1, r=0, v0=.04, kappa=3, theta=.04, xi=1, rho=.5) T=5", "steps=2"
    )


def test_defining_the_engine_loads_no_numerics():
    code = "import sys, dslprice_engines.montecarlo; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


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


@attrs.frozen
class Ruin(Model, HasReturns):
    """Black–Scholes at 20% until a jump to nothing. A call is then worth its formula at the rate r + hazard."""

    name = "Ruin"
    parameters = (SPOT, RATE, YIELD)
    hazard: float = 0.03
    sigma: float = 0.2

    def log_returns(self, start, end, count, random):
        span = end - start
        drift = (self.r - self.D + self.hazard - self.sigma**2 / 2) * span
        returns = drift + self.sigma * math.sqrt(span) * random.standard_normal(count)
        return np.where(random.random(count) < math.exp(-self.hazard * span), returns, -np.inf)


def contract_of(words):
    return dslprice.parse(f"{words} on {GBM} T=1")[0].contract


@pytest.mark.parametrize(
    "words", ["call K=100", "down-and-out call K=100 B=1 monitoring=4", "bermudan call K=100 dates=4"]
)
def test_a_plugins_model_is_priced_from_its_own_returns(words):
    truth = math.exp(-0.05) * black(1, 100 * math.exp(0.05), 100.0, 0.2)
    one, two = (
        MonteCarlo().price(contract_of(words), Ruin(100.0, 0.02, 0.0), Request(0, {"paths": 100000}, jobs=jobs))
        for jobs in (1, 2)
    )
    assert one == two
    assert abs(one.price - truth) <= one.error < 0.15


@pytest.mark.parametrize(
    ("words", "reason"),
    [("down-and-out call K=100 B=90", "barrier"), ("lookback call K=100", "extremes"), ("shout call K=100", "call(K)")],
)
def test_what_returns_alone_cannot_show_is_declined(words, reason):
    assert reason in MonteCarlo().decline(contract_of(words), Ruin(100.0, 0.02, 0.0), Request(0))


def test_a_plugins_heavy_tail_is_declined():
    with pytest.raises(Declined, match="too heavy"):
        MonteCarlo().price(contract_of("call K=100"), Ruin(100.0, 0.02, 0.0, sigma=6.0), Request(0))
