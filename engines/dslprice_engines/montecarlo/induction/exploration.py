"""Paths on which every state that a policy could reach is met: rights to change kept values are used at random."""

from __future__ import annotations

from itertools import count

import attrs

from dslprice.plugin import Rule
from dslprice_engines.montecarlo.cash_flows import CashFlows
from dslprice_engines.montecarlo.paths import Checkpoint, PathState, PathStep
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.scenarios import OnPaths
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer

_USES = 1.5
"""How often a right would be used over a life, on average, were it never to run out."""


class Explorer(CashFlows):
    """Carries a problem's kept values by the rules of its plain timeline. What is paid is of no account."""

    def __init__(self, problem: Problem, grid: TimeGrid, tracer: Tracer) -> None:
        super().__init__(attrs.evolve(problem, timeline=problem.plain_timeline), grid, dispersion=1.0, tracer=tracer)
        self._kept = problem.timeline.kept
        self._draws = count()
        self._barriers = iter(self._barriers_by_step() if self._kept else ())

    def exercise(self, right: Rule, scenarios: OnPaths, offered: Traced) -> Traced:
        if not right.changes or scenarios.within is not None:
            return 0.0
        chances = len(self.problem.timeline.schedules.get(right, self._grid.steps))
        uniform = self.tracer.uniform(Purpose.EXPLORATION.draw(0, next(self._draws)))
        return offered * (uniform < min(_USES / chances, 0.5))

    def on_step(self, move: PathStep) -> None:
        """Take the kept values through the step's touches."""
        if self._kept:
            self._pass_step(move, next(self._barriers))

    def checkpoint_after_date(self, before: PathState) -> Checkpoint:
        if self._kept:
            self._pass_date(before)
        checkpoint = self.paths.checkpoint()
        return checkpoint._replace(kept={name: checkpoint.kept[name] for name in self._kept})
