"""Lower a contract's clauses to a timeline of rules. This is the one place where a kind of clause gets its meaning."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from functools import lru_cache, partial, reduce
from itertools import groupby
from typing import assert_never

import attrs

from dslprice.contracts import clauses as kinds
from dslprice.contracts.clauses import Clause, bare, changes_of, condition_of, evolved, rewritten_clause, watch_of
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import (
    ZERO,
    AssetSpot,
    Binary,
    Expr,
    Fixing,
    If,
    Kept,
    Number,
    S,
    apply,
    maximum,
    variables,
)
from dslprice.contracts.figures import separate_levels
from dslprice.contracts.notation import write_expr
from dslprice.contracts.terms import Term
from dslprice.timeline.folding import TIME_VARIABLES
from dslprice.timeline.kept_values import discrete_values, values_that_matter, with_touch_flags
from dslprice.timeline.rules import Regime, Rule, Timeline, Trigger

_LIVE, _NOT_STARTED = 0, 1
UNWATCHED = {1: Number(math.inf), -1: Number(-1.0)}
"""By direction, a level that no spot meets."""
SAME_COUNT = 1e-11
"""Discrete kept values that differ by less than this share are equal: ten coupons of 0.1 must reach a target of 1."""


@lru_cache(maxsize=16)
def timeline_of(contract: Contract) -> Timeline:
    """The contract's rules and state."""
    clauses = contract.clauses
    if has_memory := Term.KEPT_VALUES in contract.terms:
        fixings = contract.fixings
        contract = with_plain_memory(contract)
    rules = {id(clause): _rule(clause) for clause in contract.clauses if clause.when != "anytime"}
    dated = {
        event.time: tuple(rules[id(clause)] for clause in event.clauses)
        for event in contract.events
        if event.time < math.inf
    }
    regimes = [_regime("live", contract, _LIVE)]
    if knock_in := next((clause for clause in clauses if type(bare(clause)) is kinds.Starts), None):
        regimes.append(_regime("not started", contract, _NOT_STARTED))
        if contract.expiry < math.inf:
            amount = next(clause.amount for clause in contract.clauses if type(bare(clause)) is kinds.Starts)
            rebate = Rule(_NOT_STARTED, None, amount, clause=knock_in)
            dated[contract.expiry] = (*dated.get(contract.expiry, ()), rebate)
    if not has_memory:
        return Timeline(contract.expiry, tuple(regimes), dated, contract.paths, len(regimes) - 1)
    for fixing in fixings:
        if (kept := _kept_fixing(fixing)) in contract.kept:  # It is taken first on its date, and in every regime.
            taken = kinds.Sets([(kept, fixing.underlying)], (fixing.time,))
            takings = [Rule(place, place, ZERO, changes=taken.changes, clause=taken) for place in range(len(regimes))]
            dated[fixing.time] = (*takings, *dated.get(fixing.time, ()))
    dated = dict(sorted(dated.items()))
    return Timeline(contract.expiry, tuple(regimes), dated, contract.paths, len(regimes) - 1, contract.kept)


@lru_cache(maxsize=16)
def with_plain_memory(contract: Contract) -> Contract:
    """The contract with all its memory in kept values, none idle, and with comparisons of counts safe from rounding."""
    contract = with_touch_flags(contract)
    contract = Contract(contract.expiry, _without_idle_values(contract))
    discrete = discrete_values(contract)

    def plain(is_dated: bool, node: Expr) -> Expr:
        if type(node) is Fixing:
            return _kept_fixing(node)
        if type(node) is Binary and node.is_comparison:
            kept = {part for part in node.walk() if type(part) is Kept}
            if kept and kept <= discrete and variables(node) - {"kept"} <= (TIME_VARIABLES if is_dated else {"T"}):
                return _within_rounding(node)
        return node

    clauses = [rewritten_clause(clause, partial(plain, clause.when != "anytime")) for clause in contract.clauses]
    return Contract(contract.expiry, clauses)


def _kept_fixing(fixing: Fixing) -> Kept:
    return Kept(write_expr(fixing), None)


def _without_idle_values(contract: Contract) -> Iterator[Clause]:
    needed = values_that_matter(contract)
    for clause in contract.clauses:
        changes = changes_of(clause)
        if not changes or (left := [change for change in changes if change[0] in needed]) == list(changes):
            yield clause
        elif left:
            yield evolved(clause, changes=left)
        elif clause.amount != ZERO:  # A right that changes nothing which matters is still worth its amount.
            yield evolved(clause, changes=[(changes[0][0], changes[0][0])])


