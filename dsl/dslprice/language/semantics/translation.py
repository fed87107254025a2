"""Turn a checked definition's syntax into clauses, once its parameters have values."""

from __future__ import annotations

import datetime
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, cast

import attrs

from dslprice.contracts import clauses as kinds
from dslprice.contracts.clauses import Clause, Unconditional, When, bare, condition_of, evolved, only_if
from dslprice.contracts.expressions import (
    VARIABLES,
    ZERO,
    Binary,
    Expr,
    Fixing,
    Function,
    If,
    Kept,
    Negate,
    Number,
    OptionValue,
    Path,
    PathKind,
    PathOf,
    S,
    Variable,
    all_of,
    variables,
)
from dslprice.contracts.figures import statistic_of, unscaled, watching
from dslprice.contracts.parameters import Parameter, ParameterError, ParameterType, time_resolution
from dslprice.language.semantics.clause_syntax import (
    atoms_in,
    figure_and_terms,
    fixing_time,
    is_across_assets,
    is_fixing,
    is_path,
    names_by_asset,
    parts_of,
    touches_in,
)
from dslprice.language.semantics.constants import asset_index, scalar_of, value_of
from dslprice.language.semantics.conversion import convert_known, count_of_dates, time_of
from dslprice.language.semantics.schedules import DatedDraft
from dslprice.language.semantics.scope import Definition, Scope
from dslprice.language.semantics.values import PerAsset, check_count, indexed, stem_of
from dslprice.language.syntax.tree import Anytime, Argument, Atom, Call, ClauseNode, Mistake, Node, Operation
from dslprice.models.assets import assets_of
from dslprice.models.model import Model
from dslprice.registry.word import Draft, Stage, Word
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.folding import folded
from dslprice.timeline.history import NotKnown
from dslprice.timeline.replay import value_at_issue

_TIME = Variable("t")
_PLAIN_CLAUSES: dict[str, type[kinds.Pays | kinds.Costs | kinds.MayStop | kinds.IssuerMayStop]] = {
    "pays": kinds.Pays,
    "costs": kinds.Costs,
    "may stop": kinds.MayStop,
    "issuer may stop": kinds.IssuerMayStop,
}


def word_of(definition: Definition) -> Word:
    """A user's contract as one more word of the language."""
    names = dict(definition.names)
    scope = Scope(names, today=definition.today or datetime.date.min, issued=definition.issued)

    def add_clauses(draft: Draft, values: Mapping[str, Any]) -> None:
        numbers = {name: float(value) if type(value) is int else value for name, value in values.items()}
        try:
            draft.clauses += _clauses(
                definition.clauses, attrs.evolve(scope, names=names | numbers), cast(DatedDraft, draft)
            )
        except Mistake as mistake:
            number, clause = next((n, c) for n, c in enumerate(definition.clauses, 1) if mistake.node.start < c.end)
            where = f"in clause {number} ('{clause.kind} …') of {definition.name}, defined at {definition.place}"
            raise ParameterError(f"{mistake.message}, {where}", definition.name, mistake.hint) from None

    parameters = tuple(
        p if p.default is None else attrs.evolve(p, default=convert_known(p.default, p, scope))
        for p in definition.parameters
    )
    return Word(definition.name, definition.text, Stage.SIDE, add_clauses, parameters)


def _clauses(nodes: Sequence[ClauseNode], scope: Scope, draft: DatedDraft) -> list[Clause]:
    """The clauses that the syntax means. `scope` holds the parameters and `T`. Raises `Mistake`."""
    translator = _Translator(scope, draft, {}, None if len(draft.spots) > 1 else 0)
    translator.keep(nodes)
    found = [(clause, node) for node in nodes if node.when is not None for clause in translator.clauses(node)]
    otherwise = {c.amount: node for c, node in found if type(bare(c)) is kinds.Starts and node.amount}
    if len(otherwise) > 1:
        message = "the 'starts' clauses disagree on what is paid if none is met"
        raise Mistake([*otherwise.values()][-1], message, "give 'else' once")
    amount = next(iter(otherwise), ZERO)
    return [evolved(c, amount=amount) if type(bare(c)) is kinds.Starts else c for c, _ in found]


