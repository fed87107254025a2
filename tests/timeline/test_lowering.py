import math

from dslprice.plugin import Contract, Costs, Ends, MayStop, Number, Path, Pays, S, Starts, maximum, timeline_of


def test_a_payment_written_at_expiry_comes_last_on_its_date():
    payoff, coupon, right = Pays(S), Pays(1, (0.5, 1.0)), MayStop(100, (1.0,))
    timeline = timeline_of(Contract(1.0, (payoff, coupon, right)))
    assert {date: [rule.clause for rule in rules] for date, rules in timeline.dated.items()} == {
        0.5: [coupon],
        1.0: [coupon, right, payoff],
    }


def test_anytime_rights_become_one_obstacle_and_running_costs_one_negative_flow():
    (live,) = timeline_of(Contract(1.0, (MayStop(S), Costs(2), MayStop(3), Costs(S)))).regimes
    assert [right.amount for right in live.rights] == [maximum(S, 3)]
    assert live.flow.amount == -(Number(2) + S)


def test_a_knock_in_is_a_second_regime_that_leads_to_the_live_one():
    timeline = timeline_of(Contract(1.0, (Ends(2, 1, 130), Starts(7, -1, 90), Pays(S))))
    knock_in, knock_out = timeline.barriers
    assert (knock_in.regime, knock_in.target) == (timeline.initial, knock_out.regime)
    assert knock_out.target is None
    rebate = timeline.dated[1.0][-1]
    assert (rebate.regime, rebate.amount) == (timeline.initial, Number(7))


def test_a_perpetual_contract_has_no_date_at_infinity():
    assert timeline_of(Contract(math.inf, (Starts(7, -1, 90), MayStop(S)))).dated == {}


def test_path_statistics_are_state():
    average = Path("average", (0.5, 1.0), (1.0, 1.0))
    assert timeline_of(Contract(1.0, (Pays(average), MayStop(average)))).statistics == (average,)
