"""The spots at which an exercise value jumps, as an American digital's does, or is capped.

A holder exercises the moment that the spot gets there. Looking only on dates would miss most such visits, and lose
value as the square root of the step, so the level is watched by the bridge as a barrier is.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from dslprice.plugin import If, Number, Rule, State, Trigger, evaluate
from dslprice_engines.common.kinks import find_kinks
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.problem import LIVE, Problem

_JUST_PAST = 1e-9
_NOT_OFFERED = -1e100
_LEAST_BEND = 1e-4
"""A smaller fall in the slope, relative to the amount, is lost in rounding."""


class Peak(NamedTuple):
    """A spot just on the better side of a jump, or on a concave kink."""

    spot: float
    jump_side: int
    """+1 if the amount jumps up as the spot rises, −1 if down, and 0 at a kink."""


def exercise_barrier(problem: Problem) -> Barrier | None:
    """The jump nearest to the spot, or else the nearest cap, if exercise there can be valued exactly."""
    model, regime = problem.model, problem.timeline.regimes[LIVE]
    if not regime.rights or regime.barriers or regime.flow or problem.timeline.statistics:
        return None
    (right,) = regime.rights
    if problem.needs_common_time(right.amount) or not problem.process.drivers or not problem.has_one_spot:
        return None
    peaks = peaks_of(problem, right, 0.5 * problem.expiry)
    if not peaks:
        return None
    peak = min(peaks, key=lambda peak: _preference(peak, model.S))
    log_level = math.log(peak.spot / model.S)
    side = peak.jump_side or (1 if log_level > 0 else -1)
    return Barrier(right, Trigger(side, Number(peak.spot)), peak.spot, log_level, log_level)


def exercise_barriers(problem: Problem, place: int, time: float) -> list[Barrier]:
    """The like for any rights to stop in a regime: either party's, and with a condition that makes a jump of its own.

    A cap is met from above and from below. No path can start inside both, so their hits exclude each other.
    """
    model, regime = problem.model, problem.timeline.regimes[place]
    if regime.barriers or regime.flow or problem.timeline.statistics or not problem.process.drivers:
        return []
    if not problem.has_one_spot:
        return []
    if any(problem.needs_common_time(expr) for right in regime.rights for expr in right.expressions):
        return []
    found = []
    for right in (right for right in regime.rights if right.target is None):
        gain = right.amount if right.chooser == "holder" else -right.amount
        offered = gain if right.condition is None else If(right.condition, gain, _NOT_OFFERED)
        found += [(peak, right) for peak in peaks_of(problem, attrs.evolve(right, amount=offered), time)]
    if not found:
        return []
    peak, right = min(found, key=lambda each: _preference(each[0], model.S))
    log_level = math.log(peak.spot / model.S)
    sides = (peak.jump_side,) if peak.jump_side else (-1, 1)
    return [Barrier(right, Trigger(side, Number(peak.spot)), peak.spot, log_level, log_level) for side in sides]


def _preference(peak: Peak, spot: float) -> tuple[bool, float]:
    """Jumps come before caps, and the nearer to today's spot first."""
    return not peak.jump_side, abs(math.log(peak.spot / spot))


def peaks_of(problem: Problem, right: Rule, time: float) -> list[Peak]:
    """Those of an amount that reads no statistic of the path."""
    model = problem.model
    state_at = partial(State, model, problem.expiry, time=time)
    peaks = []
    for kink in find_kinks(right.amount, state_at, 1e-3 * model.S, 1e3 * model.S):
        spots = kink.spot * (1 + _JUST_PAST * np.arange(-1.0, 2.0))
        below, on, above = (evaluate(right.amount, state_at(spots)) + np.zeros(3)).tolist()
        if kink.jump:
            side = 1 if above > below else -1
            peaks.append(Peak(float(spots[1 + side]), side))
        elif below + above - 2 * on < -_LEAST_BEND * _JUST_PAST * abs(on):
            peaks.append(Peak(kink.spot, 0))
    return peaks
