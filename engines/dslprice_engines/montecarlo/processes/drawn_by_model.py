"""What the processes of models that make their own draws share: random numbers, checks, and a pilot sample."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from dslprice.plugin import Array, Declined
from dslprice_engines.montecarlo.error_budget import HOPELESS_VARIANCE, PILOT_SLACK, PILOT_STANDARD_ERRORS
from dslprice_engines.montecarlo.processes.base import Process
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block

_LOG_RETURN_IN_DEFAULT = -50.0
"""Stands in for −∞."""
_PILOT = Block(seed=0, stream=0, first_chunk=0, chunks=64)


def generator(block: Block, fine_step: int) -> np.random.Generator:
    """The random numbers of one block of paths over one step of the finest grid."""
    counter = np.array([0, block.first_chunk, fine_step, block.stream], dtype=np.uint64)
    return np.random.Generator(np.random.Philox(key=block.seed, counter=counter))


def fine_steps(block: Block, step: Step) -> Iterator[tuple[float, float, np.random.Generator]]:
    """The start, the end and the random numbers of each of the finest grid's steps within this one."""
    times = np.linspace(step.start, step.end, len(step.fine_steps) + 1).tolist()
    for place, (start, end) in zip(step.fine_steps, pairwise(times), strict=True):
        yield start, end, generator(block, place)


class DrawnByModel(Process):
    """Returns drawn by the model itself, from a numpy generator that is keyed by the block of paths and the step.

    Nothing is known of the path within a step, and its tails are judged from a pilot sample.
    """

    @abstractmethod
    def returns_to_expiry(self, block: Block) -> Array:
        """Draws of the log return from today to expiry, in one step."""

    def checked(self, returns: Array, block: Block, method: str) -> Array:
        """The log returns that this method of the model gave, if they are one number for each path."""
        returns, count = np.asarray(returns, dtype=float), block.chunks * CHUNK
        if returns.shape != (count,) or not (returns < math.inf).all():
            raise Declined(f"{self.model.name}.{method} did not give the {count} numbers asked of it")
        return np.maximum(returns, _LOG_RETURN_IN_DEFAULT)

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
        return self.returns_to_expiry(_PILOT) - math.log(self.model.growth(0.0, self.expiry))

    @cached_property
    def _variance_at_expiry(self) -> float:
        return self._lognormal_variance(1.0)

    def _lognormal_variance(self, power: float) -> float:
        """The variance of the log of a lognormal number that is as dispersed as S^power."""
        values = np.exp(power * self._pilot - np.max(power * self._pilot))
        return max(math.log(np.mean(values**2) / np.mean(values) ** 2), 0.0)