def _within_rounding(comparison: Binary) -> Expr:
    left, right = comparison.children
    size = Number(1 + abs(right.value)) if type(right) is Number else 1 + apply("abs", right)
    slack = Number(SAME_COUNT * size.value) if type(size) is Number else SAME_COUNT * size
    if comparison.operator in ("==", "!="):
        return Binary("<=" if comparison.operator == "==" else ">", apply("abs", left - right), slack)
    return Binary(comparison.operator, left - right, slack if comparison.operator in ("<=", ">") else -slack)


def _rule(clause: Clause) -> Rule:
    """The clause's rule. The condition of a payment goes into its amount."""
    rule, condition = _unconditional_rule(clause), condition_of(clause)
    if condition is None:
        return rule
    if rule.target == rule.regime and not rule.changes:
        return attrs.evolve(rule, amount=If(condition, rule.amount, ZERO))
    if (trigger := rule.trigger) and (trigger.direction, trigger.level) == kinds.ANY_SPOT:
        return attrs.evolve(rule, trigger=None, condition=condition)
    return attrs.evolve(rule, condition=condition)


def _barriers(clause: Clause) -> Iterator[Rule]:
    """The rules of a continuous trigger, asset by asset where that can be. Its condition is in their levels."""
    figure, direction, level, condition = watch_of(clause)
    for underlying, own_level in separate_levels(figure, direction, level):
        if condition is not None:
            own_level = If(condition, own_level, unwatched(underlying, direction))
        yield attrs.evolve(_unconditional_rule(clause), trigger=Trigger(direction, own_level, underlying))


def unwatched(underlying: Expr, direction: int) -> Number:
    """A level that the underlying never meets. Unlike a spot, a figure may be below 0."""
    return UNWATCHED[direction] if underlying == S or type(underlying) is AssetSpot else Number(direction * math.inf)


def _unconditional_rule(clause: Clause) -> Rule:
    match inner := bare(clause):
        case kinds.Pays(amount):
            return Rule(_LIVE, _LIVE, amount, clause=clause)
        case kinds.Costs(amount):
            return Rule(_LIVE, _LIVE, Number(-amount.value) if type(amount) is Number else -amount, clause=clause)
        case kinds.MayStop(amount):
            return Rule(_LIVE, None, amount, chooser="holder", clause=clause)
        case kinds.IssuerMayStop(amount):
            return Rule(_LIVE, None, amount, chooser="issuer", clause=clause)
        case kinds.Ends(amount, direction, level):
            return Rule(_LIVE, None, amount, Trigger(direction, level), clause=clause)
        case kinds.Starts(_, direction, level):
            return Rule(_NOT_STARTED, _LIVE, ZERO, Trigger(direction, level), clause=clause)
        case kinds.Sets(changes):
            return Rule(_LIVE, _LIVE, ZERO, changes=changes, clause=clause)
        case kinds.SetsAtTouch(changes, direction, level):
            return Rule(_LIVE, _LIVE, ZERO, Trigger(direction, level), changes=changes, clause=clause)
        case kinds.MaySet(changes, amount):
            return Rule(_LIVE, _LIVE, amount, chooser="holder", changes=changes, clause=clause)
        case _:
            assert_never(inner)


def _regime(name: str, contract: Contract, place: int) -> Regime:
    """The `anytime` rules of one regime. Its running costs become one rule."""
    clauses = [clause for clause in contract.clauses if clause.when == "anytime"]
    rules = [rule for c in clauses for rule in (_barriers(c) if isinstance(bare(c), kinds.Triggered) else [_rule(c)])]
    rules = [rule for rule in rules if rule.regime == place]
    costs = [rule.clause for rule in rules if not (rule.trigger or rule.is_right)]
    amounts = [If(test, cost.amount, ZERO) if (test := condition_of(cost)) else cost.amount for cost in costs]
    return Regime(
        name,
        barriers=tuple(rule for rule in rules if rule.trigger),
        rights=tuple(_merged([rule for rule in rules if rule.is_right])),
        flow=_rule(kinds.Costs(reduce(operator.add, amounts))) if amounts else None,
    )


def _merged(rights: list[Rule]) -> Iterator[Rule]:
    """The rights, with the holder's plain rights to stop that stand side by side as one, for the best amount."""
    for are_plain, group in groupby(rights, key=lambda right: type(right.clause) is kinds.MayStop):
        alike = list(group)
        if are_plain and len(alike) > 1:
            yield _rule(kinds.MayStop(maximum(*(right.amount for right in alike))))
        else:
            yield from alike
