"""Greeks, boundaries, profiles, convergence, settings and refusals."""

import math

import pytest

import dslprice
from dslprice.plugin import Request
from dslprice_engines.pde.two_factor.engine import ADI

MARKET = "Heston(S=100, r=0.05, D=0.02, v0=0.05, kappa=2, theta=0.04, xi=0.5, rho=-0.7) T=1"
STEADY = "Heston(S=100, r=0.05, D=0.02, v0=0.04, kappa=0, theta=0.04, xi=0, rho=0) T=1"
GBM = "GBM(S=100, r=0.05, D=0.02, sigma=0.2) T=1"


def priced(text, engine="adi", **options):
    return dslprice.price(text, engine, **options)[0].estimates[engine.partition("(")[0]]


def assert_greeks_agree(found, true):
    for name, value in true.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] + true.greek_errors[name], name


@pytest.mark.parametrize("option", ["call K=100", "digital put K=100 cash=10"])
def test_greeks_agree_with_fourier_on_the_strike(option):
    found, true = (priced(f"{option} on {MARKET}", engine, greeks=True) for engine in ("adi", "fourier"))
    assert_greeks_agree(found, true)
    assert found.greeks == pytest.approx(true.greeks, rel=2e-3)


@pytest.mark.parametrize(
    "contract",
    [
        "american put K=100",
        "american put K=127",
        "american put K=140",
        "installment call K=100 L=4",
        "down-and-in call K=100 B=99",
    ],
)
def test_greeks_reduce_to_those_under_gbm(contract):
    assert_greeks_agree(
        priced(f"{contract} on {STEADY}", greeks=True), priced(f"{contract} on {GBM}", "fd", greeks=True)
    )


def test_a_holder_who_stops_at_once_gets_exactly_the_stop_amount():
    found = priced(f"american put K=160 on {MARKET}", greeks=True)
    assert found.price == 60
    assert found.greeks == pytest.approx({"delta": -1, "gamma": 0, "vega": 0, "theta": 0, "rho": 0}, abs=1e-8)


@pytest.mark.parametrize(
    "contract", ["american put K=100", "american call K=100", "american installment call K=100 L=5"]
)
def test_the_boundary_reduces_to_that_under_gbm(contract):
    found, true = priced(f"{contract} on {STEADY}", boundary=True), priced(f"{contract} on {GBM}", "fd", boundary=True)
    assert found.boundary[0].t == 0
    assert {len(point.stop) for point in found.boundary} == {len(true.boundary[0].stop)}
    edges, true_edges = ([x or 0 for pair in e.boundary[0].stop for x in pair] for e in (found, true))
    assert edges == pytest.approx(true_edges, rel=2e-3)


def test_the_boundary_parts_the_spots_at_which_the_holder_stops_from_the_rest():
    ((_, edge),) = priced(f"american put K=100 on {MARKET}", boundary=True).boundary[0].stop
    inside, outside = (priced(f"american put K=100 S={edge * share} on {MARKET}") for share in (0.99, 1.02))
    assert inside.price == pytest.approx(100 - 0.99 * edge, abs=1e-9)
    assert outside.price - outside.error > 100 - 1.02 * edge


def test_a_bermudan_has_a_boundary_on_its_dates_only():
    found, true = (
        priced(f"bermudan put K=100 dates=4 on {m}", e, boundary=True) for m, e in ((STEADY, "adi"), (GBM, "fd"))
    )
    assert [(point.t, len(point.stop)) for point in found.boundary] == [(0, 0), (0.25, 1), (0.5, 1), (0.75, 1)]
    assert found.boundary[1].stop[0] == pytest.approx(true.boundary[1].stop[0], rel=1e-3)


def test_profiles_run_from_the_price_to_the_payoff():
    (trade,) = dslprice.parse(f"american put K=100 on {MARKET}")
    found = ADI().price(trade.contract, trade.model, Request(2e-3, profiles=True))
    today, *_, last = found.profiles
    assert (today.t, last.t, today.spots[100]) == (0, 1, 100)
    assert today.values[100] == pytest.approx(found.price, abs=5e-3)
    assert last.values == pytest.approx([max(100 - spot, 0) for spot in last.spots], abs=1e-6)
    assert all(value > stop - 1e-3 for value, stop in zip(today.values, today.stop, strict=True))


def test_the_grids_converge_at_second_order():
    true = priced(f"call K=105 on {MARKET}", "fourier").price
    *_, coarse, fine = priced(f"call K=105 on {MARKET}", tol=1e-4, convergence=True).convergence
    order = math.log((coarse.price - true) / (fine.price - true), fine.fineness / coarse.fineness)
    assert order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("n", "nv", "m"), [(8, 6, 2), (60, 20, 30), (2000, 20, 10)])
def test_a_pinned_grid_gives_its_own_price_with_a_bound_that_holds(n, nv, m):
    true = priced(f"put K=95 on {MARKET}", "fourier").price
    found = priced(f"put K=95 on {MARKET}", f"adi(n={n}, nv={nv}, m={m})")
    assert found.details == {"n": n, "nv": nv, "m": m}
    assert abs(found.price - true) <= found.error <= abs(found.price - true) + 4e-3


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"call K=100 on {GBM} using adi", "use fd"),
        (f"contract power(p) {{ pays S^p at expiry }}\npower p=-12 on {MARKET} using adi", "no finite expectation"),
        (f"asian call K=100 on {MARKET} using adi", "use mc"),
        (f"bermudan put K=100 dates=5000 on {MARKET} using adi", "at most 1,500"),
        (f"call K=100 on {MARKET} using adi(n=10000, nv=1000)", "above the limit"),
        (f"call K=100 on {MARKET} using adi(n=5000, m=50000)", "above the limit"),
        (
            "contract vice(B) { ends with 1 when S <= 90 + 30 * t anytime; ends with 2 when S >= B anytime }\n"
            f"vice B=110 on {MARKET} using adi",
            "barriers meet",
        ),
    ],
)
def test_what_it_cannot_price_is_declined_with_the_reason(text, reason):
    assert reason in dslprice.price(text)[0].declined["adi"]


def test_a_contract_that_is_already_over_is_exact():
    found = priced(f"down-and-out call K=100 B=105 rebate=3 on {MARKET}")
    assert (found.kind, found.price) == ("exact", 3)
