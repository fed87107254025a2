"""The first of several barriers that a path meets in a step, where their levels differ from path to path.

A contract that remembers goes on differently after a touch, so a path cannot carry the touch as a probability. It is
drawn instead, with the Brownian bridge's probability, which leaves no bias.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dslprice.plugin import Rule
from dslprice_engines.montecarlo.bridge import Barrier, Bridge, Hit
from dslprice_engines.montecarlo.vm.tracer import Traced, maximum, where

_ALREADY_PAST = -1e300
"""The distance of every barrier that the spot is at or past, so that the first written counts."""


class Touch(NamedTuple):
    """A bridge's first touch of any barrier."""

    hit: Hit
    """Its probability is 1 or 0."""
    is_first: dict[Rule, Traced]
    """1 where the rule's barrier is the one met, and 0 elsewhere."""


def first_touch(barriers: Sequence[Barrier], bridge: Bridge, drawn_hit: Callable[[Barrier], Hit]) -> Touch:
    """Touches above and below are drawn as if independent, which they are only in short steps."""
    sides = [[barrier for barrier in barriers if barrier.trigger.direction == side] for side in (-1, 1)]
    touches = [_nearest_touch(rivals, bridge, drawn_hit) for rivals in sides if rivals]
    if len(touches) == 1:
        return touches[0]
    lower, upper = (touch.hit for touch in touches)
    is_upper = upper.probability * (1.0 - lower.probability * (lower.rest.fraction <= upper.rest.fraction))

    def chosen(above: Traced, below: Traced) -> Traced:
        return where(is_upper, above, below)

    rest = lower.rest._replace(
        fraction=chosen(upper.rest.fraction, lower.rest.fraction),
        spot=chosen(upper.rest.spot, lower.rest.spot),
        log_start=chosen(upper.rest.log_start, lower.rest.log_start),
        variance=chosen(upper.rest.variance, lower.rest.variance),
    )
    hit = lower._replace(
        probability=maximum(lower.probability, upper.probability),
        from_inside=chosen(upper.from_inside, lower.from_inside),
        rest=rest,
    )
    is_first = {rule: met * (1.0 - is_upper) for rule, met in touches[0].is_first.items()}
    return Touch(hit, is_first | {rule: met * is_upper for rule, met in touches[1].is_first.items()})


def _nearest_touch(rivals: Sequence[Barrier], bridge: Bridge, drawn_hit: Callable[[Barrier], Hit]) -> Touch:
    """Of barriers on one side, only the nearest can be met first."""
    nearest, least = rivals[0], _distance(rivals[0], bridge)
    is_nearest: dict[Rule, Traced] = {nearest.rule: 1.0}
    for rival in rivals[1:]:
        distance = _distance(rival, bridge)
        is_nearer = 1.0 * (distance < least)
        least = where(is_nearer, distance, least)
        nearest = nearest._replace(
            level=where(is_nearer, rival.level, nearest.level),
            log_start=where(is_nearer, rival.log_start, nearest.log_start),
            log_end=where(is_nearer, rival.log_end, nearest.log_end),
        )
        is_nearest = {rule: was * (1.0 - is_nearer) for rule, was in is_nearest.items()} | {rival.rule: is_nearer}
    hit = drawn_hit(nearest)
    return Touch(hit, {rule: hit.probability * flag for rule, flag in is_nearest.items()})


def _distance(barrier: Barrier, bridge: Bridge) -> Traced:
    before, after = barrier.distances(bridge)
    return where(before > 0.0, before + after, _ALREADY_PAST)
