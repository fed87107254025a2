"""The Brownian bridge: what the log of the spot does between the two ends of a step.

Given both ends, the probability that it met a straight line is known, as are the laws of the moment when it first did
and of its extremes. So a continuous barrier is never watched on dates alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dslprice.plugin import Rule, Trigger
from dslprice_engines.montecarlo.displaced import DisplacedStep, touch_probability
from dslprice_engines.montecarlo.problem import LOG_ZERO_SPOT
from dslprice_engines.montecarlo.vm.tracer import Traced, absolute, as_values, exp, is_zero, log, maximum, sqrt, where


class Bridge(NamedTuple):
    """What is left of a step from `fraction` of the way through it. Logs are of the ratio to today's spot.

    That of a figure which may be negative is in no log: it holds the figure itself in a log's place.
    """

    fraction: Traced
    spot: Traced
    """At its start."""
    log_start: Traced
    log_end: Traced
    variance: Traced
    skew: float = 0.0
    """How the step's variance rises with the log of the spot, in a model that ties the two."""
    displaced: DisplacedStep | None = None
    """If there is one, it is its level that is a Brownian bridge with that variance, and not the log of the spot."""

    def level_of(self, log_spot: Traced) -> Traced:
        return self.displaced.level_of(log_spot) if self.displaced else log_spot

    @property
    def last_level(self) -> Traced:
        return self.displaced.end if self.displaced else self.log_end

    def log_extreme(self, side: int, uniform: Traced) -> Traced:
        """A draw of its maximum (side +1) or its minimum (−1), by inverting the probability of a crossing."""
        first, last = self.level_of(self.log_start), self.last_level
        change = last - first
        exponential = -2.0 * log(uniform)
        squared_span = change * change + self.variance * exponential
        if self.skew:  # The variance depends on the extreme itself, as in `Barrier.crossing_probability`.
            lean = 0.125 * side * self.skew * exponential
            span = maximum(lean + sqrt(lean * lean + squared_span), absolute(change))
        else:
            span = sqrt(squared_span)
        extreme = 0.5 * (first + last + side * span)
        return maximum(self.displaced.log_spot_at(extreme), LOG_ZERO_SPOT) if self.displaced else extreme


class Barrier(NamedTuple):
    """A rule's trigger over one step, in which the log of its level is taken to be a straight line."""

    rule: Rule
    trigger: Trigger
    level: Traced
    """At the step's start."""
    log_start: Traced
    log_end: Traced

    def log_level(self, fraction: Traced) -> Traced:
        if self.log_end is self.log_start or is_zero(change := self.log_end - self.log_start):
            return self.log_start
        return self.log_start + change * fraction

    def distances(self, bridge: Bridge) -> tuple[Traced, Traced]:
        """How far the bridge is short of the barrier, at its start and at its end."""
        side = self.trigger.direction
        before = side * (bridge.level_of(self.log_level(bridge.fraction)) - bridge.level_of(bridge.log_start))
        return before, side * (bridge.level_of(self.log_end) - bridge.last_level)

    def crossing_probability(self, bridge: Bridge, before: Traced, after: Traced) -> Traced:
        """exp(−2·before·after/variance), for the bridge's `distances`."""
        variance = bridge.variance
        if bridge.skew:  # A path that touches the barrier strays toward it, on average by a quarter of the distances.
            strayed = variance + 0.25 * self.trigger.direction * bridge.skew * (before + after)
            variance = maximum(strayed, 0.25 * variance)
        return touch_probability(before, after, variance)

    def hit(self, bridge: Bridge, normal: Traced, uniform: Traced, extreme_uniform: Traced | None = None) -> Hit:
        """The bridge's first hit, whose moment is drawn from `normal` and `uniform`.

        If the path's extreme on this side is drawn too, its uniform number settles whether there is a hit.
        """
        before, after = self.distances(bridge)
        probability = self.crossing_probability(bridge, before, after)
        if extreme_uniform is not None:
            probability = extreme_uniform < probability
        if bridge.displaced and self.trigger.direction < 0:
            if extreme_uniform is None:
                probability = bridge.displaced.given_survival(probability, bridge.log_start, bridge.variance)
            is_negative = maximum(self.log_start, self.log_end) < LOG_ZERO_SPOT  # The spot stops at 0.
            probability = where(is_negative, 0.0, probability)
        elapsed = _first_passage(before, after, bridge.variance, normal, uniform)
        fraction = bridge.fraction + (1.0 - bridge.fraction) * elapsed
        log_level = self.log_level(fraction)
        from_inside = before > 0.0
        spot = where(from_inside, self.level * exp(log_level - self.log_start), bridge.spot)
        log_spot = where(from_inside, log_level, bridge.log_start)
        variance = bridge.variance * (1.0 - elapsed)
        rest = Bridge(fraction, spot, log_spot, bridge.log_end, variance, displaced=bridge.displaced)
        return Hit(self, probability, before, from_inside, rest)


class Hit(NamedTuple):
    """A bridge's first passage through a barrier."""

    barrier: Barrier
    probability: Traced
    distance: Traced
    """From the bridge's start to the level."""
    from_inside: Traced
    """1 where the spot diffuses to the level, and 0 where it starts past it."""
    rest: Bridge
    """The path from the hit on."""


def nearest_on_each_side(barriers: Sequence[Barrier]) -> list[Barrier]:
    """The barriers that the spot would meet first: the lower, then the upper."""
    sides = {side: [b for b in barriers if b.trigger.direction == side] for side in (-1, 1)}
    return [min(rivals, key=_outward_level) for rivals in sides.values() if rivals]


def _outward_level(barrier: Barrier) -> float:
    """Of a barrier whose level is the same on all paths."""
    return barrier.trigger.direction * float(as_values(barrier.log_start + barrier.log_end))


def in_sequence(hits: list[Hit]) -> list[Hit]:
    """The hits as rules that apply in order: each with the probability that it comes first, if none before it did.

    Steps are so short that only a drift carries a path across both barriers. The nearer one then comes first.
    """
    if len(hits) < 2:
        return hits
    lower, upper = hits
    p_lower, p_upper = lower.probability, upper.probability
    lower_is_nearer = lower.distance < upper.distance
    only_lower = p_lower * (1.0 - p_upper)
    neither = (1.0 - p_lower) * (1.0 - p_upper)
    return [
        lower._replace(probability=where(lower_is_nearer, p_lower, only_lower)),
        upper._replace(probability=where(lower_is_nearer, p_upper, p_upper / (p_upper + neither + 1e-300))),
    ]


def _first_passage(before: Traced, after: Traced, variance: Traced, normal: Traced, uniform: Traced) -> Traced:
    """The share f of a bridge's time at which it first meets a barrier, given that it does.

    f/(1 − f) is inverse Gaussian with mean before/|after| and shape before²/variance, and is drawn as one of the two
    roots of a quadratic in a squared normal (the method of Michael, Schucany and Haas).
    """
    before, after = maximum(before, 1e-30), maximum(absolute(after), 1e-30)
    q = 0.5 * variance * normal * normal / (before * after)
    ratio = 1.0 + q + sqrt(q * (q + 2.0))
    return before / (before + where(uniform * (1.0 + ratio) < ratio, after * ratio, after / ratio))
