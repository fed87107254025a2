"""Continuous barriers between two observed spots, by the Brownian bridge.

Given both ends of a step, the chance that the log of the spot met a straight line is known, and so is the law of the
moment when it first did. A path therefore carries the chance that it is still alive, and watching is never discrete.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Declined, Ends, Model, Starts, State, Values, evaluate
from dslprice_engines.montecarlo.vm.tracer import Tape


class Barrier(NamedTuple):
    """A clause's level over one step. Logs are of the ratio to today's spot."""

    clause: Ends | Starts
    level: float
    log_start: float
    log_end: float

    def log_level(self, fraction: Values) -> Values:
        return self.log_start + (self.log_end - self.log_start) * fraction if self.moves else self.log_start

    @property
    def moves(self) -> bool:
        return self.log_end != self.log_start


class Bridge(NamedTuple):
    """What is left of a step from `fraction` of the way through it."""

    fraction: Values
    spot: Values
    log_start: Values
    log_end: Values
    variance: Values
    skew: float = 0.0
    """How the step's variance rises with the log of the spot, in a model that ties the two."""


class Hit(NamedTuple):
    clause: Ends | Starts
    chance: Values
    gradual: Values
    """Whether the spot reaches the level from inside, and has not jumped past it with a dividend, say."""
    rest: Bridge
    """The path from the hit on."""


def log_levels(clause: Ends | Starts, model: Model, expiry: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The level at those times, and the log of its ratio to the spot. A spot of 0 meets a level of 0, but no lower."""
    levels = evaluate(clause.level, State(model, expiry, model.S, times)) + np.zeros(times.shape)
    if np.isnan(levels).any():
        raise Declined(f"a barrier's level is not a number at t={times[np.isnan(levels)][0]:.6g}")
    ratios = np.where(levels < 0, 1e-200, np.clip(levels / model.S, 1e-100, 1e100))
    return np.where(ratios == levels / model.S, levels, ratios * model.S), np.log(ratios)


def _nearest(barriers: Sequence[Barrier]) -> list[Barrier]:
    """Of the barriers on each side, the one that the spot would meet first."""
    sides = ([barrier for barrier in barriers if barrier.clause.direction == side] for side in (-1, 1))
    return [min(side, key=lambda b: b.clause.direction * (b.log_start + b.log_end)) for side in sides if side]


def cross(
    tape: Tape, bridge: Bridge, barriers: Sequence[Barrier], draw: int, extremes: dict[int, Values]
) -> tuple[list[Hit], Values]:
    """The first hit of the nearest barrier on each side, and the chance of none. It uses four draws from `draw` on.

    Where the path's extreme on a side is drawn too, from the uniform in `extremes`, that settles the hit.
    """
    hits, distances, missed = [], [], 1.0
    for n, barrier in enumerate(_nearest(barriers)):
        side = barrier.clause.direction
        before = side * (barrier.log_level(bridge.fraction) - bridge.log_start)
        after = side * (barrier.log_end - bridge.log_end)
        variance = bridge.variance
        if bridge.skew:  # A path that touches the barrier strays toward it, on average by a quarter of these gaps.
            variance = np.maximum(variance + 0.25 * side * bridge.skew * (before + after), 0.25 * variance)
        exponent = np.maximum(before, 0.0) * np.maximum(after, 0.0) * (-2.0 / (variance + 1e-100))
        chance = extremes[side] < np.exp(exponent) if side in extremes else np.exp(exponent)
        share = _passage(before, after, bridge.variance, tape.normal(draw + 2 * n), tape.uniform(draw + 2 * n + 1))
        hits.append(Hit(barrier.clause, chance, before > 0.0, _from_the_hit(bridge, barrier, share, before > 0.0)))
        distances.append(before)
        missed = missed * (1.0 - chance)
    if len(hits) == 2:  # Steps are so short that only a drift carries a path across both; the nearer then comes first.
        lower, upper = hits
        lower_first = 1.0 * (distances[0] < distances[1])
        hits = [
            lower._replace(chance=lower.chance * (1.0 - upper.chance * (1.0 - lower_first))),
            upper._replace(chance=upper.chance * (1.0 - lower.chance * lower_first)),
        ]
    return hits, missed


def _passage(before: Values, after: Values, variance: Values, normal: Values, uniform: Values) -> Values:
    """The share f of a bridge's time at which it first meets a barrier, given that it does.

    f/(1 − f) is inverse Gaussian with mean before/|after| and shape before²/variance, and is drawn as one of the two
    roots of a quadratic in a squared normal (the method of Michael, Schucany and Haas).
    """
    before, after = np.maximum(before, 1e-30), np.maximum(abs(after), 1e-30)
    q = 0.5 * variance * normal * normal / (before * after)
    ratio = 1.0 + q + np.sqrt(q * (q + 2.0))
    return before / (before + np.where(uniform * (1.0 + ratio) < ratio, after * ratio, after / ratio))


def _from_the_hit(bridge: Bridge, barrier: Barrier, share: Values, gradual: Values) -> Bridge:
    fraction = bridge.fraction + (1.0 - bridge.fraction) * share
    log_level = barrier.log_level(fraction)
    level = barrier.level * np.exp(log_level - barrier.log_start)
    spot, log_spot = np.where(gradual, level, bridge.spot), np.where(gradual, log_level, bridge.log_start)
    return Bridge(fraction, spot, log_spot, bridge.log_end, bridge.variance * (1.0 - share))
