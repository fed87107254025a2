"""The dual upper bound (Rogers; Haugh and Kogan): what a holder with foresight gets, less the gains of a martingale.

Any martingale gives a bound, and that of the true value gives the price. Here its increment is a fitted value at a
step's end less the expectation of that value, which a random quadrature over the one step finds without bias. So it
holds every order of the hedge, in the spot, the variance and any jumps. Backward along each path,

    W(start) = E[Y(fit)] + likelihood ratio × (Y(W(end)) − Y(fit)),

where Y(c) is the step's outcome when the holder makes the best of a continuation value c. Y is convex, so by Jensen's
inequality the mean of W is at least the true continuation value. An issuer chooses by the fit, without foresight:
any policy of the issuer's leaves the holder at least the true price.

The regimes each have a W, so choices may change the discrete kept values. The others must follow the market alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.error_budget import RARE_PATHS, STANDARD_ERRORS
from dslprice_engines.montecarlo.induction.backward_step import Backward
from dslprice_engines.montecarlo.induction.greedy_policy import GreedyPolicy
from dslprice_engines.montecarlo.induction.nested import PATHS_PER_POOL
from dslprice_engines.montecarlo.induction.outer_paths import OuterPaths
from dslprice_engines.montecarlo.induction.value_iteration import (
    MOST_FITTED_STEPS,
    FittedStep,
    ValueFit,
    Waiting,
    fit_values,
)
from dslprice_engines.montecarlo.induction.waiting import exercise_levels, holders_anytime_rights
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Mean
from dslprice_engines.montecarlo.simulation import Simulation
from dslprice_engines.montecarlo.timelines import is_exogenous
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block

_AIMED_ALLOWANCE, _AIMED_MARGIN = 0.0075, 0.004
"""As shares of the price: for exercise between steps, and for noise with the floor. They leave an interval of 2%."""
_NEGLIGIBLE = 1e-4
"""As a share of the payoff's size. The floor would hide so small an allowance."""
_LEAST_REFINEMENT, _MOST_REFINEMENT = 1.5, 4.0
_MOST_WORK_PER_PATH = 3e5
_WORK_BY_ROUND = (3e8, 6e8, 12e8, 18e8)
"""The default limits on all paths together, in rough nanoseconds."""
_WORK_PER_NODE = 12.0
"""Outside the programs."""
_CHUNKS_PER_BLOCK = 4
_FEWEST_PATHS, _MOST_PATHS = 2048, 65_536
_FEWEST_POOLS = 32
_PATHS_PER_DUAL_PATH = 20
"""Where the user sets the paths. A dual path costs about as much as so many others."""


class DualBound(NamedTuple):
    """An upper bound on the price, and the parts of its margin."""

    high: float
    paths: int
    steps: int
    standard_error: float
    floor: float


def dual_bound(simulation: Simulation, price: float, step_bias: Mean, settings: Mapping[str, Any]) -> DualBound | None:
    """`None` if there is no honest one. `price` is the lower bound's, and only decides how much work is done."""
    problem = simulation.problem
    with np.errstate(all="ignore"):
        levels = exercise_levels(problem, simulation.payoff_size)
        if levels is None or len(simulation.grid.steps) > MOST_FITTED_STEPS:
            return None
        if not is_exogenous(problem.timeline.kept, problem.plain_timeline):
            return None
        outer, steps, _ = _fit(simulation, levels, price, may_refine="steps" not in settings)
        values = np.empty((len(problem.timeline.regimes), 0))
        for paths in _rounds(steps, settings.get("paths"), problem.work_factor):
            values = np.hstack([values, *_more_values(simulation, outer, steps, values.shape[1], paths)])
            bound = _read_out(simulation, steps, values, step_bias)
            if STANDARD_ERRORS * bound.standard_error + bound.floor <= _AIMED_MARGIN * abs(price):
                break
    return bound if np.isfinite(values).all() and math.isfinite(bound.high) else None


def _fit(simulation: Simulation, levels: Sequence[Barrier], price: float, may_refine: bool) -> ValueFit:
    """The fitted values, with an allowance for the holder's exercise between steps if there can be any."""
    problem, seed, effort = simulation.problem, simulation.runner.seed, simulation.effort
    if not holders_anytime_rights(problem):
        if not problem.is_plain_stopping and isinstance(simulation.policy, GreedyPolicy):
            return simulation.policy.fit
        return fit_values(problem, simulation.grid, seed, effort)
    waiting = Waiting(levels, simulation.payoff_size)
    fit = fit_values(problem, simulation.grid, seed, effort, waiting)
    if may_refine and (refinement := _refinement(simulation, fit.outer, fit.steps, price)) > _LEAST_REFINEMENT:
        grid = simulation.discretisation.grid(int(refinement * simulation.steps))
        return fit_values(problem, grid, seed, effort, waiting)
    return fit