class _Translator(NamedTuple):
    """Turns syntax into clauses and expressions, with every constant part folded to a number."""

    scope: Scope
    draft: DatedDraft
    kept: dict[str, Kept]
    """The kept values that some clause sets, as `last` or `last[1]`. The others are constants of the scope."""
    asset: int | None = None
    """The asset for which an expression is being written out. With none, it must come to one number."""

    def keep(self, nodes: Sequence[ClauseNode]) -> None:
        """Give each kept name its value: the one given on the trade, or else the one at issue."""
        changed = {change.key.text for node in nodes if node.when is not None for change in node.changes}
        several = names_by_asset(nodes, self.scope.names) if self.asset is None else set()
        for item in (item for node in nodes if node.kind == "keeps" for item in node.changes):
            name = item.key.text
            given = self.scope.names[name]
            parts = self._by_asset(name) if name in several else {name: self}
            firsts = [part._first_value(item, key, given, name in changed) for key, part in parts.items()]
            self.scope.names[name] = PerAsset(firsts) if name in several else firsts[0]
        self.kept.update((key, Kept(key, value)) for key, value in self.draft.kept.items() if stem_of(key) in changed)

    def _first_value(self, item: Argument, key: str, given: Any, is_changed: bool) -> float:
        """A kept value at issue. The draft gets it under the `key`, and today's."""
        first = given = self._own(given, item.key)
        if is_changed or given is None:
            try:
                first = self._at_issue(item.value)
            except NotKnown as unknown:  # The replay may do without it, if some clause has set it since.
                if not is_changed:
                    hint = f"{unknown.hint}; or give {item.key.text}=…"
                    raise NotKnown(unknown.message, unknown.parameter, hint) from None
                first, self.draft.at_issue[key] = 0.0, unknown
        if is_changed:
            self.draft.at_issue.setdefault(key, first)
        self.draft.kept[key] = first if given is None else given
        return first

    def _by_asset(self, name: str = "") -> dict[str, _Translator]:
        """A translator for each asset, under that asset's form of the name."""
        return {indexed(name, asset): self._replace(asset=asset) for asset in range(len(self.draft.spots))}

    def _which_asset(self, node: Node) -> int:
        """The asset being written out. Raises `Mistake` if there is none: the node is not one number."""
        if self.asset is None:
            name = node.name if isinstance(node, Call) else node
            what = f"'{name.text}'" if isinstance(name, Atom) else "a list in round brackets"
            hint = "use min, max, sum or mean across the assets, or take one, as in S[1]"
            raise Mistake(node, f"{what} is one value for each asset, where one number is needed", hint)
        return self.asset

    def _own(self, value: Any, node: Node) -> Any:
        """The value; or this asset's, if it is one for each."""
        if not isinstance(value, PerAsset):
            return value
        try:
            check_count(value, len(self.draft.spots), node.text if isinstance(node, Atom) else "a list")
        except ParameterError as error:
            raise Mistake(node, error.message, error.hint) from None
        return value[self._which_asset(node)]

    def _spot(self, node: Node) -> Expr:
        return self.draft.asset_spots[self._which_asset(node)]

    def _at_issue(self, node: Node) -> float:
        read = {atom.text for atom in atoms_in(node)}
        for key, unknown in self.draft.at_issue.items():
            if isinstance(unknown, NotKnown) and stem_of(key) in read:
                raise unknown
        expr, history = folded(self.expr(node), {}, self.draft.expiry, 0.0), self.draft.history
        try:
            state = State(cast(Model, self.draft.model), self.draft.expiry, self.draft.spot, 0.0)
            value = value_at_issue(expr, history, self.draft.expiry) if history else float(evaluate(expr, state))
        except TypeError:
            message = "this cannot be worked out at issue, as Black's formula does not hold under this model"
            raise Mistake(node, message, "give the kept value as a number") from None
        if not math.isfinite(value):
            raise Mistake(node, "this kept value is not a finite number")
        return value

    def clauses(self, node: ClauseNode) -> Iterator[Clause]:
        """What one line means. A window also holds on its last date, after that date's dividend."""
        if not isinstance(node.when, Anytime):
            yield from self._guarded(node, self._when(cast(Node, node.when)), None)
            return
        first, last = self._window(node.when)
        ends_early = last < self.draft.expiry
        if first < last or (first == 0 and not ends_early):
            after = Binary(">=", _TIME, Number(first)) if first else None
            before = Binary("<=", _TIME, Number(last)) if ends_early else None
            yield from self._guarded(node, "anytime", all_of([after, before]))
        end = self.draft.history.from_today(last) if self.draft.history else last
        needs_date = first == last or any(
            time == end for asset in assets_of(cast(Model, self.draft.model)) for time, _ in asset.cash_dividends()
        )
        if needs_date and (ends_early or first == last > 0) and node.kind != "costs":
            yield from self._guarded(node, (last,), None)

    def _guarded(self, node: ClauseNode, when: When, window: Expr | None) -> Iterator[Clause]:
        """The clause under its condition; or one for each side, if a continuous trigger has two."""
        if when == "anytime" and node.kind in ("ends", "starts", "sets"):
            for figure, direction, level, others in touches_in(node):
                condition = all_of([window, *map(self._condition, others)])
                for clause in self._where(condition, self._clause(node, when, (direction, self.expr(level)))):
                    yield watching(self.expr(figure), cast(kinds.Triggered, bare(clause)), condition_of(clause))
            return
        condition = all_of([window, self._condition(node.condition) if node.condition else None])
        match condition:
            case Binary("<=" | ">=" as sign, spot, barrier) if node.kind in ("ends", "starts") and spot == S:
                if "S" not in variables(barrier):
                    yield self._clause(node, when, (1 if sign == ">=" else -1, barrier))
                    return
        yield from self._where(condition, self._clause(node, when, kinds.ANY_SPOT))

    def _where(self, condition: Expr | None, clause: Unconditional) -> Iterator[Clause]:
        """The clause under the condition, unless the parameters settle that."""
        condition = condition and folded(condition, {}, self.draft.expiry)
        if type(condition) is not Number:
            yield only_if(condition, clause)
        elif condition.value:
            yield clause
        elif type(clause) is kinds.Starts:  # Without it the contract would be live from the start.
            yield only_if(condition, clause)

    def _clause(self, node: ClauseNode, when: When, trigger: tuple[int, Expr]) -> Unconditional:
        amount = ZERO if node.amount is None else self.expr(node.amount)
        changes = []
        for change in node.changes:
            parts = {change.key.text: self} if change.key.text in self.kept else self._by_asset(change.key.text)
            changes += [(self.kept[key], part.expr(change.value)) for key, part in parts.items()]
        if node.kind in _PLAIN_CLAUSES:
            return _PLAIN_CLAUSES[node.kind](amount, when)
        if node.kind == "may set":
            return kinds.MaySet(changes, amount, when)
        if node.kind == "sets":
            return kinds.SetsAtTouch(changes, *trigger) if when == "anytime" else kinds.Sets(changes, when)
        return (kinds.Ends if node.kind == "ends" else kinds.Starts)(amount, *trigger, when)

    def _window(self, window: Anytime) -> tuple[float, float]:
        first = 0.0 if window.first is None else self._time(window.first, "the window's start")
        last = self.draft.expiry if window.last is None else self._time(window.last, "the window's end")
        if abs(last - first) <= time_resolution(first, self.draft.expiry):
            return last, last
        if last < first:
            raise Mistake(window, f"this window ends at {last:.6g}, before it starts at {first:.6g}")
        return first, last

    def _time(self, node: Node, name: str) -> float:
        """A time within the contract's life."""
        try:
            time = time_of(value_of(node, self.scope), name, self.scope)
            return time if self.draft.expiry == math.inf else self.draft.dates((time,), name)[0]
        except ParameterError as error:
            raise Mistake(node, error.message, error.hint) from None

    def expr(self, node: Node) -> Expr:
        if self._is_constant(node):
            return Number(float(scalar_of(node, self.scope)))
        expr = self._varying(node)
        if type(expr) in (Binary, Function, Negate) and all(type(part) is Number for part in expr.children):
            number = cast(Number, folded(expr, {}, self.draft.expiry))  # As one asset's part of a constant is.
            return number if math.isfinite(number.value) else expr
        return expr

    def _varying(self, node: Node) -> Expr:
        """An expression that changes with time, with the spots, or from asset to asset."""
        if is_across_assets(node):
            return self._across_assets(cast(Call, node))
        if is_path(node):
            return self._path(node)
        if isinstance(node, Atom):
            return self._named(node)
        if is_fixing(node):
            time = self._time(fixing_time(node), "the fixing")
            asset = self._which_asset(node)
            fixing = Fixing(time, asset if len(self.draft.spots) > 1 else None)
            return fixing if time or self.draft.history else Number(self.draft.spots[asset])
        if isinstance(node, Call):
            name = node.name.text.lower()
            arguments = tuple(map(self.expr, node.items or ()))
            if name in ("call", "put"):
                return OptionValue(1 if name == "call" else -1, arguments[0])
            return Function("N" if name == "n" else name, arguments)
        operation = cast(Operation, node)
        if operation.operator == "each":
            return self.expr(self._own(PerAsset(operation.operands), node))
        if operation.operator == "index":
            whole, number = operation.operands
            return self._replace(asset=asset_index(number, len(self.draft.spots), self.scope)).expr(whole)
        if operation.operator == "if":
            test, yes, no = operation.operands
            if self._is_constant(test):
                return self.expr(yes if value_of(test, self.scope) else no)
            return If(self._condition(test), self.expr(yes), self.expr(no))
        operands = [self.expr(operand) for operand in operation.operands]
        if operation.operator == "/" and operands[1] == ZERO:
            raise Mistake(node, "division by zero")
        return Negate(*operands) if operation.operator == "neg" else Binary(operation.operator, *operands)

    def _across_assets(self, call: Call) -> Expr:
        """`min`, `max`, `sum` or `mean` of one argument, written out. Of one asset, it is that argument."""
        name, (argument,) = call.name.text.lower(), parts_of(call)
        parts = [part.expr(argument) for part in self._by_asset().values()]
        if len(parts) == 1:
            is_difference = isinstance(argument, Operation) and argument.operator == "-"
            note = "max of one value runs across the assets, and there is one; for a floor, write max(…, 0)"
            if name == "max" and is_difference and note not in self.draft.notes:
                self.draft.notes.append(note)
            return parts[0]
        if name in ("min", "max"):
            return Function(name, parts)
        total = reduce(operator.add, parts)
        whole = total if name == "sum" else total / len(parts)
        return folded(whole, {}, self.draft.expiry) if all(type(part) is Number for part in parts) else whole

    def _named(self, name: Atom) -> Expr:
        """A variable, a kept value, or a number that is given by time or by asset."""
        if name.text == "S":
            return self._spot(name)
        if indexed(name.text, 0) in self.kept:
            return self.kept[indexed(name.text, self._which_asset(name))]
        if name.text in VARIABLES or name.text in self.kept:
            return self.kept.get(name.text) or Variable(name.text)
        if isinstance(value := self._own(self.scope.names[name.text], name), float):
            return Number(value)
        try:
            return _by_time(convert_known(value, Parameter(name.text, type="curve"), self.scope))
        except ParameterError as error:
            raise Mistake(name, error.message, error.hint) from None

    def _condition(self, node: Node) -> Expr:
        if self._is_constant(node):
            return Number(value_of(node, self.scope))
        operation = cast(Operation, node)
        part = self._condition if operation.operator in ("and", "or") else self.expr
        left, right = map(part, operation.operands)
        if is_across_assets(operation.operands[0]):
            left, right = _on_spot(left, right)
        return Binary(operation.operator, left, right)

    def _when(self, node: Node) -> When:
        if isinstance(node, Atom) and node.kind == "keyword":
            return "expiry"
        times, _ = self._schedule(node, "dates")
        if not times:
            raise Mistake(node, "this clause has no date")
        return times

    def _schedule(self, node: Node, kind: ParameterType) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Times within the contract's life, and their weights."""
        try:
            if isinstance(node, Operation) and node.operator == "dates":
                schedule: Any = count_of_dates(value_of(node.operands[0], self.scope), "the schedule")
            else:
                value = value_of(node, self.scope)
                schedule = convert_known(value, Parameter("the schedule", type=kind, minimum=0), self.scope)
            return self.draft.fixings(schedule, "the schedule")
        except ParameterError as error:
            raise Mistake(node, error.message, error.hint) from None

    def _path(self, node: Node) -> Expr:
        """A statistic of the path, with its fixings, its start and its value so far."""
        name = node.name if isinstance(node, Call) else cast(Atom, node)
        observed, items = figure_and_terms(node)
        figure = self._spot(node) if observed is None else folded(self.expr(observed), {}, self.draft.expiry)
        if "kept" in variables(figure):
            hint = "keep the statistic yourself, with 'sets' on its dates"
            raise Mistake(node, f"the {name.text} cannot observe a fixing, or a kept value that changes", hint)
        path = Path(cast(PathKind, name.text.lower()))
        past: dict[str, float] = {}
        for item in items:
            if isinstance(item, Argument):
                if type(number := folded(self.expr(item.value), {}, self.draft.expiry)) is not Number:
                    raise Mistake(item.value, "a number is expected here, not amounts by time")
                if not math.isfinite(number.value):
                    raise Mistake(item.value, f"{item.key.text} is not a finite number")
                past[item.key.text.lower()] = number.value
            elif isinstance(item, Operation) and item.operator == "from":
                path = attrs.evolve(path, start=self._start(item))
            else:
                times, weights = self._schedule(item, "weights" if path.is_average else "dates")
                path = attrs.evolve(path, times=times, weights=weights if path.is_average else ())
        so_far, weight = past.get("so_far"), past.get("weight", 0.0)
        may_be_negative = type(statistic_of(figure, path)) is PathOf and path.kind != "geometric_average"
        if so_far is not None and so_far <= 0 and not may_be_negative:
            raise Mistake(node, "so_far must be above 0")
        if path.is_average and ((so_far is None) != (weight == 0) or weight < 0):
            raise Mistake(node, "an average under way needs both so_far and a weight above 0")
        if so_far is None and path.times is not None and not (sum(path.weights) if path.is_average else path.times):
            raise Mistake(node, f"this {path.kind} observes nothing")
        return statistic_of(figure, attrs.evolve(path, so_far=so_far, weight=weight))

    def _start(self, node: Operation) -> float:
        try:
            start = time_of(value_of(node.operands[0], self.scope), "the start", self.scope)
        except ParameterError as error:
            raise Mistake(node, error.message, error.hint) from None
        if start and start >= self.draft.expiry:
            raise Mistake(node, f"the start, {start:.6g}, is not before expiry, T={self.draft.expiry:.6g}")
        return start

    def _is_constant(self, node: Node) -> bool:
        """Whether the expression's value is known today, and is written without regard to assets."""
        if is_path(node) or is_fixing(node) or is_across_assets(node):
            return False
        if isinstance(node, Operation) and node.operator in ("each", "index"):
            return False
        if isinstance(node, Atom) and node.kind == "name":
            is_listed = type(self.scope.names.get(node.text)) in (tuple, PerAsset)
            varies = node.text in VARIABLES or node.text in self.kept or is_listed
            return node.text == "T" or not varies
        if isinstance(node, Call):
            return node.name.text.lower() not in ("call", "put") and all(map(self._is_constant, node.items or ()))
        return isinstance(node, Atom) or (isinstance(node, Operation) and all(map(self._is_constant, node.operands)))


def _on_spot(figure: Expr, level: Expr) -> tuple[Expr, Expr]:
    """A comparison's sides. On one asset, `min(S / initial) >= 1` and `min(S - initial) >= 0` are `S >= initial`."""
    match figure:
        case Binary("/", spot, Number()) if spot == S:
            return unscaled(figure, level)
        case Binary("-", spot, other) if spot == S and level == ZERO:
            return spot, other
    return figure, level


def _by_time(amounts: Sequence[tuple[float, float]]) -> Expr:
    """Each amount up to and at its time, and the last one after. The choice is by halves, so that it stays shallow."""
    if len(amounts) == 1:
        return Number(amounts[0][1])
    half = len(amounts) // 2
    return If(Binary("<=", _TIME, Number(amounts[half - 1][0])), _by_time(amounts[:half]), _by_time(amounts[half:]))
