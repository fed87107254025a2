"""The domain under a local volatility, which has no Gaussian tail: it is read off the measured law of the spot.

If the spot can fall to next to nothing, the lowest node is put at exactly 0, where it is absorbed. If the volatility
grows so fast that the discounted spot is a strict local martingale, the equation has many solutions. The expectation is
the least, and is the one that vanishes at the top of a wide domain.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from dslprice.plugin import Array, Binary, Declined, Expr, Function, Number, evaluate, variables
from dslprice_engines.common.kinks import Kink, find_kinks
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.missed_variance import PeriodProbes
from dslprice_engines.common.spot_law import FAR, LARGEST_VARIANCE, NEGLIGIBLE_VARIANCE
from dslprice_engines.pde.common.stopping_regions import Flags
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.domain import DEVIATIONS, ESCAPE_PROBABILITY, Band, Domain, RestartedDomain, Times
from dslprice_engines.pde.one_factor.known_kinks import volatility_kinks
from dslprice_engines.pde.one_factor.problem import JUMP_SIDES, Problem, Span

_NEXT_TO_NOTHING = math.exp(5 - FAR)
"""As a share of today's spot. Amounts are compared there with what they are at 0."""
_UNLIKELY = 1e-6
DEEP_DIP = 0.02
"""As a share of the typical variance. In a deeper dip the drift outruns diffusion on all but very fine grids."""
_SHARES_OF_PERIOD = np.array([[0.1], [0.5], [0.9]])
_BESIDE = 1.002
"""Coarse grids cannot tell apart two jumps whose ratio is below this."""


def domain_of(problem: Problem, band: Band) -> Domain:
    """The domain that suits the problem's volatility."""
    if isinstance(problem.volatility, LocalVolatility):
        return LocalDomain(problem, band, problem.volatility)
    return RestartedDomain(problem, band) if problem.numeraire and problem.numeraire.restarts else Domain(problem, band)


def _is_root(node: Expr) -> bool:
    """Whether an operation can turn a kink of its first operand into a cusp."""
    if type(node) is Binary and node.operator == "^":
        return not (type(node.right) is Number and node.right.value >= 1)
    return type(node) is Function and node.name == "sqrt"


