"""The five kinds of clause to which every contract reduces. Each checks itself when built."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias, cast

import attrs
from attrs import field, frozen

from dslprice.contracts.expressions import Expr, as_number, rewritten, variables
from dslprice.contracts.parameters import MalformedContract, checked_times

When: TypeAlias = Literal["anytime", "expiry"] | tuple[float, ...]
"""At every moment, at expiry, or at strictly rising times in [0, T]."""


def _as_when(when: str | Iterable[float]) -> When:
    if isinstance(when, str) and when in ("anytime", "expiry"):
        return cast(When, when)
    if isinstance(when, str) or not isinstance(when, Iterable) or not (times := checked_times(when, "a clause")):
        raise MalformedContract(f'a clause holds "anytime", at "expiry" or at one or more times, not at {when!r}')
    return times


def _as_direction(direction: int) -> int:
    if direction not in (1, -1):
        raise MalformedContract(f"a barrier's direction is +1 or −1, not {direction!r}")
    return int(direction)


def _as_level(level: Expr | float) -> Expr:
    if "S" in variables(level := as_number(level)):
        raise MalformedContract("a level may depend on time, but not on the spot or its path")
    return level


@frozen
class Pays:
    """The holder receives `amount`. Never `anytime`."""

    amount: Expr = field(converter=as_number)
    when: When = field(default="expiry", converter=_as_when)

    def __attrs_post_init__(self) -> None:
        if self.when == "anytime":
            raise MalformedContract("a payment needs dates; an income per year is Costs with a negative amount")


@frozen
class Costs:
    """The holder pays `amount` while the contract lives: on each date, or per year if `when` is `anytime`."""

    amount: Expr = field(converter=as_number)
    when: When = field(default="anytime", converter=_as_when)


@frozen
class MayStop:
    """The holder may end the contract and take `amount`."""

    amount: Expr = field(converter=as_number)
    when: When = field(default="anytime", converter=_as_when)


@frozen
class Ends:
    """The contract ends by itself, and pays `amount` at that moment, once the spot is at or past `level`."""

    amount: Expr = field(converter=as_number)
    direction: int = field(converter=_as_direction)
    """−1 for `S <= level`, +1 for `S >= level`."""
    level: Expr = field(converter=_as_level)
    """May depend on time, never on the spot."""
    when: When = field(default="anytime", converter=_as_when)


@frozen
class Starts:
    """The other clauses apply only once the spot is at or past `level`; if it never is, expiry pays `amount`.

    Of several, the first met counts. They all hold the same `amount`, which is paid once.
    """

    amount: Expr = field(converter=as_number)
    direction: int = field(converter=_as_direction)
    level: Expr = field(converter=_as_level)
    when: When = field(default="anytime", converter=_as_when)


Clause: TypeAlias = Pays | Costs | MayStop | Ends | Starts


def level_of(clause: Clause) -> Expr | None:
    """The barrier that the clause watches, if it has one."""
    return clause.level if isinstance(clause, Ends | Starts) else None


def nodes_of(clause: Clause) -> list[Expr]:
    """Every node of the clause's amount, and of its level."""
    level = level_of(clause)
    return [*clause.amount.walk(), *(level.walk() if level else ())]


def rewritten_clause(clause: Clause, replace: Callable[[Expr], Expr]) -> Clause:
    """The clause with its amount and its level `rewritten`."""
    if isinstance(clause, Ends | Starts):
        clause = attrs.evolve(clause, level=rewritten(clause.level, replace))
    return attrs.evolve(clause, amount=rewritten(clause.amount, replace))
