"""The process of a model that draws its own state with its returns."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import cast

import numpy as np

from dslprice.plugin import Array, Declined, HasMarkovState, Model, Values
from dslprice_engines.montecarlo.processes.base import Increment, Market
from dslprice_engines.montecarlo.processes.drawn_by_model import DrawnByModel, fine_steps, generator
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block, Traced, Tracer

_WORK_PER_TRANSITION = 60.0
_WORK_PER_COPY = 2.0


class MarkovState(DrawnByModel):
    """The model's state is the second factor, and so a regressor of the exercise policy."""

    initial_factor: float

    def __init__(self, model: Model, expiry: float) -> None:
        super().__init__(model, expiry)
        self.initial_factor = float(cast(HasMarkovState, model).initial_state())
        if not 0 <= self.initial_factor < math.inf:
            raise Declined(f"{model.name}.initial_state did not give a number of 0 or more")

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        assert start.factor is not None
        latest = threading.local()  # A call has one result, so the states wait here for a second call.

        def draw(block: Block, states: Array, *_: Array) -> Values:
            total: Values = 0.0
            for fine_step in fine_steps(block, step):
                returns, states = self._transition(block, states, *fine_step)
                total = total + returns
            latest.states = states
            return total

        log_return = tracer.call(draw, _WORK_PER_TRANSITION * len(step.fine_steps), start.factor)
        factor = tracer.call(lambda *_: vars(latest).pop("states"), _WORK_PER_COPY, log_return)
        return Increment(log_return - math.log(self.model.growth(step.start, step.end)), math.nan, factor)

    def returns_to_expiry(self, block: Block) -> Array:
        states = np.full(block.chunks * CHUNK, self.initial_factor)
        returns, _ = self._transition(block, states, 0.0, self.expiry, generator(block, 0))
        return returns

    def _transition(
        self, block: Block, states: Array, start: float, end: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        returns, drawn = cast(HasMarkovState, self.model).transition(start, end, states, random)
        drawn = np.asarray(drawn, dtype=float)
        if drawn.shape != states.shape or not ((drawn >= 0) & (drawn < math.inf)).all():
            raise Declined(f"{self.model.name}.transition did not give a state of 0 or more for each path")
        return self.checked(returns, block, "transition"), drawn
