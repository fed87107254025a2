"""Contracts that remember, and leave nobody a choice."""

import math

import pytest

import dslprice
from tests.engines.montecarlo.simulated import GBM, HESTON, assert_holds, by, mc, own, refusal
from tests.naive_memory_pricer import naive_memory_price

CALL = "pays max(S - 100, 0) at expiry"
CEV = "CEV(S=100, r=5%, D=2%, sigma=2.5, beta=0.5)"
DIVIDENDS = "GBM(S=100, r=5%, sigma=25%, dividends=[3m: 4, 8m: 5])"
NAIVE_ERROR = 0.05

INDEX, STOCK = "GBM(S=4200, r=0.028, D=0.033, sigma=0.18)", "GBM(S=100, r=0.049, D=0.022, sigma=0.19)"
REFERENCE = {
    # By backward quadrature, to 1e-7.
    f"phoenix initial=4368 coupon=2.2% barrier=73% floor=56% trigger=[1y: 1.05, 18m: 1, 2: 0.95] on {INDEX} T=2": (
        105.387306356
    ),
    own(
        "keeps hit = 0; sets hit = 1 when S <= 0.56 * 4368 anytime; pays 2.2 at 8 dates;"
        "ends with 100 when S >= 4368 at 8 dates; pays if hit == 1 then 100 * min(S / 4368, 1) else 100 at expiry",
        INDEX,
        expiry=2,
    ): 104.490826095,
    own(
        "keeps n = 0; sets n = if S < 91 then n + 1 else 0 at 52 dates; ends with 0 when n >= 4 at 52 dates;"
        "pays max(S - 104, 0) at expiry",
        STOCK,
    ): 6.50536713286,
    f"fader K=104 low=91 high=120 on {STOCK} T=1": 4.25595861388,
    own("ends with 0 when S <= 91 anytime from 3m to 9m; pays max(S - 104, 0) at expiry", STOCK): 6.07649864342,
    # By formula.
    f"forward-start moneyness=109% sign=-1 on {STOCK} T=1": 10.4901774338,
    f"variance-swap fixings=52 on {STOCK} T=1": 3.43752055531,
    # By convolution.
    f"cliquet low=-4% high=7% floor=3% on {STOCK} T=3": 8.76129001859,
}

AGAINST_NAIVE = {
    "later clauses of a date see a change": "keeps n = 0; pays n at 4 dates; sets n = n + 1 when S > 100 at 4 dates;"
    "pays 10 * n at 4 dates",
    "right sides read the old values": "keeps a = 90, b = 0; sets a = S, b = a at 3 dates; pays a - b / 2 at expiry",
    "a fixing is taken before a knock-in": "starts when S <= 95 at [2m] else 1; pays max(S(1m) - S, 0) at expiry",
    "nothing is set before a knock-in": "keeps n = 0; starts when S <= 92 anytime; sets n = n + 1 at 4 dates;"
    "pays 10 * n at expiry",
    "a touch counts again after a dated change": "keeps hit = 0; sets hit = 1 when S <= 92 anytime;"
    "pays 10 * hit at 4 dates; sets hit = 0 at 4 dates",
    "a touch moves a barrier": "keeps B = 80; sets B = 100 when S >= 112 anytime; ends with 3 when S <= B anytime;"
    + CALL,
    "touches that undo each other count once": "keeps low = 0; sets low = 1 when low == 0 and S <= 95 anytime;"
    "sets low = 0 when low == 1 and S >= 105 anytime; pays 10 * low at expiry",
    "a cost runs from a touch": "keeps hit = 0; sets hit = 1 when S >= 108 anytime; costs 2 + 10 * hit per year",
    "a touch and a knock-out on one side": "keeps hit = 0; sets hit = 1 when S <= 92 anytime;"
    "ends with 5 * hit when S <= 85 anytime; pays 20 * hit at expiry",
}


@pytest.mark.parametrize("text", REFERENCE)
def test_term_sheets_have_the_values_found_by_other_methods(text):
    assert_holds(mc(text, "paths=400000"), REFERENCE[text], widest=0.08)


