"""One trade's hierarchy of nested grids, from coarse to fine, with their solutions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from dslprice.plugin import Declined
from dslprice_engines.pde.one_factor.concentrations import CustomMesh
from dslprice_engines.pde.one_factor.domain import Domain
from dslprice_engines.pde.one_factor.mesher import Mesher
from dslprice_engines.pde.one_factor.operator import stiffness
from dslprice_engines.pde.one_factor.perpetual import Perpetual
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.rollback import Rollback, Samples
from dslprice_engines.pde.one_factor.solution import LEAST_LEVELS, Method, Solution, StepObserver
from dslprice_engines.pde.one_factor.uniform_mesher import Ends, UniformMesher

WORK_LIMIT = 150_000_000
"""The most nodes × steps for one grid. The costs below are in the same units."""
_DATE_WORK = 15_000
_PERPETUAL_NODE_WORK = 1000
_OPERATION_WORK = 1 / 8
"""Of one operation in an amount that changes with time, at one node."""
_TABULATED_OPTION_WORK = 30
_SWEEP_WORK = 1 / 24
"""Of a sweep of projected SOR, at one node: under 1 ns, where a step takes over 20."""
_SWEEP_GROWTH = 6
"""By how much the nodes × sweeps can be expected to grow from one level to the next."""
_MOST_SAMPLED_PERIODS = 8
_STABILITY_MARGIN = 1.2
_MOST_STABLE_PARTS = 1e4


class Hierarchy:
    """Level k halves the cells k times, and shortens the steps so that their error falls alike.

    `cells` and `steps` pin the size of level 0, `ends` make it uniform, and `time_factor` cuts every step in so many.
    """

    def __init__(
        self,
        domain: Domain,
        method: Method,
        *,
        custom: CustomMesh | None = None,
        cells: int | None = None,
        steps: int | None = None,
        ends: Ends | None = None,
        time_factor: int = 1,
    ) -> None:
        self.domain = domain
        self.problem = domain.problem
        self.method = method
        self.perpetual = Perpetual(domain, custom, cells) if self.problem.expiry == math.inf else None
        """For the time after the last date, if there is no expiry."""
        self.mesher: Mesher | None = None
        """For the time up to the last date, if there is one."""
        if self.problem.horizon > 0:
            self.mesher = UniformMesher(domain, ends, cells, steps) if ends else Mesher(domain, custom, cells, steps)
        must_be_stable = steps is None and method.scheme.is_conditionally_stable
        self._time_factor = self._stable_time_factor() if must_be_stable else time_factor
        self._solutions: dict[tuple[Problem, int], Solution] = {}

    def time_factor(self, level: int) -> int:
        """Into how many parts a level cuts each of the mesher's steps."""
        return self._time_factor << (level if self.method.scheme.order == 2 else 2 * level)

    def levels(self) -> Iterator[int]:
        """The least levels, and then as many as the work limit allows."""
        for level in count():
            if level >= LEAST_LEVELS and max(self.work(level), self._sor_work(level)) > WORK_LIMIT:
                return
            yield level

    def work(self, level: int) -> float:
        """The cost of a level, in nodes × steps."""
        problem, mesher = self.problem, self.mesher
        work: float = 0.0 if self.perpetual is None else _PERPETUAL_NODE_WORK * self.perpetual.cells * 2**level
        if mesher is not None:
            changing = (rule.amount for rule in problem.obstacles_and_flows if rule in problem.time_dependent)
            regimes = sum(period.steps * len(period.meshes) for period in mesher.periods) / mesher.steps
            per_node = regimes + _OPERATION_WORK * sum(1 for amount in changing for _ in amount.walk())
            if problem.reads_options and not problem.options.is_exact:
                per_node += _TABULATED_OPTION_WORK
            work += mesher.cells * 2**level * mesher.steps * self.time_factor(level) * per_node
            work += sum(len(period.meshes) for period in mesher.periods) * _DATE_WORK * (level + 1)
        return work

    def solution(self, level: int, bumped: Problem | None = None) -> Solution:
        """A level's solution, kept for later, of this problem or of it under a `bumped` model."""
        problem = bumped or self.problem
        if (problem, level) not in self._solutions:
            if level < LEAST_LEVELS and self.mesher and len(self.mesher.periods) <= _MOST_SAMPLED_PERIODS:
                # The first levels are always needed together. Taken finest first, they evaluate amounts only once.
                samples = Samples()
                for k in reversed(range(LEAST_LEVELS)):
                    self._solutions[problem, k] = self.solve(k, problem, samples=samples)
            else:
                self._solutions[problem, level] = self.solve(level, problem)
        return self._solutions[problem, level]

    @cached_property
    def with_halved_steps(self) -> Solution | None:
        """Level 0 with twice its steps, which shows the steps' error apart from the cells'; `None` with no expiry."""
        if self.mesher is None or self.perpetual is not None:
            return None
        return Rollback(self.mesher, self.problem, self.method, 1, 2 * self.time_factor(0)).run()

    def solve(
        self, level: int, problem: Problem, *, observer: StepObserver | None = None, samples: Samples | None = None
    ) -> Solution:
        """Solve afresh."""
        beyond = self.perpetual.solve(problem, self.method.sor, 2**level) if self.perpetual else None
        if self.mesher is None:
            assert beyond is not None
            return beyond
        rollback = Rollback(
            self.mesher, problem, self.method, 2**level, self.time_factor(level), observer=observer, samples=samples
        )
        if beyond is None:
            return rollback.run()
        solution = rollback.run(beyond.slices)
        return solution._replace(
            solver=solution.solver.plus(beyond.solver),
            alignment_error=solution.alignment_error + beyond.alignment_error,
            truncation_error=beyond.truncation_error,
        )

    def _stable_time_factor(self) -> int:
        """Into how many parts each step must be cut for the explicit part to be stable."""
        factor = 1.0
        for period in self.mesher.periods if self.mesher else ():
            # Finer levels show the least cell better, since the coarsest averages over its concentrations.
            times = np.linspace(period.start, period.end, 9)
            length = (period.end - period.start) / period.steps
            for mesh in set(period.meshes.values()):
                spots = mesh.spots(4, period.start, np.array([self.problem.schedule.just_before(period.end)]))
                per_step = length * stiffness(spots, self.problem.variances(period[:2], times, spots)) / 4**2
                factor = max(factor, _STABILITY_MARGIN * self.method.scheme.instability(per_step))
        if factor > _MOST_STABLE_PARTS:
            raise Declined("the volatility is too high somewhere for an explicit step: use theta=0.5 or more")
        return math.ceil(factor)

    def _sor_work(self, level: int) -> float:
        """The work that projected SOR can be expected to need, going by the level below."""
        if self.method.sor is None:
            return 0.0
        below = self.solution(level - 1)
        return _SWEEP_WORK * _SWEEP_GROWTH * below.solver.sweeps * below.cells
