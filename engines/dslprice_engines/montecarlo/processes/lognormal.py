"""The process of a model with a Black volatility."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dslprice.plugin import HasBlackVolatility
from dslprice_engines.montecarlo.processes.base import Increment, Market, Process
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer


class Lognormal(Process):
    """Geometric Brownian motion with known coefficients, drawn exactly."""

    model: HasBlackVolatility
    drivers = 1

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        variance = self.model.variance(step.start, step.end)
        return Increment(math.sqrt(variance) * normals[0] - 0.5 * variance, variance)

    def variance(self, time: float) -> float:
        return self.model.variance(0.0, time)

    def loadings(self, step: Step, start: Market) -> Sequence[Traced]:
        return (math.sqrt(self.model.variance(step.start, step.end)),)
