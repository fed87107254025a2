"""Contracts that remember, conditions, several rights and the issuer's, against truth found another way."""

import json
import math

import pytest

import dslprice
from tests.naive_memory_pricer import naive_memory_price

GBM = "GBM(S=100, r=0.049, D=0.022, sigma=0.19)"
INDEX = "GBM(S=4200, r=0.028, D=0.033, sigma=0.18)"
PUT = "max(100 - S, 0)"
HOLDER = f"may stop for {PUT} anytime"
SWING = "keeps left = 5; may set left = left - 1 for S - 104 when left > 0 at 12 dates"
NOTE = (
    "keeps hit = 0; sets hit = 1 when S <= 0.56 * 4368 anytime; pays 2.2 at 8 dates; {}; "
    "pays if hit == 1 then 100 * min(S / 4368, 1) else 100 at expiry"
)


def trade(clauses, model=GBM, expiry=1):
    return f"contract c() {{ {clauses} }}; c on {model} T={expiry}"


def game_put(penalty, model=GBM, expiry=1):
    payoff = "" if expiry == "forever" else f"; pays {PUT} at expiry"
    return trade(f"{HOLDER}; issuer may stop for {PUT} + {penalty} anytime{payoff}", model, expiry)


# Values by backward quadrature, computed apart from this package, with their uncertainties.
@pytest.mark.parametrize(
    ("text", "truth", "uncertainty"),
    [
        (
            trade(
                "keeps below = 0; sets below = if S < 91 then below + 1 else 0 at 52 dates; "
                "ends with 0 when below >= 4 at 52 dates; pays max(S - 104, 0) at expiry"
            ),
            6.50536713286,
            7e-9,
        ),
        (
            trade(
                "keeps inside = 0; sets inside = inside + 1 when S > 91 and S < 120 at 12 dates; "
                "pays inside / 12 * max(S - 104, 0) at expiry"
            ),
            4.25595861388,
            5e-9,
        ),
        (trade("ends with 0 when S <= 91 anytime from 3m to 9m; pays max(S - 104, 0) at expiry"), 6.07649864342, 7e-9),
        (trade(NOTE.format("ends with 100 when S >= 4368 at 8 dates"), INDEX, 2), 104.490826095, 1e-7),
        (trade(NOTE.format("issuer may stop for 100 at every 3m to 21m"), INDEX, 2), 101.428513676, 5e-5),
        (
            trade(
                "pays 1 at 8 dates; may stop for 0.86 * S at 8 dates; "
                "issuer may stop for 108 when S >= 115 at 8 dates; pays 100 at expiry",
                expiry=2,
            ),
            102.60969883,
            3e-5,
        ),
        (trade(SWING), 30.1436955268, 3e-8),
    ],
)
def test_term_sheets_match_backward_quadrature(agree, text, truth, uncertainty):
    agree(text, truth, uncertainty)


# Values from a fine grid, extrapolated, computed apart from this package.
@pytest.mark.parametrize("engine", ["fd", "psor"])
@pytest.mark.parametrize(
    ("text", "truth", "uncertainty"),
    [
        ("shout call E=10 shouts=3 on GBM(S=10, r=0.15, D=0.09, sigma=0.2) T=1", 2.03592571714, 2e-6),
        ("deferred shout call E=100 shouts=2 on GBM(S=100, r=0.05, D=0.02, sigma=0.25) T=1", 15.9911453707, 2e-5),
    ],
)
def test_several_shouts(agree, engine, text, truth, uncertainty):
    agree(text, truth, uncertainty, engine)


@pytest.mark.parametrize(
    "clauses",
    [
        "keeps n = 0; pays 2 * (1 + n) when S >= 90 at 4 dates; sets n = if S >= 90 then 0 else n + 1 at 4 dates",
        "keeps n = 0; sets n = n + 1 at [0, 6m]; ends with n when S > 95 * n at 4 dates; pays n * S / 10 at expiry",
        "keeps n = 2; may set n = n - 1 for S - 98 when n > 0 at [0, 3m, 6m]; issuer may stop for 9 at 4 dates",
        "keeps b = 0; sets b = 1 when S >= 110 anytime; pays 5 * b at 4 dates; sets b = 0 at 4 dates",
        "keeps n = 0; sets n = n + 1 when S > 100 at 3m; ends with n when n < 5 at 6m; pays 7 at expiry",
    ],
)
def test_states_follow_the_order_of_a_date_with_a_dividend(estimate, clauses):
    text = trade(clauses, "GBM(S=100, r=5%, sigma=25%, dividends=[6m: 2])")
    assert estimate(text).price == pytest.approx(naive_memory_price(dslprice.parse(text)[0]), abs=0.03)


