"""Checks on a contract that remembers: no fixing is read before its time, and no `anytime` right is endless."""

from __future__ import annotations

from itertools import pairwise

from dslprice.contracts.clauses import Clause, MaySet, bare, changes_of, condition_of, expressions_of, nodes_of
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import ZERO, Expr, Fixing, Number
from dslprice.contracts.notation import write_clause, write_expr
from dslprice.contracts.parameters import NotFinite, ParameterError, time_resolution
from dslprice.models.model import Model
from dslprice.timeline.enumeration import MOST_REGIMES
from dslprice.timeline.folding import folded
from dslprice.timeline.kept_values import discrete_values
from dslprice.timeline.today import as_of_today


def check_memory(contract: Contract, model: Model) -> None:
    """Raise `ParameterError` unless the contract's kept values and fixings have a meaning."""
    for clause in contract.clauses:
        for fixing in {node for node in nodes_of(clause) if type(node) is Fixing}:
            _check_fixing(fixing, clause, contract.expiry)
        if type(bare(clause)) is MaySet and clause.when == "anytime":
            _check_count(clause, contract)
    try:
        as_of_today(contract, model)
    except NotFinite as error:
        raise ParameterError(str(error)) from None


def _check_fixing(fixing: Fixing, clause: Clause, expiry: float) -> None:
    def is_read(time: float) -> bool:
        if (condition := condition_of(clause)) is not None and folded(condition, {}, expiry, time) == ZERO:
            return False
        return any(fixing in folded(expr, {}, expiry, time).walk() for expr in expressions_of(clause))

    earlier = fixing.time - time_resolution(fixing.time, expiry)
    if (time := next((time for time in _times(clause, expiry, earlier) if is_read(time)), None)) is not None:
        message = f"'{write_clause(clause, expiry)}' reads {write_expr(fixing)} at t={time:.6g}, before it is fixed"
        raise ParameterError(message, None, f"let the clause apply only from {fixing.time:.6g} on")


def _times(clause: Clause, expiry: float, end: float) -> list[float]:
    """The clause's dates before `end`; or for `anytime`, a time between each two at which a comparison may turn."""
    if clause.when != "anytime":
        return [time for time in (() if isinstance(clause.when, str) else clause.when) if time < end]
    numbers = [node.value for node in nodes_of(clause) if type(node) is Number]
    turns = {time for number in numbers for time in (number, expiry - number) if 0 < time < end}
    return [0.0, *((a + b) / 2 for a, b in pairwise([0.0, *sorted(turns), end]))]


def _check_count(right: Clause, contract: Contract) -> None:
    """Use the right again and again, until its condition fails whatever the market does."""
    discrete = discrete_values(contract)
    counts = {kept: value for kept, value in changes_of(right) if kept in discrete}
    values = {kept: kept.value or 0.0 for kept in discrete}
    condition: Expr = condition_of(right) or Number(1.0)
    written = write_clause(right, contract.expiry)
    for _ in range(MOST_REGIMES):
        if folded(condition, {kept: values[kept] for kept in counts}, contract.expiry) == ZERO:
            return
        used = {kept: folded(value, values, contract.expiry) for kept, value in counts.items()}
        before, values = values, values | {kept: n.value for kept, n in used.items() if type(n) is Number}
        if values == before or counts.keys().isdisjoint(condition.walk()):
            hint = "give it a count that it uses up, as in: may set left = left - 1 … when left > 0 anytime"
            raise ParameterError(f"'{written}' could be used without end", None, hint)
    message = f"'{written}' can be used more often than the limit of {MOST_REGIMES - 1:,} times"
    raise ParameterError(message, None, "its condition must test a count that it uses up")
