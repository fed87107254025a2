"""A trade in the grid's coordinates, and the core's rules applied in them.

Arrays are indexed by spot and then by state, and broadcast against each other.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from dslprice.plugin import (
    AtState,
    Contract,
    Kept,
    Path,
    Rule,
    Scenarios,
    State,
    Values,
    across_date,
    applied,
    enumerated_timeline,
    level_at,
    roll_back,
)
from dslprice_engines.common.option_values import OptionValues
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.pde.one_factor.volatility import OneFactorModel, volatility_of
from dslprice_engines.pde.path_dependent.coordinates import StateVariable, coordinates_of
from dslprice_engines.pde.path_dependent.statistics import Statistic
from dslprice_engines.pde.path_dependent.switches import Recording

ON_LEVEL = 1e-8
"""A spot within this share of a level lies on it."""

Memory: TypeAlias = Mapping[StateVariable, Values]
Choose: TypeAlias = Callable[[Rule, Values, Values], Values]


class Point(NamedTuple):
    """Places on the grid. The contract's value is `scale` times the grid's there."""

    spot: Values
    state: Values
    scale: Values = 1.0


Later: TypeAlias = Callable[[int, Point], Values]
"""(a regime, a point) → the value once the rules have applied."""


class Reader(NamedTuple):
    """How rules are read: plainly, or so as to learn something of them."""

    scenarios: Callable[[State], AtState] = AtState
    choose: Choose | None = None
    switches: list[Values] | None = None

    @classmethod
    def recording(cls, switches: list[Values]) -> Reader:
        """One that adds to `switches` those that it meets."""

        def choose(_: Rule, exercise: Values, continuation: Values) -> Values:
            switches.append(exercise - continuation)
            return np.maximum(exercise, continuation)

        return cls(lambda state: Recording(state, switches=switches), choose, switches)


PLAIN = Reader()
ON_BARRIER = Reader(lambda state: AtState(state, ON_LEVEL))


class Problem:
    """A contract's rules, dates and state under one model."""

    def __init__(self, contract: Contract, model: OneFactorModel) -> None:
        self.model = model
        self.timeline = timeline = enumerated_timeline(contract)
        self.coordinates = coordinates_of(timeline, model)
        self.schedule = Schedule(timeline, model)
        self.volatility = volatility_of(model, contract.expiry)
        for date in self.volatility.dates:
            self.schedule.add_date(date)
        self.options = OptionValues(model, contract.expiry)
        self.statistics = [Statistic(path) for path in timeline.statistics]
        axis, numeraire = self.coordinates.axis, self.coordinates.numeraire
        self.state_today = 0.0 if axis is None else self.value_today(axis)
        self.unit = model.S if numeraire is None else self.value_today(numeraire)
        """The numeraire's value on the grid."""

    def under(self, model: OneFactorModel) -> Self:
        """The same rules and dates under a bumped model."""
        other = copy.copy(self)
        other.model = model
        other.volatility = self.volatility.under(model)
        other.options = OptionValues(model, self.timeline.expiry)
        return other

    def value_today(self, variable: StateVariable) -> float:
        """Before today's rules. One that has no value yet is given today's spot."""
        value = variable.so_far if isinstance(variable, Path) else variable.value
        return self.model.S if value is None else value

    def running(self, time: float) -> Statistic | None:
        """The statistic that is observed at every moment from this time on, if there is one."""
        return next((statistic for statistic in self.statistics if statistic.is_running(time)), None)

    def memory(self, states: Values) -> dict[StateVariable, Values]:
        """The state variables at these places on the axis."""
        pairs = ((self.coordinates.axis, states), (self.coordinates.numeraire, self.unit))
        return {variable: value for variable, value in pairs if variable is not None}

    def point(self, spots: Values, memory: Memory) -> Point:
        """Where these spots and state variables lie on the grid, once the numeraire is divided out."""
        axis, numeraire, degree, axis_is_price = self.coordinates
        states = 0.0 if axis is None else memory[axis]
        if numeraire is None:
            return Point(spots, states)
        ratio = memory[numeraire] / self.unit
        return Point(spots / ratio, states / ratio if axis_is_price else states, ratio**degree if degree else 1.0)

    def carried(self, spots: Values, states: Values, start: float, end: float) -> Point:
        """Where the running statistic, if any, takes these points from one time to a later one."""
        memory = self.memory(states)
        if statistic := self.running(start):
            memory[statistic.path] = statistic.carried(memory[statistic.path], spots, start, end)
        return self.point(spots, memory)

    def state(self, time: float, spots: Values, memory: Memory, is_before: bool = False) -> State:
        """Where expressions are evaluated. On a date, `is_before` puts that before the dividend and the fixings."""
        paths = {each.path: each.reading(memory[each.path], spots, time, is_before) for each in self.statistics}
        state = self.options.state(spots, time, before_dividend=is_before, paths=paths)
        return attrs.evolve(state, kept={kept: memory[kept] for kept in self.timeline.kept})

    def level(self, regime: int, direction: int, time: float, states: Values) -> Values:
        """A regime's nearest continuous barrier in one direction, by state. With none it is beyond every spot."""
        nearest: Values = np.inf
        for rule in self.timeline.regimes[regime].barriers_toward(direction):
            assert rule.trigger
            level = level_at(rule.trigger.level, self.state(time, self.model.S, self.memory(states)))
            nearest = np.minimum(nearest, direction * level)
        return direction * nearest

    def flow(self, regime: int, time: float, at: Point, reader: Reader = PLAIN) -> Values:
        """What the holder receives per year."""
        rule = self.timeline.regimes[regime].flow
        return reader.scenarios(self.state(time, at.spot, self.memory(at.state))).amount(rule) if rule else 0.0

    def before_rules(
        self, rules: Sequence[Rule], regime: int, time: float, at: Point, later: Later, reader: Reader = PLAIN
    ) -> Values:
        """The value at a moment between dates, just before some `anytime` rules apply."""
        memory = self.memory(at.state)
        scenarios = reader.scenarios(self.state(time, at.spot, memory))
        return self._rolled_back(applied(rules, scenarios), regime, later, reader, at.spot, memory)

    def before_date(
        self, date: float, regime: int, at: Point, later: Later, reader: Reader = PLAIN, *, fixes: bool = True
    ) -> Values:
        """The value just before a date. Without `fixes`, the points are those after its dividend and fixings."""
        timeline, schedule = self.timeline, self.schedule
        spots, memory = at.spot, self.memory(at.state)
        before = None
        if fixes:
            if timeline.rights:
                time = max(schedule.just_before(date), 0.0)
                before = reader.scenarios(self.state(time, spots, memory, is_before=True))
            spots, memory = self.fixed(date, spots, memory, reader)
        on = reader.scenarios(self.state(date, spots, memory))
        applications = across_date(timeline, date, before=before, on=on)
        if timeline.barriers and date < timeline.expiry:  # The later values already allow for the `anytime` rights.
            after = reader.scenarios(self.state(schedule.just_after(date), spots, memory))
            applications += applied(timeline.barriers, after)
        return self._rolled_back(applications, regime, later, reader, spots, memory)

    def fixed(
        self, date: float, spots: Values, memory: Memory, reader: Reader = PLAIN
    ) -> tuple[Values, dict[StateVariable, Values]]:
        """The spots after a date's dividend, and the state variables after its fixings."""
        switches = [] if reader.switches is None else reader.switches
        fixed = dict(memory)
        if cash := self.schedule.dividends.get(date):
            switches.append(spots - cash)
            spots = np.maximum(spots - cash, 0.0)
        for statistic in self.statistics:
            value = memory[statistic.path]
            if statistic.direction and statistic.is_fixed_on(date):
                switches.append(spots - value)
            fixed[statistic.path] = statistic.fixed(value, spots, date)
        return spots, fixed

    def _rolled_back(
        self,
        applications: Sequence[tuple[Rule, Scenarios]],
        regime: int,
        later: Later,
        reader: Reader,
        spots: Values,
        memory: Memory,
    ) -> Values:
        def after_changes(target: int, changed: Mapping[Kept, Values]) -> Values:
            return later(target, self.point(spots, dict([*memory.items(), *changed.items()])))

        def after(target: int) -> Values:
            return after_changes(target, {})

        return roll_back(applications, regime, after, reader.choose, value_after_changes=after_changes)
