"""A trade as the two-factor grid sees it: its rules, its dates, and the scales of the spot's law.

Places in the spot are given by x = log(spot / today's spot).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array, Contract, HasSquareRootVariance, Rule
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.two_factor.domain import Domain, deviation, peak_width

ROUNDING_IN_SPOT = 1e-12
"""A spot within this share of a level or a jump is on it, but for rounding."""
BESIDE_JUMP = 1e-10
"""The relative distance at which the two sides of a jump are read."""
SAME_PLACE = 10 * BESIDE_JUMP
"""Kinks and barriers that are closer than this cannot have nodes of their own."""


class Problem(GridProblem[HasSquareRootVariance]):
    """A contract's timeline under a model with a square-root variance."""

    def __init__(self, contract: Contract, model: HasSquareRootVariance) -> None:
        super().__init__(contract, model)
        self.process = model.variance_process()
        rate, dividend_yield = model.forward_rates(0.0)
        self.carry = rate - dividend_yield
        """The speed of the forward in x. It only places nodes: the operator takes each period's own rates."""
        self.fastest_rate = max(abs(rate), abs(dividend_yield))
        self.deviation = deviation(self.process, 0.0, self.expiry)
        """Of the log return until expiry."""
        self.peak_width = peak_width(self.process, 0.0, self.expiry)
        self.peakedness = 1 - self.peak_width / self.deviation
        """0 for a lognormal spot, and near 1 where the Feller condition fails badly."""
        self.scale = min(self.deviation, 1.5)
        """The distance in x that a mesh must resolve. Differences converge only once a cell is narrow in the log."""

    def barrier_path(self, barriers: Sequence[Rule], times: Array, domain: Domain) -> Array:
        """The x of the nearest of some levels, by time. Far out of the domain it is held at twice its extent."""
        limit = 2 * (max(domain.down, domain.up) + abs(self.carry) * self.expiry)
        levels = np.full(times.shape, self.nearest_level(barriers, times))
        return np.clip(np.log(np.maximum(levels / self.model.S, 0.0)), -limit, limit)
