"""Traced paths as the `Scenarios` in which the core's interpreters apply rules."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
from attrs import define, evolve, field

from dslprice.plugin import (
    Array,
    AtState,
    Expr,
    Kept,
    NotFinite,
    Rule,
    S,
    Scenarios,
    State,
    Trigger,
    Values,
    as_number,
    evaluate,
    variables,
)
from dslprice_engines.montecarlo.paths import PathState
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.tracer import (
    Block,
    Traced,
    Tracer,
    Vector,
    add_product,
    as_traced,
    as_values,
    is_zero,
)

_WORK_PER_OPTION_VALUE = 300.0


@define
class OnPaths:
    """The paths at one moment: around a date, or within the step that follows it. Amounts are discounted to today."""

    tracer: Tracer
    problem: Problem
    state: PathState
    date: float
    is_before: bool = False
    """Whether the moment is just before the date."""
    within: Step | None = None
    """The step inside which the moment lies, if it differs from path to path."""
    crossings: Mapping[Trigger, Traced] = field(factory=dict)
    """Within a step, the probability that each trigger is met, from the Brownian bridge."""
    checks: list[Traced] | None = None
    """If this is a list, it gets a test of each amount on every path. That is slow, and only finds a culprit."""
    _amounts: dict[Rule, Traced] = field(factory=dict, init=False)

    def is_met(self, trigger: Trigger) -> Values:
        if self.within is not None:
            return as_values(self.crossings[trigger])
        spot = self.state.spot if trigger.underlying == S else self._evaluate(trigger.underlying)
        level = self.level(trigger)
        return as_values(1.0 * (spot >= level if trigger.direction > 0 else spot <= level))

    def level(self, trigger: Trigger) -> Traced:
        """At a time that is the same on all paths."""
        if "kept" in variables(trigger.level):
            return self._evaluate(trigger.level)
        return float(self.problem.level(trigger, as_values(self.state.time)))

    def holds(self, condition: Expr) -> Values:
        return as_values(self._evaluate(as_number(condition)))

    def amount(self, rule: Rule, share: Values) -> Values:
        return as_values(self.present_value(rule, as_traced(share)))

    def changes(self, rule: Rule, share: Traced) -> dict[Kept, Traced]:
        """The kept values that the rule sets. They need be finite only where `share` is above 0."""
        changed = {kept: self._evaluate(value) for kept, value in rule.changes}
        if self.checks is not None:
            self.checks += [self._check(rule, add_product(0.0, share, value)) for value in changed.values()]
        return changed

    def keeping(self, changed: Mapping[Kept, Traced]) -> OnPaths:
        """The same paths, once these kept values have changed."""
        if changed is self.state.kept or not changed:
            return self
        return evolve(self, state=self.state._replace(kept={**self.state.kept, **changed}))

    def present_value(self, rule: Rule, share: Traced) -> Traced:
        """The rule's discounted amount, which need be finite only where `share` is above 0."""
        if is_zero(share):
            return 0.0
        if rule not in self._amounts:
            amount = self._evaluate(rule.amount)
            self._amounts[rule] = amount if is_zero(amount) else amount * self.state.discount
        if self.checks is not None:
            self.checks.append(self._check(rule, add_product(0.0, share, self._amounts[rule])))
        return self._amounts[rule]

    def _time_for(self, expr: Expr) -> Traced:
        if self.within is not None and self.problem.needs_common_time(expr):
            return 0.5 * (self.within.start + self.within.end)
        return self.state.time

    def _evaluate(self, expr: Expr) -> Traced:
        problem = self.problem
        time = as_values(self._time_for(expr))
        statistics = dict(zip(problem.timeline.statistics, map(as_values, self.state.statistics), strict=True))

        def european(side: int, strike: Values) -> Values:
            return as_values(self._option_value(side, as_traced(strike), time))

        tables = None if problem.options.is_exact else european
        kept = {name: as_values(value) for name, value in self.state.kept.items()}
        spot, spots = as_values(self.state.spot), list(map(as_values, self.state.spots))
        state = State(problem.model, problem.expiry, spot, time, statistics, tables, kept, spots)
        return as_traced(evaluate(expr, state))

    def _option_value(self, side: int, strike: Traced, time: Values) -> Traced:
        """call(K) or put(K) where Black's formula does not give it, by a call out of the virtual machine."""
        options, before_dividend = self.problem.options, self.state.before_dividend

        def on_arrays(_: Block | None, spots: Array, variances: Array, strikes: Array) -> Values:
            european = options.european(spots, time, variance=variances, before_dividend=before_dividend)
            assert european
            return european(side, strikes)

        operands = (self.state.spot, 0.0 if self.state.factor is None else self.state.factor, strike)
        if any(isinstance(operand, Vector) for operand in operands):
            return self.tracer.call(on_arrays, _WORK_PER_OPTION_VALUE, *operands)
        return float(np.asarray(on_arrays(None, *np.array(operands, dtype=float)[:, None])).item())

    def _check(self, rule: Rule, paid: Traced) -> Traced:
        """A call that raises `NotFinite`, with the core's own message, on a path where `paid` is not finite."""
        problem = self.problem
        unknown = dict.fromkeys(problem.timeline.statistics, math.nan)
        kept = dict.fromkeys(problem.timeline.kept, math.nan)

        def check(_: Block, amounts: Array, spots: Array, times: Array) -> Values:
            bad = ~np.isfinite(amounts) & (spots > 0) & (spots < math.inf)  # An overflow is not the contract's fault.
            if bad.any() and not problem.has_one_spot:
                raise NotFinite(f"an amount is not a finite number on some paths at t={times[bad][0]:.6g}")
            if bad.any():
                state = State(problem.model, problem.expiry, spots[bad], times[bad], unknown, lambda *_: math.nan)
                AtState(state).keeping(kept).amount(rule)
                AtState(state).keeping(kept).changes(rule)
            return np.zeros(amounts.size)

        return self.tracer.call(check, 0.0, paid, self.state.spot, self._time_for(rule.amount))


def with_kept(
    applications: Iterable[tuple[Rule, Scenarios]], kept: Mapping[Kept, Traced]
) -> list[tuple[Rule, OnPaths]]:
    """The same rules on the same paths, with these kept values."""
    updated: dict[int, OnPaths] = {}
    for _, scenarios in (applications := list(applications)):
        if id(scenarios) not in updated:
            updated[id(scenarios)] = cast(OnPaths, scenarios).keeping(kept)
    return [(rule, updated[id(scenarios)]) for rule, scenarios in applications]
