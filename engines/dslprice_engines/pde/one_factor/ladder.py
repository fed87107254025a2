"""One trade's grids, from coarse to fine, with their solutions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dslprice_engines.pde.one_factor.crowding import Focus
from dslprice_engines.pde.one_factor.layout import Layout
from dslprice_engines.pde.one_factor.march import March, Sampled
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.reach import Reach
from dslprice_engines.pde.one_factor.solution import LEAST_RUNGS, Scheme, Solution, Watcher
from dslprice_engines.pde.one_factor.stationary import Stationary
from dslprice_engines.pde.one_factor.stepping import BDF2, EXACT

WORK_LIMIT = 150_000_000
"""The most nodes × steps for one grid; a sweep of projected SOR counts as a third of a step."""
_DATE_WORK = 15_000
"""What a date costs, in the same units."""


class Ladder:
    """Rung k halves the cells k times, and shortens the steps so that their error falls alike.

    `cells` and `steps` pin the size of rung 0, and `pace` cuts every step in so many.
    """

    def __init__(
        self,
        reach: Reach,
        scheme: Scheme,
        focus: Focus | None = None,
        cells: int | None = None,
        steps: int | None = None,
        pace: int = 1,
    ) -> None:
        self.problem, self.reach, self.scheme = reach.problem, reach, scheme
        self.tail = Stationary(reach, focus, cells) if self.problem.expiry == math.inf else None
        self.layout = Layout(reach, focus, cells, steps) if self.problem.horizon > 0 else None
        self.pace = self._stable_pace() if steps is None and 0 <= scheme.theta < 0.5 else pace
        self._solutions: dict[tuple[Problem, int], Solution] = {}

    def _stable_pace(self) -> int:
        """Into how many parts each step must be cut for the explicit part to be stable."""
        pace = 1.0
        for period in self.layout.periods if self.layout else ():
            cell = min(float(np.diff(grid.mesh.nodes(4)).min()) * 4 for grid in period.grids)
            variance = self.problem.model.variance(period.start, period.end) / period.steps
            pace = max(pace, 1.2 * (1 - 2 * self.scheme.theta) * variance / cell**2)
        return math.ceil(pace)

    def _pace(self, rung: int) -> int:
        return self.pace * (2 if self.scheme.theta in (BDF2, 0.5) else 4) ** rung

    def work(self, rung: int) -> float:
        problem, layout = self.problem, self.layout
        work = 0.0 if self.tail is None else 1000.0 * self.tail.cells * 2**rung
        if layout is not None:
            changing = [c.amount for c in problem.running if id(c) in problem.changing]
            weight = len(problem.layers) + sum(len(list(amount.walk())) for amount in changing) / 8
            weight += 30 * (problem.options is not None)
            work += layout.cells * 2**rung * layout.steps * self._pace(rung) * weight
            work += len(layout.periods) * _DATE_WORK * (rung + 1)
        return work

    def rungs(self) -> Iterator[int]:
        """Four rungs, and then as many as the work limit allows."""
        rung = 0
        while rung < LEAST_RUNGS or (self.work(rung) <= WORK_LIMIT and self._relaxing(rung) <= 3 * WORK_LIMIT):
            yield rung
            rung += 1

    def _relaxing(self, rung: int) -> float:
        """The nodes × sweeps that projected SOR can be expected to need, going by the rung below."""
        below = self.solve(rung - 1)
        return 0.0 if self.scheme.omega == EXACT else 6.0 * below.sweeps * below.size[0]

    def solve(self, rung: int, problem: Problem | None = None) -> Solution:
        """A rung's solution, kept for later. The problem may be this one under a bumped model."""
        problem = problem or self.problem
        if (problem, rung) not in self._solutions:
            # The first rungs are always needed together. Taken finest first, they evaluate their amounts only once.
            sampled: Sampled | None = (
                {} if rung < LEAST_RUNGS and self.layout and len(self.layout.periods) < 9 else None
            )
            for k in (rung,) if sampled is None else reversed(range(LEAST_RUNGS)):
                self._solutions[problem, k] = self.run(k, problem, None, sampled)
        return self._solutions[problem, rung]

    @cached_property
    def with_halved_steps(self) -> Solution | None:
        """Rung 0 with twice its steps, which shows the steps' error apart from the cells'."""
        if self.layout is None or self.tail is not None:
            return None
        return March(self.layout, self.problem, self.scheme, 1, 2 * self._pace(0)).run((), None, None)

    def run(
        self, rung: int, problem: Problem, watcher: Watcher | None = None, sampled: Sampled | None = None
    ) -> Solution:
        """Solve afresh."""
        beyond = self.tail.solve(problem, self.scheme, 2**rung) if self.tail else None
        if self.layout is None:
            assert beyond is not None
            return beyond
        march = March(self.layout, problem, self.scheme, 2**rung, self._pace(rung))
        if beyond is None:
            return march.run((), watcher, sampled)
        solution = march.run(beyond.slices, watcher, sampled)
        return solution._replace(
            sweeps=solution.sweeps + beyond.sweeps,
            residual=solution.residual + beyond.residual,
            stalled=solution.stalled or beyond.stalled,
            cut_off=beyond.cut_off,
        )
