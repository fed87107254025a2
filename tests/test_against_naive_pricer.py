"""The general engines read clauses as the naive pricer does, which was written from the manual alone."""

import functools
import random
import re

import pytest

import dslprice
from tests.naive_pricer import naive_price

GBM = "GBM(S=100, r=6%, D=2%, sigma=25%)"
DIVIDENDS = "GBM(S=100, r=6%, sigma=25%, dividends=[3m: 4, 6m: 6, 9m: 5])"
NEARLY_GBM = "Heston(S=100, r=6%, D=2%, v0=0.0625, kappa=1, theta=0.0625, xi=1e-4, rho=0)"
SHORTFALL = 0.3
"""How far below the price Monte Carlo's lower bound may lie, beyond its own error."""

CALL = "pays max(S - 100, 0) at expiry"
PUT = "pays max(100 - S, 0) at expiry"
DATED = {
    "pays": "pays 6 at 3 dates",
    "costs": "costs 3 at 3 dates",
    "stop": "may stop for 120 - S at 3 dates",
    "ends": "ends with 0 when S <= 97 at 3 dates",
    "ends-too": "ends with 12 when S <= 90 at 3 dates",
    "starts": "starts when S <= 98 at 3 dates else 1",
}
# Every two kinds of dated clause whose order matters.
PAIRS = [
    ("pays", "stop"),
    ("pays", "ends"),
    ("pays", "starts"),
    ("costs", "stop"),
    ("costs", "ends"),
    ("costs", "starts"),
    ("stop", "ends"),
    ("stop", "starts"),
    ("ends", "ends-too"),
    ("ends", "starts"),
]
RULES = {
    "a payment at expiry comes last": f"{PUT}; ends with 1 when S <= 90 at 3 dates",
    "a payment at the time of expiry keeps its place": "pays max(100 - S, 0) at [9m]; ends with 1 when S <= 90 at [9m]",
    "a cost at expiry keeps its place": "costs 5 at expiry; may stop for 100 - S at expiry",
    "a stop at any time comes before a date's cost": f"costs 4 at 3 dates; may stop for 0 anytime; {CALL}",
    "and after its payment": "may stop for 100 - S anytime; pays 3 at 3 dates; costs 15 per year",
    "but not after expiry's": "pays 8 at expiry; may stop for 3 anytime",
    "and before a dated knock-out": "ends with 0 when S <= 92 at 3 dates; may stop for max(100 - S, 0) anytime",
    "and just before a continuous one": "ends with 1 when S <= 88 anytime; may stop for max(104 - S, 0) anytime",
    "even for just the rebate": f"ends with 8 when S >= 117 anytime; may stop for S - 109 anytime; {PUT}",
    "a knock-out ends payments and costs": "ends with 9 when S >= 115 anytime; pays 4 at 3 dates; costs 6 per year",
    "a level and its amount may move": f"ends with 20 * tau when S >= 112 + 20 * t anytime; {CALL}",
    "nothing applies before a knock-in": "pays 4 at 3 dates; costs 6 per year; starts when S <= 90 anytime else 2",
    "not even a knock-out": f"ends with 3 when S >= 110 anytime; starts when S <= 88 anytime; {PUT}",
    "or a right to stop": "starts when S >= 110 anytime else 1; may stop for max(115 - S, 0) anytime",
    "the first knock-in met counts": f"starts when S <= 85 anytime; starts when S >= 108 at 3 dates; {CALL}; {PUT}",
    "a dated knock-in lets in anytime clauses": "starts when S <= 95 at 3 dates; may stop for 100 - S anytime",
    "today's clauses apply": f"pays 2 at [0, 6m]; may stop for 9 at [0, 6m]; costs 1 at [0]; {PUT}",
}
DIVIDEND_RULES = {
    "a stop at any time comes before a dividend": f"may stop for max(S - 90, 0) anytime; {CALL}",
    "a dated stop comes after it": f"may stop for max(S - 90, 0) at 3 dates; {CALL}",
    "a dividend knocks out after the date's clauses": "ends with 0 when S <= 85 anytime; pays 10 at 3 dates",
    "a dividend knocks in after the date's clauses": "starts when S <= 85 anytime else 3; pays 10 at 3 dates",
    "a dividend knocks out with no stop": "ends with 0 when S <= 85 anytime; may stop for max(100 - S, 0) anytime",
}
PATH_RULES = {
    "a fixing comes before the clauses": "pays max(100 - average(3 dates), 0) at 3 dates",
    "a statistic is the spot until its first fixing": "pays max(maximum([6m, 9m]) - 95, 0) at 3 dates",
    "past fixings count": (
        "pays max(average([3m: 1, 9m: 3], so_far=120, weight=2) - minimum(3 dates, so_far=90), 0) at 3 dates"
    ),
    "fixings before a knock-in count": (
        "starts when S <= 95 at 3 dates else 1; pays maximum(3 dates) - geometric_average(3 dates) at expiry"
    ),
    "a knock-out pays a statistic": "ends with average(3 dates) - 90 when S >= 105 at 3 dates; costs 1 at 3 dates",
    "a stop pays a statistic": "may stop for maximum(3 dates) - S at 3 dates; costs 1 at 3 dates",
}


