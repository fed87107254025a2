"""Nested simulation of one step: the expectation of a program's results from each path's state."""

from __future__ import annotations

import math

import attrs
import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.induction.draws import MOST_PRODUCT_DIMENSIONS, shock_draws
from dslprice_engines.montecarlo.induction.quadrature import GivenReturns, Nodes, SobolRule, Trapezoid, through_pools
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.processes.base import Market
from dslprice_engines.montecarlo.processes.independent_returns import IndependentReturns
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Tracer

PATHS_PER_POOL = 128
"""Paths that share a pool of returns share its noise too, so a standard error must count them as one."""
_DRAWS_PER_PATH = 16
_FEWEST_POOLED_NODES, _FEWEST_PLAIN_NODES = 24, 48
_MOST_NODES = 256


class NestedStep:
    """One step's quadrature, of about `nodes` nodes, and the problem under which programs for it are traced."""

    def __init__(self, problem: Problem, step: Step, nodes: float) -> None:
        process = problem.process
        self._place = step.fine_steps[0]
        self._pool = _returns_program(problem, step) if isinstance(process, IndependentReturns) else None
        self.problem = attrs.evolve(problem, process=GivenReturns(process) if self._pool else process, drift_powers=())
        variances = (asset.variance(step.end) - asset.variance(step.start) for asset in process.assets)
        self.deviation = math.sqrt(max(0.0, *variances))
        """About that of the step's log return."""
        fewest = _FEWEST_POOLED_NODES if self._pool else 1 if process.drivers else _FEWEST_PLAIN_NODES
        dimensions = len(shock_draws(self.problem, step))
        self.rule: Trapezoid | SobolRule = (
            SobolRule.of(dimensions, nodes)
            if dimensions > MOST_PRODUCT_DIMENSIONS
            else Trapezoid.of(dimensions, min(max(nodes, fewest), _MOST_NODES), self.deviation)
        )

    def nodes(self, block: Block, pools: int) -> Nodes:
        """For the block's paths. A model that draws its own returns fills so many pools for them."""
        random = np.random.default_rng([block.seed, block.stream, block.first_chunk, self._place])
        nodes = self.rule.draw(random, block.chunks * CHUNK)
        if self._pool is None:
            return nodes
        return through_pools(nodes, self._pool.run(_widened(block, _DRAWS_PER_PATH)).reshape(pools, -1))

    def run(self, program: Program, block: Block, start: Array, nodes: Nodes) -> Array:
        """The results from each path's start at each of its nodes: (outputs, nodes, paths)."""
        shocks = slice(len(start), len(start) + len(nodes.shocks))
        inputs = np.zeros((shocks.stop, *nodes.weights.shape))
        inputs[: shocks.start], inputs[shocks] = start[:, None], nodes.shocks
        results = program.run(_widened(block, self.rule.size), inputs.reshape(len(inputs), -1))
        return results.reshape(-1, *nodes.weights.shape)


def _widened(block: Block, factor: int) -> Block:
    return block._replace(first_chunk=block.first_chunk * factor, chunks=block.chunks * factor)


def _returns_program(problem: Problem, step: Step) -> Program:
    tracer = Tracer()
    increment = problem.process.evolve(tracer, step, Market(problem.model.S, 0.0, None), ())
    return Program(tracer, [increment.log_return], antithetic=False)
