"""Importance sampling for heavy tails, and for payoffs far out of the money.

At a high volatility over many years, the mean of S^p comes from paths that plain sampling never meets, and the
standard error cannot know it. So half of the paths are drawn with the drift under which those are typical, and all
are weighted by the density of that mixture. A payoff that grows no faster than S^p then has a bounded weighted value.
The same drift, for a suitable p, takes half of the paths to a remote strike.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Values
from dslprice_engines.montecarlo.processes.base import Purpose, Step
from dslprice_engines.montecarlo.vm.tracer import Tape, weigh


class Tilt:
    """The mixture for these powers of the spot. With none, it changes nothing.

    An average or an extreme can owe its mean to a spike at any time. For those (`early`), half of the tilted paths
    are tilted only until a moment that is uniform over the contract's life.
    """

    def __init__(self, tape: Tape, powers: Sequence[float], expiry: float, early: bool) -> None:
        self._powers, self._expiry, self._early = powers, expiry, 0.5 * early
        self.weight: Values = 1.0
        """The true density of the path so far, over the density with which it was drawn."""
        self._noise: Values = 0.0
        self._variance: Values = 0.0
        self._released: Values = None
        if powers:
            choice = 2 * len(powers) * tape.uniform(Purpose.TILT)
            self._power = sum(power * (n <= choice) * (choice < n + 1) for n, power in enumerate(powers))
            self._until = 2 * expiry * tape.uniform(Purpose.RELEASE)

    def shifted(self, step: Step, normals: Sequence[Values], loadings: Sequence[Values]) -> Sequence[Values]:
        """The step's normals with the tilt's drift added. This moves `weight` to the step's end."""
        if not self._powers:
            return normals
        power = self._power * (self._until > step.start) if self._early else self._power
        normals = [weigh(normal, power, loading) for normal, loading in zip(normals, loadings, strict=True)]
        for normal, loading in zip(normals, loadings, strict=True):
            self._noise = weigh(self._noise, loading, normal)
            self._variance = weigh(self._variance, loading, loading)
        ratios = (np.exp(p * self._noise - 0.5 * p * p * self._variance) for p in self._powers)
        likelihood = sum(ratios) * (1.0 / len(self._powers))
        if self._released is None:  # For theta a walk begins late, and paths released before then were never tilted.
            self._released = self._early * step.start / self._expiry
        if self._early:
            self._released = self._released + self._early * step.length / self._expiry * likelihood
        self.weight = 2.0 / (1.0 + self._released + (1.0 - self._early * step.end / self._expiry) * likelihood)
        return normals
