"""The forward interpreter of a timeline's rules, which follows the contract's regime along paths."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from dslprice.contracts.arrays import Mask, Values
from dslprice.timeline.rules import Rule
from dslprice.timeline.scenarios import Application, Scenarios, where_met


class Firing(NamedTuple):
    """One rule as it was applied going forward."""

    rule: Rule
    scenarios: Scenarios
    met: Mask | Values | None
    """Where its trigger is met and its condition holds, if it has either."""
    share: Values
    """The probability in each scenario that it applied. The holder receives its amount with that probability."""


Exercise = Callable[[Rule, Scenarios, Values], Values]
"""The chooser's policy: (a right, the scenarios, the share to which it is offered) → the share that exercises it."""


def roll_forward(
    applications: Iterable[Application], shares: dict[int, Values], exercise: Exercise
) -> Iterator[Firing]:
    """Apply rules in order. Each is yielded before the next is looked at, for the caller to pay and make its changes.

    `shares` holds, by regime, the probability in each scenario that the contract is in it, and is updated in place.
    """
    before, earlier_case = shares, None
    for rule, scenarios in applications:
        if rule.case_of is None or rule.case_of is not earlier_case:
            before = shares if rule.case_of is None else dict(shares)
        earlier_case = rule.case_of
        if rule.regime not in before:
            continue
        met = where_met(rule, scenarios)
        share: Values = before[rule.regime] if met is None else operator.mul(before[rule.regime], met)
        if rule.is_right:
            share = exercise(rule, scenarios, share)
        if rule.target != rule.regime:
            shares[rule.regime] = shares[rule.regime] - share
            if rule.target is not None:
                shares[rule.target] = shares.get(rule.target, 0.0) + share
        yield Firing(rule, scenarios, met, share)
