"""A contract as a state machine: its regimes, and the rules that pay and that move it from one regime to another."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal

from attrs import field, frozen

from dslprice.contracts.clauses import Changes, Clause
from dslprice.contracts.expressions import Expr, Kept, Path, S, as_number

Party = Literal["holder", "issuer"]


@frozen(cache_hash=True)
class Trigger:
    """The condition that the spot is at or past a level: at or above for `direction` +1, at or below for −1."""

    direction: int
    level: Expr
    """May depend on time and on kept values, never on the spot. While it is not watched, it is beyond every spot."""
    underlying: Expr = S
    """What takes the spot's place: one of several assets, or any figure of them. Only `Term.FIGURE` brings one."""


@frozen(eq=False)
class Rule:
    """What a clause does: in one regime, if it is met and whoever may choose does so, it pays and moves on.

    Rules are compared, and hashed, by identity.
    """

    regime: int
    """The place in `Timeline.regimes` of the regime in which it applies."""
    target: int | None
    """The regime in which it leaves the contract. `None` if the contract ends."""
    amount: Expr
    """What the holder receives; a cost is negative."""
    clause: Clause = field(kw_only=True, repr=False)
    """For messages only."""
    trigger: Trigger | None = None
    chooser: Party | None = None
    """Whose right it is, if it applies only when exercised."""
    condition: Expr | None = None
    """What must hold besides the trigger. Barriers and flows have none: theirs is in the level or the amount."""
    changes: Changes = ()
    """Made after the amount is worked out."""
    case_of: Rule | None = field(default=None, repr=False)
    """A date's cases of one rule apply together: none sees what another has done."""

    @property
    def is_right(self) -> bool:
        return self.chooser is not None

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """All that it reads: the amount, any level, the condition as 1 or 0, and the right sides of its changes."""
        level: tuple[Expr, ...] = () if self.trigger is None else (self.trigger.level,)
        indicator = () if self.condition is None else (as_number(self.condition),)
        level += () if self.trigger is None or self.trigger.underlying == S else (self.trigger.underlying,)
        return (self.amount, *level, *indicator, *(value for _, value in self.changes))


@frozen
class Regime:
    """One value of the contract's discrete state, with the rules that hold at every moment while it lasts.

    A backward solver keeps one value function for each regime.
    """

    name: str
    barriers: tuple[Rule, ...] = ()
    """Rules with a trigger that is watched continuously. Of several that are met at once, the first counts."""
    rights: tuple[Rule, ...] = ()
    """The obstacles, in the order offered. The holder's plain rights to stop that stand side by side are one."""
    flow: Rule | None = None
    """What the holder receives per year, net of all running costs: the equation's source term."""

    @property
    def rules(self) -> tuple[Rule, ...]:
        return tuple(rule for rule in (*self.barriers, *self.rights, self.flow) if rule is not None)

    def barriers_toward(self, direction: int) -> tuple[Rule, ...]:
        """The barriers above the spot (+1), or those below it (−1)."""
        return tuple(rule for rule in self.barriers if rule.trigger and rule.trigger.direction == direction)


@frozen(eq=False)
class Timeline:
    """A contract as general engines see it: state, and rules that apply on dates or at every moment.

    The state is the regime, the kept values, and the statistics of the path. A knock-in has two regimes, and most
    contracts one, until `enumerated_timeline` turns the kept values that take few values into more.
    """

    expiry: float
    """Infinite for a perpetual contract."""
    regimes: tuple[Regime, ...]
    """An `anytime` rule never leads to a later regime, so a backward solver takes them in this order."""
    dated: Mapping[float, tuple[Rule, ...]]
    """Each date's rules in the order in which they apply, by rising date."""
    statistics: tuple[Path, ...]
    """The averages and extremes of the path that the rules read."""
    initial: int
    """The regime in which the contract is today, before today's rules."""
    kept: tuple[Kept, ...] = ()
    """The kept values that the rules read and change. A fixing is one."""
    reachable: Sequence[tuple[float, tuple[int, ...]]] = ()
    """If known: rising times from −∞, each with the regimes in which the contract can be from just after it."""

    def regimes_after(self, time: float) -> Sequence[int]:
        """The regimes, in order, in which the contract can be from just after this time until the next date."""
        if not self.reachable:
            return range(len(self.regimes))
        return self.reachable[bisect_right(self.reachable, time, key=lambda entry: entry[0]) - 1][1]

    @cached_property
    def barriers(self) -> tuple[Rule, ...]:
        """All continuously watched rules, in the order in which they apply: a knock-in, then the knock-outs."""
        return tuple(rule for regime in reversed(self.regimes) for rule in regime.barriers)

    @cached_property
    def rights(self) -> tuple[Rule, ...]:
        """All rights that hold at every moment, in the order in which they are offered."""
        return tuple(rule for regime in reversed(self.regimes) for rule in regime.rights)

    @cached_property
    def flows(self) -> tuple[Rule, ...]:
        """All amounts per year."""
        return tuple(regime.flow for regime in self.regimes if regime.flow is not None)

    @cached_property
    def schedules(self) -> dict[Rule, list[float]]:
        """Each dated rule with its rising dates."""
        schedules: dict[Rule, list[float]] = {}
        for date, rules in self.dated.items():
            for rule in rules:
                schedules.setdefault(rule, []).append(date)
        return schedules

    def rules(self) -> Iterator[Rule]:
        """Every rule once: those that hold at every moment, then the dated ones."""
        for regime in self.regimes:
            yield from regime.rules
        yield from self.schedules
