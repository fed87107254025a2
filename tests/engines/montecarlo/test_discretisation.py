"""The time grid's dates."""

import dslprice
from dslprice_engines.montecarlo.discretisation import MOST_EXERCISE_DATES, Discretisation
from dslprice_engines.montecarlo.problem import Problem
from tests.engines.montecarlo.simulated import GBM


def test_a_long_schedule_keeps_its_steps_and_offers_exercise_on_some_of_its_own_dates():
    (trade,) = dslprice.parse(f"bermudan put K=100 dates=1000 on {GBM} T=1")
    problem = Problem.of(trade.contract, trade.model)
    grid = Discretisation(problem).grid(1)
    assert len(grid.steps) == 1000
    assert grid.exercise_dates < set(problem.timeline.dated)
    assert MOST_EXERCISE_DATES / 2 < len(grid.exercise_dates) <= MOST_EXERCISE_DATES
