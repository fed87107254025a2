"""The dual upper bound (Rogers; Haugh and Kogan): what a holder with foresight gets, less the gains of a martingale.

Any martingale gives a bound, and that of the true value gives the price. Here its increment is a fitted value at a
step's end less the expectation of that value, which a random quadrature over the one step finds without bias. So it
holds every order of the hedge, in the spot, the variance and any jumps. Backward along each path,

    W(start) = E[Y(fit)] + likelihood ratio × (Y(W(end)) − Y(fit)),

where Y(c) is the step's outcome when the holder makes the best of a continuation value c. Y is convex, so by Jensen's
inequality the mean of W is at least the true continuation value.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Term
from dslprice_engines.montecarlo.dual.backward_step import Backward
from dslprice_engines.montecarlo.dual.nested import PATHS_PER_POOL
from dslprice_engines.montecarlo.dual.outer_paths import OuterPaths
from dslprice_engines.montecarlo.dual.value_iteration import FittedStep, fit_steps
from dslprice_engines.montecarlo.dual.waiting import exercise_levels
from dslprice_engines.montecarlo.error_budget import RARE_PATHS, STANDARD_ERRORS
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Mean
from dslprice_engines.montecarlo.simulation import Simulation
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block

_MOST_STEPS = 1500
"""Each step has programs and regressions of its own."""
_WORK = 3e8
"""The default limit on all paths together, in rough nanoseconds."""
_WORK_PER_NODE = 12.0
"""Outside the programs."""
_CHUNKS_PER_BLOCK = 4
_FEWEST_PATHS, _MOST_PATHS = 2048, 32_768
_FEWEST_POOLS = 32
_PATHS_PER_DUAL_PATH = 20
"""Where the user sets the paths. A dual path costs about as much as so many others."""


class DualBound(NamedTuple):
    """An upper bound on the price, and the parts of its margin."""

    high: float
    paths: int
    standard_error: float
    floor: float


def dual_bound(simulation: Simulation, step_bias: Mean, paths_requested: int | None) -> DualBound | None:
    """`None` if there is no honest one."""
    problem, grid, runner = simulation.problem, simulation.grid, simulation.runner
    if problem.timeline.rights and Term.OPTION_VALUE in problem.terms and problem.process.initial_factor is not None:
        return None  # Valuing call(K) under a stochastic variance, at every nested node of every step, is too slow.
    with np.errstate(all="ignore"):
        levels = exercise_levels(problem, simulation.payoff_size)
        if levels is None or len(grid.steps) > _MOST_STEPS:
            return None
        outer = OuterPaths(problem, grid)
        steps = fit_steps(simulation, outer, levels)
        if steps is None:
            return None
        paths = _paths_to_run(steps, paths_requested)
        group = 1 if problem.process.drivers else PATHS_PER_POOL
        chunks = range(0, math.ceil(max(paths, _FEWEST_POOLS * group) / CHUNK), _CHUNKS_PER_BLOCK)
        blocks = [Block(runner.seed, Stream.DUAL, first, _CHUNKS_PER_BLOCK) for first in chunks]
        values = np.hstack(list(runner.map(partial(_values_today, outer, steps), blocks))) / simulation.payoff_size
        if not np.isfinite(values).all():
            return None

        paths = values.shape[1]
        groups = values.reshape(len(values), -1, group).mean(axis=2)
        errors = groups.std(axis=1, ddof=1) / math.sqrt(groups.shape[1]) * simulation.payoff_size
        heaviest_node = max(step.nested.rule.heaviest_weight for step in steps)
        floors = RARE_PATHS * np.maximum(heaviest_node, np.ptp(values, axis=1)) * simulation.payoff_size / paths
        margins = STANDARD_ERRORS * np.hypot(errors, step_bias.standard_error) + step_bias.value + floors
        high = Backward(problem, grid).value_today((values.mean(axis=1) * simulation.payoff_size + margins).tolist())
    initial = problem.timeline.initial
    return DualBound(high, paths, float(errors[initial]), float(floors[initial])) if math.isfinite(high) else None


def _paths_to_run(steps: list[FittedStep], requested: int | None) -> float:
    if requested:
        return max(requested / _PATHS_PER_DUAL_PATH, _FEWEST_PATHS)
    work = sum((step.nested.rule.size + 2) * (step.at_nodes.work + _WORK_PER_NODE) for step in steps)
    return min(max(_WORK / work, _FEWEST_PATHS), _MOST_PATHS)


@np.errstate(all="ignore")
def _values_today(outer: OuterPaths, steps: list[FittedStep], block: Block) -> Array:
    """W by regime and path, once today's rules have applied."""
    regimes = len(steps[0].continuations)
    no_corrections = np.zeros((regimes, block.chunks * CHUNK))
    nested_block = block._replace(stream=Stream.DUAL_NESTED)
    values = None
    for step, drawn in zip(reversed(steps), reversed(outer.draw(block)), strict=True):
        nodes = step.nested.nodes(nested_block, pools=block.chunks * CHUNK // PATHS_PER_POOL)
        means = nodes.mean(step.nested.run(step.at_nodes, nested_block, drawn.start, nodes))
        expected = means[:regimes]
        if not outer.has_drivers:  # The nodes are noisy, and a delta hedge takes out most of that.
            expected = expected - step.deltas(block, drawn.start) * means[regimes]
        if values is not None:
            with_fit = step.on_paths.run(block, np.vstack([drawn.start, drawn.shocks, no_corrections]))
            corrections = values - with_fit[regimes + 1 :]
            with_foresight = step.on_paths.run(block, np.vstack([drawn.start, drawn.shocks, corrections]))
            expected = expected + drawn.likelihood_ratio * (with_foresight[:regimes] - with_fit[:regimes])
        values = expected
    assert values is not None
    return values
