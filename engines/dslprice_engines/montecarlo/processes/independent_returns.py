"""The process of a model that draws its own returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from dslprice.plugin import Array, Declined, HasReturns, Values
from dslprice_engines.montecarlo.error_budget import HOPELESS_VARIANCE, PILOT_SLACK, PILOT_STANDARD_ERRORS
from dslprice_engines.montecarlo.processes.base import Increment, Market, Process
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block, Traced, Tracer

_WORK_PER_RETURN = 25.0
_LOG_RETURN_IN_DEFAULT = -50.0
"""Stands in for −∞."""
_PILOT = Block(seed=0, stream=0, first_chunk=0, chunks=64)


class IndependentReturns(Process):
    """Returns drawn by the model itself, from a numpy generator that is keyed by the block of paths and the step.

    Nothing is known of the path within a step, and its tails are judged from a pilot sample.
    """

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        times = np.linspace(step.start, step.end, len(step.fine_steps) + 1).tolist()

        def draw(block: Block, *_: Array) -> Values:
            return sum(self._returns(block, place, times[n], times[n + 1]) for n, place in enumerate(step.fine_steps))

        log_return = tracer.call(draw, _WORK_PER_RETURN * len(step.fine_steps))
        return Increment(log_return - math.log(self.model.growth(step.start, step.end)), variance=math.nan)

    def variance(self, time: float) -> float:
        return self._variance_at_expiry * time / self.expiry

    def has_heavy_tail(self, power: float) -> bool:
        """There is no remedy here, so only bad cases count. A mean short of the forward betrays jumps not yet seen."""
        spots = np.exp(np.minimum(self._pilot, 300.0))
        standard_error = spots.std() / math.sqrt(spots.size)
        misses_forward = 1.0 - spots.mean() > PILOT_STANDARD_ERRORS * standard_error + PILOT_SLACK
        return bool(power > 0 and misses_forward) or self._lognormal_variance(power) > HOPELESS_VARIANCE

    def can_tame(self, power: float) -> bool:
        return False

    @cached_property
    def _pilot(self) -> Array:
        """Draws of the log of the spot at expiry over its forward."""
        return self._returns(_PILOT, 0, 0.0, self.expiry) - math.log(self.model.growth(0.0, self.expiry))

    @cached_property
    def _variance_at_expiry(self) -> float:
        return self._lognormal_variance(1.0)

    def _lognormal_variance(self, power: float) -> float:
        """The variance of the log of a lognormal number that is as dispersed as S^power."""
        values = np.exp(power * self._pilot - np.max(power * self._pilot))
        return max(math.log(np.mean(values**2) / np.mean(values) ** 2), 0.0)

    def _returns(self, block: Block, fine_step: int, start: float, end: float) -> Array:
        counter = np.array([0, block.first_chunk, fine_step, block.stream], dtype=np.uint64)
        random = np.random.Generator(np.random.Philox(key=block.seed, counter=counter))
        count = block.chunks * CHUNK
        returns = np.asarray(cast(HasReturns, self.model).log_returns(start, end, count, random), dtype=float)
        if returns.shape != (count,) or not (returns < math.inf).all():
            raise Declined(f"{self.model.name}.log_returns did not give the {count} numbers asked of it")
        return np.maximum(returns, _LOG_RETURN_IN_DEFAULT)
