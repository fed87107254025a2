import math

import pytest

import dslprice

PUT = "american put K=100 on GBM(S=100, r=0.05, D=0.02, sigma=0.25) T=1"
TRUTH = 8.5652288  # By the integral equation.


def reason(text, engine):
    (found,) = dslprice.price(text, engines=engine)[0].declined.values()
    return found


@pytest.mark.parametrize("scheme", ["implicit", "crank-nicolson", "explicit"])
def test_each_time_step_refines_to_the_tolerance(agree, scheme):
    assert agree(PUT, TRUTH, 1e-7, f'fd(scheme="{scheme}")').details["scheme"] == scheme


@pytest.mark.parametrize(("setting", "order"), [("theta=1", 1), ("theta=0.5", 2), ('scheme="bdf2"', 2)])
def test_each_time_step_shows_its_order(estimate, setting, order):
    call = PUT.replace("american put", "call")
    a, b, c = (estimate(call, f"fd(n=100, m={m}, {setting})").price for m in (100, 200, 400))
    assert math.log2((a - b) / (b - c)) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("engine", ["fd(n=8, m=1)", "fd(n=2000, m=10, theta=0.5)", "fd(m=7)", "psor(n=301, m=40)"])
def test_a_pinned_grid_gets_a_bound_that_holds_and_is_close(estimate, engine):
    found = estimate(PUT, engine)
    assert found.error - 2e-4 <= abs(found.price - TRUTH) <= found.error


def test_a_pinned_grid_has_the_size_asked_for(estimate):
    details = estimate(PUT.replace("american put", "bermudan put dates=3"), "fd(n=301, m=41)").details
    assert (details["n"], details["m"]) == (301, 41)


def test_an_unstable_step_is_refused_with_a_count_that_works(estimate):
    needed = reason(PUT, "fd(theta=0, n=100, m=50)").split("m=")[1].split()[0]
    assert estimate(PUT, f"fd(theta=0, n=100, m={needed})").price == pytest.approx(TRUTH, abs=0.01)
    assert estimate(PUT, "fd(theta=0, m=2000)").price == pytest.approx(TRUTH, abs=0.01)


def test_over_relaxation_finds_the_exact_solvers_answer_in_fewer_sweeps(estimate):
    plain, chosen = (estimate(PUT, f"psor(n=400, m=40{omega})") for omega in (", omega=1", ""))
    assert chosen.details["iterations"] < plain.details["iterations"] / 3
    assert chosen.price == pytest.approx(estimate(PUT, "fd(n=400, m=40)").price, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("american call E=0.086939 on GBM(S=0.064515, r=0.1825, D=0.1825, sigma=0.41947) T=25.418", "integral"),
        ("perpetual call E=17.75243 on GBM(S=18.167, r=0.1216, D=0.005, sigma=0.018313)", "closed-form"),
        ("perpetual put E=6.9037495 on GBM(S=6.7256, r=0.0061, D=0.0988, sigma=0.027508)", "closed-form"),
    ],
)
def test_over_relaxation_meets_the_tolerance_over_decades_and_against_a_strong_drift(agree, text, other):
    assert agree(text, text, engine="psor", other=other).details["converged"]


@pytest.mark.parametrize("engine", ["psor(iterations=3)", "psor(iterations=3, n=500, m=50)"])
def test_a_solver_that_does_not_converge_says_so_and_its_bound_still_holds(estimate, engine):
    found = estimate(PUT, engine)
    assert not found.details["converged"]
    assert "did not converge" in found.notes[0]
    assert abs(found.price - TRUTH) <= found.error


@pytest.mark.parametrize(
    ("text", "engine", "words"),
    [
        ("call K=100 on Heston(S=100, r=0, v0=.04, kappa=1, theta=.04, xi=.3, rho=0) T=1", "fd", "use adi"),
        ("asian call K=100 on GBM(r=0, sigma=.2) T=1", "psor", "use fd"),
        ("call K=100 on GBM(r=0, sigma=.2) T=1", "psor", "right to stop"),
        (PUT, "fd(n=100000, m=100000)", "n × m"),
        (PUT, 'fd(theta=1, scheme="explicit")', "one of them"),
        ("bermudan put K=100 dates=4001 on GBM(r=0, sigma=.2) T=1", "fd", "4,000 dates"),
        ("american digital call K=100 on GBM(r=0, sigma=0) T=1", "fd", "right on a jump"),
        ("perpetual put K=100 on GBM(r=-.01, sigma=.2)", "fd", "rate of 0 or more"),
        ("perpetual call K=100 on GBM(r=.05, D=-.02, sigma=.2)", "fd", "may be infinite"),
    ],
)
def test_what_cannot_be_priced_is_declined_with_the_reason(text, engine, words):
    assert words in reason(text, engine)
