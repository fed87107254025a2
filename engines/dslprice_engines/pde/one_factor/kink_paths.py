"""The paths in time of the kinks that the value inherits from obstacles and sources, for nodes to follow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dslprice.plugin import Rule, Values
from dslprice_engines.common.kinks import SAME_SPOT, Kink
from dslprice_engines.pde.one_factor.problem import Problem, Span

_TERMS = 20
_CONVERGED = 2e-10
"""A path is smooth enough to follow if the last three terms of its series add up to less than this."""
_WIDER = 20.0
"""A kink that moves is sought this many times further out, so that it does not seem to come and go."""


class KinkPath(NamedTuple):
    """Where one regime's value has a kink or a jump, from `start` to `end`."""

    regime: int
    jump: bool
    series: tuple[float, ...]
    """Its log spot, as a Chebyshev series in the root of the time left until `end`. One term if it stands still."""
    start: float
    end: float

    @property
    def moves(self) -> bool:
        return len(self.series) > 1

    def at(self, times: Values) -> Values:
        """Its log spot."""
        if not self.moves:
            return self.series[0]
        share_left = np.clip((self.end - times) / (self.end - self.start), 0.0, 1.0)
        logs: Values = chebyshev.chebval(2 * np.sqrt(share_left) - 1, self.series)
        return logs


class KinkPaths(NamedTuple):
    """The paths found, and whether there are other kinks too erratic to follow."""

    paths: list[KinkPath]
    has_erratic: bool


def find_kink_paths(problem: Problem, span: Span) -> KinkPaths:
    """The paths of every obstacle's and source's inherited kinks within a span."""
    found = [
        _paths(problem, rule, *period, span) for rule in problem.rights_and_flows for period in problem.smooth_periods()
    ]
    return KinkPaths([path for some in found for path in some.paths], any(some.has_erratic for some in found))


def _paths(problem: Problem, rule: Rule, start: float, end: float, span: Span) -> KinkPaths:
    """One rule's, in a period in which it changes smoothly."""

    def standing(kinks: list[Kink]) -> list[KinkPath]:
        return [KinkPath(rule.regime, kink.jump, (math.log(kink.spot),), start, end) for kink in kinks]

    early, late = (start + share * (end - start) for share in (0.01, 0.9))
    if _are_same(problem.kinks(rule, early, span), problem.kinks(rule, late, span)):
        return KinkPaths(standing(problem.inherited_kinks(rule, late, span)), has_erratic=False)

    points = chebyshev.chebpts1(_TERMS)
    times = end - (end - start) * (0.5 * (points + 1)) ** 2
    by_time = [problem.inherited_kinks(rule, time, (span[0] / _WIDER, span[1] * _WIDER)) for time in times.tolist()]
    if any(len(kinks) != len(by_time[0]) for kinks in by_time):
        still = [kink for kink in by_time[0] if all(any(_is_same(kink, k) for k in kinks) for kinks in by_time)]
        return KinkPaths(standing(still), has_erratic=True)
    paths = []
    for kinks in zip(*by_time, strict=True):
        series = chebyshev.chebfit(points, [math.log(kink.spot) for kink in kinks], _TERMS - 1)
        if np.abs(series[-3:]).sum() < _CONVERGED:
            terms = series if np.abs(series[1:]).sum() > SAME_SPOT else series[:1]
            paths.append(KinkPath(rule.regime, any(kink.jump for kink in kinks), tuple(terms.tolist()), start, end))
    return KinkPaths(paths, has_erratic=len(paths) < len(by_time[0]))


def _is_same(one: Kink, other: Kink) -> bool:
    return abs(one.spot / other.spot - 1) < SAME_SPOT


def _are_same(some: list[Kink], others: list[Kink]) -> bool:
    return len(some) == len(others) and all(map(_is_same, some, others))
