"""What is left of a contract under way, as an ordinary contract whose times count from today."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, cast

import attrs
from attrs import field, frozen

from dslprice.contracts.clauses import (
    Clause,
    Pays,
    Sets,
    SetsAtTouch,
    Starts,
    bare,
    changes_of,
    condition_of,
    level_of,
    only_if,
)
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import TAU, ZERO, Binary, Expr, Fixing, Kept, Number, Path, Variable, with_children
from dslprice.contracts.parameters import ParameterError
from dslprice.timeline.folding import folded
from dslprice.timeline.history import History, NotKnown, RunningStatistic

_TIME = Variable("t")


@frozen
class StateToday:
    """What the past has left behind."""

    has_started: bool
    """Whether a knock-in has been met."""
    kept: Mapping[str, float | NotKnown]
    statistics: Mapping[Path, RunningStatistic]
    statistics_read: dict[Path, Path] = field(factory=dict)
    """Each statistic that the rest of the contract reads, with its value so far."""


def remaining_contract(contract: Contract, history: History, state: StateToday) -> Contract | None:
    """The clauses from today on, if there are any. Raises `NotKnown` if one reads what the history does not tell.

    What can no longer change becomes a number, so a forward start that has been fixed is a plain option again.
    """
    clauses = [clause for clause in contract.clauses if not (state.has_started and type(bare(clause)) is Starts)]
    knock_in = next((clause for clause in clauses if type(bare(clause)) is Starts), None)
    clauses = [clause for clause in clauses if isinstance(clause.when, str) or not history.is_past(clause.when[-1])]
    changing = {kept for clause in clauses for kept, _ in changes_of(clause)}
    shift = _Shift(contract.expiry, history, state, changing)
    left = [shifted for clause in clauses if (shifted := shift.clause(clause))]
    if knock_in and not any(type(bare(clause)) is Starts for clause in left):  # It can no longer start.
        left = [Pays(shift.expr(knock_in.amount))] if contract.expiry < math.inf else []
    return Contract(history.from_today(contract.expiry), left) if left else None


@frozen
class _Shift:
    """Rewrites clauses as they are seen from today. In amounts, `t` and `T` go on counting from issue."""

    expiry: float
    history: History
    state: StateToday
    changing: set[Kept]
    """The kept values that some clause can still set."""

    def clause(self, clause: Clause) -> Clause | None:
        """The clause from today on, unless its condition can no longer hold."""
        condition = condition_of(clause)
        if (condition := condition and self.expr(condition)) == ZERO:
            return None
        inner = bare(clause)
        fields: dict[str, Any] = {}
        if not isinstance(inner, Sets | SetsAtTouch):
            fields["amount"] = self.expr(inner.amount)
        if (level := level_of(inner)) is not None:
            fields["level"] = self.expr(level)
        if changes := changes_of(inner):
            fields["changes"] = [(self._kept(kept), self.expr(value)) for kept, value in changes]
        if isinstance(inner.when, tuple):
            fields["when"] = self._times(inner.when)
        return only_if(None if type(condition) is Number else condition, attrs.evolve(inner, **fields))

    def expr(self, expr: Expr) -> Expr:
        """Times come first, so that a branch which has passed asks nothing of the history."""
        retimed = folded(_replaced(expr, self._retimed), {}, self.expiry)
        return folded(_replaced(retimed, self._remembered), {}, self.expiry)

    def _retimed(self, node: Expr) -> Expr | None:
        """A time that is compared with `t` or `tau` moves as the dates do, so the two stay equal."""
        from_today = self.history.from_today
        if isinstance(node, Path):  # Its figure moves with the rest of it, in `_path`.
            return node
        if type(node) is Binary and node.is_comparison:
            for order in (1, -1):
                variable, bound = node.children[::order]
                if type(bound) is Number and variable == _TIME:
                    time = from_today(bound.value)
                    sides = (ZERO if time < 0 else variable, Number(time))  # A past time settles the comparison.
                    return Binary(node.operator, *sides[::order])
                if type(bound) is Number and variable == TAU and from_today(self.expiry - bound.value) == 0:
                    return Binary(node.operator, *(variable, Number(from_today(self.expiry)))[::order])
        return node + self.history.age if node == _TIME else None

    def _remembered(self, node: Expr) -> Expr | None:
        match node:
            case Kept():
                kept = self._kept(node)
                return kept if node in self.changing else Number(kept.value or 0.0)
            case Fixing(time, asset) if self.history.is_past(time):
                return Number(self.history.spot_at(time, asset or 0))
            case Fixing(time, asset):
                return Fixing(self.history.from_today(time), asset)
            case Path():
                return self._path(node)
            case Number(value) if math.isnan(value):  # A word has read the spot at issue, which is absent.
                return Number(value * sum(self.history.spot_at(0.0, a) for a in range(len(self.history.by_asset))))
        return None

    def _kept(self, kept: Kept) -> Kept:
        if isinstance(value := self.state.kept[kept.name], NotKnown):
            raise value
        return Kept(kept.name, value)

    def _path(self, path: Path) -> Expr:
        seen = self.state.statistics_read[path] = self.state.statistics[path].until(math.inf)
        seen = cast(Path, with_children(seen, map(self.expr, seen.children)))
        if path.times is None:
            return attrs.evolve(seen, start=max(self.history.from_today(path.start), 0.0))
        if not (times := self._times(path.times)) and seen.so_far is not None:
            return Number(seen.so_far)
        return attrs.evolve(seen, times=times, weights=path.weights[len(path.times) - len(times) :])

    def _times(self, times: tuple[float, ...]) -> tuple[float, ...]:
        left = tuple(time for time in map(self.history.from_today, times) if time >= 0)
        if any(earlier == later for earlier, later in pairwise(left)):
            raise ParameterError("two dates of one schedule fall on today", "issued", "give it at most one date a day")
        return left


def _replaced(expr: Expr, replacement: Callable[[Expr], Expr | None]) -> Expr:
    """The expression with the highest nodes that have a replacement replaced."""
    return replacement(expr) or with_children(expr, [_replaced(child, replacement) for child in expr.children])