def _refinement(simulation: Simulation, outer: OuterPaths, steps: list[FittedStep], price: float) -> float:
    """How many times more steps it takes to bring down the allowance for exercise between them.

    That is about the fitted value's excess over the price, unless waiting loses too little to account for it.
    """
    block = Block(simulation.runner.seed, Stream.VALUE_FIT, 0, _CHUNKS_PER_BLOCK)
    continuations = _values_today(outer, steps[:1], block).mean(axis=1).tolist()
    excess = Backward(simulation.problem, simulation.grid).value_today(continuations) - price
    allowance = min(excess, fmean(step.usual_loss for step in steps))
    wanted = simulation.effort * allowance / (_AIMED_ALLOWANCE * abs(price) + _NEGLIGIBLE * simulation.payoff_size)
    affordable = simulation.effort * _MOST_WORK_PER_PATH / _work_per_path(steps)
    return min(wanted, affordable, _MOST_REFINEMENT, MOST_FITTED_STEPS / len(steps))


def _work_per_path(steps: list[FittedStep]) -> float:
    return sum((step.nested.rule.size + 2) * (step.under_fit.work + _WORK_PER_NODE) for step in steps)


def _rounds(steps: list[FittedStep], requested: int | None, work_factor: int) -> list[float]:
    """The numbers of paths after which to look at the margin."""
    if requested:
        return [requested / (_PATHS_PER_DUAL_PATH * work_factor)]
    return [min(work / _work_per_path(steps), _MOST_PATHS) for work in _WORK_BY_ROUND]


def _more_values(
    simulation: Simulation, outer: OuterPaths, steps: list[FittedStep], done: int, paths: float
) -> Iterable[Array]:
    """Those of the blocks that it takes to get from `done` paths to about `paths`."""
    fewest = max(_FEWEST_PATHS, _FEWEST_POOLS * _paths_per_draw(simulation))
    firsts = range(done // CHUNK, math.ceil(max(paths, fewest) / CHUNK), _CHUNKS_PER_BLOCK)
    blocks = [Block(simulation.runner.seed, Stream.DUAL, first, _CHUNKS_PER_BLOCK) for first in firsts]
    return simulation.runner.map(partial(_values_today, outer, steps), blocks)


def _paths_per_draw(simulation: Simulation) -> int:
    """How many paths a standard error must count as one."""
    return 1 if simulation.problem.process.drivers else PATHS_PER_POOL


def _read_out(simulation: Simulation, steps: list[FittedStep], values: Array, step_bias: Mean) -> DualBound:
    size, paths = simulation.payoff_size, values.shape[1]
    draws = values.reshape(len(values), -1, _paths_per_draw(simulation)).mean(axis=2)
    errors = (draws / size).std(axis=1, ddof=1) / math.sqrt(draws.shape[1]) * size
    heaviest_node = max(step.nested.rule.heaviest_weight for step in steps)
    floors = RARE_PATHS * np.maximum(heaviest_node * size, np.ptp(values, axis=1)) / paths
    margins = STANDARD_ERRORS * np.hypot(errors, step_bias.standard_error) + step_bias.value + floors
    high = Backward(simulation.problem, simulation.grid).value_today((values.mean(axis=1) + margins).tolist())
    initial = simulation.problem.timeline.initial
    return DualBound(high, paths, len(steps), float(errors[initial]), float(floors[initial]))


@np.errstate(all="ignore")
def _values_today(outer: OuterPaths, steps: list[FittedStep], block: Block) -> Array:
    """W by regime and path, once today's rules have applied. After the last of these steps, the fit is taken for W."""
    regimes = len(steps[0].continuations)
    nested_block = block._replace(stream=Stream.DUAL_NESTED)
    values = corrections = None
    for step, drawn in zip(reversed(steps), reversed(outer.draw(block)[: len(steps)]), strict=True):
        nodes = step.nested.nodes(nested_block, pools=block.chunks * CHUNK // PATHS_PER_POOL)
        means = nodes.mean(step.nested.run(step.under_fit, nested_block, drawn.start, nodes))
        expected = means[:regimes]
        if not outer.has_drivers:  # The nodes are noisy, and a delta hedge takes out most of that.
            expected = expected - step.deltas(block, drawn.start) * means[regimes]
        if corrections is not None:
            inputs = np.vstack([drawn.start, drawn.shocks, corrections])
            gain = step.with_foresight.run(block, inputs) - step.under_fit.run(block, inputs)[:regimes]
            expected = expected + drawn.likelihood_ratio * gain
        values, corrections = expected, expected - step.values(block, drawn.start)
    assert values is not None
    return values
