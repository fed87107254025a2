"""What is simulated, whatever the time grid: a contract's timeline, its dates, and the process of the spot."""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast

import attrs
import numpy as np

from dslprice.plugin import (
    Array,
    Contract,
    Expr,
    Model,
    Number,
    OptionValue,
    Rule,
    State,
    Term,
    Timeline,
    Trigger,
    Values,
    level_at,
    timeline_of,
    variables,
)
from dslprice_engines.common.option_values import OptionValues
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.montecarlo.processes.base import Process
from dslprice_engines.montecarlo.processes.selection import process_of
from dslprice_engines.montecarlo.vm.tracer import X, as_values, maximum, minimum

LIVE = 0
"""The regime that leads to no other. Exercise is fitted for it alone, which elsewhere still leaves a lower bound."""

_LEAST_RATIO, _GREATEST_RATIO = 1e-100, 1e100
_NEGATIVE_LEVEL_RATIO = 1e-200
ZERO_SPOT_RATIO = 1e-150
"""Levels and spots as ratios to today's spot, held where their logs are finite. In this order, a spot of 0 meets a
level of 0 but no lower one."""
LOG_ZERO_SPOT = math.log(ZERO_SPOT_RATIO)


@attrs.frozen
class Problem:
    """A trade as Monte Carlo sees it. Its expiry is finite and above 0."""

    timeline: Timeline
    terms: frozenset[Term]
    schedule: Schedule
    process: Process
    options: OptionValues
    drift_powers: tuple[float, ...] = ()
    """The powers of the spot that importance sampling aims at."""

    @classmethod
    def of(cls, contract: Contract, model: Model) -> Problem:
        timeline = timeline_of(contract)
        process = process_of(model, contract.expiry)
        return cls(timeline, contract.terms, Schedule(timeline, model), process, OptionValues(model, contract.expiry))

    def under(self, model: Model) -> Problem:
        """The same problem under a bumped model."""
        return attrs.evolve(self, process=self.process.under(model), options=self.options.under(model))

    @property
    def model(self) -> Model:
        return self.process.model

    @property
    def expiry(self) -> float:
        return self.timeline.expiry

    def level(self, trigger: Trigger, times: Values) -> Values:
        return level_at(trigger.level, State(self.model, self.expiry, self.model.S, times))

    def levels(self, trigger: Trigger, times: Array) -> Array:
        """A barrier's level at these times, held above 0 and finite."""
        return np.asarray(self.held(self.level(trigger, times) + np.zeros(times.shape)))

    def log_levels(self, trigger: Trigger, times: Array) -> Array:
        """The log of a barrier's level at these times over today's spot, held finite."""
        return np.asarray(self.log_ratio(self.level(trigger, times) + np.zeros(times.shape)))

    def held(self, level: X) -> X:
        """The level, held above 0 and finite."""
        return minimum(maximum(level, _LEAST_RATIO * self.model.S), _GREATEST_RATIO * self.model.S)

    def log_ratio(self, level: X) -> X:
        """The log of a level over today's spot, held finite."""
        ratio = as_values(self.held(level) / self.model.S)
        return cast(X, np.log(np.where(as_values(level) < 0, _NEGATIVE_LEVEL_RATIO, ratio)))

    @cached_property
    def draws_touches(self) -> bool:
        """Whether a path must know which barriers it has met, since its kept values depend on that or move them."""
        return bool(self.timeline.kept) and any(
            rule.target is not None or (rule.trigger and "kept" in variables(rule.trigger.level))
            for rule in self.timeline.barriers
        )

    @cached_property
    def most_touches(self) -> int:
        """In one step: each barrier after which the contract goes on, and then one that ends it."""
        barriers = self.timeline.barriers
        going_on = {rule.clause for rule in barriers if rule.target is not None}
        return len(going_on) + any(rule.target is None for rule in barriers)

    def needs_common_time(self, amount: Expr) -> bool:
        """Whether the amount can be evaluated only at a time that is the same on all paths."""
        has_curves = Term.CURVES in self.model.terms()
        if any(type(node) is OptionValue for node in amount.walk()) and (has_curves or not self.options.is_exact):
            return True
        return has_curves and bool(variables(amount) & {"r", "D", "sigma"})

    def most_payments(self, rule: Rule) -> float:
        """How many times over the rule's amount can fall due on one path."""
        if rule.target is None:
            return 1.0
        return len(self.timeline.schedules[rule]) if rule in self.timeline.schedules else self._most_uses(rule)

    def _most_uses(self, rule: Rule) -> float:
        """Of an `anytime` rule: an amount per year falls due for the whole life."""
        return self.expiry if rule in self.timeline.flows else 1.0

    def constants(self) -> list[float]:
        """The positive numbers in the amounts and the changes, rising. Strikes are among them."""
        values = (value for rule in self.timeline.rules() for value in (rule.amount, *dict(rule.changes).values()))
        nodes = (node for value in values for node in value.walk())
        return sorted({node.value for node in nodes if type(node) is Number and node.value > 0})
