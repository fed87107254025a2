"""A trade as the two-factor grid sees it: its rules, its dates, and the scales of the spot's law.

Places in the spot are given by x = log(spot / today's spot).
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import reduce

import numpy as np

from dslprice.plugin import Array, Contract, HasSquareRootVariance, Rule, State, Term, Values, level_at, timeline_of
from dslprice_engines.common.option_values import OptionValues
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.pde.two_factor.domain import Domain, deviation, peak_width

ROUNDING_IN_SPOT = 1e-12
"""A spot within this share of a level or a jump is on it, but for rounding."""
BESIDE_JUMP = 1e-10
"""The relative distance at which the two sides of a jump are read."""
SAME_PLACE = 10 * BESIDE_JUMP
"""Kinks and barriers that are closer than this cannot have nodes of their own."""


class Problem:
    """A contract's timeline under a model with a square-root variance."""

    def __init__(self, contract: Contract, model: HasSquareRootVariance) -> None:
        self.model = model
        self.process = model.variance_process()
        self.expiry = contract.expiry
        self.timeline = timeline_of(contract)
        self.schedule = Schedule(self.timeline, model)
        self.options = OptionValues(model, self.expiry)
        self.has_right_to_stop = contract.has_right_to_stop
        self.has_option_values = Term.OPTION_VALUE in contract.terms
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

    def under(self, model: HasSquareRootVariance) -> Problem:
        """The same dates and scales under a bumped rate, or the same model, with a fresh tally of options' errors."""
        other = copy.copy(self)
        other.model = model
        other.options = OptionValues(model, self.expiry)
        return other

    def state(self, time: float, spots: Values, variances: Values | None = None) -> State:
        """Where amounts are evaluated: by default, at today's variance."""
        return self.options.state(spots, time, variance=variances)

    def nearest_level(self, barriers: Sequence[Rule], times: Values) -> Values:
        """The first level that the spot meets among triggers of one direction."""
        state = State(self.model, self.expiry, self.model.S, times)
        triggers = [rule.trigger for rule in barriers if rule.trigger]
        nearer = np.minimum if triggers[0].direction > 0 else np.maximum
        return reduce(nearer, [level_at(trigger.level, state) for trigger in triggers])

    def barrier_path(self, barriers: Sequence[Rule], times: Array, domain: Domain) -> Array:
        """The x of that level by time. One that goes far out of the domain is held at twice its extent."""
        limit = 2 * (max(domain.down, domain.up) + abs(self.carry) * self.expiry)
        levels = np.full(times.shape, self.nearest_level(barriers, times))
        return np.clip(np.log(np.maximum(levels / self.model.S, 0.0)), -limit, limit)
