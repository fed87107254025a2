"""The step conditions: what a date's dividend and rules make of the values that hold after them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array, AtState, Rule, Values, across_date, applied, roll_back
from dslprice_engines.pde.common.barriers import ValuesIn, with_barriers
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.problem import Problem

JUST_INSIDE = 2e-15
"""A spot this share inside a barrier is clear of it, however it was rounded."""


def interpolant(slices: Sequence[Slice], points: int = 4) -> ValuesIn:
    """The values between the nodes of a solution, which has a slice for each regime."""

    def values(regime: int, spots: Array) -> Array:
        solution = slices[regime]
        if spots is solution.spots:
            return solution.values
        return interpolate(solution.spots, solution.values, spots, points)

    return values


def value_before(
    problem: Problem, date: float, after: ValuesIn | None, regime: int, spots: Array
) -> tuple[Array, list[Choice]]:
    """A regime's value just before a date, and the holder's choices on it. At expiry nothing comes `after`."""
    timeline, schedule = problem.timeline, problem.schedule
    cash = schedule.dividends.get(date)
    ex_dividend = np.maximum(spots - cash, 0.0) if cash else spots
    zero = np.zeros(spots.size)
    choices = []

    def value_after(regime: int) -> Array:
        return with_barriers(problem, schedule.just_after(date), after, regime, ex_dividend) if after else zero

    def choose(_: Rule, exercise_value: Values, continuation_value: Values) -> Values:
        choices.append(Choice(np.asarray(exercise_value), np.asarray(continuation_value)))
        return np.maximum(exercise_value, continuation_value)

    if not problem.has_step_condition(date):
        return value_after(regime), []
    on_date = AtState(problem.state(date, ex_dividend))
    rules = across_date(timeline, date, on=on_date)
    if timeline.rights:
        if date in schedule.breaks and not cash:  # An obstacle may jump in time, and be at its best on the date itself.
            rules = applied(timeline.rights, on_date) + rules
        just_before = AtState(problem.state(max(schedule.just_before(date), 0.0), spots, before_dividend=True))
        rules = across_date(timeline, date, before=just_before) + rules
    return zero + roll_back(rules, regime, value_after, choose), choices
