"""Turn the kept values that take few values into regimes, so that a backward solver prices them exactly.

The reachable values are found from the contract alone, by following its rules date by date with the spot unknown.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import NamedTuple

import attrs

from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import ZERO, Expr, Kept, Number, all_of, variables
from dslprice.contracts.notation import write_number
from dslprice.timeline.folding import cases, folded
from dslprice.timeline.kept_values import discrete_values
from dslprice.timeline.lowering import timeline_of, unwatched, with_plain_memory
from dslprice.timeline.rules import Regime, Rule, Timeline, Trigger

MOST_REGIMES = 1_000
_DIGITS = 13
"""Values that agree to so many digits are one, whatever the order in which their terms were added."""


class TooManyRegimes(ValueError):
    """The kept values do not come down to few regimes. The message completes an engine's refusal."""


class _Key(NamedTuple):
    """A regime before it has a place: its regime in the plain timeline, and the discrete kept values."""

    base: int
    values: tuple[float, ...]


class _Case(NamedTuple):
    """A rule in one regime and for one outcome, before its regime and its target have places."""

    rule: Rule
    origin: _Key
    target: _Key | None


@lru_cache(maxsize=16)
def enumerated_timeline(contract: Contract) -> Timeline:
    """The contract's timeline, with a regime for each reachable value of its discrete kept values.

    The other kept values stay in `Timeline.kept`. Raises `TooManyRegimes`.
    """
    timeline = timeline_of(contract)
    discrete = discrete_values(with_plain_memory(contract)) if timeline.kept else set()
    if not discrete:
        return timeline
    return _Enumeration(timeline, [kept for kept in timeline.kept if kept in discrete]).result()


