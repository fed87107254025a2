"""The allowance for an `anytime` right, which the simulation offers only at the ends of steps.

A holder who would stop within a step can wait for its end, and loses what the stop amount is expected to fall by then,
with any running cost. So the contract is worth no more than one that can be stopped only at the ends of steps, for the
amount plus the greatest such loss nearby. That loss is of the order of the step where the amount is smooth or convex,
and of its square root or worse at a cap or a jump. So the right is also offered whenever the bridge touches one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, AssetSpot, Number, Path, Rule, S, State, Trigger, evaluate, variables
from dslprice_engines.common.kinks import switches
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.error_budget import PAYOFF_DEVIATIONS, SPIKE, WAITING_LOSS
from dslprice_engines.montecarlo.exercise.jumps import Peak, peaks_of
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.vm.tracer import Traced, Vector, exp, minimum

_CELLS = 256
_CELLS_IN_REACH = 8
_GREATEST_SPAN = 60.0
_PROBE_TIMES = (0.07, 0.93)
"""As shares of the life."""
_CHORDS, _PROBES_PER_CHORD = 512, 16


class _Envelope(NamedTuple):
    """The greatest loss nearby, along one coordinate."""

    first_knot: float
    spacing: float
    table: Array

    @classmethod
    def of(cls, losses: Array, starts: Array, reach: float) -> _Envelope:
        low = max(float(starts.min()), float(starts.max()) - _GREATEST_SPAN)
        spacing = max((float(starts.max()) - low) / _CELLS, reach / _CELLS_IN_REACH, 1e-12)
        cells = np.clip(np.rint((starts - low) / spacing), 0, _CELLS).astype(np.intp)
        greatest = np.full(cells.max() + 2, -np.inf)
        np.maximum.at(greatest, cells, losses)
        seen = np.flatnonzero(greatest > -np.inf)
        filled = np.maximum(np.interp(np.arange(greatest.size), seen, greatest[seen]), 0.0)
        width = math.ceil(reach / spacing)
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(filled, width, "edge"), 2 * width + 1)
        return cls(low, spacing, WAITING_LOSS * nearby.max(axis=1))

    def at(self, end: Traced) -> Traced:
        if not isinstance(end, Vector):
            return float(self.table.max())
        return end.tracer.look_up(self.table, (end - self.first_knot) * (1.0 / self.spacing))


class WaitingLoss(NamedTuple):
    """The most that waiting through one step loses, by the state at its end.

    Each coordinate of the state bounds loss/(1 + S/today's spot), whatever the others are. So the least bound holds.
    """

    envelopes: list[_Envelope]

    @classmethod
    def of(cls, losses: Array, starts: Array, reaches: Sequence[float]) -> WaitingLoss:
        """From the paths' expected losses. `starts` has a row for each coordinate, the log of the spot first.

        Within the step, each moves by no more than its reach.
        """
        scaled = losses / (1.0 + np.exp(starts[0]))
        return cls([_Envelope.of(scaled, *along) for along in zip(starts, reaches, strict=True)])

    @classmethod
    def at_most(cls, loss: float) -> WaitingLoss:
        return cls([_Envelope(0.0, 1.0, np.full(2, loss))])

    def at(self, ends: Sequence[Traced]) -> Traced:
        bounds = (envelope.at(end) for envelope, end in zip(self.envelopes, ends, strict=False))
        return reduce(minimum, bounds) * (1.0 + exp(ends[0]))


def holders_anytime_rights(problem: Problem) -> list[Rule]:
    return [right for right in problem.timeline.rights if right.chooser == "holder"]


def exercise_levels(problem: Problem, payoff_size: float) -> list[Barrier] | None:
    """The caps and jumps of the `anytime` stop amount, each to be met from above and from below.

    `None` if it may have a narrow peak that no bridge watches, which sampled paths could miss altogether, or if the
    holder cannot always wait.
    """
    if not (rights := holders_anytime_rights(problem)):
        return []
    if not _can_wait(problem, rights):
        return None
    right = rights[0]
    reads_more = problem.timeline.statistics or "kept" in variables(right.amount) or not problem.has_one_spot
    if reads_more or problem.needs_common_time(right.amount):
        return None if _may_jump(right) else []
    times = [share * problem.expiry for share in _PROBE_TIMES]
    times += [0.5 * (start + end) for start, end in pairwise(sorted({0.0, *problem.schedule.breaks, problem.expiry}))]
    peaks = peaks_of(problem, right, 0.5 * problem.expiry) if problem.process.drivers else []
    if peaks and problem.draws_touches:  # A drawn touch says nothing of whether the same path met a peak.
        return None
    for time in times:
        unwatched = [peak for peak in peaks_of(problem, right, time) if peak not in peaks]
        if any(peak.jump_side for peak in unwatched) or _has_spike(problem, right, time, peaks, payoff_size):
            return None
    return [
        Barrier(right, Trigger(side, Number(spot)), spot, *[math.log(spot / problem.model.S)] * 2)
        for spot, _ in peaks
        for side in (-1, 1)
    ]


def _can_wait(problem: Problem, rights: list[Rule]) -> bool:
    """Whether there is one right to stop, which only time can take away: no touch does, and no move of the spot."""
    first, regimes = rights[0], {right.regime for right in rights}
    if first.condition is not None and not variables(first.condition) <= {"t", "tau", "T"}:
        return False
    if any((right.amount, right.condition, right.target) != (first.amount, first.condition, None) for right in rights):
        return False
    touches = (rule for rule in problem.timeline.barriers if rule.regime in regimes and rule.target is not None)
    return all(touch.target in regimes for touch in touches)


def _may_jump(right: Rule) -> bool:
    conditions = [switch for switch, compares in switches(right.amount) if compares]
    return any(node == S or isinstance(node, Path | AssetSpot) for condition in conditions for node in condition.walk())


def _has_spike(problem: Problem, right: Rule, time: float, watched: list[Peak], payoff_size: float) -> bool:
    """Whether the amount rises well above its chords between spots as close as the paths', but for watched peaks."""
    model = problem.model
    span = min(PAYOFF_DEVIATIONS * math.sqrt(problem.process.variance(problem.expiry)), _GREATEST_SPAN / 10) + 1e-6
    fine = model.S * np.exp(np.linspace(-span, span, _CHORDS * _PROBES_PER_CHORD + 1))
    coarse = fine[::_PROBES_PER_CHORD]
    probes = np.append(fine, [spot for spot in problem.constants() if fine[0] < spot < fine[-1]])
    amounts = evaluate(right.amount, State(model, problem.expiry, probes, time)) + np.zeros(probes.size)
    chords = np.interp(probes, coarse, amounts[: fine.size : _PROBES_PER_CHORD])
    spikes = amounts - chords > SPIKE * (payoff_size + np.abs(chords))
    for peak in watched:
        spikes &= np.abs(np.log(probes / peak.spot)) > 2 * span / _CHORDS
    return bool(spikes.any())
