"""Defensive importance sampling, for heavy tails and for payoffs far out of the money.

At a high volatility over many years, the mean of S^p comes from paths that plain sampling never meets, and the
standard error cannot know it. So half of the paths are drawn with the drift under which those are typical, and all
are weighted by the density of that mixture. A payoff that grows no faster than S^p then has a bounded weighted value.
The same drift, for a suitable p, takes half of the paths to a remote strike. Of several assets, each has an equal
share of the drifted paths.
"""

from __future__ import annotations

from collections.abc import Sequence

from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.processes.base import Market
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
        self._process = problem.process
        assets = range(len(problem.process.assets))
        self._ending_rate = 0.5 / problem.expiry if problem.timeline.statistics or problem.timeline.kept else 0.0
        self.weight: Traced = 1.0
        """The likelihood ratio: the true density of the path so far, over the density with which it was drawn."""
        self._martingales: list[Traced] = [0.0 for _ in assets]
        self._variances: list[Traced] = [0.0 for _ in assets]
        self._ended_density: Traced = self._ending_rate * today  # For theta, a drift may have ended before it began.
        if self._powers:
            count = len(self._powers)
            component = 2 * count * len(assets) * tracer.uniform(Purpose.MIXTURE_COMPONENT.draw())
            self._power_by_asset = [
                sum(p * (n <= component) * (component < n + 1) for n, p in enumerate(self._powers, asset * count))
                for asset in assets
            ]
            self._end_of_drift = 2 * problem.expiry * tracer.uniform(Purpose.END_OF_DRIFT.draw())

    def drifted(self, step: Step, normals: Sequence[Traced], markets: Sequence[Market]) -> Sequence[Traced]:
        """The step's normals with the drift added. This moves `weight` to the step's end."""
        if not self._powers:
            return normals
        process, powers = self._process, self._power_by_asset
        if self._ending_rate:
            powers = [power * (self._end_of_drift > step.start) for power in powers]
        loadings = [asset.loadings(step, market) for asset, market in zip(process.assets, markets, strict=True)]
        drifts = [[power * loading for loading in own] for power, own in zip(powers, loadings, strict=True)]
        normals = [normal + drift for normal, drift in zip(normals, process.by_driver(drifts), strict=True)]
        for asset, own_normals in enumerate(process.by_asset(normals)):
            for normal, loading in zip(own_normals, loadings[asset], strict=True):
                self._martingales[asset] = add_product(self._martingales[asset], loading, normal)
                self._variances[asset] = add_product(self._variances[asset], loading, loading)
        girsanov_factors = [
            exp(p * martingale - 0.5 * p * p * variance)
            for martingale, variance in zip(self._martingales, self._variances, strict=True)
            for p in self._powers
        ]
        density = sum(girsanov_factors) * (1.0 / len(girsanov_factors))
        self._ended_density = add_product(self._ended_density, self._ending_rate * step.length, density)
        self.weight = 2.0 / (1.0 + self._ended_density + (1.0 - self._ending_rate * step.end) * density)
        return normals
