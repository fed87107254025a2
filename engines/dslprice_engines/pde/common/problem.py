"""A trade as any grid sees it: a backward equation for each regime, with its obstacle, source and barriers."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Generic, Self, TypeVar

import numpy as np

from dslprice.plugin import (
    Contract,
    Expr,
    Kept,
    Model,
    Number,
    Rule,
    State,
    Term,
    Trigger,
    Values,
    enumerated_timeline,
    level_at,
    timeline_of,
    variables,
)
from dslprice_engines.common.numeraire import numeraire_of
from dslprice_engines.common.option_values import OptionValues
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.pde.common.obstacles import obstacles_of
from dslprice_engines.pde.common.routes import Routes, targets

M = TypeVar("M", bound=Model)

DIRECTIONS = (-1, 1)
"""Below the spot, and above it."""


@lru_cache(maxsize=256)
def changes_with_time(expr: Expr) -> bool:
    """Whether an expression can differ from one time to another at the same spot."""
    return bool(variables(expr) - {"S", "T", "kept"})


class GridProblem(Generic[M]):
    """A contract's rules and dates under one model. A regime is known by its place in `timeline.regimes`."""

    def __init__(self, contract: Contract, model: M) -> None:
        self.contract = contract
        self.model = model
        self.expiry = contract.expiry
        has_memory = Term.KEPT_VALUES in contract.terms
        self.timeline = timeline = enumerated_timeline(contract) if has_memory else timeline_of(contract)
        self.routes = Routes(timeline)
        self.numeraire = numeraire_of(timeline, model)
        self.schedule = Schedule(timeline, model)
        self.options = OptionValues(model, contract.expiry)
        self.reads_options = Term.OPTION_VALUE in contract.terms
        self.time_dependent = {rule for rule in timeline.rules() if changes_with_time(rule.amount)}
        """The rules whose amounts change with time."""
        self.barriers = [{d: regime.barriers_toward(d) for d in DIRECTIONS} for regime in timeline.regimes]
        """The continuously watched rules, by regime and then by direction."""
        self.obstacles = [obstacles_of(regime.rights) for regime in timeline.regimes]
        """By regime."""
        self.all_obstacles = [rule for some in reversed(self.obstacles) for rule in some.by_party.values()]
        combined = {*self.all_obstacles} - {*timeline.rights}
        self.time_dependent |= {rule for rule in combined if self.reads_regimes(rule) or changes_with_time(rule.amount)}
        self.has_windows = Term.CONDITION in contract.terms
        self._rules_across: dict[tuple[float, int], tuple[list[Rule], list[Rule]]] = {}

    def under(self, model: M) -> Self:
        """The same rules and dates under a bumped model, with a fresh tally of its options' errors."""
        other = copy.copy(self)
        other.model = model
        other.options = OptionValues(model, self.expiry)
        return other

    def reads_regimes(self, rule: Rule) -> bool:
        """Whether a rule is an obstacle that may read the values of earlier regimes."""
        return rule.is_right and bool(self.obstacles[rule.regime].later_values)

    def anytime_amounts(self, regime: int) -> list[Rule]:
        """A regime's obstacles, those of the regimes whose values they read, and its flow."""
        rules = self.timeline.regimes[regime]
        reached = targets(self.routes.at_any_time(targets(rules.rights), with_rights=True))
        places = sorted({regime, *targets(rules.rights), *reached})
        obstacles = {(r.amount, r.chooser): r for place in places for r in self.obstacles[place].by_party.values()}
        return [*obstacles.values(), *filter(None, [rules.flow])]

    def rules_across(self, date: float, regime: int) -> tuple[list[Rule], list[Rule]]:
        """The rules that can be met from a regime: just before a date and its dividend, and then on that date."""
        if (date, regime) not in self._rules_across:
            self._rules_across[date, regime] = self._find_rules_across(date, regime)
        return self._rules_across[date, regime]

    def _find_rules_across(self, date: float, regime: int) -> tuple[list[Rule], list[Rule]]:
        schedule, routes = self.schedule, self.routes
        rights = self.timeline.regimes[regime].rights
        earlier = [*rights, *routes.at_any_time(targets(rights), with_rights=True)]
        on_date = routes.on_date(date, {regime, *targets(earlier)})
        if date in schedule.breaks and self.has_windows and date < self.expiry:  # A window includes its ends.
            on_date += routes.at_any_time({regime, *targets(earlier + on_date)}, with_rights=True)
        if date in schedule.breaks and not schedule.dividends.get(date):
            # An obstacle may jump in time, and be at its best on the date itself.
            on_date = [rule for rule in earlier if rule.condition is None] + on_date
        return earlier, on_date

    def state(
        self, time: Values, spots: Values, variances: Values | None = None, *, before_dividend: bool = False
    ) -> State:
        """Where amounts are evaluated. A stochastic variance is today's unless `variances` are given."""
        return self.options.state(spots, time, variance=variances, before_dividend=before_dividend)

    def level(self, trigger: Trigger, time: Values, kept: Mapping[Kept, Values] | None = None) -> Values:
        """A trigger's level, with the `kept` values that differ from today's."""
        if type(trigger.level) is Number:
            return trigger.level.value
        return level_at(trigger.level, State(self.model, self.expiry, self.model.S, time, kept=kept or {}))

    def nearest_level(self, rules: Sequence[Rule], time: Values) -> Values:
        """The first level that the spot meets among triggers of one direction."""
        triggers = [rule.trigger for rule in rules if rule.trigger]
        levels = [self.level(trigger, time) for trigger in triggers]
        return reduce(np.minimum, levels) if triggers[0].direction > 0 else reduce(np.maximum, levels)

    def barrier(self, regime: int, direction: int, time: Values) -> Values:
        """A regime's nearest continuously watched level in one direction; without one, 0 or infinity."""
        if rules := self.barriers[regime][direction]:
            return self.nearest_level(rules, time)
        return math.inf if direction > 0 else 0.0
