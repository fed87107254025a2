"""Amounts that live within a small part of a deviation, against quadrature of the lognormal density."""

import math
import random

import numpy as np
import pytest
from scipy.special import ndtr

import dslprice

GBM = "GBM(S=100, r=0.05, sigma=0.2) T=1"
CALM_HESTON = "Heston(S=100, r=0.05, v0=0.04, kappa=2, theta=0.04, xi=1e-6, rho=0) T=1"
BOTH = pytest.mark.parametrize(("engine", "model"), [("fd", GBM), ("adi", CALM_HESTON)])
PEAK = "100 * exp(-((S - 95) / 0.05)^2)"
SHAPES = {
    "range": ("if {z} > -1 and {z} < 1 then 100 else 0", lambda z: 100.0 * (abs(z) < 1)),
    "butterfly": ("100 * max(1 - abs({z}), 0)", lambda z: 100 * np.maximum(1 - abs(z), 0)),
    "gaussian": ("100 * exp(-{z}^2)", lambda z: 100 * np.exp(-(z**2))),
    "two steps": ("100 * (N(4 * {z} + 4) - N(4 * {z} - 4))", lambda z: 100 * (ndtr(4 * z + 4) - ndtr(4 * z - 4))),
    "rational": ("100 / (1 + {z}^2)^2", lambda z: 100 / (1 + z**2) ** 2),
    "hidden range": ("if exp(-{z}^2) > exp(-1) then 100 else 0", lambda z: 100.0 * (abs(z) < 1)),
}
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(24)


def gauss(function, edges):
    middle, half = 0.5 * (edges[1:] + edges[:-1])[:, None], 0.5 * np.diff(edges)[:, None]
    return float((half * WEIGHTS * function(middle + half * POINTS)).sum())


def paid_at(time, shape, centre, width, rate=0.05, sigma=0.2):
    """Today's value of shape((S − centre) / width), on panels that double in length away from the centre."""
    deviation, mean = sigma * math.sqrt(time), math.log(100) + (rate - 0.5 * sigma**2) * time
    spots = centre + width * np.append(0, np.outer([-1, 1], 2.0 ** np.arange(-2, 14)))
    edges = np.union1d((np.log(spots[spots > 0]) - mean) / deviation, np.arange(-10, 11))

    def integrand(x):
        return shape((np.exp(mean + deviation * x) - centre) / width) * np.exp(-0.5 * x**2) / math.sqrt(2 * math.pi)

    return math.exp(-rate * time) * gauss(integrand, edges[abs(edges) <= 10])


def line(clauses, model=GBM):
    return f"contract c() {{ {clauses} }}; c on {model}"


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("when", ["expiry", "dates", "cost"])
def test_a_feature_of_any_width_meets_the_tolerance(agree, shape, when):
    text, function = SHAPES[shape]
    draw = random.Random(f"{shape} {when}")
    for _ in range(5):
        rate, sigma = draw.uniform(0, 0.1), draw.uniform(0.05, 0.5)
        centre = 100 * math.exp(sigma * draw.uniform(-2, 2))
        width = 0.001 * 100 ** draw.random() * sigma * centre
        amount = text.format(z=f"((S - {centre}) / {width})")
        value = np.vectorize(lambda t, place=(centre, width, rate, sigma): paid_at(t, function, *place))
        if when == "cost":
            clause = f"costs {amount} per year"
            truth = -gauss(lambda u, value=value: 2 * u * value(u * u), np.array([0, 0.03, 0.2, 1]))
        else:
            clause = f"pays {amount} at {'expiry' if when == 'expiry' else '3 dates'}"
            truth = value([1.0] if when == "expiry" else [1 / 3, 2 / 3, 1.0]).sum()
        agree(line(clause, f"GBM(S=100, r={rate}, sigma={sigma}) T=1"), truth)


@pytest.mark.parametrize("shape", SHAPES)
def test_adi_finds_a_narrow_feature(estimate, shape):
    text, function = SHAPES[shape]
    found = estimate(line(f"pays {text.format(z='((S - 95) / 0.05)')} at 2 dates", CALM_HESTON), "adi")
    assert abs(found.price - paid_at(0.5, function, 95, 0.05) - paid_at(1, function, 95, 0.05)) <= found.error <= 2e-3


def test_adi_bounds_a_butterfly_where_the_feller_condition_fails(estimate):
    model = "Heston(S=100, r=0.018, D=0.04, v0=0.026, kappa=1.1, theta=0.1, xi=0.94, rho=-0.21) T=1"
    low, middle, high = (estimate(f"call K={K} on {model}", "fourier").price for K in (89.285, 96.885, 104.485))
    found = estimate(line("pays max(7.6 - abs(S - 96.885), 0) at expiry", model), "adi")
    assert abs(found.price - (low - 2 * middle + high)) <= found.error <= 2e-3


@BOTH
@pytest.mark.parametrize(
    ("clauses", "time"),
    [
        (f"ends with {PEAK} when S <= 97 at [0.5]", 0.5),
        (f"ends with {PEAK} when S <= (if t > 0.5 then 97 else 1) anytime", 0.5),
        (f"starts when S >= 1000 anytime else {PEAK}; pays 0 at expiry", 1.0),
        (f"may stop for {PEAK} at [0.5]", 0.5),
    ],
)
def test_a_narrow_rebate_or_dated_stop_amount_is_found(estimate, engine, model, clauses, time):
    found = estimate(line(clauses, model), engine)
    assert abs(found.price - paid_at(time, SHAPES["gaussian"][1], 95, 0.05)) <= found.error <= 2e-3


