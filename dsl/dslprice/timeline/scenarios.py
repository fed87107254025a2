"""The scenarios in which a timeline's rules are applied, and the order in which they apply around a date.

Both interpreters, `forward` and `backward`, work on any set of scenarios at once, with arithmetic and `numpy.where`
alone. So one number, the nodes of a grid of any shape, and Monte Carlo's traced paths all go through the same code.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from typing import Protocol

from attrs import evolve, frozen

from dslprice.contracts.arrays import Mask, Values
from dslprice.contracts.expressions import Expr, Kept, S
from dslprice.timeline.evaluation import State, evaluate, finite_amount, level_at
from dslprice.timeline.rules import Rule, Timeline, Trigger


class Scenarios(Protocol):
    """The states of the market in which rules are applied at one moment: nodes, paths, or today's spot."""

    def is_met(self, trigger: Trigger) -> Mask | Values:
        """True or 1 in the scenarios that meet the trigger, and false or 0 in the others."""

    def amount(self, rule: Rule, share: Values) -> Values:
        """The rule's amount. It need be finite only where `share` is above 0."""

    def holds(self, condition: Expr) -> Mask | Values:
        """True or 1 in the scenarios in which the condition holds, and false or 0 in the others."""


@frozen
class AtState:
    """The scenarios of a `State`, whose spot may be a number or an array of any shape."""

    state: State
    slack: float = 0.0
    """A spot that is short of a level by this share of itself meets it: for nodes that lie on a barrier."""

    def is_met(self, trigger: Trigger) -> Mask:
        spot = self.state.spot if trigger.underlying is S else evaluate(trigger.underlying, self.state)
        beyond = trigger.direction * (spot - level_at(trigger.level, self.state))
        return beyond >= (-self.slack * spot if self.slack else 0.0)

    def amount(self, rule: Rule, share: Values = 1.0) -> Values:
        return finite_amount(rule.amount, rule.clause, self.state, share > 0)

    def holds(self, condition: Expr) -> Mask | Values:
        return evaluate(condition, self.state)

    def changes(self, rule: Rule, share: Values = 1.0) -> dict[Kept, Values]:
        """The kept values that the rule sets. They need be finite only where `share` is above 0."""
        return {kept: finite_amount(value, rule.clause, self.state, share > 0) for kept, value in rule.changes}

    def keeping(self, changed: Mapping[Kept, Values]) -> AtState:
        """The same scenarios, once these kept values have changed."""
        return evolve(self, state=evolve(self.state, kept={**self.state.kept, **changed}))


Application = tuple[Rule, Scenarios]
"""A rule, and the scenarios in which it is applied."""


def applied(rules: Iterable[Rule], scenarios: Scenarios) -> list[Application]:
    """These rules, all in the same scenarios."""
    return [(rule, scenarios) for rule in rules]


def across_date(
    timeline: Timeline,
    date: float,
    *,
    before: Scenarios | None = None,
    on: Scenarios | None = None,
    after: Scenarios | None = None,
) -> list[Application]:
    """All that applies around a date, in order. A phase whose scenarios are not given is left out.

    1. `before`: an `anytime` right may be used, just before the date and so before its dividend.
    2. `on`: the dividend has fallen and the fixings are taken, and the dated rules apply.
    3. `after`, unless the date is the expiry: a barrier that the spot is now past applies, then an `anytime` right.
    """
    phases = (
        (timeline.rights, before),
        (timeline.dated.get(date, ()), on),
        ((*timeline.barriers, *timeline.rights) if date < timeline.expiry else (), after),
    )
    return [(rule, scenarios) for rules, scenarios in phases if scenarios is not None for rule in rules]


def where_met(rule: Rule, scenarios: Scenarios) -> Mask | Values | None:
    """Where the rule's trigger is met and its condition holds, if it has either."""
    met = None if rule.trigger is None else scenarios.is_met(rule.trigger)
    if rule.condition is None:
        return met
    holds = scenarios.holds(rule.condition)
    return holds if met is None else operator.mul(met, holds)