def text_of(clauses, market, expiry="9m"):
    return f"contract c() {{ {clauses} }}; c on {market} T={expiry}"


@functools.cache
def truth(clauses, market, expiry="9m"):
    (trade,) = dslprice.parse(text_of(clauses, market, expiry))
    return naive_price(trade)


def naive_error(clauses, expiry):
    if expiry == "0":
        return 1e-12
    return 0.05 if "anytime" in clauses else 0.01


def check(clauses, market, engine, expiry="9m"):
    true = truth(clauses, market, expiry)
    text = text_of(clauses, NEARLY_GBM if engine == "adi" else market, expiry)
    is_slow = re.search("may stop[^;]*anytime", clauses)
    settings = f"(paths={20_000 if is_slow else 100_000})" if engine == "mc" else ""
    (valuation,) = dslprice.price(text, engine + settings, tol=0.02 if engine == "adi" else 0.005)
    assert valuation.estimates, f"{text}: {valuation.declined}"
    (estimate,) = valuation.estimates.values()
    said = f"{text}: {engine} gives {estimate.price} ± {estimate.error}, and the naive pricer {true}"
    bound = estimate.error + naive_error(clauses, expiry)
    shortfall = SHORTFALL if estimate.kind == "lower-bound" and expiry != "0" else 0
    assert true - bound - shortfall <= estimate.price <= true + bound, said
    assert estimate.error < (0.6 if engine == "mc" else 0.05), said


def check_all(clauses, market):
    """With every engine that takes the contract."""
    engines = ["fd", "quad", "mc"]
    if "may stop" in clauses:
        engines.append("psor")
    if market == GBM:
        engines.append("adi")
    for engine in engines:
        check(clauses, market, engine)


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_the_clauses_of_one_date_apply_in_the_order_written(first, second):
    forward = f"{DATED[first]}; {DATED[second]}; {CALL}"
    backward = f"{DATED[second]}; {DATED[first]}; {CALL}"
    assert abs(truth(forward, GBM) - truth(backward, GBM)) > 1
    check_all(forward, GBM)
    check_all(backward, GBM)


@pytest.mark.parametrize("rule", RULES)
def test_clauses_combine_as_the_manual_says(rule):
    check_all(RULES[rule], GBM)


@pytest.mark.parametrize("engine", ["fd", "psor", "quad", "adi", "mc"])
def test_a_contract_that_starts_past_its_knock_out_ends_with_no_chance_to_stop(engine):
    barriers = "starts when S <= 95 at 3 dates; ends with 1 when S <= 88 anytime"
    check(f"{barriers}; may stop for max(100 - S, 0) anytime", GBM, engine)


@pytest.mark.parametrize("rule", DIVIDEND_RULES)
def test_a_dividend_falls_between_anytime_and_dated_clauses(rule):
    check_all(DIVIDEND_RULES[rule], DIVIDENDS)


@pytest.mark.parametrize("market", [GBM, DIVIDENDS], ids=["plain", "dividends"])
@pytest.mark.parametrize("rule", PATH_RULES)
def test_path_statistics_are_read_as_the_manual_says(rule, market):
    check(PATH_RULES[rule], market, "mc")


def random_clauses(seed, schedules, below, above):
    """Two to five clauses of any kinds, in any order, with levels drawn from `below` and `above` without repeats."""
    draw = random.Random(seed)
    conditions = [f"S <= {level}" for level in below] + [f"S >= {level}" for level in above]
    draw.shuffle(conditions)
    never_started = draw.randint(0, 4)
    clauses = []
    for _ in range(draw.randint(2, 5)):
        strike = draw.randint(90, 110)
        amount = draw.choice([f"max(S - {strike}, 0)", f"max({strike} - S, 0)", f"abs(S - {strike}) / 2", "2 + 4 * t"])
        dated = f"at {draw.choice(schedules)}"
        when = draw.choice([dated, "anytime"])
        condition = conditions.pop()
        kinds = [
            f"pays {amount} {dated}",
            f"costs S / {draw.randint(20, 60)} {draw.choice([dated, 'per year'])}",
            f"may stop for {amount} {when}",
            f"ends with {draw.randint(0, 8)} when {condition} {when}",
            f"starts when {condition} {when} else {never_started}",
        ]
        clauses.append(draw.choice(kinds))
    clauses.insert(draw.randint(0, len(clauses)), draw.choice([CALL, PUT]))
    return "; ".join(clauses)


def random_contract(seed):
    schedules = ["3 dates", "[3m, 6m]", "[6m]", "[0, 6m, 9m]", "expiry"]
    return random_clauses(seed, schedules, below=(78, 85, 92), above=(108, 117, 127)), (GBM, DIVIDENDS)[seed % 2]


@pytest.mark.parametrize("seed", range(20))
def test_a_random_contract_is_priced_as_the_naive_pricer_does(seed):
    check_all(*random_contract(seed))


@pytest.mark.parametrize("seed", range(60))
def test_a_contract_that_expires_today_is_worth_what_its_clauses_pay(seed):
    clauses = random_clauses(seed, ["[0]", "expiry"], below=(90, 100, 110), above=(90, 100, 110))
    for engine in ("closed-form", "fd", "quad", "adi", "mc"):
        check(clauses, GBM, engine, expiry="0")
