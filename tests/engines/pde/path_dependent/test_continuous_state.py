"""`fd` with a second axis, against formulas, other engines, published values and the naive pricer."""

import math

import pytest

import dslprice
from tests.naive_memory_pricer import naive_memory_price

GBM = "on GBM(S=100, r=0.049, D=0.022, sigma=0.19)"
CURVES = "on GBM(S=100, r=[6m: 3%, 1: 5%], D=1%, sigma=[4m: 30%, 1: 24%])"
DIVIDEND = "on GBM(S=100, r=4%, sigma=25%, dividends=[6m: 3])"
NO_RATE = "on GBM(S=100, r=0, sigma=20%)"
RATCHET = """contract ratchet(low, high, floor, n) {
  keeps last = S; keeps total = 0
  sets total = total + max(low, min(high, S / last - 1)), last = S at n dates
  pays 100 * max(total, floor) at expiry }
ratchet"""
TARGET = """contract forward(K, target, n) {
  keeps gained = 0
  pays if S > K then min(S - K, target - gained) else 2 * (S - K) at n dates
  sets gained = gained + max(S - K, 0) at n dates
  ends with 0 when gained >= target at n dates }
forward"""
RUSSIAN = """contract highest(top) { may stop for maximum(so_far=top) anytime; pays maximum(so_far=top) at expiry }
highest"""


def estimate(text, engine="fd", tol=1e-3, **options):
    valuation = dslprice.price(text, engines=engine, tol=tol, **options)[0]
    assert valuation.estimates, valuation.declined
    return valuation.estimates[engine]


def own(clauses, model=GBM):
    return f"contract own() {{ {clauses} }}; own {model} T=1"


@pytest.mark.parametrize(
    ("text", "truth", "uncertainty"),
    [
        (f"{RATCHET} low=-0.04 high=0.07 floor=0.03 n=6 {GBM} T=3", 8.76129001859, 4e-8),  # By convolution.
        (f"{TARGET} K=95 target=27 n=12 {GBM} T=1", -32.3725415532, 1.7e-2),  # By scrambled Sobol points.
        (f"floating lookback put fixings=12 {GBM} T=1", 11.0814762081, 1.1e-3),  # Likewise.
        (f"bermudan asian put K=104 fixings=12 dates=12 {GBM} T=1", 6.73978667653, 8e-5),  # By backward quadrature.
        (f"asian down-and-out call K=104 B=91 fixings=12 monitoring=12 {GBM} T=1", 3.40290951239, 8e-7),  # Likewise.
        (f"{RUSSIAN} top=108 on GBM(S=100, r=0.093, D=0.051, sigma=0.25) T=1", 116.588989062, 1.3e-5),  # A 1-D grid.
        ("asian call K=2 on GBM(S=2.1, r=0.05, sigma=0.5) T=1", 0.3062203648, 1e-10),  # Linetsky (2004).
    ],
)
def test_the_bound_holds_values_found_apart_from_the_product(text, truth, uncertainty):
    found = estimate(text)
    assert abs(found.price - truth) <= found.error + uncertainty
    assert found.error <= 1e-3


@pytest.mark.parametrize(
    ("text", "other"),
    [
        (f"asian put K=97 fixings=5 {CURVES} T=1", "vecer"),
        (f"asian call K=101 average=104 elapsed=0.5 {GBM} T=1", "vecer"),
        (f"asian call K=101 start=4m {CURVES} T=1", "vecer"),
        (f"floating asian put {CURVES} T=1", "vecer"),
        (f"floating asian call fixings=6 {GBM} T=1", "vecer"),
        (f"geometric asian put K=102 {GBM} T=1", "closed-form"),
        (f"lookback call K=108 {GBM} T=1", "closed-form"),
        (f"lookback put K=104 extreme=93 {GBM} T=1", "closed-form"),
        (f"floating lookback call extreme=95 {GBM} T=1", "closed-form"),
    ],
)
def test_it_agrees_with_the_engines_that_auto_prefers(text, other):
    found, truth = estimate(text), estimate(text, other, tol=1e-6)
    assert abs(found.price - truth.price) <= found.error + truth.error
    assert found.error <= 1e-3
    assert list(dslprice.price(text)[0].estimates) == [other]


