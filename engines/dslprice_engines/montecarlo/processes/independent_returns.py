"""The process of a model that draws its own returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from dslprice.plugin import Array, HasReturns, Values
from dslprice_engines.montecarlo.processes.base import Increment, Market
from dslprice_engines.montecarlo.processes.drawn_by_model import DrawnByModel, fine_steps, generator
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block, Traced, Tracer

_WORK_PER_RETURN = 25.0


class IndependentReturns(DrawnByModel):
    """Returns that are independent from one step to the next."""

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        def draw(block: Block, *_: Array) -> Values:
            return sum(self._returns(block, *fine_step) for fine_step in fine_steps(block, step))

        log_return = tracer.call(draw, _WORK_PER_RETURN * len(step.fine_steps))
        return Increment(log_return - math.log(self.model.growth(step.start, step.end)), variance=math.nan)

    def returns_to_expiry(self, block: Block) -> Array:
        return self._returns(block, 0.0, self.expiry, generator(block, 0))

    def _returns(self, block: Block, start: float, end: float, random: np.random.Generator) -> Array:
        returns = cast(HasReturns, self.model).log_returns(start, end, block.chunks * CHUNK, random)
        return self.checked(returns, block, "log_returns")
