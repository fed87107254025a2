import pytest

import dslprice
from dslprice.plugin import timeline_of
from dslprice.timeline.today import as_of_today
from dslprice_engines.common.schedule import Schedule


def schedule_of(clauses, market="r=5%", expiry="1"):
    (trade,) = dslprice.parse(f"contract c() {{ {clauses} }}; c on GBM(S=100, {market}, sigma=20%) T={expiry}")
    contract, model, _ = as_of_today(trade.contract, trade.model)
    return Schedule(timeline_of(contract), model)


def test_the_dates_are_those_of_rules_fixings_dividends_and_curves():
    market = "r=[0.3: 4%, 2: 5%], dividends=[0.4: 1, 1.5: 1]"
    schedule = schedule_of("pays 1 at [0.1]; pays average([0.2, 0.9]) at expiry", market)
    assert schedule.dates == [0.0, 0.1, 0.2, 0.3, 0.4, 0.9, 1.0]
    assert schedule.dividends == {0.4: 1.0}
    assert schedule.just_before(0.4) == schedule.just_after(0.4) == 0.4


def test_a_window_opens_on_a_break_that_is_read_from_either_side():
    schedule = schedule_of("pays 1 at 12 dates; ends with 0 when S <= (if tau <= 7m then 90 else 0) anytime")
    (opening,) = schedule.breaks
    assert opening == schedule.dates[5]
    assert len(schedule.dates) == 13
    assert schedule.just_before(opening) < opening < schedule.just_after(opening)


@pytest.mark.parametrize(("condition", "end"), [("t > 0", 0.0), ("tau > 0", 1.0)])
def test_a_condition_that_changes_on_an_end_makes_it_a_break(condition, end):
    assert schedule_of(f"may stop for if {condition} then S else 0 anytime").breaks == {end}


def test_a_perpetual_contract_reaches_its_horizon_on_its_last_date():
    assert schedule_of("may stop for 100 - S anytime", "r=5%, dividends=[2: 1]", "forever").dates == [0.0, 2.0]
