"""The amounts of a contract that remembers, on paths that go to a remote spot and stay, or come back from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import attrs
import numpy as np

from dslprice.plugin import Array, AtState, Kept, Mask, Rule, State, Values, evaluate
from dslprice_engines.montecarlo.problem import Problem


def remembered_states(
    problem: Problem, times: Mapping[Rule, list[float]], log_spots: Array, state_at: Callable[[float, Array], State]
) -> Iterator[tuple[Rule, float, State]]:
    """The state in which each rule applies at each of its `times`, with a row for each path and a column for each spot.

    On half of the paths every dated change is made whatever the spot, and every right to change is used. That takes
    counts and flags to values which simple paths do not reach. No path ends.
    """
    timeline = problem.timeline
    changing = [rule for rule in times if rule.changes]
    turns = np.array(sorted({0.0, *(time for rule in changing for time in times[rule])}))
    is_forced = np.repeat([False, True], 2 * turns.size)[:, None]
    kept: dict[Kept, Values] = {}
    for date in sorted({*timeline.dated, *(time for each in times.values() for time in each)}):
        is_away = np.tile(np.append(date >= turns, date <= turns), 2)
        market = state_at(date, np.outer(is_away, log_spots))
        for rule in (*(rule for regime in timeline.regimes for rule in regime.rules), *timeline.dated.get(date, ())):
            state = attrs.evolve(market, kept=kept)
            if date in times[rule]:
                yield rule, date, state
            if rule.changes:
                applies = _applies(rule, state, is_forced)
                kept = kept | {
                    name: np.where(applies, evaluate(value, state), evaluate(name, state))
                    for name, value in rule.changes
                }


def _applies(rule: Rule, state: State, is_forced: Mask) -> Mask:
    holds = True if rule.condition is None else evaluate(rule.condition, state) != 0
    if rule.is_right:
        return holds & is_forced
    if rule.trigger:
        return holds & AtState(state).is_met(rule.trigger)
    return holds | is_forced
