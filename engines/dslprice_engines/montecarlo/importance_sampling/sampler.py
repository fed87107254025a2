"""Defensive importance sampling, for heavy tails and for payoffs far out of the money.

At a high volatility over many years, the mean of S^p comes from paths that plain sampling never meets, and the
standard error cannot know it. So half of the paths are drawn with the drift under which those are typical, and all
are weighted by the density of that mixture. A payoff that grows no faster than S^p then has a bounded weighted value.
The same drift, for a suitable p, takes half of the paths to a remote strike.
"""

from __future__ import annotations

from collections.abc import Sequence

from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, add_product, exp


class ImportanceSampler:
    """The mixture for a problem's `drift_powers`. With none, it changes nothing.

    An average, an extreme or a kept value can owe its mean to a spike at any time. For those, half of the drifted paths
    lose their drift at a moment that is uniform over the contract's life.
    """

    def __init__(self, tracer: Tracer, problem: Problem, today: float) -> None:
        self._powers = problem.drift_powers
        self._ending_rate = 0.5 / problem.expiry if problem.timeline.statistics or problem.timeline.kept else 0.0
        self.weight: Traced = 1.0
        """The likelihood ratio: the true density of the path so far, over the density with which it was drawn."""
        self._martingale: Traced = 0.0
        self._variance: Traced = 0.0
        self._ended_density: Traced = self._ending_rate * today  # For theta, a drift may have ended before it began.
        if self._powers:
            component = 2 * len(self._powers) * tracer.uniform(Purpose.MIXTURE_COMPONENT.draw())
            self._power = sum(p * (n <= component) * (component < n + 1) for n, p in enumerate(self._powers))
            self._end_of_drift = 2 * problem.expiry * tracer.uniform(Purpose.END_OF_DRIFT.draw())

    def drifted(self, step: Step, normals: Sequence[Traced], loadings: Sequence[Traced]) -> Sequence[Traced]:
        """The step's normals with the drift added. This moves `weight` to the step's end."""
        if not self._powers:
            return normals
        power = self._power * (self._end_of_drift > step.start) if self._ending_rate else self._power
        normals = [add_product(normal, power, loading) for normal, loading in zip(normals, loadings, strict=True)]
        for normal, loading in zip(normals, loadings, strict=True):
            self._martingale = add_product(self._martingale, loading, normal)
            self._variance = add_product(self._variance, loading, loading)
        girsanov_factors = (exp(p * self._martingale - 0.5 * p * p * self._variance) for p in self._powers)
        density = sum(girsanov_factors) * (1.0 / len(self._powers))
        self._ended_density = add_product(self._ended_density, self._ending_rate * step.length, density)
        self.weight = 2.0 / (1.0 + self._ended_density + (1.0 - self._ending_rate * step.end) * density)
        return normals
