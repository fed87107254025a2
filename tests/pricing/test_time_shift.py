import pytest

import dslprice
from dslprice.plugin import GBM, Contract, Ends, Number, Path, Pays, S, Variable
from dslprice.pricing.time_shift import shifted_in_time
from dslprice.timeline.times import times_of_trade


def test_every_time_of_the_contract_and_the_model_comes_nearer():
    market = "GBM(S=100, r=[0.75: 5%, 2: 4%], sigma=20%, dividends=[0.625: 1])"
    (trade,) = dslprice.parse(f"bermudan asian put K=100 dates=[0.5] fixings=[0.375, 1] on {market} T=1")
    contract, model = shifted_in_time(trade.contract, trade.model, 0.125)
    assert set(times_of_trade(contract, model)) == {0.25, 0.375, 0.5, 0.625, 0.875, 1.875}
    assert model.discount(0.5, 1.5) == pytest.approx(trade.model.discount(0.625, 1.625), rel=1e-14)


def test_times_that_are_equal_on_paper_are_one_after_the_shift():
    contract = Contract(1.0, [Pays(S, (0.1 + 0.2,))])
    later, model = shifted_in_time(contract, GBM(100.0, 0.0, 0.0, 0.2, ((0.3, 1.0),)), 0.25)
    assert later.clauses[0].when == (model.dividends[0][0],)


def test_a_level_keeps_its_place_in_the_calendar_and_an_average_takes_in_the_spot():
    t, average = Variable("t"), Path("average", so_far=80.0, weight=0.75)
    contract = Contract(1.0, [Ends(0.0, -1, t / Variable("T")), Pays(average)])
    later, _ = shifted_in_time(contract, GBM(100.0, 0.0, 0.0, 0.2), 0.25)
    assert later.clauses[0].level == (t + 0.25) / Number(1.0)
    assert later.paths == (Path("average", so_far=85.0, weight=1.0),)