class _Enumeration:
    """The search for the regimes of one timeline."""

    def __init__(self, timeline: Timeline, discrete: list[Kept]) -> None:
        self._timeline = timeline
        self._discrete = discrete
        self._continuous = tuple(kept for kept in timeline.kept if kept not in discrete)
        self._anytime: dict[_Key, list[_Case]] = {}
        """Every regime found so far, with the cases of its `anytime` rules."""
        self._cases = cache(self._find_cases)

    def result(self) -> Timeline:
        timeline = self._timeline
        initial = _Key(timeline.initial, tuple(kept.value or 0.0 for kept in self._discrete))
        reachable = {-math.inf: (current := self._closure([initial]))}
        dated: dict[float, list[_Case]] = {}
        for date, rules in timeline.dated.items():
            dated[date] = []
            for rule in rules:
                current = self._after(rule, date, current, dated[date])
            reachable[date] = current = self._closure(current)
        places = self._places()

        @cache
        def placed(case: _Case) -> Rule:
            target = None if case.target is None else places[case.target]
            return attrs.evolve(case.rule, regime=places[case.origin], target=target)

        return Timeline(
            timeline.expiry,
            tuple(self._regime(key, [placed(case) for case in self._anytime[key]]) for key in places),
            {date: tuple(map(placed, found)) for date, found in dated.items()},
            timeline.statistics,
            places[initial],
            self._continuous,
            [(date, tuple(sorted(places[key] for key in keys))) for date, keys in reachable.items()],
        )

    def _after(self, rule: Rule, date: float, keys: list[_Key], found: list[_Case]) -> list[_Key]:
        """The regimes that a dated rule can leave the contract in. Its cases are added to `found`."""
        deciding = [value for _, value in rule.changes] + ([rule.condition] if rule.condition else [])
        time = date if any(variables(expr) & {"t", "tau"} for expr in deciding) else None
        after = []
        for key in keys:
            own, is_certain = self._cases(rule, key, time, True) if key.base == rule.regime else ([], False)
            found += own
            after += [case.target for case in own if case.target is not None] + ([] if is_certain else [key])
        self._closure(key for key in after if key not in self._anytime)
        return list(dict.fromkeys(after))

    def _closure(self, keys: Iterable[_Key]) -> list[_Key]:
        """These regimes, and all that `anytime` rules lead to from them."""
        reached = dict.fromkeys(keys)
        pending = list(reached)
        while pending:
            if (key := pending.pop()) not in self._anytime:
                if len(self._anytime) == MOST_REGIMES:
                    raise self._too_many()
                rules = self._timeline.regimes[key.base].rules
                self._anytime[key] = [case for rule in rules for case in self._cases(rule, key, None, False)[0]]
            for case in self._anytime[key]:
                if case.target is not None and case.target not in reached:
                    reached[case.target] = None
                    pending.append(case.target)
        return list(reached)

    def _too_many(self) -> TooManyRegimes:
        names = ", ".join(kept.name for kept in self._discrete)
        return TooManyRegimes(f"holds at most {MOST_REGIMES:,} states, and the kept values ({names}) reach more")

    def _find_cases(self, rule: Rule, key: _Key, time: float | None, is_dated: bool) -> tuple[list[_Case], bool]:
        """A rule's cases in one regime, and whether one of them applies for certain."""
        known = dict(zip(self._discrete, key.values, strict=True))

        def fold(expr: Expr, time: float | None = time) -> Expr:
            return folded(expr, known, self._timeline.expiry, time)

        condition = rule.condition and fold(rule.condition)
        trigger = rule.trigger and Trigger(
            rule.trigger.direction, fold(rule.trigger.level, None), fold(rule.trigger.underlying, None)
        )
        if condition == ZERO or (trigger and trigger.level == unwatched(trigger.underlying, trigger.direction)):
            return [], False
        condition = None if type(condition) is Number else condition
        rule_here = attrs.evolve(
            rule,
            amount=fold(rule.amount, None),
            trigger=trigger,
            changes=tuple((kept, fold(value)) for kept, value in rule.changes if kept not in known),
            case_of=rule if is_dated else None,
        )
        changes = dict(rule.changes)
        outcomes = self._outcomes([fold(changes.get(kept, kept)) for kept in known])
        found = [
            _Case(
                attrs.evolve(rule_here, condition=all_of([condition, *conditions])),
                key,
                None if rule.target is None else _Key(rule.target, values),
            )
            for conditions, values in outcomes
        ]
        is_idle = rule_here.amount == ZERO and not rule_here.changes
        needed = [case for case in found if not (is_idle and case.target == key)]
        return needed, condition is None and trigger is None and not rule.is_right and len(needed) == len(found)

    def _outcomes(self, values: list[Expr]) -> Iterator[tuple[tuple[Expr, ...], tuple[float, ...]]]:
        outcomes = cases(values, self._timeline.expiry)
        for conditions, numbers in islice(outcomes, MOST_REGIMES):
            if not all(map(math.isfinite, numbers)):
                raise TooManyRegimes("cannot list the states, as a kept value may come to no finite number")
            yield conditions, tuple(float(f"{round(number, _DIGITS + 1):.{_DIGITS}g}") + 0.0 for number in numbers)
        if next(outcomes, None):
            raise self._too_many()

    def _places(self) -> dict[_Key, int]:
        """A place for each regime, after those that its `anytime` rules lead to."""
        leads_to = {
            key: [c.target for c in found if c.target is not None and (c.target != key or c.rule.is_right)]
            for key, found in self._anytime.items()
        }
        try:
            return {key: place for place, key in enumerate(TopologicalSorter(leads_to).static_order())}
        except CycleError:
            raise TooManyRegimes("cannot order the states, as `anytime` clauses can lead round in a circle") from None

    def _regime(self, key: _Key, rules: list[Rule]) -> Regime:
        values = [f"{kept.name}={write_number(value)}" for kept, value in zip(self._discrete, key.values, strict=True)]
        return Regime(
            ", ".join([self._timeline.regimes[key.base].name] * (key.base > 0) + values),
            barriers=tuple(rule for rule in rules if rule.trigger),
            rights=tuple(rule for rule in rules if rule.is_right),
            flow=next((rule for rule in rules if not (rule.trigger or rule.is_right)), None),
        )
