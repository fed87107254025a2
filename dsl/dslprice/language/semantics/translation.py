"""Turn a checked definition's syntax into clauses, once its parameters have values."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast, get_args

import attrs

from dslprice.contracts.clauses import Clause, Costs, Ends, MayStop, Pays, Starts, When
from dslprice.contracts.expressions import (
    VARIABLES,
    ZERO,
    Binary,
    Expr,
    Function,
    If,
    Negate,
    Number,
    OptionValue,
    Path,
    PathKind,
    Variable,
)
from dslprice.contracts.parameters import Parameter, ParameterError, ParameterType
from dslprice.language.semantics.constants import scalar_of, value_of
from dslprice.language.semantics.conversion import convert_known, count_of_dates, time_of
from dslprice.language.semantics.scope import Definition, Scope
from dslprice.language.syntax.tree import Argument, Atom, Call, ClauseNode, Mistake, Node, Operation
from dslprice.registry.word import Draft, Stage, Word

PATHS = get_args(PathKind)
_PLAIN_CLAUSES: dict[str, type[Pays | Costs | MayStop]] = {"pays": Pays, "costs": Costs, "may stop": MayStop}


def is_path(node: Node) -> bool:
    """Whether the node is a statistic of the path, with or without brackets."""
    if isinstance(node, Call):
        return node.name.text.lower() in PATHS
    return isinstance(node, Atom) and node.kind == "name" and node.text.lower() in PATHS


def word_of(definition: Definition) -> Word:
    """A user's contract as one more word of the language."""
    names = dict(definition.names)
    today = definition.today or datetime.date.min

    def reduce(draft: Draft, values: Mapping[str, Any]) -> None:
        numbers = {name: float(value) if type(value) is int else value for name, value in values.items()}
        try:
            draft.clauses += _clauses(definition.clauses, Scope(names | numbers, today=today), draft)
        except Mistake as mistake:
            number, clause = next((n, c) for n, c in enumerate(definition.clauses, 1) if mistake.node.start < c.end)
            where = f"in clause {number} ('{clause.kind} …') of {definition.name}, defined at {definition.place}"
            raise ParameterError(f"{mistake.message}, {where}", definition.name, mistake.hint) from None

    scope = Scope(names, today=today)
    parameters = tuple(
        p if p.required else attrs.evolve(p, default=convert_known(p.default, p, scope)) for p in definition.parameters
    )
    return Word(definition.name, definition.text, Stage.SIDE, reduce, parameters)


def _clauses(nodes: Sequence[ClauseNode], scope: Scope, draft: Draft) -> list[Clause]:
    """The clauses that the syntax means. `scope` holds the parameters and `T`. Raises `Mistake`."""
    translator = _Translator(scope, draft)
    clauses = [translator.clause(node) for node in nodes]
    otherwise = {c.amount: node for c, node in zip(clauses, nodes, strict=True) if type(c) is Starts and node.amount}
    if len(otherwise) > 1:
        message = "the 'starts' clauses disagree on what is paid if none is met"
        raise Mistake([*otherwise.values()][-1], message, "give 'else' once")
    amount = next(iter(otherwise), ZERO)
    return [attrs.evolve(clause, amount=amount) if type(clause) is Starts else clause for clause in clauses]


class _Translator(NamedTuple):
    """Turns syntax into clauses and expressions, with every constant part folded to a number."""

    scope: Scope
    draft: Draft

    def clause(self, node: ClauseNode) -> Clause:
        amount = ZERO if node.amount is None else self.expr(node.amount)
        when = self._when(node.when)
        if node.trigger is None:
            return _PLAIN_CLAUSES[node.kind](amount, when)
        direction = 1 if node.trigger.operator == ">=" else -1
        return (Ends if node.kind == "ends" else Starts)(amount, direction, self.expr(node.trigger.operands[1]), when)

    def expr(self, node: Node) -> Expr:
        if _is_constant(node):
            return Number(float(scalar_of(node, self.scope)))
        if is_path(node):
            return self._path(node)
        if isinstance(node, Atom):
            return Variable(node.text)
        if isinstance(node, Call):
            name = node.name.text.lower()
            arguments = tuple(map(self.expr, node.items or ()))
            if name in ("call", "put"):
                return OptionValue(1 if name == "call" else -1, arguments[0])
            return Function("N" if name == "n" else name, arguments)
        operation = cast(Operation, node)
        if operation.operator == "if":
            test, yes, no = operation.operands
            if _is_constant(test):
                return self.expr(yes if value_of(test, self.scope) else no)
            return If(self._condition(test), self.expr(yes), self.expr(no))
        operands = [self.expr(operand) for operand in operation.operands]
        if operation.operator == "/" and operands[1] == ZERO:
            raise Mistake(node, "division by zero")
        return Negate(*operands) if operation.operator == "neg" else Binary(operation.operator, *operands)

    def _condition(self, node: Node) -> Expr:
        operation = cast(Operation, node)
        part = self._condition if operation.operator in ("and", "or") else self.expr
        return Binary(operation.operator, *map(part, operation.operands))

    def _when(self, node: Node) -> When:
        if isinstance(node, Atom) and node.kind == "keyword":
            return "anytime" if node.text == "anytime" else "expiry"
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

    def _path(self, node: Node) -> Path:
        """A statistic of the path, with its fixings, its start and its value so far."""
        name, items = (node.name, node.items or ()) if isinstance(node, Call) else (cast(Atom, node), ())
        path = Path(cast(PathKind, name.text.lower()))
        past: dict[str, float] = {}
        for item in items:
            if isinstance(item, Argument):
                past[item.key.text.lower()] = float(scalar_of(item.value, self.scope))
            elif isinstance(item, Operation) and item.operator == "from":
                path = attrs.evolve(path, start=self._start(item))
            else:
                times, weights = self._schedule(item, "weights" if path.is_average else "dates")
                path = attrs.evolve(path, times=times, weights=weights if path.is_average else ())
        so_far, weight = past.get("so_far"), past.get("weight", 0.0)
        if so_far is not None and so_far <= 0:
            raise Mistake(node, "so_far must be above 0")
        if path.is_average and ((so_far is None) != (weight == 0) or weight < 0):
            raise Mistake(node, "an average under way needs both so_far and a weight above 0")
        if so_far is None and path.times is not None and not (sum(path.weights) if path.is_average else path.times):
            raise Mistake(node, f"this {path.kind} observes nothing")
        return attrs.evolve(path, so_far=so_far, weight=weight)

    def _start(self, node: Operation) -> float:
        try:
            start = time_of(value_of(node.operands[0], self.scope), "the start", self.scope)
        except ParameterError as error:
            raise Mistake(node, error.message, error.hint) from None
        if start and start >= self.draft.expiry:
            raise Mistake(node, f"the start, {start:.6g}, is not before expiry, T={self.draft.expiry:.6g}")
        return start


def _is_constant(node: Node) -> bool:
    """Whether the expression's value is known today."""
    if is_path(node):
        return False
    if isinstance(node, Atom):
        return node.kind != "name" or node.text == "T" or node.text not in VARIABLES
    if isinstance(node, Call):
        return node.name.text.lower() not in ("call", "put") and all(map(_is_constant, node.items or ()))
    return isinstance(node, Operation) and all(map(_is_constant, node.operands))
