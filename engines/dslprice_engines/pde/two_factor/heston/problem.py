"""A trade as the two-factor grid sees it: its rules, its dates, and the scales of the spot's law.

Places in the spot are given by x = log(spot / today's spot).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dslprice.plugin import Array, Contract, HasSquareRootVariance, Rule, Values
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.two_factor.heston.domain import Domain, deviation, peak_width
from dslprice_engines.pde.two_factor.readout import BESIDE_JUMP

ROUNDING_IN_SPOT = 1e-12
"""A spot within this share of a level or a jump is on it, but for rounding."""
SAME_PLACE = 10 * BESIDE_JUMP
"""Kinks and barriers that are closer than this cannot have nodes of their own."""
_BELOW_DIVIDENDS = 0.01
"""Below this share of the least dividend the value is linear, right down to a spot of 0."""
_LEAST_FORWARD = 0.05
"""Nodes follow the forward until dividends have left this share of it."""
_RIDGE_DEVIATIONS = 2.0
"""A ridge that travels further than this has been smoothed on the way."""


class Problem(GridProblem[HasSquareRootVariance]):
    """A contract's timeline under a model with a square-root variance."""

    def __init__(self, contract: Contract, model: HasSquareRootVariance) -> None:
        super().__init__(contract, model)
        self.process = model.variance_process()
        changes = [0.0, *(time for time in model.breaks() if time < self.expiry)]
        self.fastest_carry = max(abs(self.carry(time)) for time in changes)
        self.fastest_rate = max(abs(rate) for time in changes for rate in model.forward_rates(time))
        self.deviation = deviation(self.process, 0.0, self.expiry)
        """Of the log return until expiry."""
        self.peak_width = peak_width(self.process, 0.0, self.expiry)
        self.peakedness = 1 - self.peak_width / self.deviation
        """0 for a lognormal spot, and near 1 where the Feller condition fails badly."""
        self.degeneracy = min(max((abs(self.process.rho) - 0.8) / 0.1, 0.0), 1.0) if self.process.xi > 0 else 0.0
        """0 up to |rho| = 0.8, and 1 from 0.9. Diffusion then runs mostly along the lines on which x − rho·v/xi is
        constant, and hardly smooths across them: a kink in the spot is one in the variance too."""
        self.scale = min(self.deviation, 1.5)
        """The distance in x that a mesh must resolve. Differences converge only once a cell is narrow in the log."""

    def carry(self, time: float) -> float:
        """The speed of the forward in x, from this time to the next date."""
        rate, dividend_yield = self.model.forward_rates(time)
        return rate - dividend_yield

    @cached_property
    def ridge_drift(self) -> float:
        """The speed in x, less the forward's, at which nodes best follow a kink near |rho| = 1.

        While the variance lingers near 0, x − rho·v/xi drifts by −rho·kappa·theta/xi and hardly diffuses, so a kink
        travels as a sharp ridge. That fades as the Feller condition comes to hold, or as the ridge travels far.
        """
        process = self.process
        if not (self.degeneracy and (inflow := process.kappa * process.theta)):
            return 0.0
        speed = inflow / process.xi
        fading = max(1.0, 2 * speed / process.xi, speed * self.expiry / (_RIDGE_DEVIATIONS * self.deviation))
        return -self.degeneracy * process.rho * speed / fading / fading

    def forward(self, times: Array, paid_by: Values) -> Array:
        """The x of the forward at some times, after the dividends up to `paid_by`. It only places nodes."""
        if not self.model.terms():
            return self.carry(0.0) * times
        left = np.ones(times.shape)
        for date, cash in self.schedule.dividends.items():
            left -= (date <= paid_by) * cash / (self.model.S * self.model.growth(0.0, date))
        return np.asarray(np.log(self.model.growth(0.0, times) * np.maximum(left, _LEAST_FORWARD)))

    @cached_property
    def whole_forward(self) -> Array:
        """The x of the forward on both sides of every date, starting with today."""
        dates = np.array(self.schedule.dates)
        return np.append(self.forward(dates, dates), self.forward(dates[1:], dates[:-1]))

    def with_room_for_dividends(self, domain: Domain) -> Domain:
        """A dividend takes a greater share of a low spot than of the forward, and a smaller one of a high spot."""
        if not (cash := [cash / self.model.S for cash in self.schedule.dividends.values() if cash]):
            return domain
        lowest = math.exp(-domain.down) - sum(cash) * math.exp(self.fastest_carry * self.expiry)
        down = -math.log(max(lowest, _BELOW_DIVIDENDS * min(*cash, 1.0)))
        expiry = np.array([self.expiry])
        fall = (self.forward(expiry, 0.0) - self.forward(expiry, self.expiry)).item()
        return domain._replace(down=max(down, domain.down), up=domain.up + fall)

    def before_dividends(self, x: float, start: float, end: float) -> float:
        """The x from which the dividends from `start` to `end`, both included, take the spot to this one."""
        cash = sum(cash for date, cash in self.schedule.dividends.items() if start <= date <= end)
        return math.log(math.exp(x) + cash / self.model.S) if cash else x

    def barrier_path(self, barriers: Sequence[Rule], times: Array, domain: Domain) -> Array:
        """The x of the nearest of some levels, by time. Far out of the domain it is held at twice its extent."""
        limit = 2 * (max(domain.down, domain.up) + self.fastest_carry * self.expiry)
        levels = np.full(times.shape, self.nearest_level(barriers, times))
        return np.clip(np.log(np.maximum(levels / self.model.S, 0.0)), -limit, limit)
