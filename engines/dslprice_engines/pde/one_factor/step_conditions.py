"""The step conditions: what a date's dividend and rules make of the values that hold after them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from dslprice.plugin import Array, AtState, NotFinite, Rule, Values, applied, roll_back, roll_back_regimes
from dslprice_engines.pde.common.barriers import ValuesIn, rescaled, with_barriers
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.problem import Problem

JUST_INSIDE = 2e-15
"""A spot this share inside a barrier is clear of it, however it was rounded."""


def interpolant(slices: Mapping[int, Slice], points: int = 4) -> ValuesIn:
    """The values between the nodes of a solution, which has a slice for each regime that can be reached."""

    def values(regime: int, spots: Array) -> Array:
        if (solution := slices.get(regime)) is None:  # What leads to it has a probability of 0.
            return np.zeros(spots.shape)
        if spots is solution.spots:
            return solution.values
        return interpolate(solution.spots, solution.values, spots.ravel(), points).reshape(spots.shape)

    return values


def value_before(
    problem: Problem, date: float, after: ValuesIn | None, regime: int, spots: Array
) -> tuple[Array, list[Choice]]:
    """A regime's value just before a date, and the choices on it. At expiry nothing comes `after`."""
    schedule = problem.schedule
    cash = schedule.dividends.get(date)
    ex_dividend = np.maximum(spots - cash, 0.0) if cash else spots
    zero = np.zeros(spots.size)
    choices: list[Choice] = []

    def values_after(regime: int, spots: Array) -> Array:
        return with_barriers(problem, schedule.just_after(date), after, regime, spots) if after else zero

    if not problem.has_step_condition(date):
        return values_after(regime, spots), []
    earlier, on_date = problem.rules_across(date, regime)
    rules = applied(on_date, AtState(problem.state(date, ex_dividend)))
    if earlier:
        just_before = AtState(problem.state(max(schedule.just_before(date), 0.0), spots, before_dividend=True))
        rules = applied(earlier, just_before) + rules
    value_after, changed = partial(values_after, spots=ex_dividend), partial(rescaled, problem, values_after, spots)
    return zero + roll_back(
        rules, regime, value_after, partial(_choose, choices, zero), value_after_changes=changed
    ), choices


def values_before(
    problem: Problem, date: float, after: ValuesIn | None, regimes: Sequence[int], spots: Array
) -> tuple[Array, list[Choice]]:
    """`value_before` with a row for each regime. There can be several only if all the contract's rules are dated."""
    if len(regimes) > 1:
        cash, zero = problem.schedule.dividends.get(date), np.zeros(spots.size)
        ex_dividend = np.maximum(spots - cash, 0.0) if cash else spots
        rules = applied(problem.routes.on_date(date, regimes), AtState(problem.state(date, ex_dividend)))
        choices: list[Choice] = []
        with suppress(NotFinite):  # The amount may be so only where it is not paid, which `value_before` can tell.
            values = roll_back_regimes(
                rules,
                dict.fromkeys(regimes),
                lambda regime: after(regime, ex_dividend) if after else zero,
                partial(_choose, choices, zero),
            )
            return np.array([zero + row for row in values]), choices
    found = [value_before(problem, date, after, regime, spots) for regime in regimes]
    return np.array([row for row, _ in found]), [choice for _, some in found for choice in some]


def _choose(choices: list[Choice], zero: Array, right: Rule, exercise: Values, continuation: Values) -> Values:
    """The better of the two values. The choice is added to a list, at as many spots as `zero` has."""
    choices.append(Choice(zero + exercise, zero + continuation, right))
    return np.maximum(exercise, continuation)
