import numpy as np
import pytest

import dslprice
from dslprice.plugin import (
    AtState,
    State,
    TooManyRegimes,
    across_date,
    enumerated_timeline,
    homogeneity_of,
    roll_back,
    roll_back_regimes,
    roll_forward,
    timeline_of,
)
from dslprice.timeline.today import as_of_today

RUN = "keeps n = 0; sets n = if S < 90 then n + 1 else 0 at 4 dates; pays n at expiry"


def trade_of(clauses):
    return dslprice.parse(f"contract c() {{ {clauses} }}; c on GBM(S=100, r=0, sigma=20%) T=1")[0]


def names_after(timeline, time):
    return {timeline.regimes[place].name for place in timeline.regimes_after(time)}


def paid_along(clauses, spots):
    """What the enumerated timeline pays if the spot takes these values on its dates."""
    trade = trade_of(clauses)
    timeline = enumerated_timeline(trade.contract)
    shares, paid = {timeline.initial: 1.0}, 0.0
    for date, spot in zip(timeline.dated, spots, strict=True):
        here = AtState(State(trade.model, 1.0, spot, date))
        for rule, _, _, share in roll_forward(across_date(timeline, date, on=here, after=here), shares, None):
            paid += share * here.amount(rule)
    return paid


def test_only_the_values_that_can_be_reached_by_a_date_are_listed():
    timeline = enumerated_timeline(trade_of(f"ends with 0 when n >= 2 at 4 dates; {RUN}").contract)
    assert names_after(timeline, 0.0) == {"n=0"}
    assert names_after(timeline, 0.25) == {"n=0", "n=1"}
    assert names_after(timeline, 0.8) == {"n=0", "n=1", "n=2"}


@pytest.mark.parametrize(("spots", "run"), [((80, 80, 80, 80), 4), ((80, 95, 80, 80), 2), ((80, 80, 80, 95), 0)])
def test_a_clause_applies_once_on_a_date_though_it_leads_to_another_regime(spots, run):
    assert paid_along(RUN, spots) == run


def test_right_sides_read_the_old_values_and_later_clauses_the_new():
    assert paid_along("keeps a = 1, b = 20; sets a = b, b = a at [1y]; pays a - b at [1y]", [100]) == 19


def test_ten_tenths_reach_one():
    clauses = "keeps x = 0; sets x = x + 0.1 at 10 dates; pays 1 when x >= 1 at expiry; pays 2 when x == 1 at expiry"
    assert paid_along(clauses, [100] * 10) == 3
    timeline, trade = timeline_of(trade_of(clauses).contract), trade_of(clauses)
    here = AtState(State(trade.model, 1.0, 100.0, 1.0, kept={timeline.kept[0]: sum([0.1] * 9)}))
    assert roll_back(across_date(timeline, 1.0, on=here), 0, lambda _: 0, value_after_changes=lambda *_: 0) == 3


@pytest.mark.parametrize(("reset", "last"), [("", -1), ("sets side = 0 at [9m];", 1)])
def test_a_touch_counts_again_only_after_a_dated_clause_has_set_its_name(reset, last):
    touches = "sets side = 1 when S >= 110 anytime; sets side = -1 when S <= 90 anytime"
    clauses = f"keeps side = 0; {touches}; {reset} pays 0 at 4 dates; pays side at expiry"
    assert paid_along(clauses, [115, 85, 115, 100]) == last


def test_a_touch_that_todays_spot_meets_is_applied_once():
    trade = trade_of("keeps low = 0; sets low = S when S <= 105 anytime; pays low at expiry")
    contract, _, notes = as_of_today(trade.contract, trade.model)
    assert notes == ("the spot is at or past the barrier: it sets low = 100",)
    assert enumerated_timeline(contract).barriers == ()


def test_the_holder_and_the_issuer_choose_in_the_order_written():
    holder, issuer = "may stop for 12 at [6m]", "issuer may stop for 10 at [6m]"
    for clauses, values in ((f"{holder}; {issuer}", [12, 12]), (f"{issuer}; {holder}", [10, 10]), (issuer, [5, 10])):
        trade = trade_of(clauses)
        rules = across_date(timeline_of(trade.contract), 0.5, on=AtState(State(trade.model, 1.0, 100.0, 0.5)))
        assert roll_back(rules, 0, lambda _: np.array([5.0, 15.0])).tolist() == values


def test_an_anytime_right_can_be_used_again_at_once_and_a_dated_one_cannot():
    for when, value in (("anytime", 6), ("at [0]", 2)):
        trade = trade_of(f"keeps n = 3; may set n = n - 1 for 2 when n > 0 {when}")
        timeline, now = enumerated_timeline(trade.contract), AtState(State(trade.model, 1.0, 100.0, 0.0))
        assert roll_back(across_date(timeline, 0.0, before=now, on=now), timeline.initial, lambda _: 0.0) == value


def test_a_value_that_nothing_reads_is_dropped_and_a_sum_of_spots_stays_continuous():
    clauses = "keeps idle = 0, total = 0; sets idle = idle + 1, total = total + S at 4 dates; pays total at expiry"
    timeline = enumerated_timeline(trade_of(clauses).contract)
    assert (len(timeline.regimes), [kept.name for kept in timeline.kept]) == (1, ["total"])


def test_too_many_states_are_refused():
    doubling = "keeps x = 0; sets x = 2 * x + (if S > 100 then 1 else 0) at 250 dates; pays x at expiry"
    with pytest.raises(TooManyRegimes, match=r"at most 1,000 states, and the kept values \(x\) reach more"):
        enumerated_timeline(trade_of(doubling).contract)


@pytest.mark.parametrize(
    ("clauses", "scaling"),
    [
        ("pays max(S - 1.1 * S(3m), 0) at expiry", (1, "S(0.25)")),
        (
            "keeps last = S, sum = 0; sets sum = sum + log(S / last)^2, last = S at 4 dates; pays sum at expiry",
            (0, "last"),
        ),
        ("ends with 0 when S <= 0.8 * S(3m) anytime from 3m; pays call(S(3m)) at [6m]", (1, "S(0.25)")),
        ("pays max(S - S(3m) - 1, 0) at expiry", None),
        ("ends with 0 when S <= 80 anytime; pays max(S - S(3m), 0) at expiry", None),
        ("pays S(3m) when S > 100 at expiry", None),
        ("keeps gain = 0; sets gain = gain + S at 4 dates; pays gain at expiry", None),
    ],
)
def test_a_fixing_divides_out_only_if_every_part_scales_with_the_spot(clauses, scaling):
    found = homogeneity_of(enumerated_timeline(trade_of(clauses).contract))
    assert (found and (found.degree, found.numeraire.name)) == scaling


@pytest.mark.parametrize("share", [1.0, None])
def test_regimes_rolled_back_in_one_pass_each_get_their_own_value(share):
    trade = trade_of(f"{RUN}; ends with 7 when S >= 110 at 4 dates")
    timeline = enumerated_timeline(trade.contract)
    places = {regime.name: place for place, regime in enumerate(timeline.regimes)}
    later = {places["n=0"]: 10.0, places["n=1"]: 20.0, places["n=2"]: 30.0}
    rules = across_date(timeline, 0.5, on=AtState(State(trade.model, 1.0, np.array([80.0, 100.0, 120.0]), 0.5)))
    values = roll_back_regimes(rules, {places["n=0"]: share, places["n=1"]: share}, later.__getitem__)
    assert [row.tolist() for row in values] == [[20, 10, 7], [30, 10, 7]]