@pytest.mark.parametrize("model", [GBM, "CEV(S=100, r=4%, sigma=2.5, beta=0.5, dividends=[6m: 2])"])
def test_a_touch_that_is_remembered_is_a_knock_in(agree, model):
    clauses = f"keeps hit = 0; sets hit = 1 when S <= 90 anytime; may stop for {PUT} when hit == 1 anytime"
    text = trade(f"{clauses}; pays hit * {PUT} at expiry", model)
    agree(text, f"american down-and-in put K=100 B=90 on {model} T=1", other="fd")


@pytest.mark.parametrize("engine", ["fd", "psor"])
@pytest.mark.parametrize(
    ("clauses", "same"),
    [
        ("may stop for 10 when S >= 120 anytime", "ends with 10 when S >= 120 anytime"),
        ("issuer may stop for -10 when S <= 90 anytime", "ends with -10 when S <= 90 anytime"),
        ("may stop for 10 when S >= 120 anytime from 3m to 9m", "ends with 10 when S >= 120 anytime from 3m to 9m"),
        ("may stop for 50 anytime to 6m; pays 10 at 6m", "pays 60 at 6m"),
        ("may stop for 0 anytime from 6m; costs 5 at [6m, 9m]", "costs 5 at 6m"),
    ],
)
def test_a_right_with_a_condition_or_a_window_is_a_simpler_clause(agree, engine, clauses, same):
    agree(trade(clauses), trade(same), engine=engine, other="fd")


def test_an_amount_need_be_finite_only_in_the_states_and_at_the_spots_that_pay_it(agree):
    clauses = "keeps n = 0; sets n = 1 - n when S > 110 at [3m, 6m]; pays sqrt(S - 100) when {} at 6m"
    flagged = "keeps up = 0; sets up = 1 when S > 110 at 6m; " + clauses.format("up == 1 and n == 1")
    agree(trade(flagged), trade(clauses.format("S > 110 and n == 1")), other="fd")


def test_a_contract_that_must_end_today_has_its_greeks(estimate):
    found = estimate(
        trade("keeps n = 0; sets n = n + 1 at [0, 6m]; ends with n * S when n > 0 at [0, 6m]"), greeks=True
    )
    assert (found.price, found.greeks["delta"]) == pytest.approx((100, 1))


def test_crank_nicolson_allows_for_the_bias_of_its_ripples_at_a_jump_of_an_obstacle(estimate):
    clauses = "issuer may stop for 4 when S > 93 anytime; may stop for S - 94 when S < 118 at 6m"
    text = trade(f"{clauses}; pays max(108 - S, 0) at expiry", "GBM(S=85, r=5%, sigma=60%)")
    found, damped = estimate(text, 'fd(scheme="crank-nicolson")', tol=0.1), estimate(text)
    assert abs(found.price - damped.price) <= found.error + damped.error


def test_a_condition_on_one_exact_spot_never_holds(agree):
    agree(trade("pays 100 when S == 100 at [6m, 1y]"), 0.0)


@pytest.mark.parametrize("spot", [70, 100])
def test_rights_that_can_be_used_at_once_are_so_many_american_options(estimate, spot):
    model = GBM.replace("100", str(spot))
    three = estimate(trade("keeps n = 3; may set n = n - 1 for 100 - S when n > 0 anytime", model), greeks=True)
    one = estimate(f"american put K=100 on {model} T=1", "integral", greeks=True)
    assert abs(three.price - 3 * one.price) <= three.error + 3 * one.error
    for name, greek in one.greeks.items():
        assert abs(three.greeks[name] - 3 * greek) <= three.greek_errors[name] + 3 * one.greek_errors[name], name


def test_the_holder_may_move_a_barrier_out_of_the_way_for_a_fee(agree):
    # With a positive rate the fee is best paid at the last moment, so it is a negative rebate.
    clauses = (
        "keeps b = 90; may set b = 1 for -2 when b > 1 anytime; ends with 0 when S <= b anytime; pays 50 at expiry"
    )
    fee = dslprice.price(trade("ends with 2 when S <= 90 anytime"))[0]
    agree(trade(clauses), 50 * math.exp(-0.049) - fee.price, fee.error)


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_a_game_put_runs_from_its_payoff_to_the_american_put(agree, engine):
    # Kifer's put: with no penalty the contract ends at once, and with a large one the issuer never cancels.
    agree(game_put(0, GBM.replace("100", "93")), 7.0, engine=engine)
    agree(game_put(20), f"american put K=100 on {GBM} T=1", engine=engine, other="integral")


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_a_perpetual_game_put_above_the_strike_is_cancelled_on_reaching_it(agree, engine):
    agree(game_put(5, "GBM(S=110, r=6%, sigma=30%)", "forever"), 5 * 1.1 ** (-2 * 0.06 / 0.3**2), engine=engine)


def test_the_issuer_alone_is_short_an_american_option(agree):
    american = dslprice.price(f"american put K=100 on {GBM} T=1", engines="integral")[0]
    agree(trade(f"issuer may stop for -{PUT} anytime"), -american.price, american.error)