@pytest.mark.parametrize(
    ("with_state", "without"),
    [
        (  # A jump along the state, and a touch.
            own("pays 100 when maximum() >= 115 at expiry", DIVIDEND),
            own("starts when S >= 115 anytime; pays 100 at expiry", DIVIDEND),
        ),
        (  # An average that ends on the spot, with a barrier that moves.
            own("ends with 1 when S >= 120 + 15 * t anytime; pays max(average(1 dates) - 95, 0) at expiry"),
            own("ends with 1 when S >= 120 + 15 * t anytime; pays max(S - 95, 0) at expiry"),
        ),
        (  # A right at any time that does not read the state.
            own("may stop for 104 - S anytime; pays 0 * S(6m) at expiry", DIVIDEND),
            own("may stop for 104 - S anytime", DIVIDEND),
        ),
        (  # Spikes far narrower than a cell, in the spot and in the state.
            own("pays 1e4 when abs(average([6m]) - 103) < 0.001 at 6m"),
            own("pays 1e4 when abs(S - 103) < 0.001 at 6m"),
        ),
        (
            own("pays 1e4 when abs(average([6m]) - 103) < 0.001 at expiry", NO_RATE),
            own("pays 1e4 when abs(S - 103) < 0.001 at 6m", NO_RATE),
        ),
        (  # A value that is set only in a narrow range of spots.
            own("keeps x = 0; sets x = if S > 101 and S < 101.1 then S else 0 at 6m; pays x^2 at expiry", NO_RATE),
            own("pays S^2 when S > 101 and S < 101.1 at 6m", NO_RATE),
        ),
        (  # A local volatility, under which no fixing divides out.
            own("pays S - S(6m) + max(S(6m) - 99, 0) at 6m", "on CEV(S=100, r=3%, sigma=2.5, beta=0.5)"),
            own("pays max(S - 99, 0) at 6m", "on CEV(S=100, r=3%, sigma=2.5, beta=0.5)"),
        ),
    ],
)
def test_state_that_changes_nothing_gives_the_one_factor_price(with_state, without):
    found, truth = estimate(with_state), estimate(without, tol=1e-5)
    assert "states" in found.details
    assert abs(found.price - truth.price) <= found.error + truth.error
    assert found.error <= 1e-3


@pytest.mark.parametrize(
    "text",
    [
        f"{TARGET} K=98 target=12 n=3 {DIVIDEND.replace('6m', '8m')} T=1",
        own("may stop for average(3 dates) - 98 at 3 dates; issuer may stop for 6 at 3 dates"),
        own(
            "keeps k = 100; keeps left = 2; may set k = S + 2, left = left - 1 when left > 0 at 3 dates;"
            "pays max(k - S, 0) at expiry"
        ),
    ],
)
def test_it_agrees_with_the_naive_pricer(text):
    assert estimate(text).price == pytest.approx(naive_memory_price(dslprice.parse(text)[0]), abs=0.02)


@pytest.mark.parametrize("comparison", [">", ">="])
def test_a_sum_that_stays_exactly_on_a_jump_takes_the_side_that_is_written(comparison):
    sums = "keeps last = S; keeps total = 0; sets total = total + max(S / last - 1, 0), last = S at 2 dates"
    found = estimate(own(f"{sums}; pays 1 when total {comparison} 0 at expiry", "on GBM(S=100, r=2%, sigma=20%)"))
    truth = math.exp(-0.02) * (0.75 if comparison == ">" else 1.0)  # Each return is below 0 half the time.
    assert abs(found.price - truth) <= found.error <= 1e-3


def test_knock_in_and_knock_out_add_up_to_the_plain_asian():
    parts = [estimate(f"asian up-and-{kind} call K=98 B=118 fixings=4 {GBM} T=1") for kind in ("in", "out")]
    whole = estimate(f"asian call K=98 fixings=4 {GBM} T=1", "vecer", tol=1e-6)
    assert abs(sum(part.price for part in parts) - whole.price) <= sum(part.error for part in parts) + whole.error


