"""What a contract's kept values are like: which of them matter, which take few values, and what a touch remembers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from dslprice.contracts.clauses import (
    Clause,
    SetsAtTouch,
    bare,
    changes_of,
    condition_of,
    evolved,
    level_of,
    only_if,
    rewritten_clause,
)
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
    OptionValue,
    Path,
    Variable,
    all_of,
)
from dslprice.timeline.folding import TIME_VARIABLES, folded


def with_kept_values(contract: Contract, values: Mapping[Kept, float]) -> Contract:
    """The contract with these as its kept values today."""

    def updated(node: Expr) -> Expr:
        return Kept(node.name, values[node]) if type(node) is Kept and node in values else node

    return Contract(contract.expiry, [rewritten_clause(clause, updated) for clause in contract.clauses])


def values_that_matter(contract: Contract) -> set[Kept]:
    """The kept values on which a payment depends, directly or through others."""
    needed: set[Kept] = set()
    while True:
        read: list[Expr | None] = []
        for clause in contract.clauses:
            values = [value for kept, value in changes_of(clause) if kept in needed]
            if values or clause.amount != ZERO or not changes_of(clause):
                read += [clause.amount, level_of(clause), condition_of(clause), *values]
        if (found := {node for expr in read if expr for node in expr.walk() if type(node) is Kept}) == needed:
            return needed
        needed = found


def discrete_values(contract: Contract) -> set[Kept]:
    """The kept values that the market moves only through conditions, as it does a count or a flag."""
    discrete = {kept for kept in contract.kept if kept.value is not None}
    while True:
        continuous = {
            kept
            for clause in contract.clauses
            for kept, value in changes_of(clause)
            if kept in discrete and not _is_discrete(value, discrete, is_dated=clause.when != "anytime")
        }
        if not continuous:
            return discrete
        discrete -= continuous


def _is_discrete(value: Expr, discrete: set[Kept], is_dated: bool) -> bool:
    if type(value) is Variable:
        return value.name == "T" or (is_dated and value.name in TIME_VARIABLES)
    if isinstance(value, AssetSpot | Kept | Fixing | OptionValue | Path):
        return value in discrete
    parts = (value.then, value.otherwise) if type(value) is If and is_dated else value.children
    return all(_is_discrete(part, discrete, is_dated) for part in parts)


def with_touch_flags(contract: Contract) -> Contract:
    """The same contract, in which a condition says of each `SetsAtTouch` that it applies at the first touch only.

    A clause that sets numbers waits while they are in place. Any other gets a kept flag, which dated clauses lower.
    """
    clauses = list(contract.clauses)
    taken = {kept.name for kept in contract.kept}
    names = (name for number in count(1) if (name := f"touched_{number}") not in taken)
    for place in range(len(clauses)):
        if type(bare(clauses[place])) is SetsAtTouch and not _disables_itself(place, clauses, contract.expiry):
            clauses = _with_flag(clauses, place, names)
    return contract if tuple(clauses) == contract.clauses else Contract(contract.expiry, clauses)


def _disables_itself(place: int, clauses: list[Clause], expiry: float) -> bool:
    """Whether a touch makes its own condition false, through numbers that no other `anytime` clause can set back."""
    touch, others = clauses[place], clauses[:place] + clauses[place + 1 :]
    shared = {kept for clause in others if clause.when == "anytime" for kept, _ in changes_of(clause)}
    numbers = {kept: value.value for kept, value in changes_of(touch) if type(value) is Number and kept not in shared}
    return (condition := condition_of(touch)) is not None and folded(condition, numbers, expiry) == ZERO


def _with_flag(clauses: list[Clause], place: int, names: Iterator[str]) -> list[Clause]:
    touch, changes = clauses[place], changes_of(clauses[place])
    (kept, value), *more = changes
    setters = [clause for clause in clauses if _sets_any(clause, dict(changes))]
    if not more and type(value) is Number and sum(clause.when == "anytime" for clause in setters) == 1:
        clauses = clauses.copy()
    else:
        kept, value = Kept(next(names), 0.0), Number(1.0)
        touch = evolved(touch, changes=(*changes, (kept, value)))
        clauses = [
            evolved(clause, changes=(*changes_of(clause), (kept, ZERO)))
            if clause.when != "anytime" and clause in setters
            else clause
            for clause in clauses
        ]
    clauses[place] = only_if(all_of([condition_of(touch), Binary("!=", kept, value)]), bare(touch))
    return clauses


def _sets_any(clause: Clause, values: Iterable[Kept]) -> bool:
    return not dict(changes_of(clause)).keys().isdisjoint(values)
