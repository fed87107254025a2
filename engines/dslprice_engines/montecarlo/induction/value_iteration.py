"""Fit the continuation values backward in time, on paths that are never used for the price or its bound.

Each is regressed on the nested expectation of the next, which has next to no noise, so a few thousand paths suffice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Declined
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.error_budget import WAITING_DEVIATIONS
from dslprice_engines.montecarlo.induction.backward_step import BackwardStep
from dslprice_engines.montecarlo.induction.continuation import FEWEST_TO_FIT, Continuation, fit_continuation
from dslprice_engines.montecarlo.induction.nested import NestedStep
from dslprice_engines.montecarlo.induction.outer_paths import OuterPaths
from dslprice_engines.montecarlo.induction.quadrature import Nodes
from dslprice_engines.montecarlo.induction.waiting import WaitingLoss
from dslprice_engines.montecarlo.problem import LOG_ZERO_SPOT, Problem
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.time_grid import Step, TimeGrid
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block

MOST_FITTED_STEPS = 1500
"""Each step has programs and regressions of its own."""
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
    under_fit: Program
    with_foresight: Program
    continuations: list[Continuation]
    usual_loss: float
    """From waiting for the step's end: the mean over the paths that lose by it."""

    def values(self, block: Block, start: Array) -> Array:
        """By regime and path."""
        log_spot, *others = self.at_start.run(block, start)[len(self.continuations) :]
        return np.array([continuation.at(log_spot, others) for continuation in self.continuations])

    def deltas(self, block: Block, start: Array) -> Array:
        """By regime and path."""
        log_spot, *others = self.at_start.run(block, start)[len(self.continuations) :]
        bump = self.nested.deviation + 1e-6
        slopes = np.array([continuation.slope(log_spot, others, bump) for continuation in self.continuations])
        return np.where(log_spot > -20.0, slopes / (self.nested.problem.model.S * np.exp(log_spot)), 0.0)


class ValueFit(NamedTuple):
    """The fitted steps of a time grid, the program for paths on it, and on how many paths they were fitted."""

    outer: OuterPaths
    steps: list[FittedStep]
    paths: int


class Waiting(NamedTuple):
    """What it takes to allow for the holder's exercise between steps."""

    levels: Sequence[Barrier]
    payoff_size: float


def fit_values(problem: Problem, grid: TimeGrid, seed: int, effort: float, waiting: Waiting | None = None) -> ValueFit:
    """With rights offered at the ends of steps. With `waiting`, the holder's `anytime` right gets its allowance."""
    outer, steps = OuterPaths(problem, grid), grid.steps
    regimes, statistics = len(problem.timeline.regimes), len(problem.timeline.statistics) + len(problem.timeline.kept)
    chunks = (
        _JOINT_CHUNKS if statistics or problem.process.initial_factor is not None or problem.regressors else _CHUNKS
    )
    block = Block(seed, Stream.VALUE_FIT, 0, round(chunks * effort))
    nested_block = block._replace(stream=Stream.VALUE_FIT_NESTED)
    paths = outer.draw(block, _dispersion(problem, steps[0]), _STRETCH)

    def expectation(program: Program, nested: NestedStep, start: Array, nodes: Nodes) -> Array:
        results = nested.run(program, nested_block, start, nodes)
        return nodes.controlled_mean(results[:-1], results[-1])

    fitted = []
    continuations = [Continuation()] * regimes
    for step, checkpoint, drawn in zip(reversed(steps), reversed(outer.checkpoints), reversed(paths), strict=True):
        nested = NestedStep(problem, step, _NODES_IN_ALL * effort / len(steps))
        backward = BackwardStep(nested.problem, step, checkpoint, waiting.levels if waiting else ())
        nodes = nested.nodes(nested_block, pools=1)
        at_start = backward.start_program()
        rows = at_start.run(block, drawn.start)
        regressors = rows[regimes:]
        usable = (rows[:regimes] > 0) & (regressors[0] > 0.5 * LOG_ZERO_SPOT) & np.isfinite(regressors).all(axis=0)

        allowance, usual_loss = None, 0.0
        if waiting and backward.rights:
            results = expectation(backward.waiting_program(), nested, drawn.start, nodes)
            waited, squared_moves = np.split(results, [len(backward.rights)])
            may_stop = usable[list(backward.rights)]
            chosen = may_stop.any(axis=0)
            losses = backward.exercise_program().run(block, drawn.start) - waited
            losses = np.where(may_stop, losses, -np.inf).max(axis=0)[chosen]
            if not np.isfinite(losses).all():
                raise Declined("the loss from waiting for the end of a step is not a number")
            usual_loss = float(losses[losses > 0].sum() / max(np.count_nonzero(losses > 0), 1))
            if losses.size < FEWEST_TO_FIT:
                allowance = WaitingLoss.at_most(waiting.payoff_size)
            else:
                reaches = [_reach(problem, step), *(_reach_of(squares[chosen]) for squares in squared_moves)]
                allowance = WaitingLoss.of(losses, regressors[:, chosen], reaches)

        programs = backward.value_programs(continuations, allowance)
        continuations = []
        for values, chosen in zip(expectation(programs[0], nested, drawn.start, nodes), usable, strict=True):
            chosen &= np.isfinite(values)
            log_spot, *others = regressors[:, chosen]
            continuations.append(fit_continuation(values[chosen], log_spot, others, statistics))
        fitted.append(FittedStep(nested, at_start, *programs, continuations, usual_loss))
    return ValueFit(outer, fitted[::-1], block.chunks * CHUNK)


def _reach(problem: Problem, step: Step) -> float:
    """How far the log of the spot can move within the step."""
    variance = max(0.0, *(asset.variance(step.end) - asset.variance(step.start) for asset in problem.process.assets))
    return WAITING_DEVIATIONS * math.sqrt(variance) + max(map(abs, problem.log_growths(step.start, step.end)))


def _reach_of(squared_moves: Array) -> float:
    """How far another regressor can move within the step, from the mean square of its move on each path."""
    return WAITING_DEVIATIONS * math.sqrt(abs(float(np.nan_to_num(squared_moves).mean())))


def _dispersion(problem: Problem, first: Step) -> float:
    share = _DISPERSION if problem.process.drivers else _DISPERSION_WITHOUT_STRETCH
    dispersion = share * min(math.sqrt(problem.process.variance(problem.expiry)), 1.0) + 1e-6
    return max(dispersion, _reach(problem, first)) if problem.timeline.rights else dispersion
