"""`quad` on contracts that remember, against formulas, known values and the naive pricer."""

import math

import pytest

import dslprice
from tests.engines.transforms.quad.test_quad import estimate, own
from tests.naive_memory_pricer import naive_memory_price

GBM = "on GBM(S=100, r=4.9%, D=2.2%, sigma=19%) T=1"
INDEX = "on GBM(S=4200, r=2.8%, D=3.3%, sigma=18%) T=2"
MERTON = "on Merton(S=100, r=5%, sigma=15%, intensity=.5, jump_mean=-.1, jump_vol=.2)"
CALL = "pays max(S - 100, 0) at expiry"
PARISIAN = (
    "keeps below = 0; sets below = if S < 91 then below + 1 else 0 at 52 dates; "
    "ends with 0 when below >= 4 at 52 dates; pays max(S - 104, 0) at expiry"
)
NOTE = (
    "keeps hit = 0; sets hit = 1 when S <= 0.56 * 4368 anytime; pays 2.2 at 8 dates; "
    "ends with 100 when S >= 4368 at 8 dates; pays if hit == 1 then 100 * min(S / 4368, 1) else 100 at expiry"
)


@pytest.mark.parametrize(
    ("text", "true", "uncertainty"),
    [  # By a backward quadrature written apart from this project's engines.
        (own(PARISIAN, GBM), 6.50536713286, 6.5e-9),
        (f"fader K=104 low=91 high=120 {GBM}", 4.25595861388, 4.3e-9),
        (f"swing K=104 rights=5 {GBM}", 30.1436955268, 3e-8),
        (
            own("ends with 0 when S <= 91 anytime from 3m to 9m; pays max(S - 104, 0) at expiry", GBM),
            6.07649864342,
            6.1e-9,
        ),
        (own(NOTE, INDEX), 104.490826095, 1e-7),
    ],
)
def test_it_meets_a_known_value_to_1e_8_of_the_spot(text, true, uncertainty):
    found = estimate(text)
    assert abs(found.price - true) <= found.error + uncertainty
    assert found.error <= 1e-6


def test_two_shouts_meet_a_fine_grid():
    found = estimate("deferred shout call E=100 shouts=2 on GBM(S=100, r=5%, D=2%, sigma=25%) T=1", tol=2e-3)
    assert abs(found.price - 15.9911453707) <= found.error <= 2e-3


@pytest.mark.parametrize(
    "clauses",
    [
        "keeps n = 0; sets n = n + 1 when S > 103 at [0, 6m, 1]; "
        "issuer may stop for 5 when n < 2 at 4 dates; pays 4 * n at expiry",
        "keeps held = 0; may set held = 1 for -3 when held == 0 anytime to 6m; pays held * max(S - 100, 0) at expiry",
        "may stop for 0.9 * S anytime; issuer may stop for 104 anytime; pays 2 at 4 dates; pays 100 at expiry",
        f"issuer may stop for 9 when S >= 108 anytime from 3m; {CALL}",
        "keeps hit = 0; sets hit = 1 when S >= 110 anytime; sets hit = 0 at [6m]; costs 5 when hit == 1 per year",
        "keeps top = 95; sets top = max(top, S) at [0, 6m]; pays max(top - S, 0) at expiry",
    ],
)
def test_clauses_are_read_as_the_naive_pricer_does(clauses):
    found, (trade,) = estimate(own(clauses, GBM), tol=0.1), dslprice.parse(own(clauses, GBM))
    assert found.error <= 0.1
    assert abs(found.price - naive_memory_price(trade)) <= found.error + 0.05


def test_the_bound_holds_where_the_two_parties_errors_cancel():
    clauses = "may stop for 100 - S anytime; issuer may stop for max(100 - S, 0) + 2 anytime"
    text = own(clauses, "on GBM(S=74.2, r=7.2%, D=0.9%, sigma=35%) T=2")
    found, true = estimate(text, tol=1), estimate(text, "fd")
    assert abs(found.price - true.price) <= found.error <= 1


def test_a_window_s_last_moment_comes_after_that_date_s_clauses():
    found = estimate(own("keeps n = 0; sets n = 1 at [6m]; may stop for 7 * n anytime to 6m", GBM))
    assert abs(found.price - 7 * math.exp(-0.049 / 2)) <= found.error <= 1e-6


def test_a_knock_in_past_a_knock_out_pays_the_knock_out_s_amount():
    found = estimate(own("starts when S <= 80 anytime; ends with 5 when S <= 95 anytime", GBM))
    true = estimate(f"down-and-out put K=1 B=80 rebate=5 {GBM}", "closed-form")
    assert abs(found.price - true.price) <= found.error <= 1e-6


def test_a_right_can_be_used_just_before_a_touch_takes_it_away():
    market = "on GBM(S=94, r=9.4%, D=2.1%, sigma=20%) T=2"
    clauses = "keeps hit = 0; sets hit = 1 when S >= 127 anytime; may stop for S - 100 when hit == 0 anytime"
    found = estimate(own(clauses, market), tol=0.01)
    true = estimate(f"up-and-out call K=100 B=127 rebate=27 {market}", "closed-form")
    assert abs(found.price - true.price) <= found.error <= 0.01


