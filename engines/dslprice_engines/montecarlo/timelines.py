"""The forms of a contract's timeline on which `mc` fits choices: by regime, and as the other party sees it."""

from __future__ import annotations

from functools import cache

import attrs

from dslprice.plugin import Contract, Kept, Number, Regime, Rule, Timeline, TooManyRegimes, enumerated_timeline

_MOST_REGIMES = 64
"""Each has a regression at every step. Beyond so many, the kept values are regressors instead."""


def timeline_for_choices(contract: Contract, plain: Timeline) -> Timeline:
    """With a regime for each value of the discrete kept values, unless those are too many or forfeit the dual bound."""
    try:
        enumerated = enumerated_timeline(contract)
    except TooManyRegimes:
        return plain
    forfeits_dual = is_exogenous(plain.kept, plain) and not is_exogenous(enumerated.kept, plain)
    return plain if forfeits_dual or len(enumerated.regimes) > _MOST_REGIMES else enumerated


def is_exogenous(kept: tuple[Kept, ...], plain: Timeline) -> bool:
    """Whether the market's path on the dates settles these kept values, whatever the regime and anyone's choices."""
    for rule in plain.rules():
        changes = [(name, value) for name, value in rule.changes if name in kept]
        if not changes:
            continue
        is_fixing = all(name.value is None for name, _ in changes)  # It is taken in every regime.
        if rule.is_right or rule not in plain.schedules or (len(plain.regimes) > 1 and not is_fixing):
            return False
        read = [value for _, value in changes] + ([rule.condition] if rule.condition else [])
        if any(type(node) is Kept and node not in kept for expr in read for node in expr.walk()):
            return False
    return True


def with_sides_swapped(timeline: Timeline) -> Timeline:
    """The issuer's position as a contract of which it is the holder. Its value is minus the contract's."""

    @cache
    def swapped(rule: Rule) -> Rule:
        amount = Number(0.0 - rule.amount.value) if type(rule.amount) is Number else -rule.amount
        if rule.chooser is None:
            return attrs.evolve(rule, amount=amount)
        return attrs.evolve(rule, amount=amount, chooser="issuer" if rule.chooser == "holder" else "holder")

    def regime(old: Regime) -> Regime:
        barriers, rights = tuple(map(swapped, old.barriers)), tuple(map(swapped, old.rights))
        return Regime(old.name, barriers, rights, old.flow and swapped(old.flow))

    dated = {date: tuple(map(swapped, rules)) for date, rules in timeline.dated.items()}
    return attrs.evolve(timeline, regimes=tuple(map(regime, timeline.regimes)), dated=dated)
