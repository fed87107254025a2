"""The five approximations against their published formulas, `vecer` and their limits."""

import math
import subprocess
import sys

import pytest

import dslprice
from dslprice.plugin import Request, black
from dslprice_engines.analytic.asian_approximations.engines import Levy

ALL = ["kemna-vorst", "turnbull-wakeman", "levy", "curran", "zhang"]


def estimate(text, engine, **options):
    return dslprice.price(text, engines=engine, **options)[0].estimates[engine]


# Each formula of Polhorský (2013), with its misprints mended, evaluated apart from this code.
@pytest.mark.parametrize(
    ("engine", "words", "expiry", "true"),
    [
        ("turnbull-wakeman", "call K=100", 0.5, 3.86075903),
        ("levy", "call K=110", 0.5, 0.689485101),
        ("zhang", "call K=110", 0.5, 0.607730144),
        ("zhang", "call K=100", 0.05, 1.09269943),
        ("kemna-vorst", "call K=100", 0.5, 3.75255643),
        ("curran", "put K=100 fixings=18", 0.5, 2.72619086),
        ("curran", "put K=110 fixings=18", 0.5, 9.25465001),
    ],
)
def test_each_equals_its_formula(engine, words, expiry, true):
    found = estimate(f"asian {words} on GBM(S=100, r=5%, sigma=20%) T={expiry}", engine)
    assert (found.kind, found.error) == ("approximation", None)
    assert found.price == pytest.approx(true, abs=2e-8)


@pytest.mark.parametrize(("v", "start", "end"), [(0.09, 0.25, 1), (2.25, 3, 30)])
def test_turnbull_wakeman_from_a_later_start_has_the_closed_form_moments(v, start, end):
    b, span = 0.03, end - start  # Polhorský's (44) and (45).
    first = (math.exp(b * end) - math.exp(b * start)) / (b * span)
    second = 2 * math.exp((2 * b + v) * end) / ((b + v) * (2 * b + v) * span**2)
    second += 2 * math.exp((2 * b + v) * start) / (b * span**2) * (1 / (2 * b + v) - math.exp(b * span) / (b + v))
    true = math.exp(-0.05 * end) * black(1, 100 * first, 104.0, math.sqrt(math.log(second / first**2)))
    text = f"asian call K=104 start={start} on GBM(S=100, r=5%, D=2%, sigma={math.sqrt(v)}) T={end}"
    assert estimate(text, "turnbull-wakeman").price == pytest.approx(true, abs=1e-10)


@pytest.mark.parametrize("engine", ALL)
def test_a_continuous_average_is_the_limit_of_fixings(engine):
    market = "GBM(S=100, r=5%, D=1%, sigma=40%) T=2"
    middles = [0.5 + 1.5 * (k + 0.5) / 400 for k in range(400)]
    fixings = estimate(f"asian put K=95 fixings={middles} on {market}", engine).price
    assert estimate(f"asian put K=95 start=.5 on {market}", engine).price == pytest.approx(fixings, abs=2e-5)


@pytest.mark.parametrize("engine", ALL)
def test_a_part_way_average_comes_off_the_strike(engine):
    market = "GBM(S=100, r=5%, sigma=30%) T=.25"
    part_way = estimate(f"asian call K=106 average=110 elapsed=.75 on {market}", engine).price
    assert part_way == pytest.approx(estimate(f"asian call K=94 on {market}", engine).price / 4)


@pytest.mark.parametrize("engine", ALL)
def test_a_decided_average_is_priced_exactly(engine):
    rest = "K=50 average=120 elapsed=.75 on GBM(S=100, r=5%, sigma=20%) T=.25"
    assert estimate(f"asian call {rest}", engine).price == pytest.approx(64.3475110319924, abs=1e-10)
    assert estimate(f"asian put {rest}", engine).price == 0


