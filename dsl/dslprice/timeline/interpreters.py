"""The two interpreters of a timeline's rules: forward along paths, and backward on values.

Both work on any set of scenarios at once, with arithmetic and `numpy.where` alone. So one number, the nodes of a grid
of any shape, and Monte Carlo's traced paths all go through the same code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from attrs import frozen

from dslprice.contracts.arrays import Mask, Values
from dslprice.timeline.evaluation import State, finite_amount, level_at
from dslprice.timeline.rules import Rule, Timeline, Trigger


class Scenarios(Protocol):
    """The states of the market in which rules are applied at one moment: nodes, paths, or today's spot."""

    def is_met(self, trigger: Trigger) -> Mask | Values:
        """True or 1 in the scenarios that meet the trigger, and false or 0 in the others."""

    def amount(self, rule: Rule, share: Values) -> Values:
        """The rule's amount. It need be finite only where `share` is above 0."""


@frozen
class AtState:
    """The scenarios of a `State`, whose spot may be a number or an array of any shape."""

    state: State
    slack: float = 0.0
    """A spot that is short of a level by this share of itself meets it: for nodes that lie on a barrier."""

    def is_met(self, trigger: Trigger) -> Mask:
        spot = self.state.spot
        beyond = trigger.direction * (spot - level_at(trigger.level, self.state))
        return beyond >= (-self.slack * spot if self.slack else 0.0)

    def amount(self, rule: Rule, share: Values = 1.0) -> Values:
        return finite_amount(rule.amount, rule.clause, self.state, share > 0)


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

    1. `before`: the holder may use an `anytime` right, just before the date and so before its dividend.
    2. `on`: the dividend has fallen and the fixings are taken, and the dated rules apply.
    3. `after`, unless the date is the expiry: a barrier that the spot is now past applies, then an `anytime` right.
    """
    phases = (
        (timeline.rights, before),
        (timeline.dated.get(date, ()), on),
        ((*timeline.barriers, *timeline.rights) if date < timeline.expiry else (), after),
    )
    return [(rule, scenarios) for rules, scenarios in phases if scenarios is not None for rule in rules]


class Firing(NamedTuple):
    """One rule as it was applied going forward."""

    rule: Rule
    scenarios: Scenarios
    met: Mask | Values | None
    """Where its trigger is met, if it has one."""
    share: Values
    """The probability in each scenario that it applied. The holder receives its amount with that probability."""


Exercise = Callable[[Rule, Scenarios, Values], Values]
"""The holder's policy: (a right, the scenarios, the share to which it is offered) → the share that exercises it."""


def roll_forward(
    applications: Iterable[Application], shares: dict[int, Values], exercise: Exercise
) -> Iterator[Firing]:
    """Apply rules in order. Each is yielded before the next is looked at, for the caller to pay its amount.

    `shares` holds, by regime, the probability in each scenario that the contract is in it, and is updated in place.
    """
    for rule, scenarios in applications:
        if rule.regime not in shares:
            continue
        met = None if rule.trigger is None else scenarios.is_met(rule.trigger)
        share: Values = shares[rule.regime] if met is None else operator.mul(shares[rule.regime], met)
        if rule.is_right:
            share = exercise(rule, scenarios, share)
        if rule.target != rule.regime:
            shares[rule.regime] = shares[rule.regime] - share
            if rule.target is not None:
                shares[rule.target] = shares.get(rule.target, 0.0) + share
        yield Firing(rule, scenarios, met, share)


Choose = Callable[[Values, Values], Values]
"""(the exercise value, the continuation value) → the value with the choice: the greater, perhaps smoothed."""


def roll_back(
    applications: Iterable[Application],
    regime: int,
    value_after: Callable[[int], Values],
    choose: Choose | None = None,
    share: Values = 1.0,
) -> Values:
    """The value in a regime just before the rules apply, given each regime's value just after: backward induction.

    `value_after` is asked only for the regimes that can be reached. Amounts need be finite only where they can be
    paid, and only where `share` is above 0.
    """
    import numpy as np

    # Forward first, with each right used half the time, to find the scenarios in which each rule can apply.
    shares = {regime: share}
    firings = list(roll_forward(applications, shares, lambda _, __, offered: 0.5 * offered))
    values = {reached: value_after(reached) for reached in shares}
    for rule, scenarios, met, reached in reversed(firings):
        continuation = values[rule.regime]
        value = scenarios.amount(rule, reached)
        if rule.target is not None:
            value = value + values[rule.target]
        if rule.is_right:
            value = (choose or np.maximum)(np.where(reached > 0, value, continuation), continuation)
        values[rule.regime] = value if met is None else np.where(met, value, continuation)
    return values[regime]
