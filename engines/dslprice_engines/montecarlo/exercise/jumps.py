"""The spot at which an exercise value jumps, as an American digital's does.

A holder exercises the moment that the spot gets there. Looking only on dates would miss most such visits, and lose
value as the square root of the step, so the level is watched by the bridge as a barrier is.
"""

from __future__ import annotations

import math
from functools import partial

from dslprice.plugin import Number, State, Trigger, evaluate
from dslprice_engines.common.kinks import find_kinks
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.problem import LIVE, Problem

_JUST_PAST = 1e-9


def exercise_barrier(problem: Problem) -> Barrier | None:
    """A level just on the better side of the jump nearest to the spot, if exercise there can be valued exactly."""
    model, regime = problem.model, problem.timeline.regimes[LIVE]
    right = regime.right
    if not right or regime.barriers or regime.flow or problem.timeline.statistics:
        return None
    if problem.needs_common_time(right.amount):
        return None
    state_at = partial(State, model, problem.expiry, time=0.5 * problem.expiry)
    jumps = [kink.spot for kink in find_kinks(right.amount, state_at, 1e-3 * model.S, 1e3 * model.S) if kink.jump]
    if not jumps:
        return None
    jump = min(jumps, key=lambda spot: abs(math.log(spot / model.S)))
    levels = {side: jump * (1 + side * _JUST_PAST) for side in (-1, 1)}
    side = max(levels, key=lambda side: float(evaluate(right.amount, state_at(levels[side]))))
    log_level = math.log(levels[side] / model.S)
    return Barrier(right, Trigger(side, Number(levels[side])), levels[side], log_level, log_level)
