"""Lower a contract's clauses to a timeline of rules. This is the one place where a kind of clause gets its meaning."""

from __future__ import annotations

import math
import operator
from functools import reduce
from typing import assert_never

from dslprice.contracts.clauses import Clause, Costs, Ends, MayStop, Pays, Starts
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import ZERO, Number, maximum
from dslprice.timeline.rules import Regime, Rule, Timeline, Trigger

_LIVE, _NOT_STARTED = 0, 1


def timeline_of(contract: Contract) -> Timeline:
    """The contract's rules and state."""
    rules = {id(clause): _rule(clause) for clause in contract.clauses}
    dated = {
        event.time: tuple(rules[id(clause)] for clause in event.clauses)
        for event in contract.events
        if event.time < math.inf
    }
    regimes = [_regime("live", contract, _LIVE)]
    if knock_in := next((clause for clause in contract.clauses if type(clause) is Starts), None):
        regimes.append(_regime("not started", contract, _NOT_STARTED))
        if contract.expiry < math.inf:
            rebate = Rule(_NOT_STARTED, None, knock_in.amount, clause=knock_in)
            dated[contract.expiry] = (*dated.get(contract.expiry, ()), rebate)
    return Timeline(contract.expiry, tuple(regimes), dated, contract.paths)


def _rule(clause: Clause) -> Rule:
    match clause:
        case Pays(amount):
            return Rule(_LIVE, _LIVE, amount, clause=clause)
        case Costs(amount):
            return Rule(_LIVE, _LIVE, Number(-amount.value) if type(amount) is Number else -amount, clause=clause)
        case MayStop(amount):
            return Rule(_LIVE, None, amount, is_right=True, clause=clause)
        case Ends(amount, direction, level):
            return Rule(_LIVE, None, amount, Trigger(direction, level), clause=clause)
        case Starts(_, direction, level):
            return Rule(_NOT_STARTED, _LIVE, ZERO, Trigger(direction, level), clause=clause)
        case _:
            assert_never(clause)


def _regime(name: str, contract: Contract, place: int) -> Regime:
    """The `anytime` rules of one regime. Its rights to stop become one, and so do its running costs."""
    clauses: list[Clause] = [c for c in contract.clauses if c.when == "anytime" and not isinstance(c, MayStop | Costs)]
    if stops := [clause.amount for clause in contract.anytime(MayStop)]:
        clauses.append(MayStop(maximum(*stops) if len(stops) > 1 else stops[0]))
    if costs := [clause.amount for clause in contract.anytime(Costs)]:
        clauses.append(Costs(reduce(operator.add, costs)))
    rules = [rule for rule in map(_rule, clauses) if rule.regime == place]
    return Regime(
        name,
        barriers=tuple(rule for rule in rules if rule.trigger),
        right=next((rule for rule in rules if rule.is_right), None),
        flow=next((rule for rule in rules if not (rule.trigger or rule.is_right)), None),
    )
