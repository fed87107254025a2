"""The paths in time of the kinks that obstacles, sources and the volatility give the value, for nodes to follow."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dslprice.plugin import Values
from dslprice_engines.common.kinks import SAME_SPOT, Kink
from dslprice_engines.pde.one_factor.known_kinks import inherited_rule_kinks, rule_kinks, volatility_kinks
from dslprice_engines.pde.one_factor.problem import Problem, Span

KinksAt = Callable[[float, Span], list[Kink]]
"""(a time, a span) → an expression's kinks."""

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
    """The paths within a span of every obstacle's and source's inherited kinks, and of all the volatility's."""
    found = [
        _paths(
            partial(rule_kinks, problem, rule), partial(inherited_rule_kinks, problem, rule), rule.regime, period, span
        )
        for rule in problem.obstacles_and_flows
        for period in problem.smooth_periods()
    ]
    of_volatility = partial(volatility_kinks, problem)
    for period in problem.volatility_periods():
        paths, has_erratic = _paths(of_volatility, of_volatility, 0, period, span)
        found += [KinkPaths([path._replace(regime=r) for path in paths], has_erratic) for r in problem.regimes]
    return KinkPaths([path for some in found for path in some.paths], any(some.has_erratic for some in found))


def _paths(every: KinksAt, inherited: KinksAt, regime: int, period: tuple[float, float], span: Span) -> KinkPaths:
    """Those of one expression's kinks that are `inherited`, in a period in which it changes smoothly."""
    start, end = period

    def standing(kinks: list[Kink]) -> list[KinkPath]:
        return [KinkPath(regime, kink.jump, (math.log(kink.spot),), start, end) for kink in kinks]

    early, late = (start + share * (end - start) for share in (0.01, 0.9))
    if _are_same(every(early, span), every(late, span)):
        return KinkPaths(standing(inherited(late, span)), has_erratic=False)

    points = chebyshev.chebpts1(_TERMS)
    times = end - (end - start) * (0.5 * (points + 1)) ** 2
    by_time = [inherited(time, (span[0] / _WIDER, span[1] * _WIDER)) for time in times.tolist()]
    if any(len(kinks) != len(by_time[0]) for kinks in by_time):
        still = [kink for kink in by_time[0] if all(any(_is_same(kink, k) for k in kinks) for kinks in by_time)]
        return KinkPaths(standing(still), has_erratic=True)
    paths = []
    for kinks in zip(*by_time, strict=True):
        series = chebyshev.chebfit(points, [math.log(kink.spot) for kink in kinks], _TERMS - 1)
        if np.abs(series[-3:]).sum() < _CONVERGED:
            terms = series if np.abs(series[1:]).sum() > SAME_SPOT else series[:1]
            paths.append(KinkPath(regime, any(kink.jump for kink in kinks), tuple(terms.tolist()), start, end))
    return KinkPaths(paths, has_erratic=len(paths) < len(by_time[0]))


def _is_same(one: Kink, other: Kink) -> bool:
    return abs(one.spot / other.spot - 1) < SAME_SPOT


def _are_same(some: list[Kink], others: list[Kink]) -> bool:
    return len(some) == len(others) and all(map(_is_same, some, others))
