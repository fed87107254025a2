"""Replay a contract's past on the forward interpreter, to learn the state in which it is today."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

from dslprice.contracts.clauses import Pays, changes_of
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, Kept, OptionValue, Path, Variable
from dslprice.contracts.notation import write_clause, write_expr
from dslprice.contracts.parameters import ParameterError
from dslprice.models.model import Model
from dslprice.prose import counted
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.folding import folded
from dslprice.timeline.forward import roll_forward
from dslprice.timeline.history import History, NotKnown, RunningStatistic
from dslprice.timeline.kept_values import with_touch_flags
from dslprice.timeline.lowering import timeline_of
from dslprice.timeline.remainder import StateToday, remaining_contract
from dslprice.timeline.rules import Rule, Timeline, Trigger

ENDED = Contract(0.0, [Pays(0.0)])
"""What is left of a contract that has ended before today."""


class Seasoned(NamedTuple):
    """A trade under way, as it stands before today's clauses."""

    contract: Contract
    """What is left of it, with times that count from today."""
    kept: dict[str, float]
    """Those of its kept values that are known, by name."""
    statistics: list[Path]
    """Those that have a value so far."""
    notes: list[str]

    @property
    def has_ended(self) -> bool:
        return self.contract is ENDED


def replayed(
    contract: Contract,
    history: History,
    at_issue: Mapping[str, float | NotKnown],
    given: Mapping[str, float],
    has_so_far: bool,
) -> Seasoned:
    """The contract, whose times count from issue, as it stands today. Raises `ParameterError`.

    `at_issue` holds first values, where the kept values' own are not those. `given` holds today's, and wins over the
    replay. With `has_so_far`, the statistics' values so far are today's too. A spot is read only if it is needed.
    """
    if history.is_past(contract.expiry):
        return Seasoned(ENDED, {}, [], [f"the contract expired on {history.date_of(contract.expiry)}, and is worth 0"])
    contract = with_touch_flags(contract)
    # Lowering drops a kept value that no payment reads, so each is paid at expiry, which the replay never reaches.
    timeline = timeline_of(Contract(contract.expiry, [*contract.clauses, *map(Pays, contract.kept)]))
    begun = (c for c in contract.clauses if c.when == "anytime" or (c.when != "expiry" and history.is_past(c.when[0])))
    changed = {kept.name for clause in begun for kept, _ in changes_of(clause)}
    unchanged = {name: value for name, value in given.items() if name not in changed}
    past = _Past(timeline, history, {**at_issue, **unchanged}, has_so_far)
    notes = list(_notes(timeline, history, has_so_far))
    for time, rules in _moments(timeline, history):
        if not past.survives(time, rules):
            return Seasoned(ENDED, {}, [], [*notes, f"the contract ended on {history.date_of(time)}, and is worth 0"])
        if past.started == time:
            notes.append(f"the contract started on {history.date_of(time)}")
    values = {kept.name: given.get(kept.name, past.kept[kept.name]) for kept in contract.kept}
    state = StateToday(past.started is not None, values, past.statistics)
    if (left := remaining_contract(contract, history, state)) is None:
        return Seasoned(ENDED, {}, [], [*notes, "no clause of the contract is left, so it is worth 0"])
    known = {name: value for name, value in values.items() if not isinstance(value, NotKnown)}
    return Seasoned(left, known, [path for path in state.statistics_read.values() if path.so_far is not None], notes)


def value_at_issue(expr: Expr, history: History, expiry: float) -> float:
    """The first value of a kept name. Raises `NotKnown`."""
    return _Past(Timeline(expiry, (), {}, (), 0), history, {}, has_so_far=False).holds(expr)


def _moments(timeline: Timeline, history: History) -> Iterator[tuple[float, tuple[Rule, ...]]]:
    """Each past time with the rules that may change the state then. Barriers see a day's spot before and after."""
    dated = {time: rules for time, rules in timeline.dated.items() if history.is_past(time)}
    seen = [set(history.days_of(rule.trigger.underlying)) for rule in timeline.barriers if rule.trigger]
    entries = {history.time_of(date) for days in seen for date in days}
    for time in sorted(entries | dated.keys()):
        barriers = [rule for rule, days in zip(timeline.barriers, seen, strict=True) if history.date_of(time) in days]
        rules = [rule for rule in dated.get(time, ()) if rule.changes or rule.target != rule.regime]
        yield time, (*barriers, *(rule for rule in rules if not rule.is_right), *barriers)


