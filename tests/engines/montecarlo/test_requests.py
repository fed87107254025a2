"""Settings, seeds, threads and convergence."""

import math
import subprocess
import sys
import tracemalloc

import pytest

import dslprice
from dslprice.plugin import Request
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
