"""The process of a model with a square-root variance, such as Heston's."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dslprice.plugin import HasSquareRootVariance
from dslprice_engines.montecarlo.error_budget import EXPLOSION_MARGIN, OVERFLOWING_VARIANCE
from dslprice_engines.montecarlo.processes.base import Increment, Market, Process
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm import interpreter
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, add_product, as_traced, as_values, maximum, sqrt


class SquareRootVariance(Process):
    """Andersen's quadratic-exponential (QE) scheme, with the martingale correction.

    The variance accrued in a step is taken as its expectation given both ends, were it Gaussian: w·(v + v′) +
    theta·(h − 2w) with w = tanh(kappa·h/2)/kappa. That is Andersen's trapezoid for a small kappa·h, and unlike it
    stays right for a large one, and exact at xi = 0.
    """

    is_exact = False
    drivers = 2

    def __init__(self, model: HasSquareRootVariance, expiry: float) -> None:
        super().__init__(model, expiry)
        self._cir = model.variance_process()
        self.initial_factor = self._cir.v0
        self.skew = self._cir.rho * self._cir.xi

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        variance = start.factor
        assert variance is not None
        kappa, theta, xi, rho = self._cir.kappa, self._cir.theta, self._cir.xi, self._cir.rho
        spot_normal, variance_normal = normals
        h = step.length
        decay = math.exp(-kappa * h)
        memory = -math.expm1(-kappa * h) / kappa if kappa * h > 1e-300 else h
        mean = decay * variance + theta * kappa * memory
        spread = memory * (decay * variance + 0.5 * theta * kappa * memory)
        shock = tracer.emit(interpreter.QE_SHOCK, mean, spread, variance_normal, parameter=xi)
        next_variance = maximum(mean + xi * shock, 0.0)

        # The variance's own noise, ∫√v dZ, is (1 + kappa·w)·shock and a part that the ends do not reveal.
        w = memory / (1 + decay)
        unrevealed = theta * max(h - 2 * w, 0.0)
        accrued = w * (variance + next_variance) + unrevealed
        independent = (1 - rho**2) * accrued + rho**2 * unrevealed
        loading = rho * (1 + kappa * w) - 0.5 * rho**2 * w * xi
        correction = tracer.emit(interpreter.QE_CORRECTION, mean, spread, loading, parameter=xi)
        log_return = add_product(loading * shock - correction - 0.5 * independent, sqrt(independent), spot_normal)
        return Increment(log_return, accrued, next_variance, shock)

    def variance(self, time: float) -> float:
        return self._cir.total_variance(self._cir.v0, time)

    def loadings(self, step: Step, start: Market) -> Sequence[Traced]:
        assert start.factor is not None
        deviation = sqrt(as_traced(self._cir.total_variance(as_values(start.factor), step.length)))
        return math.sqrt(1 - self._cir.rho**2) * deviation, self._cir.rho * deviation

    def has_heavy_tail(self, power: float) -> bool:
        """It has too if its fourth moment, on which a standard error rests, is near exploding."""
        may_explode = power > 0 and EXPLOSION_MARGIN * self.expiry > self._explosion_time(4 * power)
        return super().has_heavy_tail(power) or may_explode

    def can_tame(self, power: float) -> bool:
        cir, expiry = self._cir, self.expiry
        reversion = self._mean_reversion(power)
        memory = -math.expm1(min(-reversion * expiry, 50.0)) / reversion if abs(reversion) * expiry > 1e-9 else expiry
        extreme_variance = (cir.v0 + cir.kappa * cir.theta * expiry) * memory + 8 * (cir.xi * memory) ** 2
        has_second_moment = power == 1 or EXPLOSION_MARGIN * expiry < self._explosion_time(2 * power)
        return has_second_moment and power**2 * extreme_variance < OVERFLOWING_VARIANCE

    def fewest_steps(self) -> int:
        """The correction exists only while rho·xi·h is below about 1, and the bias is judged on steps twice as long."""
        return max(math.ceil(4 * self.skew * self.expiry), 1)

    def usual_steps(self) -> int:
        steps_per_year = max(8 * self._cir.xi, 2 * self._cir.kappa)
        return max(self.fewest_steps(), min(math.ceil(steps_per_year * self.expiry), 256))

    def _mean_reversion(self, power: float) -> float:
        """Its speed under the measure whose density is in proportion to S^power. It may be negative."""
        return self._cir.kappa - self.skew * power

    def _explosion_time(self, power: float) -> float:
        """When E[S^power] becomes infinite: the time that its Riccati equation takes to blow up."""
        reversion = self._mean_reversion(power)
        discriminant = reversion**2 - self._cir.xi**2 * power * (power - 1)
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            return 2 * math.atan2(root, -reversion) / root
        if reversion >= 0 or root >= -reversion:
            return math.inf
        return 2 * math.atanh(root / -reversion) / root if root else 2 / -reversion