def test_a_touch_that_is_remembered_has_the_greeks_of_a_knock_in():
    touch = own("keeps hit = 0; sets hit = 1 when S <= 92 anytime; pays hit * max(S - 100, 0) at expiry", GBM)
    found, true = (
        estimate(touch, greeks=True),
        estimate(f"down-and-in call K=100 B=92 {GBM}", "closed-form", greeks=True),
    )
    for name, value in true.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] <= 1e-3, name


def test_a_forward_start_barrier_is_today_s_less_the_dividends_until_then():
    """Rubinstein's argument: from its fixing on, the option is the spot times a constant."""
    clauses = "ends with 0 when S <= 0.9 * S(3m) anytime from 3m; pays max(S - 1.3 * S(3m), 0) at expiry"
    found = estimate(own(clauses, GBM), greeks=True)
    later = estimate(f"down-and-out call K=130 B=90 {GBM.replace('T=1', 'T=9m')}", "closed-form")
    true = math.exp(-0.022 / 4) * later.price
    assert abs(found.price - true) <= found.error <= 1e-6
    assert abs(found.greeks["delta"] - true / 100) <= found.greek_errors["delta"] <= 1e-5


def test_a_fixing_divides_out_under_jumps():
    pytest.importorskip("dslprice_merton")
    found = estimate(
        own("keeps last = S; pays max(S / last - 1, 0) at 2 dates; sets last = S at 2 dates", f"{MERTON} T=1")
    )
    call = estimate(f"call K=100 {MERTON} T=6m", "fourier", tol=1e-9)
    assert abs(found.price - call.price / 100 * (1 + math.exp(-0.025))) <= found.error + call.error <= 1e-6


def test_states_step_back_together_under_jumps():
    pytest.importorskip("dslprice_merton")
    found = estimate(own("keeps n = 0; sets n = n + 1 when S > 97 at 2 dates; pays n at expiry", f"{MERTON} T=1"))
    first, second = (estimate(f"digital call K=97 {MERTON} T={time}", "fourier", tol=1e-9) for time in (0.5, 1))
    assert abs(found.price - first.price * math.exp(-0.025) - second.price) <= found.error + 2e-9 <= 1e-6


def test_each_state_and_party_has_its_own_boundary():
    """On the date before the last, a last right is used where it gains more than the call that it gives up."""
    clauses = (
        "keeps left = 2; may set left = left - 1 for S - 100 when left > 0 at 3 dates; issuer may stop for 12 at [4m]"
    )
    market = "on GBM(S=100, r=2%, D=8%, sigma=20%) T=1"
    points = estimate(own(clauses, market), boundary=True).boundary
    edges = {(point.chooser, point.state, round(3 * point.t)): point.stop[0][0] for point in points if point.stop}
    assert edges["holder", "left=2", 2] == pytest.approx(100, abs=1e-3)
    edge = edges["holder", "left=1", 2]
    call = estimate(f"call K=100 on GBM(S={edge}, r=2%, D=8%, sigma=20%) T=4m", "closed-form")
    assert call.price == pytest.approx(edge - 100, abs=1e-3)
    assert edges["issuer", "left=2", 1] < edges["issuer", "left=1", 1]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"cliquet {GBM}", "kept values that follow the spot (total, last)"),
        ("forward-start on GBM(S=100, r=5%, sigma=20%, dividends=[6m: 2]) T=1", "kept values that follow the spot"),
        (own("keeps k = 100; sets k = S when S <= 0.9 * k anytime; pays max(S - k, 0) at expiry"), "fixing at a touch"),
        (
            own("keeps n = 1; may set n = n - 1 for S - 100 when n > 0 anytime; ends with 0 when S <= 80 anytime"),
            "beside a right",
        ),
        (own("may stop for 10 when S == 110 anytime"), "one exact spot"),
        (f"range-accrual low=90 high=110 fixings=400 {GBM}", "states × dates"),
    ],
)
def test_it_declines_what_it_cannot_hold(text, reason):
    assert reason in dslprice.price(text, "quad")[0].declined["quad"]


@pytest.mark.parametrize(
    ("words", "engine"), [("phoenix", "quad"), ("convertible", "fd"), ("shout call K=100 shouts=2", "fd")]
)
def test_auto_takes_the_cheaper_of_quad_and_fd(words, engine):
    assert list(dslprice.price(f"{words} {GBM.replace('T=1', 'T=3')}", tol=0.01)[0].estimates) == [engine]


def test_the_bound_allows_for_waiting_between_a_barrier_and_a_peak():
    """Coarse runs all stop at once, and agree on 43.85937. The true value is `fd`'s, to 3e-5."""
    clauses = (
        "ends with 14 when S <= 81 anytime; issuer may stop for max(S - 94, 0) + 9.5 anytime from 0.72; "
        "pays max(S - 90, 0) + 20 at expiry"
    )
    found = dslprice.price(own(clauses, "on GBM(S=125, r=1.5%, sigma=32%) T=8"), "quad")[0]
    assert abs(found.price - 43.85907) <= found.error < 0.1