@BOTH
def test_a_stop_amount_with_a_smooth_step_is_nearly_a_one_touch(estimate, engine, model):
    def one_touch(level):
        return estimate(f"digital up-and-out call K=1 cash=0 B={level} rebate=10 on {GBM}", "closed-form").price

    found = estimate(line("may stop for 10 * N((S - 110) / 0.001) anytime", model), engine)
    assert one_touch(110.005) - found.error <= found.price <= one_touch(109.995) + found.error
    assert found.error <= 2e-3


@BOTH
def test_a_brief_cost_is_found(estimate, engine, model):
    found = estimate(line("costs 1000 * exp(-((t - 0.43) / 0.001)^2) per year", model), engine)
    assert abs(found.price + math.sqrt(math.pi) * math.exp(-0.05 * 0.43 + 0.25 * 5e-5**2)) <= found.error <= 2e-3


@BOTH
def test_a_rebate_that_jumps_on_its_barrier_is_read_on_the_barrier(estimate, engine, model):
    found = estimate(line("ends with if S >= 120 then 5 else 0 when S >= 120 anytime", model), engine)
    truth = estimate(f"digital up-and-out call K=1 cash=0 B=120 rebate=5 on {GBM}", "closed-form")
    assert abs(found.price - truth.price) <= found.error


def test_a_butterfly_of_options_about_to_expire_is_found(agree, estimate):
    low, middle, high = (estimate(f"call K={K} on {GBM}", "closed-form").price for K in (94.9, 95, 95.1))
    agree(line("pays 1000 * (call(94.9) - 2 * call(95) + call(95.1)) at 0.9999"), 1000 * (low - 2 * middle + high))


def test_one_known_path_pays_a_narrow_cost_as_it_passes(estimate):
    text = line("costs 100 * exp(-((S - 95) / 0.001)^2) per year", "GBM(S=90, r=0.1, sigma=0) T=1")
    assert estimate(text, "closed-form").price == pytest.approx(-0.1 * math.sqrt(math.pi) * 90 / (0.1 * 95**2))


@pytest.mark.parametrize(("engine", "model"), [("fd", GBM), ("psor", GBM), ("adi", CALM_HESTON)])
@pytest.mark.parametrize(
    ("amount", "reason"),
    [
        ("if S == 110 then 10 else 0", "one exact spot"),
        ("if S >= 110 and S <= 110 then 10 else 0", "one exact spot"),
        ("10 * exp(-((S - 95 - 10 * t) / 0.05)^2)", "moves with time"),
    ],
)
def test_a_stop_amount_that_nodes_would_miss_is_declined(engine, model, amount, reason):
    valuation = dslprice.price(line(f"may stop for {amount} anytime", model), engines=engine)[0]
    assert reason in valuation.declined[engine]


def test_a_dividend_just_before_expiry_moves_the_barriers_layer(agree):
    """The value is by quadrature of the closed form for the last day."""
    model = "GBM(S=100, r=0.07, D=0.047, sigma=0.27, dividends=[4.99726: 6.2]) T=5"
    agree(f"down-and-out call K=63.4 B=66.55 on {model}", 29.3535679714)


def test_a_boundary_far_from_the_strike_is_within_the_bound(agree):
    """The value is QuantLib 1.44's."""
    model = "GBM(S=26.4059520701877, r=0.0206098901016675, D=0.508366536878318, sigma=0.357643205097135) T=202d"
    agree(f"american put K=276.631587629057 on {model}", 253.56442471, 2e-8)


@pytest.mark.parametrize("words", ["up-and-out call K=119.9 B=120", "digital down-and-out put K=85.001 B=85"])
def test_the_greeks_bounds_cover_a_sliver_beside_a_barrier(estimate, words):
    found, truth = (estimate(f"{words} on {GBM}", engine, greeks=True) for engine in ("fd", "closed-form"))
    for name, value in truth.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] + truth.greek_errors[name]


@pytest.mark.parametrize(
    "words",
    [
        "digital double-knock-out call lower=80 upper=125",
        "digital down-and-in call B=90 rebate=2",
        "digital down-and-out put B=90 rebate=2",
        "up-and-out call B=120",
    ],
)
def test_a_barrier_option_with_no_strike_has_a_formula(agree, words):
    agree(f"{words} K=0 on {GBM}", f"{words} K=0 on {GBM}")


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_every_date_counts_as_a_step_of_a_pinned_grid(engine):
    valuation = dslprice.price(f"bermudan put K=100 dates=4000 on {GBM} using {engine}(n=100000, m=1)")[0]
    assert "each of 4,000 dates takes a step" in valuation.declined[engine]


def test_an_ending_in_a_range_narrower_than_a_cell_is_within_the_bound():
    """The value is the audit's, by backward induction apart from the engines."""
    dates = "[1/6, 2/6, 3/6, 4/6, 5/6, 1, 7/6, 8/6]"
    clauses = f"""keeps n = 0
        pays 0.2102 * (1 + n) when S >= 53.6326 at {dates}
        ends with max(51.8911 - S, 0) when n == 0 and S > 46.3606 and S < 46.391429 at {dates}
        sets n = (if S < 48 then 0 else n + 1) at [2/6, 4/6, 8/6]
        pays 2.229 * (S / 48)^0.5 * n at expiry"""
    found = dslprice.price(line(clauses, "GBM(S=48, r=0.08894, D=0.04228, sigma=0.115) T=8/6"), engines="fd")[0].best
    assert abs(found.price - 4.153008696) <= found.error