@pytest.mark.parametrize("rule", AGAINST_NAIVE)
def test_kept_values_change_as_the_naive_pricer_has_it(rule):
    text = own(AGAINST_NAIVE[rule], expiry="3m")
    estimate = mc(text, "paths=100000")
    assert abs(estimate.price - naive_memory_price(*dslprice.parse(text))) <= estimate.error + NAIVE_ERROR
    assert estimate.error < 0.25


@pytest.mark.parametrize(("model", "engine"), [(GBM, "fd"), (DIVIDENDS, "fd"), (CEV, "fd"), (HESTON, "adi")])
def test_a_flag_set_at_a_touch_is_a_knock_in(model, engine):
    flagged = own("keeps hit = 0; sets hit = 1 when S <= 85 anytime; pays hit * max(100 - S, 0) at expiry", model)
    truth = by(engine, f"down-and-in put K=100 B=85 on {model} T=1", tol=1e-2)
    assert_holds(mc(flagged), truth.price, widest=0.3)


def test_the_rungs_of_a_ladder_are_all_met_in_one_step():
    touches = "; ".join(f"sets locked = {rung - 100} when S >= {rung} anytime" for rung in (110, 120, 130))
    estimate = mc(own(f"keeps locked = 0; {touches}; pays locked at expiry"), "paths=400000")
    untouched = (by("fd", own(f"ends with 0 when S >= {b} anytime; pays 10 at expiry")) for b in (110, 120, 130))
    assert estimate.details["steps"] == 1
    assert_holds(estimate, sum(10 * math.exp(-0.05) - each.price for each in untouched), widest=0.06)


def test_a_touch_can_keep_its_own_time():
    clauses = "keeps grown = 0; sets grown = 10 * exp(0.05 * tau) when S >= 115 anytime; pays grown at expiry"
    truth = by("fd", own("ends with 10 when S >= 115 anytime"))
    assert_holds(mc(own(clauses), "paths=400000"), truth.price, widest=0.03)


def test_a_barrier_struck_at_a_fixing_scales_with_it():
    clauses = "ends with 0 when S <= 0.9 * S(3m) anytime from 3m; pays max(S - S(3m), 0) at expiry"
    truth = by("closed-form", f"down-and-out call K=100 B=90 on {GBM} T=9m").price * math.exp(-0.02 * 0.25)
    assert_holds(mc(own(clauses), "paths=400000"), truth, widest=0.06)


def test_greeks_hold_kept_values_still():
    estimate = mc(
        own("keeps initial = S; sets initial = initial at [6m]; pays max(S - initial, 0) at expiry"), greeks=True
    )
    truth = by("closed-form", f"call K=100 on {GBM} T=1", greeks=True)
    for name, value in truth.greeks.items():
        assert abs(estimate.greeks[name] - value) <= estimate.greek_errors[name] < 0.3 * abs(value)


def test_a_heavy_tail_that_comes_through_a_kept_value_is_tamed():
    estimate = mc(own("pays S(9) at expiry", "GBM(S=100, r=0, sigma=150%)", expiry=10), "paths=100000, control=false")
    assert_holds(estimate, 100, widest=3)


def test_a_ratio_of_spots_with_a_heavy_tail_is_declined():
    assert "earlier spots" in refusal(own("pays S / S(5) at expiry", "GBM(S=100, r=0, sigma=150%)", expiry=10))


def test_the_floor_covers_a_state_that_no_path_reaches():
    clauses = "keeps n = 0; sets n = n + 1 when abs(S - 100 - 20 * t) < 1 at 4 dates; pays 1e6 when n == 4 at expiry"
    estimate = mc(own(clauses), "paths=4000")
    assert estimate.price == 0
    assert estimate.error > 1e6 * 0.07**4  # Each date's chance is below 7%.


def test_a_kept_value_that_is_not_a_number_is_not_hidden_by_a_condition():
    clauses = "keeps x = 0; sets x = log(S - 100) at [6m]; pays 1 when x > 0 at expiry"
    assert "not a finite number" in refusal(own(clauses))
