"""A contract as a state machine: its regimes, and the rules that pay and that move it from one regime to another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

from attrs import field, frozen

from dslprice.contracts.clauses import Clause
from dslprice.contracts.expressions import Expr, Path


@frozen
class Trigger:
    """The condition that the spot is at or past a level: at or above for `direction` +1, at or below for −1."""

    direction: int
    level: Expr
    """May depend on time, never on the spot."""


@frozen(eq=False)
class Rule:
    """What a clause does: in one regime, if its trigger is met and the holder so chooses, it pays and moves on.

    Rules are compared, and hashed, by identity.
    """

    regime: int
    """The place in `Timeline.regimes` of the regime in which it applies."""
    target: int | None
    """The regime in which it leaves the contract: its own or an earlier one. `None` if the contract ends."""
    amount: Expr
    """What the holder receives; a cost is negative."""
    clause: Clause = field(kw_only=True, repr=False)
    """For messages only."""
    trigger: Trigger | None = None
    is_right: bool = False
    """Whether it applies only if the holder exercises it."""

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """The amount, and the trigger's level if there is one."""
        return (self.amount,) if self.trigger is None else (self.amount, self.trigger.level)


@frozen
class Regime:
    """One value of the contract's discrete state, with the rules that hold at every moment while it lasts.

    A backward solver keeps one value function for each regime.
    """

    name: str
    barriers: tuple[Rule, ...] = ()
    """Rules with a trigger that is watched continuously. Of several that are met at once, the first counts."""
    right: Rule | None = None
    """The holder's right to stop at any time, for the best of the amounts on offer: the obstacle."""
    flow: Rule | None = None
    """What the holder receives per year, net of all running costs: the equation's source term."""

    @property
    def rules(self) -> tuple[Rule, ...]:
        return tuple(rule for rule in (*self.barriers, self.right, self.flow) if rule is not None)

    def barriers_toward(self, direction: int) -> tuple[Rule, ...]:
        """The barriers above the spot (+1), or those below it (−1)."""
        return tuple(rule for rule in self.barriers if rule.trigger and rule.trigger.direction == direction)


@frozen(eq=False)
class Timeline:
    """A contract as general engines see it: state, and rules that apply on dates or at every moment.

    The state is the regime, and the statistics of the path. A knock-in has two regimes, and most contracts one.
    """

    expiry: float
    """Infinite for a perpetual contract."""
    regimes: tuple[Regime, ...]
    """A rule never leads to a later regime, so a backward solver takes them in this order."""
    dated: Mapping[float, tuple[Rule, ...]]
    """Each date's rules in the order in which they apply, by rising date."""
    statistics: tuple[Path, ...]
    """The averages and extremes of the path that the amounts read."""

    @property
    def initial(self) -> int:
        """The regime in which the contract is today."""
        return len(self.regimes) - 1

    @cached_property
    def barriers(self) -> tuple[Rule, ...]:
        """All continuously watched rules, in the order in which they apply: a knock-in, then the knock-outs."""
        return tuple(rule for regime in reversed(self.regimes) for rule in regime.barriers)

    @cached_property
    def rights(self) -> tuple[Rule, ...]:
        """All rights that hold at every moment."""
        return tuple(regime.right for regime in self.regimes if regime.right is not None)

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
