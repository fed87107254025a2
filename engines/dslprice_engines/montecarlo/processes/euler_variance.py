"""Euler's step for a square-root variance, to be compared with the QE step."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dslprice_engines.montecarlo.processes.base import Increment, Market
from dslprice_engines.montecarlo.processes.square_root_variance import SquareRootVariance
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, maximum, sqrt


class EulerVariance(SquareRootVariance):
    """Euler's step in the log of the spot and in the variance, with full truncation.

    The variance may fall below 0, and then counts as 0 in every coefficient. Where that happens often the bias hardly
    shrinks as steps are halved, so `StepBias` measures it against the QE step on the same random numbers.
    """

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        assert start.factor is not None
        cir = self._cir
        spot_normal, variance_normal = normals
        accrued = maximum(start.factor, 0.0) * step.length
        deviation = sqrt(accrued)
        shock = deviation * variance_normal
        next_variance = start.factor + cir.kappa * (cir.theta * step.length - accrued) + cir.xi * shock
        log_return = cir.rho * shock + math.sqrt(1 - cir.rho**2) * deviation * spot_normal - 0.5 * accrued
        return Increment(log_return, accrued, next_variance, shock)

    def loadings(self, step: Step, start: Market) -> Sequence[Traced]:
        assert start.factor is not None
        return super().loadings(step, start._replace(factor=maximum(start.factor, 0.0)))
