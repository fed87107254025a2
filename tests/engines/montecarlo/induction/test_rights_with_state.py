"""Choices beside kept values, rights to change those, and the issuer's right."""

import math
import random

import pytest

import dslprice
from tests.engines.montecarlo.simulated import GBM, HESTON, by, mc, own
from tests.naive_memory_pricer import naive_memory_price

STOCK = "GBM(S=100, r=0.049, D=0.022, sigma=0.19)"
NAIVE_ERROR = 0.05
CALLABLE_NOTE = own(
    "keeps hit = 0; sets hit = 1 when S <= 0.56 * 4368 anytime; pays 2.2 at 8 dates;"
    "issuer may stop for 100 at every 3m to 21m; pays if hit == 1 then 100 * min(S / 4368, 1) else 100 at expiry",
    "GBM(S=4200, r=0.028, D=0.033, sigma=0.18)",
    expiry=2,
)
CONVERTIBLE = own(
    "pays 1 at 8 dates; may stop for 0.86 * S at 8 dates; issuer may stop for 108 when S >= 115 at 8 dates;"
    "pays 100 at expiry",
    STOCK,
    expiry=2,
)


@pytest.mark.parametrize(
    ("text", "kind", "truth"),
    [  # By backward quadrature, to 5e-5.
        (CALLABLE_NOTE, "upper-bound", 101.428513676),
        (CONVERTIBLE, "approximation", 102.60969883),
        (f"swing K=104 rights=5 on {STOCK} T=1", "lower-bound", 30.1436955268),
    ],
    ids=["issuer", "both", "holder"],
)
def test_the_kind_says_who_chooses_and_the_interval_holds_the_price(text, kind, truth):
    estimate = mc(text, "paths=100000")
    assert estimate.kind == kind
    assert estimate.low <= truth <= estimate.high <= estimate.low + 0.02 * truth


def test_several_shouts_are_fitted_on_the_strike_that_the_last_one_set():
    estimate = mc("shout call E=10 shouts=3 on GBM(S=10, r=0.15, D=0.09, sigma=0.2) T=1", "paths=40000, steps=30")
    assert 0.98 * 2.03592571714 <= estimate.price <= 2.03592571714 + estimate.error  # By a fine grid, extrapolated.
    assert estimate.high is None
    assert "no upper bound" in estimate.notes[0]


def test_an_anytime_right_can_be_used_several_times_at_once():
    estimate = mc(own("keeps n = 3; may set n = n - 1 for 10 - 5 * t when n > 0 anytime"), "paths=4000, steps=4")
    assert estimate.price == pytest.approx(30)


def test_a_window_includes_its_last_moment_after_that_dates_payment():
    estimate = mc(own("pays 1 at [3m]; may stop for 2 anytime from 1m to 3m"), "paths=4000, steps=8")
    assert estimate.low <= 3 * math.exp(-0.05 * 0.25) <= estimate.high < estimate.low + 0.05


def test_a_right_with_a_condition_on_the_spot_is_used_the_moment_that_it_holds():
    truth = by("fd", own("ends with 10 when S >= 115 anytime")).price
    estimate = mc(own("may stop for 10 when S >= 115 anytime"), "paths=40000, steps=12")
    assert abs(estimate.price - truth) <= estimate.error < 0.01 * truth


def test_the_issuers_right_is_minus_the_holders_with_its_greeks():
    truth = by("fd", f"american put K=100 on {GBM} T=1", greeks=True)
    estimate = mc(own("issuer may stop for min(S - 100, 0) anytime"), "paths=20000, steps=30", greeks=True)
    assert estimate.low <= -truth.price <= estimate.high <= estimate.low + 0.05 * truth.price
    assert estimate.greeks["delta"] == pytest.approx(-truth.greeks["delta"], abs=0.02)


