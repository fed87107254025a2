"""Users' own clauses, each against an identity or a formula."""

import math

import pytest

import dslprice

MARKET = "on GBM(S=100, r=0.05, D=0.02, sigma=0.25)"
DIVIDENDS = "on GBM(S=100, r=0.05, sigma=0.25, dividends=[0.3: 3, 0.8: 3])"


def own(clauses, market=MARKET):
    return f"contract mine() {{ {clauses} }}; mine {market} T=1"


@pytest.mark.parametrize("power", [2, -3])
def test_a_power_of_the_spot_is_followed_far_enough_out(agree, power):
    market, growth = "on GBM(S=100, r=0.05, sigma=0.5)", 0.05 * power + 0.125 * power * (power - 1)
    agree(own(f"pays (S / 100)^({power}) at expiry", market), math.exp(growth - 0.05))


def test_a_spike_narrower_than_a_cell_is_not_missed(agree, estimate):
    low, high = (estimate(f"digital call K={k} cash=1000 {MARKET} T=1", "closed-form").price for k in (99.99, 100.01))
    agree(own("pays if abs(S - 100) < 0.01 then 1000 else 0 at expiry"), low - high, 1e-9)


def test_a_moving_jump_in_a_stop_amount_equals_a_moving_barrier(agree):
    touch = own("ends with 5 when S >= 110 + 10 * t anytime")
    agree(own("may stop for if S > 110 + 10 * t then 5 else 0 anytime"), touch, other="fd")


def test_a_capped_call_is_stopped_at_its_cap(agree):
    market, capped = "on GBM(S=100, r=0.05, sigma=0.25)", "min(max(S - 100, 0), 20)"
    agree(own(f"may stop for {capped} anytime", market), f"up-and-out call K=100 B=120 rebate=20 {market} T=1")


def test_a_right_that_lapses_is_a_shorter_option(agree):
    lapsing = own("may stop for if t < 0.5 then max(100 - S, 0) else 0 anytime")
    agree(lapsing, f"american put K=100 {MARKET} T=0.5", other="integral")


def test_a_barrier_that_is_switched_off_is_a_shorter_touch(agree):
    agree(
        own("ends with 10 when S <= (if t < 0.5 then 90 else 0) anytime"),
        f"down-and-out put K=1 B=90 rebate=10 {MARKET} T=0.5",
    )


def test_a_barrier_that_runs_out_of_reach_keeps_its_order(agree):
    # A level of 90·exp(−6t) is a flat one for a spot that grows 6 a year faster.
    flat = "down-and-out put K=1 B=90 rebate=10 on GBM(S=100, r=0.05, D=-5.98, sigma=0.25) T=1"
    agree(own("ends with 10 when S <= 90 * exp(-6 * t) anytime"), flat)


def test_barriers_that_close_in_pay_for_certain(agree):
    market = "on GBM(S=100, r=0, sigma=0.25)"
    agree(own("ends with 1 when S <= 90 + 20 * t anytime; ends with 1 when S >= 120 - 15 * t anytime", market), 1.0)


def test_running_costs_above_and_below_a_level_add_up_to_an_annuity(estimate):
    above, below = (estimate(own(f"costs if S {sign} 105 then 3 else 0 per year")) for sign in "><")
    assert abs(above.price + below.price - 3 * math.expm1(-0.05) / 0.05) <= above.error + below.error <= 2e-4


def test_clauses_dated_today_apply_in_order(estimate):
    assert estimate(own("pays 1 at [0]; may stop for 12 at [0]; pays max(S - 100, 0) at expiry")).price == 13


def test_an_amount_need_be_finite_only_where_it_can_be_paid(estimate):
    assert estimate(own("ends with 0 when S <= 90 at expiry; pays log(S - 89) at expiry")).price > 0
    with pytest.raises(Exception, match="not a finite number"):
        dslprice.price(own("pays log(S - 89) at expiry"), engines="fd")


def test_a_knock_in_and_a_knock_out_add_up_across_dividends(estimate):
    parts = [estimate(f"down-and-{way} put K=100 B=90 {DIVIDENDS} T=1") for way in ("in", "out")]
    whole = estimate(f"put K=100 {DIVIDENDS} T=1")
    assert abs(sum(part.price for part in parts) - whole.price) <= whole.error + sum(part.error for part in parts)


def test_an_option_received_on_a_date_allows_for_dividends(agree):
    agree(own("pays put(105) at [0.5]", DIVIDENDS), f"put K=105 {DIVIDENDS} T=1", other="fd")


def test_a_spot_right_on_a_jump_of_the_stop_amount_gets_its_better_side(agree):
    agree(own("may stop for if S > 100 then 10 else 2 anytime"), 10.0)
    agree(f"american digital put K=100 cash=10 {MARKET} T=1", 10.0)


def test_a_spot_beside_a_jump_of_the_stop_amount_meets_the_tolerance(agree):
    touch = f"up-and-out call K=1000 B=100.001 rebate=10 {MARKET} T=1"
    agree(f"american digital call K=100.001 cash=10 {MARKET} T=1", touch)


@pytest.mark.parametrize("level", [107, 110, 113])
def test_a_contract_that_starts_on_its_knock_out_cannot_be_stopped_first(agree, level):
    clauses = f"ends with 1 when S >= {level} anytime; starts when S >= {level} anytime; may stop for S / 10 anytime"
    agree(own(clauses), f"up-and-out call K=1000 B={level} rebate=1 {MARKET} T=1")


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_a_dated_payment_beside_a_jumping_stop_amount_keeps_its_order(agree, engine):
    rest = "pays max(85 - S, 0) at [0.5]; pays max(104 - S, 0) at expiry"
    text = own(f"may stop for if S > 120 then 10 else 2 anytime; {rest}")
    agree(text, text, engine=engine, other="fd")


@pytest.mark.parametrize("strike", [98.27, 98.3, 98.405, 98.8])
@pytest.mark.parametrize("words", ["digital down-and-out put cash=100", "down-and-out put"])
def test_a_sliver_between_a_barrier_and_the_strike_is_counted(words, strike):
    text = f"{words} K={strike} B=98.26 rebate=3.8 on GBM(S=100, r=.0708, sigma=1.2869) T=.087"
    grid, formula = dslprice.price(text, "fd, closed-form")[0].estimates.values()
    assert abs(grid.price - formula.price) <= grid.error <= 1e-4


def test_the_grid_reaches_as_far_as_a_high_power_draws_its_value():
    text = "contract c() { pays (S/100)^50 at expiry }; c on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
    (valuation,) = dslprice.price(text, "fd")
    assert abs(valuation.price - math.exp(50 * 0.03 + 50 * 49 * 0.25**2 / 2 - 0.05)) <= valuation.error


def test_an_endless_flow_with_no_interest_is_declined():
    text = "contract c() { costs 1 per year }; c on GBM(S=100, r=0, sigma=.2) T=forever"
    assert "no finite value" in dslprice.price(text, "fd")[0].declined["fd"]