def _notes(timeline: Timeline, history: History, has_so_far: bool) -> Iterator[str]:
    """What the replay has to assume."""
    past = (rule for time, rules in timeline.dated.items() if history.is_past(time) for rule in rules)
    if timeline.rights or any(rule.is_right for rule in past):
        yield "rights before today count as unused"
    paths = [path for path in timeline.statistics if path.times is None and history.is_past(path.start)]
    watched = ["barriers"] if timeline.barriers else []
    has_spots = any(history.by_asset)
    watched += [f"the {path.kind}" for path in paths if not (has_so_far and (path.is_average or not has_spots))]
    if watched and has_spots:
        spans = [f"{counted(len(s), 'spot')} from {min(s)} to {max(s)}" if s else "no spot" for s in history.by_asset]
        entries = spans[0] if len(set(spans)) == 1 else ", ".join(f"{s} of asset {n}" for n, s in enumerate(spans, 1))
        yield f"before today, {' and '.join(dict.fromkeys(watched))} saw only the history: {entries}"
    elif timeline.barriers:
        yield "there is no history since issue, so no continuous barrier counts as reached before today"


class _Past:
    """The one scenario that came true, at a time that moves forward, and the contract's state in it."""

    def __init__(
        self, timeline: Timeline, history: History, at_issue: Mapping[str, float | NotKnown], has_so_far: bool
    ) -> None:
        self._history = history
        self._expiry = timeline.expiry
        self._time = 0.0
        self._regime = timeline.initial
        self.started: float | None = None
        """When a knock-in was met."""
        self.kept = {kept.name: at_issue.get(kept.name, _first_value(kept)) for kept in timeline.kept}
        self.statistics = {path: RunningStatistic(path, history, has_so_far) for path in timeline.statistics}

    def survives(self, time: float, rules: tuple[Rule, ...]) -> bool:
        """Apply one time's rules, and tell whether the contract goes on. Raises `ParameterError`."""
        self._time = time
        for rule in rules:
            try:
                firings = list(roll_forward([(rule, self)], {self._regime: 1.0}, lambda *_: 0.0))
            except NotKnown as unknown:
                if not rule.changes:
                    raise
                self.kept |= {kept.name: unknown for kept, _ in rule.changes}
                continue
            if not any(firing.share for firing in firings):
                continue
            if rule.target is None:
                return False
            if rule.target != self._regime:
                self._regime, self.started = rule.target, time
            self.kept |= {kept.name: self._new_value(value, rule) for kept, value in rule.changes}
        return True

    def is_met(self, trigger: Trigger) -> bool:
        return trigger.direction * (self._value(trigger.underlying) - self.holds(trigger.level)) >= 0

    def amount(self, rule: Rule, share: object) -> float:
        return self.holds(rule.amount)

    def holds(self, condition: Expr) -> float:
        """The value of any expression now. Raises `NotKnown`, unless what is known settles it."""
        try:
            return self._value(condition)
        except NotKnown:
            values = {node: self.kept[node.name] for node in condition.walk() if type(node) is Kept}
            known = {kept: value for kept, value in values.items() if not isinstance(value, NotKnown)}
            return self._value(folded(condition, known, self._expiry, self._time))

    def _new_value(self, expr: Expr, rule: Rule) -> float | NotKnown:
        try:
            value = self.holds(expr)
        except NotKnown as unknown:
            return unknown
        if not math.isfinite(value):
            clause, date = write_clause(rule.clause, self._expiry), self._history.date_of(self._time)
            raise ParameterError(f"on {date}, '{clause}' gives a value that is not a finite number", "history")
        return value

    def _value(self, expr: Expr) -> float:
        history, time = self._history, self._time
        spots = history.spots_in(expr, time)
        kept: dict[Kept, float] = {}
        paths: dict[Path, float] = {}
        for node in expr.walk():
            if type(node) is Kept:
                if isinstance(value := self.kept[node.name], NotKnown):
                    raise value.with_traceback(None)
                kept[node] = value
            elif isinstance(node, Path):
                so_far = self.statistics[node].until(time).so_far
                paths[node] = history.figure_at(node.underlying, time) if so_far is None else so_far
            elif type(node) is OptionValue or (type(node) is Variable and node.name in ("r", "D", "sigma")):
                message = f"{write_expr(node)} on {history.date_of(time)} is needed, and a history holds only spots"
                raise NotKnown(message, "issued", "give the kept value that depends on it on the trade")
        return float(
            evaluate(expr, State(cast(Model, None), self._expiry, spots[0], time, paths, kept=kept, spots=spots))
        )


def _first_value(kept: Kept) -> float | NotKnown:
    return NotKnown(f"{kept.name} is read before it is fixed") if kept.value is None else kept.value
