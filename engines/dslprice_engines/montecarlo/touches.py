"""The first of several barriers that a path meets in a step, where their levels differ from path to path.

A contract that remembers goes on differently after a touch, so a path cannot carry the touch as a probability. It is
drawn instead, with the Brownian bridge's probability, which leaves no bias.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dslprice.plugin import Expr, Rule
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


def first_touch(
    barriers: Sequence[Barrier], bridges: Mapping[Expr, Bridge], drawn_hit: Callable[[Barrier], Hit]
) -> Touch:
    """Touches above and below one spot are drawn as if independent, which they are only in short steps."""
    rivals: dict[tuple[Expr, int], list[Barrier]] = {}
    for barrier in sorted(barriers, key=lambda barrier: barrier.trigger.direction):
        rivals.setdefault((barrier.trigger.underlying, barrier.trigger.direction), []).append(barrier)
    touches = [_nearest_touch(each, bridges[underlying], drawn_hit) for (underlying, _), each in rivals.items()]
    return _earliest(touches)


def _earliest(touches: Sequence[Touch]) -> Touch:
    """By halves, so that the work grows little faster than their number."""
    if len(touches) == 1:
        return touches[0]
    half = len(touches) // 2
    (one, is_one_first), (other, is_other_first) = _earliest(touches[:half]), _earliest(touches[half:])
    is_other = other.probability * (1.0 - one.probability * (one.rest.fraction <= other.rest.fraction))

    def chosen(if_other: Traced, if_one: Traced) -> Traced:
        return where(is_other, if_other, if_one)

    rest = one.rest._replace(
        fraction=chosen(other.rest.fraction, one.rest.fraction),
        spot=chosen(other.rest.spot, one.rest.spot),
        log_start=chosen(other.rest.log_start, one.rest.log_start),
        variance=chosen(other.rest.variance, one.rest.variance),
    )
    hit = one._replace(
        probability=maximum(one.probability, other.probability),
        from_inside=chosen(other.from_inside, one.from_inside),
        rest=rest,
    )
    is_first = {rule: met * (1.0 - is_other) for rule, met in is_one_first.items()}
    return Touch(hit, is_first | {rule: met * is_other for rule, met in is_other_first.items()})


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
