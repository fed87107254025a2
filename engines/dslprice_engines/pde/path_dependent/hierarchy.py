"""One trade's grids, whose cells and steps halve in turn, and today's values on each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Binary, Declined, Function, Kept, Rule, variables
from dslprice_engines.numerics.refinement import Bounded, Order, extrapolate
from dslprice_engines.pde.path_dependent import error_budget
from dslprice_engines.pde.path_dependent.domain import Range
from dslprice_engines.pde.path_dependent.mesher import periods_of
from dslprice_engines.pde.path_dependent.problem import Point, Problem
from dslprice_engines.pde.path_dependent.rollback import Observer, Solution, roll_back_to_today

LEAST_LEVELS = 4
_CHEAP = 1e8
WORK_LIMIT = 2e9
_MOST_WORK = 2e10
"""A grid beyond the first few is solved only within the limit, and a trade whose first few pass this is declined."""


class _Work(NamedTuple):
    """Counts of work, of about a nanosecond each."""

    per_node: float
    per_call: float


_DATE, _STEP, _AVERAGING, _STATE_BY_STATE = _Work(100, 1e6), _Work(3, 3e4), _Work(25, 5e4), _Work(15, 1e5)
_PER_BREAK = 10


class Hierarchy:
    """The grids of one problem. Level k has every cell and step cut into 2^k."""

    def __init__(self, problem: Problem, band: Range | None = None) -> None:
        self.problem = problem
        self.periods = periods_of(problem, band)

    def levels(self, work_limit: float = WORK_LIMIT) -> list[int]:
        """Those within the work limit."""
        if self._work(LEAST_LEVELS - 1) > _MOST_WORK:
            raise Declined("has too many dates and states for a grid with continuous state; use mc")
        return list(takewhile(lambda level: level < LEAST_LEVELS or self._work(level) <= work_limit, count()))

    @property
    def least_levels(self) -> int:
        """Coarse grids can agree by luck, so one more is solved if it costs next to nothing."""
        return LEAST_LEVELS + (self._work(LEAST_LEVELS) <= _CHEAP)

    def solve(self, level: int, problem: Problem | None = None, observer: Observer | None = None) -> Solution:
        """The solution just after today's rules, for the problem or a bumped one."""
        return roll_back_to_today(problem or self.problem, self.periods, 2**level, observer)

    def values_today(self, solution: Solution, spots: Array, problem: Problem | None = None) -> Array:
        """The contract's values before today's rules, at today's state."""
        problem = problem or self.problem
        at = Point(spots[:, None], problem.state_today)
        values = problem.before_date(0.0, problem.timeline.initial, at, solution.value)
        return np.broadcast_to(values, (spots.size, 1))[:, 0]

    def price(self, solution: Solution, problem: Problem | None = None) -> float:
        return float(self.values_today(solution, np.array([self.problem.model.S]), problem)[0])

    def limit(self, values: Sequence[float], fineness: Sequence[float]) -> Bounded:
        """The limit of values by level. With many dates the coarsest grid can be far off, and then says nothing."""
        first, second, last = np.diff(values[-LEAST_LEVELS:])
        is_second_order = abs(second - 4 * last) < error_budget.CLEAR_SECOND_ORDER * abs(last)
        is_far_off = is_second_order and abs(first) > error_budget.FAR_OFF * abs(second)
        used = slice(-3 if is_far_off else 0, None)
        return extrapolate(values[used], fineness[used], self._order)

    @cached_property
    def _order(self) -> Order:
        """How regularly this trade's error falls."""
        timeline = self.problem.timeline
        if any(map(_is_rough, (*timeline.rights, *timeline.flows))):
            return error_budget.FIRST_ORDER
        has_choice = any(rule.is_right for rule in timeline.rules())
        moves = any(variables(rule.trigger.level) - {"T"} for rule in timeline.barriers if rule.trigger)
        if moves or (has_choice and isinstance(self.problem.coordinates.axis, Kept)):
            return error_budget.BETWEEN_NODES
        if timeline.rights and any(path.is_average and path.times is None for path in timeline.statistics):
            return error_budget.BOUNDARY_IN_AVERAGE
        if timeline.rights:
            return error_budget.FREE_BOUNDARY
        return error_budget.RIGHT_ON_DATES if has_choice else error_budget.SMOOTH

    def _work(self, level: int) -> float:
        work, timeline = 0.0, self.problem.timeline
        for period, (spots, states) in zip(self.periods, self._coarsest_shapes, strict=True):
            nodes = spots * states * (4 if states > 1 else 2) ** level
            running = self.problem.running(period.extent.start)
            for regime in timeline.regimes_after(period.extent.start):
                parts = [_STEP] + [_STATE_BY_STATE] * len(timeline.regimes[regime].rules)
                if running:
                    parts.append(_STATE_BY_STATE if running.direction else _AVERAGING)
                step = math.fsum(part.per_node * nodes + part.per_call for part in parts)
                date = (_DATE.per_node + _PER_BREAK * len(period.breaks)) * nodes + _DATE.per_call
                work += date + period.steps * 2**level * step
        return work

    @cached_property
    def _coarsest_shapes(self) -> list[tuple[int, int]]:
        """Without the extra nodes at the breaks."""
        grids = (period.grid(1) for period in self.periods)
        return [(grid.shape[0], int(np.count_nonzero(grid.states.sizes)) or 1) for grid in grids]


def _is_rough(rule: Rule) -> bool:
    """Whether an `anytime` rule may jump with the spot or the state, or a right have a kink that the value keeps."""
    kept_kinks = {"holder": ("min", "abs"), "issuer": ("max", "abs"), None: ()}[rule.chooser]
    for node in (node for expr in rule.expressions for node in expr.walk()):
        jumps = type(node) is Binary and node.is_comparison
        if (jumps or (type(node) is Function and node.name in kept_kinks)) and variables(node) & {"S", "kept"}:
            return True
    return False