class LocalDomain(Domain):
    """The range beyond which the tails are below `ESCAPE_PROBABILITY`; for a band of spots, all that can matter."""

    def __init__(self, problem: Problem, band: Band, volatility: LocalVolatility) -> None:
        super().__init__(problem, band)
        self._volatility = volatility
        self._law = law = volatility.law
        probability = ESCAPE_PROBABILITY * math.exp(-self.amount_scale) / error_budget.MEASURED_TAIL
        below, above = self.tail_powers
        self._distances: dict[int, Array] = {}
        """By direction and then by the law's step, from the forward to the edge."""
        self._is_cut: dict[int, Flags] = {}
        """Likewise, whether the edge stops short of a small tail, since values beyond it are linear."""
        for direction, power in (-1, below), (1, above - 1):  # The upper tail has the spot as numeraire.
            distances = law.distances(direction, power, probability)
            if direction > 0 and power > 0 and distances[-1] == math.inf:
                raise Declined("the amounts grow faster than the spot, whose tail is so fat that they may have no mean")
            furthest = math.inf if power > 0 and distances[-1] < math.inf else FAR + self.amount_scale
            self._is_cut[direction] = distances > furthest
            self._distances[direction] = np.maximum(np.minimum(distances, furthest), FAR if self.half_width else 0.0)
        self._next_to_nothing = _NEXT_TO_NOTHING * math.exp(self.centre)

    def edge(self, direction: int, start: float, times: Times) -> Times:
        segment = self.segment(start)
        middle = self.centre + segment.log_growth + segment.drift * (times - segment.start)
        distance = np.maximum(self._distances[direction][self._law.step_at(times)], DEVIATIONS * self.least_deviation)
        edges: Times = middle + direction * distance
        return edges

    def zero_by(self, date: float) -> float:
        return self._next_to_nothing if self._is_cut[-1][self._law.step_at(date)] else 0.0

    def explodes_by(self, date: float) -> bool:
        return bool(self._is_cut[1][self._law.step_at(date)]) and self._explodes

    def local_scale(self, x: float, date: float) -> float:
        dates, spot = self.problem.schedule.dates, math.exp(x)
        last = max(bisect_left(dates, date), 1)
        start, end = dates[last - 1], dates[last]
        if not (typical := self._volatility.total_variance(start, end) / (end - start)):
            return 1.0
        times = start + (end - start) * _SHARES_OF_PERIOD
        variances = self._volatility.variances(spot * JUMP_SIDES, times, (start, end)) + np.zeros((1, 2))
        lower, higher = sorted((variances.mean(axis=0) / typical).tolist())
        if higher < NEGLIGIBLE_VARIANCE and self._law.tail(spot, date) > _UNLIKELY:
            raise Declined(f"the local volatility is next to 0 at S={spot:.6g}, where the value is not smooth; use mc")
        return math.sqrt(min(max(lower, NEGLIGIBLE_VARIANCE), 1.0))

    def is_degenerate(self, has_features: bool) -> bool:
        if self._law.degenerate_probability > _UNLIKELY:
            return True
        if self._volatility.formulas and not has_features:
            return False
        share = DEEP_DIP if has_features else NEGLIGIBLE_VARIANCE
        periods = pairwise(self._volatility.dates)
        return any(PeriodProbes(self._volatility, *period).falls_below(share) for period in periods)

    def lowers_order(self, kinks: Mapping[float, list[Kink]], span: Span) -> bool:
        """It does if it changes briefly, has a cusp, or makes the spot's density jump just where the value does."""
        formulas, horizon = self._volatility.formulas, self.problem.horizon
        if self._volatility.has_brief_changes:
            return True
        roots = (node.children[0] for formula in formulas for node in formula.walk() if _is_root(node))
        state_at = partial(self.problem.state, 0.5 * horizon)
        if any(find_kinks(root, state_at, *span) for root in roots if "S" in variables(root)):
            return True
        jumps = ((date, kink.spot) for date, some in kinks.items() for kink in some if kink.jump)
        return any(
            kink.jump
            for date, spot in (jumps if self._volatility.formulas else ())
            for kink in volatility_kinks(self.problem, date, (spot / _BESIDE, spot * _BESIDE))
        )

    def truncation_error(self, size: float) -> float:
        ignored = error_budget.MEASURED_TAIL * self._volatility.ignored_probability
        return size * (ignored + self._share_at_ends) + self._error_at_zero

    @cached_property
    def _explodes(self) -> bool:
        return self._law.is_attained(1)

    @cached_property
    def _share_at_ends(self) -> float:
        """What cutting short the spot's way to 0 or to infinity does to a value that is linear there."""
        share = self._law.in_transit(1) if self.explodes_by(math.inf) else 0.0
        if self.zero_by(math.inf):
            fastest = max(self.problem.coefficients(start).rate for start, _ in pairwise(self._volatility.dates))
            share += (1 + fastest) / LARGEST_VARIANCE
        return error_budget.MEASURED_TAIL * share

    @cached_property
    def _error_at_zero(self) -> float:
        """What the time of absorption can be worth, if the contract tells a spot of 0 from one of next to nothing."""
        if not self.zero_by(math.inf):
            return 0.0
        problem, spots = self.problem, np.array([0.0, self._next_to_nothing])
        at_stake = 0.0
        for rule in problem.timeline.rules():
            times = problem.timeline.schedules.get(rule, [problem.horizon])
            amounts = np.nan_to_num(evaluate(rule.amount, problem.state(times[-1], spots)) + np.zeros(2), posinf=0.0)
            at_stake += len(times) * abs(float(amounts[1] - amounts[0]))
            if rule.condition and np.ptp(1.0 * evaluate(rule.condition, problem.state(times[-1], spots))):
                at_stake += math.exp(self.centre + self.amount_scale) * len(times)
            if rule.trigger and type(rule.trigger.level) is Number and rule.trigger.level.value < self._next_to_nothing:
                at_stake += math.exp(self.centre + self.amount_scale) * len(times)
        return error_budget.MEASURED_TAIL * self._law.in_transit(-1) * at_stake
