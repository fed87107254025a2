import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dslprice.plugin import (
    GBM,
    AtState,
    Contract,
    Costs,
    Ends,
    MayStop,
    NotFinite,
    Pays,
    S,
    Starts,
    State,
    across_date,
    apply,
    roll_back,
    roll_forward,
    timeline_of,
)

MODEL = GBM(100.0, 0.0, 0.0, 0.2)
DATE = (0.5,)


def at(*spots):
    return AtState(State(MODEL, 1.0, np.array(spots), 0.5))


def value_before(clauses, values, **phases):
    timeline = timeline_of(Contract(1.0, clauses))
    return roll_back(across_date(timeline, 0.5, **phases), timeline.initial, values.__getitem__).tolist()


def test_a_coupon_is_paid_only_if_it_is_written_before_the_knock_out():
    coupon, knock_out = Pays(1, DATE), Ends(100, 1, 110, DATE)
    assert value_before((coupon, knock_out), [50.0], on=at(100.0, 110.0)) == [51, 101]
    assert value_before((knock_out, coupon), [50.0], on=at(100.0, 110.0)) == [51, 100]


def test_a_knock_in_lets_in_only_the_clauses_after_it():
    clauses = (Pays(1, DATE), Starts(0, -1, 90, DATE), Pays(10, DATE))
    assert value_before(clauses, [50.0, 7.0], on=at(90.0, 100.0)) == [60, 7]


def test_an_anytime_right_holds_before_the_dividend_and_a_barrier_before_the_right_after_it():
    clauses = (MayStop(100 - S), Ends(1, -1, 90))
    cum, ex = at(95.0, 99.0), at(88.0, 92.0)
    assert value_before(clauses, [3.0], before=cum, on=ex, after=ex) == [5, 8]


def test_a_contract_can_start_where_it_ends_at_once():
    clauses = (Ends(2, -1, 85), Starts(0, -1, 90), MayStop(40))
    assert value_before(clauses, [30.0, 7.0], after=at(80.0, 88.0, 95.0)) == [2, 40, 7]


def test_an_amount_need_be_finite_only_where_it_can_be_paid():
    knock_out, payment = Ends(0, -1, 90, DATE), Pays(apply("sqrt", S - 91), DATE)
    assert value_before((knock_out, payment), [0.0], on=at(80.0, 100.0)) == [0, 3]
    with pytest.raises(NotFinite, match="S=80"):
        value_before((payment, knock_out), [0.0], on=at(80.0, 100.0))


NUMBERS, LEVELS, SIDES = st.integers(-9, 9), st.sampled_from([90, 100, 110]), st.sampled_from([-1, 1])
CLAUSES = st.one_of(
    *(st.builds(kind, NUMBERS, st.just(DATE)) for kind in (Pays, Costs, MayStop)),
    st.builds(Ends, NUMBERS, SIDES, LEVELS, st.just(DATE)),
    st.builds(Starts, st.just(0), SIDES, LEVELS, st.just(DATE)),
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(CLAUSES, min_size=1, max_size=6), NUMBERS, NUMBERS)
def test_the_backward_value_is_that_of_the_best_policy_going_forward(clauses, live, not_started):
    timeline, scenarios = timeline_of(Contract(1.0, clauses)), at(85.0, 90.0, 95.0, 100.0, 105.0, 115.0)
    applications, after = across_date(timeline, 0.5, on=scenarios), [float(live), float(not_started)]
    rights = [rule for rule, _ in applications if rule.is_right]

    def value_of(policy):
        shares = {timeline.initial: np.ones(6)}
        firings = roll_forward(applications, shares, lambda rule, _, share: share * policy[rule])
        cash = sum(firing.share * scenarios.amount(firing.rule) for firing in firings)
        return cash + sum(share * after[regime] for regime, share in shares.items())

    policies = (dict(zip(rights, uses, strict=True)) for uses in itertools.product((0, 1), repeat=len(rights)))
    best = np.max([value_of(policy) for policy in policies], axis=0)
    assert np.all(roll_back(applications, timeline.initial, after.__getitem__) == best)