def test_a_right_struck_at_a_fixing_scales_with_it():
    clauses = "may stop for max(S(3m) - S, 0) at [6m, 9m, 1]"
    truth = by("fd", "bermudan put K=100 dates=3 on GBM(S=100, r=8%, sigma=25%) T=9m").price
    estimate = mc(own(clauses, "GBM(S=100, r=8%, sigma=25%)"))
    assert estimate.low <= truth <= estimate.high <= estimate.low + 0.03 * truth


def test_a_flag_beside_a_right_is_a_knock_in_under_heston():
    flagged = "keeps hit = 0; sets hit = 1 when S <= 90 at 4 dates; may stop for 100 - S when hit == 1 at 4 dates"
    started = "starts when S <= 90 at 4 dates; may stop for 100 - S at 4 dates"
    truth, estimate = by("adi", own(started, HESTON), tol=1e-2), mc(own(flagged, HESTON), "paths=20000")
    assert estimate.low - truth.error <= truth.price <= estimate.high + truth.error
    assert estimate.high - estimate.low < 0.15 * truth.price


def test_a_fit_on_summaries_of_the_state_is_not_kept_silent():
    worst = "min(S(1m), S(2m), S(3m), S(4m), S(5m))"
    assert "three summaries" in mc(own(f"may stop for S - {worst} at [6m, 1]"), "paths=4000").notes[0]


def test_auto_takes_a_sampled_approximation_if_nothing_else_prices_the_trade():
    clauses = "may stop for average(4 dates) - S at 4 dates; issuer may stop for maximum(4 dates) - 90 at 4 dates"
    (valuation,) = dslprice.price(
        own(clauses, "Merton(S=100, r=5%, sigma=20%, intensity=.1, jump_mean=-.1, jump_vol=.1)")
    )
    assert (valuation.engine, valuation.best.kind) == ("mc", "approximation")
    assert valuation.low <= valuation.price <= valuation.high


def random_clauses(seed):
    """A count and a flag, with three to five clauses that set or read them, and at least one right."""
    draw = random.Random(seed)

    def amount():
        strike = draw.randint(92, 108)
        return draw.choice([f"max(S - {strike}, 0)", f"{strike} - S", f"abs(S - {strike}) / (1 + n)", "2 + 3 * hit"])

    def dated():
        return draw.choice(["at 4 dates", "at [1m, 3m]", "at [0, 2m]"])

    def when():
        condition = draw.choice(["", "", "when hit == 1", "when n < 2", "when S > 100"])
        timing = draw.choice([dated(), dated(), "anytime", "anytime from 1m to 3m"])
        return timing if "S" in condition and "anytime" in timing else f"{condition} {timing}"

    def rights():
        return [
            f"may stop for {amount()} {when()}",
            f"issuer may stop for 3 + abs({amount()}) {when()}",
            f"may set n = n + 1 for {amount()} when n < 2 {draw.choice([dated(), dated(), 'anytime'])}",
        ]

    others = [
        f"sets hit = 1 when {draw.choice(['S <= 91', 'S >= 110'])} {draw.choice(['anytime', dated()])}",
        f"sets n = if S < 100 then min(n + 1, 2) else 0 {dated()}",
        f"ends with n when {draw.choice(['S <= 84 + 3 * n', 'S >= 120'])} {draw.choice(['anytime', dated()])}",
        f"pays 1 + hit when S > 96 {dated()}",
        "costs 4 + 4 * hit per year",
        draw.choice(rights()),
    ]
    clauses = [draw.choice(rights()), *draw.sample(others, draw.randint(2, 4))]
    draw.shuffle(clauses)
    return "; ".join(["keeps n = 0, hit = 0", *clauses, f"pays {amount()} at expiry"])


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_hold_on_a_random_contract(seed):
    text = own(random_clauses(seed), expiry="4m")
    truth, estimate = naive_memory_price(*dslprice.parse(text)), mc(text, "paths=10000, steps=16")
    assert estimate.low is None or estimate.low <= truth + NAIVE_ERROR
    assert estimate.high is None or truth - NAIVE_ERROR <= estimate.high
    assert estimate.price == pytest.approx(truth, abs=0.5)