@pytest.mark.parametrize("engine", ALL)
@pytest.mark.parametrize("carry", [0, -0.04, -0.02])
def test_nothing_happens_at_the_carries_where_the_closed_forms_divide_by_zero(engine, carry):
    at, beside = (
        estimate(f"asian call K=99 on GBM(S=100, r=0, D={D}, sigma=20%) T=1", engine) for D in (-carry, 1e-9 - carry)
    )
    assert at.price == pytest.approx(beside.price, abs=1e-7)


@pytest.mark.parametrize("engine", ALL)
@pytest.mark.parametrize("sigma", [0, 1e-9])
def test_with_no_volatility_the_payoff_is_known(engine, sigma):
    found = estimate(f"asian call K=90 on GBM(S=100, r=4%, D=4%, sigma={sigma}) T=1", engine, greeks=True)
    assert found.price == pytest.approx(10 * math.exp(-0.04))
    assert found.greeks["delta"] == pytest.approx(math.exp(-0.04))


@pytest.mark.parametrize("engine", ALL)
@pytest.mark.parametrize("kind", ["running", "later", "fixings"])
def test_greeks_are_the_formulas_derivatives(engine, kind):
    def at(spot=100.0, sigma=0.3, r=0.05, time=0.0, greeks=False):
        words = {
            "running": f"average={(45 + spot * time) / (0.5 + time)} elapsed={0.5 + time}",
            "later": f"start={0.3 - time}",
            "fixings": f"fixings=[{0.3 - time}: 1, {0.7 - time}: 2] average=90 past=1",
        }[kind]
        found = estimate(
            f"asian put K=99 {words} on GBM(S={spot}, r={r}, D=1%, sigma={sigma}) T={1 - time}", engine, greeks=greeks
        )
        return found.greeks if greeks else found.price

    bumped = {
        "delta": (at(spot=100.01) - at(spot=99.99)) / 0.02,
        "gamma": (at(spot=100.01) - 2 * at() + at(spot=99.99)) / 1e-4,
        "vega": (at(sigma=0.3001) - at(sigma=0.2999)) / 2e-4,
        "theta": (at(time=1e-4) - at(time=-1e-4)) / 2e-4,
        "rho": (at(r=0.0501) - at(r=0.0499)) / 2e-4,
    }
    assert at(greeks=True) == pytest.approx(bumped, rel=1e-5)


@pytest.mark.parametrize("expiry", [0.05, 0.5, 2])
def test_curran_is_the_closest_and_never_above_the_true_price(expiry):
    text = f"asian call K=100 on GBM(S=100, r=5%, sigma=20%) T={expiry}"
    true = estimate(text, "vecer", tol=1e-7).price
    gaps = {engine: estimate(text, engine).price - true for engine in ALL}
    assert gaps["curran"] < 0
    assert min(gaps, key=lambda engine: abs(gaps[engine])) == "curran"


def test_curran_stays_sound_where_its_exercise_level_would_be_negative():
    text = "asian call K=2000 on GBM(S=100, r=0, sigma=100%) T=10"
    true = estimate(text, "vecer").price
    assert 0.8 * true < estimate(text, "curran").price < true


def test_kemna_vorst_is_exact_for_a_geometric_average():
    found = estimate("geometric asian put K=41.6 on GBM(S=48, r=.075, D=.0135, sigma=.28) T=.5", "kemna-vorst")
    assert found.price == pytest.approx(0.198817319824073, abs=1e-9)  # QuantLib 1.44.


def test_a_floating_strike_is_declined():
    trade = dslprice.parse("floating asian call on GBM(S=100, r=5%, sigma=20%) T=1")[0]
    assert Levy().decline(trade.contract, trade.model, Request(1e-4)).endswith("use vecer")


def test_they_import_neither_numba_nor_scipy():
    script = (
        "import sys, dslprice\n"
        f"dslprice.price('asian call K=1 on GBM(S=1, r=0, sigma=.2) T=1', engines='{','.join(ALL)}', greeks=True)\n"
        "print(sorted({'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
