import pytest

import dslprice
from dslprice_engines.common.averaging import Averaging


def averaging(terms):
    (trade,) = dslprice.parse(f"asian call K=100 {terms} on GBM(S=100, r=5%, sigma=20%) T=1")
    return Averaging(trade.contract.shape)


def test_a_fixing_of_today_is_known_and_the_others_are_still_to_come():
    average = averaging("fixings=[0: 2, 0.5: 1, 1: 1]")
    assert average.known(100.0) == 50
    assert average.segments(0.0, 1.0) == [(0.5, 0.5, 0.5), (0.5, 0.25, 0.25)]


def test_a_running_average_weighs_its_past_by_the_time_elapsed():
    average = averaging("average=90 elapsed=3")
    assert average.known(100.0) == pytest.approx(0.75 * 90)
    assert average.segments(0.0, 0.5) == [(0.5, 0.25, 0.125)]
