"""The kinds of clause to which every contract reduces. Each checks itself when built."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias, cast

import attrs
from attrs import field, frozen

from dslprice.contracts.expressions import (
    ZERO,
    Binary,
    Expr,
    Kept,
    S,
    all_of,
    as_condition,
    as_number,
    rewritten,
    variables,
)
from dslprice.contracts.parameters import MalformedContract, checked_times

When: TypeAlias = Literal["anytime", "expiry"] | tuple[float, ...]
"""At every moment, at expiry, or at strictly rising times in [0, T]."""

Changes: TypeAlias = tuple[tuple[Kept, Expr], ...]
"""Kept values, each with what it becomes. Every right side reads the values from before the changes."""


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


def _as_changes(changes: Iterable[tuple[Kept, Expr | float]]) -> Changes:
    checked = tuple((kept, as_number(value)) for kept, value in changes)
    if not checked or len(dict(checked)) < len(checked) or any(type(kept) is not Kept for kept, _ in checked):
        raise MalformedContract("a clause sets one or more kept values, each once")
    return checked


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


@frozen
class IssuerMayStop:
    """The issuer may end the contract by paying `amount`, and does when that costs it less."""

    amount: Expr = field(converter=as_number)
    when: When = field(default="anytime", converter=_as_when)


@frozen
class Sets:
    """Kept values change. Never `anytime`."""

    changes: Changes = field(converter=_as_changes)
    when: When = field(converter=_as_when)
    amount: ClassVar[Expr] = ZERO

    def __attrs_post_init__(self) -> None:
        if self.when == "anytime":
            raise MalformedContract("Sets needs dates; a change at a touch is SetsAtTouch")


@frozen
class SetsAtTouch:
    """Kept values change when the spot is first at or past `level`, and again only after a dated clause has set one."""

    changes: Changes = field(converter=_as_changes)
    direction: int = field(converter=_as_direction)
    level: Expr = field(converter=_as_level)
    amount: ClassVar[Expr] = ZERO
    when: ClassVar[When] = "anytime"


@frozen
class MaySet:
    """The holder may make the changes and take `amount`, and the contract goes on.

    It can be used once on each date. With `anytime` it can be used again at once, so its condition must run out.
    """

    changes: Changes = field(converter=_as_changes)
    amount: Expr = field(converter=as_number)
    when: When = field(converter=_as_when)


Unconditional: TypeAlias = Pays | Costs | MayStop | Ends | Starts | IssuerMayStop | Sets | SetsAtTouch | MaySet
Triggered: TypeAlias = Ends | Starts | SetsAtTouch
ANY_SPOT = (1, ZERO)
"""The direction and level of a trigger that every spot meets: for a dated clause whose condition says it all."""


@frozen
class Conditional:
    """A clause that does nothing where the condition is false.

    Beside a continuous trigger the condition does not read the spot. Or the trigger is `ANY_SPOT`, and the condition
    begins with the true one, on a figure other than the spot: `min(S[1], S[2]) <= 60 and …`.
    """

    condition: Expr = field(converter=as_condition)
    clause: Unconditional

    def __attrs_post_init__(self) -> None:
        is_watched = self.when == "anytime" and isinstance(self.clause, Triggered)
        if is_watched and (rest := watch_of(self).condition) is not None and "S" in variables(rest):
            raise MalformedContract("beside a continuous trigger, a condition cannot depend on the spot or its path")

    @property
    def amount(self) -> Expr:
        return self.clause.amount

    @property
    def when(self) -> When:
        return self.clause.when


Clause: TypeAlias = Unconditional | Conditional


def bare(clause: Clause) -> Unconditional:
    """The clause without its condition."""
    return clause.clause if isinstance(clause, Conditional) else clause


def condition_of(clause: Clause) -> Expr | None:
    return clause.condition if isinstance(clause, Conditional) else None


def only_if(condition: Expr | None, clause: Unconditional) -> Clause:
    """The clause under the condition, if there is one."""
    return clause if condition is None else Conditional(condition, clause)


class Watch(NamedTuple):
    """What a continuous trigger watches: the underlying at or past the level, while the condition holds."""

    underlying: Expr
    direction: int
    level: Expr
    condition: Expr | None


def watch_of(clause: Clause) -> Watch:
    """The trigger of a continuously watched clause."""
    inner, condition = bare(clause), condition_of(clause)
    assert isinstance(inner, Triggered)
    first = condition
    rest: list[Expr] = []
    while type(first) is Binary and first.operator == "and":
        rest.insert(0, first.right)
        first = first.left
    match first:
        case Binary("<=" | ">=" as sign, figure, level) if (inner.direction, inner.level) == ANY_SPOT:
            if "S" in variables(figure) and "S" not in variables(level):
                return Watch(figure, 1 if sign == ">=" else -1, level, all_of(rest))
    return Watch(S, inner.direction, inner.level, condition)


def level_of(clause: Clause) -> Expr | None:
    """The barrier that the clause watches, if it has one."""
    return inner.level if isinstance(inner := bare(clause), Triggered) else None


def changes_of(clause: Clause) -> Changes:
    return inner.changes if isinstance(inner := bare(clause), Sets | SetsAtTouch | MaySet) else ()


def expressions_of(clause: Clause) -> list[Expr]:
    """All that the clause reads: its amount, level and condition, and the right sides of its changes."""
    parts = (clause.amount, level_of(clause), condition_of(clause), *(value for _, value in changes_of(clause)))
    return [part for part in parts if part is not None]


def nodes_of(clause: Clause) -> list[Expr]:
    """Every node of all that the clause reads."""
    return [node for expr in expressions_of(clause) for node in expr.walk()]


def evolved(clause: Clause, **fields: Any) -> Clause:
    """The clause with other values in some of its fields, under the same condition."""
    return only_if(condition_of(clause), attrs.evolve(bare(clause), **fields))


def rewritten_clause(clause: Clause, replace: Callable[[Expr], Expr]) -> Clause:
    """The clause with all its expressions `rewritten`, the kept values that it sets among them."""
    if isinstance(clause, Conditional):
        return Conditional(rewritten(clause.condition, replace), bare(rewritten_clause(clause.clause, replace)))
    fields: dict[str, Any] = {}
    if not isinstance(clause, Sets | SetsAtTouch):
        fields["amount"] = rewritten(clause.amount, replace)
    if isinstance(clause, Triggered):
        fields["level"] = rewritten(clause.level, replace)
    if changes := changes_of(clause):
        fields["changes"] = [(replace(kept), rewritten(value, replace)) for kept, value in changes]
    return attrs.evolve(clause, **fields)