def test_an_american_asian_is_the_limit_of_bermudan_ones():
    def bermudan(n):
        return estimate(f"bermudan floating asian put fixings={n} dates={n} {GBM} T=1", tol=3e-3).price

    american = estimate(f"american floating asian put {GBM} T=1", tol=5e-3)
    coarse, fine = bermudan(40), bermudan(80)
    assert fine < american.price == pytest.approx(2 * fine - coarse, abs=0.03)


@pytest.mark.parametrize(
    ("text", "other"),
    [
        (f"asian call K=101 fixings=4 {GBM} T=1", "vecer"),
        (f"floating lookback put extreme=110 {GBM} T=1", "closed-form"),
        (f"floating lookback call {GBM} T=1", "closed-form"),
    ],
)
def test_the_bounds_on_greeks_hold(text, other):
    found, truth = estimate(text, greeks=True), estimate(text, other, tol=1e-6, greeks=True)
    for name, value in truth.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] + truth.greek_errors[name], name
        assert found.greeks[name] == pytest.approx(value, rel=2e-3, abs=1e-3), name


def test_a_long_russian_stops_where_the_perpetual_one_does():
    rate, dividend_yield, variance = 0.1, 0.08, 0.09
    found = estimate(f"{RUSSIAN} top=108 on GBM(S=100, r=10%, D=8%, sigma=30%) T=60", boundary=True)
    middle = 0.5 - (rate - dividend_yield) / variance
    low, high = (middle + side * math.sqrt(middle**2 + 2 * rate / variance) for side in (-1, 1))
    edge = 108 * (low * (1 - high) / (high * (1 - low))) ** (1 / (high - low))  # Value matching and smooth pasting.
    today = found.boundary[0]
    ((_, found_edge),), ((_, error),) = today.stop, today.errors
    assert abs(found_edge - edge) <= error <= 0.01 * edge
    assert today.state == "maximum=108"


def test_a_bermudan_asian_stops_on_its_last_early_date_where_a_vanilla_is_worth_less():
    (_, point) = estimate(f"bermudan asian put K=104 fixings=2 dates=2 {GBM} T=1", boundary=True).boundary
    ((edge, _),), ((error, _),) = point.stop, point.errors
    model = GBM.replace("S=100", "S={}")
    below, above = (dslprice.price(f"put K=108 {model.format(edge + side * error)} T=6m").prices[0] for side in (-1, 1))
    assert below / 2 > 104 - 100 > above / 2
    assert error < 0.1


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (own("pays maximum() - average() - 5 at expiry"), "this has 2 (average, maximum); use mc"),
        (f"{RATCHET} low=0 high=0.07 floor=0 n=3 {DIVIDEND} T=1", "none divides out with cash dividends"),
        ("asian call K=100 on GBM(S=100, r=5%, sigma=0.1%) T=1", "not small beside the drift"),
        (own("pays exp(-((S(6m) - 103) / 0.05)^2) + 0 * (S - 3) at expiry"), "narrow a smooth step or peak"),
        (own("pays average(4 dates) when (S - 103.3)^2 < 1e-4 at expiry"), "narrow a smooth step or peak"),
        (f"asian call K=100 {GBM} T=1 using fd(n=100)", "takes no settings"),
    ],
)
def test_what_one_axis_cannot_hold_is_declined_with_the_reason(text, reason):
    assert reason in dslprice.price(text, engines=None if "using" in text else "fd")[0].declined["fd"]


def test_a_jump_is_smoothed_in_a_rule_that_follows_a_change_of_state():
    """The true value is by the nested quadrature in benchmarks/audit."""
    contract = """contract c() { keeps top = 4200; sets top = max(top, S) at 3 dates
      ends with 27.12 when S <= 0.776 * top at 3 dates; pays max(top - S, 0) at expiry }"""
    found = estimate(f"{contract}; c on GBM(S=4200, r=-0.0008566, sigma=0.202) T=0.5", tol=1)
    assert abs(found.price - 262.43376) <= found.error < 0.01
