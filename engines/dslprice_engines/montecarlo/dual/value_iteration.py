"""Fit the continuation values backward in time, on paths that are never used for the bound.

Each is regressed on the nested expectation of the next, which has next to no noise, so a few thousand paths suffice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.dual.backward_step import BackwardStep
from dslprice_engines.montecarlo.dual.continuation import FEWEST_TO_FIT, Continuation, fit_continuation
from dslprice_engines.montecarlo.dual.nested import NestedStep
from dslprice_engines.montecarlo.dual.outer_paths import OuterPaths
from dslprice_engines.montecarlo.dual.quadrature import Nodes
from dslprice_engines.montecarlo.dual.waiting import WaitingLoss
from dslprice_engines.montecarlo.error_budget import WAITING_DEVIATIONS
from dslprice_engines.montecarlo.problem import LIVE, LOG_ZERO_SPOT, Problem
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.simulation import Simulation
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block

_CHUNKS, _JOINT_CHUNKS = 4, 8
"""Of paths: for the spot alone, and for the spot with other regressors."""
_NODES_IN_ALL = 600
"""Over all the steps. A few long steps need finer rules than many short ones."""
_STRETCH = 1.25
"""The fit's paths stray so many times further than the model's, so that the bound's paths stay where it holds."""
_DISPERSION, _DISPERSION_WITHOUT_STRETCH = 0.1, 1.0
"""Of the log of the spot at the start, as a share of that at expiry."""


class FittedStep(NamedTuple):
    """A step with its programs (see `BackwardStep`), and by regime the continuation value at its start."""

    nested: NestedStep
    at_start: Program
    at_nodes: Program
    on_paths: Program
    continuations: list[Continuation]
    usual_loss: float
    """From waiting for the step's end: the mean over the paths that lose by it."""

    def deltas(self, block: Block, start: Array) -> Array:
        """By regime and path."""
        log_spot, *others = self.at_start.run(block, start)[len(self.continuations) :]
        bump = self.nested.deviation + 1e-6
        slopes = np.array([continuation.slope(log_spot, others, bump) for continuation in self.continuations])
        return np.where(log_spot > -20.0, slopes / (self.nested.problem.model.S * np.exp(log_spot)), 0.0)


def fit_steps(simulation: Simulation, outer: OuterPaths, levels: Sequence[Barrier]) -> list[FittedStep] | None:
    """`None` if the loss from waiting is not a number somewhere."""
    problem, steps = simulation.problem, outer.grid.steps
    regimes, statistics = len(problem.timeline.regimes), len(problem.timeline.statistics)
    chunks = _JOINT_CHUNKS if statistics or problem.process.initial_factor is not None else _CHUNKS
    block = Block(simulation.runner.seed, Stream.VALUE_FIT, 0, round(chunks * simulation.effort))
    nested_block = block._replace(stream=Stream.VALUE_FIT_NESTED)
    paths = outer.draw(block, _dispersion(problem, steps[0]), _STRETCH)

    def expectation(program: Program, nested: NestedStep, start: Array, nodes: Nodes) -> Array:
        results = nested.run(program, nested_block, start, nodes)
        return nodes.controlled_mean(results[:-1], results[-1])

    fitted = []
    continuations = [Continuation()] * regimes
    for step, checkpoint, drawn in zip(reversed(steps), reversed(outer.checkpoints), reversed(paths), strict=True):
        nested = NestedStep(problem, step, _NODES_IN_ALL * simulation.effort / len(steps))
        backward = BackwardStep(nested.problem, step, checkpoint, levels)
        nodes = nested.nodes(nested_block, pools=1)
        at_start = backward.start_program()
        rows = at_start.run(block, drawn.start)
        regressors = rows[regimes:]
        usable = (rows[:regimes] > 0) & (regressors[0] > 0.5 * LOG_ZERO_SPOT)

        waiting, usual_loss = None, 0.0
        if problem.timeline.rights:
            waited, *squared_moves = expectation(backward.waiting_program(), nested, drawn.start, nodes)
            losses = (backward.exercise_program().run(block, drawn.start) - waited)[0, usable[LIVE]]
            if not np.isfinite(losses).all():
                return None
            usual_loss = float(losses[losses > 0].sum() / max(np.count_nonzero(losses > 0), 1))
            if losses.size < FEWEST_TO_FIT:
                waiting = WaitingLoss.at_most(simulation.payoff_size)
            else:
                reaches = [_reach(problem, step), *(_reach_of(squares[usable[LIVE]]) for squares in squared_moves)]
                waiting = WaitingLoss.of(losses, regressors[:, usable[LIVE]], reaches)

        programs = backward.value_programs(continuations, waiting)
        continuations = []
        for values, chosen in zip(expectation(programs[0], nested, drawn.start, nodes), usable, strict=True):
            chosen &= np.isfinite(values)
            log_spot, *others = regressors[:, chosen]
            continuations.append(fit_continuation(values[chosen], log_spot, others, statistics))
        fitted.append(FittedStep(nested, at_start, *programs, continuations, usual_loss))
    return fitted[::-1]


def _reach(problem: Problem, step: Step) -> float:
    """How far the log of the spot can move within the step."""
    variance = max(problem.process.variance(step.end) - problem.process.variance(step.start), 0.0)
    return WAITING_DEVIATIONS * math.sqrt(variance) + abs(math.log(problem.model.growth(step.start, step.end)))


def _reach_of(squared_moves: Array) -> float:
    """How far another regressor can move within the step, from the mean square of its move on each path."""
    return WAITING_DEVIATIONS * math.sqrt(abs(float(np.nan_to_num(squared_moves).mean())))


def _dispersion(problem: Problem, first: Step) -> float:
    share = _DISPERSION if problem.process.drivers else _DISPERSION_WITHOUT_STRETCH
    dispersion = share * min(math.sqrt(problem.process.variance(problem.expiry)), 1.0) + 1e-6
    return max(dispersion, _reach(problem, first)) if problem.timeline.rights else dispersion
