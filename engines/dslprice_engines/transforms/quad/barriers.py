"""Barriers that are watched continuously, under a lognormal model.

Over a step the log of the level is taken as a straight line. A path that ends on the near side has then touched it with
the Brownian bridge's probability exp(−2·d₀·d₁/v), for distances d₀ and d₁ at the two ends and a variance v. The time of
the first touch, when the barrier's amount is paid, has the inverse Gaussian law.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Mask, Rule, normal_cdf, normal_pdf
from dslprice_engines.transforms.quad.laws import Step
from dslprice_engines.transforms.quad.panels import WEIGHTS, Pieces, nodes_of

_OUT_OF_RANGE = 9.0
"""In deviations of a step, beyond its drift."""
_LOG_EDGES = np.array([0.0, 0.5, 1.5, 3.0, 5.0, 8.0, 12.0, 17.0, 24.0])
TOUCH_TIMES = np.append(0.0, np.exp(-nodes_of(_LOG_EDGES[:-1], _LOG_EDGES[1:])))
"""As shares of a step: its start, then nodes in the log of the time, since a path near a barrier touches it at once."""
_TOUCH_WEIGHTS = (np.diff(_LOG_EDGES)[:, None] * WEIGHTS).ravel()


class Barrier(NamedTuple):
    """A regime's nearest barrier on one side, over one step. Levels are in x."""

    rule: Rule
    direction: int
    at_start: float
    at_end: float

    def is_short_of(self, x: Array, level: float) -> Mask:
        return self.direction * (level - x) > 0


class Touch:
    """What touching a barrier during a step adds to the expected value at the step's end."""

    def __init__(self, barrier: Barrier, step: Step, pieces: Pieces, changes: Array, amounts: Array) -> None:
        """`changes` are those that a touch makes to the value on the pieces.

        `amounts` are paid on a touch at each of `TOUCH_TIMES`, and carried with interest to the step's end.
        """
        self.barrier = barrier
        self.deviation = step.deviation
        self.amounts = amounts
        self.drift = barrier.direction * (step.drift - (barrier.at_end - barrier.at_start)) / step.deviation
        """Toward the barrier. This and all distances are in deviations of the step."""
        self.range = _OUT_OF_RANGE + abs(self.drift)
        distances = barrier.direction * (barrier.at_end - nodes_of(pieces.low, pieces.high)) / step.deviation
        near = (distances.mean(axis=1) > 0) & (distances.min(axis=1) < self.range)
        self.distances = distances[near].ravel()
        weights = (pieces.high - pieces.low)[near, None] * WEIGHTS / step.deviation
        self.weighted_changes = (changes[near] * weights).ravel()

    def __call__(self, x: Array) -> Array:
        distances = self.barrier.direction * (self.barrier.at_start - x) / self.deviation
        near = (distances > 0) & (distances < self.range)
        start, end = distances[near][:, None], self.distances
        result = np.zeros(x.shape)
        density = np.exp(-0.5 * (start - end - self.drift) ** 2 - 2 * start * end) * normal_pdf(0.0)
        result[near] = density @ self.weighted_changes
        if self.amounts.any():
            result[near] += self._expected_amount(start[:, 0])
        return result

    def _expected_amount(self, distance: Array) -> Array:
        """The first amount times the chance of a touch, plus the amount's later change against the time's density."""
        drift, times = self.drift, TOUCH_TIMES[1:]
        chance = normal_cdf(drift - distance) + np.exp(2 * drift * distance) * normal_cdf(-drift - distance)
        scaled = distance[:, None] / np.sqrt(times)
        density = scaled * normal_pdf(scaled - drift * np.sqrt(times))
        return self.amounts[0] * chance + density @ ((self.amounts[1:] - self.amounts[0]) * _TOUCH_WEIGHTS)
