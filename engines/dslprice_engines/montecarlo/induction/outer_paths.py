"""The outer paths of the dual method: the market and the kept values, with their state at every date."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.induction.draws import SteeredTracer, shock_draws
from dslprice_engines.montecarlo.induction.exploration import Explorer
from dslprice_engines.montecarlo.paths import Checkpoint, initial_draws
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.processes.independent_returns import IndependentReturns
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Traced


class OuterStep(NamedTuple):
    """One step of a block of paths. Each array has a column for each path."""

    start: Array
    """The numbers of the step's `Checkpoint`."""
    shocks: Array
    """The normals of its `shock_draws`; or its log return, if the model draws that itself."""
    likelihood_ratio: Array
    """Of this step alone."""


class OuterPaths:
    """The program that draws them."""

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        tracer = SteeredTracer()
        dispersion, stretch = tracer.next_input(), tracer.next_input()
        for initial in initial_draws(problem):
            tracer.given[initial] = dispersion * tracer.normal(initial)
        explorer = Explorer(problem, grid, tracer)
        paths, before = explorer.paths, explorer.paths.state
        self.checkpoints: list[Checkpoint] = []
        """At each step's start."""
        self._rows: list[tuple[int, int, int]] = []
        outputs: list[Traced] = []

        def keep(number: Traced) -> Traced:
            outputs.append(number)
            return number

        for step in grid.steps:
            first_row, weight = len(outputs), paths.weight
            self.checkpoints.append(explorer.checkpoint_after_date(before).mapped(keep))
            first_shock = len(outputs)
            draws = shock_draws(problem, step)
            for n, draw in enumerate(draws):
                tracer.given[draw] = tracer.normal(draw) * (stretch if n < problem.process.drivers else 1.0)
            move = paths.advance(step)
            outputs += [*move.normals, *(tracer.given[draw] for draw in draws[len(move.normals) :])]
            if isinstance(problem.process, IndependentReturns):
                growth = problem.model.growth(step.start, step.end)
                outputs.append(move.end.log_spot - move.start.log_spot - math.log(growth))
            self._rows.append((first_row, first_shock, len(outputs)))
            outputs.append(paths.weight / weight)
            explorer.on_step(move)
            paths.enter_date(step.end)
            explorer.date, before = step.date, move.end
        self.grid = grid
        self.has_drivers = problem.process.drivers > 0
        self._program = Program(tracer, outputs, antithetic=False)

    def draw(self, block: Block, dispersion: float = 0.0, stretch: float = 1.0) -> list[OuterStep]:
        """The model's paths; or, for a fit, ones that start dispersed in the log of the spot and then stray further."""
        rows = self._program.run(block, np.repeat([[dispersion], [stretch]], block.chunks * CHUNK, axis=1))
        return [OuterStep(rows[first:shock], rows[shock:last], rows[last]) for first, shock, last in self._rows]
