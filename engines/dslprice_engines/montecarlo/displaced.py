"""One step of a displaced diffusion, dS = σ·(S₀ + β·(S − S₀)) dW from S₀, absorbed at 0.

Its *level* y = log(1 + β·(S/S₀ − 1))/β is a Brownian motion with drift. So the step is drawn exactly, and the Brownian
bridge in y says what happened within it. β is the elasticity: 1 for a lognormal spot, and 0 for a normal one.
"""

from __future__ import annotations

from typing import NamedTuple

from dslprice_engines.montecarlo.vm.tracer import Traced, absolute, exp, log, maximum, where

_LEAST_ELASTICITY = 1e-5
"""Nearer to 0, dividing by it would lose more than it changes."""
_TINY = 1e-300
_OUT_OF_REACH = -1e50
"""Stands in for the log of a displaced spot of 0 or less."""


class DisplacedStep(NamedTuple):
    """A step that has been drawn."""

    log_origin: Traced
    """The log of S₀ over today's spot."""
    elasticity: Traced
    end: Traced
    """The level at the step's end, had the spot not been absorbed."""
    floor: Traced
    """The level of a spot of 0."""
    survives: Traced
    """1 where the spot stayed above 0, and 0 elsewhere."""

    @classmethod
    def drawn(
        cls, log_origin: Traced, deviation: Traced, elasticity: Traced, normal: Traced, uniform: Traced
    ) -> DisplacedStep:
        """`deviation` is σ√h, and `uniform` is the number from which the step's minimum is drawn."""
        elasticity = where(absolute(elasticity) < _LEAST_ELASTICITY, _LEAST_ELASTICITY, elasticity)
        end = deviation * (normal - 0.5 * elasticity * deviation)
        floor = _level(-1.0, elasticity)
        survives = uniform > touch_probability(-floor, end - floor, deviation * deviation)
        return cls(log_origin, elasticity, end, floor, survives)

    def log_return(self) -> Traced:
        """−∞ where the spot was absorbed."""
        return log(where(self.survives, self._ratio(self.end), 0.0))

    def grown(self, log_growth: float) -> DisplacedStep:
        """The step with the spot's expected growth. Near S₀ the level moves as the log of the spot does."""
        return self._replace(end=self.end + log_growth)

    def level_of(self, log_spot: Traced) -> Traced:
        """Of a spot's log over today's. One that the step cannot reach is very far."""
        if log_spot is self.log_origin:
            return 0.0
        return _level(exp(log_spot - self.log_origin) - 1.0, self.elasticity)

    def log_spot_at(self, level: Traced) -> Traced:
        return self.log_origin + log(self._ratio(level))

    def given_survival(self, probability: Traced, log_start: Traced, variance: Traced) -> Traced:
        """The probability of touching a lower level, given whether the spot went on down to 0."""
        absorption = touch_probability(self.level_of(log_start) - self.floor, self.end - self.floor, variance)
        return where(self.survives, maximum(probability - absorption, 0.0) / (1.0 - absorption + _TINY), 1.0)

    def _ratio(self, level: Traced) -> Traced:
        return maximum(1.0 + (exp(self.elasticity * level) - 1.0) / self.elasticity, 0.0)


def _level(simple_return: Traced, elasticity: Traced) -> Traced:
    displaced = 1.0 + elasticity * simple_return
    return where(displaced > 0.0, log(displaced), _OUT_OF_REACH) / elasticity


def touch_probability(before: Traced, after: Traced, variance: Traced) -> Traced:
    """That a Brownian bridge meets a line, from whose near side it is these distances at its two ends."""
    return exp(maximum(before, 0.0) * maximum(after, 0.0) * (-2.0 / (variance + 1e-100)))
