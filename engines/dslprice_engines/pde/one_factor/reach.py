"""Where the spot can be at each time, in logs: all but a negligible share of paths stay inside this band."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Binary, Declined, Expr, Function, Number, Values, evaluate, variables
from dslprice_engines.pde.one_factor.problem import Barrier, Problem

DEVIATIONS = 7.0
ESCAPE = 2 * math.erfc(DEVIATIONS / math.sqrt(2))
"""The chance of leaving the band at some time, on either side."""
NARROWEST = 1e-9
"""The least deviation for which nodes are laid out: closer ones would differ by little more than rounding."""
_WIDEST = 250.0
"""Beyond this distance in logs, products of spots overflow."""


class Stretch(NamedTuple):
    """The market from one date to the next, with its totals up to the first."""

    start: float
    drift: float
    variance: float
    grown: float
    accrued: float
    drops: tuple[float, float, float]
    """The log of what dividends have left of the lowest, the forward and the highest path."""


class Reach:
    """The band around the forward for spots within `half_width` of `centre`, in logs."""

    def __init__(self, problem: Problem, centre: float, half_width: float) -> None:
        self.problem, self.centre, self.half_width = problem, centre, half_width
        self.least = 1e-4
        """The band is never narrower than for this deviation, which keeps rounding out of the Greeks."""
        largest, curved = _survey_amounts(problem)
        self.excess = excess = max(math.log(largest + 1e-300) - centre, 0.0)
        """By how much, in logs, the largest number in the contract is above the spot."""
        self.deviations = min(math.sqrt(DEVIATIONS**2 + 2 * excess), 2 * DEVIATIONS)
        """An amount far larger than the spot must be that much less likely to lie outside."""
        below, above = _powers(problem, math.exp(centre)) if curved else (0.0, 1.0)
        self.tilts = (0.5 + below, 0.0, above - 0.5)
        # By Doob's inequality a linear tail matters no further out than this, however high the volatility.
        self.cap = math.inf if curved else 30 + excess
        self.stretches: list[Stretch] = []
        self._follow()

    def _follow(self) -> None:
        problem, grown, accrued, shares = self.problem, 0.0, 0.0, [1.0, 1.0, 1.0]
        drops, smallest = (0.0, 0.0, 0.0), min(problem.dividends.values(), default=0.0)
        for start, end in pairwise([*problem.dates, math.inf]):
            if cash := problem.dividends.get(start):
                paths = [self.centre + grown + side * self._spread(side, accrued) for side in (-1, 0, 1)]
                spots = [math.exp(min(max(path, -700.0), 700.0)) for path in paths]
                shares = [share - cash / spot for share, spot in zip(shares, spots, strict=True)]
                # Far enough below every dividend the value is linear, right down to a spot of 0.
                floor = 0.01 * min(smallest / spots[2], 1.0)
                low, middle, high = (math.log(max(share, floor)) for share in shares)
                drops = (min(low, drops[0]), middle, high)
            rate, dividend_yield, sigma = problem.model.forwards(start)
            self.stretches.append(Stretch(start, rate - dividend_yield, sigma * sigma, grown, accrued, drops))
            grown, accrued = grown + (rate - dividend_yield) * (end - start), accrued + sigma * sigma * (end - start)
        self._starts = {stretch.start: stretch for stretch in self.stretches}

    def stretch(self, start: float) -> Stretch:
        """The market that holds just after a time."""
        return self._starts.get(start) or next(s for s in reversed(self.stretches) if s.start <= start)

    def _spread(self, side: int, accrued: Values) -> Values:
        if side == 0:
            return 0.0
        spread = self.tilts[side + 1] * accrued + self.deviations * (accrued + self.least**2) ** 0.5
        return self.half_width + (min if isinstance(spread, float) else np.minimum)(spread, self.cap)

    def edge(self, side: int, stretch: Stretch, time: Values) -> Values:
        """The band's lower edge (−1), the forward (0) or its upper edge (+1), at times within the stretch."""
        elapsed = time - stretch.start
        forward = self.centre + stretch.grown + stretch.drift * elapsed + stretch.drops[side + 1]
        return forward + side * self._spread(side, stretch.accrued + stretch.variance * elapsed)

    def deviation(self, time: float, since: float = 0.0) -> float:
        """The standard deviation of the log return."""
        return math.sqrt(self.problem.model.variance(since, time))

    def travel(self, dates: list[float]) -> float:
        """How far the forward moves between the first date and the last, in deviations."""
        path = [self.edge(0, self.stretch(start), time) for start, end in pairwise(dates) for time in (start, end)]
        return (max(path) - min(path)) / math.hypot(self.deviation(dates[-1]), self.least)

    def is_swept(self, start: float, end: float) -> bool:
        """Whether drift so outruns diffusion in a period that no grid of still nodes could resolve a front."""
        return abs(self.stretch(start).drift) * (end - start) > 100 * self.deviation(end, start)

    def bounds(self, dates: list[float]) -> tuple[float, float]:
        """The least and the greatest log spot from just after the first date to just before the last."""
        low, high = math.inf, -math.inf
        for start, end in pairwise(dates):
            stretch = self.stretch(start)
            travel = stretch.drift * (end - start)
            low = min(low, self.edge(-1, stretch, end) - max(travel, 0.0))
            high = max(high, self.edge(1, stretch, end) - min(travel, 0.0))
        if not -_WIDEST < low < high < _WIDEST:
            raise Declined("the spot can range over more orders of magnitude than a grid can hold")
        return low, high


def _survey_amounts(problem: Problem) -> tuple[float, bool]:
    """The largest number in any amount or level, and whether any amount may be other than linear far out."""
    largest, curved = 0.0, False
    for clause in problem.contract.clauses:
        if isinstance(clause, Barrier) and type(clause.level) is Number:
            largest = max(largest, abs(clause.level.value))
        for node in clause.amount.walk():
            if type(node) is Number:
                largest = max(largest, abs(node.value))
            elif not curved:
                curved = _curves(node)
    return largest, curved


def _curves(node: Expr) -> bool:
    if type(node) is Binary and node.operator in ("*", "/"):
        return "S" in variables(node.right) and (node.operator == "/" or "S" in variables(node.left))
    power = type(node) is Binary and node.operator == "^"
    return (power or (type(node) is Function and node.name in ("exp", "log", "sqrt"))) and "S" in variables(node)


def _powers(problem: Problem, spot: float) -> tuple[float, float]:
    """p ≥ 0 and q ≥ 1 such that no amount grows faster than S^−p far below the spot, or S^q far above it.

    A payoff of S^q draws its value from paths that run (q − ½)·variance above the forward.
    """
    far = min(3 + DEVIATIONS * math.sqrt(problem.model.variance(0.0, problem.horizon)), 40.0)
    spots = spot * np.exp([-far - 1, -far, far, far + 1])
    below, above = 0.0, 1.0
    for clause in problem.contract.clauses:
        time = problem.horizon if isinstance(clause.when, str) else clause.when[-1]
        with np.errstate(all="ignore"):
            sizes = np.log(np.abs(evaluate(clause.amount, problem.state(spots, time)) + 0 * spots))
            down, up = np.nan_to_num([sizes[0] - sizes[1], sizes[3] - sizes[2]], posinf=0.0)
        below, above = max(below, float(down)), max(above, float(up))
    return below, above
