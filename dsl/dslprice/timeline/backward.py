"""The backward interpreter of a timeline's rules, which turns the values after a moment into those before it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import cast

from dslprice.contracts.arrays import Mask, Values
from dslprice.contracts.expressions import Kept
from dslprice.timeline.rules import Rule
from dslprice.timeline.scenarios import Application, AtState, Scenarios, where_met

Choose = Callable[[Rule, Values, Values], Values]
"""(a right, the exercise value, the continuation value) → the greater of the two, perhaps smoothed.

They are the chooser's values: for the issuer, minus the holder's. Where it is not offered, the two are equal.
"""
ValueAfterChanges = Callable[[int, Mapping[Kept, Values]], Values]
"""(a regime, the kept values that rules have changed, with their new values) → the value just after the rules."""


class _Position:
    """A state that the rules of one moment can lead to: a regime, and the changes made on the way."""

    __slots__ = ("changed", "regime", "share", "value")

    def __init__(self, regime: int, changed: Mapping[Kept, Values], share: Values | None) -> None:
        self.regime = regime
        self.changed = changed
        self.share = share
        self.value: Values = 0.0
        """It stays 0 until a rule gives it one, if that rule always takes the contract elsewhere."""


class _Move:
    """One rule as it applies in one position. Its share is above 0 in just the scenarios in which it can be made."""

    __slots__ = ("destination", "met", "origin", "rule", "scenarios", "share")

    def __init__(self, rule: Rule, scenarios: Scenarios, met: Mask | Values | None, origin: _Position) -> None:
        self.rule = rule
        self.scenarios = scenarios
        self.met = met
        self.origin = origin
        self.destination: _Position | None = None
        if origin.share is None:
            self.share = cast(Values, 1.0 if met is None else met)
        else:
            share = origin.share if met is None else operator.mul(origin.share, met)
            self.share = 0.5 * share if rule.is_right else share  # Half exercise, so that both outcomes are reached.


_Positions = dict[int, dict[int, _Position]]
"""By regime, and then by the identity of their changes."""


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
    shares: Mapping[int, Values | None],
    value_after: Callable[[int], Values],
    choose: Choose | None = None,
    value_after_changes: ValueAfterChanges | None = None,
) -> list[Values]:
    """As `roll_back`, for each regime that has a share. A rule that several of them lead to is worked out once.

    If the shares are all `None`, it saves following which scenarios reach a rule. An amount must then be finite, and a
    right counts as offered, wherever its rule is met.
    """
    import numpy as np

    unchanged: Mapping[Kept, Values] = {}
    starts = [_Position(regime, unchanged, share) for regime, share in shares.items()]
    positions = {start.regime: {id(unchanged): start} for start in starts}
    steps = _moves_from(positions, applications)
    for alike in positions.values():
        for position in alike.values():
            if position.changed:
                assert value_after_changes is not None
                position.value = value_after_changes(position.regime, position.changed)
            else:
                position.value = value_after(position.regime)
    for moves in reversed(steps):
        later = [None if move.destination is None else move.destination.value for move in moves]
        for move, then in zip(moves, later, strict=True):
            continuation = move.origin.value
            value = move.scenarios.amount(move.rule, move.share)
            if then is not None:
                value = value + then
            if move.rule.is_right:
                value = _chosen(move.rule, np.where(move.share > 0, value, continuation), continuation, choose)
            move.origin.value = value if move.met is None else np.where(move.met, value, continuation)
    return [start.value for start in starts]


def _chosen(right: Rule, exercise: Values, continuation: Values, choose: Choose | None) -> Values:
    """The holder's value once the chooser has made the best of a right."""
    import numpy as np

    if right.chooser == "issuer":
        return np.minimum(exercise, continuation) if choose is None else -choose(right, -exercise, -continuation)
    return np.maximum(exercise, continuation) if choose is None else choose(right, exercise, continuation)


def _moves_from(positions: _Positions, applications: Iterable[Application]) -> list[list[_Move]]:
    """The moves that can be made, in steps whose moves are made together. The positions become those at the end."""
    steps: list[list[_Move]] = []
    pending: list[_Move] = []
    tested: dict[Hashable, Mask | Values | None] = {}
    for rule, scenarios in applications:
        if pending and (rule.case_of is None or rule.case_of is not pending[0].rule.case_of):
            steps.append(_made(pending, positions))
            pending = []
        for origin in positions.get(rule.regime, {}).values():
            here = cast(AtState, scenarios).keeping(origin.changed) if origin.changed else scenarios
            # The cases of one rule mostly share their test. Each move keeps its scenarios alive, and so their identity.
            if (met := tested.get(test := (id(here), rule.trigger, rule.condition))) is None:
                met = tested[test] = where_met(rule, here)
            pending.append(_Move(rule, here, met, origin))
    return [*steps, _made(pending, positions)]


def _made(moves: list[_Move], positions: _Positions) -> list[_Move]:
    """Make moves together: give them their destinations, and update the positions and their shares."""
    leaving = []
    for move in moves:
        rule, origin = move.rule, move.origin
        if rule.target == rule.regime and not rule.changes:
            move.destination = origin
            continue
        leaving.append(move)
        if origin.share is not None:
            origin.share = origin.share - move.share
        if move.met is None and not rule.is_right:
            del positions[origin.regime][id(origin.changed)]
    for move in leaving:
        rule, changed = move.rule, move.origin.changed
        if rule.target is None:
            continue
        if rule.changes:
            changed = {**changed, **cast(AtState, move.scenarios).changes(rule, move.share)}
        alike = positions.setdefault(rule.target, {})
        if id(changed) not in alike:
            alike[id(changed)] = _Position(rule.target, changed, None if move.origin.share is None else 0.0)
        move.destination = destination = alike[id(changed)]
        if destination.share is not None:
            destination.share = destination.share + move.share
    return moves