@pytest.mark.parametrize(("order", "truth", "who"), [(1, 7.0, "holder"), (-1, 3.0, "issuer")])
def test_of_two_rights_the_first_written_is_offered_first(estimate, order, truth, who):
    found = estimate(trade("; ".join(["may stop for 7 anytime", "issuer may stop for 3 anytime"][::order])))
    assert found.price == pytest.approx(truth, abs=1e-12)
    assert found.notes == (f"the {who} does best to stop at once",)


def test_a_perpetual_contract_can_remember_a_touch(agree):
    clauses = "keeps hit = 0; sets hit = 1 when S <= 90 anytime; may stop for 100 - S when hit == 1 anytime"
    agree(trade(clauses, expiry="forever"), f"perpetual put K=100 on {GBM}")  # The boundary lies below 90.


@pytest.mark.parametrize(
    ("clauses", "spot_start", "other"),
    [
        ("", "put", "closed-form"),
        ("may stop for 1.05 * S(3m) - S anytime from 3m;", "american put", "integral"),
        ("ends with 0 when S >= 1.1 * S(3m) anytime from 3m;", "up-and-out put B=110", "closed-form"),
    ],
)
def test_a_forward_start_is_so_many_shares_of_a_spot_start(estimate, clauses, spot_start, other):
    found = estimate(trade(f"{clauses} pays max(1.05 * S(3m) - S, 0) at expiry"), greeks=True)
    same = estimate(f"{spot_start} K=105 on {GBM} T=9m", other)
    assert abs(found.price - math.exp(-0.022 / 4) * same.price) <= found.error + same.error <= 1e-4
    assert abs(found.greeks["delta"] - found.price / 100) <= found.greek_errors["delta"] + found.error / 100
    assert abs(found.greeks["gamma"]) <= found.greek_errors["gamma"]


def test_a_fixing_far_from_the_spot_can_be_reset_at_a_touch_or_by_a_shout(agree):
    reset = "keeps K = 400; sets K = S when S <= 0.225 * K anytime; pays K at expiry"
    touched = "keeps K = 400; sets K = 90 when S <= 90 anytime; pays K at expiry"
    agree(trade(reset), trade(touched), other="fd")
    shout = "keeps K = 30; keeps n = 1; may set K = S, n = 0 for max(S - K, 0) when n > 0 anytime"
    agree(trade(f"{shout}; pays max(S - K, 0) at expiry"), f"shout call E=30 on {GBM} T=1", other="fd")


def test_too_many_states_are_declined_with_the_reason():
    clauses = "keeps n = 0; sets n = n + 1 when S > 100 at 400 dates; may stop for n at expiry"
    assert "states × dates" in dslprice.price(trade(clauses), engines="psor")[0].declined["psor"]


def test_each_state_has_its_own_boundary(estimate):
    model = "GBM(S=10, r=0.15, D=0.09, sigma=0.2)"
    points = estimate(f"shout call E=10 shouts=2 on {model} T=1", boundary=True).boundary
    today = {point.state: point for point in points if point.t == 0}
    assert list(today) == ["left=2, strike=10", "left=1, strike=10"]
    ((_, low), (high, _)), ((_, low_error), (high_error, _)) = (point := today["left=1, strike=10"]).stop, point.errors
    assert abs(low - 8.4525) <= low_error + 1e-4 and abs(high - 12.225) <= high_error + 1e-3  # Those of one shout.


def test_every_format_says_whose_region_each_is():
    report = dslprice.price(game_put(5, "GBM(S=95, r=6%, sigma=30%)"), engines="fd", boundary=True)
    points = json.loads(report.to_json())["results"][0]["estimates"][0]["boundary"]
    holder, issuer = (point for point in points if point["t"] == 0)
    assert set(holder) == {"t", "stop"}
    assert issuer == {"t": 0.0, "stop": [[100, 100]], "chooser": "issuer", "state": None}  # Only at the strike.
    assert "where the holder stops" in str(report) and "where the issuer stops" in str(report)
    assert {record["stop_chooser"] for record in report.to_records(long=True)} == {"holder", "issuer"}


def test_the_bound_holds_where_a_dated_right_jumps_with_the_spot(estimate):
    """The true value is by the induction in benchmarks/audit, to 5e-8."""
    clauses = (
        "keeps n = 0; may stop for if S > 50.1456 and S < 50.19685 then 6.505 else 0 at 2 dates; "
        "issuer may stop for 2.427 * (1 + t) + 0.6937 at 4 dates; "
        "may set n = n + 1 for max(47.8158 - S, 0) when n < 3 at 6m; "
        "pays min(max(49.3636 - S, 0), 0.8789) * (1 - n / 4) at expiry"
    )
    model = "GBM(S=48, r=0.02127, D=[0.25: 0.04819, 2: 0.008762], sigma=0.1208, dividends=[6m: 0.4331])"
    found = estimate(trade(clauses, model))
    assert abs(found.price - 1.81660698) <= found.error < 1e-5
