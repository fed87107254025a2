"""The step conditions: what barriers, and a date's dividend and rules, make of the values that hold after them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, AtState, Mask, Number, Rule, Trigger, Values, across_date, applied, roll_back
from dslprice_engines.common.kinks import on_level
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.problem import Problem

ValueFunction = Callable[[int, Array], Array]
"""(a regime, spots) → its values there. They need be right only between that regime's barriers."""

JUST_INSIDE = 2e-15
"""A spot this share inside a barrier is clear of it, however it was rounded."""
_ON_BARRIER = 1e-12
"""A mesh's end that is short of a level by this share meets it."""


def interpolant(slices: Sequence[Slice], points: int = 4) -> ValueFunction:
    """The values between the nodes of a solution, which has a slice for each regime."""

    def values(regime: int, spots: Array) -> Array:
        solution = slices[regime]
        if spots is solution.spots:
            return solution.values
        return interpolate(solution.spots, solution.values, spots, points)

    return values


def value_before(
    problem: Problem, date: float, after: ValueFunction | None, regime: int, spots: Array
) -> tuple[Array, list[Choice]]:
    """A regime's value just before a date, and the holder's choices on it. At expiry nothing comes `after`."""
    timeline, schedule = problem.timeline, problem.schedule
    cash = schedule.dividends.get(date)
    ex_dividend = np.maximum(spots - cash, 0.0) if cash else spots
    zero = np.zeros(spots.size)
    choices = []

    def value_after(regime: int) -> Array:
        return with_barriers(problem, schedule.just_after(date), after, regime, ex_dividend) if after else zero

    def choose(exercise_value: Values, continuation_value: Values) -> Values:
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


def with_barriers(problem: Problem, time: float, inside: ValueFunction, regime: int, spots: Array) -> Array:
    """A regime's value at one time, also at spots that are past a continuously watched barrier."""
    barriers = problem.timeline.regimes[regime].barriers
    if not barriers:
        return inside(regime, spots)
    nodes = _AtBarriers(problem, time, spots, spots, slack=0.0)
    if not any(np.count_nonzero(nodes.is_met(rule.trigger)) for rule in barriers if rule.trigger):
        return inside(regime, spots)
    rules = applied(problem.timeline.barriers, nodes)
    return np.asarray(roll_back(rules, regime, lambda reached: inside(reached, spots)))


def value_on_barrier(
    problem: Problem, times: Values, inside: ValueFunction, regime: int, direction: int, spots: Array
) -> Values:
    """The Dirichlet values at the end of a regime's mesh, which is at `spots` at these times.

    `inside` is asked only for earlier regimes. A contract that enters one where it ends at once has no moment in which
    to be stopped. The end counts as on the barrier even while that is far outside the domain, and the end short of it.
    """
    own = problem.barriers[regime][direction]
    if len(own) == 1 and own[0].target is None:  # A single rebate, with no trigger to test.
        return _AtBarriers(problem, times, spots, spots, _ON_BARRIER).amount(own[0], 1.0)
    level = problem.barrier(regime, direction, times)
    at_level = np.maximum(spots, level) if direction > 0 else np.minimum(spots, level)
    earlier = (rule for rule in problem.timeline.barriers if rule.regime < regime)
    end = _AtBarriers(problem, times, spots, at_level, _ON_BARRIER)
    rules = applied((*own, *earlier), end)
    return roll_back(rules, regime, lambda reached: 0.0 if reached == regime else inside(reached, spots))


class _AtBarriers(NamedTuple):
    """The scenarios in which barriers apply. Triggers are tested at `trigger_spots`, and amounts read at `spots`."""

    problem: Problem
    time: Values
    spots: Array
    trigger_spots: Array
    slack: float

    def is_met(self, trigger: Trigger) -> Mask:
        level = self.problem.level(trigger, self.time)
        if trigger.direction > 0:
            return self.trigger_spots >= level * (1 - self.slack)
        return self.trigger_spots <= level * (1 + self.slack)

    def amount(self, rule: Rule, share: Values) -> Values:
        spots: Values = self.spots
        if rule.trigger and type(rule.amount) is not Number:
            spots = on_level(spots, self.problem.level(rule.trigger, self.time))
        return AtState(self.problem.state(self.time, spots)).amount(rule, share)
