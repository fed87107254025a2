"""Corners: the kinks and jumps of `anytime` amounts that the value inherits, and that a node must therefore stay on.

They are all those of a running cost, and those of a stop amount where it jumps or bends down. Where it bends up, as at
a strike, the holder always waits and the value is smooth.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Clause, Values
from dslprice_engines.common.kinks import Kink
from dslprice_engines.pde.common import inherited_kinks as common
from dslprice_engines.pde.one_factor.problem import Problem, rule_of

JUMP_SIDES = np.array([1 - 1e-9, 1 + 1e-9])
"""The spots, as shares of a jump's, at which its two sides are read."""
_SAMPLES = 20


class Corner(NamedTuple):
    jump: bool
    series: tuple[float, ...]
    """Its log spot, as a Chebyshev series in the root of the time left until `end`. One term if it stands still."""
    start: float
    end: float

    @property
    def moves(self) -> bool:
        return len(self.series) > 1

    def at(self, times: Values) -> Values:
        if not self.moves:
            return self.series[0]
        left = np.clip((self.end - times) / (self.end - self.start), 0.0, 1.0)
        return np.polynomial.chebyshev.chebval(2 * np.sqrt(left) - 1, self.series)


def find_corners(problem: Problem, span: tuple[float, float]) -> tuple[list[Corner], bool]:
    """The corners, and whether there are others too erratic to follow."""
    corners, erratic = [], False
    for clause in problem.running:
        for start, end in pairwise(sorted({0.0, *problem.breaks, problem.horizon})):
            early, late = start + 0.01 * (end - start), start + 0.9 * (end - start)
            if id(clause) not in problem.changing or _same(*(problem.kinks(clause, t, span) for t in (early, late))):
                kinks = inherited_kinks(problem, clause, late, span)
                corners += [Corner(kink.jump, (math.log(kink.spot),), start, end) for kink in kinks]
            else:
                followed, lost = _follow(problem, clause, start, end, (span[0] / 20, span[1] * 20))
                corners, erratic = corners + followed, erratic or lost
    return corners, erratic


def _same(some: list[Kink], others: list[Kink]) -> bool:
    return len(some) == len(others) and all(abs(a.spot / b.spot - 1) < 1e-11 for a, b in zip(some, others, strict=True))


def inherited_kinks(problem: Problem, clause: Clause, time: float, span: tuple[float, float]) -> list[Kink]:
    """The clause's corners at one time."""
    kinks = problem.kinks(clause, time, span)
    return common.inherited_kinks(rule_of(clause), kinks, lambda spots: problem.state(spots, time))


def _follow(
    problem: Problem, clause: Clause, start: float, end: float, span: tuple[float, float]
) -> tuple[list[Corner], bool]:
    points = np.polynomial.chebyshev.chebpts1(_SAMPLES)
    times = end - (end - start) * (0.5 * (points + 1)) ** 2
    found = [inherited_kinks(problem, clause, time, span) for time in times.tolist()]
    if any(len(kinks) != len(found[0]) for kinks in found):
        still = [kink for kink in found[0] if all(any(_same([kink], [k]) for k in kinks) for kinks in found)]
        return [Corner(kink.jump, (math.log(kink.spot),), start, end) for kink in still], True
    corners, erratic = [], False
    for path in zip(*found, strict=True):
        series = np.polynomial.chebyshev.chebfit(points, [math.log(kink.spot) for kink in path], _SAMPLES - 1)
        if np.abs(series[-3:]).sum() < 2e-10:
            terms = series if np.abs(series[1:]).sum() > 1e-11 else series[:1]
            corners.append(Corner(any(kink.jump for kink in path), tuple(terms.tolist()), start, end))
        else:
            erratic = True
    return corners, erratic
