"""The two interpreters of a timeline's rules: forward along paths, and backward on values.

Both work on any set of scenarios at once, with arithmetic and `numpy.where` alone. So one number, the nodes of a grid
of any shape, and Monte Carlo's traced paths all go through the same code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, Protocol, cast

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
        met = _met(rule, scenarios)
        share: Values = before[rule.regime] if met is None else operator.mul(before[rule.regime], met)
        if rule.is_right:
            share = exercise(rule, scenarios, share)
        if rule.target != rule.regime:
            shares[rule.regime] = shares[rule.regime] - share
            if rule.target is not None:
                shares[rule.target] = shares.get(rule.target, 0.0) + share
        yield Firing(rule, scenarios, met, share)


def _met(rule: Rule, scenarios: Scenarios) -> Mask | Values | None:
    met = None if rule.trigger is None else scenarios.is_met(rule.trigger)
    if rule.condition is None:
        return met
    holds = scenarios.holds(rule.condition)
    return holds if met is None else operator.mul(met, holds)


Choose = Callable[[Rule, Values, Values], Values]
"""(a right, the exercise value, the continuation value) → the greater of the two, perhaps smoothed.

They are the chooser's values: for the issuer, minus the holder's. Where it is not offered, the two are equal.
"""
ValueAfterChanges = Callable[[int, Mapping[Kept, Values]], Values]
"""(a regime, the kept values that rules have changed, with their new values) → the value just after the rules."""


class _Position:
    """A state that the rules of one moment can lead to: a regime, and the changes made on the way."""

    __slots__ = ("changed", "regime", "share")

    def __init__(self, regime: int, changed: Mapping[Kept, Values], share: Values) -> None:
        self.regime = regime
        self.changed = changed
        self.share = share


class _Move(NamedTuple):
    """One rule as it applies in one position."""

    firing: Firing
    origin: _Position
    destination: _Position | None


def roll_back(
    applications: Iterable[Application],
    regime: int,
    value_after: Callable[[int], Values],
    choose: Choose | None = None,
    share: Values = 1.0,
    *,
    value_after_changes: ValueAfterChanges | None = None,
) -> Values:
    """The value in a regime just before the rules apply, given each regime's value just after: backward induction.

    `value_after` is asked only for the regimes that can be reached. Amounts need be finite only where they can be
    paid, and only where `share` is above 0. Rules that change kept values need `value_after_changes`, and `AtState`.
    """
    return roll_back_regimes(applications, {regime: share}, value_after, choose, value_after_changes)[0]


def roll_back_regimes(
    applications: Iterable[Application],
    shares: Mapping[int, Values],
    value_after: Callable[[int], Values],
    choose: Choose | None = None,
    value_after_changes: ValueAfterChanges | None = None,
) -> list[Values]:
    """As `roll_back`, for each regime that has a share. A rule that several of them lead to is worked out once."""
    import numpy as np

    unchanged: Mapping[Kept, Values] = {}
    starts = [_Position(regime, unchanged, share) for regime, share in shares.items()]
    steps, last = _moves_from(starts, applications)
    values: dict[_Position, Values] = {}
    for position in last:
        if position.changed:
            assert value_after_changes is not None
            values[position] = value_after_changes(position.regime, position.changed)
        else:
            values[position] = value_after(position.regime)
    for moves in reversed(steps):
        later = [0.0 if move.destination is None else values[move.destination] for move in moves]
        for ((rule, scenarios, met, reached), origin, destination), then in zip(moves, later, strict=True):
            continuation = values.get(origin, 0.0)  # It has none if the rule always takes the contract elsewhere.
            value = scenarios.amount(rule, reached)
            if destination is not None:
                value = value + then
            if rule.is_right:
                value = _chosen(rule, np.where(reached > 0, value, continuation), continuation, choose)
            values[origin] = value if met is None else np.where(met, value, continuation)
    return [values[start] for start in starts]


def roll_back_together(
    rules: Sequence[Rule], scenarios: Scenarios, values_after: Mapping[int, Values], choose: Choose | None = None
) -> dict[int, Values]:
    """`roll_back` for all regimes in one pass, of rules that change no kept values. `values_after` has every regime's.

    It does not follow which scenarios reach a rule, so an amount must be finite wherever its rule is met.
    """
    import numpy as np

    values = dict(values_after)
    mets: dict[tuple[Trigger | None, Expr | None], Mask | Values | None] = {}
    for _, cases in groupby(reversed(rules), key=lambda rule: rule.case_of or rule):
        later = dict(values)
        for rule in cases:
            if (test := (rule.trigger, rule.condition)) not in mets:
                mets[test] = _met(rule, scenarios)
            met, continuation = mets[test], values[rule.regime]
            value = scenarios.amount(rule, 1.0 if met is None else np.asarray(met))
            if rule.target is not None:
                value = value + later[rule.target]
            if rule.is_right:
                value = _chosen(
                    rule, value if met is None else np.where(met, value, continuation), continuation, choose
                )
            values[rule.regime] = value if met is None else np.where(met, value, continuation)
    return values


def _chosen(right: Rule, exercise: Values, continuation: Values, choose: Choose | None) -> Values:
    """The holder's value once the chooser has made the best of a right."""
    import numpy as np

    if right.chooser == "issuer":
        return np.minimum(exercise, continuation) if choose is None else -choose(right, -exercise, -continuation)
    return np.maximum(exercise, continuation) if choose is None else choose(right, exercise, continuation)


def _moves_from(
    starts: list[_Position], applications: Iterable[Application]
) -> tuple[list[list[_Move]], list[_Position]]:
    """The moves that can be made, in steps whose moves are made together, and the positions that they end in.

    Each right is used half the time, so that a move's share is above 0 in just the scenarios in which it can be made.
    """
    positions = {start.regime: [start] for start in starts}
    steps: list[list[_Move]] = []
    pending: list[tuple[Firing, _Position]] = []
    for rule, scenarios in applications:
        if pending and (rule.case_of is None or rule.case_of is not pending[0][0].rule.case_of):
            steps.append(_made(pending, positions))
            pending = []
        for origin in positions.get(rule.regime, ()):
            here = cast(AtState, scenarios).keeping(origin.changed) if origin.changed else scenarios
            met = _met(rule, here)
            share = origin.share if met is None else operator.mul(origin.share, met)
            pending.append((Firing(rule, here, met, 0.5 * share if rule.is_right else share), origin))
    steps.append(_made(pending, positions))
    return steps, [position for alike in positions.values() for position in alike]


def _made(firings: list[tuple[Firing, _Position]], positions: dict[int, list[_Position]]) -> list[_Move]:
    """Make moves together: update the positions, which are listed by regime, and their shares."""
    for (rule, _, met, share), origin in firings:
        if rule.changes or rule.target != rule.regime:
            origin.share = origin.share - share
            if met is None and not rule.is_right:
                positions[origin.regime].remove(origin)
    moves = []
    for firing, origin in firings:
        rule, scenarios, _, share = firing
        destination = None
        if rule.target == rule.regime and not rule.changes:
            destination = origin
        elif rule.target is not None:
            changes = cast(AtState, scenarios).changes(rule, share) if rule.changes else None
            changed = {**origin.changed, **changes} if changes else origin.changed
            alike = positions.setdefault(rule.target, [])
            if (destination := next((other for other in alike if other.changed is changed), None)) is None:
                alike.append(destination := _Position(rule.target, changed, 0.0))
            destination.share = destination.share + share
        moves.append(_Move(firing, origin, destination))
    return moves
